"""Plots: a value (`plot`) that is cheap to build and keep, and its drawing (`draw`), which loads matplotlib."""
