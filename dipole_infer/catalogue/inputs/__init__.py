"""The inputs of a catalogue: find the files, make an `Input` of each, and describe them."""
