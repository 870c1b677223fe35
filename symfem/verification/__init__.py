"""The method of manufactured solutions, and convergence studies.

In: a problem's pipeline, and symfem's solver or someone else's. Out: manufactured data, which come
from the strong form and never from the weak one; observed orders of convergence; and a verdict.
"""
