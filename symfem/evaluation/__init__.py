"""Formulas evaluated on a computed solution: at points, as integrals and as errors."""
