"""What a user chooses: the model, hypotheses, priors and options."""
