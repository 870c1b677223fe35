"""Lowering: tensor operators are expanded into scalar formulas, one for each component."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import sympy
from sympy.core.relational import Relational

from ..base.errors import ProblemError
from . import operators as op
from .branches import piecewise
from .derivatives import is_complex, jumps, total_derivative
from .numbers import apply, power
from .plain_text import plain_text
from .symbols import Frame, Jet, Normal, jets_in
from .tensor_algebra import (
    Tensor,
    algebra,
    contracted,
    crossed,
    entries,
    entrywise,
    padded,
    product_of,
)

_REAL_ONLY = (
    *(sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge, sympy.Min, sympy.Max),
    *(sympy.Mod, sympy.floor, sympy.ceiling, sympy.Heaviside, sympy.atan2),
)


class Lowering:
    """Lowers typed formulas in one frame.

    `values` replaces symbols: parameters by numbers, or an unknown's components by formulas, whose
    derivatives then follow. With `keep_names`, a given scalar that holds no derivative of an
    unknown stays a name unless it is differentiated. With `piecewise`, a formula that jumps is
    differentiated piece by piece instead of being refused.
    """

    def __init__(
        self,
        frame: Frame,
        values: Mapping[sympy.Symbol, sympy.Expr] | None = None,
        *,
        keep_names: bool = False,
        piecewise: bool = False,
    ) -> None:
        self.frame, self.values = frame, values or {}
        self.piecewise = piecewise
        self.in_full = Lowering(frame, values, piecewise=piecewise) if keep_names else self
        self.known: dict[sympy.Basic, Tensor] = {}

    def __call__(self, node: sympy.Basic) -> Tensor:
        if node not in self.known:
            self.known[node] = self.symbol(node) if node.is_Atom else self.composite(node)
        return self.known[node]

    def components(self, node: sympy.Basic, count: int = 1) -> list[sympy.Expr]:
        """The entries in order. A plain 0 stands for `count` zeros."""
        found = entries(self(node))
        return found * count if found == [0] else found

    def by_component(self, jets: Sequence[Jet], node: sympy.Basic) -> dict[Jet, sympy.Expr]:
        """The entries of a formula that has one for each of these."""
        return dict(zip(jets, self.components(node, len(jets)), strict=True))

    def symbol(self, node: sympy.Basic) -> sympy.Expr:
        if isinstance(node, Jet) and node.along and node.base in self.values:
            variables = (sympy.Symbol(letter, real=True) for letter in node.along)
            return reduce(total_derivative, variables, self.values[node.base])
        return self.values.get(node, node)

    def composite(self, node: sympy.Basic) -> Tensor:
        if isinstance(node, op.Operator):
            return self.operator(node)
        if isinstance(node, sympy.Derivative | sympy.Subs):
            return node.subs(self.values) if self.values else node
        parts = [self(argument) for argument in node.args]
        if node.is_Add:
            return entrywise(sympy.Add, *parts) if op.rank(node) else sympy.Add(*parts)
        if node.is_Mul:
            return product_of(parts)
        if node.is_Pow:
            return reduce(np.dot, [parts[0]] * int(parts[1])) if op.rank(node) else power(*parts)
        if isinstance(node, _REAL_ONLY) and any(map(is_complex, parts)):
            raise ProblemError(
                f"{plain_text(node)} needs real values. Use re(...), im(...) or abs(...)."
            )
        if isinstance(node, sympy.Function | sympy.Min | sympy.Max) and not node.is_Piecewise:
            return apply(node.func, *parts)
        try:
            return node.func(*parts)
        except TypeError:
            kind = "compare" if isinstance(node, Relational) else "take"
            raise ProblemError(f"Cannot {kind} {plain_text(node)}: it is not real.") from None

    def operator(self, node: op.Operator) -> Tensor:
        match node:
            case op.Named():
                return self.named(node)
            case op.Array():
                return padded(np.array([self(entry) for entry in node.args], object), self.frame)
            case op.Cases():
                return self.cases(node)
            case op.Partial():
                return self.derivative(self.in_full(node.operand), node.variable, node)
            case op.Grad():
                return self.gradient(self.in_full(node.operand), node)
            case op.Div():
                return self.divergence(self.in_full(node.operand), node)
            case op.Laplacian():
                return self.divergence(self.gradient(self.in_full(node.operand), node), node)
            case op.NormalDerivative():
                return self.along_normal(self.gradient(self.in_full(node.operand), node))
            case op.Delta():
                return op.Delta(*map(self.in_full, node.args))
            case op.Curl():
                return self.curl(self.in_full(node.operand), node)
            case op.Total():
                parts = [self.in_full(part) for part in node.args]
                return node.func(*parts) if parts[0] != 0 else sympy.S.Zero
        return algebra(node, self.frame, *map(self, node.args))

    def named(self, node: op.Named) -> Tensor:
        if self.in_full is self or node.rank or node.has(op.Delta, Normal):
            return self(node.operand)
        value = self.in_full(node)
        is_coefficient = not isinstance(value, Jet) and not any(jet.along for jet in jets_in(value))
        return node if is_coefficient else self(node.operand)

    def cases(self, node: op.Cases) -> Tensor:
        conditions = [self.in_full(condition) for _, condition in node.pairs]
        values = [self(value) for value, _ in node.pairs]
        return entrywise(lambda *row: piecewise(zip(row, conditions, strict=True)), *values)

    def derivative(self, tensor: Tensor, variable: sympy.Symbol, typed: sympy.Basic) -> Tensor:
        def of_entry(entry: sympy.Expr) -> sympy.Expr:
            if entry.has(op.Delta):
                raise ProblemError(f"{plain_text(typed)} differentiates a point source.")
            if not self.piecewise and jumps(entry, variable):
                raise ProblemError(
                    f"{plain_text(typed)} differentiates a formula that jumps along {variable}, "
                    "which would lose the jump. Put the formula inside a flux, together with a "
                    "derivative of an unknown, as in (k*u_x - b*u)_x."
                )
            return total_derivative(entry, variable)

        return entrywise(of_entry, tensor)

    def gradient(self, tensor: Tensor, typed: sympy.Basic) -> Tensor:
        slopes = [self.derivative(tensor, x, typed) for x in self.frame.coordinates]
        if self.frame.dim == 1:
            return slopes[0]
        gradient = np.stack([np.asarray(slope, dtype=object) for slope in slopes], axis=-1)
        gradient = padded(gradient, self.frame)
        if gradient.ndim == 2 and self.frame.has_hoop:
            gradient[2, 2] = tensor[0] / self.frame.coordinates[0]
        return gradient

    def curl(self, tensor: Tensor, typed: sympy.Basic) -> Tensor:
        def slope(x: sympy.Symbol, entry: sympy.Expr) -> sympy.Expr:
            return self.derivative(entry, x, typed) if x != 0 else sympy.S.Zero

        axes = self.frame.coordinates
        curl = crossed(np.array(axes), tensor, self.frame, slope)
        if self.frame.symmetry and not np.ndim(tensor):
            curl[1] += tensor / axes[0]
        return curl

    def divergence(self, tensor: Tensor, typed: sympy.Basic) -> Tensor:
        columns = list(np.moveaxis(tensor, -1, 0)) if isinstance(tensor, np.ndarray) else [tensor]
        axes = self.frame.coordinates
        terms = [self.derivative(c, x, typed) for c, x in zip(columns, axes, strict=False)]
        if self.frame.symmetry:
            terms.append(self.frame.radial_power * columns[0] / axes[0])
        total = entrywise(sympy.Add, *terms)
        if np.ndim(total) and self.frame.has_hoop:
            return total[:2] - np.array([tensor[2, 2] / axes[0], 0])
        return total

    def along_normal(self, tensor: Tensor) -> Tensor:
        normal = [self.symbol(entry) for entry in self.frame.normal]
        return tensor * normal[0] if self.frame.dim == 1 else contracted(tensor, np.array(normal))
