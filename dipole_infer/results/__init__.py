"""What a fit found: its summary, checks, warnings, verdict and stored form."""
