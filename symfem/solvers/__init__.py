"""Newton's method, time steps, eigenvalues and shooting.

In: anything that meets the protocol `DiscreteSystem`, and the options. Out: a `Trajectory` of
states, or eigenpairs. The solvers see vectors and matrices, and neither mesh nor formula.
"""
