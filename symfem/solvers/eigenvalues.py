"""The modes of `K v = λ M v` nearest a shift, by inverting there."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from ..assembly.discrete import Discrete
from ..errors import ProblemError, SolveError, collecting_warnings, warn
from .direct import SingularMatrix
from .initial import Algebraic
from .linear import is_symmetric
from .nullspace import Solver

_LARGEST_DENSE = 150
_SPARE = 6  # extra modes, so that none of a repeated eigenvalue's is missed


def find_modes(discrete: Discrete, count: int, near: complex) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues by distance from `near`, and a row of values for each, whose largest is 1."""
    stiffness, mass = _pencil(discrete)
    shift, solver = _shifted(discrete, stiffness, mass, near, count)
    hermitian = (
        not shift.imag
        and is_symmetric(stiffness, conjugate=True)
        and is_symmetric(mass, conjugate=True)
    )
    definite = hermitian and bool((mass.diagonal().real > 0).all())
    try:
        inverted, vectors = _largest(solver, stiffness, mass, count + _SPARE, definite)
    except ArpackError as error:
        raise SolveError(
            f"The eigenvalues did not converge ({error}). Try another near, or fewer modes."
        ) from None
    finite = abs(inverted) > 1e-13 * abs(inverted).max(initial=0)
    if finite.sum() < count:
        raise ProblemError(
            f"This mesh has only {finite.sum()} mode(s), not {count}. Use more cells, or a "
            "smaller count."
        )
    values = shift + 1 / inverted[finite]
    if (abs(values.imag) <= 1e-9 * np.maximum(abs(values), abs(shift))).all():
        values = values.real
    chosen = np.lexsort((values.imag, abs(values - near)))[:count]
    modes = discrete.constraints.expand(vectors[:, finite][:, chosen]).T
    return np.real_if_close(values[chosen], tol=1), _normalised(discrete, modes)


def _pencil(discrete: Discrete) -> tuple[csr_array, csr_array]:
    if not discrete.has_constant_matrices:
        raise ProblemError(
            "Modes are those of a linear problem whose coefficients do not depend on time."
        )
    if discrete.time_order == 2 and discrete.linear[1].terms:
        warn(
            "These are the modes without damping: the terms with one time derivative are left out."
        )
    stiffness, mass = (
        discrete.constraints.reduce(discrete.linear[k]((), 0.0)) for k in (0, discrete.time_order)
    )
    if not mass.count_nonzero():
        raise ProblemError(
            "There are no modes: the eigenvalue multiplies nothing that is free to move."
        )
    return (-stiffness, -mass) if mass.diagonal().real.sum() < 0 else (stiffness, mass)


def _shifted(
    discrete: Discrete, stiffness: csr_array, mass: csr_array, near: complex, count: int
) -> tuple[complex, Solver]:
    """A shift that is itself an eigenvalue, as 0 is for a free body, is moved a little."""
    algebraic = Algebraic(discrete)
    null = algebraic.null if algebraic.multipliers.any() else None
    typical = abs(stiffness.diagonal()).sum() / (abs(mass.diagonal()).sum() or abs(mass.data).sum())
    for nudge in (0, 1e-9, 1e-6, 1e-3):
        shift = near - nudge * max(abs(near), typical or 1)
        try:
            with collecting_warnings(silent=True) as doubts:
                solver = Solver(
                    discrete, csr_array(stiffness - shift * mass), null, solves=30 * count
                )
            if not doubts:
                return shift, solver
        except SingularMatrix:
            continue
    raise SolveError(
        "The matrix is singular at every shift, so every number is an eigenvalue. Check the "
        "conditions."
    )


def _largest(
    solver: Solver, stiffness: csr_array, mass: csr_array, count: int, definite: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Of the operator (K - shift M)⁻¹ M."""
    size = mass.shape[0]
    start = solver.solve(mass @ np.random.default_rng(0).standard_normal(size))
    if size <= max(_LARGEST_DENSE, 2 * count):
        dense = mass.toarray()
        operator = np.column_stack([solver.solve(column) for column in dense.T])
        definite = definite and np.linalg.eigvalsh(dense)[0] > 0
        return (
            scipy.linalg.eigh(dense @ operator, dense) if definite else scipy.linalg.eig(operator)
        )
    if definite and start.dtype.kind == "f":
        inverse = LinearOperator(mass.shape, solver.solve, dtype=float)
        distances, vectors = eigsh(
            stiffness, count, mass, sigma=0.0, OPinv=inverse, v0=start, tol=1e-12
        )
        return 1 / distances, vectors
    return eigs(
        LinearOperator(mass.shape, lambda x: solver.solve(mass @ x), dtype=start.dtype),
        count,
        v0=start,
        tol=1e-12,
    )


def _normalised(discrete: Discrete, modes: np.ndarray) -> np.ndarray:
    moving = [f for f in discrete.space.fields if discrete.orders[1][f.span].any()]
    values = modes[:, np.concatenate([field.value_dofs.ravel() for field in moving])]
    # The first of the largest, so that rounding does not choose between equal peaks.
    first = (abs(values) >= (1 - 1e-9) * abs(values).max(axis=1, keepdims=True)).argmax(axis=1)
    peaks = values[np.arange(len(modes)), first]
    modes = modes / np.where(peaks == 0, 1, peaks)[:, None]
    return modes.real if abs(modes.imag).max() < 1e-9 * abs(modes).max() else modes
