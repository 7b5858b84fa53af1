"""Model files, and the stages joined into a fit and its verdict."""
