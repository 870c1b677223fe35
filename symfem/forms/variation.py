"""The Gateaux derivative, or first variation, of a typed formula by its unknowns."""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from ..language import operators as op
from ..language.adjoint import slope_by_argument, transposed
from ..language.derivatives import is_complex
from ..language.open_slopes import with_slopes_named
from ..language.scope import Unknown
from ..language.switches import STEPS
from ..language.symbols import Jet

_ZERO = sympy.S.Zero


def variation(node: sympy.Expr, changes: Mapping[sympy.Basic, sympy.Expr]) -> sympy.Expr:
    """`d/dε node(u + ε δu)` at 0, where `changes` has δu for each u."""
    if node in changes:
        return changes[node]
    if not node.has(Jet) or node.is_Atom or isinstance(node, STEPS):
        return _ZERO
    if isinstance(node, op.Cases | sympy.Piecewise):
        pairs = node.pairs if isinstance(node, op.Cases) else node.args
        return op.Cases(*(p for value, when in pairs for p in (variation(value, changes), when)))
    inner = node.operand if isinstance(node, op.Named) else node
    if isinstance(inner, op.Det | op.Inverse | op.Norm):
        change = variation(inner.operand, changes)
        return _of_nonlinear(inner, node, change) if change != 0 else _ZERO
    if isinstance(node, op.Transpose):
        change = variation(node.operand, changes)
        return sympy.Add(*(transposed(term) for term in sympy.Add.make_args(change) if term != 0))
    if isinstance(node, op.Named | op.Array) or node.is_Add:
        operands = node.args[:1] if isinstance(node, op.Named) else node.args
        parts = [variation(operand, changes) for operand in operands]
        return op.Array(*parts) if isinstance(node, op.Array) else sympy.Add(*parts)
    if node.is_Pow and op.rank(node):
        return _multilinear(sympy.Mul, [node.base] * int(node.exp), changes)
    if node.is_Mul or isinstance(node, op.Operator):
        return _multilinear(node.func, list(node.args), changes)
    return _of_function(node, changes)


def changes_of(unknown: Unknown, name: str) -> dict[sympy.Basic, sympy.Expr]:
    change = unknown.renamed(name, bool(unknown.components[0].is_real))
    pairs = zip(unknown.components, change.components, strict=True)
    return {**dict(pairs), unknown.typed: change.typed}


def _of_nonlinear(node: op.Operator, name: sympy.Expr, change: sympy.Expr) -> sympy.Expr:
    """`name` is the node itself, as the result should call it."""
    if isinstance(node, op.Inverse):
        return -name * change * name
    if isinstance(node, op.Det):
        return name * op.Inner(transposed(op.Inverse(node.operand)), change)
    return op.inner(node.operand, change) / name


def _multilinear(
    build: type, arguments: list[sympy.Expr], changes: Mapping[sympy.Basic, sympy.Expr]
) -> sympy.Expr:
    """A product or an operator, which is linear in each argument."""
    is_square = build in (op.Dot, op.Inner) and arguments[0] == arguments[1]
    if is_square and (build is op.Inner or op.rank(arguments[0]) == 1):
        change = variation(arguments[0], changes)
        return 2 * build(arguments[0], change) if change != 0 else _ZERO
    varied = ((k, variation(argument, changes)) for k, argument in enumerate(arguments))
    return sympy.Add(*(build(*arguments[:k], v, *arguments[k + 1 :]) for k, v in varied if v != 0))


def _of_function(node: sympy.Expr, changes: Mapping[sympy.Basic, sympy.Expr]) -> sympy.Expr:
    z = node.args[0]
    if is_complex(z) and isinstance(node, sympy.conjugate | sympy.re | sympy.im):
        return node.func(variation(z, changes), evaluate=False)
    if is_complex(z) and isinstance(node, sympy.Abs | sympy.arg):
        part, size = (sympy.re, node) if isinstance(node, sympy.Abs) else (sympy.im, abs(z) ** 2)
        product = sympy.conjugate(z, evaluate=False) * variation(z, changes)
        return part(product, evaluate=False) / size
    if isinstance(node, sympy.Derivative | sympy.Subs):
        return variation(with_slopes_named(node), changes)
    varying = ((k, argument) for k, argument in enumerate(node.args) if argument.has(Jet))
    return sympy.Add(*(slope_by_argument(node, k) * variation(a, changes) for k, a in varying))
