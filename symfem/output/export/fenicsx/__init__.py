"""A whole FEniCSx program for a problem.

In: a `FenicsxSubject`. Out: source text. `sections.py` puts it together from what is the same in
every program (`runtime.py`, `solver_runtime.py`), the mesh (`geometry.py`) and the weak form
(`variational.py`).
"""
