"""The decay rates λ of `M U' + K U = 0`, and what the theta scheme makes of them."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np
import scipy.linalg
from scipy.sparse import block_array, csc_array, csr_array, diags_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh, splu

from ..base.errors import ProblemError, SingularMatrix, SolveError, warn
from ..base.threads import interruptibly
from ..base.trajectory import State
from ..linalg.linear import LinearSolver
from ..linalg.matrices import magnitudes, probe
from ..linalg.scaling import equilibrate
from ..linalg.system import DiscreteSystem
from .eigenvalues import warn_ill_conditioned
from .pencil import MOST_RESTARTS, ShiftInvert, is_definite, is_hermitian, typical_rate, unpinned

_LARGEST_DENSE = 400
_LARGEST_EXACT = 2000  # of a system whose extreme rates do not settle its stability
_EXTREMES = 6


def decay_rates(
    discrete: DiscreteSystem,
    state: State,
    t: float,
    roughly: bool = False,
    is_reported: bool = False,
    pole: float | None = None,
) -> np.ndarray:
    """All of a small system's, and a large one's extremes.

    A step's growth factor is monotonic on each side of its `pole`, so if the rates are real it is
    largest at their ends or next to the pole. Without one, the fastest rate is enough. What
    `is_reported` to the user is exact wherever that is affordable, and otherwise warns.
    """
    if not discrete.time_order:
        raise ProblemError(
            "Stability is a matter of time steps, and the problem has no time derivative."
        )
    stiffness, mass = _pencil(discrete, state, t)
    size = stiffness.shape[0]
    hermitian = is_hermitian(stiffness) and is_hermitian(mass)
    try:
        if size <= (_LARGEST_DENSE // 4 if roughly else _LARGEST_DENSE):
            return _dense_rates(stiffness, mass, hermitian, is_reported)
        is_real = stiffness.dtype.kind == mass.dtype.kind == "f"
        if hermitian and is_real and _is_clearly_definite(mass):
            return _real_extremes(stiffness, mass, roughly, pole)
        is_thorough = is_reported or not mass.diagonal().all()
        if size <= (_LARGEST_EXACT if is_thorough else 0 if roughly else 2 * _LARGEST_DENSE):
            return _dense_rates(stiffness, mass, hermitian, is_reported)
        rates = _complex_extremes(stiffness, mass, roughly)
    except (ArpackError, SolveError):
        raise SolveError(
            "The extreme eigenvalues of this system could not be found. Try fewer cells."
        ) from None
    if is_reported:
        warn(
            "partial-result",
            "This is an estimate from the fastest and slowest modes; others may be less stable. "
            f"With at most {_LARGEST_EXACT // discrete.time_order} unknowns, all are looked at.",
        )
    return rates


def _pencil(discrete: DiscreteSystem, state: State, t: float) -> tuple[csr_array, csr_array]:
    """In second order, that of the first-order system for (ω U, U'), with a typical frequency ω."""
    full = [*state, discrete.zeros()]
    matrices = [discrete.constraints.reduce(discrete.matrix(k, full, t)) for k in range(len(full))]
    if len(kept := unpinned(discrete)) < matrices[0].shape[0]:
        matrices = [matrix[kept][:, kept] for matrix in matrices]
    sign = -1 if matrices[-1].diagonal().real.sum() < 0 else 1
    stiffness, *others = (sign * matrix for matrix in matrices)
    if len(others) == 1:
        return stiffness, others[0]
    damping, mass = others
    frequency = typical_rate(stiffness, mass) ** 0.5
    weights = abs(mass.diagonal()) + abs(stiffness.diagonal()) / frequency**2
    one = diags_array(np.where(weights > 0, weights, weights.max(initial=0) or 1))
    return (
        csr_array(block_array([[None, -frequency * one], [stiffness / frequency, damping]])),
        csr_array(block_array([[one, None], [None, mass]])),
    )


def _dense_rates(
    stiffness: csr_array, mass: csr_array, hermitian: bool, is_reported: bool
) -> np.ndarray:
    """Ill-conditioned rates are a pattern of rounding, which changes with the numbering."""
    rates = _all_rates(stiffness, mass, hermitian)
    if hermitian or not is_reported or not len(rates):
        return rates
    with suppress(SolveError):
        again = _all_rates(stiffness[::-1, ::-1], mass[::-1, ::-1], hermitian)
        gaps = abs(rates[:, None] - again).min(axis=1, initial=np.inf)
        # A defective pair is known only to the root of the rounding.
        if (gaps > 1e-4 * abs(rates) + 1e-6 * abs(rates).max()).any():
            warn_ill_conditioned(gaps.max())
    return rates


def _all_rates(stiffness: csr_array, mass: csr_array, hermitian: bool) -> np.ndarray:
    if not mass.count_nonzero():
        return np.zeros(0)
    above, below = stiffness.toarray(), mass.toarray()
    if hermitian and is_definite(below):
        return scipy.linalg.eigvalsh(above, below)
    with suppress(SingularMatrix):
        rows, columns = equilibrate(magnitudes(mass))
        above, below = (rows[:, None] * matrix * columns for matrix in (above, below))
        if np.linalg.cond(below, 1) < 1e10:
            return np.linalg.eigvals(np.linalg.solve(below, above))
    # M is singular. Its infinite rates come out as huge ones, and are told by their residuals.
    scale = typical_rate(stiffness, mass)
    for shift in (-0.37 * scale, -41 * scale, -1.3e4 * scale):
        with suppress(SingularMatrix):
            solver = LinearSolver(csr_array(stiffness - shift * mass), solves=100, check=False)
            operator = ShiftInvert(stiffness, mass, shift, solver.solve)
            pairs = operator.all_pairs()
            sound = operator.are_sound(pairs)
            if (abs(pairs.values[~sound]) > 1e4 * abs(shift)).all():
                return pairs.values[sound]
    raise SolveError("No rates were found that satisfy the assembled equations.")


def _is_clearly_definite(mass: csr_array) -> bool:
    """A few Lanczos steps show that of an ordinary mass matrix; any other is factorised."""
    if not (mass.diagonal() > 0).all():
        return False
    root = diags_array(mass.diagonal() ** -0.5)
    scaled = root @ mass @ root
    if (2 - abs(scaled).sum(axis=1)).min() > 1e-6:  # Gershgorin
        return True
    with suppress(ArpackError):
        if eigsh(scaled, 1, which="SA", v0=probe(mass.shape[0]), tol=0.1, maxiter=5)[0][0] > 0.02:
            return True
    return _has_positive_pivots(mass)


def _has_positive_pivots(matrix: csr_array) -> bool:
    """Sylvester's law of inertia, on a symmetric factorisation without exchanges."""
    factorise = partial(splu, csc_array(matrix), "MMD_AT_PLUS_A", 0.0)
    try:
        factors = interruptibly(partial(factorise, options={"SymmetricMode": True}))
    except RuntimeError:
        return False
    pivots = factors.U.diagonal()[factors.perm_c]
    is_symmetric_order = np.array_equal(factors.perm_r, factors.perm_c)
    return is_symmetric_order and bool((pivots > 1e-10 * abs(matrix.diagonal())).all())


def _inverse(matrix: csr_array) -> LinearOperator:
    solver = LinearSolver(matrix, solves=100, check=False)
    return LinearOperator(matrix.shape, solver.solve, dtype=matrix.dtype)


def _real_extremes(
    stiffness: csr_array, mass: csr_array, roughly: bool, pole: float | None
) -> np.ndarray:
    """Lanczos' method, on a symmetric pencil with a definite M."""
    if not stiffness.count_nonzero():
        return np.zeros(1)
    # ARPACK's tolerance is relative only for eigenvalues above about 1e-11.
    scale = typical_rate(stiffness, mass)
    stiffness = stiffness / scale
    lanczos = partial(
        eigsh, stiffness, M=mass, v0=probe(mass.shape[0]), ncv=40, maxiter=MOST_RESTARTS
    )

    def beside(shift: float, which: str) -> np.ndarray:
        """The next rate below the shift for "SA", and the next above it for "LA"."""
        inverse = _inverse(stiffness - shift * mass)
        values, vectors = lanczos(k=1, sigma=shift, OPinv=inverse, which=which, tol=1e-10)
        residual = stiffness @ vectors - values * (mass @ vectors)
        terms = (magnitudes(stiffness) + (1 + abs(values[0])) * magnitudes(mass)) @ abs(vectors)
        if not abs(residual).max() <= 1e-7 * terms.max():
            raise SolveError("A rate does not satisfy the assembled equations.")
        return values

    # The tolerance is then relative to the whole spectrum, even if that ends at 0.
    top = eigsh(
        stiffness + 1e-2 * mass,
        1,
        Minv=_inverse(mass),
        which="LA",
        tol=1e-4,
        return_eigenvectors=False,
        **lanczos.keywords,
    )
    if roughly:
        return scale * (top - 1e-2)
    # Rates crowd together at the top, where only a shift just above them converges quickly.
    rates = [beside(top[0] - 1e-2 + 1e-3 * abs(top[0]), "SA")]
    if pole is not None:
        floor = -1e-8
        while not _has_positive_pivots(stiffness - floor * mass):
            if (floor := 4 * floor) < -1e30:
                raise SolveError("The rates have no lower bound.")
        rates.append(beside(floor, "LA"))
        if rates[1][0] < pole / scale < rates[0][0]:
            rates += [beside(pole / scale, which) for which in ("SA", "LA")]
    return scale * np.concatenate(rates)


def _complex_extremes(stiffness: csr_array, mass: csr_array, roughly: bool) -> np.ndarray:
    """Arnoldi's method for the fastest and, unless `roughly`, the slowest."""
    dtype, scale = np.result_type(stiffness.dtype, mass.dtype), typical_rate(stiffness, mass)

    def largest(above: csr_array, below: csr_array, tolerance: float) -> np.ndarray:
        inverse = _inverse(below)
        return eigs(
            LinearOperator(mass.shape, lambda x: inverse @ (above @ x), dtype=dtype),
            _EXTREMES,
            v0=probe(mass.shape[0]).astype(dtype),
            tol=tolerance,
            ncv=40,
            maxiter=MOST_RESTARTS,
            return_eigenvectors=False,
        )

    fastest = scale * largest(stiffness / scale, mass, 1e-3 if roughly else 1e-8)
    if roughly:
        return fastest
    shift = -1e-9 * abs(fastest).max()
    slowest = shift + scale / largest(scale * mass, stiffness - shift * mass, 1e-10)
    return np.concatenate([fastest, slowest])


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
