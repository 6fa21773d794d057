"""The text of descriptive statistics and of matrices."""
