"""What may be wrong with a fit, and the words for it."""
