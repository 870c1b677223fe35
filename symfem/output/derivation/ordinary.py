"""Ordinary differential equations: a system in time, or a two-point problem by shooting."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import sympy

from ...elements.cell_map import CellMap
from ...exact.matrices.combination import Combination
from ...exact.matrices.contributions import Contribution
from ...exact.matrices.totals import VECTORS, Method
from ...forms.boundary_parts import boundary_parts
from ...forms.conditions import BoundaryCondition, DirichletCondition
from ...forms.continuity import require_continuity
from ...forms.own_names import KeptNames
from ...forms.shooting import ShootingForm, shooting_form
from ...language.symbols import Jet
from .. import maths as m
from ..maths import Math
from ..matrix_layout import matrix_lines
from ..spelling import name
from .matrices import LETTERS, label_of
from .page import ElementPlan, Page


def ordinary_parts(page: Page, plan: ElementPlan) -> list[Contribution]:
    """With no domain, the matrices of the one "cell" are those of the system."""
    components = page.strong.components

    def value(number: int, order: int) -> Jet:
        return components[number].with_derivatives("t" * order)

    return plan.terms.contributions(CellMap(((),)), plan.basis, Method(page.frame, value))


def explain_ordinary(page: Page, plan: ElementPlan, parts: Sequence[Contribution]) -> None:
    components = page.strong.components
    column = sympy.ImmutableMatrix(components)
    lines = matrix_lines(lambda index: name(page.own["U"], index=index), column, page.typed)
    rows = range(len(components))
    for role in LETTERS:
        if own := [part.matrix for part in parts if part.role == role]:
            matrix = Combination.of(*own).matrix(rows, [0] if role in VECTORS else rows)
            lines += matrix_lines(partial(label_of, page, role, m.EMPTY), matrix, page.computed)
    page.add("Its parts are")
    page.show(m.joined(lines, m.GAP))


def explain_shooting(page: Page) -> None:
    strong, subject = page.strong, page.subject
    # What cannot be solved this way is refused as it would be there.
    require_continuity(shooting_form(strong).assumed, subject.numbers)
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
        u=u,
        slope=slope,
    )
    page.show(*_misses(page, form))
    page.say(
        "The first of these leaves one starting value free. The secant method adjusts it until the "
        "second holds as well."
    )


def _misses(page: Page, form: ShootingForm) -> Iterator[Math]:
    strong, outline = page.strong, page.subject.domain.outline
    # Each entry decides the one unknown, and where it does is all that is asked here.
    u = strong.components[0]
    fixed = ((e, DirichletCondition(u, sympy.S.Zero, e.conditions[0])) for e in strong.boundary)
    bcs = [BoundaryCondition(entry, (condition,)) for entry, condition in fixed]
    parts = boundary_parts(strong, bcs, (), outline, page.subject.numbers)
    misses = dict(zip((entry.place for entry in strong.boundary), form.misses, strict=False))
    for side in outline.sides:
        given = [misses[part.place] for part in parts if part.side == side]
        miss = (given[0] if given else form.misses[-1]).xreplace(side.normal(page.frame))
        line = page.formula("miss = 0; where", miss=miss, where=m.words("at ") + page.at_side(side))
        yield line if given else line + m.words(", where no condition is given", 0)
