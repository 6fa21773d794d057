"""Layouts that show the data themselves: list, describe and lists of names."""
