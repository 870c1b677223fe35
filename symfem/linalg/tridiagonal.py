"""Solving with a symmetric definite tridiagonal matrix, given as its two diagonals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

_LEAST_TO_HALVE = 6000


def definite_solver(
    diagonal: np.ndarray, beside: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """None unless the matrix is definite, of either sign.

    In LAPACK's substitution each unknown waits for the last. Eliminating every other unknown first
    is work on whole arrays, which is quicker while they are long.
    """
    sign = np.sign(diagonal[0])
    if not (sign * diagonal > 0).all():
        return None
    if len(diagonal) >= _LEAST_TO_HALVE:
        return _by_halving(diagonal, beside)
    pivots, multipliers, failed = dpttrf(sign * diagonal, sign * beside)
    pivots *= sign
    return None if failed else lambda rhs: dpttrs(pivots, multipliers, rhs)[0]


def _by_halving(
    diagonal: np.ndarray, beside: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    inverse, odd, inner = 1 / diagonal[::2], len(diagonal) // 2, (len(diagonal) - 1) // 2
    before, after = beside[::2] * inverse[:odd], beside[1::2] * inverse[1:]
    reduced = diagonal[1::2] - before * beside[::2]
    reduced[:inner] -= after * beside[1::2]
    solve_odd = definite_solver(reduced, -after[: odd - 1] * beside[2::2])
    if solve_odd is None or reduced[0] * diagonal[0] < 0:
        return None

    def solve(rhs: np.ndarray) -> np.ndarray:
        even, solution = rhs[::2].copy(), np.empty_like(rhs)
        load = rhs[1::2] - before * even[:odd]
        load[:inner] -= after * even[1:]
        solution[1::2] = found = solve_odd(load)
        even *= inverse
        even[:odd] -= before * found
        even[1:] -= after * found[:inner]
        solution[::2] = even
        return solution

    return solve
