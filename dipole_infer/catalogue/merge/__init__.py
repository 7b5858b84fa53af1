"""Which event is which: count each once, and join a table to its sky posteriors."""
