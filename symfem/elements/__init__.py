"""Finite elements, with no mesh and no equation.

In: a dimension, a family and a degree. Out: the `ReferenceCell`, the `FiniteElement` with its exact
basis and its pullback, quadrature rules, and tables of the basis at their points. The assembler,
the exact matrices and the export all take these from here.
"""
