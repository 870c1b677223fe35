"""Nodal values by their index, and weighted sums of them."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import sympy

from .. import maths as m
from ..maths import Math, Signed
from ..matrix_layout import times_matrix
from ..notation import Notation
from ..spelling import DOTTED, name


def shifted(centre: Math, offset: Fraction | int) -> Math:
    """`i - 1` or `i + 1/2`."""
    return (
        centre + (m.PLUS if offset > 0 else m.MINUS) + m.digits(abs(offset)) if offset else centre
    )


def nodal_value(unknown: str, index: Math, time_order: int = 0, slope: bool = False) -> Math:
    value = name(unknown + DOTTED * time_order, index=index)
    return m.primed(value, 1) if slope else value


def stencil(
    factor: sympy.Expr, weights: Sequence[sympy.Expr], values: Sequence[Math], notation: Notation
) -> Signed:
    """With a positive factor where the weights have both signs, and `a - b` for `-b + a`."""
    terms = [times_matrix(w, v, notation) for w, v in zip(weights, values, strict=True) if w != 0]
    flip = len({minus for minus, _ in terms}) > 1 and notation.signed(factor)[0]
    terms = [(minus != flip, term) for minus, term in terms]
    if len(terms) == 2:
        terms.sort(key=lambda term: term[0])
    negative, shown = times_matrix(factor, m.at_least(m.PRODUCT, m.signed_sum(terms)), notation)
    return negative != flip, shown
