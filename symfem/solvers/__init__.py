"""Linear and nonlinear solves, time steps and eigenvalues. Nothing here knows SymPy."""
