"""Classifying boundary conditions as essential (Dirichlet) or natural (Neumann, Robin)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy

from ..base.errors import ProblemError, listing
from ..base.places import Place
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.operators import Delta, Named
from ..language.plain_text import plain_text
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from ..language.symbols import Jet, Normal, jets_in, space_order
from .continuity import Continuity, ContinuousLowering
from .fluxes import BoundaryFlux
from .natural import determine_fluxes


@dataclass(frozen=True)
class DirichletCondition:
    """`slot = value`. A slot is a component of an unknown or, in fourth order, its slope."""

    slot: Jet
    value: sympy.Expr
    condition: Equation


@dataclass(frozen=True)
class NaturalCondition:
    """`flux = value`, which turns the boundary term into `sign*value` times the slot's test."""

    slot: Jet
    sign: int
    flux: sympy.Expr
    value: sympy.Expr


@dataclass(frozen=True)
class BoundaryCondition:
    """One boundary's essential and natural conditions, lowered with given names kept."""

    entry: BoundaryEntry
    fixed: tuple[DirichletCondition, ...] = ()
    natural: tuple[NaturalCondition, ...] = ()
    pivot: sympy.Expr = sympy.S.One  # 0 where the conditions run along the boundary
    refusal: str = ""  # what to say there

    @property
    def place(self) -> Place:
        return self.entry.place


def resolve_boundary(
    strong: StrongForm, fluxes: Sequence[BoundaryFlux]
) -> tuple[BoundaryCondition, ...]:
    resolver = _Resolver(strong, fluxes)
    return tuple(resolver.bc(entry) for entry in strong.boundary)


def flux_slots(strong: StrongForm, flux: BoundaryFlux) -> list[Jet]:
    own = (jet for jet in strong.components if jet.unknown == flux.unknown)
    return [jet.with_derivatives(flux.slot) for jet in own]


def solved_for_one(residual: sympy.Expr, lower: Lowering) -> tuple[Jet, sympy.Expr] | None:
    """`a*u - b = 0` as `(u, b/a)`, if it holds one unknown quantity, and that linearly."""
    if any(name.has(Jet) for name in residual.atoms(Named)):
        residual = lower.in_full(residual)
    jets = jets_in(residual)
    if len(jets) != 1 or (slope := partial_derivative(residual, jets[0])).has(Jet) or slope == 0:
        return None
    data = -residual.xreplace({jets[0]: sympy.S.Zero})
    return jets[0], sympy.expand_mul(data, deep=False) / slope


def scalar_conditions(condition: Equation, lower: Lowering) -> list[sympy.Expr]:
    """One residual for each component of the condition."""
    if condition.residual.has(Delta):
        raise ProblemError(f"A point source belongs in the equation, not in {condition.role}.")
    return [entry for entry in lower.components(condition.residual) if entry != 0]


class _Resolver:
    def __init__(self, strong: StrongForm, fluxes: Sequence[BoundaryFlux]) -> None:
        self.strong, self.typed_fluxes = strong, fluxes
        self.lower = Lowering(strong.frame, keep_names=True, piecewise=True)
        self.fourth_order = {flux.unknown for flux in fluxes if flux.slot}

    def bc(self, entry: BoundaryEntry) -> BoundaryCondition:
        fixed: dict[Jet, DirichletCondition] = {}
        with_derivatives: list[tuple[sympy.Expr, Equation]] = []
        for condition in entry.conditions:
            for residual in scalar_conditions(condition, self.lower):
                if any(map(self.is_gradient, jets_in(residual))):
                    with_derivatives.append((residual, condition))
                    continue
                found = self.fixed(residual, condition)
                if found.slot in fixed:
                    raise ProblemError(
                        f'There are two conditions for {found.slot} on "{entry.place}".'
                    )
                fixed[found.slot] = found
        if not with_derivatives:
            return BoundaryCondition(entry, tuple(fixed.values()))
        return self.with_natural(entry, fixed, with_derivatives)

    def is_gradient(self, jet: Jet) -> bool:
        return len(jet.space) > (jet.unknown in self.fourth_order)

    def fixed(self, residual: sympy.Expr, condition: Equation) -> DirichletCondition:
        solved = solved_for_one(residual, self.lower)
        if solved is None or solved[0].time_order or self.lower.in_full(solved[1]).has(Normal):
            raise ProblemError(
                f"Cannot use {condition.role}, {condition}. With no derivative in space, it must "
                "fix one unknown or one component to a value that does not use the normal, as "
                f"u = 1 or u[0] = 0 do. {self.needed()}"
            )
        return DirichletCondition(*solved, condition)

    def with_natural(
        self,
        entry: BoundaryEntry,
        fixed: dict[Jet, DirichletCondition],
        conditions: list[tuple[sympy.Expr, Equation]],
    ) -> BoundaryCondition:
        fluxes, signs = {}, {}
        for flux in self.typed_fluxes:
            components = self.lower.by_component(flux_slots(self.strong, flux), flux.flux)
            for slot, component in components.items():
                if slot not in fixed:
                    fluxes[slot], signs[slot] = component, flux.sign
        residuals = [residual for residual, _ in conditions]
        typed = listing(dict.fromkeys(str(condition) for _, condition in conditions))
        refusal = f'On "{entry.place}", {typed} does not determine the flux. {self.needed()}'
        jets, frame = jets_in(sympy.Tuple(*residuals, *fluxes.values())), self.strong.frame
        gradients = list(filter(self.is_gradient, jets))
        too_high = frame.dim > 1 and max(map(space_order, residuals)) > 1
        found = None if too_high else determine_fluxes(residuals, fluxes, gradients, frame)
        if found is None and fixed and not fluxes and self.typed_fluxes:
            raise ProblemError(
                f'On "{entry.place}" the value is fixed, so {typed} is one condition too many. '
                "For an initial value problem, leave out the domain, write the equation in t "
                "and use `initial`."
            )
        if found is None:
            raise ProblemError(refusal)
        natural = (
            NaturalCondition(slot, signs[slot], fluxes[slot], self.tidy(value))
            for slot, value in found.fluxes.items()
        )
        return BoundaryCondition(entry, tuple(fixed.values()), tuple(natural), found.pivot, refusal)

    def tidy(self, value: sympy.Expr) -> sympy.Expr:
        """Drop what cancels. On an interval that is every derivative, and n is 1 or -1."""
        if sympy.count_ops(value) < 40:
            expanded = sympy.expand_mul(value)
            value = expanded if len(expanded.free_symbols) < len(value.free_symbols) else value
        if self.strong.frame.dim > 1:
            return value
        normal = self.strong.frame.normal[0]
        value = value.xreplace(
            dict.fromkeys(filter(self.is_gradient, jets_in(value)), sympy.S.Zero)
        )
        return value.replace(
            lambda e: e.is_Pow and e.base == normal and e.exp.is_Integer,
            lambda e: normal ** (e.exp % 2),
        )

    def needed(self) -> str:
        if not self.typed_fluxes:
            return "The equation has no flux, so it takes only values, where the flow comes in."
        order = ""
        if len(self.strong.unknowns) > 1:
            order = (
                " Equation i goes with unknown i, and loses its flux where that is fixed, so "
                "their order matters."
            )
        shown = listing(plain_text(flux.flux) for flux in self.typed_fluxes)
        return (
            f"Each flux needs one condition that determines it, or else its unknown's value. "
            f"With n the outward normal, the flux is {shown}.{order}"
        )


@lru_cache(maxsize=32)
def assumed_at_start(strong: StrongForm) -> tuple[Continuity, ...]:
    lower = ContinuousLowering(strong.frame)
    for condition in strong.initial:
        lower(condition.residual)
    return tuple(lower.assumed)


def initial_values(strong: StrongForm) -> dict[Jet, sympy.Expr]:
    """`u` or `u_t`, component by component, to its lowered formula at the start."""
    lower = ContinuousLowering(strong.frame)
    found: dict[Jet, sympy.Expr] = {}
    for condition in strong.initial:
        for letter, value in condition.pins:
            if lower(value) != 0:
                raise ProblemError(
                    f"Time starts at 0, so an initial condition cannot be taken at {letter} = "
                    f"{plain_text(value)}."
                )
        for residual in scalar_conditions(condition, lower):
            solved = solved_for_one(residual, lower)
            if solved is None or solved[0].space:
                raise ProblemError(
                    f"Cannot use the initial condition {condition}. It must give one unknown or "
                    "its rate as a formula in the coordinates, as u = sin(x) or u_t = 0 do."
                )
            if solved[0] in found:
                raise ProblemError(f"There are two initial conditions for {solved[0]}.")
            found[solved[0]] = solved[1]
    return found
