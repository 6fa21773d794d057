"""Prefixes that fit a command again, or give it another variance."""
