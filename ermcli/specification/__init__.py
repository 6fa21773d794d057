"""From the names of variables to a Model: the sample, the design and its collinear columns."""
