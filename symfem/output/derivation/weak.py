"""From the strong form to the weak form, in the steps that `derive_weak_form` recorded."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy

from ...language import operators as op
from ...language.lowering import Lowering
from ...language.symbols import Frame, Jet, jets_in
from ...symbolic.boundary_parts import BoundaryPart
from ...symbolic.fluxes import split_fluxes
from ...symbolic.weak_form import ByParts, WeakEquation, WeakForm
from .. import maths as m
from ..maths import Math, Signed
from .boundary import boundary_term, explain_boundary, gathered, remaining_terms
from .page import Page


def state_spaces(page: Page, weak: WeakForm, parts: Sequence[BoundaryPart]) -> None:
    page.say(
        "The trial space holds the functions that take the fixed values, and the test space "
        "those that vanish there instead:"
        if any(part.fixed for part in parts)
        else "No value is fixed, so trial and test functions come from the same space:"
    )
    lines = []
    for equation in weak.equations:
        label = page.typed(equation.unknown.typed) if len(weak.equations) > 1 else m.EMPTY
        trial, test = (_space(page, weak, equation, parts, is_test) for is_test in (False, True))
        own = [
            fixed
            for part in parts
            for fixed in part.fixed
            if fixed.slot.unknown == equation.unknown.name
        ]
        templates = ["S_label = trial", "V_label = test"] if own else ["S_label = V_label = test"]
        lines += [page.formula(t, label=label, trial=trial, test=test) for t in templates]
    page.show(*lines)
    if page.frame.symmetry:
        page.say("The norms of these spaces carry the weight too.")


def _space(
    page: Page, weak: WeakForm, equation: WeakEquation, parts: Sequence[BoundaryPart], is_test: bool
) -> Math:
    unknown, member = equation.unknown, equation.test if is_test else equation.unknown
    order = (
        2
        if equation.is_fourth_order
        else int(bool(equation.fluxes) or _is_differentiated(page, weak, equation))
    )
    space = m.scripted(m.letters("H" if order else "L"), above=m.letters(str(order or 2)))
    count = m.letters(str(len(unknown.components))) if len(unknown.components) > 1 else m.EMPTY
    space = page.formula("space(Omega)^count", space=space.at(m.ATOM), count=count)
    groups: dict[tuple[Math, object], list[BoundaryPart]] = {}
    for part in parts:
        values = {
            f.slot: sympy.S.Zero if is_test else f.value
            for f in part.fixed
            if f.slot.unknown == unknown.name
        }
        for left, right in gathered(values, unknown, member):
            groups.setdefault(
                (page.typed(left) + m.EQUALS + page.typed(right), part.place), []
            ).append(part)
    demands = [
        demand + m.words(" ") + page.where(same[0].place, [part.side for part in same])
        for (demand, _), same in groups.items()
    ]
    demands += [m.words("periodic")] * any(part.kind == "periodic" for part in parts)
    if not demands:
        return space
    return page.formula(
        "⟨member∈space : demands⟩",
        member=member.typed,
        space=space,
        demands=m.joined(demands, m.COMMA + m.THIN),
    )


def _is_differentiated(page: Page, weak: WeakForm, equation: WeakEquation) -> bool:
    lower = Lowering(page.frame, piecewise=True)
    lowered = (lower(term.integrand) for other in weak.equations for term in other.terms)
    return any(
        jet.space and jet.unknown == equation.unknown.name for e in lowered for jet in jets_in(e)
    )


def derive_weak(page: Page, weak: WeakForm, parts: Sequence[BoundaryPart]) -> None:
    page.section("The weak form")
    for equation in weak.equations:
        _multiply(page, equation, len(weak.equations) > 1)
        for step in equation.steps:
            _by_parts(page, _as_typed(step, equation, page.frame))
    if any(len(unknown.components) > 1 for unknown in page.strong.unknowns):
        page.say(
            "Row $i$ of a vector’s gradient holds the derivatives of its component $i$, counted "
            "from 0, and a colon sums over both indices."
        )
    if parts:
        page.section("The boundary", 2)
        explain_boundary(page, weak, parts)
    page.section("The result", 2)
    state_weak_form(page, weak, parts)


def _multiply(page: Page, equation: WeakEquation, is_system: bool) -> None:
    which = "the equation of {u}" if is_system else "the equation"
    page.say(
        f"Multiply {which} by a test function {{v}}, and integrate over the domain:",
        u=equation.unknown.typed,
        v=equation.test.typed,
    )
    test = equation.test.typed
    sides = (
        m.signed_sum(integrals(page, (op.inner(term, test) for term in side)))
        for side in (equation.equation.left, equation.equation.right)
    )
    page.show(m.joined(sides, m.EQUALS))
    if page.strong.is_complex:
        page.say("The test functions are real, so none is conjugated.")
    if not equation.steps:
        page.say("No term here is the derivative of a flux, so none is integrated by parts.")


def integrals(page: Page, integrands: Iterable[sympy.Expr]) -> list[Signed]:
    return [
        (negative, page.over_domain(shown))
        for negative, shown in map(page.typed.signed, integrands)
    ]


def _as_typed(step: ByParts, equation: WeakEquation, frame: Frame) -> ByParts:
    """A term from the right side is shown with the sign that it has there."""
    term = step.term
    left = split_fluxes(equation.equation.left, frame).fluxes
    right = split_fluxes(equation.equation.right, frame).fluxes
    if term in left or replace(term, factor=-term.factor) not in right:
        return step
    moved = replace(step.moved, coefficient=-step.moved.coefficient)
    return ByParts(replace(term, factor=-term.factor), step.test, -step.extra, moved)


def _by_parts(page: Page, step: ByParts) -> None:
    term, frame = step.term, page.frame
    number, factor = term.factor.as_coeff_Mul()
    typed = term.factor * term.derivative_of(term.flux, frame)
    if step.extra != 0:
        inside = term.derivative_of(factor * term.flux, frame)
        why = "The factor {factor} stands outside the derivative. The product rule takes it inside"
        if frame.symmetry and term.axis == frame.coordinates[0]:
            weight = term.axis**frame.radial_power
            inside = op.Partial(weight * factor * term.flux, term.axis) / weight
            why = "The weight stands outside the derivative. The product rule takes it inside"
        page.say(why + ", at the price of one more term:", factor=factor)
        page.show(page.typed(typed) + m.EQUALS + page.typed.sum([number * inside, -step.extra]))
    if term.kind == "grad":
        page.say(
            "The gradient of {p} joins the flux, and is integrated by parts with it:", p=term.flux
        )
    elif isinstance(step.test, op.Partial):
        page.say("That leaves a third derivative, so integrate by parts once more:")
    else:
        normal = ", with {n} the outward normal" if frame.dim > 1 else ""
        page.say(
            f"Integration by parts moves a derivative onto the test function{normal}:",
            n=m.letters("n", True),
        )
    right = [
        *integrals(page, [step.moved.integrand]),
        boundary_term(page, op.inner(term.on_boundary(frame), step.test)),
        *integrals(page, [op.inner(-step.extra, step.test)] if step.extra != 0 else []),
    ]
    page.show(
        m.signed_sum(integrals(page, [op.inner(typed, step.test)])) + m.EQUALS + m.signed_sum(right)
    )


def state_weak_form(
    page: Page, weak: WeakForm, parts: Sequence[BoundaryPart], with_spaces: bool = True
) -> None:
    def members(space: str, functions: list[sympy.Expr]) -> Math:
        labels = [
            page.typed(e.unknown.typed) if len(functions) > 1 else m.EMPTY for e in weak.equations
        ]
        template = f"member∈{space}_label" if with_spaces else "member"
        return page.listed(
            page.formula(template, member=f, label=k)
            for f, k in zip(functions, labels, strict=True)
        )

    page.say(
        ("At each time, find" if page.subject.in_time else "Find")
        + (
            " {trial} such that, for all {test},"
            if with_spaces
            else " {trial} such that, for every test function {test},"
        ),
        trial=members("S", [equation.unknown.typed for equation in weak.equations]),
        test=members("V", [equation.test.typed for equation in weak.equations]),
    )
    page.show(*(_weak_equation(page, equation, parts) for equation in weak.equations))


def _weak_equation(page: Page, equation: WeakEquation, parts: Sequence[BoundaryPart]) -> Math:
    """Terms with an unknown stand on the left, and data on the right."""
    unknown = [term for term in equation.terms if term.coefficient.has(Jet)]
    data = [
        op.inner(-term.coefficient, term.test) for term in equation.terms if term not in unknown
    ]
    with_unknowns, without = remaining_terms(page, equation, parts)
    left = [*integrals(page, (term.integrand for term in unknown)), *with_unknowns]
    right = [*integrals(page, data), *((not negative, shown) for negative, shown in without)]
    return m.signed_sum(left) + m.EQUALS + m.signed_sum(right)
