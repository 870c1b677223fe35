"""The Gateaux derivative, or first variation, of a typed formula by its unknowns."""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from ..language import operators as op
from ..language.derivatives import is_complex, partial_derivative
from ..language.scope import Unknown
from ..language.switches import STEPS
from ..language.symbols import Jet
from .open_slopes import substituted, with_slopes_named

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
    components = tuple(Jet(name, jet.component, bool(jet.is_real)) for jet in unknown.components)
    typed = Unknown(name, unknown.is_vector, components).typed
    return {**dict(zip(unknown.components, components, strict=True)), unknown.typed: typed}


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
    arguments = [sympy.Dummy(real=True) if a.has(Jet) else a for a in node.args]
    varying = {s: a for s, a in zip(arguments, node.args, strict=True) if a.has(Jet)}
    slopes = (substituted(partial_derivative(node.func(*arguments), s), varying) for s in varying)
    pairs = zip(slopes, varying.values(), strict=True)
    return sympy.Add(*(slope * variation(argument, changes) for slope, argument in pairs))
