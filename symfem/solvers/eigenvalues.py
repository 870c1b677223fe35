"""The modes of `K v = λ M v` nearest a number, each checked by its residual."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import ProblemError, SingularMatrix, SolveError, collecting_warnings, warn
from ..base.limits import require_memory
from ..linalg.gauge import Gauge
from ..linalg.matrices import EPSILON, magnitudes, probe
from ..linalg.nullspace import ConstrainedSolver
from ..linalg.system import DiscreteSystem
from .pencil import MOST_RESTARTS, Pairs, ShiftInvert, free_multipliers, krylov_size, typical_rate

LARGEST_DENSE = 150
_LARGEST_FALLBACK = 1500  # where Arnoldi's method fails, the dense one takes over up to this size
_NUDGES = (1e-9, 1e-6, 1e-3)  # of the fastest rate; only on a line is the slowest so far below it
_MOVES = (1e-3, 0.07)  # of the shift, as shares of the distance to the farthest mode


def find_modes(
    discrete: DiscreteSystem, count: int, near: complex
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues by distance from `near`, and a row of values for each, whose largest is 1.

    An eigenvalue right beside the shift, such as a free body's 0, drowns the others in its
    rounding. Their residuals show that, and the shift is then moved away.
    """
    stiffness, mass = _pencil(discrete)
    near = near if near.imag else near.real
    size = int(np.count_nonzero(magnitudes(mass).sum(axis=0)))
    is_dense = size <= max(LARGEST_DENSE, 2 * krylov_size(count))
    # The basis, its images, the vectors and the parts of their residuals are held at once.
    columns = size if is_dense else krylov_size(count)
    require_memory(80.0 * discrete.size * columns, f"finding {count:,} modes on this mesh")
    may_be_dense = size <= _LARGEST_FALLBACK and size * discrete.size < 10**7
    restarts = size // 10 if may_be_dense else MOST_RESTARTS
    scale = max(abs(near), typical_rate(stiffness, mass))
    offsets, finite = [0, *(nudge * scale for nudge in _NUDGES[discrete.dim > 1 :])], 0
    gauge = gradients_left_out(discrete, stiffness, mass)
    offsets = offsets[bool(gauge and not near) :]
    for move in (*_MOVES, 0):
        operator = _inverted(discrete, stiffness, mass, [near - o for o in offsets], count, gauge)
        found = None if is_dense else operator.nearest_pairs(count, near, restarts)
        if found is None:
            if not (is_dense or may_be_dense):
                break
            found, is_dense = operator.all_pairs(), True
        order = np.lexsort((found.values.imag, abs(found.values - near)))
        pairs = Pairs(found.values[order[:count]], found.vectors[:, order[:count]])
        sound = operator.are_sound(pairs)
        if sound.sum() == count:
            real = operator.without_imaginary_noise(pairs)
            values, vectors = real if operator.are_sound(real).all() else pairs
            _check_rounding(stiffness, mass, pairs, found.values)
            if not gauge and operator.is_far_from_normal(found.vectors[:, order[: max(count, 3)]]):
                _check_sensitivity(discrete, operator, values, is_dense, restarts)
            return values, _normalised(discrete, discrete.constraints.expand(vectors).T)
        distances = abs(pairs.values - operator.shift)
        if sound.any() and (distances[~sound] > 1e4 * distances[sound].max()).all():
            finite = max(finite, int(sound.sum()))
        offsets = [move * factor * min(distances.max(), 1e3 * scale) for factor in (1, 1.7, 10)]
        is_dense |= move != _MOVES[0] and may_be_dense
    if finite:
        raise ProblemError(
            f"This mesh has only {finite} mode(s), not {count}. Use more cells, or a smaller count."
        )
    raise SolveError(
        "The eigenvalues did not converge: no modes were found that satisfy the assembled "
        "equations. Try a near that is closer to them, or fewer cells."
    )


def _pencil(discrete: DiscreteSystem) -> tuple[csr_array, csr_array]:
    if not discrete.has_constant_matrices:
        raise ProblemError(
            "Modes are those of a linear problem whose coefficients do not depend on time."
        )
    if discrete.time_order == 2 and discrete.linear[1]:
        warn(
            "partial-result",
            "These are the modes without damping: the terms with one time derivative are left out.",
        )
    stiffness, mass = (
        discrete.constraints.reduce(discrete.linear[k]((), 0.0)) for k in (0, discrete.time_order)
    )
    if not mass.count_nonzero():
        raise ProblemError(
            "There are no modes: the eigenvalue multiplies nothing that is free to move."
        )
    return (-stiffness, -mass) if mass.diagonal().real.sum() < 0 else (stiffness, mass)


def gradients_left_out(
    discrete: DiscreteSystem, stiffness: csr_array, mass: csr_array
) -> Gauge | None:
    """Those that all have one eigenvalue: 0, or whatever a term like the mass adds to that."""
    every = discrete.gauge(csr_array(stiffness.shape), mass)
    if every is None or (gauge := discrete.gauge(stiffness, mass)):
        return every and gauge
    sample = every.gradients @ probe(every.gradients.shape[1])
    value = sample @ (stiffness @ sample) / (sample @ (mass @ sample))
    return discrete.gauge(csr_array(stiffness - value * mass), mass)


def _without_gradients(gauge: Gauge, solver: ConstrainedSolver, load: np.ndarray) -> np.ndarray:
    return gauge.orthogonal(solver.solve(load))


def _inverted(
    discrete: DiscreteSystem,
    stiffness: csr_array,
    mass: csr_array,
    shifts: Sequence[complex],
    count: int,
    gauge: Gauge | None = None,
) -> ShiftInvert:
    """At the first of the shifts that is not itself an eigenvalue."""
    null = free_multipliers(discrete)
    for shift in shifts:
        try:
            with collecting_warnings(silent=True) as doubts:
                solver = discrete.solver(
                    csr_array(stiffness - shift * mass), null, solves=30 * count
                )
            if not doubts:
                solve = partial(_without_gradients, gauge, solver) if gauge else solver.solve
                return ShiftInvert(stiffness, mass, shift, solve)
        except SingularMatrix:
            continue
    raise SolveError(
        "The matrix is singular at every shift, so every number is an eigenvalue. Check the "
        "conditions."
    )


def _check_sensitivity(
    discrete: DiscreteSystem,
    operator: ShiftInvert,
    values: np.ndarray,
    is_dense: bool,
    restarts: int,
) -> None:
    """Ill-conditioned eigenvalues are a pattern of rounding, which changes with the shift."""
    radius, count = abs(values - operator.shift).max(), len(values)
    shifts = [operator.shift - share * radius for share in (0.013, 0.17)]
    with suppress(SolveError):
        other = _inverted(discrete, operator.stiffness, operator.mass, shifts, count)
        again = (
            other.all_pairs()
            if is_dense
            else other.nearest_pairs(count + 2, operator.shift, restarts)
        )
        gap = max(abs(again.values - value).min() for value in values) if again else 0
        # The zero of a defective pair is known only to the root of the rounding.
        if gap > 1e-5 * abs(values).max() + 1e-9 * typical_rate(operator.stiffness, operator.mass):
            warn_ill_conditioned(gap)


def warn_ill_conditioned(gap: float) -> None:
    warn(
        "rounding",
        f"These eigenvalues are ill conditioned: rounding alone moves them by {gap:.2g}. "
        "Strong advection does that. Substitute u = exp(g)*w, with a g that removes the "
        "first derivatives.",
    )


def _check_rounding(stiffness: csr_array, mass: csr_array, pairs: Pairs, found: np.ndarray) -> None:
    """A small residual does not undo the rounding of K itself, whose terms cancel on a fine mesh.

    An eigenvalue that is lost in it may be a true 0, so it is judged by the next one.
    """
    sizes = abs(pairs.vectors)
    above, below = ((sizes * (magnitudes(m) @ sizes)).sum(axis=0) for m in (stiffness, mass))
    for value, noise in zip(pairs.values, EPSILON * above / np.maximum(below, 1e-300), strict=True):
        clear = abs(found)[abs(found) > max(10 * noise, 1e-12 * abs(found).max())]
        if mass.diagonal().all() and len(clear) and noise > 1e-3 * max(abs(value), clear.min()):
            warn(
                "rounding",
                f"Rounding may have moved the eigenvalue {value:.6g} by about {noise:.0e}. The "
                "mesh is too fine for this equation: use fewer cells.",
            )
            return


def _normalised(discrete: DiscreteSystem, modes: np.ndarray) -> np.ndarray:
    is_moving = discrete.blocks.spread(discrete.blocks.sizes(discrete.orders[1]) > 0)
    values = modes[:, is_moving & discrete.is_value]
    # The first of the largest, so that rounding does not choose between equal peaks.
    first = (abs(values) >= (1 - 1e-9) * abs(values).max(axis=1, keepdims=True)).argmax(axis=1)
    peaks = values[np.arange(len(modes)), first]
    modes = modes / np.where(peaks == 0, 1, peaks)[:, None]
    return modes.real if abs(modes.imag).max() < 1e-12 * abs(modes).max() else modes


def polished(discrete: DiscreteSystem, values: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Rayleigh quotients that are free of the matrices' rounding, where that is known to matter."""
    mass, data = (
        discrete.linear[discrete.time_order]((), 0.0),
        discrete.precise_force(discrete.zeros()),
    )
    is_real = np.result_type(discrete.dtype, values, modes).kind == "f"
    if data is None or not (is_real and discrete.has_symmetric_matrices):
        return values
    return np.array([v @ (discrete.precise_force(v) - data) / (v @ (mass @ v)) for v in modes])
