"""Sparse matrices and linear solvers, which know nothing of meshes or equations.

In: element matrices to sum, or a matrix and right sides. Out: SciPy's CSR arrays, and solutions
whose residuals were checked. Only this folder calls private parts of SciPy or PyAMG, and each such
call has a public fallback.
"""
