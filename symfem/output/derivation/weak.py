"""The trial and test spaces, and the weak form in the steps that `derive_weak_form` recorded."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import sympy

from ...forms.boundary_parts import BoundaryPart
from ...forms.conditions import LinearCondition
from ...forms.families import CONFORMING, families_of
from ...forms.fluxes import split_fluxes
from ...forms.operator_structure import operator_terms
from ...forms.variation import variation
from ...forms.weak_form import ByParts, WeakEquation, WeakFormulation
from ...language import operators as op
from ...language.lowering import Lowering
from ...language.symbols import Frame, Jet, UniformJet, jets_in
from .. import maths as m
from ..maths import Math, Signed
from .boundary import (
    boundary_term,
    explain_boundary,
    gathered,
    remaining_terms,
    term_on,
    with_normal,
)
from .page import Page


def derive_weak(page: Page, weak: WeakFormulation, parts: Sequence[BoundaryPart]) -> None:
    page.section("The weak form")
    state_spaces(page, weak, parts)
    steps = [step for equation in weak.equations for step in equation.steps]
    for equation in page.each(weak.equations):
        if equation.unknown.is_number:
            page.say(
                "{c} is one number, so its equation needs no test function.",
                c=equation.unknown.typed,
            )
            continue
        _multiply(page, equation, len(weak.equations) > 1)
        for step in equation.steps:
            typed = _as_typed(step, equation, page.frame)
            _product_rule(page, typed)
            _by_parts(page, typed, is_first=step is steps[0])
    integrands = sympy.Tuple(*(term.integrand for e in weak.equations for term in e.terms))
    if any(gradient.rank > 1 for gradient in integrands.atoms(op.Grad)):
        page.say(
            "Row $i$ of a vector’s gradient holds the derivatives of its component $i$, counted "
            "from 0, and a colon sums over both indices."
        )
    if page.frame.dim == 2 and any(e.residual.has(op.Curl) for e in page.strong.equations):
        page.say(
            "In the plane, a scalar stands for a vector that points out of it. So the curl or "
            "cross product of vectors is a scalar, and with a scalar it is a vector."
        )
    if any(equation.transport for equation in weak.equations):
        page.say(
            "What is carried through the boundary stays in the form: no condition replaces it."
        )
    if parts:
        page.section("The boundary", 2)
        explain_boundary(page, weak, parts)
    page.section("The result", 2)
    if steps and len(weak.equations) == 1:
        page.say("Put all this into [[#tested]].")
    state_weak_form(page, weak, parts)


def _multiply(page: Page, equation: WeakEquation, is_system: bool) -> None:
    which = "the equation of {u}[[ in #problem]]" if is_system else "the equation[[ #problem]]"
    which = which if not page.strong.energy else which.partition("[[")[0]
    test, sides = equation.test.typed, (equation.equation.left, equation.equation.right)
    sentence = f"Multiply {which} by a test function {{v}}, and integrate over the domain:"
    page.say(sentence, u=equation.unknown.typed, v=test)
    shown = (m.signed_sum(integrals(page, (op.inner(t, test) for t in side))) for side in sides)
    page.show(m.joined(shown, m.EQUALS))
    page.mark("tested")
    if page.strong.is_complex:
        page.say("The test functions are real, so none is conjugated.")
    if not equation.steps:
        page.say("No term here is the derivative of a flux, so none is integrated by parts.")


def integrals(page: Page, integrands: Iterable[sympy.Expr]) -> list[Signed]:
    signed = map(page.typed.signed, integrands)
    return [(negative, page.over_domain(shown)) for negative, shown in signed]


def _as_typed(step: ByParts, equation: WeakEquation, frame: Frame) -> ByParts:
    """A term from the right side is shown with the sign that it has there."""
    term = step.term
    left = split_fluxes(equation.equation.left, frame).fluxes
    right = split_fluxes(equation.equation.right, frame).fluxes
    if term in left or replace(term, factor=-term.factor) not in right:
        return step
    moved = replace(step.moved, coefficient=-step.moved.coefficient)
    return ByParts(replace(term, factor=-term.factor), step.test, -step.extra, moved)


def _product_rule(page: Page, step: ByParts) -> None:
    term, frame = step.term, page.frame
    if step.extra == 0:
        return
    number, factor = term.factor.as_coeff_Mul()
    inside, what = term.derivative_of(factor * term.flux, frame), "The factor {factor}"
    if frame.symmetry and term.axis == frame.coordinates[0]:
        weight = term.axis**frame.radial_power
        inside = op.Partial(weight * factor * term.flux, term.axis) / weight
        what = "The weight" if factor == 1 else "With the weight, the factor {factor}"
    page.say(
        f"{what} stands outside the derivative. The product rule takes it inside, at the price of "
        "one more term:",
        factor=factor,
    )
    typed = term.factor * term.derivative_of(term.flux, frame)
    page.show(page.typed(typed) + m.EQUALS + page.typed.sum([number * inside, -step.extra]))


def _by_parts(page: Page, step: ByParts, is_first: bool) -> None:
    term, frame = step.term, page.frame
    if isinstance(step.test, op.Partial | op.Grad):
        sentence = "A third derivative is left, so integrate by parts once more"
    elif term.kind == "grad" and not is_first:
        sentence = "The gradient of {p} joins the flux, and is integrated by parts too"
    elif term.kind == "curl" and is_first:
        sentence = "Integration by parts moves a curl onto the test function, and keeps its sign"
    elif is_first:
        sentence = "Integration by parts moves a derivative onto the test function"
    else:
        sentence = "Integrate by parts again"
    normal = ", with {n} the outward normal" if is_first and frame.dim > 1 else ""
    page.say(f"{sentence}{normal}:", p=term.flux, n=m.letters("n", bold=True))
    typed = term.factor * term.derivative_of(term.flux, frame)
    left = integrals(page, [op.inner(typed, step.test)])
    right = [
        *integrals(page, [step.moved.integrand]),
        boundary_term(page, op.inner(term.on_boundary(frame), step.test)),
        *integrals(page, [op.inner(-step.extra, step.test)] if step.extra != 0 else []),
    ]
    page.show(m.signed_sum(left) + m.EQUALS + m.signed_sum(right))


def state_weak_form(
    page: Page, weak: WeakFormulation, parts: Sequence[BoundaryPart], with_spaces: bool = True
) -> None:
    def member(function: sympy.Expr, space: str, equation: WeakEquation) -> Math:
        template = (
            "function∈space" if with_spaces and not equation.unknown.is_number else "function"
        )
        return page.formula(template, function=function, space=space_name(page, space, equation))

    find = "At each time, find" if page.subject.in_time else "Find"
    (page.add if page.is_chapter else page.say)(
        f"{find} {{trial}} such that, for all {'' if with_spaces else 'test functions '}{{test}},",
        trial=page.listed(member(e.unknown.typed, "S", e) for e in weak.equations),
        test=page.listed(
            member(e.test.typed, "V", e) for e in weak.equations if not e.unknown.is_number
        ),
    )
    sides = [_sides(page, e, parts) for e in page.each(weak.equations) if not e.unknown.is_number]
    ties = (part.general.tied.slots for part in parts if part.general and part.general.tied)
    is_joint = any(len({s.unknown for s in own if type(s) is Jet}) > 1 for own in ties)
    if is_joint:
        sides = [([t for left, _ in sides for t in left], [t for _, right in sides for t in right])]
    lines = [m.signed_sum(left) + m.EQUALS + m.signed_sum(right) for left, right in sides]
    page.show(*lines, *(page.equation(e.equation) for e in weak.equations if e.unknown.is_number))
    page.mark("weak")
    if is_joint:
        page.say("The test functions are tied together, so only the sum of the equations holds.")
    if any(_is_tied_to_number(part, equation) for part in parts for equation in weak.equations):
        page.say(
            "Where values equal a number, their test function equals a number too, so the boundary "
            "term stays. It holds the total flux, the reaction, which is not evaluated but "
            "eliminated with the equation that holds it."
        )


def _sides(
    page: Page, equation: WeakEquation, parts: Sequence[BoundaryPart]
) -> tuple[list[Signed], list[Signed]]:
    """Terms with an unknown stand on the left, and data on the right."""
    unknown = [term for term in equation.terms if term.coefficient.has(Jet)]
    data = [op.inner(-t.coefficient, t.test) for t in equation.terms if t not in unknown]
    with_unknowns, without = remaining_terms(page, equation, parts)
    left = [*integrals(page, (term.integrand for term in unknown)), *with_unknowns]
    left += [
        boundary_term(page, op.inner(s.term.on_boundary(page.frame), s.test))
        for s in equation.transport
    ]
    for part in (part for part in parts if _is_tied_to_number(part, equation)):
        left += [
            term_on(
                page, [part], flux.sign * op.inner(_at(page, part, flux.flux), equation.test.typed)
            )
            for flux in equation.fluxes
            if not flux.slot
        ]
    right = [*integrals(page, data), *((not negative, shown) for negative, shown in without)]
    return left, [*right, *_interface(page, equation)]


def _at(page: Page, part: BoundaryPart, flux: sympy.Expr) -> sympy.Expr:
    is_end = page.frame.dim == 1 and part.side
    return with_normal(flux, part.side.normal(page.frame)) if is_end and part.side else flux


def _is_tied_to_number(part: BoundaryPart, equation: WeakEquation) -> bool:
    return any(isinstance(slot, UniformJet) for slot in _tied(part, equation).slots)


def _interface(page: Page, equation: WeakEquation) -> list[Signed]:
    """The source of a manufactured solution whose flux jumps."""
    flux = dict(zip(page.strong.names, page.strong.interface_fluxes, strict=False))
    if (jump := flux.get(equation.unknown.name, 0)) == 0:
        return []
    named = op.named(page.name_for("g:jump", equation.unknown), -jump)
    integrand = page.typed(op.inner(named, equation.test.typed))
    return [(False, page.over_boundary(m.words("interfaces"), integrand))]


def space_name(page: Page, letter: str, equation: WeakEquation) -> Math:
    """In a system it has the unknown as a subscript."""
    label = page.typed(equation.unknown.typed) if len(page.strong.unknowns) > 1 else m.EMPTY
    return page.formula(f"{letter}_label", label=label)


def state_spaces(page: Page, weak: WeakFormulation, parts: Sequence[BoundaryPart]) -> None:
    page.say(
        "The trial space holds the functions that take the fixed values, and the test space "
        "those that vanish there instead:"
        if any(part.fixed or (part.general and part.general.tied) for part in parts)
        else "No value is fixed, so trial and test functions come from the same space:"
    )
    lines, tests = [], {e.unknown.typed: e.test.typed for e in weak.equations}
    for equation in page.each(e for e in weak.equations if not e.unknown.is_number):
        whole = _sobolev_space(page, weak, equation)
        trial, test = (_subspace(page, whole, equation, parts, own) for own in ({}, tests))
        names = [space_name(page, letter, equation) for letter in "SV"]
        held = [f.slot for part in parts for f in part.fixed]
        held += [slot for part in parts for slot in _tied(part, equation).slots]
        if any(slot.unknown == equation.unknown.name for slot in held):
            lines += [names[0] + m.EQUALS + trial, names[1] + m.EQUALS + test]
        else:
            lines.append(m.joined([*names, test], m.EQUALS))
    page.show(*lines)
    if page.frame.symmetry:
        page.say("The norms of these spaces carry the weight too.")


def _sobolev_space(page: Page, weak: WeakFormulation, equation: WeakEquation) -> Math:
    """With as many derivatives as the weak form takes of the unknown or its test function."""
    family = families_of(page.strong)[equation.unknown.name]
    for kind in (kind for kind in CONFORMING if CONFORMING[kind] == family):
        return page.formula("H(kind, Omega)", kind=m.letters(kind, upright=True))
    lower, names = Lowering(page.frame, piecewise=True), (equation.unknown.name, equation.test.name)
    integrands = (lower(term.integrand) for other in weak.equations for term in other.terms)
    jets = (jet for integrand in integrands for jet in jets_in(integrand) if jet.unknown in names)
    order = max((len(jet.space) for jet in jets), default=0)
    order = 0 if family == "discontinuous" else order
    space = m.scripted(page.words["H" if order else "Lp"], above=m.digits(order or 2))
    count = len(equation.unknown.components)
    power = m.digits(count) if count > 1 else m.EMPTY
    return page.formula("space(own)^count", space=space, own=page.own_domain, count=power)


def _tied(part: BoundaryPart, equation: WeakEquation) -> LinearCondition:
    """The essential conditions of a part that combine this unknown's values or slopes."""
    own = [
        item
        for item in (part.general.linear if part.general else ())
        if item.slots[0].unknown == equation.unknown.name and part.general
        if item is part.general.tied or (item.slots[0].space and equation.is_fourth_order)
    ]
    slots, typed = (
        tuple(chain(*(getattr(item, key) for item in own))) for key in ("slots", "typed")
    )
    return LinearCondition(slots, (), typed)


def _subspace(
    page: Page,
    whole: Math,
    equation: WeakEquation,
    parts: Sequence[BoundaryPart],
    tests: Mapping[sympy.Basic, sympy.Expr],
) -> Math:
    """The trial space, or with the test function for each unknown the test space."""
    is_test = bool(tests)
    unknown, member = equation.unknown, equation.test if is_test else equation.unknown
    places: dict[tuple[Math, object], list[BoundaryPart]] = {}
    for part in parts:
        own = (fixed for fixed in part.fixed if fixed.slot.unknown == unknown.name)
        values = {fixed.slot: sympy.S.Zero if is_test else fixed.value for fixed in own}
        for slot, value in gathered(values, unknown, member):
            demand = page.typed(slot) + m.EQUALS + page.typed(value)
            places.setdefault((demand, part.place), []).append(part)
        for condition in _tied(part, equation).typed:
            sides = [condition.left, condition.right]
            if is_test:
                own = sympy.Add(*operator_terms(condition))
                sides = [(variation(own, tests),), ()]
            demand = page.equation(replace(condition, left=sides[0], right=sides[1]))
            places.setdefault((demand, part.place), []).append(part)
    demands = [
        demand + m.words(" ", 1) + page.where(same[0].place, [part.side for part in same])
        for (demand, _), same in places.items()
    ]
    if any(part.kind == "periodic" for part in parts):
        demands.append(page.typed(member.typed) + m.words(" is periodic"))
    if not demands:
        return whole
    template, joined = "⟨member∈whole : demands⟩", m.joined(demands, m.CLAUSE)
    return page.formula(template, member=member.typed, whole=whole, demands=joined)
