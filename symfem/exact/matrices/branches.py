"""Cutting a cell where a formula changes its branch, so that each piece is smooth."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy
from sympy.core.relational import Relational

from ...language.derivatives import is_complex
from ...language.switches import KINKS, STEPS, by_steps, signal_of
from ...language.symbols import Jet
from .cells import Support

_MOST_STEPS = 32  # of a staircase within one cell


def smooth_pieces(
    formula: sympy.Expr, support: Support, coordinates: Sequence[sympy.Symbol]
) -> Iterator[tuple[sympy.Expr, Support]]:
    """Only a straight edge through rational points is cut along. Other branches stay."""
    is_numeric = all(x.is_number for vertex in support.cell.vertices for x in vertex)
    if is_numeric and support.dim and formula.has(Relational, *STEPS, *KINKS):
        formula = formula.replace(lambda node: _is_kink(node, coordinates), by_steps)
        return _pieces(formula, support, coordinates)
    return iter([(formula, support)])


def _is_kink(node: sympy.Basic, coordinates: Sequence[sympy.Symbol]) -> bool:
    is_in_space = isinstance(node, KINKS) and node.has(*coordinates)
    return is_in_space and not node.has(Jet) and not is_complex(node)


def _pieces(
    formula: sympy.Expr, support: Support, coordinates: Sequence[sympy.Symbol]
) -> Iterator[tuple[sympy.Expr, Support]]:
    corners = [dict(zip(coordinates, support.cell.point(c), strict=True)) for c in support.corners]
    for step in sorted(formula.atoms(Relational, *STEPS), key=sympy.default_sort_key):
        signal = signal_of(step)
        if not _is_straight(signal, coordinates):
            continue
        values = [signal.xreplace(corner) for corner in corners]
        low, high = min(values), max(values)
        is_staircase = isinstance(step, sympy.floor | sympy.ceiling)
        level = sympy.floor(low) + 1 if is_staircase else 0
        if not low < level < high:
            centre = {x: sum(corner[x] for corner in corners) / len(corners) for x in coordinates}
            decided = formula.xreplace({step: step.xreplace(centre)})
            yield from _pieces(decided, support, coordinates)
            return
        share = sympy.cancel((level - low) / (high - low))
        if share.is_Rational and not (is_staircase and high - low > _MOST_STEPS):
            for half in support.cut(values.index(low), values.index(high), share):
                yield from _pieces(formula, half, coordinates)
            return
    yield formula, support


def _is_straight(signal: sympy.Expr, coordinates: Sequence[sympy.Symbol]) -> bool:
    if not signal.free_symbols <= set(coordinates) or not signal.is_polynomial(*coordinates):
        return False
    return all(signal.diff(x).is_number for x in coordinates)
