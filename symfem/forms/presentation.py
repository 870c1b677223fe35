"""Turning lowered formulas into the ordinary SymPy objects that users get back."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ..base.errors import ProblemError
from ..language.lowering import Lowering
from ..language.open_slopes import with_derivatives, with_slopes_named
from ..language.operators import Delta
from ..language.strong_form import StrongForm
from ..language.symbols import Jet, Region


def region_conditions(strong: StrongForm) -> dict[Region, sympy.Basic]:
    """The condition of each region that was given as one."""
    lower = Lowering(strong.frame)
    return {Region(place.text): lower(condition) for place, condition in strong.place_conditions}


def with_place_conditions(term: sympy.Expr, strong: StrongForm, who: str) -> sympy.Expr:
    """The term with regions as their conditions, since `who` works at points, not in cells."""
    term = term.xreplace(region_conditions(strong)) if term.has(Region) else term
    if term.has(Region):
        raise ProblemError(f'{who} needs regions as conditions, such as "x < 1/2", not by name.')
    return term


def presented(
    typed: sympy.Basic,
    strong: StrongForm,
    numbers: Mapping[sympy.Symbol, sympy.Expr],
    in_time: bool = False,
) -> sympy.Basic:
    """With given values put in, and symbols as `sympy.symbols` makes them, with no assumptions.

    A vector is a column matrix. An unknown is a function of the coordinates, and of t if `in_time`.
    """
    lower = Lowering(strong.frame, numbers, piecewise=True)
    conditions = {region: lower(when) for region, when in region_conditions(strong).items()}
    variables = strong.frame.letters + ("t" if in_time or not strong.frame.dim else "")

    def plain(entry: sympy.Basic) -> sympy.Basic:
        return plain_symbols(entry.xreplace(conditions), variables)

    tensor: Any = lower(typed)
    if isinstance(tensor, np.ndarray):
        return sympy.ImmutableMatrix(tensor.tolist()).applyfunc(plain)
    return plain(tensor)


def plain_symbols(
    lowered: sympy.Basic, variables: str = "", as_given: Iterable[sympy.Symbol] = ()
) -> sympy.Basic:
    """Our symbols by the user's of the same name; unknowns become functions of `variables`.

    The user's symbols have no assumptions, unless they are among `as_given`.
    """
    theirs = {symbol.name: symbol for symbol in as_given}

    def plain(symbol: sympy.Symbol) -> sympy.Expr:
        if not isinstance(symbol, Jet):
            return theirs.get(symbol.name, sympy.Symbol(symbol.name))
        function = sympy.Function(symbol.base.name)(*map(sympy.Symbol, variables))
        along = map(sympy.Symbol, symbol.along)
        return sympy.Derivative(function, *along) if symbol.along else function

    # A `Subs` would keep our symbols, for the reason given in open_slopes.py.
    result = lowered.xreplace({at: with_slopes_named(at) for at in lowered.atoms(sympy.Subs)})
    result = result.replace(Delta, lambda *offsets: sympy.Mul(*map(sympy.DiracDelta, offsets)))
    result = result.replace(
        lambda e: isinstance(e, AppliedUndef), lambda e: sympy.Function(e.name)(*e.args)
    )
    symbols = {s: plain(s) for s in result.atoms(sympy.Symbol) if not s.is_Dummy}
    return with_derivatives(result.xreplace(symbols))
