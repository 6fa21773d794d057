"""Predictions, their averages, and plots of those."""

COMMANDS = {
    "predict": ["predict"],
    "margins": ["margins"],
    "teffects": ["estat TEffects"],
}
