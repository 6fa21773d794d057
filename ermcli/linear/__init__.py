"""Least squares and its relatives, as functions of arrays.

Every estimator here ends in a `LinearFit`, which holds a bread and scores; `inference/regression.py` makes any
covariance from those. A new estimator therefore only transforms its data (as `panels.py` does) or chooses other
instruments (as `instruments.py` does). Throughout, n counts rows, k regressors, and W = diag(weights).
"""
