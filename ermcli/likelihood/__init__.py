"""The log likelihood of every model, with its gradient and Hessian."""
