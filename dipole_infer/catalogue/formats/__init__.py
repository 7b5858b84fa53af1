"""One reader for each file format. Each returns a `Table`, and knows nothing of physics."""
