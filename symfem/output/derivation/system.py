"""The discrete system: its form, how fixed values enter it, and Newton's method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from ...language import operators as op
from ...language.symbols import TIME, Jet
from ...symbolic.element_matrices import Role, sorted_terms
from ...symbolic.linearisation import eigenproblem
from ...symbolic.variation import changes_of, variation
from .. import maths as m
from ..notation import name
from ..ordering import CHANGE, ordered_terms
from .boundary import alike, term_on
from .page import Page
from .plan import ElementPlan, Plan
from .weak import integrals


@dataclass(frozen=True)
class System:
    """For each matrix that is there, whether it depends on time and on the unknowns."""

    in_time: Mapping[Role, bool]
    mass_has_unknowns: bool
    has_nonlinear_damping: bool
    has_constraints: bool  # equations without a time derivative, among others that have one
    time_order: int

    def __contains__(self, role: Role) -> bool:
        return role in self.in_time


def system_of(plan: Plan) -> System:
    residual = eigenproblem(plan.residual, "lambda") if plan.has_eigenvalue else plan.residual
    pairs = [pair for integral in residual.integrals for pair in integral.terms]
    terms = sorted_terms(pairs, plan.time_order)
    roles = {
        term.role: any(t.coefficient.has(TIME) for t in terms if t.role == term.role)
        for term in terms
    }
    moving = {
        test.unknown for test, term in pairs if any(jet.time_order for jet in term.atoms(Jet))
    }
    nonlinear = sympy.Tuple(*(term.coefficient for term in terms if term.role == "nonlinear"))
    return System(
        roles,
        any(term.coefficient.has(Jet) for term in terms if term.role == "mass"),
        any(jet.time_order for jet in nonlinear.atoms(Jet)),
        bool(moving) and len(moving) < len(residual.strong.unknowns),
        plan.time_order,
    )


def system_formula(plan: Plan, system: System) -> str:
    if plan.has_eigenvalue:
        return "K U = lam M U"
    mass = "M(U)" if system.mass_has_unknowns else "M"
    nonlinear = "G(U, U.)" if system.has_nonlinear_damping else "G(U)"
    terms = {
        "mass": f"{mass} U{'.' * system.time_order}",
        "damping": "C U.",
        "stiffness": "K U",
        "nonlinear": nonlinear,
    }
    left = " + ".join(text for role, text in terms.items() if role in system.in_time) or "0"
    return f"{left} = {'F' if 'load' in system else '0'}"


def force_formula(system: System) -> str:
    """R, which is all but the terms with time derivatives."""
    nonlinear = "G(U, U.)" if system.has_nonlinear_damping else "G(U)"
    terms = {"stiffness": "K U", "nonlinear": nonlinear}
    force = " + ".join(text for role, text in terms.items() if role in system.in_time)
    return (force + " - F" * ("load" in system)) or "0"


def state_system(page: Page, plan: Plan, system: System, opening: str) -> None:
    page.say(opening)
    page.show(system_formula(plan, system), lam=m.letters("lambda"))
    if plan.has_eigenvalue:
        page.say("This generalised eigenproblem gives the eigenvalues, and the modes at the nodes.")


def explain_fixed_values(page: Page, plan: Plan, system: System) -> None:
    if any(entry.periodic for entry in page.strong.boundary):
        page.say(
            "Nodes that match across periodic sides are one unknown: "
            "their rows are added, and so are their columns."
        )
    values = [fixed.value for outcome in plan.residual.outcomes for fixed in outcome.fixed]
    if not values:
        return
    page.say(
        "Split the nodal values into the free ones, $U_f$, and the fixed ones, $U_d$. The rows of $U_d$ are dropped."
    )
    if all(value == 0 for value in values):
        page.add("So are its columns, since $U_d = 0$.")
    elif not plan.is_linear:
        page.add("In the other rows $U_d$ is known, so only $U_f$ is solved for.")
    else:
        moves = any(value.has(TIME) for value in values)
        terms = [
            (f"{letter}_{{{{f}}{{#}}}} U{'.' * order}_#", order)
            for letter, order, role in (
                ("M", system.time_order, "mass"),
                ("C", 1, "damping"),
                ("K", 0, "stiffness"),
            )
            if role in system.in_time
        ]
        left = " + ".join(text.replace("#", "f") for text, _ in terms)
        right = "".join(
            " - " + text.replace("#", "d") for text, order in terms if moves or not order
        )
        page.add("Its columns multiply known values, and move to the right side:")
        page.show(
            f"{left} = {'F_f' if 'load' in system else ''}{right or ' + 0' * ('load' not in system)}"
        )


def explain_newton(page: Page, plan: Plan, system: System) -> None:
    page.section("Newton’s method", 2)
    if system.time_order:
        page.say(
            "An implicit step is a nonlinear system, which Newton’s method solves. For that it needs the derivative of"
        )
        page.show(f"R(U) = {force_formula(system)}; J = {_jacobian(system)}")
    else:
        page.say("The residual and its Jacobian are")
        page.show(f"R(U) = {force_formula(system)}; J(U) = {_jacobian(system)}")
        page.say(
            "From a first guess, each iteration solves a linear system for a correction, which is 0 at any fixed node:"
        )
        page.show(
            "J(U^k) change = -R(U^k); U^{k + 1} = U^k + change", change=name(CHANGE + page.own["U"])
        )


def _jacobian(system: System) -> str:
    terms = {"stiffness": "K", "nonlinear": "{∂G}/{∂U}"}
    return "{∂R}/{∂U} = " + (
        " + ".join(text for role, text in terms.items() if role in system.in_time) or "0"
    )


def explain_variation(page: Page, plan: ElementPlan) -> None:
    """The Jacobian as a weak form."""
    changes: dict[sympy.Basic, sympy.Expr] = {}
    for unknown in page.strong.unknowns:
        changes |= changes_of(unknown, CHANGE + unknown.name)
    lines = []
    for equation in plan.weak.equations:
        varied = [
            op.inner(summand, term.test)
            for term in equation.terms
            for summand in _summands(variation(term.coefficient, changes))
        ]
        terms = integrals(page, varied)
        for same in alike(page, plan.parts):
            for natural in (n for n in same[0].natural if n.slot.unknown == equation.unknown.name):
                test = equation.test.components[natural.slot.component or 0].with_derivatives(
                    natural.slot.along
                )
                if (change := variation(natural.value, changes | _slopes(natural.value))) != 0:
                    terms.append(term_on(page, same, natural.sign * change * test))
        lines.append(m.signed_sum(terms))
    page.say(
        "The derivative can be taken before discretising. Adding a small {changes} changes the "
        "left side of the weak form, to first order, by",
        changes=page.listed(page.typed(changes[unknown.typed]) for unknown in page.strong.unknowns),
    )
    page.show(*lines)
    steady = " in the terms without a time derivative" * bool(plan.time_order)
    page.say(
        f"With $phi_j$ as the change and $phi_i$ as the test function{steady}, this is the entry $J_{{{{i}}{{j}}}}$."
    )
    if page.strong.is_complex:
        page.add("In the matrix, a conjugate of the unknown is held fixed.")


def _summands(typed: sympy.Expr) -> list[sympy.Expr]:
    return [term for term in ordered_terms(typed) if term != 0]


def _slopes(lowered: sympy.Expr) -> dict[sympy.Basic, sympy.Expr]:
    return {
        jet: Jet(CHANGE + jet.unknown, jet.component, bool(jet.is_real), jet.along)
        for jet in lowered.atoms(Jet)
    }
