"""Post-processing: a solution together with the names of its problem.

In go a trajectory, its space, and formulas as the user types them. Out come values at points,
integrals, error norms, and guesses for another solve.
"""
