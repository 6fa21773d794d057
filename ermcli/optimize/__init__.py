"""Maximization: Newton steps, line search, starting values and transformed parameters."""
