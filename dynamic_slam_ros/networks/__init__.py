"""The learned tracker and the shape priors, with their weights. All of it needs torch."""
