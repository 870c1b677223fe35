"""The reference cell, its map, and the basis functions on it."""

from __future__ import annotations

from math import factorial

import sympy

from ...elements.cell_map import CellMap
from ...elements.families import Hermite
from ...elements.finite_element import REFERENCE_COORDINATES, FiniteElement, Polynomial
from ...exact.matrices.cell_integrals import readable_factors
from ...forms.tidying import scaled
from .. import maths as m
from ..maths import Math
from ..notation import Notation
from ..spelling import name
from .page import ElementPlan, Page

CELL_NAMES = {1: "cell", 2: "triangle", 3: "tetrahedron"}
_DEGREES = {1: "linear", 2: "quadratic", 3: "cubic", 4: "quartic"}
_MOST_LISTED = 10


def reference_notation(page: Page) -> Notation:
    usual = ("xi", "eta", "zeta")[: page.frame.dim]
    names = {s: name(page.own[word]) for s, word in zip(REFERENCE_COORDINATES, usual, strict=False)}
    return page.computed.showing(names)


def vertex_symbol(page: Page, letter: str, index: object) -> sympy.Symbol:
    return sympy.Symbol(f"{page.own.of_vertices(letter)}_{index}", real=True)


def worked_cell(page: Page) -> CellMap:
    """An interval of length h, or the right-angled cell with legs h along the axes."""
    h = page.symbol("h", positive=True)
    first = [vertex_symbol(page, letter, 0) for letter in page.frame.letters]
    offsets = ([h * int(axis == k) for axis in range(len(first))] for k in range(-1, len(first)))
    return CellMap(tuple(tuple(map(sympy.Add, first, offset)) for offset in offsets))


def explain_basis(page: Page, plan: ElementPlan) -> None:
    page.section("The elements")
    (_interval_map if page.frame.dim == 1 else _simplex_map)(page)
    unknowns = page.strong.unknowns
    for element in dict.fromkeys(plan.elements):
        users = [u.typed for u, own in zip(unknowns, plan.elements, strict=True) if own == element]
        whose = " of {users}" if len(unknowns) > 1 else ""
        _functions(page, element, whose, page.listed(map(page.typed, users)))


def _interval_map(page: Page) -> None:
    letter = page.frame.letters
    a, b = (vertex_symbol(page, letter, k) for k in (0, 1))
    values = {"x": m.letters(letter), "a": a, "b": b}
    page.say(
        "Divide the interval into cells. A cell $T = [a, b]$ of length $h$ is the image of the "
        "reference cell $[0, 1]$:",
        **values,
    )
    d, xi = m.letters("d"), name(page.own["xi"])
    page.show(
        "x = a + h xi; dx = h dxi; d/dx = 1/h d/dxi", dx=d + values["x"], dxi=d + xi, d=d, **values
    )


def _simplex_map(page: Page) -> None:
    dim, letters, notation = page.frame.dim, page.frame.letters, reference_notation(page)
    corners = sympy.Matrix(dim, dim + 1, lambda k, v: vertex_symbol(page, letters[k], v))
    edges = sympy.Matrix(dim, dim, lambda k, v: corners[k, v + 1] - corners[k, 0])
    reference = [
        m.bracketed(m.joined((m.digits(int(k == v)) for k in range(dim)), m.COMMA))
        for v in range(-1, dim)
    ]
    page.say(
        f"Divide the domain into {'triangles' if dim == 2 else 'tetrahedra'}. Each one, $T$, is "
        "the image of the reference cell with the vertices {corners}:",
        corners=page.listed(reference),
    )
    page.show(
        "point = first + B reference; B = edges",
        point=notation(sympy.Matrix(page.frame.coordinates)),
        first=notation(corners[:, 0]),
        reference=notation(sympy.Matrix(REFERENCE_COORDINATES[:dim])),
        edges=notation(edges),
    )
    page.say(
        f"Its {'area' if dim == 2 else 'volume'} is $size = ratio$. A gradient on it is "
        "$B^{-top}$ times the gradient on the reference cell.",
        size=cell_size(page),
        ratio=m.bracketed(page.formula("det B"), "|") + m.digits(f"/{factorial(dim)}"),
        top=m.atom(r"\top", "T", 0.8),
    )


def cell_size(page: Page) -> Math:
    return m.bracketed(page.formula("T"), "|")


def _functions(page: Page, element: FiniteElement, whose: str, users: Math) -> None:
    notation = reference_notation(page)
    if isinstance(element, Hermite):
        page.say(
            "The weak form holds second derivatives, so slopes must be continuous. The basis"
            f"{whose} is Hermite’s cubics, for the value and the slope at the left end and then "
            "at the right:",
            users=users,
        )
    else:
        adjective = _DEGREES.get(element.degree)
        kind = (
            f"{adjective} polynomials" if adjective else f"polynomials of degree {element.degree}"
        )
        page.say(
            f"The basis functions{whose} are the {kind} that are 1 at one node and 0 at the "
            f"others. {_nodes(element)}:",
            users=users,
        )
    lines, scales = [], element.pullback(1 if element.is_nodal else page.symbol("h", positive=True))
    for k, shape in enumerate(element.basis()[:_MOST_LISTED]):
        function = notation(_factored(shape, scales[k]))
        lines.append(page.formula("phi_k = function", k=m.digits(k), function=function))
    lines += [m.DOTS] * (element.size > _MOST_LISTED)
    page.show(m.joined(lines, m.NEXT))


def _nodes(element: FiniteElement) -> str:
    if element.degree == 1:
        return "The nodes are the " + ("ends of the cell" if element.cell.dim == 1 else "vertices")
    if element.cell.dim == 1:
        return "The nodes are evenly spaced, from left to right"
    edges = "01, 02 and 12" if element.cell.dim == 2 else "01, 02, 03, 12, 13 and 23"
    later = ", then the remaining ones" if element.degree > 2 else ""
    return f"The vertices come first, then the nodes on the edges {edges}{later}"


def _factored(shape: Polynomial, scale: sympy.Expr) -> sympy.Expr:
    number, formula = readable_factors(shape)
    return scaled(number, scale * formula)
