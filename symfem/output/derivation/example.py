"""A worked assembly: connectivity, each cell's part, the fixed values, and the solution."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations_with_replacement

import sympy
from sympy import ImmutableMatrix as Matrix

from ...forms.linearisation import Role
from ...forms.tidying import common_factor, sums_in_denominators
from .. import maths as m
from ..maths import Math
from ..matrix_layout import matrix_lines
from ..spelling import name
from .element_figures import node_points, numbered_mesh, with_pattern
from .page import ElementPlan, Page
from .small_system import Example
from .system import SystemShape

_LETTERS: dict[Role, str] = {"mass": "M", "damping": "C", "stiffness": "K", "load": "F"}
_MOST_LISTED, _LARGEST_PATTERN = 16, 120


def explain_example(page: Page, plan: ElementPlan, system: SystemShape) -> None:
    if (example := plan.example) is None:
        return
    page.section("A worked assembly")
    _connectivity(page, plan, example)
    if not example.cells:
        _scatter(page, example, system)
        return
    given = " with the given values put in," * bool(plan.subject.numbers)
    page.say(f"In that order of its nodes,{given} each cell has")
    roles = [role for role, each in example.cells.items() if any(map(any, each))] or example.cells
    page.show(*(line for role in roles for line in _parts(page, example, role)))
    if added := [line for role in example.cells for line in _additions(page, example, role)]:
        page.say("The terms that belong to no cell add")
        page.show(m.joined(added, m.NEXT))
    page.say("Each entry goes to the row and column that the table gives it. The sums are")
    page.show(*_matrices(page, {role: example.total(role) for role in example.cells}, ""))
    page.mark("assembled")
    if example.fixed is not None:
        _impose(page, plan, example)


def _cell(page: Page, number: int) -> Math:
    return page.formula("T_k", k=m.digits(number))


def _listed(numbers: Sequence[int]) -> Math:
    shown = [*map(m.digits, numbers[:_MOST_LISTED]), *[m.DOTS] * (len(numbers) > _MOST_LISTED)]
    return m.joined(shown, m.COMMA)


def _connectivity(page: Page, plan: ElementPlan, example: Example) -> None:
    space, cell = example.space, plan.cell
    element, corners = plan.elements[0], space.mesh.points[space.mesh._topology.cells]
    places = cell.barycentric(node_points(element)) @ corners
    if element.is_nodal and element.is_continuous and places.shape[1] == element.size:
        points, nodes = space.fields[0].dofmap.points, space.fields[0].dofmap.cell_dofs.T.tolist()
    else:
        points, nodes = space.mesh.points, space.mesh._topology.cells.tolist()
    scale = " (not to scale)" * (cell.dim > 1)
    drawing = numbered_mesh(cell, corners, points, partial(_cell, page))
    caption = f"The mesh with its numbers{scale}."
    if space.size <= _LARGEST_PATTERN:
        drawing = with_pattern(drawing, example.pattern, [f.offset for f in space.fields[1:]])
        caption = f"{caption[:-1]}, and the entries of the matrix that its cells reach."
    count = ("one", "two", "three", "four")[len(nodes) - 1]
    cells = f"{count} {cell.name(len(nodes) > 1)}"
    opening = (
        f"Divide the domain into {cells}{example.how}" if example.how else f"Take {cells} of a mesh"
    )
    page.draw(drawing, f"{opening.rstrip()}, as in [[#figure]].", caption)
    columns = [[m.words("cell")], [m.words("nodes")], [m.words("entries of ") + page.formula("U")]]
    columns[0] += [_cell(page, k) for k in range(len(nodes))]
    columns[1] += map(_listed, nodes)
    columns[2] += map(_listed, example.dofs)
    is_needed = nodes != example.dofs
    if is_needed and columns[1][1].width + columns[2][1].width > 26:
        del columns[1]
    page.say("The connectivity lists each cell’s nodes in the order of its basis functions:")
    page.tabulate(zip(*columns[: 2 + is_needed], strict=True))


def _scatter(page: Page, example: Example, system: SystemShape) -> None:
    """Where the entries go, for a matrix that is not worked out."""
    letter = "K" if "stiffness" in system else "M" if "mass" in system else "J"
    letter = letter if system.is_linear else "J"

    def entry(symbol: str, *dofs: int) -> Math | None:
        holders = [k for k, own in enumerate(example.dofs) if set(dofs) <= set(own)]

        def named(numbers: Iterator[int], above: Math = m.EMPTY) -> Math:
            return m.scripted(
                page.formula(symbol), m.joined(map(m.digits, numbers), m.TIGHT_COMMA), above
            )

        shares = (named(map(example.dofs[k].index, dofs), _cell(page, k)) for k in holders)
        total = m.joined(shares, m.PLUS)
        return named(iter(dofs)) + m.EQUALS + total if holders[1:] else None

    shared = [k for k in range(example.space.size) if entry(letter, k)][:12]
    pairs = (pair for pair in combinations_with_replacement(shared, 2) if example.pattern[pair])
    lines = [line for pair in pairs if (line := entry(letter, *pair))][:2]
    vector = "R" if not system.is_linear else "F" if "load" in system else ""
    lines += filter(None, [entry(vector, shared[0])] if vector and shared else [])
    if not lines:
        page.say("The cells share no entry. Only the terms on the facets couple them.")
        return
    page.say(
        "Entry $(i, j)$ of a cell’s matrix goes to the row and column that the table lists in the "
        "places $i$ and $j$, counted from 0. Where cells share nodes, their entries add up, as in"
    )
    page.show(m.joined(lines, m.NEXT))


def _readable(matrix: Matrix) -> Matrix:
    """Exact if that is short, and otherwise to four digits."""
    if any(total.free_symbols for total in sums_in_denominators(matrix)):
        matrix = matrix.applyfunc(sympy.factor)
    entries = [*common_factor(matrix)[1], *common_factor(matrix)[:1]]
    numbers = (number for entry in entries for number in entry.atoms(sympy.Number))
    is_short = all(n.is_Rational and max(abs(n.p), n.q) < 10**4 for n in numbers)
    if is_short and (matrix.free_symbols or all(sympy.count_ops(e) <= 3 for e in entries)):
        return matrix
    largest = max((abs(complex(e)) for e in matrix if e.is_number), default=0)

    def rounded(entry: sympy.Expr) -> sympy.Expr:
        value = sympy.expand(entry.evalf(15))
        tiny = 1e-11 * largest * entry.is_number
        floats = {
            x: sympy.Float(f"{x:.4g}") if abs(x) > tiny else 0 for x in value.atoms(sympy.Float)
        }
        return sympy.S(value.xreplace(floats))

    return matrix.applyfunc(rounded)


def _lines(page: Page, symbol: Math, matrix: Matrix, above: Math = m.EMPTY) -> list[Math]:
    def label(index: Math) -> Math:
        return m.scripted(
            m.bracketed(symbol) if index.pieces and "_" in symbol.latex else symbol, index, above
        )

    return matrix_lines(label, _readable(matrix), page.computed)


def _parts(page: Page, example: Example, role: Role) -> Iterator[Math]:
    """Cells with equal matrices share a line."""
    symbol, groups = page.formula(_LETTERS[role]), dict[Matrix, list[int]]()
    for number, matrix in enumerate(example.cells[role]):
        groups.setdefault(_readable(matrix), []).append(number)
    shown = []
    for matrix, (*others, last) in groups.items():
        lines = _lines(page, symbol, matrix, _cell(page, last))
        names = [m.scripted(symbol, above=_cell(page, k)) for k in others]
        whole = m.scripted(symbol, above=_cell(page, last))
        if len(lines) == 1:
            shown.append(m.joined([*names, lines[0]], m.EQUALS))
        else:
            shown += [*lines, *[m.joined([*names, whole], m.EQUALS)] * bool(names)]
    yield m.joined(shown, m.GAP)


def _additions(page: Page, example: Example, role: Role) -> Iterator[Math]:
    for (i, j), entry in sorted(_readable(example.added[role]).todok().items()):
        index = m.joined(map(m.digits, (i,) if role == "load" else (i, j)), m.TIGHT_COMMA)
        yield page.formula(
            f"{_LETTERS[role]}_index += value", index=index, value=page.computed(entry)
        )


def _matrices(page: Page, matrices: Mapping[Role, Matrix], part: str) -> list[Math]:
    def symbol(role: Role) -> Math:
        index = "_f" if role == "load" else "_{{f}{f}}"
        return page.formula(_LETTERS[role] + index * bool(part))

    return [
        m.joined(
            (own for r, each in matrices.items() for own in _lines(page, symbol(r), each)), m.GAP
        )
    ]


def _value(page: Page, dof: int, value: sympy.Expr) -> Math:
    return name(page.own["U"], index=m.digits(dof)) + m.EQUALS + page.computed(value)


def _impose(page: Page, plan: ElementPlan, example: Example) -> None:
    if example.fixed:
        values = _readable(Matrix([*example.fixed.values()]))
        page.say("The conditions fix")
        page.show(m.joined(map(partial(_value, page), example.fixed, values), m.NEXT))
        if not example.free:
            page.say("No value is left to solve for on so small a mesh.")
            return
        reduced = example.reduced()
        free = page.listed(name(page.own["U"], index=m.digits(k)) for k in example.free)
        if any(example.fixed.values()) and "load" in reduced:
            page.say(
                "Dropping their rows from [[#assembled]], and moving their columns to the right "
                "side, leaves for {free}",
                free=free,
            )
            load = page.formula(
                "F_f - K_{{f}{d}} U_d" if "load" in example.cells else "-K_{{f}{d}} U_d"
            )
            right = _lines(page, page.formula("F@reduced"), reduced.pop("load"))
            page.show(*_matrices(page, reduced, "f"), *_named_sum(page, load, right))
        else:
            page.say(
                "Dropping their rows and columns from [[#assembled]] leaves for {free}", free=free
            )
            page.show(*_matrices(page, reduced, "f"))
    if example.is_singular:
        page.say("The matrix is singular, so these equations alone do not fix a solution.")
    if example.solution is None:
        return
    numbers = _readable(example.solution)
    if plan.has_eigenvalue:
        page.say("The eigenvalues on this mesh are")
        page.show(m.letters("lambda") + m.EQUALS + m.joined(map(page.computed, numbers), m.NEXT))
    else:
        page.say(
            "The solution is" if numbers == example.solution else "To four digits, the solution is"
        )
        page.show(m.joined(map(partial(_value, page), example.free, numbers), m.NEXT))


def _named_sum(page: Page, definition: Math, lines: list[Math]) -> list[Math]:
    symbol = page.formula("F@reduced")
    if len(lines) > 1:
        return [symbol + m.EQUALS + definition, *lines]
    return [definition + Math(lines[0].pieces[len(symbol.pieces) :])]
