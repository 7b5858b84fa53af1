"""Which of a population's mergers a network detects."""
