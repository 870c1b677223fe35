"""Where Newton's method starts on a steady problem."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..fem.discrete_problem import DiscreteProblem
from ..kernels.kernel import NotFinite
from .nullspace import ConstrainedSolver

# Values by component; a component that is left out gets the default start.
Guessed = dict[int, np.ndarray]


def starts(discrete: DiscreteProblem, lifted: np.ndarray, guess: Guessed) -> Iterator[np.ndarray]:
    """The guess or the fixed values extended smoothly; ambient values; a bump added; zero.

    The bump is for equations that are singular on a flat state, and zero for steep exponentials.
    All lie on the side of each pole that the boundary conditions do.
    """
    space, constraints = discrete.space, discrete.constraints
    start = lifted.copy()
    if lifted.any() and len(guess) < len(space.components):
        laplacian = discrete.auxiliary(discrete.forms.laplacian)
        start += _smoothed(discrete, laplacian, -(laplacian @ lifted))
    for index, values in guess.items():
        start[space.components[index].span] = values if discrete.dtype is complex else values.real
    if discrete.poles:
        ambient = _with_ambient(discrete, start, guess)
        if discrete.share_to_pole((start,), (ambient,), 0.0) <= 1:
            start = ambient
    yield start
    if guess:
        return
    if ((ambient := _with_ambient(discrete, start, guess)) != start).any():
        yield ambient
    bump = np.ones(discrete.size)
    if space.dim:
        bump = _smoothed(
            discrete, discrete.auxiliary(discrete.forms.laplacian), discrete.basis_integrals
        )
    heights = np.where(space.field_sizes(start) > 0, space.field_sizes(start), 1) / (
        space.field_sizes(bump) + 1e-300
    )
    bump = (
        constraints.imposed(
            start + bump * np.repeat(heights, [field.size for field in space.fields]), 0.0
        )
        - start
    )
    yield start + min(1, discrete.share_to_pole((start,), (start + 2 * bump,), 0.0)) * bump
    if lifted.any() and discrete.share_to_pole((start,), (lifted,), 0.0) > 1:
        yield lifted


def _with_ambient(discrete: DiscreteProblem, start: np.ndarray, guess: Guessed) -> np.ndarray:
    """Each scalar that has no fixed value, at the level where its Robin conditions give no flux."""
    felt = [
        term
        for part in (discrete.linear[0], discrete.nonlinear)
        for term in part.terms
        if term.form.measure == "boundary"
    ]
    entries = {term.form.entry for term in felt}
    data = [t for t in discrete.data.terms if t.form.measure == "boundary"]
    load = sum((t.assemble((), 0.0) for t in data if t.form.entry in entries), discrete.zeros())
    result, fixed = start.copy(), discrete.constraints.fixed

    def flux(level: float, span: slice) -> float:
        state = result.copy()
        state[span] = level
        try:
            parts = [term.assemble((state,), 0.0) for term in felt]
        except NotFinite:
            return np.nan
        return sum((part @ state if part.ndim == 2 else part for part in parts), load)[span].sum()

    for index, (field, span) in enumerate((c.field, c.span) for c in discrete.space.components):
        is_free = not ((fixed >= field.span.start) & (fixed < field.span.stop)).any()
        is_scalar = field.layout.count == 1 and not field.layout.hermite
        if felt and is_free and is_scalar and index not in guess and discrete.dtype is float:
            result[span] = _positive_root(partial(flux, span=span)) or result[span]
    return result


@np.errstate(all="ignore")
def _positive_root(function: Callable[[float], float]) -> float | None:
    """The largest, to a few digits, by a scan of the powers of ten and bisection."""
    levels = 10.0 ** np.arange(30, -31, -1)
    signs = np.sign([function(level) for level in levels])
    for k in np.flatnonzero((signs[1:] * signs[:-1] <= 0) & (signs[:-1] != 0))[:1]:
        high, low = levels[k : k + 2]
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (low, middle) if np.sign(function(middle)) == signs[k] else (middle, high)
        return float(high)
    return None


def _smoothed(discrete: DiscreteProblem, laplacian: csr_array, load: np.ndarray) -> np.ndarray:
    constraints = discrete.constraints
    matrix = constraints.reduce(laplacian)
    # A component with no fixed value would make it singular.
    solver = ConstrainedSolver(
        discrete, csr_array(matrix + diags_array(1e-13 * matrix.diagonal())), check=False
    )
    return constraints.expand(solver.solve(constraints.restrict(load), 1e-6))
