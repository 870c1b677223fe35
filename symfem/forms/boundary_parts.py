"""The boundary partitioned by its conditions, side by side and without a mesh."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import sympy

from ..base.errors import ProblemError, listing, suggestion
from ..base.places import ALL, REST, BoundaryPartition, Claim, Place
from ..language.lowering import Lowering
from ..language.strong_form import Equation, StrongForm
from ..language.symbols import Frame, Jet
from .conditions import BoundaryCondition, DirichletCondition, NaturalCondition, flux_slots
from .families import has_default_flux
from .fluxes import BoundaryFlux

_ELSEWHERE, _AXIS = Place(REST, (REST,)), Place("axis", ("axis",))


@dataclass(frozen=True)
class Side:
    """Where coordinate number `axis` has `value`. The outward normal is `sign` along that axis."""

    name: str
    axis: int
    value: sympy.Expr
    sign: int
    number: sympy.Expr  # `value` with the given names put in

    def normal(self, frame: Frame) -> dict[sympy.Symbol, sympy.Expr]:
        return {n: sympy.Integer(self.sign * (k == self.axis)) for k, n in enumerate(frame.normal)}

    def is_axis(self, frame: Frame) -> bool:
        return bool(frame.symmetry) and self.axis == 0 and self.number == 0


@dataclass(frozen=True)
class DomainSides:
    """`sides` make up the whole boundary, or are not known. `names` are those a place may use."""

    sides: tuple[Side, ...] = ()
    names: tuple[str, ...] = ()
    touches_axis: bool = False

    def named(self, place: Place, frame: Frame) -> list[Side] | None:
        """None if the sides are not known. "rest" adds none by itself, and "all" not the axis."""
        for name in place.names:
            if name not in (*self.names, ALL, REST):
                raise ProblemError(
                    f'No boundary "{name}". {self._choice()}{suggestion(name, self.names)}'
                )
        if ALL in place.names:
            return [side for side in self.sides if not side.is_axis(frame)] or None
        return [side for side in self.sides if side.name in place.names] if self.sides else None

    def where(self, place: Place, condition: sympy.Basic, frame: Frame) -> list[Side] | None:
        """None unless the condition picks whole sides."""
        verdicts = {side: _holds_on(condition, side, frame) for side in self.sides}
        if not all(verdict in (sympy.true, sympy.false) for verdict in verdicts.values()):
            return None
        parts = sympy.And.make_args(condition)
        if self.sides and any(self._is_outside(part, frame) for part in parts):
            raise ProblemError(f'No part of the domain lies where "{place}". {self._choice()}')
        return [side for side, verdict in verdicts.items() if verdict] or None

    def _is_outside(self, condition: sympy.Basic, frame: Frame) -> bool:
        if not isinstance(condition, sympy.Eq) or condition.lhs not in frame.coordinates:
            return False
        axis = frame.coordinates.index(condition.lhs)
        low, high = (side.value for side in self.sides if side.axis == axis)
        return (
            sympy.Tuple(low, high, condition.rhs).free_symbols == set()
            and not low <= condition.rhs <= high
        )

    def _choice(self) -> str:
        if self.names:
            return f"This domain has {listing(self.names)}."
        return 'This domain names no boundary: use "all", or a condition such as "x = 0".'


def _holds_on(condition: sympy.Basic, side: Side, frame: Frame) -> sympy.Basic:
    """An equation that is left over picks no more than an edge of the side."""
    on_side = condition.xreplace({frame.coordinates[side.axis]: side.value})
    edges = (equation for equation in on_side.atoms(sympy.Eq) if equation.has(*frame.coordinates))
    return on_side.xreplace(dict.fromkeys(edges, sympy.false))


@dataclass(frozen=True)
class BoundaryPart:
    """With a `side`, its normal has been put into the fluxes and their values."""

    kind: Literal["entry", "periodic", "unmentioned", "axis"]
    place: Place
    side: Side | None
    conditions: tuple[Equation, ...] = ()
    fixed: tuple[DirichletCondition, ...] = ()
    natural: tuple[NaturalCondition, ...] = ()
    general: BoundaryCondition | None = None  # the whole entry, unless it `is_plain`


def boundary_parts(
    strong: StrongForm,
    bcs: Sequence[BoundaryCondition],
    fluxes: Sequence[BoundaryFlux],
    outline: DomainSides,
    numbers: Mapping[sympy.Symbol, sympy.Expr],
) -> list[BoundaryPart]:
    """What a mesh would refuse is refused here too, as far as that can be told without one."""
    if strong.within:  # a region's outline is known only on a mesh
        named = (name for bc in bcs for name in bc.place.names)
        outline = replace(outline, sides=(), names=(*outline.names, *named))
    lower = Lowering(strong.frame, numbers, piecewise=True)
    as_typed = {replace(side, value=side.number): side for side in outline.sides}
    outline = replace(outline, sides=tuple(as_typed))
    sorter = _Sorter(strong, bcs, outline, lower)
    parts = [part for bc in bcs for part in sorter.parts_of(bc)]
    parts += sorter.unmentioned(fluxes)
    if fluxes and strong.frame.symmetry and outline.touches_axis:
        axis = next((side for side in outline.sides if side.is_axis(strong.frame)), None)
        parts.append(BoundaryPart("axis", _AXIS, axis))
    return [replace(part, side=part.side and as_typed[part.side]) for part in parts]


def partition_of(
    bcs: Sequence[BoundaryCondition], sides: Sequence[Sequence[int]], count: int, axis: list[int]
) -> BoundaryPartition:
    """Of a boundary made of `count` sides, given those that each entry's place stands for."""
    entries = [Claim(bc.place, bc.slots, bc.entry.periodic) for bc in bcs]
    return BoundaryPartition(
        entries, lambda k: np.array(sides[k], int), lambda: np.arange(count), np.array(axis, int)
    )


@dataclass(frozen=True)
class _Sorter:
    """Among sides, None stands for a part of the boundary that is not made of known ones."""

    strong: StrongForm
    bcs: Sequence[BoundaryCondition]
    outline: DomainSides
    lower: Lowering

    def sides_of(self, place: Place) -> Sequence[Side | None]:
        if place.names:
            sides = self.outline.named(place, self.strong.frame)
        else:
            condition = self.lower(dict(self.strong.place_conditions)[place])
            sides = self.outline.where(place, condition, self.strong.frame)
        return [None] if sides is None else sides

    @cached_property
    def partition(self) -> BoundaryPartition:
        sides, frame = self.outline.sides, self.strong.frame
        own = [[sides.index(s) if s else -1 for s in self.sides_of(bc.place)] for bc in self.bcs]
        axis = [k for k, side in enumerate(sides) if side.is_axis(frame)]
        return partition_of(self.bcs, own, len(sides), axis)

    def left_over(self, slot: Jet, index: int = -1) -> Sequence[Side | None]:
        rivals = self.partition.rivals(slot, index)
        if not self.outline.sides or any(-1 in self.partition.parts_of(k) for k in rivals):
            return [None]
        return [self.outline.sides[k] for k in self.partition.unmentioned(slot)]

    def deciding(self, bc: BoundaryCondition, slot: Jet) -> Sequence[Side | None]:
        index = next(k for k, other in enumerate(self.bcs) if other is bc)
        self.partition.require_alone(index, slot, str(slot), self.outline.names)
        if bc.place.is_rest:
            return [*self.left_over(slot, index), *filter(None, self.sides_of(bc.place))]
        return self.sides_of(bc.place)

    def parts_of(self, bc: BoundaryCondition) -> Iterator[BoundaryPart]:
        place, conditions = bc.place, bc.entry.conditions
        if bc.entry.periodic:
            yield from (BoundaryPart("periodic", place, side) for side in self.sides_of(place))
        where = {slot: self.deciding(bc, slot) for slot in bc.slots}
        for side in (*self.outline.sides, None):
            is_axis = side is not None and side.is_axis(self.strong.frame)
            fixed = tuple(item for item in bc.fixed if side in where[item.slot])
            natural = [item for item in bc.natural if side in where[item.slot] and not is_axis]
            if side is not None and (fixed or natural):
                self.check_pins(bc, side)
                normal = side.normal(self.strong.frame)
                if natural and self.lower(bc.pivot).xreplace(normal) == 0:
                    raise ProblemError(bc.refusal)
            if fixed or natural or any(side in where[item.slots[0]] for item in bc.linear):
                own, general = self.on(side, natural), None if bc.is_plain else bc
                yield BoundaryPart("entry", place, side, conditions, fixed, own, general)

    def check_pins(self, bc: BoundaryCondition, side: Side) -> None:
        for letter, typed in (pin for c in bc.entry.conditions for pin in c.pins):
            value = self.lower(typed)
            gap = abs(value - side.value)
            is_off = value.is_number and side.value.is_number and gap > 1e-8 * (1 + abs(side.value))
            if is_off and letter == self.strong.frame.letters[side.axis]:
                raise ProblemError(
                    f'A condition under "{bc.place}" is taken at {letter} = {value}, '
                    f'but "{side.name}" is at {letter} = {side.value}.'
                )

    def on(
        self, side: Side | None, natural: Sequence[NaturalCondition]
    ) -> tuple[NaturalCondition, ...]:
        normal = side.normal(self.strong.frame) if side else {}
        return tuple(
            replace(item, flux=item.flux.xreplace(normal), value=item.value.xreplace(normal))
            for item in natural
        )

    def unmentioned(self, fluxes: Sequence[BoundaryFlux]) -> Iterator[BoundaryPart]:
        lower = Lowering(self.strong.frame, keep_names=True, piecewise=True)
        free: dict[Side | None, list[NaturalCondition]] = {
            s: [] for s in (*self.outline.sides, None)
        }
        for flux in (flux for flux in fluxes if has_default_flux(self.strong, flux.unknown)):
            for slot, entry in lower.by_component(flux_slots(self.strong, flux), flux.flux).items():
                rivals = (self.bcs[k].place for k in self.partition.rivals(slot))
                is_covered = any({ALL, REST} & set(place.names) for place in rivals)
                for side in () if is_covered else self.left_over(slot):
                    free[side].append(NaturalCondition(slot, flux.sign, entry, sympy.S.Zero))
        for side, natural in free.items():
            if natural:
                yield BoundaryPart("unmentioned", _ELSEWHERE, side, natural=self.on(side, natural))
