"""The public functions and values, which join the stages and show their results."""
