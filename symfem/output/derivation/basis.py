"""The reference cell, its map, and the basis functions on it."""

from __future__ import annotations

from itertools import chain, count
from math import factorial

import sympy

from ...base.errors import listing
from ...elements.cell import ReferenceCell
from ...elements.cell_map import CellMap
from ...elements.families import Hermite
from ...elements.finite_element import REFERENCE_COORDINATES, FiniteElement, Polynomial
from ...exact.matrices.cell_integrals import readable_factors
from ...forms.tidying import scaled
from ...language import operators as op
from .. import maths as m
from ..drawing import side_by_side
from ..maths import Math
from ..notation import Notation
from ..spelling import name
from .element_figures import basis_functions, node_points, reference_cell
from .page import ElementPlan, Page

_DEGREES = {1: "linear", 2: "quadratic", 3: "cubic", 4: "quartic"}
_MOST_LISTED = 10


def reference_notation(page: Page) -> Notation:
    usual = ("xi", "eta", "zeta")[: page.frame.dim]
    names = {s: name(page.own[word]) for s, word in zip(REFERENCE_COORDINATES, usual, strict=False)}
    return page.computed.showing(names)


def vertex_symbol(page: Page, letter: str, index: object) -> sympy.Symbol:
    return sympy.Symbol(f"{page.own.of_vertices(letter)}_{index}", real=True)


def worked_cell(page: Page, cell: ReferenceCell) -> CellMap:
    """An interval of length h, or the right-angled cell with legs h along the axes."""
    h = page.symbol("h", positive=True)
    first = [vertex_symbol(page, letter, 0) for letter in page.frame.letters]
    offsets = ([h * step for step in vertex] for vertex in cell.vertices.tolist())
    return CellMap(tuple(tuple(map(sympy.Add, first, offset)) for offset in offsets))


def explain_basis(page: Page, plan: ElementPlan) -> None:
    page.section("The elements")
    if page.frame.dim == 1:
        _interval_map(page)
    else:
        _isoparametric_map(page, plan.cell)
    if (degree := page.subject.domain.curved_to(plan.mixed)) > 1:
        page.say(
            f"On a cell that follows a curve, the sum in [[#map]] runs over the nodes of degree "
            f"{degree}, with their basis functions. There $J@map$ varies."
        )
    unknowns, letters = (
        page.strong.unknowns,
        chain(("phi", "psi:basis"), (f"chi:{'x' * k}" for k in count())),
    )
    for element in dict.fromkeys(plan.elements):
        users = [u for u, own in zip(unknowns, plan.elements, strict=True) if own == element]
        if element.is_uniform:
            page.say("A number has one basis function, which is 1 on every cell.")
            continue
        page.bases |= dict.fromkeys((u.name for u in users), next(letters))
        whose, letter = " of {users}" * (len(unknowns) > 1), page.basis_of(users[0].name)
        _functions(
            page, element, whose, shown := page.listed(page.typed(u.typed) for u in users), letter
        )
        _draw(page, element, whose, shown, letter)


def _draw(page: Page, element: FiniteElement, whose: str, users: Math, letter: str) -> None:
    symbol = m.accented(name(letter, True), "hat") if element.piola else name(letter)
    axes = [name(page.own[word]) for word in ("xi", "eta", "zeta")[: element.cell.dim]]
    functions = basis_functions(element, lambda k: m.scripted(symbol, m.digits(k)))
    nodes = (
        "nodes"
        if len(node_points(element)) == len(set(element.nodes)) and not element.piola
        else "vertices"
    )
    some = "the" if element.cell.dim == 1 or len(functions) == element.size else "some"
    caption = (
        f"The reference cell with its {nodes}"
        + f", and {some} basis functions{whose}" * bool(functions)
    )
    page.draw(
        side_by_side([reference_cell(element, axes), *functions], 12),
        f"[[#figure]] shows {'them' if functions else f'the {nodes}'}.",
        caption + (", for $h = 1$." if element.continuity else "."),
        users=users,
    )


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
    page.mark("map")


def _isoparametric_map(page: Page, cell: ReferenceCell) -> None:
    notation, letters = reference_notation(page), page.frame.letters
    corners = [m.bracketed(m.joined(map(m.digits, v), m.COMMA)) for v in cell.vertices.tolist()]
    kind = "linear" if cell.is_simplex else ("bilinear", "trilinear")[cell.dim - 2]
    words = {
        "point": name(letters[0], True),
        "vertex": name(page.own.of_vertices(letters[0]), True, page.formula("j")),
        "reference": name(page.own["xi"], True),
    }
    page.say(
        f"Divide the domain into {cell.name(plural=True)}. Each one, $T$, is the image of the "
        f"reference cell with the vertices {{corners}}. Let $N@map_j$ be the {kind} function of "
        "$reference = variables$ that is 1 at vertex $j$ and 0 at the others. The isoparametric "
        "map, and its Jacobian, are",
        corners=page.listed(corners),
        variables=m.bracketed(m.joined(map(notation, REFERENCE_COORDINATES[: cell.dim]), m.COMMA)),
        **words,
    )
    formula = "point = Σ_j N@map_j(reference) vertex; J@map = {∂ point}/{∂ reference} = edges"
    if cell.is_simplex:
        corner = sympy.Matrix(
            cell.dim, cell.dim + 1, lambda k, v: vertex_symbol(page, letters[k], v)
        )
        edges = notation(corner[:, 1:] - corner[:, 0] * sympy.ones(1, cell.dim))
    else:
        edges = page.formula("Σ_j vertex (∇_reference N@map_j)^top", **words)
    page.show(formula, edges=edges, **words)
    page.mark("map")
    size = m.bracketed(page.formula("det J@map"), "|")
    page.say(
        "By the chain rule, a gradient on the cell is $∇ = J@map^{-top} ∇_reference$.", **words
    )
    if cell.is_simplex:
        ratio = size + m.digits(f"/{factorial(cell.dim)}")
        measure = "area" if cell.dim == 2 else "volume"
        page.add(f"Its {measure} is $size = ratio$.", size=cell_size(page), ratio=ratio)
    else:
        page.add(f"On a {('parallelogram', 'parallelepiped')[cell.dim - 2]}, $J@map$ is constant.")


def cell_size(page: Page) -> Math:
    return m.bracketed(page.formula("T"), "|")


def _functions(page: Page, element: FiniteElement, whose: str, users: Math, letter: str) -> None:
    notation = reference_notation(page)
    if element.piola:
        _vector_functions(page, element, whose, users, letter)
        return
    if not element.degree:
        page.say(f"The one basis function{whose} is 1 on its cell.", users=users)
        return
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
        if not element.cell.is_simplex:
            kind = f"polynomials of degree {element.degree} in each coordinate"
        page.say(
            f"The basis functions{whose} are the {kind} that are 1 at one node and 0 at the "
            f"others{'' if element.is_continuous else ', and no two cells share one'}. "
            f"{_nodes(element)}:",
            users=users,
        )
    lines, scales = [], element.pullback(1 if element.is_nodal else page.symbol("h", positive=True))
    for k, shape in enumerate(element.basis()[:_MOST_LISTED]):
        function = notation(_factored(shape, scales[k]))
        lines.append(
            page.formula("phi_k = function", phi=name(letter), k=m.digits(k), function=function)
        )
    lines += [m.DOTS] * (element.size > _MOST_LISTED)
    page.show(m.joined(lines, m.NEXT))


def _vector_functions(
    page: Page, element: FiniteElement, whose: str, users: Math, letter: str
) -> None:
    cell, is_covariant = element.cell, element.piola == "covariant"
    entities = cell.entities(1 if is_covariant else cell.dim - 1)
    part, entity = (
        "tangential" if is_covariant else "normal",
        "edges" if len(entities[0]) == 2 else "faces",
    )
    page.say(
        f"The basis functions{whose} are the {element.family} vectors of degree {element.degree}, "
        f"whose {part} components neighbours share. Their degrees of freedom are moments of that "
        f"component on the {entity} {listing(''.join(map(str, e)) for e in entities)}"
        f"{', and then of those further inside' * (element.degree > 1)}. Every cell lists its "
        "vertices in ascending order, so neighbours agree on directions. Piola’s map takes the "
        "functions from the reference cell:",
        users=users,
    )
    phi = name(letter, True)
    words = {"phi": phi, "own": m.accented(phi, "hat")}
    page.show(
        "phi = J@map^{-top} own" if is_covariant else "phi = 1/{det J@map} J@map own", **words
    )
    if element.degree > 2:
        return
    notation, lines = reference_notation(page), []
    for k, entries in enumerate(zip(*(element.basis((a,)) for a in range(cell.dim)), strict=True)):
        column = notation(op.Array(*(entry.as_expr() for entry in entries)))
        lines.append(page.formula("own_k = column", k=m.digits(k), column=column, **words))
    page.show(m.joined(lines[:_MOST_LISTED] + [m.DOTS] * (len(lines) > _MOST_LISTED), m.NEXT))


def _nodes(element: FiniteElement) -> str:
    if element.degree == 1:
        return "The nodes are the " + ("ends of the cell" if element.cell.dim == 1 else "vertices")
    if element.cell.dim == 1:
        return "The nodes are evenly spaced, from left to right"
    edges = listing(f"{start}{end}" for start, end in element.cell.entities(1))
    later = ", then the remaining ones" * (element.degree > 2 or not element.cell.is_simplex)
    return f"The vertices come first, then the nodes on the edges {edges}{later}"


def _factored(shape: Polynomial, scale: sympy.Expr) -> sympy.Expr:
    number, formula = readable_factors(shape)
    return scaled(number, scale * formula)
