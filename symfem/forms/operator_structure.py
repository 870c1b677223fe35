"""The structure of a problem without its data: operator, fluxes and kinds of condition."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count, cycle

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..language import operators as op
from ..language.derivatives import is_linear, partial_derivative
from ..language.lowering import Lowering
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from ..language.symbols import Frame, Jet, jets_in, space_order
from .classification import classified_entry
from .conditions import BoundaryCondition, flux_slots
from .families import high_orders, order_in_space
from .fluxes import BoundaryFlux, boundary_flux
from .gradients import split_equation
from .presentation import region_conditions
from .probes import Probes
from .weak_form import derive_weak_form

SolutionFormulas = Mapping[str, sympy.Expr]  # a typed formula by unknown


def operator_terms(equation: Equation) -> tuple[sympy.Expr, ...]:
    """Those that hold an unknown, signed as left minus right. The others are the data."""
    return tuple(term for term in equation.terms if term.has(Jet))


def all_conditions(strong: StrongForm) -> list[Equation]:
    return [condition for entry in strong.boundary for condition in entry.conditions]


def lowered_operator(strong: StrongForm) -> list[sympy.Expr]:
    """Every entry of every term with an unknown, in the equations and on the boundary."""
    lower = Lowering(strong.frame, piecewise=True)
    equations = (*strong.equations, *all_conditions(strong))
    return [entry for e in equations for t in operator_terms(e) for entry in lower.components(t)]


@lru_cache(maxsize=32)
def is_linear_problem(strong: StrongForm) -> bool:
    return all(is_linear(term, jets_in(term)) for term in lowered_operator(strong))


@lru_cache(maxsize=32)
def time_orders(strong: StrongForm) -> dict[str, int]:
    """The highest derivative in time of each unknown."""
    jets = jets_in(sympy.Tuple(*lowered_operator(strong)))
    return {
        name: max((jet.time_order for jet in jets if jet.unknown == name), default=0)
        for name in strong.names
    }


def with_solution(strong: StrongForm, exact: SolutionFormulas) -> Lowering:
    """It lowers a formula with these in place of the unknowns."""
    plain = Lowering(strong.frame, piecewise=True)
    values: dict[sympy.Symbol, sympy.Expr] = {}
    for unknown in strong.unknowns:
        values |= plain.by_component(unknown.components, exact[unknown.name])
    return Lowering(strong.frame, values, piecewise=True)


def as_typed(entries: Iterable[sympy.Expr]) -> sympy.Expr:
    listed = list(entries)
    return op.nested(listed, 1 + (len(listed) > 3))


def by_conditions(lowered: sympy.Expr, strong: StrongForm) -> sympy.Expr:
    """With the coordinates deciding each region that was given as a condition."""
    return lowered.xreplace(region_conditions(strong))


@dataclass(frozen=True)
class Flux:
    """What a condition determines unless `slots` are fixed. The boundary term is `sign*typed`."""

    slots: tuple[Jet, ...]
    sign: int
    typed: sympy.Expr

    def components(self, lower: Lowering) -> list[sympy.Expr]:
        return lower.components(self.typed, len(self.slots))


@lru_cache(maxsize=32)
def typed_fluxes(strong: StrongForm) -> tuple[BoundaryFlux, ...]:
    """One for each equation of second or third order, and the shear and moment of one of fourth."""
    with suppress(ProblemError):  # data can be made for an equation that has no weak form
        if 4 in high_orders(strong).values():
            return derive_weak_form(replace(strong.operator_only(), boundary=())).fluxes
        terms = (split_equation(strong, number).fluxes for number in range(len(strong.names)))
        pairs = zip(strong.names, terms, strict=True)
        return tuple(boundary_flux(name, "", list(own), strong.frame) for name, own in pairs if own)
    return ()


@lru_cache(maxsize=32)
def fluxes_of(strong: StrongForm) -> tuple[Flux, ...]:
    return tuple(Flux(tuple(flux_slots(strong, f)), f.sign, f.flux) for f in typed_fluxes(strong))


def general_condition(strong: StrongForm, entry: BoundaryEntry) -> BoundaryCondition | None:
    """The classified entry, unless each of its conditions is for one slot."""
    with suppress(ProblemError):
        if not (bc := classified_entry(strong, typed_fluxes(strong), entry)).is_plain:
            return bc
    return None


def is_classified(strong: StrongForm, entry: BoundaryEntry) -> bool:
    """Whether a weak form can take these conditions."""
    with suppress(ProblemError):
        return bool(classified_entry(strong, typed_fluxes(strong), entry))
    return False


def implied_conditions(strong: StrongForm, entry: BoundaryEntry) -> tuple[Equation, ...]:
    """Such as that a wall with slip takes no shear."""
    bc, role = general_condition(strong, entry), f'the condition on "{entry.place}"'
    return tuple(Equation((part,), (), role) for part in bc.implied) if bc else ()


@dataclass(frozen=True)
class ScalarCondition:
    """One component of a condition, lowered: `left = data`."""

    left: sympy.Expr
    data: sympy.Expr
    condition: Equation
    is_natural: bool


@lru_cache(maxsize=128)
def conditions_by_slot(strong: StrongForm, entry: BoundaryEntry) -> dict[Jet, ScalarCondition]:
    """What an entry of `boundary` says of each slot that it decides.

    Conditions that combine slots are dealt out among them in turn.
    """
    lower = Lowering(strong.frame, piecewise=True)
    fluxes: dict[Jet, sympy.Expr] = {}
    for flux in fluxes_of(strong):
        fluxes |= lower.by_component(flux.slots, flux.typed)
    found, natural, every = {}, [], []
    for condition in (*entry.conditions, *implied_conditions(strong, entry)):
        lefts = lower.components(sympy.Add(*operator_terms(condition)))
        data = sympy.Add(*(-term for term in condition.terms if not term.has(Jet)))
        for left, value in zip(lefts, lower.components(data, len(lefts)), strict=True):
            jets = jets_in(left)
            if any(jet.space and jet.with_derivatives(jet.space) not in fluxes for jet in jets):
                natural.append(ScalarCondition(left, value, condition, True))
                every.append(natural[-1])
            elif jets:
                found[jets[0]] = ScalarCondition(left, value, condition, False)
                every.append(found[jets[0]])
    if bc := general_condition(strong, entry):
        return dict(zip(bc.slots, cycle(every)))
    if not is_classified(strong, entry):
        return _by_own_unknowns(every)
    for scalar in natural:
        free = {slot: flux for slot, flux in fluxes.items() if slot not in found}
        found[_nearest_flux(scalar.left, free, strong.frame)] = scalar
    return found


def every_condition(strong: StrongForm, entry: BoundaryEntry) -> list[tuple[Jet, ScalarCondition]]:
    """Values before slopes. A tangential traction has one more component than it has slots."""
    by_slot = conditions_by_slot(strong, entry)
    found = sorted(by_slot.items(), key=lambda pair: (len(pair[0].along), pair[0].component or 0))
    lower, dealt = Lowering(strong.frame, piecewise=True), {row.left for row in by_slot.values()}
    for slot, row in {row.condition: (slot, row) for slot, row in found if row.is_natural}.values():
        left = sympy.Add(*operator_terms(row.condition))
        lefts = lower.components(left)
        data = lower.components(left - row.condition.residual, len(lefts))
        pairs = ((a, b) for a, b in zip(lefts, data, strict=True) if a != 0 and a not in dealt)
        found += [(slot, replace(row, left=a, data=b)) for a, b in pairs]
    return found


def _by_own_unknowns(conditions: list[ScalarCondition]) -> dict[Jet, ScalarCondition]:
    """With no weak form to go by, each takes a component that it holds, and then its slopes."""
    found: dict[Jet, ScalarCondition] = {}
    for condition in sorted(conditions, key=lambda c: (space_order(c.left), len(jets_in(c.left)))):
        jets = sorted(jets_in(condition.left), key=lambda jet: -len(jet.space))
        slots = (
            jet.with_derivatives(jets[0].space[:1] * k or "t" * k) for k in count() for jet in jets
        )
        found[next(slot for slot in slots if slot not in found)] = condition
    return found


def _nearest_flux(left: sympy.Expr, fluxes: Mapping[Jet, sympy.Expr], frame: Frame) -> Jet:
    """The slot whose flux weighs the derivatives most nearly as the condition does."""
    if len(fluxes) < 2:
        return next(iter(fluxes), jets_in(left)[0].base)
    formulas = [left, *fluxes.values()]
    gradients = [jet for jet in jets_in(sympy.Tuple(*formulas)) if jet.space]
    slopes = sympy.Matrix([[partial_derivative(f, jet) for jet in gradients] for f in formulas])
    own, *rows = Probes(frame, gradients).at(slopes, (2, 2, 2))
    cosines = [abs(np.vdot(own, row)) / (np.linalg.norm(row) or 1) for row in rows]
    return list(fluxes)[int(np.argmax(cosines))]


def jets_by_equation(strong: StrongForm) -> dict[str, list[Jet]]:
    lower = Lowering(strong.frame, piecewise=True)
    return {
        name: jets_in(sympy.Tuple(*lower.components(sympy.Add(*operator_terms(equation)))))
        for name, equation in zip(strong.names, strong.equations, strict=True)
    }


@lru_cache(maxsize=32)
def constraint_equations(strong: StrongForm) -> dict[str, list[Jet]]:
    """For each Lagrange multiplier, as p is of `div(u) = 0`, the jets that its equation holds."""
    with_flux = {
        flux.unknown for flux in typed_fluxes(strong) if order_in_space(flux.flux, strong.frame) > 0
    }
    fluxless = (pair for pair in jets_by_equation(strong).items() if pair[0] not in with_flux)
    return {name: jets for name, jets in fluxless if all(jet.unknown != name for jet in jets)}
