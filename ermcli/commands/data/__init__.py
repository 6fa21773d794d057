"""Commands that read, change and describe the data."""
