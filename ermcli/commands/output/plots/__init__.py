"""Plots of estimates, and their export."""

COMMANDS = {"coefplot": ["coefplot"], "export": ["GRaph export"]}
