"""Reverse-mode differentiation of typed formulas, which keeps tensors and their names whole.

The *seed* of a part is the derivative of the whole by that part, and has the part's rank.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import sympy

from ..base.errors import ProblemError
from . import operators as op
from .derivatives import partial_derivative
from .open_slopes import substituted
from .plain_text import plain_text
from .symbols import Frame

Seeds = Iterable[tuple[sympy.Expr, sympy.Expr]]  # parts, each with a share of its seed
Rule = Callable[[sympy.Expr, sympy.Expr], Seeds]


def derivative_by(scalar: sympy.Expr, name: sympy.Expr, frame: Frame) -> sympy.Expr:
    """With everything held fixed that is not written in terms of the name; gradients too."""
    if (found := seeds_of(scalar, [name], frame, lambda node, seed: ()).get(name, 0)) == 0:
        return op.zeros(op.rank(name), frame.dim)
    # A symmetric matrix can change only symmetrically, however its entries were typed.
    is_lopsided = op.rank(name) == 2 and is_symmetric_matrix(name) and not _is_symmetric_sum(found)
    return op.Sym(found) if is_lopsided else found


def _is_symmetric_sum(matrix: sympy.Expr) -> bool:
    return all(map(is_symmetric_matrix, sympy.Add.make_args(matrix)))


def seeds_of(
    scalar: sympy.Expr, leaves: Collection[sympy.Expr], frame: Frame, through_derivative: Rule
) -> dict[sympy.Expr, sympy.Expr]:
    """The derivative by each leaf that it depends on. A part is visited once, after its users."""

    @cache
    def height(node: sympy.Basic) -> int:
        return 1 + isinstance(node, op.Div) + max(map(height, node.args), default=0)

    waiting, found = {scalar: sympy.S.One}, {}
    while waiting:
        seed = waiting.pop(node := max(waiting, key=height))
        if node in leaves:
            found[node] = seed
        elif seed != 0:
            is_derivative = isinstance(node, op.DIFFERENTIAL)
            rule = through_derivative if is_derivative else _Rules(frame, leaves).shares
            for part, share in rule(node, seed):
                if part.has(*leaves):
                    waiting[part] = waiting.get(part, 0) + share
    return found


def is_symmetric_matrix(node: sympy.Expr) -> bool:
    """Whether its form shows that."""
    if isinstance(node, op.Named):
        return node.name == "Id" or is_symmetric_matrix(node.operand)
    if isinstance(node, op.Inverse | op.Dev) or node.is_Pow:
        return is_symmetric_matrix(node.args[0])
    if node.is_Add:
        return all(transposed(term) in node.args for term in node.args)
    if node.is_Mul:
        matrices = node.args_cnc()[1]
        return [transposed(matrix) for matrix in reversed(matrices)] == matrices
    return isinstance(node, op.Sym)


def transposed(node: sympy.Expr) -> sympy.Expr:
    if node.is_Mul:
        scalars, matrices = node.args_cnc()
        return sympy.Mul(*scalars, *map(transposed, reversed(matrices)))
    if isinstance(node, op.Transpose):
        return node.operand
    if not op.rank(node):
        return node
    return node if is_symmetric_matrix(node) else op.Transpose(node)


def multiplied(*factors: sympy.Expr) -> sympy.Expr:
    """The product, without identities."""
    scalars, tensors = sympy.Mul(*factors).args_cnc()
    kept = [t for t in tensors if not (isinstance(t, op.Named) and t.name == "Id")] or tensors[:1]
    return sympy.Mul(*scalars, *kept)


def _paired(seed: sympy.Expr, tensor: sympy.Expr) -> sympy.Expr:
    return op.inner(seed, tensor) if op.rank(tensor) else seed * tensor


@dataclass(frozen=True)
class _Rules:
    frame: Frame
    leaves: Collection[sympy.Expr]

    def shares(self, node: sympy.Expr, seed: sympy.Expr) -> Seeds:
        if isinstance(node, op.Named):
            is_own = isinstance(node.operand, op.Det | op.Inverse | op.Norm)
            return self.of_operator(node.operand, seed, node) if is_own else [(node.operand, seed)]
        if node.is_Add:
            return [(term, seed) for term in node.args]
        if node.is_Mul or (node.is_Pow and op.rank(node)):
            return self.of_product(node, seed)
        if isinstance(node, op.Operator):
            return self.of_operator(node, seed, node)
        varying = [k for k, argument in enumerate(node.args) if argument.has(*self.leaves)]
        return [(node.args[k], seed * slope_by_argument(node, k)) for k in varying]

    def of_product(self, node: sympy.Expr, seed: sympy.Expr) -> Seeds:
        scalars, powers = node.args_cnc()
        tensors = [p.as_base_exp()[0] for p in powers for _ in range(p.as_base_exp()[1])]
        for k, scalar in enumerate(scalars):
            others = sympy.Mul(*scalars[:k], *scalars[k + 1 :])
            yield scalar, others * _paired(seed, sympy.Mul(*tensors))
        for k, tensor in enumerate(tensors):
            share = multiplied(*scalars, *map(transposed, reversed(tensors[:k])), seed)
            after = sympy.Mul(*tensors[k + 1 :])
            if op.rank(after) == 1:
                yield tensor, op.Outer(share, after)
            else:
                yield tensor, multiplied(share, transposed(after)) if op.rank(after) else share

    def of_operator(self, node: op.Operator, seed: sympy.Expr, name: sympy.Expr) -> Seeds:
        """`name` is the node itself, as the result should call it."""
        a, b, dim = node.operand, node.args[-1], self.frame.dim
        match node:
            case op.Inner() | op.Dot() if not node.rank:
                return [(a, seed * b), (b, seed * a)]
            case op.Dot() if op.rank(a) == 2 >= op.rank(b):
                return self.of_product(sympy.Mul(a, b, evaluate=False), seed)
            case op.Dot() if op.rank(b) == 2 > op.rank(a):
                return [(a, multiplied(b, seed)), (b, op.Outer(a, seed))]
            case op.Trace():
                return [(a, seed * op.identity(self.frame.matrix_size))]
            case op.Transpose():
                return [(a, transposed(seed))]
            case op.Sym():
                return [(a, seed if is_symmetric_matrix(seed) else op.Sym(seed))]
            case op.Dev():
                return [(a, seed if seed.args_cnc()[1] == [node] else op.Dev(seed))]
            case op.Det():
                return [(a, seed * name * transposed(op.Inverse(a)))]
            case op.Inverse():
                return [(a, -multiplied(transposed(name), seed, transposed(name)))]
            case op.Norm():
                return [(a, seed / name * a)]
            case op.Outer():
                return [(a, multiplied(seed, b)), (b, multiplied(transposed(seed), a))]
            case op.Cross(args=(a, b, _)):
                return [(a, op.Cross(b, seed, dim)), (b, op.Cross(seed, a, dim))]
            case op.Component():
                size = self.frame.matrix_size if len(node.indices) == 2 else dim
                return [(a, _placed(seed, node.indices, size))]
            case op.Array():
                return [(entry, op.Component(seed, k)) for k, entry in enumerate(node.args)]
            case op.Cases():
                return self.of_cases(node, seed)
        raise ProblemError(f"{plain_text(node)} cannot be differentiated by a name.")

    def of_cases(self, node: op.Cases, seed: sympy.Expr) -> Seeds:
        zero, pairs = op.zeros(node.rank, self.frame.dim), node.pairs
        for k, (value, _) in enumerate(pairs):
            parts = (
                p for j, (_, when) in enumerate(pairs) for p in (seed if j == k else zero, when)
            )
            yield value, op.Cases(*parts)


def _placed(value: sympy.Expr, indices: Sequence[int], size: int) -> sympy.Expr:
    """The tensor that is 0 but at these indices."""
    if not indices:
        return value
    inner = _placed(value, indices[1:], size)
    zero = op.zeros(op.rank(inner), size)
    return op.Array(*(inner if k == indices[0] else zero for k in range(size)))


def slope_by_argument(call: sympy.Expr, k: int) -> sympy.Expr:
    """Of a scalar function whose arguments are typed."""
    pairs = {sympy.Dummy(real=True): a for a in call.args if not a.is_number}
    dummies = iter(pairs)
    arguments = [a if a.is_number else next(dummies) for a in call.args]
    return substituted(partial_derivative(call.func(*arguments), arguments[k]), pairs)
