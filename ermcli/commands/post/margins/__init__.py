"""Predictions, their averages, and plots of those."""

COMMANDS = {
    "predict": ["predict"],
    "margins": ["margins", "margin"],
    "contrast": ["contrast", "pwcompare"],
    "plot": ["marginsplot"],
    "mte": ["estat mte"],
    "teffects": ["estat TEffects"],
}
