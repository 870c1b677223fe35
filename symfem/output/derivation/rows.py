"""On a uniform interval, the assembled rows as stencils: weighted sums of nodal values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction

import sympy

from ...elements.cell_map import CellMap
from ...elements.finite_element import FiniteElement
from ...exact.matrices.cells import Basis
from ...exact.matrices.combination import Combination
from ...exact.matrices.contributions import Contribution, on_cell
from ...forms.tidying import common_factor
from .. import maths as m
from ..maths import Math, Signed
from ..matrix_layout import times_matrix
from ..notation import Notation
from ..spelling import DOTTED, name
from .basis import reference_notation, vertex_symbol
from .page import ElementPlan, Page

_HIGHEST_DEGREE = 3
_LONGEST_ROW = 9 * m.LINE_WIDTH
_MOST_GROUPS, _MOST_TERMS = 4, 12


def explain_rows(page: Page, plan: ElementPlan, parts: Sequence[Contribution]) -> None:
    if max(element.degree for element in plan.elements) > _HIGHEST_DEGREE:
        return
    parts = [part for part in parts if part.role != "slope"]
    if any(part.matrix.longest_sum > _MOST_TERMS for part in parts if part.role != "load"):
        return
    pair = _Pair(page, plan, parts)
    lines = list(pair.rows())
    if max(line.width for line in lines) > _LONGEST_ROW:
        return
    later = ", and then that of its slope" * any(not element.is_nodal for element in plan.elements)
    if any(element.degree > 1 and element.is_nodal for element in plan.elements):
        later += ". A node within the next cell has the row of that cell alone"
    each = " for each unknown" * (len(plan.elements) > 1)
    sentence = "On a uniform mesh, the node $x$ belongs to two cells. Adding their rows gives"
    page.add(f"{sentence} its equation{each}{later}:", x=pair.centre)
    page.show(*lines)
    if pair.has_unwritten_load:
        page.say("On the right stands the sum of the cells’ entries of the load vector.")
    if page.strong.regions:
        page.add("This holds within a region. On its edge, each cell brings its own coefficient.")


class _Pair:
    """The two cells that meet at node i, with their functions numbered from the left."""

    def __init__(self, page: Page, plan: ElementPlan, parts: Sequence[Contribution]) -> None:
        self.page, self.plan = page, plan
        load = Combination.of(*(part.matrix for part in parts if part.role == "load"))
        has_integral = any(formula.has(sympy.Integral) for formula in load.parts)
        self.has_unwritten_load = has_integral or load.longest_sum > _MOST_TERMS
        parts = [part for part in parts if part.role != "load" or not self.has_unwritten_load]
        self.index = page.formula("i")
        letter, h = page.frame.letters, page.symbol("h", positive=True)
        self.centre = x = vertex_symbol(page, letter, page.own["i"])
        self.nodes: list[tuple[str, Fraction, bool]] = []
        cells = [CellMap(((x - h,), (x,))), CellMap(((x,), (x + h,)))]
        sides = list(zip(cells, self.bases(), strict=True))
        behind, ahead = sympy.Symbol(f"{x.name}-", real=True), sympy.Symbol(f"{x.name}+", real=True)
        neighbours = {x - h: behind, h - x: -behind, x + h: ahead}
        self.shares = [
            (part, [on_cell(part.terms, *side, part.method).renamed(neighbours) for side in sides])
            for part in parts
        ]
        notation, stem = reference_notation(page), page.own.of_vertices(letter)
        shown = {s: name(stem, index=shifted(self.index, k)) for s, k in ((behind, -1), (ahead, 1))}
        for number in range(len(self.nodes)) if parts else ():
            shown |= {parts[0].method.nodal(number, k): self.value(number, k) for k in (0, 1)}
        self.notation = notation.showing(shown)

    def bases(self) -> list[Basis]:
        numbers: tuple[list[int], list[int]] = ([], [])
        for unknown, element in zip(self.page.strong.unknowns, self.plan.elements, strict=True):
            by_cell = [list(_nodes(unknown.name, element, start)) for start in (-1, 0)]
            self.nodes += dict.fromkeys(by_cell[0] + by_cell[1])
            for own, nodes in zip(numbers, by_cell, strict=True):
                own += map(self.nodes.index, nodes)
        return [self.plan.basis.renumbered(own) for own in numbers]

    def value(self, number: int, time_order: int) -> Math:
        unknown, offset, slope = self.nodes[number]
        return nodal_value(unknown, shifted(self.index, offset), time_order, slope)

    def rows(self) -> Iterator[Math]:
        on_right = ("load", "mass") if self.plan.has_eigenvalue else ("load",)
        for row, (_, offset, _) in enumerate(self.nodes):
            if 0 <= offset < 1:
                left, right = list[Signed](), list[Signed]()
                for part, shares in self.shares:
                    (right if part.role in on_right else left).extend(self.terms(part, shares, row))
                yield m.signed_sum(left) + m.EQUALS + self.right_side(m.signed_sum(right), row)

    def right_side(self, shown: Math, row: int) -> Math:
        if self.plan.has_eigenvalue:
            return m.product(m.letters("lambda"), m.at_least(m.PRODUCT, shown))
        if not self.has_unwritten_load:
            return shown
        unknown, offset, slope = self.nodes[row]
        marks = [name(unknown)] * (len(self.page.strong.unknowns) > 1) + [m.words("slope")] * slope
        label = name(self.page.own["F"], index=shifted(self.index, offset))
        return m.scripted(label, above=m.joined(marks, m.COMMA))

    def terms(self, part: Contribution, shares: list[Combination], row: int) -> list[Signed]:
        total = Combination.of(*shares).multiplied_out()
        if part.trial is None:
            entry = total.matrix([row], [0])[0]
            return [self.notation.signed(entry)] if entry != 0 else []
        columns = [k for k, node in enumerate(self.nodes) if node[0] == part.trial]
        order = {"mass": 0 if self.plan.has_eigenvalue else self.plan.time_order, "damping": 1}
        values = [self.value(column, order.get(part.role, 0)) for column in columns]
        by_cell = [group for share in shares for group in share.groups([row], columns)]
        groups = min(by_cell, total.groups([row], columns), key=len)
        if len(groups) > _MOST_GROUPS or not self.plan.basis.element(part.terms[0].test).is_nodal:
            groups = [common_factor(total.matrix([row], columns))]
        return [stencil(f, list(w), values, self.notation) for f, w in groups if any(w)]


def _nodes(
    unknown: str, element: FiniteElement, start: int
) -> Iterator[tuple[str, Fraction, bool]]:
    for node, axes in element.functionals:
        yield unknown, start + Fraction(node[1], element.degree), bool(axes)


def shifted(centre: Math, offset: Fraction | int) -> Math:
    """`i - 1` or `i + 1/2`."""
    sign = m.PLUS if offset > 0 else m.MINUS
    return centre + sign + m.digits(abs(offset)) if offset else centre


def nodal_value(unknown: str, index: Math, time_order: int = 0, slope: bool = False) -> Math:
    value = name(unknown + DOTTED * time_order, index=index)
    return m.primed(value, 1) if slope else value


def stencil(
    factor: sympy.Expr, weights: Sequence[sympy.Expr], values: Sequence[Math], notation: Notation
) -> Signed:
    """With a positive factor where the weights have both signs, and `a - b` for `-b + a`."""
    terms = [times_matrix(w, v, notation) for w, v in zip(weights, values, strict=True) if w != 0]
    flip = len({minus for minus, _ in terms}) > 1 and notation.signed(factor)[0]
    terms = [(minus != flip, term) for minus, term in terms]
    if len(terms) == 2:
        terms.sort(key=lambda term: term[0])
    negative, shown = times_matrix(factor, m.at_least(m.PRODUCT, m.signed_sum(terms)), notation)
    return negative != flip, shown
