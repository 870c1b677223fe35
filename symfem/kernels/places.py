"""Conditions on the coordinates, as tests that allow for rounding in a mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import sympy
from sympy.core.relational import Relational

from ..language.lowering import Lowering
from ..language.symbols import Frame, Spacing
from .kernel import Kernel

_SLACK = Spacing("slack", positive=True)


@dataclass(frozen=True)
class PlaceTest:
    """The "spacing" input says how far a point may be from where it should be."""

    as_typed: Kernel
    closure: Kernel  # on the edge of the place too
    strict_parts: Kernel  # `<` and `>` hold with room to spare; other comparisons are not asked


@lru_cache(maxsize=128)
def compile_place(condition: sympy.Basic, frame: Frame) -> PlaceTest:
    lowered = sympy.to_nnf(Lowering(frame)(condition), simplify=False)

    def kernel(rule: Callable[[str, sympy.Expr, sympy.Expr], sympy.Basic]) -> Kernel:
        def changed(relation: Relational) -> sympy.Basic:
            gap = relation.lhs - relation.rhs
            moved = (abs(gap.xreplace({x: x + _SLACK}) - gap) for x in frame.coordinates)
            signed = {">": -gap, ">=": -gap, "==": abs(gap), "!=": -abs(gap)}.get(
                relation.rel_op, gap
            )
            return rule(relation.rel_op, signed, sympy.Add(*moved))

        return Kernel([lowered.xreplace({r: changed(r) for r in lowered.atoms(Relational)})], frame)

    return PlaceTest(
        Kernel([lowered], frame),
        kernel(lambda sign, gap, slack: sympy.Le(gap, slack, evaluate=False)),
        kernel(
            lambda sign, gap, slack: (
                sympy.Lt(gap, -slack, evaluate=False) if sign in ("<", ">", "!=") else sympy.true
            )
        ),
    )
