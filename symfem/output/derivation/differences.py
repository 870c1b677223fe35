"""Centred differences: the stencil, its truncation error, and the rows of the ends."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial

import sympy

from ...base.time_limit import within
from ...exact.matrices.combination import Combination
from ...forms.boundary_parts import BoundaryPart, Side, boundary_parts
from ...forms.differences import SPACING, difference_residual, leading_error, taylor_series
from ...forms.fluxes import BoundaryFlux, boundary_flux, split_fluxes
from ...forms.form import Form
from ...forms.linearisation import is_linear_without_data
from ...forms.own_names import KeptNames
from ...forms.tidying import multiplied_out
from ...language.derivatives import partial_derivative
from ...language.open_slopes import substituted
from ...language.symbols import Jet, jets_in
from .. import maths as m
from ..maths import Math, Signed
from ..notation import Notation
from ..spelling import name, ordered_terms
from .boundary import flux_equations
from .page import Page, Plan
from .rows import nodal_value, shifted, stencil

_SECONDS = 5.0
_LONGEST_ERROR = 8 * m.LINE_WIDTH
_Index = Callable[[Fraction | int], Math]  # of the node at an offset, which counts to the right


def explain_differences(page: Page, plan: Plan) -> None:
    named = KeptNames(page.frame, plan.subject.numbers, True).in_problem(page.strong)
    residual = difference_residual(named)
    inner = (part for part in residual.integrals if part.measure.kind == "cells")
    rows = [term for part in inner for _, term in part.terms]
    page.section("The differences")
    page.say(
        "Take nodes $x$ a distance $h$ apart. A slope is a centred difference, and a flux is "
        "differenced between the midpoints on either side of the node. At an inner node this gives",
        x=_coordinate(page, page.formula("i")),
    )
    page.show(*(_row(page, row, partial(shifted, page.formula("i")), 1) for row in rows))
    _truncation(page, rows)
    _ends(page, plan, residual)


def _coordinate(page: Page, index: Math) -> Math:
    return name(page.own.of_vertices(page.frame.letters), index=index)


def _with_spacing(page: Page, shown: dict[sympy.Basic, Math]) -> Notation:
    return page.computed.showing({SPACING: name(page.own["h"]), **shown})


def _row(page: Page, row: sympy.Expr, index: _Index, direction: int) -> Math:
    """A positive shift goes in `direction`."""
    x = page.frame.coordinates[0]
    shown = {x + k * SPACING / 2: _coordinate(page, index(Fraction(k, 2))) for k in (-1, 0, 1)}
    for jet in jets_in(row):
        shown[jet] = nodal_value(jet.unknown, index(direction * jet.shift), jet.time_order)
    notation = _with_spacing(page, shown)
    terms = sorted(ordered_terms(row), key=_place_in_row)
    left = [s for term in terms if term.has(Jet) for s in _stencils(term, notation, direction)]
    return m.signed_sum(left) + m.EQUALS + notation.sum(-t for t in terms if not t.has(Jet))


def _place_in_row(term: sympy.Expr) -> tuple[int, int]:
    """The highest derivatives first, in time and then in space."""
    return -max((jet.time_order for jet in jets_in(term)), default=0), -len(jets_in(term))


def _stencils(term: sympy.Expr, notation: Notation, direction: int) -> Iterator[Signed]:
    """A linear term as factors times weighted sums of nodal values."""
    jets = sorted(jets_in(term), key=lambda jet: (jet.unknown, direction * jet.shift))
    if not is_linear_without_data(term):
        yield notation.signed(term)
        return
    weights = Combination()
    for column, jet in enumerate(jets):
        for formula, number in multiplied_out(partial_derivative(term, jet)).items():
            weights.add(formula, {(0, column): number})
    for factor, numbers in weights.groups([0], range(len(jets))):
        yield stencil(factor, list(numbers), [notation(jet) for jet in jets], notation)


def _truncation(page: Page, rows: list[sympy.Expr]) -> None:
    notation, u, i = _with_spacing(page, {}), page.strong.components[0], page.formula("i")
    page.section("The truncation error", 2)
    page.say("For a smooth solution, Taylor’s series about {x} gives", x=_coordinate(page, i))

    def series(shift: int) -> Math:
        terms = notation.sum(taylor_series(u.with_derivatives("", shift), page.frame.letters, 5))
        return nodal_value(u.unknown, shifted(i, shift)) + m.EQUALS + terms + m.PLUS + m.DOTS

    page.show(series(1), series(-1))
    page.say(
        "Put these into the row, and expand its coefficients likewise. The terms without $h$ are "
        "the equation itself, and odd powers cancel. What is left is the truncation error"
    )
    page.show(*(_error(page, row, notation) for row in rows))
    page.say("So the differences are of second order wherever the data are smooth.")


def _error(page: Page, row: sympy.Expr, notation: Notation) -> Math:
    error = within(_SECONDS, partial(leading_error, row, page.frame.letters))
    if error is None or notation(error).width > _LONGEST_ERROR:
        return page.formula("tau = O(h^2)")
    return page.formula("tau = error + O(h^4)", error=notation(SPACING**2 * error))


def _fluxes(page: Page) -> list[BoundaryFlux]:
    return [
        boundary_flux(unknown, "", list(found), page.frame)
        for unknown, equation in zip(page.strong.names, page.strong.equations, strict=True)
        if (found := split_fluxes(equation.terms, page.frame).fluxes)
    ]


def parts_of_differences(page: Page, plan: Plan) -> list[BoundaryPart]:
    outline, numbers = plan.subject.domain.outline, plan.subject.numbers
    return boundary_parts(page.strong, plan.residual.bcs, _fluxes(page), outline, numbers)


def _ends(page: Page, plan: Plan, residual: Form) -> None:
    strong, outline = page.strong, plan.subject.domain.outline
    fluxes, parts = _fluxes(page), parts_of_differences(page, plan)
    page.section("The ends", 2)
    page.say("The nodes are numbered from 0 to $N$.")
    if any(part.kind == "periodic" for part in parts):
        page.add("The ends are periodic, so node $N$ is node 0, and the stencil wraps round.")
        return
    for side in outline.sides:
        here = [part for part in parts if part.side == side]
        _conditions(page, fluxes, side, here)
        fixed = [item.slot for part in here for item in part.fixed]
        if free := [jet for jet in strong.components if jet not in fixed]:
            how = "Balancing the half cell at {at}, with any other slope one-sided, gives"
            page.add(how if fluxes else "One-sided differences at {at} give", at=page.at_side(side))
            page.show(*(_end_row(page, residual, jet, side, here) for jet in free))


def _conditions(
    page: Page, fluxes: Sequence[BoundaryFlux], side: Side, parts: Sequence[BoundaryPart]
) -> None:
    at = page.at_side(side)
    if fixed := [page.typed(item.slot) for part in parts for item in part.fixed]:
        page.add("At {at} the value of {fixed} is fixed.", at=at, fixed=page.listed(fixed))
    for part in parts:
        if part.kind == "axis":
            page.add("At {at} the weight is 0, so no flux enters.", at=at)
        elif part.natural:
            why = "the condition gives the"
            if part.kind != "entry":
                why = "no condition is given, so there is zero"
            page.add(f"At {{at}} {why} flux:", at=at)
            page.show(*flux_equations(page, fluxes, part))


def _end_row(
    page: Page, residual: Form, slot: Jet, side: Side, parts: Sequence[BoundaryPart]
) -> Math:
    places = {part.place for part in parts if any(n.slot == slot for n in part.natural)}
    row = sympy.S.Zero
    for integral in residual.integrals:
        measure = integral.measure
        if measure.slot != slot:
            continue
        if measure.kind == "ends" or residual.bcs[measure.entry].place in places:
            row += integral.terms[0][1]
    index: _Index = partial(shifted, page.formula("N")) if side.sign > 0 else m.digits
    return _row(page, substituted(row, side.normal(page.frame)), index, -side.sign)
