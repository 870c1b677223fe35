"""Setting a matrix so that it stays on the page: whole, as a sum, entry by entry, or in part."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import sympy

from ..symbolic.combination import common_factor
from . import maths as m
from .maths import Math
from .notation import Notation

Scaled = tuple[sympy.Expr, sympy.ImmutableMatrix]
_ROOM = m.LINE_WIDTH - 3
_MOST_ROWS = 16
_MOST_SUMMANDS = 4
_MOST_LISTED = 10
_LONGEST_LIST = 16 * m.LINE_WIDTH
_VERTICAL_DOTS, _DIAGONAL_DOTS = m.atom(r"\vdots", "⋮", 0.6), m.atom(r"\ddots", "⋱", 1.3)


def matrix_lines(
    label: Callable[[Math], Math],
    matrix: sympy.ImmutableMatrix,
    notation: Notation,
    summands: Callable[[], Sequence[Scaled]] = tuple,
) -> list[Math]:
    """`label(index)` names an entry, or with an empty index the matrix.

    `summands` gives the matrix as a sum of formulas times matrices of numbers.
    """
    start = label(m.EMPTY) + m.EQUALS
    whole = common_factor(matrix)
    parts = summands()
    is_short = all(notation(factor).width <= _ROOM / 3 for factor, _ in parts)
    candidates = [parts] if len(parts) == 1 else [[whole], parts] if is_short else [[whole]]
    for candidate in candidates:
        if 0 < len(candidate) <= _MOST_SUMMANDS and all(_fits(n, notation) for _, n in candidate):
            return [
                start + m.signed_sum(times_matrix(f, notation(n), notation) for f, n in candidate)
            ]
    listed = _entry_by_entry(label, matrix, notation)
    if len(listed) <= _MOST_LISTED and sum(line.width for line in listed) <= _LONGEST_LIST:
        return listed
    if corner := _corner(whole[1], notation):
        return [start + m.signed_sum([times_matrix(whole[0], corner, notation)])]
    return [listed[0] + m.atom(",", ",", 0.3) + m.GAP + m.DOTS]


def times_matrix(factor: sympy.Expr, matrix: Math, notation: Notation) -> tuple[bool, Math]:
    negative, shown = notation.signed(factor)
    return negative, matrix if factor in (1, -1) else m.product(shown, matrix)


def _fits(matrix: sympy.ImmutableMatrix, notation: Notation) -> bool:
    return max(matrix.shape) <= _MOST_ROWS and notation(matrix).width <= _ROOM


def _entry_by_entry(
    label: Callable[[Math], Math], matrix: sympy.ImmutableMatrix, notation: Notation
) -> list[Math]:
    """Equal entries share a line. One more than can be listed is enough to tell."""
    places: dict[sympy.Expr, list[Math]] = {}
    for i in range(matrix.rows):
        for j in range(matrix.cols):
            index = [m.letters(str(k)) for k in ((i, j) if matrix.cols > 1 else (i,))]
            places.setdefault(matrix[i, j], []).append(
                label(m.joined(index, m.atom(",", ",", 0.3)))
            )
    shown = sorted(places, key=lambda entry: entry == 0)[: _MOST_LISTED + 1]
    return [m.joined([*places[entry], notation(entry)], m.EQUALS) for entry in shown]


def _corner(matrix: sympy.ImmutableMatrix, notation: Notation) -> Math | None:
    """As much of the top left as fits, if that is two columns or a whole one."""
    for size in range(6, 1, -1):
        rows = [[notation(entry) for entry in row] for row in matrix[:size, :size].tolist()]
        below = [_VERTICAL_DOTS] * len(rows[0])
        if size < matrix.cols:
            rows, below = [[*row, m.DOTS] for row in rows], [*below, _DIAGONAL_DOTS]
        corner = m.grid([*rows, *[below] * (size < matrix.rows)])
        if corner.width <= _ROOM:
            return corner
    return None
