"""Keeping the user's names through a calculation, so that it gives `k/h` and not `2/h`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy

from ..language import operators as op
from ..language.derivatives import is_complex
from ..language.lowering import Lowering
from ..language.strong_form import Equation, StrongForm
from ..language.symbols import TIME, Frame, Jet, Normal, Parameter, Region


@dataclass(frozen=True)
class KeptNames:
    """A given scalar that is constant on each cell becomes a symbol of its name.

    With `as_functions`, one that varies becomes an open function. Others are written out.
    """

    frame: Frame
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    as_functions: bool

    def __call__(self, node: sympy.Basic) -> sympy.Basic:
        if isinstance(node, op.Named) and (kept := self.kept(node)) is not None:
            return kept
        if isinstance(node, Parameter) and not re.fullmatch(r"\w+(\[\d\])*", node.name):
            return self.numbers[node]  # the value in one region has no name of its own
        if node.is_Atom or not node.has(op.Named, Parameter):
            return node
        return node.func(*map(self, node.args))

    def kept(self, node: op.Named) -> sympy.Expr | None:
        if node.rank or node.has(Jet, Normal, op.Delta):
            return None
        value = Lowering(self.frame, piecewise=True)(node)
        traits = {} if is_complex(value) else {"real": True}
        varies = value.has(*self.frame.coordinates)
        if node.arguments:
            is_kept = self.as_functions or not varies
            return (
                sympy.Function(node.name, **traits)(*map(self, node.arguments)) if is_kept else None
            )
        if varies and not (self.as_functions or value.has(Region)):
            return None
        variables = [*(self.frame.coordinates if varies else ()), *[TIME] * value.has(TIME)]
        if not variables:
            return Parameter(node.name, **traits)
        return sympy.Function(node.name, **traits)(*variables)

    def in_problem(self, strong: StrongForm) -> StrongForm:
        def kept(equation: Equation) -> Equation:
            left, right = (tuple(map(self, side)) for side in (equation.left, equation.right))
            return replace(equation, left=left, right=right)

        boundary = (replace(e, conditions=tuple(map(kept, e.conditions))) for e in strong.boundary)
        return replace(
            strong, equations=tuple(map(kept, strong.equations)), boundary=tuple(boundary)
        )
