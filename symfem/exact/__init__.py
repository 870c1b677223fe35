"""Exact results, as formulas.

In: a `Form` with its elements, or a `StrongForm`. Out: exact element and global `matrices`, and
solutions in `closed_forms`. Each closed form is checked numerically before it is given out.
"""
