"""Predictions and their derivatives, on arrays."""
