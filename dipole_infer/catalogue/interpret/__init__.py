"""Tables to events: which column is which, and in what unit and frame."""
