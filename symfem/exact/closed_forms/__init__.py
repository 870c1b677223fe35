"""Exact solutions as formulas: finding them, and checking them by substitution."""
