"""SymPy to NumPy: the only place that calls lambdify."""
