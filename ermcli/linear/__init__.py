"""Least squares and its relatives, on arrays."""
