"""The trial and test spaces that the fixed values imply."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from ...forms.boundary_parts import BoundaryPart
from ...forms.weak_form import WeakEquation, WeakFormulation
from ...language.lowering import Lowering
from ...language.symbols import jets_in
from .. import maths as m
from ..maths import Math
from .boundary import gathered
from .page import Page


def space_name(page: Page, letter: str, equation: WeakEquation) -> Math:
    """In a system it has the unknown as a subscript."""
    label = page.typed(equation.unknown.typed) if len(page.strong.unknowns) > 1 else m.EMPTY
    return page.formula(f"{letter}_label", label=label)


def state_spaces(page: Page, weak: WeakFormulation, parts: Sequence[BoundaryPart]) -> None:
    page.say(
        "The trial space holds the functions that take the fixed values, and the test space "
        "those that vanish there instead:"
        if any(part.fixed for part in parts)
        else "No value is fixed, so trial and test functions come from the same space:"
    )
    lines = []
    for equation in weak.equations:
        whole = _sobolev_space(page, weak, equation)
        trial, test = (
            _subspace(page, whole, equation, parts, is_test) for is_test in (False, True)
        )
        names = [space_name(page, letter, equation) for letter in "SV"]
        if any(f.slot.unknown == equation.unknown.name for part in parts for f in part.fixed):
            lines += [names[0] + m.EQUALS + trial, names[1] + m.EQUALS + test]
        else:
            lines.append(m.joined([*names, test], m.EQUALS))
    page.show(*lines)
    if page.frame.symmetry:
        page.say("The norms of these spaces carry the weight too.")


def _sobolev_space(page: Page, weak: WeakFormulation, equation: WeakEquation) -> Math:
    """With as many derivatives as the weak form takes of the unknown or its test function."""
    lower, names = Lowering(page.frame, piecewise=True), (equation.unknown.name, equation.test.name)
    integrands = (lower(term.integrand) for other in weak.equations for term in other.terms)
    jets = (jet for integrand in integrands for jet in jets_in(integrand) if jet.unknown in names)
    order = max((len(jet.space) for jet in jets), default=0)
    space = m.scripted(m.letters("H" if order else "L"), above=m.digits(order or 2))
    count = len(equation.unknown.components)
    return page.formula(
        "space(Omega)^count", space=space, count=m.digits(count) if count > 1 else m.EMPTY
    )


def _subspace(
    page: Page, whole: Math, equation: WeakEquation, parts: Sequence[BoundaryPart], is_test: bool
) -> Math:
    unknown, member = equation.unknown, equation.test if is_test else equation.unknown
    places: dict[tuple[Math, object], list[BoundaryPart]] = {}
    for part in parts:
        own = (fixed for fixed in part.fixed if fixed.slot.unknown == unknown.name)
        values = {fixed.slot: sympy.S.Zero if is_test else fixed.value for fixed in own}
        for slot, value in gathered(values, unknown, member):
            demand = page.typed(slot) + m.EQUALS + page.typed(value)
            places.setdefault((demand, part.place), []).append(part)
    demands = [
        demand + m.words(" ", 1) + page.where(same[0].place, [part.side for part in same])
        for (demand, _), same in places.items()
    ]
    if any(part.kind == "periodic" for part in parts):
        demands.append(page.typed(member.typed) + m.words(" is periodic"))
    if not demands:
        return whole
    joined = m.joined(demands, m.CLAUSE)
    return page.formula(
        "⟨member∈whole : demands⟩", member=member.typed, whole=whole, demands=joined
    )
