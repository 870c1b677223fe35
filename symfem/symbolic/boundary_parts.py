"""What holds on each part of the boundary, side by side where the domain's sides are known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import sympy

from ..errors import ProblemError, listing, suggestion
from ..language.lowering import Lowering
from ..language.places import ALL, REST, Place
from ..language.strong_form import Equation, StrongForm
from ..language.symbols import Jet
from .conditions import Fixed, Natural, Outcome, flux_slots
from .fluxes import BoundaryFlux

_ELSEWHERE = Place(REST, (REST,))


@dataclass(frozen=True)
class Side:
    """Where coordinate number `axis` has `value`. The outward normal is `sign` along that axis."""

    name: str
    axis: int
    value: sympy.Expr
    sign: int


@dataclass(frozen=True)
class Outline:
    """All that a derivation needs to know of the domain. `names` are those of its boundaries."""

    sides: tuple[Side, ...] = ()
    names: tuple[str, ...] = ()
    touches_axis: bool = False


@dataclass(frozen=True)
class BoundaryPart:
    """With a `side`, its normal has been put into the fluxes and their values."""

    kind: Literal["entry", "periodic", "unmentioned", "axis"]
    place: Place
    side: Side | None
    conditions: tuple[Equation, ...] = ()
    fixed: tuple[Fixed, ...] = ()
    natural: tuple[Natural, ...] = ()


def normal_on(side: Side | None, strong: StrongForm) -> dict[sympy.Symbol, sympy.Expr]:
    if side is None:
        return {}
    return {
        n: sympy.Integer(side.sign * (k == side.axis)) for k, n in enumerate(strong.frame.normal)
    }


def boundary_parts(
    strong: StrongForm,
    outcomes: Sequence[Outcome],
    fluxes: Sequence[BoundaryFlux],
    outline: Outline,
    numbers: Mapping[sympy.Symbol, sympy.Expr],
) -> list[BoundaryPart]:
    sorter = _Sorter(strong, outcomes, outline, numbers)
    parts = [part for outcome in outcomes for part in sorter.parts_of(outcome)]
    parts += sorter.unmentioned(fluxes)
    if fluxes and strong.frame.symmetry and outline.touches_axis:
        side = sorter.axis[0] if sorter.axis else None
        parts.append(BoundaryPart("axis", Place("axis", ("axis",)), side))
    return parts


def _slots(outcome: Outcome) -> list[Jet]:
    return [item.slot for item in (*outcome.fixed, *outcome.natural)]


class _Sorter:
    def __init__(
        self,
        strong: StrongForm,
        outcomes: Sequence[Outcome],
        outline: Outline,
        numbers: Mapping[sympy.Symbol, sympy.Expr],
    ) -> None:
        self.strong, self.outcomes, self.outline = strong, outcomes, outline
        self.lower = Lowering(strong.frame, numbers, piecewise=True)
        self.axis = [
            s for s in outline.sides if strong.frame.symmetry and (s.axis, s.value) == (0, 0)
        ]
        self.outer = [side for side in outline.sides if side not in self.axis]

    def sides_of(self, place: Place) -> list[Side] | None:
        """None unless the place is made of whole sides. "rest" adds none by itself."""
        known = self.outline.names
        for name in place.names:
            if name not in (*known, ALL, REST):
                names = (
                    f"has {listing(known)}."
                    if known
                    else 'names no boundary: use "all", or a condition such as "x = 0".'
                )
                raise ProblemError(
                    f'No boundary "{name}". This domain {names}{suggestion(name, known)}'
                )
        if not self.outline.sides:
            return None
        if place.names:
            return (
                self.outer
                if ALL in place.names
                else [s for s in self.outline.sides if s.name in place.names]
            )
        condition = self.lower(dict(self.strong.place_conditions)[place])
        verdicts = {side: self.holds_on(condition, side) for side in self.outline.sides}
        if any(verdict not in (sympy.true, sympy.false) for verdict in verdicts.values()):
            return None
        return [side for side, verdict in verdicts.items() if verdict] or self.nowhere(
            place, condition
        )

    def holds_on(self, condition: sympy.Basic, side: Side) -> sympy.Basic:
        """An equation that is left over picks no more than an edge of the side."""
        coordinates = self.strong.frame.coordinates
        on_side = condition.xreplace({coordinates[side.axis]: side.value})
        return on_side.xreplace(
            {eq: sympy.false for eq in on_side.atoms(sympy.Eq) if eq.has(*coordinates)}
        )

    def nowhere(self, place: Place, condition: sympy.Basic) -> None:
        """A place on no side may be a single point within the domain, but not one outside it."""
        for equation in sympy.And.make_args(condition):
            if (
                isinstance(equation, sympy.Eq)
                and equation.lhs in self.strong.frame.coordinates
                and equation.rhs.is_number
            ):
                axis = self.strong.frame.coordinates.index(equation.lhs)
                low, high = (side.value for side in self.outline.sides if side.axis == axis)
                if not low <= equation.rhs <= high:
                    raise ProblemError(
                        f'No part of the domain lies where "{place}". Its boundary has {listing(self.outline.names)}.'
                    )

    def rivals(self, slot: Jet, outcome: Outcome | None) -> list[Outcome]:
        return [
            o for o in self.outcomes if o is not outcome and (o.entry.periodic or slot in _slots(o))
        ]

    def left_over(self, slot: Jet, outcome: Outcome | None) -> list[Side] | None:
        taken = [self.sides_of(rival.place) for rival in self.rivals(slot, outcome)]
        if not self.outline.sides or None in taken:
            return None
        return [side for side in self.outer if not any(side in (sides or ()) for sides in taken)]

    def deciding(self, outcome: Outcome, slot: Jet) -> Sequence[Side | None]:
        own = self.sides_of(outcome.place)
        for rival in self.rivals(slot, outcome):
            if set(own or ()) & set(self.sides_of(rival.place) or ()):
                raise ProblemError(
                    f'"{outcome.place}" and "{rival.place}" both set a condition for {slot} on the '
                    'same part of the boundary. Use "rest" for wherever there is no other condition.'
                )
        sides = self.left_over(slot, outcome) if outcome.place.is_rest else own
        return [None] if sides is None else sides

    def parts_of(self, outcome: Outcome) -> Iterator[BoundaryPart]:
        if outcome.entry.periodic:
            sides = self.sides_of(outcome.place)
            yield from (BoundaryPart("periodic", outcome.place, side) for side in sides or [None])
            return
        where = {slot: self.deciding(outcome, slot) for slot in _slots(outcome)}
        for side in (*self.outline.sides, None):
            fixed = tuple(item for item in outcome.fixed if side in where[item.slot])
            natural = [
                n for n in outcome.natural if side in where[n.slot] and side not in self.axis
            ]
            if fixed or natural:
                self.check(outcome, side, bool(natural))
                yield BoundaryPart(
                    "entry",
                    outcome.place,
                    side,
                    outcome.entry.conditions,
                    fixed,
                    self.on(side, natural),
                )

    def check(self, outcome: Outcome, side: Side | None, has_flux: bool) -> None:
        if side is None:
            return
        if has_flux and self.lower(outcome.pivot).xreplace(normal_on(side, self.strong)) == 0:
            raise ProblemError(outcome.refusal)
        for letter, value in (
            pin for condition in outcome.entry.conditions for pin in condition.pins
        ):
            gap = self.lower(value) - side.value
            if (
                letter == self.strong.frame.letters[side.axis]
                and gap.is_number
                and abs(gap) > 1e-8 * (1 + abs(side.value))
            ):
                raise ProblemError(
                    f'A condition under "{outcome.place}" is taken at {letter} = {self.lower(value)}, '
                    f'but "{side.name}" is at {letter} = {side.value}.'
                )

    def on(self, side: Side | None, natural: Sequence[Natural]) -> tuple[Natural, ...]:
        normal = normal_on(side, self.strong)
        return tuple(
            replace(n, flux=n.flux.xreplace(normal), value=n.value.xreplace(normal))
            for n in natural
        )

    def unmentioned(self, fluxes: Sequence[BoundaryFlux]) -> Iterator[BoundaryPart]:
        lower = Lowering(self.strong.frame, keep_names=True, piecewise=True)
        free: dict[Side | None, list[Natural]] = {side: [] for side in (*self.outline.sides, None)}
        for flux in fluxes:
            slots = flux_slots(self.strong, flux)
            for slot, component in zip(slots, lower.components(flux.flux, len(slots)), strict=True):
                if not any({ALL, REST} & set(o.place.names) for o in self.rivals(slot, None)):
                    sides = self.left_over(slot, None)
                    for side in [None] if sides is None else sides:
                        free[side].append(Natural(slot, flux.sign, component, sympy.S.Zero))
        for side, natural in free.items():
            if natural:
                yield BoundaryPart("unmentioned", _ELSEWHERE, side, natural=self.on(side, natural))
