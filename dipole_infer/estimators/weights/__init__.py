"""The weights u that make estimators, y = (3/N) sum of u m: the paper's, windowed, and optimal."""
