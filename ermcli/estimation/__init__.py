"""From a model described by variable names to its estimates."""
