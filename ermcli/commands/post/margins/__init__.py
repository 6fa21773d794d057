"""Predictions, their averages, and plots of those."""

COMMANDS = {
    "predict": ["predict"],
    "margins": ["margins"],
    "contrast": ["contrast", "pwcompare"],
    "plot": ["marginsplot"],
    "teffects": ["estat TEffects"],
}
