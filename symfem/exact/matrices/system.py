"""Exact matrices as users get them. Each is written out when it is first asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sympy

from ...forms.tidying import canonical
from .combination import Combination

_START = {sympy.Symbol("t"): sympy.S.Zero}


@dataclass
class ExactSystem:
    """`sums` has a matrix for each role, in plain symbols, and `values` the nodal values.

    A closed form such as `sin(t h)/t` has no value at t = 0. `at_start` fills that gap.
    """

    sums: Mapping[str, Combination]
    values: Sequence[sympy.Symbol]
    at_start: ExactSystem | None = None
    written: dict[str, sympy.ImmutableMatrix] = field(default_factory=dict)

    @property
    def is_linear(self) -> bool:
        return not self.sums["nonlinear"].longest_sum

    @property
    def fails_at_start(self) -> bool:
        formulas = (formula for total in self.sums.values() for formula in total.parts)
        return any(map(_has_pole_at_start, formulas))

    def __getitem__(self, name: str) -> sympy.ImmutableMatrix:
        if name not in self.written:
            rows = range(len(self.values))
            matrix = self.total(name).matrix(rows, [0] if name in ("load", "residual") else rows)
            matrix = matrix.applyfunc(canonical)
            if self.at_start is not None:
                entries = map(_with_start, matrix, self.at_start[name])
                matrix = sympy.ImmutableMatrix(*matrix.shape, list(entries))
            self.written[name] = matrix
        return self.written[name]

    def total(self, name: str) -> Combination:
        if name == "jacobian":
            return Combination.of(self.sums["stiffness"], self.sums["slope"])
        if name != "residual":
            return self.sums[name]
        total = Combination.of(self.sums["nonlinear"], self.sums["load"].mapped(lambda f: -f))
        for formula, entries in self.sums["stiffness"].parts.items():
            for (row, column), number in entries.items():
                total.add(formula * self.values[column], {(row, 0): number})
        return total


def _has_pole_at_start(formula: sympy.Expr) -> bool:
    below = (power.base for power in formula.atoms(sympy.Pow) if power.exp.is_negative)
    return any(base.is_polynomial() and base.xreplace(_START) == 0 for base in below)


def _with_start(entry: sympy.Expr, start: sympy.Expr) -> sympy.Expr:
    if not _has_pole_at_start(entry) or start.has(sympy.nan, sympy.zoo):
        return entry
    return sympy.Piecewise((entry, sympy.Ne(*_START, 0)), (start, True))
