"""The order of the steps, for each method."""

from __future__ import annotations

from dataclasses import replace

from ...exact.matrices.totals import Term
from ...forms.boundary_parts import boundary_parts
from ...forms.families import broken_orders
from ...forms.weak_form import WeakFormulation
from ..document import Document
from .amplification import explain_amplification
from .assembly import additions_of, explain_additions
from .basis import explain_basis, worked_cell
from .boundary import explain_boundary
from .differences import explain_differences, parts_of_differences
from .domain_figure import draw_domain
from .energy import explain_first_variation
from .example import explain_example
from .manufactured import Sources, explain_manufacture
from .matrices import explain_matrices, method_of
from .ordinary import explain_ordinary, explain_shooting, ordinary_parts
from .page import ElementPlan, Page, Plan, Subject, parts_of
from .properties import explain_properties
from .rows import explain_rows
from .statement import state_problem
from .stepping import explain_stepping
from .system import explain_fixed_values, explain_newton, explain_variation, state_system, system_of
from .upwinding import explain_facets, explain_streamlines
from .weak import derive_weak, state_spaces, state_weak_form


def problem_document(subject: Subject) -> Document:
    page = Page(subject)
    state_problem(page)
    return page.document()


def weak_form_document(subject: Subject, weak: WeakFormulation) -> Document:
    """The weak form without its steps, and the condition on each boundary."""
    page = Page(subject, _tests(weak))
    if not page.frame.dim:
        page.say("There is no domain, so the equations are solved as they stand:")
        page.show(*map(page.equation, page.strong.equations))
        return page.document()
    if subject.is_manufactured:
        weak = Sources(page).in_weak_form(weak)
    parts = parts_of(weak, subject)
    state_weak_form(page, weak, parts, with_spaces=False)
    explain_boundary(page, weak, parts)
    return replace(page.document(), title=None)


def derivation_document(subject: Subject, plan: Plan | None) -> Document:
    """Shooting has no plan."""
    if subject.is_manufactured and plan is not None:
        subject = _without_idle_rest(subject, plan)
    page = Page(subject, _tests(plan.weak) if isinstance(plan, ElementPlan) else (), chapter=True)
    sources = Sources(page) if subject.is_manufactured else None
    if sources:
        page.strong = sources.in_problem(page.strong)
        if isinstance(plan, ElementPlan):
            plan = replace(plan, weak=sources.in_weak_form(plan.weak))
    page.section("The problem")
    state_problem(page, plan is not None and plan.has_eigenvalue)
    if sources:
        page.add("The last section shows how the data were made to fit the solution.")
    if isinstance(plan, ElementPlan) and page.frame.dim:
        draw_domain(page, plan.parts)
    elif plan is not None and page.frame.dim:
        draw_domain(page, parts_of_differences(page, plan))
    if plan is None:
        explain_shooting(page)
    else:
        _discretise(page, plan)
    if sources:
        explain_manufacture(page, sources)
    return page.document()


def _without_idle_rest(subject: Subject, plan: Plan) -> Subject:
    """Manufacturing adds a condition on "rest", whether or not any boundary is left for it."""
    strong, outline = subject.strong, subject.domain.outline
    parts = boundary_parts(strong, plan.residual.bcs, (), outline, subject.numbers)
    used = (e for e in strong.boundary if any(part.place == e.place for part in parts))
    return replace(subject, strong=replace(strong, boundary=tuple(used)))


def _tests(weak: WeakFormulation) -> list[str]:
    return [equation.test.name for equation in weak.equations if weak.strong.frame.dim]


def _discretise(page: Page, plan: Plan) -> None:
    if not isinstance(plan, ElementPlan):
        system = system_of(plan)
        explain_differences(page, plan)
        page.section("The discrete system")
        opening = "With the nodal values in a vector $U$, the rows together are"
        state_system(page, plan, system, opening)
    elif not page.frame.dim:
        parts = ordinary_parts(page, plan)
        system = system_of(plan, [term for part in parts for term in part.terms])
        page.section("The system")
        state_system(page, plan, system, "With the unknowns in a vector $U$, the equations are")
        explain_ordinary(page, plan, parts)
    else:
        system = system_of(plan, _elements(page, plan))
        state_system(page, plan, system, "With all the nodal values in a vector $U$, the system is")
    explain_fixed_values(page, plan, system)
    if not system.is_linear:
        explain_newton(page, plan, system)
        if isinstance(plan, ElementPlan) and page.frame.dim:
            explain_variation(page, plan)
    if isinstance(plan, ElementPlan):
        explain_example(page, plan, system)
    if plan.residual.time_order:
        explain_stepping(page, plan, system)
        explain_amplification(page, plan, system)
    if isinstance(plan, ElementPlan) and page.frame.dim:
        explain_properties(page, plan, system)


def _elements(page: Page, plan: ElementPlan) -> list[Term] | None:
    """Write the Galerkin method. Return the terms of the printed matrices, if they are all."""
    if page.strong.energy and not page.subject.is_manufactured:
        explain_first_variation(page, plan.weak, plan.parts)
        page.section("The weak form")
        state_spaces(page, plan.weak, plan.parts)
        state_weak_form(page, plan.weak, plan.parts)
    else:
        derive_weak(page, plan.weak, plan.parts)
    explain_facets(page, plan)
    explain_streamlines(page, plan)
    explain_basis(page, plan)
    parts = plan.terms.contributions(
        worked_cell(page, plan.cell), plan.basis, method_of(page, plan)
    )
    explain_matrices(page, plan, parts)
    page.section("The discrete system")
    page.say("Each cell adds its matrices into the rows and columns of its nodes.")
    has_more = bool(broken_orders(page.strong) or page.strong.discretisation.supg)
    has_facets = any(part.measure.kind == "facets" for part in plan.residual.integrals)
    if has_facets or page.strong.discretisation.supg:
        page.add("The terms that were added to Galerkin’s are assembled in the same way.")
    if page.strong.uniform:
        has_more = True
        page.add(
            "Each number adds a last row, its own equation with the basis functions put in, and a "
            "last column. They border the sparse matrix, and are eliminated apart from it."
        )
    if page.frame.dim == 1 and not has_more:
        explain_rows(page, plan, parts)
    additions = list(additions_of(page, plan))
    explain_additions(page, plan, additions)
    if has_more:
        return None
    return [*(term for part in parts for term in part.terms), *(added.term for added in additions)]
