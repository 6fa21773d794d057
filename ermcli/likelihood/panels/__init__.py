"""The likelihood with random effects: for each panel, an integral over the effects.

`engine` makes the passes. `effects` chooses the variables of integration, `gaussian` integrates what has a closed
form, `quadrature` integrates the rest, and `posterior` takes the derivatives.
"""
