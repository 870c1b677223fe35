"""Code generation for element routines and manufactured data.

In: a `Form` with its elements. Out: source text. `describing.py` builds a `Program` in no
particular language, as `data.py` does of the data alone, and the `Writer` of each language
prints it.
"""
