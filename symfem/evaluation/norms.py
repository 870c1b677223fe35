"""Error norms against a formula or another solution: L2, the H1 seminorm, and the maximum."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..fem.cell_values import QuadratureValues
from ..fem.integration_domain import IntegrationDomain
from ..language import operators as op
from ..language.options import one_of
from ..language.reading import solution_formula
from ..language.statement import by_unknown
from ..language.strong_form import StrongForm
from ..mesh.geometry import cell_volumes
from .discrete_solution import CompiledExpression, DiscreteSolution

read_norm = one_of("L2", "H1", "max")
# An error is small only at the points of the assembler's rule, so its own rule is finer.
_EXTRA_DEGREES = {1: 12, 2: 5, 3: 3}


def read_solution_formulas(
    value: Any, strong: StrongForm, what: str, only: str | None = None
) -> dict[str, sympy.Expr]:
    """A formula or a dict by unknown, typed. With `only`, a bare formula is that unknown's."""
    names = [only] if only and not isinstance(value, dict) else strong.shown
    scope = strong.scope()
    return {
        name: solution_formula(formula, scope.unknowns[name], scope)
        for name, formula in by_unknown(value, names, what)
    }


def exact_formulas(
    exact: Any, strong: StrongForm, only: str | None = None
) -> dict[str, sympy.Expr]:
    """Those that are given, or else the problem's own."""
    found = dict(strong.exact)
    if exact is not None:
        found = read_solution_formulas(exact, strong, "exact", only)
    found = {name: formula for name, formula in found.items() if only in (None, name)}
    if not found:
        raise ProblemError(
            f"There is no exact solution{f' for {only}' if only else ''}. Give one here, or to "
            "Problem as exact."
        )
    return found


def error(
    states: DiscreteSolution,
    name: str,
    exact: sympy.Expr | DiscreteSolution,
    norm: str,
    step: int,
    without_mean: bool = False,
) -> float:
    """`exact` is a typed formula, or a solution at the same time on any mesh of the same domain.

    `without_mean` first takes away the mean of the gap, for an unknown that is free up to a
    constant.
    """
    typed = states.strong.scope().unknowns[name].typed
    if norm == "H1" and not states.space.dim:
        raise ProblemError(
            'The H1 error is that of the gradient, and there is no domain. Use "L2" or "max".'
        )
    seen = partial(_derivative, states, name) if norm == "H1" else (lambda f: f)
    own = states.compile_typed(seen(typed))
    truth = _truth(states, exact, seen(exact if isinstance(exact, sympy.Basic) else typed), step)
    mean: Any = 0.0
    if without_mean and norm != "H1":
        sums = [(weights.sum(), weights @ gap) for weights, gap in _gaps(states, own, truth, step)]
        mean = sum(total for _, total in sums) / sum(volume for volume, _ in sums)
    if norm == "max" or not (states.has_nodes(name) or norm == "H1"):
        field, values = states.field(name), states.nodal_values(name)[step]
        cells = field.nodes.owners[field.nodes.values]
        gaps = values.reshape(len(field.points), -1) - truth(field.points, cells) - mean
        if states.confined_in(typed):
            gaps[states.context.is_outside[field.span][:: field.count][field.nodes.values]] = 0
        return float(abs(gaps).max())
    # Scaled first, since the squares of an unstable run would overflow.
    scale = max(abs(states.nodal_values(name)[step]).max(), 1.0)
    squares = (
        weights @ (abs((gap - mean) / scale) ** 2).sum(axis=1)
        for weights, gap in _gaps(states, own, truth, step)
    )
    return float(scale * np.sqrt(sum(squares)))


def _derivative(states: DiscreteSolution, name: str, typed: sympy.Expr) -> sympy.Expr:
    """The gradient, or the one derivative that a vector element has."""
    if (piola := states.field(name).element.piola) == "contravariant":
        return op.Div(typed)
    return (op.Curl if piola else op.Grad)(typed, states.space.dim)


_Truth = Callable[[np.ndarray, np.ndarray | None], np.ndarray]


def _truth(
    states: DiscreteSolution, exact: sympy.Expr | DiscreteSolution, typed: sympy.Expr, step: int
) -> _Truth:
    """Gives (n_points, n_components) at points (n_points, dim) that lie in the given cells."""
    t = states.time_of(step)
    if isinstance(exact, DiscreteSolution):
        compiled = exact.compile_typed(typed)
        steps = [exact.step_at(None if exact.times is None else t)]
        return lambda points, _: exact.at_points(compiled, points, steps).reshape(len(points), -1)
    kernel = states.compile_typed(typed).kernel
    return lambda points, cells: np.column_stack(
        [np.broadcast_to(v, len(points)) for v in kernel(states.context.at(points, t, cells))]
    )


def _gaps(
    states: DiscreteSolution, own: CompiledExpression, truth: _Truth, step: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """By block, a fine rule's weights (n_points,) and the gap (n_points, n_components)."""
    cells = states.context.cells_of(states.confined_in(sympy.Tuple(*own.kernel.symbols)))
    space = states.space
    domain = IntegrationDomain(states.context, None if cells is None else np.flatnonzero(cells))
    state, t = states.state(step, own.kernel), states.time_of(step)
    power, numbers = states.strong.frame.radial_power, np.arange(len(space.mesh.cells))
    for sample in domain.blocks(2 * max(space.degrees) + _EXTRA_DEGREES[space.dim]):
        weights = sample.rule.weights[:, None] * sample.measure
        points = _columns(sample, [sample.coordinate(axis) for axis in range(space.dim)])
        computed = _columns(sample, sample.values(own.kernel, state, t))
        gap = computed - truth(points, np.tile(numbers[sample.cells], len(weights)))
        yield weights.ravel() * (2 * power * np.pi * points[:, 0] ** power if power else 1), gap


def _columns(sample: QuadratureValues, values: list[Any]) -> np.ndarray:
    shape = len(sample.rule.weights), sample.measure.shape[-1]
    return np.array([np.broadcast_to(value, shape).ravel() for value in values]).T


def root_volume(states: DiscreteSolution) -> float:
    """The L2 norm of 1."""
    if not states.space.dim:
        return 1.0
    mesh, power = states.space.mesh, states.strong.frame.radial_power
    radii = mesh.points[mesh.cells, 0].mean(axis=1)
    weights = 2 * power * np.pi * radii**power if power else 1
    return float(np.sqrt((weights * cell_volumes(mesh)).sum()))
