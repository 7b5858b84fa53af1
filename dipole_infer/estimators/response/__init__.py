"""How the estimators respond to a velocity: R and Sigma, the alphas, and sky posteriors."""
