"""A computed solution with its problem's names: formulas in it at points, and their integrals."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..base.places import Place
from ..base.trajectory import State, Trajectory
from ..elements.quadrature import default_degree
from ..fem.context import AssemblyContext
from ..fem.function import DiscreteFunction, point_values
from ..fem.integration_domain import IntegrationDomain, facet_domains
from ..fem.outlines import outer_and_inner
from ..fem.space import FunctionSpace, Subspace
from ..kernels.forms import compile_places
from ..kernels.kernel import Kernel, Slot, parameter_values
from ..kernels.open_names import require_values
from ..kernels.places import PlaceTest, compile_place
from ..language.lowering import Lowering
from ..language.masks import deciding, masked, require_one_side
from ..language.options import real_number
from ..language.places import read_place
from ..language.reading import place_condition
from ..language.strong_form import StrongForm, zero_on_axis
from ..language.symbols import Inside, Jet, Normal, Region, jets_in
from ..language.tensor_algebra import entries
from ..mesh.locate import locate, preferring


class CompiledExpression(NamedTuple):
    """A formula's components, and its shape: (), (dim,) or (dim, dim)."""

    kernel: Kernel
    shape: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class DiscreteSolution:
    """A step is an index into the kept times; a steady solution has just step 0."""

    strong: StrongForm
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    space: FunctionSpace
    trajectory: Trajectory
    title: str | None = None
    rates: Callable[[State, float], State] | None = None  # completes a state from the equation

    def __reduce__(self) -> tuple[Any, ...]:
        return DiscreteSolution, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def context(self) -> AssemblyContext:
        parameters = parameter_values(self.numbers)
        return AssemblyContext(self.space, parameters, compile_places(self.strong))

    @property
    def times(self) -> np.ndarray | None:
        return self.trajectory.times

    @cached_property
    def time_orders(self) -> dict[str, int]:
        """Of each unknown, as far as the states hold its rates."""
        if self.trajectory.states.shape[1] < 2:
            return dict.fromkeys(self.strong.names, int(self.times is not None))
        lower, orders = Lowering(self.strong.frame, piecewise=True), {}
        conditions = (c for entry in self.strong.boundary for c in entry.conditions)
        whole = [
            e for q in (*self.strong.equations, *conditions) for e in lower.components(q.residual)
        ]
        for jet in sorted(jets_in(sympy.Tuple(*whole)), key=lambda jet: jet.time_order):
            orders[jet.unknown] = jet.time_order
        return orders

    def field(self, name: str) -> Subspace:
        return self.space.fields[self.strong.names.index(name)]

    def has_nodes(self, name: str) -> bool:
        """Whether the unknown is a function of space, and not one number."""
        return bool(self.space.dim) and name not in self.strong.uniform

    @property
    def drawn(self) -> list[str]:
        """The unknowns that a picture of the whole solution shows."""
        return [name for name in self.strong.shown if name not in self.strong.uniform]

    def nodal_values(self, name: str) -> np.ndarray:
        """Shape (n_steps, n_nodes), or (n_steps, n_nodes, dim) for a vector."""
        return self.field(name).nodal_values(self.trajectory.states[:, 0])

    def step_at(self, t: Any = None) -> int:
        """The step of a kept time, by default the last."""
        if t is None:
            return len(self.trajectory.states) - 1
        if self.times is None:
            raise ProblemError("This solution does not depend on time, so it takes no t.")
        wanted = real_number(t, "t")
        step = int(abs(self.times - wanted).argmin())
        span = min(np.ptp(self.times) or np.inf, abs(wanted))
        if abs(self.times[step] - wanted) > max(1e-9 * span, 1e-14 * abs(self.times).max()):
            raise ProblemError(
                f"t = {wanted:g} was not kept; the nearest time that was is "
                f"{self.times[step]:.10g}. Solve with times=[{wanted:g}, ...] to land on it."
            )
        return step

    def time_of(self, step: int) -> float:
        return 0.0 if self.times is None else float(self.times[step])

    def state(self, step: int, kernel: Kernel) -> State:
        """With as many time derivatives as the kernel uses."""
        state: State = list(self.trajectory.states[step])
        rate = max((needed.rate for needed in kernel.inputs if isinstance(needed, Slot)), default=0)
        if rate >= len(state) and self.rates and self.times is not None:
            state = self.rates(state, self.time_of(step))
        if rate >= len(state):
            raise ProblemError(f"This solution has no time derivative of order {rate}.")
        return state

    def compile(self, formula: Any, on_boundary: bool = False) -> CompiledExpression:
        """Text or a SymPy object in the problem's names."""
        return self.compile_typed(self.strong.read(formula, "the formula", on_boundary))

    def compile_typed(self, typed: sympy.Expr, is_trace: bool = False) -> CompiledExpression:
        """An unknown is 0 outside its region, but has its value on both sides of the outline."""
        lowered = Lowering(self.strong.frame, piecewise=True)(typed)
        formulas = entries(lowered)
        require_values(formulas, self.strong)
        for jet in jets_in(sympy.Tuple(*formulas)):
            if len(jet.space) > (degree := self.field(jet.unknown).element.degree):
                raise ProblemError(
                    f"With degree {degree}, {jet} is 0 in every cell. Solve with "
                    f"degree={len(jet.space)} or more."
                )
        if not is_trace:
            formulas = [masked(formula, dict(self.strong.within)) for formula in formulas]
        kernel = Kernel(formulas, self.strong.frame, self.strong.components)
        return CompiledExpression(kernel, np.shape(lowered))

    def confined_in(self, formula: sympy.Basic) -> str:
        """The formula's first unknown that lives in a region; one with a slope, if any has."""
        jet = deciding(formula, dict(self.strong.within))
        return jet.unknown if jet else ""

    def at_points(
        self,
        compiled: CompiledExpression,
        points: np.ndarray,
        steps: list[int],
        located: tuple[np.ndarray, ...] | None = None,
    ) -> np.ndarray:
        """At points (n, dim); the result is (n_steps, n, *shape)."""
        kernel, context = compiled.kernel, self.context
        functions = (
            DiscreteFunction(context, self.state(k, kernel), self.time_of(k)) for k in steps
        )
        if not self.space.dim:
            values = [function.value(kernel) for function in functions]
            return np.broadcast_to(np.array(values), (len(steps), len(points)))
        frame = self.strong.frame
        is_odd = any(jet in kernel.symbols for jet in zero_on_axis(self.strong))
        is_divided = is_odd and any(f.has(1 / frame.coordinates[0]) for f in kernel.formulas)
        if confined := self.confined_in(sympy.Tuple(*kernel.symbols)):
            located = located or locate(self.space.mesh, points)
            located = preferring(self.space.mesh, context.cells_of(confined), points, *located)
        samples = point_values(context, points, located, is_divided)
        rows = [function.evaluate(kernel, samples) for function in functions]
        return np.array(rows).reshape(len(steps), len(points), *compiled.shape)


def domains_of(
    states: DiscreteSolution, typed: sympy.Expr, on: Any, over: Any
) -> list[IntegrationDomain]:
    """Those over which to integrate the formula `typed`."""
    if not states.space.dim:
        raise ProblemError("There is no domain to integrate over.")
    if on is not None and over is not None:
        raise ProblemError("Integrate either on a boundary or over a region, not both.")
    if on is None and over is None:
        return [IntegrationDomain(states.context)]
    places = states.context.places
    if on is not None:
        symbols = sympy.Tuple(*states.compile_typed(typed).kernel.symbols)
        if own := states.confined_in(symbols):
            place = _read(on, places.mesh.boundaries)
            outer, inner = outer_and_inner(
                states.context.places_of(own), place, _test(states, place)
            )
            if len(inner):
                require_one_side(symbols, dict(states.strong.within))
            parts = outer, inner
            if states.strong.frame.symmetry:
                parts = np.setdiff1d(outer, places.axis()), inner
            return [d for part in parts for d in facet_domains(states.context, places.facets(part))]
        facets = facets_of(states, on)
        if len(np.setdiff1d(facets, places.exterior)) and _is_one_sided(states, typed):
            sides = [places.one_side(name) for name in _read(on, places.mesh.boundaries).names]
            facets = np.union1d(np.intersect1d(facets, places.exterior), np.concatenate(sides))
        return facet_domains(states.context, places.facets(facets))
    place = _read(over, places.mesh.regions)
    cells = np.flatnonzero(places.region(place, _test(states, place)))
    return [IntegrationDomain(states.context, cells)]


def _is_one_sided(states: DiscreteSolution, typed: sympy.Expr) -> bool:
    """Whether it may differ between the two sides of a facet."""
    return any(
        isinstance(symbol, Normal | Inside | Region) or (isinstance(symbol, Jet) and symbol.along)
        for symbol in states.compile_typed(typed).kernel.symbols
    )


def facets_of(states: DiscreteSolution, on: Any, unknown: str = "") -> np.ndarray:
    places = states.context.places_of(unknown)
    place = _read(on, places.mesh.boundaries)
    if not len(facets := places.boundary(place, _test(states, place))):
        raise places.nowhere(place)
    return np.setdiff1d(facets, places.axis()) if states.strong.frame.symmetry else facets


def _read(value: Any, groups: Collection[str]) -> Place:
    if (place := read_place(value, groups)).is_rest:
        raise ProblemError(
            '"rest" has a meaning only among other entries. Name the place, or give a condition.'
        )
    return place


def _test(states: DiscreteSolution, place: Place) -> PlaceTest | None:
    if place.names:
        return None
    condition = place_condition(place, states.strong.scope())
    require_values([Lowering(states.strong.frame)(condition)], states.strong)
    return compile_place(condition, states.strong.frame)


def integrands(
    states: DiscreteSolution, typed: sympy.Expr, domains: list[IntegrationDomain], degree: int
) -> tuple[list[tuple[CompiledExpression, IntegrationDomain]], int]:
    """Each domain's, with the weight of any symmetry; and the rule for elements of this degree."""
    space, places = states.space, states.context.places
    compiled = cache(partial(states.compile_typed, states.strong.frame.weight * typed))

    def is_trace(domain: IntegrationDomain) -> bool:
        if domain.facet is None or domain.cells is None or not states.strong.within:
            return False
        return domain.cells[0] * places.n_facets + domain.facet not in places.exterior

    unmasked = compiled(bool(states.strong.within)).kernel
    needed = unmasked.degree(space.degrees, states.context.parameters, space.mesh._cell)
    pairs = [(compiled(is_trace(domain)), domain) for domain in domains]
    return pairs, default_degree(needed, degree, space.dim, len(space.mesh.cells))


def integral(
    states: DiscreteSolution, typed: sympy.Expr, domains: list[IntegrationDomain], steps: list[int]
) -> np.ndarray:
    """Shape (n_steps, *shape)."""
    pairs, degree = integrands(states, typed, domains, max(states.space.degrees) + 1)
    compiled = pairs[0][0] if pairs else states.compile_typed(typed)
    totals = []
    for step in steps:
        state, t = states.state(step, compiled.kernel), states.time_of(step)
        total = np.zeros(len(compiled.kernel.formulas))
        for own, domain in pairs:
            for block in domain.blocks(degree):
                total = total + [block.integral(f) for f in block.values(own.kernel, state, t)]
        totals.append(total)
    return np.array(totals).reshape(len(steps), *compiled.shape)
