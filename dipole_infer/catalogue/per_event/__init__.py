"""Files that hold one event, each reduced to one row."""
