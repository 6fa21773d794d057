"""Maximization, variance estimators, tests, resampling and diagnostics."""
