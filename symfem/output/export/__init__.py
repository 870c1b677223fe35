"""Code generation for element routines and manufactured data.

In: a `Form` with its elements. Out: source text. `describing.py` builds a `Program` in no
particular language, and the `Writer` of each language prints it.
"""
