"""How the source and the conditions of a manufactured problem were found."""

from __future__ import annotations

from dataclasses import replace

import sympy

from ...language import operators as op
from ...language.lowering import Lowering
from ...language.strong_form import Equation, StrongForm
from ...language.symbols import Jet
from ...symbolic.kept_names import KeptNames
from ...symbolic.tidying import tidy
from ...symbolic.weak_form import WeakForm
from .. import maths as m
from ..maths import Math
from .page import Page

_LONGEST_TERM = 4 * m.LINE_WIDTH


class Sources:
    """A manufactured source is long, so the other steps call it f."""

    def __init__(self, page: Page) -> None:
        self.names: dict[sympy.Expr, sympy.Expr] = {}
        for unknown, equation in zip(page.strong.unknowns, page.strong.equations, strict=True):
            label = page.own["f:source"] + f"_{unknown.name}" * (len(page.strong.unknowns) > 1)
            for source in equation.right:
                if not source.has(Jet, op.Delta) and not isinstance(source, op.Named):
                    self.names |= {
                        source: op.named(label, source),
                        -source: -op.named(label, source),
                    }

    def in_equation(self, equation: Equation) -> Equation:
        return replace(equation, right=tuple(self.names.get(t, t) for t in equation.right))

    def in_problem(self, strong: StrongForm) -> StrongForm:
        return replace(strong, equations=tuple(map(self.in_equation, strong.equations)))

    def in_weak_form(self, weak: WeakForm) -> WeakForm:
        equations = (
            replace(
                e,
                equation=self.in_equation(e.equation),
                terms=tuple(
                    t
                    if t.test != e.test.typed
                    else replace(t, coefficient=self.names.get(t.coefficient, t.coefficient))
                    for t in e.terms
                ),
            )
            for e in weak.equations
        )
        return replace(weak, equations=tuple(equations))


def explain_manufacture(page: Page, posed: StrongForm, sources: Sources) -> None:
    page.section("The manufactured data")
    typed = {unknown.name: unknown.typed for unknown in posed.unknowns}
    page.say("The solution was chosen first, and the data were made to fit it. It is")
    page.show(
        *(page.typed(typed[u]) + m.EQUALS + page.typed(formula) for u, formula in posed.exact)
    )
    evaluate = _Evaluator(page, posed)
    for equation in posed.equations:
        page.say("Put it into each term of the equation that holds an unknown:")
        page.show(*map(evaluate.line, equation.left))
        for named, source in zip(sources.in_equation(equation).right, equation.right, strict=True):
            page.say("Their sum is the source, which takes the place of the data as typed:")
            shown = page.computed(source.operand if isinstance(source, op.Named) else source)
            page.show(
                page.typed(named) + m.EQUALS + shown if isinstance(named, op.Named) else shown
            )
    conditions = [(entry.place, c) for entry in posed.boundary for c in entry.conditions]
    if conditions:
        page.say(
            "Each condition keeps its kind. Its right side is its left side with the solution put in:"
        )
        page.show(*(page.equation(c) + m.GAP + page.where(place) for place, c in conditions))
    if posed.initial:
        page.add("The initial values are those of the solution at $t = 0$.")
    if posed.interface_fluxes:
        page.add(
            "Where a coefficient jumps, so does this solution’s flux, and the jump is added as a source on the interface."
        )


class _Evaluator:
    """Terms with the exact solution put in."""

    def __init__(self, page: Page, posed: StrongForm) -> None:
        self.page, self.kept = page, KeptNames(page.frame, page.subject.numbers, False)
        plain, exact = Lowering(page.frame, piecewise=True), dict(posed.exact)
        values = {
            jet: entry
            for unknown in posed.unknowns
            for jet, entry in zip(
                unknown.components,
                plain.components(self.kept(exact[unknown.name]), len(unknown.components)),
                strict=True,
            )
        }
        self.lower = Lowering(page.frame, values, piecewise=True)

    def line(self, term: sympy.Expr) -> Math:
        entries = [tidy(entry) for entry in self.lower.components(self.kept(term))]
        value = self.page.computed(op.Array(*entries) if len(entries) > 1 else entries[0])
        return self.page.typed(term) + m.EQUALS + (value if value.width < _LONGEST_TERM else m.DOTS)
