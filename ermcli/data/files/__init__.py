"""Reading and writing datasets. Nothing is imported here, so that each format loads only what it needs."""
