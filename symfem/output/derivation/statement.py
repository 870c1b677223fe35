"""The problem as it was posed."""

from __future__ import annotations

import sympy

from ...base.places import ALL
from ...exact.matrices.contributions import EIGENVALUE
from ...kernels.open_names import open_names
from ...language import operators as op
from ...language.bounds import given_in
from ...language.scope import Unknown
from ...language.strong_form import BoundaryEntry
from .. import maths as m
from ..maths import Math
from ..spelling import call, name
from .energy import energy_formula
from .page import Page


def state_problem(page: Page, eigenvalue: bool = False) -> None:
    strong = page.strong
    variables = [m.letters(x) for x in page.frame.letters + "t" * page.subject.in_time]
    unknowns = page.listed(_as_function(page, u, variables) for u in strong.unknowns)
    values = dict(page.subject.domain.values)
    sought = "the numbers {lam} and the functions {sought}, not 0," if eigenvalue else "{sought}"
    where = page.subject.domain.description
    when = (", for $t > 0$," if where else " for $t > 0$") if page.subject.in_time else ""
    demand = "where this energy is least:" if _states_energy(page) else "such that"
    sentence = f"Find {sought}{' ' * bool(where)}{where}{when} {demand}"
    page.say(sentence, sought=unknowns, lam=m.letters("lambda"), **values)
    page.show(
        *([energy_formula(page)] if _states_energy(page) else map(page.equation, strong.equations))
    )
    page.mark("problem")
    _conditions(page)
    _definitions(page)
    _open_names(page, eigenvalue)
    _regions(page)
    _symmetry(page)
    if strong.exact:
        page.say("The exact solution is")
        typed = {unknown.name: unknown.typed for unknown in strong.unknowns}
        page.show(*(page.typed(typed[u]) + m.EQUALS + page.typed(e) for u, e in strong.exact))


def _as_function(page: Page, unknown: Unknown, variables: list[Math]) -> Math:
    own = variables[page.frame.dim :] if unknown.is_number else variables
    return call(page.typed(unknown.typed), *own) if own else page.typed(unknown.typed)


def _states_energy(page: Page) -> bool:
    """Manufactured data belong to the Euler-Lagrange equations."""
    return page.strong.energy is not None and not page.subject.is_manufactured


def _conditions(page: Page) -> None:
    strong = page.strong
    lines = [line for entry in strong.boundary for line in _entry(page, entry)]
    start = m.GAP + m.words("at ") + page.formula("t = 0")
    lines += [page.equation(condition) + start for condition in strong.initial]
    if lines:
        page.say("with the condition" + "s" * (len(lines) > 1))
        page.show(*lines)
        page.mark("conditions")


def _entry(page: Page, entry: BoundaryEntry) -> list[Math]:
    sides = page.subject.domain.outline.sides
    names = {side.name: side for side in sides}
    named = [names.get(label) for label in entry.place.names]
    if entry.place.names == (ALL,) and page.frame.dim == 1 and not page.frame.symmetry:
        named = list(sides)
    where = m.GAP + page.where(entry.place, named if None not in named else ())
    if entry.periodic:
        return [m.words("periodic") + where]
    typed = (c for c in entry.conditions if not (c.is_derived and _states_energy(page)))
    return [page.equation(condition) + where for condition in typed]


def _definitions(page: Page) -> None:
    numbers = {symbol: page.typed(value) for symbol, value in page.subject.numbers.items()}
    valued = page.typed.showing(numbers)
    names, energy = page.strong.definitions(), page.strong.energy
    in_places = sympy.Tuple(*dict(page.strong.place_conditions).values()).atoms(op.Named)
    more = (*given_in(page.subject.domain.names, page.strong), *sorted(in_places, key=str))
    names += [n for n in dict.fromkeys(more) if n not in names]
    if energy and not _states_energy(page):
        names += [flux for _, flux in energy.fluxes]
    lines = [page.typed(d) + m.EQUALS + valued(d.operand) for d in names]
    short = [line for line in lines if line.width < 9]
    if lines:
        page.say("where")
        together = [m.joined(short, m.NEXT)] if short else []
        page.show(*(line for line in lines if line not in short), *together)


def _open_names(page: Page, eigenvalue: bool) -> None:
    ends = [side.number for side in page.subject.domain.outline.sides]
    whole = sympy.Tuple(*page.strong.formulas(), *ends)
    vectors = page.strong.open_vectors if page.frame.dim > 1 else frozenset()
    names = set(open_names([whole], page.strong)) - {EIGENVALUE * eigenvalue}
    constants = names.intersection(open_names(whole.atoms(sympy.Symbol), page.strong))
    clauses, values = [], {}
    if data := names & {*page.strong.noises, *(d.name for d in page.strong.given if d.data)}:
        values["data"], names = page.listed(map(name, sorted(data))), names - data
        clauses.append(f"{{data}} {'is' if len(data) == 1 else 'are'} given by data")
    for kind, labels in (("constant", constants), ("function", names - constants)):
        if labels:
            values[kind] = page.listed(name(k, k in vectors) for k in sorted(labels))
            verb = f"is an arbitrary {kind}" if len(labels) == 1 else f"are arbitrary {kind}s"
            clauses.append(f"{{{kind}}} {verb}")
    if clauses:
        page.add(f"Here {', and '.join(clauses)}.", **values)


def _regions(page: Page) -> None:
    unknowns, regions = {u.name: u.typed for u in page.strong.unknowns}, dict(page.strong.within)
    for label, place in regions.items():
        where = m.words(f"“{place}”") if place.names else page.where(place)
        sentence = "{u} lives in $Omega_u$, the region {where}, and is 0 outside it."
        page.add(sentence, u=unknowns[label], where=where)
    for label, weight in page.strong.weights:
        page.add(
            "The equation of {u} has been multiplied by {weight}, so that the fluxes balance "
            "where its value is tied to another's.",
            u=unknowns[label],
            weight=weight,
        )
    for entry in (entry for entry in page.strong.boundary if entry.far):
        near = unknowns[next(label for label in regions if label not in entry.far)]
        page.add(
            "In the conditions {at}, the normal points out of $Omega_u$.",
            at=page.where(entry.place),
            u=near,
        )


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

    if frame.has_hoop:
        page.say(
            "A matrix has a third row and column, for the angle. A vector’s gradient has the hoop "
            "strain there, and a matrix’s divergence has the hoop stress:"
        )
        page.show(
            "(∇field)_{22} = radial/r; (∇·matrix)_r = {∂S_{{r}{r}}}/{∂r} + {∂S_{{r}{z}}}/{∂z} + "
            "{S_{{r}{r}} - S_{22}}/r",
            field=name(field, True),
            matrix=name(page.own["S:matrix"], True),
            S=name(page.own["S:matrix"]),
            radial=components[0],
            r=r,
            z=frame.coordinates[1],
        )
