"""Classifying boundary conditions as essential (Dirichlet) or natural (Neumann, Robin)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Any

import sympy

from ..base.errors import ProblemError, listing
from ..language import operators as op
from ..language.derivatives import is_linear, partial_derivative
from ..language.lowering import Lowering
from ..language.plain_text import plain_text
from ..language.scope import Unknown
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from ..language.symbols import Frame, Jet, Normal, jets_in, space_order
from .conditions import (
    BoundaryCondition,
    DirichletCondition,
    LinearCondition,
    NaturalCondition,
    flux_slots,
    scalar_conditions,
    solved_for_one,
)
from .families import CONFORMING, broken_orders, families_of, high_orders
from .flux_parts import FluxParts, LoweredFlux
from .fluxes import BoundaryFlux
from .natural import determine_fluxes
from .probes import Probes

_SLOPE = "slope of "
_Row = tuple[sympy.Expr, Equation]  # one lowered component of a condition


def resolve_boundary(
    strong: StrongForm, fluxes: Sequence[BoundaryFlux]
) -> tuple[BoundaryCondition, ...]:
    return tuple(classified_entry(strong, fluxes, entry) for entry in strong.boundary)


def classified_entry(
    strong: StrongForm, fluxes: Sequence[BoundaryFlux], entry: BoundaryEntry
) -> BoundaryCondition:
    facts = (families_of(strong), high_orders(strong), broken_orders(strong))
    slots = tuple(tuple(flux_slots(strong, flux)) for flux in fluxes)
    fluxes = [replace(f, sign=-f.sign) if f.unknown in entry.far else f for f in fluxes]
    frozen = (tuple(fact.items()) for fact in facts)
    return _classified(
        _Classifier(strong.frame, strong.unknowns, tuple(fluxes), slots, *frozen), entry
    )


@lru_cache(maxsize=256)
def _classified(classifier: _Classifier, entry: BoundaryEntry) -> BoundaryCondition:
    return classifier.bc(entry)


@dataclass(frozen=True)
class _Classifier:
    """It holds all that the kind of a condition depends on, and no data."""

    frame: Frame
    unknowns: tuple[Unknown, ...]
    fluxes: tuple[BoundaryFlux, ...]
    slots: tuple[tuple[Jet, ...], ...]  # of each flux
    families: tuple[tuple[str, Any], ...]
    orders: tuple[tuple[str, Any], ...]
    broken: tuple[tuple[str, Any], ...]

    @cached_property
    def lower(self) -> Lowering:
        return Lowering(self.frame, keep_names=True, piecewise=True)

    @cached_property
    def lowered(self) -> list[LoweredFlux]:
        return [
            LoweredFlux(flux, slots, tuple(self.lower.components(flux.flux, len(slots))))
            for flux, slots in zip(self.fluxes, self.slots, strict=True)
        ]

    def is_gradient(self, jet: Jet) -> bool:
        return len(jet.space) > (jet.unknown in dict(self.orders))

    def bc(self, entry: BoundaryEntry) -> BoundaryCondition:
        rows: dict[str, list[_Row]] = defaultdict(list)
        for condition in entry.conditions:
            for residual in scalar_conditions(condition, self.lower):
                rows[self.kind_of(residual, condition)].append((residual, condition))
        for row in list(rows.get("fixed", ())):
            if name := self.yields_to_flux(row[0], rows.get("natural", [])):
                rows[_SLOPE + name].append(rows["fixed"].pop(rows["fixed"].index(row)))
        fixed: dict[Jet, DirichletCondition] = {}
        for residual, condition in rows.pop("fixed", ()):
            solved = solved_for_one(residual, self.lower)
            assert solved is not None
            if solved[0] in fixed:
                raise ProblemError(f'There are two conditions for {solved[0]} on "{entry.place}".')
            fixed[solved[0]] = DirichletCondition(*solved, condition)
        natural, dual, tied = (rows.pop(kind, []) for kind in ("natural", "dual", "tied"))
        weak = tuple(self.linear(own, key.partition(_SLOPE)[2]) for key, own in rows.items())
        bc = BoundaryCondition(entry, tuple(fixed.values()), weak=weak)
        bc = replace(bc, tied=self.linear(tied)) if tied else bc
        bc = self.with_natural(bc, natural) if natural or not bc.is_plain else bc
        return reduce(self.with_dual, dual, bc)

    def kind_of(self, residual: sympy.Expr, condition: Equation) -> str:
        """Or, for one that is imposed weakly, a key that those of one group share."""
        jets, broken = jets_in(self.lower.in_full(residual)), dict(self.broken)
        if any(map(self.is_gradient, jets_in(residual))):
            return "natural"
        if self.in_fluxes(residual):
            return "dual"
        solved = solved_for_one(residual, self.lower)
        is_value = solved is not None and not self.lower.in_full(solved[1]).has(Normal)
        is_linear_in_values = is_linear(self.lower.in_full(residual), jets) and bool(jets)
        is_timeless = not any(jet.time_order for jet in jets)
        slopes = [jet for jet in jets if jet.space and jet.unknown in broken]
        if is_timeless and is_linear_in_values and slopes:
            return _SLOPE + slopes[0].unknown
        is_lone_scalar = len(jets) == 1 and jets[0].component is None
        if not (is_timeless and (is_value or (is_linear_in_values and not is_lone_scalar))):
            raise ProblemError(
                f"Cannot use {condition.role}, {condition}. With no derivative in space, it must "
                "be linear in the values of the unknowns, as u = 1, u[0] = 0 and dot(u, n) = 0 "
                f"are, and a scalar's value cannot use the normal. {self.needed()}"
            )
        families = {dict(self.families)[jet.unknown] for jet in jets}
        if "number" in families:
            if families != {"number", "lagrange"}:
                raise ProblemError(f"In {condition.role}, only Lagrange values can equal a number.")
            return "tied"
        if len(families) > 1:
            raise ProblemError(
                f"Cannot use {condition.role}, {condition}: it ties unknowns whose elements differ."
            )
        if families == {"discontinuous"}:
            return "values of cells"
        return "fixed" if is_value and families == {"lagrange"} else "tied"

    def in_fluxes(self, residual: sympy.Expr) -> list[NaturalCondition]:
        """In a mixed method a flux is made of values, so a condition on those is a natural one."""
        jets, found, families = jets_in(residual), [], dict(self.families)
        if (
            not jets
            or any(families[jet.unknown] in ("lagrange", "number") for jet in jets)
            or not is_linear(residual, jets)
        ):
            return []
        vectors = {jet for jet in jets if families[jet.unknown] in CONFORMING.values()}
        for flux in self.lowered:
            own = jets_in(sympy.Tuple(*flux.entries))
            # In Robin's condition the value of the flux holds the vector.
            if not own or set(own) not in (set(jets), set(jets) - vectors):
                continue
            for slot, entry in zip(flux.slots, flux.entries, strict=True):
                share = partial_derivative(entry, own[0]) / partial_derivative(residual, own[0])
                value = entry - residual * share
                slopes = sympy.Matrix([partial_derivative(value, jet) for jet in own])
                if abs(Probes(self.frame, jets).values(slopes)).max() > 1e-12:
                    return []
                at_zero = value.xreplace(dict.fromkeys(own, sympy.S.Zero))
                found.append(NaturalCondition(slot, flux.typed.sign, entry, at_zero))
        return found

    def with_dual(self, bc: BoundaryCondition, row: _Row) -> BoundaryCondition:
        natural = self.in_fluxes(row[0])
        if any(item.slot in bc.slots for item in natural):
            raise ProblemError(f'On "{bc.place}", {row[1]} is one condition too many.')
        return replace(bc, natural=(*bc.natural, *natural), partial=(*bc.partial, row[1]))

    def yields_to_flux(self, residual: sympy.Expr, natural: list[_Row]) -> str:
        """In third order, a value beside a second derivative is imposed in the place of a slope."""
        name = jets_in(self.lower.in_full(residual))[0].unknown
        is_third = self.frame.dim == 1 and dict(self.orders).get(name) == 3
        jets = (jet for row, _ in natural for jet in jets_in(row))
        return (
            name if is_third and any(j.unknown == name and len(j.space) == 2 for j in jets) else ""
        )

    def linear(self, rows: list[_Row], for_slope_of: str = "") -> LinearCondition:
        residuals, families = [self.lower.in_full(r) for r, _ in rows], dict(self.families)
        jets = jets_in(sympy.Tuple(*residuals))
        slopes = [jet for jet in jets if jet.unknown == for_slope_of]
        whole = {jet.unknown for jet in jets if families[jet.unknown] in CONFORMING.values()}
        slots = [j for u in self.unknowns for j in u.components if j in jets or u.name in whole]
        if slopes and self.frame.dim == 1 < len(rows):
            raise ProblemError(f"In {rows[0][1].role}, {for_slope_of} has one condition too many.")
        if slopes:
            slots = [slopes[0].with_derivatives(x) for x in self.frame.letters]
        elif any(jet.space for jet in jets) or len(whole) > 1:
            raise ProblemError(
                f"Cannot use {rows[0][1].role}: give each of {listing(map(str, jets))} a condition "
                "of its own."
            )
        typed = tuple(dict.fromkeys(condition for _, condition in rows))
        return LinearCondition(tuple(slots), tuple(residuals), typed)

    def with_natural(self, bc: BoundaryCondition, rows: list[_Row]) -> BoundaryCondition:
        """Each flux whole if that can be, and otherwise its parts along and across the normal."""
        has_curl = any(flux.flux.has(op.Cross) for flux in self.fluxes)
        is_simple = bc.is_plain and not has_curl and not (self.orders and self.frame.dim > 1)
        if is_simple and (found := self.with_whole_fluxes(bc, rows)):
            return found
        parts = FluxParts(self.frame, self.lowered, bc, self.is_gradient, dict(self.families))
        typed = dict.fromkeys(condition for _, condition in rows)
        taken = [c for c in typed if parts.take(c, self.lower.components(c.residual))]
        left = [row for row in rows if row[1] not in taken]
        if left and not (found := self.with_whole_fluxes(bc, left)):
            raise ProblemError(self.refusal(bc, left))
        return parts.added_to(found if left else bc)  # type: ignore[arg-type]

    def with_whole_fluxes(
        self, bc: BoundaryCondition, rows: list[_Row]
    ) -> BoundaryCondition | None:
        fluxes, signs = {}, {}
        held = {item.slot for item in bc.fixed} | {s for item in bc.weak for s in item.slots}
        for flux in self.lowered:
            if len(flux.typed.slot) < 2:
                for slot, entry in zip(flux.slots, flux.entries, strict=True):
                    if slot not in held:
                        fluxes[slot], signs[slot] = entry, flux.typed.sign
        residuals = [residual for residual, _ in rows]
        gradients = list(
            filter(self.is_gradient, jets_in(sympy.Tuple(*residuals, *fluxes.values())))
        )
        highest = max([1, *map(space_order, fluxes.values())])
        is_too_high = self.frame.dim > 1 and max(map(space_order, residuals)) > highest
        if is_too_high or not (found := determine_fluxes(residuals, fluxes, gradients, self.frame)):
            return None
        natural = tuple(
            NaturalCondition(slot, signs[slot], fluxes[slot], self.tidy(value))
            for slot, value in found.fluxes.items()
        )
        if any(space_order(item.value) > 2 for item in natural):
            return None
        return replace(bc, natural=natural, pivot=found.pivot, refusal=self.refusal(bc, rows))

    def refusal(self, bc: BoundaryCondition, rows: list[_Row]) -> str:
        typed = listing(dict.fromkeys(str(condition) for _, condition in rows))
        if self.fluxes and {s for own in self.slots for s in own} <= {f.slot for f in bc.fixed}:
            return (
                f'On "{bc.place}" the value is fixed, so {typed} is one condition too many. '
                "For an initial value problem, leave out the domain, write the equation in t "
                "and use `initial`."
            )
        return f'On "{bc.place}", {typed} does not determine the flux. {self.needed()}'

    def tidy(self, value: sympy.Expr) -> sympy.Expr:
        """Drop what cancels. On an interval that is every derivative, and n is 1 or -1."""
        if sympy.count_ops(value) < 40:
            expanded = sympy.expand_mul(value)
            value = expanded if len(expanded.free_symbols) < len(value.free_symbols) else value
        if self.frame.dim > 1:
            return value
        normal = self.frame.normal[0]
        value = value.xreplace(
            dict.fromkeys(filter(self.is_gradient, jets_in(value)), sympy.S.Zero)
        )
        return value.replace(
            lambda e: e.is_Pow and e.base == normal and e.exp.is_Integer,
            lambda e: normal ** (e.exp % 2),
        )

    def needed(self) -> str:
        if not self.fluxes:
            return "The equation has no flux, so it takes only values, where the flow comes in."
        order = ""
        if len(self.unknowns) > 1:
            order = (
                " Equation i goes with unknown i, and loses its flux where that is fixed, so "
                "their order matters."
            )
        shown = listing(plain_text(flux.flux) for flux in self.fluxes)
        return (
            f"Each flux needs one condition that determines it, or else its unknown's value. "
            f"With n the outward normal, the flux is {shown}.{order}"
        )
