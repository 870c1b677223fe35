"""From a problem's residual to the program that a writer puts into a language."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from ...base.options import Options
from ...elements.mixed import MixedElement
from ...forms.form import Form, Measure
from ...language.plain_text import plain_text
from ...language.strong_form import StrongForm
from ...language.symbols import TIME
from . import header
from .cell import ExportedCell
from .fields import Sides, field_routines, place_label
from .integrals import integral_routine
from .names import Names
from .program import Program, variables_read
from .terms import Part, parts_of
from .vocabulary import Vocabulary


@dataclass(frozen=True)
class ExportSubject:
    """What is exported."""

    strong: StrongForm
    residual: Form
    layout: MixedElement
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    options: Options
    title: str | None
    sides: Sides
    is_manufactured: bool


def describe(subject: ExportSubject, names: Names, first_index: int) -> Program:
    strong, residual = subject.strong, subject.residual
    words = Vocabulary(strong, subject.numbers, names, first_index)
    cell = ExportedCell(words, subject.layout)
    degrees = {field.name: field.degree for field in subject.layout.fields}
    parts = parts_of(residual, degrees, subject.numbers, subject.options)
    in_time = residual.time_order > 0 or sympy.Tuple(*strong.formulas()).has(TIME)
    routines = []
    for part in parts:
        label, where = _whereabouts(part.measure, parts, strong)
        name = names.of(f"{label}_{part.role}", part.measure)
        routines.append(integral_routine(cell, part, name, _purpose(part, cell, where), in_time))
    if subject.is_manufactured:
        routines += field_routines(words, subject.sides, in_time)
    used = variables_read(statement for routine in routines for statement in routine.body)
    return Program(
        (
            *header.statement(strong, subject.title, subject.is_manufactured),
            *header.discrete_problem(residual, parts, subject.options),
            *header.order_of_rows(cell),
            *header.arguments(cell, routines),
        ),
        words.constants(used),
        tuple(table for table in cell.tables.values() if table.variable in used),
        (*cell.helpers.values(), *routines),
    )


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
        at = (
            f"{x} = {plain_text(a)}"
            for x, a in zip(strong.frame.letters, measure.location, strict=True)
        )
        return (
            f"point_{points.index(measure) + 1}",
            f"the source at {', '.join(at)}; call it for just one cell that holds that point",
        )
    if measure.kind == "interface":
        return "interface", "a jump in the flux; call it from both sides of every inner facet"
    return ("element", "one cell") if strong.frame.dim else ("system", "the equations")


def _purpose(part: Part, cell: ExportedCell, where: str) -> str:
    size = f"{cell.size} by {cell.size}" if part.is_matrix else f"of length {cell.size}"
    return f"The {part.role}, {size}, of {where}."
