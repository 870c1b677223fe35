"""How the source and the conditions of a manufactured problem were found."""

from __future__ import annotations

from dataclasses import replace

import sympy

from ...forms.operator_structure import with_solution
from ...forms.own_names import KeptNames
from ...forms.weak_form import WeakEquation, WeakFormulation
from ...language import operators as op
from ...language.strong_form import Equation, StrongForm
from ...language.symbols import Jet
from .. import maths as m
from ..maths import Math
from ..spelling import name
from .page import Page

_LONGEST_TERM = 4 * m.LINE_WIDTH


class Sources:
    """Names for the manufactured source terms, which are too long to repeat in each step."""

    def __init__(self, page: Page) -> None:
        self.names: dict[sympy.Expr, sympy.Expr] = {}
        for unknown, equation in zip(page.strong.unknowns, page.strong.equations, strict=True):
            for source in equation.right:
                if not source.has(Jet, op.Delta):
                    named = op.named(page.name_for("f:source", unknown), source)
                    self.names |= {source: named, -source: -named}

    def in_equation(self, equation: Equation) -> Equation:
        return replace(equation, right=tuple(self.names.get(t, t) for t in equation.right))

    def in_problem(self, strong: StrongForm) -> StrongForm:
        return replace(strong, equations=tuple(map(self.in_equation, strong.equations)))

    def in_weak_form(self, weak: WeakFormulation) -> WeakFormulation:
        return replace(weak, equations=tuple(map(self._in_weak_equation, weak.equations)))

    def _in_weak_equation(self, weak: WeakEquation) -> WeakEquation:
        named = self.names.get
        terms = (replace(t, coefficient=named(t.coefficient, t.coefficient)) for t in weak.terms)
        return replace(weak, equation=self.in_equation(weak.equation), terms=tuple(terms))


def explain_manufacture(page: Page, sources: Sources) -> None:
    posed = page.subject.strong
    page.section("The manufactured data")
    typed = {unknown.name: unknown.typed for unknown in posed.unknowns}
    page.say("The solution was chosen first, and the data were made to fit it. It is")
    page.show(*(page.typed(typed[u]) + m.EQUALS + page.typed(e) for u, e in posed.exact))
    for unknown, equation in zip(posed.unknowns, posed.equations, strict=True):
        which = "the equation of {u}" if len(posed.unknowns) > 1 else "the equation"
        page.say(f"Put it into each term of {which} that holds an unknown:", u=unknown.typed)
        page.show(*(_evaluated(page, term) for term in equation.left))
        _source(page, equation, sources)
    _conditions(page)
    _interfaces(page)


def _evaluated(page: Page, term: sympy.Expr) -> Math:
    """The term, and its value for the exact solution."""
    strong, kept = page.subject.strong, KeptNames(page.frame, page.subject.numbers, False)
    exact = {unknown: kept(formula) for unknown, formula in strong.exact}
    entries = with_solution(strong, exact).components(kept(term))
    value = page.computed(op.Array(*entries) if len(entries) > 1 else entries[0])
    return page.typed(term) + m.EQUALS + (value if value.width < _LONGEST_TERM else m.DOTS)


def _source(page: Page, equation: Equation, sources: Sources) -> None:
    if not equation.right:
        page.say("These add up to 0, so the equation needs no source.")
        return
    page.say("Their sum is the source, which takes the place of the data as typed:")
    source = sympy.Add(*equation.right)
    named = [page.typed(sources.names[source])] if source in sources.names else []
    page.show(m.joined([*named, page.computed(source)], m.EQUALS))


def _conditions(page: Page) -> None:
    posed = page.subject.strong
    if any(entry.conditions for entry in posed.boundary):
        page.say(
            "Each condition keeps its kind. Its right side, as stated in the first section, is its "
            "left side with the solution put in. Where the problem gave no condition, the "
            "solution’s flux takes the place of zero."
        )
    if posed.initial:
        page.add("The initial values are those of the solution at $t = 0$.")


def _interfaces(page: Page) -> None:
    posed = page.subject.strong
    lines = []
    for unknown, flux in zip(posed.unknowns, posed.interface_fluxes, strict=False):
        if flux != 0:
            jump = name(page.name_for("g:jump", unknown))
            summand = m.at_least(m.PRODUCT, page.computed(-flux))
            lines.append(page.formula("jump = Σ flux", jump=jump, flux=summand))
    if lines:
        page.say(
            "Where a coefficient jumps, so does this solution’s flux. That takes a source on the "
            "interface, which is a sum over its two sides, each with its own outward normal:"
        )
        page.show(*lines)
