"""Setting a matrix so that it stays on the page: whole, as a sum, entry by entry, or in part."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import islice, product

import sympy

from ..exact.matrices.combination import Scaled
from ..forms.tidying import common_factor
from . import maths as m
from .maths import Math, Signed
from .notation import Notation

_ROOM = m.LINE_WIDTH - 3
_MOST_ROWS = 16
_MOST_SUMMANDS = 4
_MOST_NODES, _NODES_IN_A_ROW = 1000, 150  # of a formula's tree: typesetting more is wasted work
_MOST_LISTED = 10
_LONGEST_LIST = 16 * m.LINE_WIDTH
_VERTICAL_DOTS, _DIAGONAL_DOTS = m.atom(r"\vdots", "⋮", 0.6), m.atom(r"\ddots", "⋱", 1.3)


def matrix_lines(
    label: Callable[[Math], Math],
    matrix: sympy.ImmutableMatrix,
    notation: Notation,
    summands: Callable[[], Sequence[Scaled]] = tuple,
    otherwise: Callable[[], Math] | None = None,
) -> list[Math]:
    """`label(index)` names an entry, or with an empty index the matrix.

    `summands` gives the matrix as a sum of formulas times matrices of numbers, and `otherwise`
    what to say if not even a corner of it fits.
    """
    start = label(m.EMPTY) + m.EQUALS
    if _is_larger(matrix[0, 0], _MOST_NODES):
        return [otherwise() if otherwise else _too_long(label, matrix.shape)]
    if matrix.shape == (1, 1):
        return [start + notation(matrix[0])]
    whole, parts = common_factor(matrix), summands()
    is_short = all(notation(factor).width <= _ROOM / 3 for factor, _ in parts)
    for terms in [parts] if len(parts) == 1 else [[whole], parts] if is_short else [[whole]]:
        if 0 < len(terms) <= _MOST_SUMMANDS and all(_fits(n, notation) for _, n in terms):
            return [start + m.signed_sum(times_matrix(f, notation(n), notation) for f, n in terms)]
    if listed := _entry_by_entry(label, matrix, notation):
        return listed
    if corner := _corner(whole[1], notation):
        return [start + m.signed_sum([times_matrix(whole[0], corner, notation)])]
    return [otherwise() if otherwise else _too_long(label, matrix.shape)]


def kronecker_line(
    label: Callable[[Math], Math],
    matrix: sympy.ImmutableMatrix,
    shape: tuple[int, int],
    notation: Notation,
) -> Math | None:
    """As a matrix of numbers ⊗ one block of this shape, if all blocks are multiples of one."""
    rows, columns = shape
    if (
        shape == (1, 1)
        or matrix.is_zero_matrix
        or any(_is_larger(e, _NODES_IN_A_ROW) for e in matrix)
    ):
        return None
    i, j = min(matrix.todok())
    block = matrix[i - i % rows : i - i % rows + rows, j - j % columns : j - j % columns + columns]
    shares = (matrix[i % rows :: rows, j % columns :: columns] / matrix[i, j]).applyfunc(
        sympy.cancel
    )
    is_product = all(share.is_Rational for share in shares)
    if not (
        is_product and (sympy.kronecker_product(shares, block) - matrix).expand().is_zero_matrix
    ):
        return None
    (first, left), (second, right) = common_factor(shares), common_factor(block)
    if not (_fits(left, notation) and _fits(right, notation)):
        return None
    product = notation(left) + m.OTIMES + notation(right)
    return (
        label(m.EMPTY) + m.EQUALS + m.signed_sum([times_matrix(first * second, product, notation)])
    )


def _too_long(label: Callable[[Math], Math], shape: tuple[int, int]) -> Math:
    size = f"{shape[0]} by {shape[1]}" if shape[1] > 1 else f"{shape[0]} entries"
    return label(m.EMPTY) + m.words("  ") + m.bracketed(m.words(f"{size}, too long to print"))


def _is_larger(formula: sympy.Basic, nodes: int) -> bool:
    return next(islice(sympy.preorder_traversal(formula), nodes, None), None) is not None


def times_matrix(factor: sympy.Expr, matrix: Math, notation: Notation) -> Signed:
    negative, shown = notation.signed(factor)
    return negative, matrix if factor in (1, -1) else m.product(shown, matrix)


def _fits(matrix: sympy.ImmutableMatrix, notation: Notation) -> bool:
    if max(matrix.shape) > _MOST_ROWS or any(_is_larger(e, _NODES_IN_A_ROW) for e in matrix):
        return False
    return notation(matrix).width <= _ROOM


def _entry_by_entry(
    label: Callable[[Math], Math], matrix: sympy.ImmutableMatrix, notation: Notation
) -> list[Math]:
    """Equal entries share a line. A list that would be too long is empty."""
    places: dict[sympy.Expr, list[Math]] = {}
    if len(set(matrix)) > _MOST_LISTED or _is_larger(sympy.Tuple(*set(matrix)), 2 * _MOST_NODES):
        return []
    for i, j in product(range(matrix.rows), range(matrix.cols)):
        index = m.joined(map(m.digits, (i, j) if matrix.cols > 1 else (i,)), m.TIGHT_COMMA)
        places.setdefault(matrix[i, j], []).append(label(index))
    entries = sorted(places, key=lambda entry: entry == 0)
    lines = [m.joined([*places[entry], notation(entry)], m.EQUALS) for entry in entries]
    return lines if sum(line.width for line in lines) <= _LONGEST_LIST else []


def _corner(matrix: sympy.ImmutableMatrix, notation: Notation) -> Math | None:
    """As much of the top left as fits, if that is two columns or a whole one."""
    for size in range(6, 1, -1):
        if any(_is_larger(entry, _NODES_IN_A_ROW) for entry in matrix[:size, :size]):
            continue
        rows = [[notation(entry) for entry in row] for row in matrix[:size, :size].tolist()]
        below = [_VERTICAL_DOTS] * len(rows[0])
        if size < matrix.cols:
            rows, below = [[*row, m.DOTS] for row in rows], [*below, _DIAGONAL_DOTS]
        corner = m.grid([*rows, *[below] * (size < matrix.rows)])
        if corner.width <= _ROOM:
            return corner
    return None
