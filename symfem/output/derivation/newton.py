"""The residual and the Jacobian of a nonlinear problem."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from ...forms.variation import changes_of, variation
from ...forms.weak_form import WeakEquation
from ...language import operators as op
from ...language.symbols import Jet
from .. import maths as m
from ..maths import Signed
from ..ordering import ordered_terms
from ..spelling import CHANGE, name
from .boundary import alike, term_on
from .page import Page
from .plan import ElementPlan, Plan
from .system import SystemShape
from .weak import integrals

_Changes = dict[sympy.Basic, sympy.Expr]


def explain_newton(page: Page, plan: Plan, system: SystemShape) -> None:
    page.section("Newton’s method", 2)
    slope = system.sum_of({"stiffness": "K", "nonlinear": "{∂G}/{∂U}"}) or "0"
    if system.time_order:
        page.say("An implicit step is a nonlinear system, which Newton’s method solves.")
        page.add("Without the time derivatives, the residual and its Jacobian are")
    else:
        page.say("The residual and its Jacobian are")
    page.show(f"R(U) = {system.force}; J(U) = {{∂R}}/{{∂U}} = {slope}")
    if not system.time_order:
        held = ", which is 0 at the fixed nodes" if plan.fixed_values else ""
        page.say(f"From a first guess, each iteration solves for a correction{held}:")
        change = name(CHANGE + page.own["U"])
        page.show("J(U^k) change = -R(U^k); U^{k + 1} = U^k + change", change=change)


def explain_variation(page: Page, plan: ElementPlan) -> None:
    """The Jacobian as a weak form."""
    changes: _Changes = {}
    for unknown in page.strong.unknowns:
        changes |= changes_of(unknown, CHANGE + unknown.name)
    page.say(
        "The derivative can be taken before discretising. Adding a small {changes} changes the "
        "left side of the weak form, to first order, by",
        changes=page.listed(page.typed(changes[unknown.typed]) for unknown in page.strong.unknowns),
    )
    page.show(*(m.signed_sum(_varied(page, plan, e, changes)) for e in plan.weak.equations))
    steady = ", the terms without a time derivative are" if plan.time_order else ", this is"
    page.say(
        f"With $phi_j$ as the change and $phi_i$ as the test function{steady} the entry "
        "$J_{{i}{j}}$."
    )
    if page.strong.is_complex:
        page.add("In the matrix, the conjugate of the unknown is held fixed.")


def _varied(
    page: Page, plan: ElementPlan, equation: WeakEquation, changes: _Changes
) -> Iterator[Signed]:
    for term in equation.terms:
        summands = ordered_terms(variation(term.coefficient, changes))
        yield from integrals(page, (op.inner(part, term.test) for part in summands if part != 0))
    for same in alike(page, plan.parts):
        for natural in same[0].natural:
            slot = natural.slot
            change = variation(natural.value, changes | _of_slopes(natural.value))
            if slot.unknown == equation.unknown.name and change != 0:
                test = equation.test.components[slot.component or 0].with_derivatives(slot.along)
                yield term_on(page, same, natural.sign * change * test)


def _of_slopes(lowered: sympy.Expr) -> _Changes:
    return {
        jet: Jet(CHANGE + jet.unknown, jet.component, bool(jet.is_real), jet.along)
        for jet in lowered.atoms(Jet)
    }
