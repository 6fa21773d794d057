"""The likelihood with random effects: closed form in the Gaussian directions, and quadrature in the others."""
