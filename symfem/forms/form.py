"""The variational form in scalar components: measures, integrals and their coefficients."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy
from sympy.core.relational import Relational

from ..base.errors import ProblemError
from ..base.places import ALL, Place
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.open_slopes import data_calls
from ..language.operators import At, Delta, Integrate, Total
from ..language.places import read_place
from ..language.plain_text import plain_text
from ..language.strong_form import StrongForm, zero_on_axis
from ..language.switches import STEPS, by_steps
from ..language.symbols import Frame, Inside, Jet, Region, jets_in
from .conditions import BoundaryCondition, flux_slots
from .continuity import Continuity
from .families import high_orders
from .gradients import Doubt
from .probes import Probes
from .weak_form import WeakEquation, WeakFormulation


@dataclass(frozen=True)
class Measure:
    """Where an integral is taken.

    "boundary" is where entry number `entry` of the boundary decides `slot`. "interface" is both
    sides of every inner facet, and "facets" adds the periodic ones and sees the cell beyond.
    "exterior" is the boundary but for the periodic sides. Differences use "cells" for inner
    nodes, and "ends" for each end at which `slot` is not fixed. In the equation of a number,
    "place" is a part of the boundary, and "value" is no integral, but the value at `location`, or
    without one anywhere. `part` keeps to the facets of the mesh's own boundary, or to the others.
    """

    kind: Literal[
        "cells", "boundary", "point", "interface", "facets", "exterior", "ends", "place", "value"
    ]
    entry: int = -1
    slot: Jet | None = None
    location: tuple[sympy.Expr, ...] = ()
    place: Place | None = None
    part: Literal["outer", "inner"] | None = None


@dataclass(frozen=True)
class Integral:
    """The sum over `terms` of the coefficient times the test function's derivative.

    A key such as `u_x` stands for that derivative of the test function of `u`. Coefficients are
    lowered, and include the weight of a symmetric problem.
    """

    measure: Measure
    terms: tuple[tuple[Jet, sympy.Expr], ...]


class Flow(NamedTuple):
    """Pure transport of a slot, which takes a condition where `speed`, along n, is negative."""

    slot: Jet
    speed: sympy.Expr


@dataclass(frozen=True)
class Form:
    """A sum of integrals, linear in the test functions; as a problem, that sum is 0.

    It needs only a frame, components and integrals. A pass makes one form from another.
    """

    frame: Frame
    components: tuple[Jet, ...]
    integrals: tuple[Integral, ...]
    bcs: tuple[BoundaryCondition, ...] = ()
    with_flux: frozenset[Jet] = frozenset()  # the slots that have a boundary term
    assumed: tuple[Continuity, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    is_complex: bool = False
    place_conditions: tuple[tuple[Place, sympy.Basic], ...] = ()
    regions: tuple[tuple[str, tuple[Place, ...]], ...] = ()
    materials: tuple[sympy.Expr, ...] = ()  # on a boundary, their switches are taken from within
    flows: tuple[Flow, ...] = ()
    wave_speed: sympy.Expr | None = None  # along n, of a conservation law that takes a limiter
    on_axis: tuple[Jet, ...] = ()  # the components that a symmetry makes 0 there
    without_free_edges: tuple[Jet, ...] = ()  # plates whose equation does not say what those are
    is_energy: bool = False
    within: tuple[tuple[str, Place], ...] = ()
    companions: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, strong: StrongForm, integrals: Iterable[Integral], *more: Any) -> Form:
        """With the frame and places of a strong form. `more` are the fields `bcs` to `doubts`."""
        return replace(
            cls(strong.frame, strong.components, tuple(integrals), *more),
            is_complex=strong.is_complex,
            place_conditions=strong.place_conditions,
            regions=strong.regions,
            companions=strong.companions,
            materials=tuple(equation.residual for equation in strong.equations),
        )

    def formulas(self) -> list[sympy.Basic]:
        """All that has to be evaluated to solve the problem."""
        fixed = (fixed.value for bc in self.bcs for fixed in bc.fixed)
        locations = (x for part in self.integrals for x in part.measure.location)
        places = (condition for _, condition in self.place_conditions)
        terms = (term for part in self.integrals for _, term in part.terms)
        return [*terms, *fixed, *locations, *places]

    def jets(self) -> set[Jet]:
        return {jet for part in self.integrals for _, term in part.terms for jet in jets_in(term)}

    @property
    def time_order(self) -> int:
        return max((jet.time_order for jet in self.jets()), default=0)


def weak_residual(weak: WeakFormulation) -> Form:
    strong = weak.strong
    lower, weight = Lowering(strong.frame, piecewise=True), strong.frame.weight
    terms = {test: term for equation in weak.equations for test, term in by_test(equation, lower)}
    integrals = list(with_point_sources(terms, strong.frame))
    integrals += [*boundary_integrals(weak.bcs, strong, weight), *_interface(strong)]
    for equation in (equation for equation in weak.equations if equation.unknown.is_number):
        integrals += _of_number(equation, lower)
    with_flux = {slot for flux in weak.fluxes for slot in flux_slots(strong, flux)}
    return replace(
        Form.of(strong, integrals, weak.bcs, frozenset(with_flux), weak.assumed, weak.doubts),
        on_axis=tuple(zero_on_axis(strong)),
        without_free_edges=tuple(_without_free_edges(strong, terms)),
        is_energy=strong.energy is not None,
    )


def _of_number(equation: WeakEquation, lower: Lowering) -> Iterator[Integral]:
    terms = [t for typed in equation.equation.terms for t in sympy.Add.make_args(lower(typed))]
    pairs = [term.as_independent(Total, as_Add=False) for term in terms]
    # The rows of tied values bring a reaction with them, so it must have the factor 1.
    reactions = [
        pair
        for pair in pairs
        if pair[1].has(Jet) and len(pair[1].args) == 4 and isinstance(pair[1], Integrate)
    ]
    scale = reactions[0][0] * reactions[0][1].args[3] if reactions else 1
    found: dict[Measure, sympy.Expr] = defaultdict(int)
    for factor, total in (pair for pair in pairs if pair not in reactions):
        if isinstance(total, Integrate):
            place, integrand = read_place(total.place), lower.frame.weight * total.operand
            if total.kind == "over" and place.names != (ALL,):
                integrand = sympy.Piecewise((integrand, Region(str(place))), (0, True))
            measure = Measure("place", place=place) if total.kind == "on" else Measure("cells")
            found[measure] += factor * integrand / scale
        elif isinstance(total, At):
            found[Measure("value", location=total.point)] += factor * total.operand / scale
        else:
            found[Measure("value")] += factor * total / scale
    test = equation.unknown.components[0]
    return (Integral(measure, ((test, term),)) for measure, term in found.items())


def _without_free_edges(strong: StrongForm, terms: Mapping[Jet, sympy.Expr]) -> Iterator[Jet]:
    """Those whose energy, like that of `lap(lap(w))`, is blind to some curvature."""
    frame, orders = strong.frame, high_orders(strong)
    for jet in (jet for jet in strong.components if orders.get(jet.unknown) == 4 and frame.dim > 1):
        pairs = combinations_with_replacement(frame.letters, 2)
        bends = [jet.with_derivatives(a + b) for a, b in pairs]
        rows = [[partial_derivative(terms.get(v, sympy.S.Zero), w) for w in bends] for v in bends]
        matrix = Probes(frame, bends).at(sympy.Matrix(rows), (2, 2, 2))
        is_elliptic = np.count_nonzero(matrix.diagonal()) >= frame.dim
        if is_elliptic and np.linalg.matrix_rank(matrix + matrix.T, 1e-10) < len(bends):
            yield jet


def boundary_integrals(
    bcs: tuple[BoundaryCondition, ...], strong: StrongForm, weight: sympy.Expr
) -> Iterator[Integral]:
    lower = Lowering(strong.frame, piecewise=True)
    for entry, bc in enumerate(bcs):
        for natural in bc.natural:
            if (value := lower(natural.value)) != 0:
                if natural.slot.unknown in bc.entry.far:  # the assembler's normal is its own
                    value = value.xreplace({n: -n for n in strong.frame.normal})
                term = (natural.slot, natural.sign * weight * value)
                yield Integral(Measure("boundary", entry, natural.slot), (term,))


def by_test(equation: WeakEquation, lower: Lowering) -> Iterator[tuple[Jet, sympy.Expr]]:
    integrand = sympy.Add(*(lower(term.integrand) for term in equation.terms))
    trial_of = dict(zip(equation.test.components, equation.unknown.components, strict=True))
    for jet in jets_in(integrand):
        if jet.base in trial_of:
            yield trial_of[jet.base].with_derivatives(jet.along), partial_derivative(integrand, jet)


def with_point_sources(terms: Mapping[Jet, sympy.Expr], frame: Frame) -> Iterator[Integral]:
    smooth = []
    for test, term in terms.items():
        for deltas, strength in _by_deltas(term).items():
            if not deltas:
                smooth.append((test, frame.weight * strength))
                continue
            location, scale = _location([a for delta in deltas for a in delta.args], frame)
            if test.along or any(jet.space for jet in jets_in(strength)):
                raise ProblemError("A point source cannot stand in a flux or multiply a slope.")
            source = test, frame.weight * strength / scale
            yield Integral(Measure("point", location=location), (source,))
    yield Integral(Measure("cells"), tuple(smooth))


def _by_deltas(term: sympy.Expr) -> dict[tuple[Delta, ...], sympy.Expr]:
    """The term as a polynomial in its deltas."""
    if not term.has(Delta):
        return {(): term}
    if isinstance(term, Delta):
        return {(term,): sympy.S.One}
    if isinstance(term, sympy.Piecewise) and not any(when.has(Delta) for _, when in term.args):
        branches = [(_by_deltas(value), when) for value, when in term.args]
        keys = dict.fromkeys(key for parts, _ in branches for key in parts)
        return {
            key: sympy.Piecewise(*((parts.get(key, 0), when) for parts, when in branches))
            for key in keys
        }
    if not (term.is_Add or term.is_Mul):
        raise ProblemError(
            f"A point source can only be added or multiplied by a strength: {plain_text(term)}."
        )
    found: dict[tuple[Delta, ...], sympy.Expr] = {}
    first, rest = map(_by_deltas, term.as_two_terms())
    products = ((a + b, first[a] * rest[b]) for a in first for b in rest)
    for key, value in [*first.items(), *rest.items()] if term.is_Add else products:
        found[key] = found.get(key, 0) + value
    return found


def _location(
    arguments: list[sympy.Expr], frame: Frame
) -> tuple[tuple[sympy.Expr, ...], sympy.Expr]:
    """Where the arguments of a delta vanish, and the factor by which they stretch it."""
    where, scale = {}, sympy.S.One
    for argument in arguments:
        axes = [x for x in frame.coordinates if argument.has(x)]
        if len(axes) == 1 and not argument.has(Jet):
            slope = partial_derivative(argument, axes[0])
            if not slope.has(axes[0]) and slope != 0:
                where[axes[0]], scale = -argument.xreplace({axes[0]: 0}) / slope, scale * abs(slope)
    if not len(arguments) == len(where) == frame.dim:
        example = ", ".join(f"{x} - {a}" for x, a in zip(frame.letters, "abc", strict=False))
        valid = f"is written delta({example})" if example else "needs a domain"
        raise ProblemError(
            f"Cannot use delta({', '.join(map(plain_text, arguments))}): a point source {valid}. "
            "For a pulse in time, use if(...)."
        )
    return tuple(where[x] for x in frame.coordinates), scale


def _interface(strong: StrongForm) -> Iterator[Integral]:
    lower, terms = Lowering(strong.frame, piecewise=True), []
    for unknown, flux in zip(strong.unknowns, strong.interface_fluxes, strict=False):
        for jet, entry in lower.by_component(unknown.components, flux).items():
            if entry != 0:
                terms.append((jet, strong.frame.weight * from_inside(entry, strong.frame)))
    if terms:
        yield Integral(Measure("interface"), tuple(terms))


def from_inside(
    expression: sympy.Expr, frame: Frame, like: sympy.Basic | None = None
) -> sympy.Expr:
    """The formula's limit on a facet from within the cell; with `like`, only at its switches."""
    inside = {x: Inside(x.name, real=True) for x in frame.coordinates}
    expression = _with_floors(expression)
    switching = _with_floors(expression if like is None else like)
    steps = switching.atoms(Relational, *STEPS) | data_calls(switching, stepped=True)
    return expression.xreplace({node: node.xreplace(inside) for node in steps})


def _with_floors(expression: sympy.Basic) -> sympy.Basic:
    return expression.replace(lambda node: isinstance(node, sympy.Mod), by_steps)
