"""The change of variables in an integral over a cell, and the rules that the solver takes."""

from __future__ import annotations

from collections.abc import Collection

import sympy

from ...base.errors import ProblemError, listing
from ...elements.quadrature import default_degree, exact_rule, mapped_degree
from ...forms.linearisation import linearise
from ...kernels.degrees import integrand_degrees
from .. import maths as m
from ..maths import Math
from ..spelling import name
from .page import ElementPlan, Page

RULES = {
    "trapezoid": "the trapezoid rule",
    "midpoint": "the midpoint rule",
    "simpson": "Simpson’s rule",
}
_MOST_POINTS = 9
_FINE = 10**9  # cells, on which data that are no polynomials get no spare degrees


def explain_quadrature(page: Page, plan: ElementPlan, roles: Collection[str]) -> None:
    """`roles` are those of the element matrices that follow."""
    page.section("Quadrature", 2)
    dim = page.frame.dim
    size = page.formula("h") if dim == 1 else m.bracketed(page.formula("det J@map"), "|")
    x, xi = (
        name(page.frame.letters[0], dim > 1),
        name(page.own["xi"], dim > 1, page.formula("q@point")),
    )
    point = x + m.bracketed(xi)
    page.say(
        "By the map[[ #map]], an integral over a cell is one over the reference cell. A rule "
        "with the points {xi} and the weights $w@point_q@point$ makes that a sum:",
        xi=xi,
    )
    weight = page.frame.weight
    page.show(
        "whole ≈ Σ_q@point w@point_q@point weight a(point) size",
        whole=page.over(page.formula("T"), page.formula("a")),
        weight=m.EMPTY if weight == 1 else page.typed(weight),
        point=point,
        size=size,
    )
    page.mark("quadrature")
    if (chosen := plan.options.quadrature) is not None:
        rule = RULES.get(str(chosen), f"a Gauss rule of degree {chosen}")
        but = ", except in the mass matrix" * bool(plan.time_order)
        page.say(f"Here it is {rule}{but}.")
        _table(page, plan, chosen)
    elif degrees := _degrees(plan, roles):
        _default(page, plan, degrees)


def _degrees(plan: ElementPlan, roles: Collection[str]) -> dict[str, int | None]:
    """Of the integrands over a cell; None for those that are no polynomials."""
    of_fields = {field.name: field.degree for field in plan.mixed.fields}
    values = {symbol.name: value for symbol, value in plan.subject.numbers.items()}
    found: dict[str, list[int | None]] = {}
    try:
        pieces = linearise(plan.shifted)
    except ProblemError:
        return {}
    for piece in (piece for piece in pieces if piece.measure.kind == "cells"):
        what = (
            "mass" if piece.is_mass(plan.time_order) else "damping" if piece.order else "stiffness"
        )
        what = {"data": "load", "linear": what}.get(piece.kind, "nonlinear terms")
        what = what if what in roles or "nonlinear" not in roles else "nonlinear terms"
        own = integrand_degrees(piece, plan.residual.frame, of_fields, values, plan.cell)
        found.setdefault(what, []).extend(own)
    return {
        what: None if None in own else max(filter(None, own), default=0)
        for what, own in found.items()
    }


def _default(page: Page, plan: ElementPlan, degrees: dict[str, int | None]) -> None:
    highest, cell = max(field.degree for field in plan.mixed.fields), plan.cell
    taken = {what: default_degree([own], highest, cell.dim, _FINE) for what, own in degrees.items()}
    each = "" if cell.is_simplex else " in each coordinate"
    if exact := [
        f"{taken[what]} in the {what}" for what, own in degrees.items() if own is not None
    ]:
        page.say(
            "The solver takes Gauss rules that are exact where they can be. The integrands are "
            f"polynomials of degree {listing(exact)}{each}."
        )
    if others := [what for what, own in degrees.items() if own is None]:
        say = page.add if exact else page.say
        say(
            f"In the {listing(others)} the integrand is no polynomial. A Gauss rule of degree "
            f"{taken[others[0]]} keeps the order of convergence there, and a coarse mesh gets more."
        )
    if not cell.is_simplex:
        page.add(f"Where $J@map$ varies, each degree is raised by {mapped_degree(9, cell, 1) - 9}.")
    _table(page, plan, max(1, *taken.values()))


def _table(page: Page, plan: ElementPlan, rule: int | str) -> None:
    points = own.points if (own := exact_rule(rule, plan.cell)) else ()
    which = "It" if plan.options.quadrature is not None else f"The rule of degree {rule}"
    if len(points) > _MOST_POINTS:
        page.add(f"{which} has {len(points)} points.")
        return

    def shown(number: sympy.Expr) -> Math:
        near = sympy.Rational(number).limit_denominator(200) if number.is_Float else number
        is_fraction = abs(float(near - number)) < 1e-14
        return page.computed(sympy.expand(near) if is_fraction else sympy.Float(f"{number:.6g}"))

    page.add(f"{which} has " + ("one point:" if len(points) == 1 else "these points:"))
    index = page.formula("q@point")
    axes = [name(page.own[word], index=index) for word in ("xi", "eta", "zeta")[: plan.cell.dim]]
    rows = [[*axes, page.formula("w@point_q@point")], *([*map(shown, (*x, w))] for x, w in points)]
    flat = ([m.flattened(entry) for entry in row] for row in rows)
    page.tabulate(flat)
