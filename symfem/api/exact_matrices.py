"""The exact matrices of one cell, and of a small mesh."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError, warn
from ..base.options import Options
from ..elements.cell import ReferenceCell
from ..elements.cell_map import CellMap, Point, reference_corners
from ..exact.matrices.cells import Support
from ..exact.matrices.totals import ExactSystem
from ..forms.own_names import OwnNames
from ..forms.presentation import region_conditions
from ..language.formulas import read_formula, read_number
from ..language.lowering import Lowering
from ..language.options import is_sequence
from ..language.scope import Scope
from ..language.symbols import TIME, Frame, real_symbol
from ..mesh.shape import Shape
from ..pipeline import Pipeline
from .exact_assembly import Assembly, Posed, Sums, Values, on_stand_in
from .matrices import Matrices

MOST_UNKNOWNS = 500


def _posed(pipeline: Pipeline, options: Options) -> Posed:
    mixed = pipeline.layout(options)
    return Posed(pipeline.strong, pipeline.residual(), pipeline.numbers, mixed, pipeline.domain)


def _matrices(build: Callable[[Values], ExactSystem]) -> Matrices:
    system = build({})
    if system.fails_at_start:
        with suppress(ProblemError):
            system.at_start = build({TIME: sympy.S.Zero})
    return Matrices(system)


def on_one_cell(pipeline: Pipeline, options: Options, vertices: Any) -> Matrices:
    return _matrices(partial(_of_cell, pipeline, options, vertices))


def _of_cell(pipeline: Pipeline, options: Options, vertices: Any, time: Values) -> ExactSystem:
    frame, given = pipeline.strong.frame, _symbols_in(vertices)
    if (cell := None if vertices is None else _read_cell(vertices, frame, given)) is not None:
        if options.cell_type not in (None, cell.reference.name()):
            raise ProblemError(
                f"The vertices are of a {cell.reference.name()}, not of a {options.cell_type}."
            )
        pipeline, options = (
            replace(pipeline, domain=None),
            replace(options, cell_type=cell.reference.name()),
        )
    sums = Sums(_posed(pipeline, options), options, time, {symbol.name for symbol in given})
    cell = cell or _general_cell(frame, sums.own, pipeline.cell(options))
    centre = dict(zip(frame.coordinates, cell.centre, strict=True))
    regions = {
        region: condition.xreplace(pipeline.numbers).xreplace(centre)
        for region, condition in region_conditions(sums.strong).items()
    }
    for integral in sums.residual.integrals:
        if integral.measure.kind == "cells":
            sums.totals.add(sums.terms(integral), Support.whole(cell), sums.basis, regions)
    return sums.system(sums.basis.size, [cell], given)


def _general_cell(frame: Frame, own: OwnNames, cell: ReferenceCell) -> CellMap:
    """Any simplex, or any parallelogram."""

    def vertex(number: int) -> Point:
        return tuple(real_symbol(f"{own.of_vertices(x)}_{number}") for x in frame.letters)

    if frame.dim == 1:
        return CellMap((vertex(0), (vertex(0)[0] + sympy.Symbol(own["h"], positive=True),)))
    edges = np.array(list(map(vertex, cell.axis_vertices)), object) - vertex(0)
    return CellMap(tuple(map(tuple, vertex(0) + cell.vertices @ edges.reshape(cell.dim, cell.dim))))


def _symbols_in(value: Any) -> set[sympy.Symbol]:
    if isinstance(value, sympy.Basic | sympy.MatrixBase):
        return set(value.free_symbols)
    return set().union(*map(_symbols_in, value)) if is_sequence(value) else set()


def _read_cell(vertices: Any, frame: Frame, given: set[sympy.Symbol]) -> CellMap:
    examples = (
        "[0, 1]",
        "[(0, 0), (1, 0), (0, 1)]",
        "[(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]",
    )
    if not frame.dim:
        raise ProblemError("The problem has no domain, so it has no cells to give vertices for.")
    counts = frame.dim + 1, 2**frame.dim
    rows = vertices.tolist() if isinstance(vertices, sympy.MatrixBase) else vertices
    points = [list(v) if is_sequence(v) else [v] for v in rows] if is_sequence(rows) else []
    if len(points) not in counts or any(len(point) != frame.dim for point in points):
        other = f", or {counts[1]}" * (frame.dim > 1)
        raise ProblemError(
            f"A cell in {frame.dim}D has {frame.dim + 1} vertices, such as "
            f"{examples[frame.dim - 1]}{other}, not {vertices!r}."
        )
    signs = {real_symbol(s.name): s for s in given if s.is_negative or s.is_positive}
    cell = CellMap(tuple(tuple(_coordinate(x).xreplace(signs) for x in point) for point in points))
    at_corners = [cell.at(cell.determinant, corner) for corner in reference_corners(cell.reference)]
    if any(det.is_positive for det in at_corners) and any(det.is_negative for det in at_corners):
        raise ProblemError(
            f"The cell with the vertices {vertices!r} is tangled. They must go round each face, in "
            "VTK's order, with no angle over 180°."
        )
    if sympy.expand(cell.determinant) == 0:
        raise ProblemError(f"The cell with the vertices {vertices!r} is flat.")
    return cell


def _coordinate(value: Any) -> sympy.Expr:
    frame = Frame(0)
    formula = Lowering(frame)(read_formula(value, "a vertex", Scope(frame)))
    return formula if formula.free_symbols else read_number(value, "a vertex")


def on_mesh(pipeline: Pipeline, options: Options) -> Matrices:
    posed = on_stand_in(_posed(pipeline, options))
    if isinstance(pipeline.domain, Shape):
        pipeline = replace(pipeline, domain=pipeline.domain._with_stand_ins())
    space = pipeline.space(options)
    if not space.dim:
        return on_one_cell(pipeline, options, None)
    if space.size > MOST_UNKNOWNS:
        raise ProblemError(
            f"Exact matrices are for small meshes, of up to {MOST_UNKNOWNS} unknowns, and this one "
            f"has {space.size:,}. Use fewer cells, or discretize() for sparse matrices of numbers."
        )

    if space.mesh._curved:
        warn(
            "mesh",
            "Exact matrices are those of straight cells, and some of this mesh are curved. "
            "discretize() gives the matrices that are solved.",
        )

    def assembled(time: Values) -> ExactSystem:
        assembly = Assembly(posed, options, time, space)
        for integral in assembly.residual.integrals:
            assembly.add(integral)
        return assembly.system(space.size, assembly.cells)

    return _matrices(assembled)
