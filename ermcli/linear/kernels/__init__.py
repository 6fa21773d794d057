"""The compiled loops of the linear estimators."""
