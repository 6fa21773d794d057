"""Probabilities of rectangles under the multivariate normal distribution, in logs and with derivatives.

`rectangle` is the way in. It takes ln P from `probability` (which rests on `plackett`), and the derivatives from
`univariate`, `bivariate` or `faces`, by dimension. The other modules serve these.
"""
