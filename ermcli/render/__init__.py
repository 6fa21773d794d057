"""Results as text, files and plots. Nothing here computes a statistic."""
