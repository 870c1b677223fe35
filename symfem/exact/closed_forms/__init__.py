"""Closed-form solutions.

In: a `StrongForm` and its numbers, on a box or with no domain. Out: a formula for each unknown,
checked by substitution. `search.py` is the entry.
"""
