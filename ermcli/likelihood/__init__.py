"""The log likelihood of a `Model`, with its gradient, Hessian and scores.

docs/methods/likelihood.md gives the equations. Read `likelihood` (the way in), `patterns` and `scaling` (the data),
`indexes` (the formula and its chain rule), and then `cross_section` or `panels` (the sums over rows).
"""
