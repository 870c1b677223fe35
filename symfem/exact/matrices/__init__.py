"""Exact element and global matrices.

In: the terms of a `Form`, a cell whose vertices may be formulas, and its basis. Out: the mass,
stiffness and load, integrated symbolically.
"""
