"""Maximum likelihood for any objective. `fit.maximize` is the way in; docs/methods/maximization.md gives the method.

objective    what a model must supply
parameters   the four metrics u, phi, theta and b, and the maps between them
constraints  linear constraints on b
criterion    the objective as a function of u, on the set that the constraints allow
steps        the Newton step, its quasi-Newton stand-ins, and the line search
newton       the iterations from one start to one local maximum
multistart   where to start, when to start again, and which maximum to report
diagnosis    boundaries, flat directions and perfect prediction at that maximum
fit          the result, and refits of it
"""
