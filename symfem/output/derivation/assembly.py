"""Boundary, point-source and interface contributions to the assembled system."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import sympy

from ...elements.cell_map import CellMap, reference_corners
from ...elements.families import Lagrange
from ...exact.matrices.cell_integrals import Nodal
from ...exact.matrices.cells import Basis, Support
from ...exact.matrices.totals import Method, Term, Totals, sorted_terms
from ...forms.boundary_parts import BoundaryPart
from ...forms.families import CONFORMING, families_of
from ...forms.form import Integral, Measure
from ...forms.own_names import KeptNames
from ...language.lowering import Lowering
from ...language.open_slopes import substituted
from ...language.operators import Delta
from ...language.symbols import Frame, Jet
from .. import maths as m
from ..maths import Math
from ..matrix_layout import matrix_lines
from ..spelling import call, name
from .boundary import alike, part_symbol
from .matrices import LETTERS
from .page import ElementPlan, Page


class Addition(NamedTuple):
    """A term on some parts of the boundary, without the weight, or else at a point, with it."""

    term: Term
    parts: list[BoundaryPart]
    point: tuple[sympy.Expr, ...] = ()
    is_lumped: bool = False


def additions_of(page: Page, plan: ElementPlan) -> Iterator[Addition]:
    for same in alike(page, plan.parts):
        terms = _boundary_terms(plan, same[0])
        yield from (Addition(term, same, (), _is_lumped(plan, term)) for term in terms)
    weak_terms = ((equation, term) for equation in plan.weak.equations for term in equation.terms)
    sources = (pair for pair in weak_terms if pair[1].coefficient.has(Delta))
    for integral in (part for pair in sources for part in plan.terms.integrals(*pair, True)):
        if point := integral.measure.location:
            terms = sorted_terms(integral.terms, plan.time_order)
            yield from (Addition(term, [], point, _is_lumped(plan, term)) for term in terms)


def _is_lumped(plan: ElementPlan, term: Term) -> bool:
    """As in the cells: a mass without slopes, between unknowns that have the same nodes."""
    if plan.options.mass != "lumped" or term.role != "mass" or term.trial is None:
        return False
    has_slopes = term.test.space or term.trial.space
    return not has_slopes and plan.basis.element(term.test) == plan.basis.element(term.trial)


def _boundary_terms(plan: ElementPlan, part: BoundaryPart) -> list[Term]:
    frame = plan.weak.strong.frame
    kept, lower = KeptNames(frame, plan.subject.numbers, True), Lowering(frame, piecewise=True)
    terms = tuple((n.slot, n.sign * lower(kept(n.value))) for n in part.natural)
    alone = replace(plan.residual, integrals=(Integral(Measure("cells"), terms),), bcs=())
    return sorted_terms(plan.terms.shifted(alone).integrals[0].terms, plan.time_order)


def explain_additions(page: Page, plan: ElementPlan, additions: Sequence[Addition]) -> None:
    shown = [addition for addition in additions if addition.term.role != "slope"]
    if lines := [_on_boundary(page, plan, addition) for addition in shown if addition.parts]:
        page.say(
            "With the nodes numbered from 0 to $N$, the boundary terms add to the rows of the ends:"
            if _is_plain(page, plan)
            else "The boundary terms add to the rows of the nodes on the boundary:"
        )
        page.show(*lines)
        _facet_matrices(page, plan)
    if points := [_at_point(page, addition) for addition in shown if addition.point]:
        page.say(
            "A point source is not integrated, but picks the basis functions’ values at its point:"
        )
        page.show(*points)
    if page.strong.interface_fluxes:
        page.say("The integral over the interfaces adds to the load, in the rows of their nodes.")


def _is_plain(page: Page, plan: ElementPlan) -> bool:
    """An interval with one value at each node, so that an end's number is that of its row."""
    has_ends = page.frame.dim == 1 and page.subject.domain.outline.sides
    return bool(has_ends) and len(page.strong.components) == 1 and plan.elements[0].is_nodal


def _on_boundary(page: Page, plan: ElementPlan, addition: Addition) -> Math:
    term, same = addition.term, addition.parts
    side = same[0].side
    if page.frame.dim > 1 or side is None:
        functions = _functions(page, term, addition.is_lumped)
        negative, integrand = page.typed.signed(term.coefficient * functions)
        integral = page.over_boundary(part_symbol(page, same), integrand)
        return _addition(page, addition, m.signed_sum([(negative, integral)]))
    weighted = term._replace(coefficient=page.frame.weight * term.coefficient)
    if not _is_plain(page, plan):
        return _at_point(page, addition._replace(term=weighted, point=(side.value,)))
    node = page.formula("N" if side.sign > 0 else "0")
    values = {jet: _nodal_at(page, jet, node) for jet in term.coefficient.atoms(Jet)}
    notation = page.typed.showing(values)
    value = notation(substituted(weighted.coefficient, {page.frame.coordinates[0]: side.value}))
    index = node if term.trial is None else node + node
    return page.formula(f"{LETTERS[term.role]}_index += value", index=index, value=value)


def _nodal_at(page: Page, jet: Jet, node: Math) -> Math:
    return page.formula(f"U{'.' * jet.time_order}_node", node=node)


def _functions(page: Page, term: Term, is_lumped: bool = False) -> sympy.Expr:
    """The product of the basis functions, as symbols that print as such."""
    pairs = ((None if is_lumped else term.trial, "j"), (term.test, "i"))
    named = (
        (f"{page.basis_of(jet.unknown)}_{page.own[k]}", jet) for jet, k in pairs if jet is not None
    )
    jets = (
        Jet(label, jet.component if _is_mapped(page, jet) else None, True, jet.space)
        for label, jet in named
    )
    return sympy.Mul(*jets)


def _is_mapped(page: Page, jet: Jet) -> bool:
    """Whether its basis functions are vectors, of which it is one component."""
    return families_of(page.strong)[jet.unknown] in CONFORMING.values()


def _at_point(page: Page, addition: Addition) -> Math:
    term, point = addition.term, addition.point
    product = substituted(term.coefficient, dict(zip(page.frame.coordinates, point, strict=True)))
    product *= _functions(page, term, addition.is_lumped)
    values = {jet: call(page.typed(jet), *map(page.typed, point)) for jet in product.atoms(Jet)}
    return _addition(page, addition, page.typed.showing(values)(product))


def _addition(page: Page, addition: Addition, value: Math) -> Math:
    term = addition.term
    index = "i" if term.trial is None else "{{i}{i}}" if addition.is_lumped else "{{i}{j}}"
    line = page.formula(f"{LETTERS[term.role]}_{index} += value", value=value)
    if len(page.strong.components) == 1:
        return line

    def whose(jet: Jet) -> Math:
        return name(jet.unknown, True) if _is_mapped(page, jet) else name(jet.base.name)

    line += m.GAP + m.words("in the rows of ") + whose(term.test)
    if term.trial is None:
        return line
    return line + m.words(" and the columns of ", 0) + whose(term.trial)


def _facet_matrices(page: Page, plan: ElementPlan) -> None:
    """The integrals that constant data need."""
    dim = page.frame.dim - 1
    if (
        not dim
        or page.frame.symmetry
        or len(set(plan.elements)) > 1
        or not plan.elements[0].is_continuous
    ):
        return
    size, jet = sympy.Symbol("|E|", positive=True), page.strong.components[0]
    element = Lagrange(cell := plan.cell.facet_cell, plan.elements[0].degree)
    numbers = tuple(range(element.size))
    totals = Totals(Method(Frame(dim), lambda number, order: Nodal("U"), rule=plan.rule))
    terms = [Term("stiffness", jet, jet, sympy.S.One), Term("load", jet, None, sympy.S.One)]
    corners = reference_corners(cell)
    whole = Support(CellMap(corners), corners, size * round(1 / cell.volume))
    totals.add(terms, whole, Basis("", {jet: (element, numbers)}))
    label = page.formula("E")
    notation = replace(page.computed, shown_as={size: m.bracketed(label, "|")})
    order = ", with its nodes from end to end" * (dim == 1 and element.degree > 1)
    facet = "an edge" if dim == 1 else "a face" if cell.is_simplex else "a parallelogram"
    page.say(f"For constant data on {facet} $E$ of the boundary{order}, these take")
    lines = []
    for term in terms:
        integral = page.over_boundary(label, page.typed(_functions(page, term)))
        matrix = totals.sums[term.role].matrix(numbers, [0] if term.trial is None else numbers)
        lines += matrix_lines(partial(m.scripted, m.bracketed(integral, "[")), matrix, notation)
    page.show(m.joined(lines, m.GAP))
