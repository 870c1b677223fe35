"""The problem as it was posed."""

from __future__ import annotations

import sympy

from ...base.places import ALL
from ...exact.matrices.contributions import EIGENVALUE
from ...kernels.open_names import open_names
from ...language import operators as op
from ...language.strong_form import BoundaryEntry
from .. import maths as m
from ..maths import Math
from ..spelling import call, name
from .page import Page


def state_problem(page: Page, eigenvalue: bool = False) -> None:
    strong = page.strong
    variables = [m.letters(x) for x in page.frame.letters + "t" * page.subject.in_time]
    unknowns = page.listed(call(page.typed(u.typed), *variables) for u in strong.unknowns)
    values = dict(page.subject.domain.values)
    sought = "the numbers {lam} and the functions {sought}, not 0," if eigenvalue else "{sought}"
    where = page.subject.domain.description
    when = (", for $t > 0$," if where else " for $t > 0$") if page.subject.in_time else ""
    sentence = f"Find {sought}{' ' * bool(where)}{where}{when} such that"
    page.say(sentence, sought=unknowns, lam=m.letters("lambda"), **values)
    page.show(*map(page.equation, strong.equations))
    _conditions(page)
    _definitions(page)
    _open_names(page, eigenvalue)
    _symmetry(page)
    if strong.exact:
        page.say("The exact solution is")
        typed = {unknown.name: unknown.typed for unknown in strong.unknowns}
        page.show(*(page.typed(typed[u]) + m.EQUALS + page.typed(e) for u, e in strong.exact))


def _conditions(page: Page) -> None:
    strong = page.strong
    lines = [line for entry in strong.boundary for line in _entry(page, entry)]
    start = m.GAP + m.words("at ") + page.formula("t = 0")
    lines += [page.equation(condition) + start for condition in strong.initial]
    if lines:
        page.say("with the condition" + "s" * (len(lines) > 1))
        page.show(*lines)


def _entry(page: Page, entry: BoundaryEntry) -> list[Math]:
    sides = page.subject.domain.outline.sides
    names = {side.name: side for side in sides}
    named = [names.get(label) for label in entry.place.names]
    if entry.place.names == (ALL,) and page.frame.dim == 1 and not page.frame.symmetry:
        named = list(sides)
    where = m.GAP + page.where(entry.place, named if None not in named else ())
    if entry.periodic:
        return [m.words("periodic") + where]
    return [page.equation(condition) + where for condition in entry.conditions]


def _definitions(page: Page) -> None:
    numbers = {symbol: page.typed(value) for symbol, value in page.subject.numbers.items()}
    valued = page.typed.showing(numbers)
    lines = [page.typed(d) + m.EQUALS + valued(d.operand) for d in page.strong.definitions()]
    short = [line for line in lines if line.width < 9]
    if lines:
        page.say("where")
        together = [m.joined(short, m.NEXT)] if short else []
        page.show(*(line for line in lines if line not in short), *together)


def _open_names(page: Page, eigenvalue: bool) -> None:
    whole = sympy.Tuple(*page.strong.formulas())
    vectors = page.strong.open_vectors if page.frame.dim > 1 else frozenset()
    names = set(open_names([whole], page.strong)) - {EIGENVALUE * eigenvalue}
    constants = names.intersection(open_names(whole.atoms(sympy.Symbol), page.strong))
    clauses, values = [], {}
    for kind, labels in (("constant", constants), ("function", names - constants)):
        if labels:
            values[kind] = page.listed(name(k, k in vectors) for k in sorted(labels))
            verb = f"is an arbitrary {kind}" if len(labels) == 1 else f"are arbitrary {kind}s"
            clauses.append(f"{{{kind}}} {verb}")
    if clauses:
        page.add(f"Here {', and '.join(clauses)}.", **values)


def _symmetry(page: Page) -> None:
    frame = page.frame
    if not frame.symmetry:
        return
    page.add(
        f"With {frame.symmetry} symmetry every integral carries the weight {{weight}}, "
        "and the divergence is",
        weight=frame.weight,
    )
    r, field = frame.coordinates[0], page.own["a:field"]
    components = [sympy.Symbol(f"{field}_{x}" if frame.dim > 1 else field) for x in frame.letters]
    terms = [op.Partial(r**frame.radial_power * components[0], r) / r**frame.radial_power]
    terms += [op.Partial(c, x) for c, x in zip(components[1:], frame.coordinates[1:], strict=True)]
    page.show("∇·field = terms", field=name(field, frame.dim > 1), terms=page.typed.sum(terms))
