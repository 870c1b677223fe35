"""From a problem's form to a `Program`: its routines, and the header that explains them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy

from ...base.errors import listing
from ...base.options import Options
from ...elements.mixed import MixedElement
from ...forms.form import Form, Measure
from ...language.operators import Array, Named
from ...language.plain_text import plain_text
from ...language.strong_form import Equation, StrongForm
from ...language.symbols import TIME, Parameter
from .cell import REFERENCE_NAMES, ExportedCell
from .fields import Sides, field_routines, place_label, with_data_named
from .integrals import integral_routine
from .program import Program, Routine, variables_read
from .terms import Part, parts_of
from .vocabulary import Names, Vocabulary

_SHAPES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_WEIGHTS = {"cylindrical": "2*pi*r", "spherical": "4*pi*r^2"}


@dataclass(frozen=True)
class ExportSubject:
    """What is exported."""

    strong: StrongForm
    residual: Form
    mixed: MixedElement
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    options: Options
    title: str | None
    sides: Sides
    is_manufactured: bool


def describe(subject: ExportSubject, names: Names, first_index: int) -> Program:
    strong, residual = subject.strong, subject.residual
    words = Vocabulary(strong, subject.numbers, names, first_index)
    cell = ExportedCell(words, subject.mixed)
    parts = parts_of(residual, subject.mixed, subject.numbers, subject.options)
    in_time = residual.time_order > 0 or sympy.Tuple(*strong.formulas()).has(TIME)
    routines = []
    for part in parts:
        label, where = _whereabouts(part.measure, parts, strong)
        name = names.of(f"{label}_{part.role}", part.measure)
        routines.append(integral_routine(cell, part, name, _purpose(part, cell, where), in_time))
    if subject.is_manufactured:
        routines += field_routines(words, subject.sides, in_time)
    used = variables_read(statement for routine in routines for statement in routine.body)
    preamble = (
        *statement(strong, subject.title, subject.is_manufactured),
        *discrete_problem(residual, parts, subject.options),
        *order_of_rows(cell),
        *arguments(cell, routines),
    )
    tables = tuple(table for table in cell.tables.values() if table.variable in used)
    return Program(preamble, words.constants(used), tables, (*cell.helpers.values(), *routines))


def _whereabouts(measure: Measure, parts: list[Part], strong: StrongForm) -> tuple[str, str]:
    """What the name of a routine begins with, and where it applies."""
    if measure.kind == "boundary":
        place = strong.boundary[measure.entry].place
        label, where = place_label(place, measure.entry), f'a facet on "{place}"'
        if measure.slot is None or (len(strong.components) == 1 and not measure.slot.along):
            return label, where
        return f"{label}_{measure.slot}", f"{where}, where {measure.slot} has no other condition"
    if measure.kind == "point":
        points = list(dict.fromkeys(part.measure for part in parts if part.measure.location))
        coordinates = zip(strong.frame.letters, measure.location, strict=True)
        at = ", ".join(f"{x} = {plain_text(a)}" for x, a in coordinates)
        where = f"the source at {at}; call it for just one cell that holds that point"
        return f"point_{points.index(measure) + 1}", where
    if measure.kind == "interface":
        return "interface", "a jump in the flux; call it from both sides of every inner facet"
    return ("element", "one cell") if strong.frame.dim else ("system", "the equations")


def _purpose(part: Part, cell: ExportedCell, where: str) -> str:
    size = f"{cell.size} by {cell.size}" if part.is_matrix else f"of length {cell.size}"
    return f"The {part.role}, {size}, of {where}."


def statement(strong: StrongForm, title: str | None, is_manufactured: bool) -> Iterator[str]:
    # Python reads an encoding from the first two lines, so those hold nothing of the user's.
    yield from ("Element routines, written by symfem.", "")
    yield from stated_problem(strong, title, is_manufactured)
    if symmetry := strong.frame.symmetry:
        yield f"The symmetry is {symmetry}: every integral carries the weight {_WEIGHTS[symmetry]}."


def stated_problem(strong: StrongForm, title: str | None, is_manufactured: bool) -> Iterator[str]:
    def shown(equation: Equation, data: str) -> str:
        return with_data_named(equation, data, strong) if is_manufactured else str(equation)

    yield from (title, "") if title else ()
    yield "The problem, with manufactured data:" if is_manufactured else "The problem:"
    yield from (f"  {shown(equation, 'source')}" for equation in strong.equations)
    for entry in strong.boundary:
        conditions = [shown(condition, "g") for condition in entry.conditions]
        yield f'  {listing(conditions or ["periodic"])} on "{entry.place}"'
    if not is_manufactured:
        yield from (f"  {condition} at t = 0" for condition in strong.initial)
    for name in filter(_is_formula, strong.definitions()):
        yield f"  where {plain_text(name)} = {plain_text(name.operand)}"


def _is_formula(name: Named) -> bool:
    """Numbers are listed in the code, as constants."""
    parts = sympy.preorder_traversal(name.operand)
    return not all(isinstance(part, Array | Parameter) for part in parts)


def discrete_problem(residual: Form, parts: Sequence[Part], options: Options) -> Iterator[str]:
    order, is_linear = residual.time_order, any(part.role == "load" for part in parts)
    mass = ("", "mass U' + ", "mass U'' + ")[order]
    has_space = bool(residual.frame.dim)
    yield ""
    yield "Summed over a mesh, the routines give" if has_space else "The routines give"
    if is_linear:
        yield "  " + mass + "damping U' + " * (order == 2) + "stiffness U = load."
    else:
        yield f"  {mass}residual = 0,"
        damping = ", and damping its derivative by U'" * (order == 2)
        yield f"where jacobian is the derivative of the residual by U{damping}."
    if not has_space:
        return
    yield (
        "Rows belong to test functions. Fixed values and periodicity are left to the caller, and a "
        "boundary with no condition adds nothing."
    )
    if order and options.mass == "lumped":
        yield "The mass is lumped by row sums."
    if options.quadrature is not None:
        yield f"All but the mass is integrated with quadrature = {options.quadrature}."


def order_of_rows(cell: ExportedCell) -> Iterator[str]:
    first = cell.words.first_index
    yield ""
    if not (shape := cell.reference_cell).is_simplex:
        last = first + shape.n_vertices - 1
        corners = (f"({', '.join(map(str, vertex))})" for vertex in shape.vertices)
        yield (
            f"A cell is a {shape.name()} with the vertices v{first} to v{last}, in either "
            "orientation. It is the multilinear image of the cell with the vertices "
            f"{', '.join(corners)}."
        )
    elif cell.dim:
        steps = (f"{xi}*(v{first + k} - v{first})" for k, xi in enumerate(REFERENCE_NAMES, 1))
        point = " + ".join([f"v{first}", *list(steps)[: cell.dim]])
        yield (
            f"A cell is a straight {_SHAPES[cell.dim]} with the vertices v{first} to "
            f"v{first + cell.dim}, in either orientation. Its points are {point}."
        )
    yield f"Rows and columns count from {first}:"
    for field in cell.mixed.fields:
        start, count = first + cell.mixed.dofs(field.name).start, field.size
        rows = f"{start} to {start + count - 1}" if count > 1 else start
        yield f"  {rows}: {_contents(cell, field.name)}"


def _contents(cell: ExportedCell, name: str) -> str:
    if not cell.dim:
        return name
    field, element = cell.mixed[name], cell.elements[name]
    if not element.is_nodal:
        return f"{name} and {name}_{cell.letters} at xi = 0, then both at xi = 1"

    def bracketed(entries: Sequence[object]) -> str:
        return f"({', '.join(map(str, entries))})" if cell.dim > 1 else str(entries[0])

    nodes = (bracketed(element.point(node)) for node in element.nodes)
    what = f"the {field.count} components of {name}, together," if field.count > 1 else name
    return f"{what} at {bracketed(REFERENCE_NAMES[: cell.dim])} = {', '.join(nodes)}"


def _facet_meaning(cell: ExportedCell) -> str:
    first, shape = cell.words.first_index, cell.reference_cell
    if shape.is_simplex:
        return f"the one vertex that is not on the facet, counted from {first}"
    sides = (
        f"{number} for {REFERENCE_NAMES[abs(slopes).argmax()]} = {int(slopes.sum() < 0)}"
        for number, slopes in enumerate(shape.level_gradients, first)
    )
    return ", ".join(sides)


def arguments(cell: ExportedCell, routines: Sequence[Routine]) -> Iterator[str]:
    words = cell.words
    vertices = "the cell's vertices, one in each row" if cell.dim > 1 else "the cell's ends"
    normals = (f"the outward unit normal along {x}" for x in cell.letters)
    meanings = {
        cell.vertices: vertices,
        cell.facet: _facet_meaning(cell),
        words.time: "the time",
        cell.states[0]: "the unknowns U, in the order of the rows",
        cell.states[1]: "their time derivatives U'",
        **dict(zip(words.normal, normals, strict=True)),
        **words.inputs,
    }
    taken = {variable for routine in routines for variable in routine.arguments}
    if lines := [f"  {name}: {meaning}" for name, meaning in meanings.items() if name in taken]:
        yield from ("", "Arguments:", *lines)
