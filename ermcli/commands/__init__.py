"""The commands, by family. Here the layers meet."""
