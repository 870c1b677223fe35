"""What holds on each part of the boundary, side by side where the domain's sides are known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import sympy

from ..base.errors import ProblemError
from ..language.lowering import Lowering
from ..language.places import ALL, REST, Place, spelling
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

    def rivals(self, slot: Jet, bc: BoundaryCondition | None) -> list[Place]:
        """The other places that decide the slot."""
        others = (other for other in self.bcs if other is not bc)
        return [
            other.place for other in others if other.entry.periodic or slot in decided_slots(other)
        ]

    def left_over(self, rivals: list[Place]) -> Sequence[Side | None]:
        taken = {side for place in rivals for side in self.sides_of(place)}
        if not self.outline.sides or None in taken:
            return [None]
        return [
            s for s in self.outline.sides if s not in taken and not s.is_axis(self.strong.frame)
        ]

    def deciding(self, bc: BoundaryCondition, slot: Jet) -> Sequence[Side | None]:
        own, rivals = self.sides_of(bc.place), self.rivals(slot, bc)
        for rival in rivals:
            if set(own) & set(self.sides_of(rival)) - {None}:
                raise ProblemError(
                    f'"{outcome.place}" and "{rival}" both set a condition for {slot} on the same '
                    f'part of the boundary. Use "{spelling(REST, self.outline.names)}" for '
                    "wherever there is no other condition."
                )
        return self.left_over(rivals) if bc.place.is_rest else own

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
                    f'A condition under "{outcome.place}" is taken at {letter} = {value}, '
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
                rivals = self.rivals(slot, None)
                is_covered = any({ALL, REST} & set(place.names) for place in rivals)
                for side in () if is_covered else self.left_over(rivals):
                    free[side].append(NaturalCondition(slot, flux.sign, entry, sympy.S.Zero))
        for side, natural in free.items():
            if natural:
                yield BoundaryPart("unmentioned", _ELSEWHERE, side, natural=self.on(side, natural))
