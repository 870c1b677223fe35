"""The reference cell, its map, and the basis functions on it."""

from __future__ import annotations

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
from ..maths import Math
from ..notation import Notation
from ..spelling import name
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
    if not plan.cell.is_simplex:
        _cube_map(page, plan.cell)
    else:
        (_interval_map if page.frame.dim == 1 else _simplex_map)(page)
    if (degree := page.subject.domain.curved_to(plan.mixed)) > 1:
        page.say(
            "A cell that follows a curve is mapped instead by the polynomial of degree "
            f"{degree} through its nodes. There $B$ is the Jacobian of that map, which varies, and "
            "the integrals are taken by quadrature."
        )
    unknowns = page.strong.unknowns
    for element in dict.fromkeys(plan.elements):
        users = [u.typed for u, own in zip(unknowns, plan.elements, strict=True) if own == element]
        if element.is_uniform:
            page.say("A number has one basis function, which is 1 on every cell.")
            continue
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


def _cube_map(page: Page, cell: ReferenceCell) -> None:
    notation, variables = reference_notation(page), REFERENCE_COORDINATES[: cell.dim]
    corners = [m.bracketed(m.joined(map(m.digits, v), m.COMMA)) for v in cell.vertices.tolist()]
    page.say(
        f"Divide the domain into {cell.name(plural=True)}. Each one, $T$, is the image of the "
        "reference cell with the vertices {corners}:",
        corners=page.listed(corners),
    )
    letters, index = page.frame.letters, page.own["j"]
    page.show(
        "point = Σ_j psi_j vertex; B = {∂ point}/{∂ reference}",
        point=name(letters[0], True),
        vertex=name(page.own.of_vertices(letters[0]), True, name(index)),
        reference=name(page.own["xi"], True),
    )
    page.say(
        f"Here $psi_j$ is the {('bi', 'tri')[cell.dim - 2]}linear function of {{variables}} that "
        "is 1 at vertex $j$ and 0 at the others. A gradient on the cell is $B^{-top}$ times the "
        "gradient on the reference cell, and an integral gains the factor {size}. On a "
        f"{('parallelogram', 'parallelepiped')[cell.dim - 2]}, $B$ is constant.",
        variables=page.listed(map(notation, variables)),
        size=m.bracketed(page.formula("det B"), "|"),
        top=m.atom(r"\top", "T", 0.8),
    )


def cell_size(page: Page) -> Math:
    return m.bracketed(page.formula("T"), "|")


def _functions(page: Page, element: FiniteElement, whose: str, users: Math) -> None:
    notation = reference_notation(page)
    if element.piola:
        _vector_functions(page, element, whose, users)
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
        lines.append(page.formula("phi_k = function", k=m.digits(k), function=function))
    lines += [m.DOTS] * (element.size > _MOST_LISTED)
    page.show(m.joined(lines, m.NEXT))


def _vector_functions(page: Page, element: FiniteElement, whose: str, users: Math) -> None:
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
    phi = name(page.own["phi"], True)
    words = {"phi": phi, "own": m.accented(phi, "hat"), "top": m.atom(r"\top", "T", 0.8)}
    page.show("phi = B^{-top} own" if is_covariant else "phi = 1/{det B} B own", **words)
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
