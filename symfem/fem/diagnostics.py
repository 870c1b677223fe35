"""Signs that a well-formed problem is ill posed, which no error estimate would show."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import ProblemError, warn
from ..base.trajectory import State, Trajectory
from ..kernels.kernel import Slot
from ..mesh.geometry import extent
from .cell_values import QuadratureValues
from .discrete_problem import DiscreteProblem
from .integration_domain import facet_domains
from .sums import AssembledTerm

# The axes of the test function and of the trial function, and the trial function's rate.
_Key = tuple[tuple[int, ...], tuple[int, ...], int]
_MOST_CELLS = 50_000


def _own_terms(discrete: DiscreteProblem, component: int) -> list[tuple[AssembledTerm, _Key, int]]:
    """The cell terms in which a component is tested with its own test function."""
    terms = (
        term
        for part in (*discrete.linear, *discrete.jacobians)
        for term in part.terms
        if term.form.measure == "cells"
    )
    return [
        (term, (test.axes, trial.axes, trial.rate), output)
        for term in terms
        for test, trial, output in term.form.entries
        # The derivative of a diffusivity k(u) looks like a flow, but carries nothing.
        if trial
        and test.component == trial.component == component
        and not (term.form.kind == "jacobian" and test.axes and not trial.axes)
    ]


def _coefficients(
    discrete: DiscreteProblem, component: int, sample: QuadratureValues, state: State, t: float
) -> Callable[..., np.ndarray]:
    found: dict[_Key, Any] = defaultdict(float)
    lookup = sample.lookup(state, t)
    for term, key, output in _own_terms(discrete, component):
        factor = term.form.factor.unchecked(lookup)[0] if term.form.factor else 1
        found[key] = found[key] + factor * term.form.kernel.unchecked(lookup)[output]
    return lambda test, trial, rate=0: np.broadcast_to(
        found[test, trial, rate], (1, sample.measure.shape[-1])
    )[0]


def _centres(discrete: DiscreteProblem) -> QuadratureValues:
    stride = len(discrete.space.mesh.cells) // _MOST_CELLS + 1
    return QuadratureValues(discrete.context, slice(None, None, stride), discrete.cells.rule(1))


@np.errstate(all="ignore")
def check_before(discrete: DiscreteProblem, state: State) -> None:
    if (
        discrete.rules.method != "fem"
        or not discrete.space.dim
        or len(discrete.space.components) > 1
        or discrete.forms.flows
    ):
        return
    orders = {(len(test), len(trial)) for _, (test, trial, _), _ in _own_terms(discrete, 0)}
    if (
        not discrete.forms.with_flux
        and (0, 1) in orders
        and discrete.time_order < 2
        and discrete.dtype is float
    ):
        _check_inflow(discrete, state)
    elif discrete.time_order and (1, 1) in orders and max(map(max, orders)) < 2:
        coefficient = _coefficients(discrete, 0, _centres(discrete), state, 0.0)
        diffusion = sum(coefficient((a,), (a,)) for a in range(discrete.space.dim))
        ratio = diffusion / coefficient((), (), discrete.time_order)
        if (np.isfinite(ratio) & (ratio.real < -1e-12 * abs(ratio))).any():
            warn(
                "negative-diffusion",
                "The diffusion or stiffness is negative, so fine ripples grow without bound and "
                "the result depends on the mesh. Check the sign of the second derivative.",
            )


def _check_inflow(discrete: DiscreteProblem, state: State) -> None:
    """Pure transport takes a value where the flow comes in, and none where it leaves."""
    assert discrete.boundary is not None
    places, boundary = discrete.context.places, discrete.boundary
    fixed = boundary.fixed_facets(Slot(0))
    points = sum(len(selection.vertices) for selection in boundary.selections)
    if (discrete.space.dim, discrete.time_order, points, len(fixed)) == (1, 0, 1, 0):
        return  # from an inner point, the flow is followed both ways
    unfixed = np.setdiff1d(
        places.exterior, np.concatenate([fixed, boundary.periodic_facets, boundary.axis])
    )
    held, loose = (_outflow(discrete, facets, state) for facets in (fixed, unfixed))
    small = 1e-8 * abs(np.concatenate([held, loose])).max(initial=0)
    # Without time, the flow may be followed either way.
    for sign in (1,) if discrete.time_order else (1, -1):
        if not ((sign * held > small).any() or (sign * loose < -small).any()):
            return
    name = discrete.forms.names[0]
    fault = (
        "is fixed where the flow leaves"
        if (held > small).any()
        else "is not fixed everywhere that the flow comes in"
    )
    message = (
        "The equation is of first order in space, so it takes a value on the inflow boundary "
        f"alone. Here {name} {fault}."
    )
    if discrete.has_constant_matrices and discrete.space.dim == 1:
        raise ProblemError(message)
    warn("ill-posed", message)


def _outflow(discrete: DiscreteProblem, facets: np.ndarray, state: State) -> np.ndarray:
    speeds: list[Any] = [np.zeros(0)]
    for domain in facet_domains(discrete.context, discrete.context.places.facets(facets)):
        for sample in domain.blocks(1):
            coefficient = _coefficients(discrete, 0, sample, state, 0.0)
            flow = sum(
                -coefficient((), (a,)) * inward
                for a, inward in enumerate(sample.inward / sample.steepness)
            )
            speeds.append(flow * (np.sign(coefficient((), (), 1)) if discrete.time_order else 1))
    return np.concatenate(speeds)


def check_solution(discrete: DiscreteProblem, trajectory: Trajectory) -> None:
    end = 0.0 if trajectory.times is None else trajectory.times[-1]
    check_pinned(discrete, [*trajectory.states[-1], discrete.zeros()], end)
    if discrete.dim and discrete.rules.method == "fem":
        _check_interfaces(discrete)


def _check_interfaces(discrete: DiscreteProblem) -> None:
    for axis, events in enumerate(discrete.forms.interfaces):
        if not events.kernels:
            continue
        lines = np.unique(discrete.space.mesh.points[:, axis])
        for plane in events.between(lines[0], lines[-1], discrete.context.at()):
            if abs(lines - plane).min() > 1e-9 * (lines[-1] - lines[0]):
                warn(
                    "unresolved",
                    f"The manufactured flux jumps at {discrete.forms.letters[axis]} = {plane:.6g}, "
                    "inside cells, where that jump cannot be applied. The result will not approach "
                    "the exact solution: use a mesh with facets there.",
                )
                return


def check_pinned(discrete: DiscreteProblem, state: State, t: float) -> None:
    """A scalar held on a point or an axis has no limit under refinement, if that takes a flux."""
    boundary, space = discrete.boundary, discrete.space
    if (
        boundary is None
        or discrete.rules.method != "fem"
        or not (
            discrete.forms.radial_power
            or (space.dim > 1 and any(not e.place.names for e in boundary.entries))
        )
    ):
        return
    fixed = discrete.constraints.fixed
    points, slack = space.points[fixed], 1e-12 * extent(space.mesh)
    is_pinned = (
        abs(points[:, 0]) <= slack if discrete.forms.radial_power else np.zeros(len(fixed), bool)
    )
    for vertex in np.concatenate(
        [np.zeros(0, int), *(selection.vertices for selection in boundary.selections)]
    ):
        is_pinned |= (points == space.mesh.points[vertex]).all(axis=1)
    if not is_pinned.any():
        return
    forces, loads = np.zeros((2, discrete.size))
    forces[fixed], loads[:] = abs(discrete.force(state, t)[fixed]), abs(discrete.data((), t))
    for index, component in enumerate(space.components):
        own = np.isin(fixed, np.arange(discrete.size)[component.span])
        whole = forces[component.span].sum() + loads[component.span].sum()
        is_rounding = (
            whole
            <= 1e-9 * abs(discrete.matrix(0, state, t).diagonal() * state[0])[component.span].sum()
        )
        is_scalar = component.field.n_components == 1 and Slot(index) in discrete.forms.with_flux
        is_scalar &= Slot(index) not in discrete.forms.on_axis
        is_scalar &= Slot(index, (0,)) not in discrete.forms.with_flux  # a plate bears on a point
        if is_scalar and not is_rounding and forces[fixed[own & is_pinned]].sum() > 0.1 * whole:
            warn(
                "no-limit",
                f"{component.field.name} is fixed at a point or on the axis, and holding "
                "it there takes a flux. No area carries that flux, so the result changes "
                "without end as the mesh is refined. Fix it on a part of the boundary; the axis "
                "needs no condition.",
            )


@np.errstate(all="ignore")
def cell_peclet_number(discrete: DiscreteProblem, state: State, t: float) -> float:
    """The largest |b|h/(2pκ) of the unknowns under plain Galerkin; inf without diffusion."""
    sample, dim, found = _centres(discrete), discrete.dim, [0.0]
    size = abs(sample.geometry.determinant).reshape(-1, sample.measure.shape[-1])[0] ** (1 / dim)
    for index, (field, _) in enumerate(discrete.space.components):
        if field.element.is_continuous and field.element.is_nodal:
            coefficient = _coefficients(discrete, index, sample, state, t)
            speed = np.hypot.reduce(
                [abs(coefficient((), (a,)) - coefficient((a,), ())) for a in range(dim)]
            )
            diffusion = sum(abs(coefficient((a,), (a,))) for a in range(dim)) / dim
            found.append(
                np.nan_to_num(
                    speed * size / (2 * field.element.degree * diffusion), posinf=np.inf
                ).max()
            )
    return float(max(found))
