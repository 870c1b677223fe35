"""Formulas in unknowns that live in a region, and are 0 outside it."""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from ..base.errors import ProblemError
from ..base.places import Place
from .symbols import Jet, Region, jets_in


def masked(
    formula: sympy.Expr, regions: Mapping[str, Place], own: Place | None = None
) -> sympy.Expr:
    """With each unknown 0 outside its region. Those of the region `own` need no mask."""
    jets = (jet for jet in jets_in(formula) if regions.get(jet.unknown, own) != own)
    return formula.xreplace({jet: inside(jet, regions[jet.unknown]) for jet in jets})


def inside(formula: sympy.Expr, place: Place | None) -> sympy.Expr:
    return sympy.Piecewise((formula, Region(str(place))), (0, True)) if place else formula


def deciding(formula: sympy.Basic, regions: Mapping[str, Place]) -> Jet | None:
    """The unknown from whose side a formula is taken on an interface: one with a slope, if any."""
    jets = (jet for jet in jets_in(formula) if jet.unknown in regions)
    return min(jets, key=lambda jet: not jet.space, default=None)


def require_one_side(formula: sympy.Basic, regions: Mapping[str, Place]) -> None:
    if len({regions[j.unknown] for j in jets_in(formula) if j.space and j.unknown in regions}) > 1:
        raise ProblemError(
            "An integral on an interface is taken from one side, so it cannot hold the slopes of "
            "two regions. Take an integral of each."
        )
