"""Commands that follow a fit."""
