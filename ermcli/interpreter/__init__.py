"""Runs commands and do-files in a session."""
