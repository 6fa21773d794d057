"""The log likelihoods that `optimize` maximizes, each with its starting values."""
