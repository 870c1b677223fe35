"""The exact matrices of one cell, and of a small mesh."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np
import sympy

from ..base.errors import ProblemError, warn
from ..base.options import Options
from ..elements.cell import ReferenceCell
from ..elements.cell_map import CellMap, Point, reference_corners
from ..elements.finite_element import REFERENCE_COORDINATES
from ..elements.quadrature import ExactRule, exact_rule
from ..exact.matrices.cell_integrals import Nodal
from ..exact.matrices.cells import Basis, Support, local_basis
from ..exact.matrices.totals import ExactSystem, Method, Term, Totals, sorted_terms
from ..fem.boundary import BoundaryMap
from ..fem.context import AssemblyContext
from ..fem.space import FunctionSpace
from ..forms.form import Integral
from ..forms.linearisation import Role, linearise
from ..forms.own_names import OwnNames
from ..forms.presentation import plain_symbols, region_conditions
from ..kernels.forms import CompiledForm
from ..kernels.kernel import parameter_values, slot_of
from ..language.formulas import read_formula, read_number
from ..language.lowering import Lowering
from ..language.open_slopes import substituted
from ..language.options import is_sequence
from ..language.scope import Scope
from ..language.symbols import TIME, Frame, Inside, Region, real_symbol
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..mesh.topology import Facets
from ..pipeline import Pipeline
from .matrices import Matrices

MOST_UNKNOWNS = 500
_SPARE_MARK = "_e"
_Values = dict[sympy.Symbol, sympy.Expr]


class _Sums:
    """A problem's terms with its numbers put in, and the matrices that they are added to."""

    def __init__(
        self, pipeline: Pipeline, options: Options, time: _Values, others: set[str]
    ) -> None:
        self.pipeline, self.strong, self.residual = pipeline, pipeline.strong, pipeline.residual()
        self.values = {**pipeline.numbers, **time}
        linearise(self.residual)  # refuses what has no such matrices
        self.frame, self.own = self.strong.frame, OwnNames(self.strong, others, _SPARE_MARK)
        self.basis = local_basis(self.strong, pipeline.layout(options))
        rule = partial(exact_rule, options.quadrature)
        self.totals = Totals(Method(self.frame, self.nodal, options.mass == "lumped", rule))

    def nodal(self, number: int, order: int) -> Nodal:
        traits = {} if self.strong.is_complex else {"real": True}
        return Nodal(f"{self.own['U']}{'dot' * order}_{number}", **traits)

    def terms(self, integral: Integral) -> list[Term]:
        terms = ((test, substituted(term, self.values)) for test, term in integral.terms)
        return sorted_terms(terms, self.residual.time_order)

    def system(
        self, size: int, cells: list[CellMap], as_given: Collection[sympy.Symbol] = ()
    ) -> ExactSystem:
        """In plain symbols, but for those that the user gave."""
        pairs = zip(REFERENCE_COORDINATES, ("xi", "eta", "zeta"), strict=True)
        names = {coordinate: sympy.Symbol(self.own[usual]) for coordinate, usual in pairs}

        def plain(formula: sympy.Expr) -> sympy.Expr:
            return plain_symbols(formula.xreplace(names), as_given=as_given)

        sums = {role: self.totals.sums[role].mapped(plain) for role in get_args(Role)}
        values = [plain(self.nodal(number, 0)) for number in range(size)]
        return ExactSystem(sums, values, all(cell.is_affine for cell in cells))


def _matrices(build: Callable[[_Values], ExactSystem]) -> Matrices:
    system = build({})
    if system.fails_at_start:
        with suppress(ProblemError):
            system.at_start = build({TIME: sympy.S.Zero})
    return Matrices(system)


def on_one_cell(pipeline: Pipeline, options: Options, vertices: Any) -> Matrices:
    return _matrices(partial(_of_cell, pipeline, options, vertices))


def _of_cell(pipeline: Pipeline, options: Options, vertices: Any, time: _Values) -> ExactSystem:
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
    sums = _Sums(pipeline, options, time, {symbol.name for symbol in given})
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

    def assembled(time: _Values) -> ExactSystem:
        assembly = _Assembly(pipeline, options, time, space)
        for integral in assembly.residual.integrals:
            assembly.add(integral)
        return assembly.system(space.size, assembly.cells)

    return _matrices(assembled)


class _Assembly(_Sums):
    """Cells, facets and nodes are found as for the numerical matrices, so the two agree."""

    def __init__(
        self, pipeline: Pipeline, options: Options, time: _Values, space: FunctionSpace
    ) -> None:
        super().__init__(pipeline, options, time, set())
        pipeline.require_values([condition for _, condition in self.strong.place_conditions])
        forms = CompiledForm(replace(self.residual, integrals=()))
        context = AssemblyContext(space, parameter_values(pipeline.numbers), forms.places)
        self.mesh, self.places = space.mesh, context.places
        self.boundary = BoundaryMap(forms, context)
        self.boundary.check()
        points = _exact_points(space.mesh, pipeline.domain)
        cells = space.mesh._topology.cells
        self.cells = [CellMap(tuple(points[v] for v in cell)) for cell in cells]
        self.numbers = np.vstack([f.cell_dofs(slice(None)) for f in space.fields]).T.tolist()

    def add(self, integral: Integral) -> None:
        measure, terms = integral.measure, self.terms(integral)
        if measure.kind == "cells":
            for number, cell in enumerate(self.cells):
                self.totals.add(terms, Support.whole(cell), *self.within(number))
        elif measure.kind == "point":
            self.add_point(terms, tuple(x.xreplace(self.values) for x in measure.location))
        elif measure.slot is None:
            self.add_facets(terms, self.mesh._topology.interior)
        else:
            slot = slot_of(measure.slot, self.frame, self.strong.components)
            self.add_facets(terms, self.places.facets(self.boundary.facets(measure.entry, slot)))

    def within(self, number: int) -> tuple[Basis, dict[sympy.Symbol, sympy.Basic]]:
        indicators = self.places.indicators.items()
        regions = {Region(text): sympy.S(bool(inside[number])) for text, inside in indicators}
        return self.basis.renumbered(self.numbers[number]), regions

    def add_facets(self, terms: list[Term], facets: Facets) -> None:
        for number, facet in zip(facets.cells.tolist(), facets.local.tolist(), strict=True):
            cell, (basis, known) = self.cells[number], self.within(number)
            known |= dict(zip(self.frame.normal, cell.normal(facet), strict=True))
            inside = (Inside(letter, real=True) for letter in self.frame.letters)
            known |= dict(zip(inside, cell.just_inside(facet), strict=True))
            self.totals.add(terms, Support.facet(cell, facet), basis, known)

    def add_point(self, terms: list[Term], point: Point) -> None:
        if not all(x.is_number for x in point):
            raise ProblemError(
                "For exact matrices, a point source must be at a fixed, given place."
            )
        for number, cell in enumerate(self.cells):
            if not cell.is_affine:
                raise ProblemError(
                    "For exact matrices, a point source needs cells that are affine."
                )
            reference = cell.reference_point(point)
            if all(level >= 0 for level in cell.reference.levels(np.array([reference]))[0]):
                support = replace(Support.whole(cell), size=sympy.S.One)
                rule = ExactRule(((reference, sympy.S.One),))
                self.totals.add(terms, support, *self.within(number), rule)
                return
        raise ProblemError(f"A point source lies outside the domain, at {point}.")


def _exact_points(mesh: Mesh, domain: Shape | Mesh | None) -> list[Point]:
    """On a grid, fractions of the way between its bounds. Other points are taken as decimals."""
    bounds = domain._bounds if isinstance(domain, Shape) and domain._sides else None
    axes = []
    for axis, values in enumerate(mesh.points.T):
        ticks, numbers = np.unique(values, return_inverse=True)
        if bounds:
            low, high = bounds[axis]
            shares = map(sympy.Rational, (ticks - ticks[0]) / np.ptp(ticks))
            exact = [low + (high - low) * share.limit_denominator(10**5) for share in shares]
        else:
            exact = [sympy.Rational(f"{tick:.15g}") for tick in ticks]
        axes.append([exact[number] for number in numbers])
    return list(zip(*axes, strict=True))
