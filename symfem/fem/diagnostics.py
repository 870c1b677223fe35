"""Signs that a well-formed problem is ill posed, or not resolved by its mesh."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from itertools import combinations
from math import ceil, factorial
from typing import Any

import numpy as np

from ..base.errors import ProblemError, collecting_warnings, warn
from ..base.trajectory import State, Trajectory
from ..kernels.kernel import Slot
from ..mesh.geometry import cell_sizes, point_text
from .cell_values import QuadratureValues
from .discrete_problem import DiscreteProblem
from .integration_domain import facet_domains
from .nodal import NodalAssembler
from .sharp_data import check_data, check_default_mesh, check_pinned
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
        found[test, trial, rate], (1, len(sample.measure))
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
    elif discrete.time_order and (1, 1) in orders and (2, 2) not in orders:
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
        for _, sample in domain.blocks(domain.rule(1)):
            coefficient = _coefficients(discrete, 0, sample, state, 0.0)
            flow = sum(
                -coefficient((), (a,)) * inward
                for a, inward in enumerate(sample.inward / sample.steepness)
            )
            speeds.append(flow * (np.sign(coefficient((), (), 1)) if discrete.time_order else 1))
    return np.concatenate(speeds)


@np.errstate(all="ignore")
def check_resonance(
    discrete: DiscreteProblem, solve: Callable[[np.ndarray], np.ndarray], solution: np.ndarray
) -> None:
    """The mesh moves each eigenvalue, so it hides an operator that is singular at a resonance."""
    space = discrete.space
    if (
        discrete.rules.method != "fem"
        or discrete.dtype is complex
        or not space.dim
        or len(space.components) > 1
    ):
        return
    if not {((), (), 0), ((0,), (0,), 0)} <= {key for _, key, _ in _own_terms(discrete, 0)}:
        return
    coefficient = _coefficients(discrete, 0, _centres(discrete), (), 0.0)
    reaction = coefficient((), ())
    wavenumber_squared = -reaction / coefficient((0,), (0,))
    if not (wavenumber_squared > 0).all() or not solution.any():
        return
    # One step of inverse iteration gives the relative distance to the nearest eigenvalue.
    pushed = solve(
        discrete.constraints.restrict(
            discrete.auxiliary(discrete.forms.mass) @ discrete.constraints.expand(solution)
        )
    )
    distance = np.linalg.norm(solution) / np.linalg.norm(pushed) / abs(reaction).mean()
    p = space.degrees[0]
    shift = (wavenumber_squared.mean() * (cell_sizes(space.mesh) ** 2).mean()) ** p
    shift *= (factorial(p) / factorial(2 * p)) ** 2 / (2 * p + 1)
    if distance < min(3 * shift, 0.1):
        warn(
            "ill-posed",
            f"The problem is within {distance:.1g} of a resonance, relative to its eigenvalue, "
            f"and this mesh moves eigenvalues by about {shift:.1g}. The result depends on the "
            "mesh, and there may be no solution. Refine to see whether it settles.",
        )


@np.errstate(all="ignore")
def check_resolution(discrete: DiscreteProblem, state: State, t: float) -> None:
    """Above a cell Péclet number of 1, a layer makes the solution oscillate."""
    if not discrete.space.dim or discrete.dtype is complex or discrete.time_order == 2:
        return
    for index, component in enumerate(discrete.space.components):
        if Slot(index) not in discrete.forms.with_flux or component.field.element.continuity:
            continue
        numbers, points = (_peclet_of_stencil if discrete.rules.method == "fd" else _peclet)(
            discrete, index, state, t
        )
        numbers = np.where(np.isfinite(numbers), numbers, 0) / component.field.element.degree
        # Flows turn along walls rather than run into them, and so bear much more.
        limit = 1 if component.field.count == 1 else 10
        # A coefficient such as 2/x is too large in one cell on any mesh, and does no harm there.
        is_widespread = (numbers > limit * (1 + 1e-9)).sum() > (len(numbers) > 3)
        if is_widespread and _has_layers(discrete):
            finer = numbers.max() / limit
            count = (
                f"about {ceil(finer * len(discrete.space.mesh.cells) - 1e-6):,} cells"
                if discrete.space.dim == 1
                else f"cells {finer:.2g} times as small"
            )
            warn(
                "unresolved",
                f"The cell Péclet number is {numbers.max():.3g} near "
                f"{point_text(_rounded(points[numbers.argmax()]))}: advection outweighs "
                f"diffusion within a cell, and {component.field.name} may oscillate. It "
                f"takes {count} to cure that.",
            )
            return


def _rounded(point: np.ndarray) -> np.ndarray:
    return np.array([float(f"{coordinate:.4g}") for coordinate in point])


def _has_layers(discrete: DiscreteProblem) -> bool:
    """A linear flow makes them only at a boundary."""
    assert discrete.boundary is not None
    return not discrete.is_linear or len(discrete.boundary.periodic_facets) < len(
        discrete.context.places.exterior
    )


def _peclet(
    discrete: DiscreteProblem, component: int, state: State, t: float
) -> tuple[np.ndarray, np.ndarray]:
    if not any(
        len(test) + len(trial) == 1 and not rate
        for _, (test, trial, rate), _ in _own_terms(discrete, component)
    ):
        return np.zeros(0), np.zeros(0)
    sample, axes = _centres(discrete), range(discrete.space.dim)
    coefficient = _coefficients(discrete, component, sample, state, t)
    flow = np.array([coefficient((), (a,)) - coefficient((a,), ()) for a in axes])
    direction = flow / np.linalg.norm(flow, axis=0)
    diffusion = sum(
        direction[a] * coefficient((a,), (b,)) * direction[b] for a in axes for b in axes
    )
    edges = (end - start for start, end in combinations(sample.geometry.corners, 2))
    carried = np.max([abs((edge * flow).sum(axis=0)) for edge in edges], axis=0)
    return carried / abs(2 * diffusion), sample.geometry.corners.mean(axis=0).T


def _peclet_of_stencil(
    discrete: DiscreteProblem, component: int, state: State, t: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same number from the weights of a node's two neighbours."""
    weights: dict[int, Any] = defaultdict(float)
    points = np.zeros((0, 1))
    for term in (*discrete.linear[0].terms, *discrete.jacobians[0].terms):
        assert isinstance(term.assemble, NodalAssembler)
        if term.form.measure == "cells":
            values, points = (
                term.assemble.values(state, t),
                discrete.space.fields[0].points[term.assemble.nodes],
            )
            factor = term.form.factor(discrete.context.at(points, t))[0] if term.form.factor else 1
            for test, trial, output in term.form.entries:
                if trial and test.component == trial.component == component:
                    weights[trial.shift] = weights[trial.shift] + factor * values[output]
    numbers = np.divide(abs(weights[1] - weights[-1]), abs(weights[1] + weights[-1]))
    return np.broadcast_to(numbers, len(points)), points


def check_solution(
    discrete: DiscreteProblem, trajectory: Trajectory, is_default_mesh: bool
) -> None:
    end = 0.0 if trajectory.times is None else trajectory.times[-1]
    last = [*trajectory.states[-1], discrete.zeros()]
    with collecting_warnings() as doubts:
        check_resolution(discrete, last, end)
        check_pinned(discrete, last, end)
        check_data(discrete, end)
    if is_default_mesh and not doubts:
        check_default_mesh(discrete, trajectory.states[0, 0], last[0])
