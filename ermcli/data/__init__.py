"""The dataset, and what reads, writes and computes on it."""
