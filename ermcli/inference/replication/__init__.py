"""One task run on many inputs, here, in worker processes or on a cluster."""
