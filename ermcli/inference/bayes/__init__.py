"""Bayesian inference: priors, the posterior, a sampler, and summaries of its chains."""
