"""Stata's random numbers."""

from ermcli.data.random.generator import Generator

__all__ = ["Generator"]
