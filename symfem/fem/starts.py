"""The state at which a run in time starts, and those from which Newton's method does."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..base.errors import NotFinite, ProblemError, SingularMatrix, listing
from ..base.trajectory import State
from ..kernels.features import data_of
from ..kernels.forms import CompiledForm
from ..kernels.kernel import Slot
from ..kernels.start import InitialData
from .assembler import Assembler
from .system import AssembledSystem

# Values by component; a component that is left out gets the default start.
Guessed = dict[int, np.ndarray]


def starts(discrete: AssembledSystem, guess: Guessed) -> Iterator[np.ndarray]:
    """The guess or the fixed values extended smoothly; ambient values; a bump added; zero.

    The bump is for equations that are singular on a flat state, and zero for steep exponentials.
    All lie on the side of each pole that the boundary conditions do.
    """
    space, constraints = discrete.space, discrete.constraints
    lifted = constraints.imposed(discrete.zeros(), 0.0)
    start = lifted.copy()
    is_smooth = all(field.element.is_continuous for field in space.varying)
    if is_smooth and lifted.any() and len(guess) < len(space.components):
        laplacian = discrete.auxiliary(discrete.forms.laplacian)
        start += _smoothed(discrete, laplacian, -(laplacian @ lifted))
    for index, values in guess.items():
        start[space.components[index].span] = values if discrete.dtype is complex else values.real
    start[discrete.context.is_outside] = 0
    if discrete.has_poles:
        ambient = _with_ambient(discrete, start, guess)
        if discrete.share_to_pole((start,), (ambient,), 0.0) <= 1:
            start = ambient
    yield start
    if guess:
        return
    if ((ambient := _with_ambient(discrete, start, guess)) != start).any():
        yield ambient
    bump = _bump(discrete, ambient)
    yield ambient + min(1, discrete.share_to_pole((ambient,), (ambient + 2 * bump,), 0.0)) * bump
    if lifted.any() and discrete.share_to_pole((start,), (lifted,), 0.0) > 1:
        yield lifted


def _bump(discrete: AssembledSystem, base: np.ndarray) -> np.ndarray:
    """As high as each field of `base`, or else 1. It is 0 where values are fixed."""
    space, bump = discrete.space, np.ones(discrete.size)
    if space.dim and all(field.element.is_continuous for field in space.varying):
        laplacian = discrete.auxiliary(discrete.forms.laplacian)
        bump = _smoothed(discrete, laplacian, discrete.basis_integrals)
        low, high = space.mesh.points.min(axis=0), space.mesh.points.max(axis=0)
        dome = 1 - (((space.points - (low + high) / 2) / (high - low).max()) ** 2).sum(axis=1)
        for component in space.components:
            # With no fixed value to hold it down, it would be flat.
            part = bump[component.span]
            if np.ptp(part.real) < 1e-6 * abs(part).max():
                part *= dome[component.span]
    sizes = space.blocks.sizes(base)
    heights = np.where(sizes > 0, sizes, 1) / (space.blocks.sizes(bump) + 1e-300)
    return discrete.constraints.imposed(base + bump * space.blocks.spread(heights), 0.0) - base


def _with_ambient(discrete: AssembledSystem, start: np.ndarray, guess: Guessed) -> np.ndarray:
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
    fixed = fixed[~discrete.context.is_outside[fixed]]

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
        is_scalar = field.count == 1 and field.element.is_nodal and not field.element.is_uniform
        if felt and is_free and is_scalar and index not in guess and discrete.dtype is float:
            result[span] = _positive_root(partial(flux, span=span)) or result[span]
    return np.where(discrete.context.is_outside, 0, result)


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


def _smoothed(discrete: AssembledSystem, laplacian: csr_array, load: np.ndarray) -> np.ndarray:
    constraints = discrete.constraints
    matrix = constraints.reduce(laplacian)
    # A component with no fixed value would make it singular.
    solver = discrete.solver(
        csr_array(matrix + diags_array(1e-13 * matrix.diagonal())), check=False
    )
    return constraints.expand(solver.solve(constraints.restrict(load), 1e-6))


def interpolated_start(
    discrete: AssembledSystem, start: InitialData, guess: Guessed
) -> list[np.ndarray]:
    """The unknowns and, in second order, their velocities, at all nodes."""
    space, names, count = discrete.space, discrete.forms.names, max(discrete.time_order, 1)
    state, missing = [discrete.zeros() for _ in range(count)], []
    for slot in start.profiles:
        if slot.rate >= count:
            name = f"{names[slot.component]}_{'t' * slot.rate}"
            raise ProblemError(
                f"The problem is of order {discrete.time_order} in time, so it takes no initial "
                f"{name}."
            )
    given = [
        discrete.context.interpolate(
            {s.component: p for s, p in start.profiles.items() if s.rate == k}
        )
        for k in range(count)
    ]
    for index, component in enumerate(space.components):
        for rate, vector in enumerate(state):
            if Slot(index, rate=rate) in start.profiles:
                vector[component.span] = given[rate][index]
            elif rate < discrete.orders[1][component.span].max():
                missing.append(component.field.name + "_t" * rate)
            elif rate == 0 and index in guess:
                vector[component.span] = guess[index]
    if missing := list(dict.fromkeys(missing)):
        example = ", ".join(f'"{name} = 0"' for name in missing)
        raise ProblemError(
            f"There is no initial value for {listing(missing)}. Give one, as in "
            f"initial=[{example}]."
        )
    for vector in state:
        vector[discrete.context.is_outside] = 0
    for rate, masses in start.masses.items():
        state[rate] += _spread(discrete, masses)
    return state


def _spread(discrete: AssembledSystem, masses: list[Any]) -> np.ndarray:
    """The L2 projection of point masses, which has their moments up to the elements' degree."""
    constraints, forms = discrete.constraints, discrete.forms
    discrete.check_point_sources(sources := [*map(forms.load, masses)])
    loads = (Assembler(source, discrete.context, [], None)((), 0.0) for source in sources)
    gram = constraints.reduce(discrete.auxiliary(forms.gram))
    load = constraints.restrict(sum(loads, discrete.zeros()))
    return constraints.expand(discrete.solver(gram, check=False).solve(load))


def is_projectable(forms: CompiledForm, start: InitialData) -> bool:
    """A projection overshoots at a jump, which only a linear problem is sure to bear."""
    entries = (entry for form in forms.forms if form.order for entry in form.entries)
    slots = [slot for entry in entries for slot in entry[:2] if isinstance(slot, Slot)]
    return (
        forms.is_linear
        and not start.masses
        and forms.time_order == 1
        and not forms.crosses_facets
        and not any(slot.axes for slot in slots)
        and len({slot.component for slot in slots}) == len(start.profiles) == len(forms.names)
    )


def projected_start(discrete: AssembledSystem, start: InitialData, state: State) -> State:
    """If the initial values jump, or miss the fixed ones: the state with the same `M u`.

    Interpolation would put the wrong amount of heat in, by a share that no degree lessens.
    """
    constraints, mass, context = discrete.constraints, discrete.linear[1], discrete.context
    if not (discrete.may_lump and is_projectable(discrete.forms, start)):
        return state
    imposed = constraints.imposed(state[0], 0.0)
    misses = discrete.blocks.sizes(imposed - state[0]) > 1e-9 * discrete.blocks.sizes(state[0])
    is_rough = misses.any() or data_of(discrete.forms, start)[2].jumps
    if not is_rough or not all(orders[constraints.free].all() for orders in discrete.orders):
        return state
    formulas = {slot.component: profile.formula for slot, profile in start.profiles.items()}
    matrix = mass((), 0.0)
    gap = -(matrix @ imposed)
    for form, assembler in mass.terms:
        assert isinstance(assembler, Assembler)
        product = Assembler(discrete.forms.action(form, formulas), context, assembler.domains, None)
        gap = gap + product((), 0.0) * (form.factor(context.at())[0] if form.factor else 1)
    try:
        change = discrete.solver(constraints.reduce(matrix)).solve(constraints.restrict(gap))
    except SingularMatrix:  # a mass that is 0 at first
        return state
    return [imposed + constraints.expand(change)]
