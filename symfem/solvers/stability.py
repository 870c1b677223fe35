"""The decay rates λ of `M U' + K U = 0`, and what the theta scheme makes of them."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.sparse import block_array, csr_array, eye_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from ..assembly.discrete import Discrete
from ..assembly.samples import State
from ..errors import ProblemError, SolveError
from .linear import LinearSolver, is_symmetric

_LARGEST_DENSE = 400
_EXTREMES = 6


def decay_rates(discrete: Discrete, state: State, t: float, roughly: bool = False) -> np.ndarray:
    """All of a small system's; a large one's fastest and, unless `roughly`, its slowest."""
    if not discrete.time_order:
        raise ProblemError(
            "Stability is a matter of time steps, and the problem has no time derivative."
        )
    stiffness, mass = _pencil(discrete, state, t)
    size = stiffness.shape[0]
    symmetric = (
        stiffness.dtype.kind == mass.dtype.kind == "f"
        and is_symmetric(stiffness)
        and is_symmetric(mass)
        and (mass.diagonal() > 0).all()
    )
    if size <= (_LARGEST_DENSE // 4 if roughly else _LARGEST_DENSE * (4 if symmetric else 2)):
        return _dense(stiffness.toarray(), mass.toarray(), symmetric)
    try:
        if not mass.diagonal().all() and size <= 4 * _LARGEST_DENSE:
            return _dense(stiffness.toarray(), mass.toarray(), False)
        return _extremes(stiffness, mass, symmetric, roughly)
    except (ArpackError, SolveError):
        raise SolveError(
            "The extreme eigenvalues of this system could not be found. Try fewer cells."
        ) from None


def _pencil(discrete: Discrete, state: State, t: float) -> tuple[csr_array, csr_array]:
    """In second order, that of the first-order system for (U, U')."""
    full = [*state, discrete.zeros()]
    matrices = [discrete.constraints.reduce(discrete.matrix(k, full, t)) for k in range(len(full))]
    sign = -1 if matrices[-1].diagonal().real.sum() < 0 else 1
    stiffness, *others = (sign * matrix for matrix in matrices)
    if len(others) == 1:
        return stiffness, others[0]
    one = eye_array(stiffness.shape[0])
    return csr_array(block_array([[None, -one], [stiffness, others[0]]])), csr_array(
        block_array([[one, None], [None, others[1]]])
    )


def _dense(stiffness: np.ndarray, mass: np.ndarray, symmetric: bool) -> np.ndarray:
    if not stiffness.size:
        return np.zeros(0)
    if np.linalg.cond(mass / np.maximum(abs(mass).max(axis=1, keepdims=True), 1e-300)) < 1e10:
        definite = symmetric and np.linalg.eigvalsh(mass)[0] > 0
        return (
            scipy.linalg.eigvalsh(stiffness, mass)
            if definite
            else np.linalg.eigvals(np.linalg.solve(mass, stiffness))
        )
    above, below = scipy.linalg.eigvals(stiffness, mass, homogeneous_eigvals=True)
    finite = abs(below) * abs(stiffness).max() > 1e-7 * abs(above) * abs(mass).max()
    return above[finite] / below[finite]


def _extremes(stiffness: csr_array, mass: csr_array, symmetric: bool, roughly: bool) -> np.ndarray:
    start = np.random.default_rng(0).standard_normal(mass.shape[0])
    dtype = np.result_type(stiffness.dtype, mass.dtype)

    def inverse(matrix: csr_array) -> LinearOperator:
        return LinearOperator(
            mass.shape, LinearSolver(matrix, solves=100, check=False).solve, dtype=dtype
        )

    def largest(operator: LinearOperator, tolerance: float) -> np.ndarray:
        return eigs(operator, _EXTREMES, v0=start, tol=tolerance, ncv=40, return_eigenvectors=False)

    def nearest(shift: float) -> np.ndarray:
        shifted = inverse(stiffness - shift * mass)
        if symmetric:
            return eigsh(
                stiffness,
                1,
                mass,
                sigma=shift,
                OPinv=shifted,
                v0=start,
                tol=1e-10,
                ncv=40,
                return_eigenvectors=False,
            )
        return shift + 1 / largest(
            LinearOperator(mass.shape, lambda x: shifted @ (mass @ x), dtype=dtype), 1e-10
        )

    unmassed = inverse(mass)
    if symmetric:
        fastest = eigsh(
            stiffness,
            1,
            mass,
            Minv=unmassed,
            which="LA",
            v0=start,
            tol=1e-4,
            ncv=40,
            return_eigenvectors=False,
        )
        # Rates crowd together at the top, where only a shift just above them converges quickly.
        fastest = fastest if roughly else nearest(fastest[0] * (1 + 1e-3))
    else:
        fastest = largest(
            LinearOperator(mass.shape, lambda x: unmassed @ (stiffness @ x), dtype=dtype),
            1e-3 if roughly else 1e-8,
        )
    return fastest if roughly else np.concatenate([fastest, nearest(-1e-9 * abs(fastest).max())])


def stable_step(rates: np.ndarray, theta: float) -> float:
    """The longest step under which no mode grows that does not grow of itself."""
    rates = rates[abs(rates) > 1e-7 * abs(rates).max(initial=0)]
    damping = np.where(abs(rates.real) > 1e-7 * abs(rates), rates.real, 0)
    limits = 2 * damping[damping >= 0] / abs(rates[damping >= 0]) ** 2
    return float(limits.min(initial=np.inf) / (1 - 2 * theta)) if theta < 0.5 else np.inf


def spectral_radius(rates: np.ndarray, dt: float, theta: float) -> float:
    with np.errstate(divide="ignore"):
        return float(
            (abs(1 - (1 - theta) * dt * rates) / abs(1 + theta * dt * rates)).max(initial=0)
        )
