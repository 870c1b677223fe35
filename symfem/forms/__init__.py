"""Variational forms, and the symbolic passes from one form to the next.

In: a `StrongForm`. Out: the `WeakFormulation`, which records each integration by parts and
classifies each condition, and the `Form`: integrals of coefficients times derivatives of test
functions, which are sorted and linearised by differentiation. Nothing here knows a mesh.
"""
