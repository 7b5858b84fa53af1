"""From a Measurement and priors to posteriors and evidences. Nothing here sees an event."""
