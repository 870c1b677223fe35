"""Centred differences: the stencil, its truncation error, and the rows of the ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial

import sympy

from ...language.symbols import Jet, jets_in
from ...symbolic.boundary_parts import BoundaryPart, Side, boundary_parts, normal_on
from ...symbolic.cells import substituted
from ...symbolic.differences import SPACING, difference_residual
from ...symbolic.fluxes import BoundaryFlux, boundary_flux, split_fluxes
from ...symbolic.integrals import Residual
from ...symbolic.kept_names import KeptNames
from ...symbolic.time_limit import within
from ...symbolic.truncation import leading_error, taylor_series
from .. import maths as m
from ..maths import Math
from ..notation import Notation, name, ordered_terms
from .boundary import flux_equations
from .page import Page
from .plan import Plan
from .rows import nodal_value, node_index

_SECONDS = 5.0
_LONGEST_ERROR = 8 * m.LINE_WIDTH


def explain_differences(page: Page, plan: Plan) -> None:
    named = KeptNames(page.frame, plan.subject.numbers, True).in_problem(page.strong)
    residual = difference_residual(named)
    rows = [
        term
        for part in residual.integrals
        if part.measure.kind == "cells"
        for _, term in part.terms
    ]
    page.section("The differences")
    centre = page.formula("i")
    page.say(
        "Take nodes $x$ a distance $h$ apart. A slope is a centred difference, and a flux is "
        "differenced between the midpoints on either side of the node. At an inner node this gives",
        x=_coordinate(page, centre),
    )
    page.show(*(_row(page, row, partial(node_index, page), 1) for row in rows))
    _truncation(page, rows)
    _ends(page, plan, residual)


def _coordinate(page: Page, index: Math) -> Math:
    return name(page.own.of_vertices(page.frame.letters), index=index)


def _row(
    page: Page, row: sympy.Expr, index: Callable[[Fraction | int], Math], direction: int
) -> Math:
    """A positive shift goes in `direction`."""
    x = page.frame.coordinates[0]
    shown = {
        jet: nodal_value(jet.unknown, index(direction * jet.shift), jet.time_order)
        for jet in jets_in(row)
    }
    shown |= {x + k * SPACING / 2: _coordinate(page, index(Fraction(k, 2))) for k in (-1, 0, 1)}
    notation = _with_spacing(page, shown)
    terms = sorted(ordered_terms(row), key=_place_in_row)
    data = [-term for term in terms if not term.has(Jet)]
    return notation.sum(term for term in terms if term.has(Jet)) + m.EQUALS + notation.sum(data)


def _place_in_row(term: sympy.Expr) -> tuple[int, int]:
    """The highest derivatives first, in time and then in space."""
    return -max((jet.time_order for jet in jets_in(term)), default=0), -len(jets_in(term))


def _with_spacing(page: Page, shown: dict[sympy.Basic, Math]) -> Notation:
    spacing = {SPACING: name(page.own["h"])}
    return replace(page.typed, decimals=False, shown_as={**page.typed.shown_as, **spacing, **shown})


def _truncation(page: Page, rows: list[sympy.Expr]) -> None:
    letter, notation = page.frame.letters, _with_spacing(page, {})
    first = page.strong.components[0]
    page.section("The truncation error", 2)
    page.say(
        "For a smooth solution, Taylor’s series about $x$ gives",
        x=_coordinate(page, page.formula("i")),
    )
    page.show(*(
        nodal_value(first.unknown, node_index(page, shift)) + m.EQUALS
        + notation.sum(taylor_series(first.with_derivatives("", shift), letter, 5)) + m.PLUS + m.DOTS
        for shift in (1, -1)
    ))  # fmt: skip
    errors = [within(_SECONDS, partial(leading_error, row, letter)) for row in rows]
    lines = [
        page.formula("tau = error + O(h^4)", error=notation(SPACING**2 * error))
        if error is not None
        else page.formula("tau = O(h^2)")
        for error in errors
    ]
    page.say(
        "Put these into the row, and expand its coefficients likewise. The terms without $h$ are "
        "the equation itself, and odd powers cancel. What is left is the truncation error"
    )
    page.show(
        *(line if line.width < _LONGEST_ERROR else page.formula("tau = O(h^2)") for line in lines)
    )
    page.say("So the differences are of second order wherever the data are smooth.")


def _ends(page: Page, plan: Plan, residual: Residual) -> None:
    strong, subject = page.strong, plan.subject
    splittings = [
        (u.name, split_fluxes(e.terms, page.frame).fluxes)
        for u, e in zip(strong.unknowns, strong.equations, strict=True)
    ]
    fluxes = [
        boundary_flux(unknown, "", list(found), page.frame)
        for unknown, found in splittings
        if found
    ]
    parts = boundary_parts(
        strong, plan.residual.outcomes, fluxes, subject.domain.outline, subject.numbers
    )
    page.section("The ends", 2)
    page.say("The nodes are numbered from 0 to $N$.")
    for side in subject.domain.outline.sides:
        here = [part for part in parts if part.side == side]
        _end(page, residual, fluxes, side, here)


def _end(
    page: Page,
    residual: Residual,
    fluxes: list[BoundaryFlux],
    side: Side,
    parts: list[BoundaryPart],
) -> None:
    values = {"at": page.at_side(side)}
    if any(part.kind == "periodic" for part in parts):
        if side.sign < 0:
            page.add("The ends are periodic, so node $N$ is node 0, and the stencil wraps round.")
        return
    fixed = [item.slot for part in parts for item in part.fixed]
    if fixed:
        page.add(
            "At {at} the value of {fixed} is fixed.",
            fixed=page.listed(map(page.typed, fixed)),
            **values,
        )
    natural = [part for part in parts if part.natural]
    for part in natural:
        why = (
            "no condition is given, which imposes zero flux"
            if part.kind == "unmentioned"
            else "the condition gives the flux"
        )
        page.add(f"At {{at}} {why}:", **values)
        page.show(*flux_equations(page, fluxes, [part]))
    free = [jet for jet in page.strong.components if jet not in fixed]
    if not free:
        return
    page.add(
        "The half cell at {at} is balanced, with one-sided differences of second order for any other slope:"
        if fluxes
        else "At {at} the differences are one-sided:",
        **values,
    )
    places = {part.place for part in natural}

    def index(offset: Fraction | int) -> Math:
        return (
            node_index(page, offset, page.formula("N"))
            if side.sign > 0
            else m.atom(str(offset), str(offset), 1.5)
        )

    for jet in free:
        terms = [
            term
            for part in residual.integrals
            if part.measure.slot == jet
            and (
                part.measure.kind == "ends" or residual.outcomes[part.measure.entry].place in places
            )
            for _, term in part.terms
        ]
        page.show(
            _row(
                page,
                substituted(sympy.Add(*terms), normal_on(side, page.strong)),
                index,
                -side.sign,
            )
        )
