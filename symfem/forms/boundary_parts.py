"""What holds on each part of the boundary, side by side where the domain's sides are known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..base.places import ALL, REST, BoundaryPartition, Claim, Place
from ..language.lowering import Lowering
from ..language.strong_form import Equation, StrongForm
from ..language.symbols import Jet
from .conditions import BoundaryCondition, DirichletCondition, NaturalCondition, flux_slots
from .fluxes import BoundaryFlux
from .sides import DomainSides, Side

_ELSEWHERE, _AXIS = Place(REST, (REST,)), Place("axis", ("axis",))


@dataclass(frozen=True)
class BoundaryPart:
    """With a `side`, its normal has been put into the fluxes and their values."""

    kind: Literal["entry", "periodic", "unmentioned", "axis"]
    place: Place
    side: Side | None
    conditions: tuple[Equation, ...] = ()
    fixed: tuple[DirichletCondition, ...] = ()
    natural: tuple[NaturalCondition, ...] = ()


def boundary_parts(
    strong: StrongForm,
    bcs: Sequence[BoundaryCondition],
    fluxes: Sequence[BoundaryFlux],
    outline: DomainSides,
    numbers: Mapping[sympy.Symbol, sympy.Expr],
) -> list[BoundaryPart]:
    """What a mesh would refuse is refused here too, as far as that can be told without one."""
    sorter = _Sorter(strong, bcs, outline, Lowering(strong.frame, numbers, piecewise=True))
    parts = [part for bc in bcs for part in sorter.parts_of(bc)]
    parts += sorter.unmentioned(fluxes)
    if fluxes and strong.frame.symmetry and outline.touches_axis:
        axis = next((side for side in outline.sides if side.is_axis(strong.frame)), None)
        parts.append(BoundaryPart("axis", _AXIS, axis))
    return parts


def decided_slots(bc: BoundaryCondition) -> list[Jet]:
    return [fixed.slot for fixed in bc.fixed] + [natural.slot for natural in bc.natural]


def partition_of(
    bcs: Sequence[BoundaryCondition], sides: Sequence[Sequence[int]], count: int, axis: list[int]
) -> BoundaryPartition:
    """Of a boundary made of `count` sides, given those that each entry's place stands for."""
    entries = [Claim(bc.place, decided_slots(bc), bc.entry.periodic) for bc in bcs]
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
        where = {slot: self.deciding(bc, slot) for slot in decided_slots(bc)}
        for side in (*self.outline.sides, None):
            is_axis = side is not None and side.is_axis(self.strong.frame)
            fixed = tuple(item for item in bc.fixed if side in where[item.slot])
            natural = [item for item in bc.natural if side in where[item.slot] and not is_axis]
            if side is not None and (fixed or natural):
                self.check_pins(bc, side)
                normal = side.normal(self.strong.frame)
                if natural and self.lower(bc.pivot).xreplace(normal) == 0:
                    raise ProblemError(bc.refusal)
            if fixed or natural:
                yield BoundaryPart("entry", place, side, conditions, fixed, self.on(side, natural))

    def check_pins(self, bc: BoundaryCondition, side: Side) -> None:
        for letter, typed in (pin for c in bc.entry.conditions for pin in c.pins):
            value = self.lower(typed)
            is_off = value.is_number and abs(value - side.value) > 1e-8 * (1 + abs(side.value))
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
            side: [] for side in (*self.outline.sides, None)
        }
        for flux in fluxes:
            slots = flux_slots(self.strong, flux)
            for slot, entry in zip(slots, lower.components(flux.flux, len(slots)), strict=True):
                rivals = (self.bcs[k].place for k in self.partition.rivals(slot))
                is_covered = any({ALL, REST} & set(place.names) for place in rivals)
                for side in () if is_covered else self.left_over(slot):
                    free[side].append(NaturalCondition(slot, flux.sign, entry, sympy.S.Zero))
        for side, natural in free.items():
            if natural:
                yield BoundaryPart("unmentioned", _ELSEWHERE, side, natural=self.on(side, natural))
