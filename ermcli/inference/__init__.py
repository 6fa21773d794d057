"""Covariances, tests, survey designs, replications and MCMC."""
