"""A fit's warnings. `rules` lists them all, and each ``about_`` module holds some checks."""
