"""The pages of a derivation, one module for each step.

In: the problem, and a `Plan` with its weak form, elements and options. Out: a `Document`.
`record.py` puts the steps in order.
"""
