"""Compiled kernels: normal probabilities of rectangles, and their derivatives."""
