"""Which sides of a domain a place stands for, found without a mesh."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from ..base.errors import ProblemError, listing, suggestion
from ..base.places import ALL, REST, Place
from ..language.symbols import Frame


@dataclass(frozen=True)
class Side:
    """Where coordinate number `axis` has `value`. The outward normal is `sign` along that axis."""

    name: str
    axis: int
    value: sympy.Expr
    sign: int

    def normal(self, frame: Frame) -> dict[sympy.Symbol, sympy.Expr]:
        return {n: sympy.Integer(self.sign * (k == self.axis)) for k, n in enumerate(frame.normal)}

    def is_axis(self, frame: Frame) -> bool:
        return bool(frame.symmetry) and self.axis == 0 and self.value == 0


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
        if self.sides and any(
            self._is_outside(part, frame) for part in sympy.And.make_args(condition)
        ):
            raise ProblemError(f'No part of the domain lies where "{place}". {self._choice()}')
        return [side for side, verdict in verdicts.items() if verdict] or None

    def _is_outside(self, condition: sympy.Basic, frame: Frame) -> bool:
        if not isinstance(condition, sympy.Eq) or condition.lhs not in frame.coordinates:
            return False
        axis = frame.coordinates.index(condition.lhs)
        low, high = (side.value for side in self.sides if side.axis == axis)
        return bool(condition.rhs.is_number and not low <= condition.rhs <= high)

    def _choice(self) -> str:
        if self.names:
            return f"This domain has {listing(self.names)}."
        return 'This domain names no boundary: use "all", or a condition such as "x = 0".'


def _holds_on(condition: sympy.Basic, side: Side, frame: Frame) -> sympy.Basic:
    """An equation that is left over picks no more than an edge of the side."""
    on_side = condition.xreplace({frame.coordinates[side.axis]: side.value})
    edges = (equation for equation in on_side.atoms(sympy.Eq) if equation.has(*frame.coordinates))
    return on_side.xreplace(dict.fromkeys(edges, sympy.false))
