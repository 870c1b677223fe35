"""Ordinary differential equations: a system in time, or a two-point problem by shooting."""

from __future__ import annotations

from functools import partial

import sympy

from ...symbolic.boundary_parts import boundary_parts, normal_on
from ...symbolic.cells import Cell
from ...symbolic.combination import Combination
from ...symbolic.conditions import Fixed, Outcome
from ...symbolic.element_matrices import VECTORS, Method
from ...symbolic.fluxes import boundary_flux, split_fluxes
from ...symbolic.kept_names import KeptNames
from ...symbolic.shooting import shooting_form
from .. import maths as m
from ..matrix_layout import matrix_lines
from .matrices import LETTERS, label_of
from .page import Page
from .plan import ElementPlan


def explain_ordinary(page: Page, plan: ElementPlan) -> None:
    """With no domain, the matrices of the one "cell" are those of the system."""
    components = page.strong.components
    method = Method(
        page.frame, lambda number, order: components[number].with_derivatives("t" * order)
    )
    parts = plan.terms.contributions(Cell(((),)), plan.basis, method)
    lines = (
        [page.formula("U = column", column=page.typed(sympy.Matrix(components)))]
        if len(components) <= 16
        else []
    )
    rows = range(len(components))
    for role in LETTERS:
        if own := [part.matrix for part in parts if part.role == role]:
            matrix = Combination.of(*own).matrix(rows, [0] if role in VECTORS else rows)
            lines += matrix_lines(partial(label_of, page, role, m.EMPTY), matrix, page.computed)
    page.add("Its parts are")
    page.show(m.joined(lines, m.GAP))


def explain_shooting(page: Page) -> None:
    strong, subject = page.strong, page.subject
    shooting_form(strong)  # what cannot be solved this way is refused as it would be there
    form = shooting_form(KeptNames(page.frame, subject.numbers, True).in_problem(strong))
    u, letter = strong.components[0], page.frame.letters
    slope, curvature = (u.with_derivatives(letter * order) for order in (1, 2))
    page.section("Shooting")
    page.say("Solve the equation for its second derivative:")
    page.show(page.typed(curvature) + m.EQUALS + page.typed(form.curvature))
    page.say(
        "With {u} and {slope} known at the left end, this is an initial value problem, which an "
        "adaptive Runge–Kutta method integrates to the right end. At each end, what the "
        "condition misses by must be 0:",
        u=u, slope=slope,
    )  # fmt: skip
    fluxes = split_fluxes(strong.equations[0].terms, page.frame).fluxes
    typed = [boundary_flux(u.unknown, "", list(fluxes), page.frame)] if fluxes else []
    outcomes = [
        Outcome(entry, (Fixed(u, sympy.S.Zero, entry.conditions[0]),)) for entry in strong.boundary
    ]
    parts = boundary_parts(strong, outcomes, typed, subject.domain.outline, subject.numbers)
    places = [entry.place for entry in strong.boundary]
    lines = []
    for side in subject.domain.outline.sides:
        own = [places.index(p.place) for p in parts if p.side == side and p.kind == "entry"]
        miss = form.misses[own[0] if own else -1].xreplace(normal_on(side, strong))
        default = m.words(" (no condition is given, so the flux is 0)", 0) if not own else m.EMPTY
        lines.append(
            page.formula(
                "miss = 0; where", miss=miss, where=m.words("at ") + page.at_side(side) + default
            )
        )
    page.show(*lines)
    page.say(
        "The first of these leaves one starting value free. The secant method adjusts it until the "
        "second holds as well."
    )
