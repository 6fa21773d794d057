"""Predictions, their averages, and plots of those."""

COMMANDS = {
    "predict": ["predict"],
    "margins": ["margins"],
    "plot": ["marginsplot"],
    "teffects": ["estat TEffects"],
}
