"""Exact assembly of a problem's terms, with its numbers put in."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, get_args

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..base.options import Options
from ..elements.cell_map import CellMap, Point
from ..elements.finite_element import REFERENCE_COORDINATES
from ..elements.mixed import MixedElement
from ..elements.quadrature import ExactRule, exact_rule
from ..exact.matrices.cell_integrals import Nodal
from ..exact.matrices.cells import Basis, Support, local_basis
from ..exact.matrices.totals import ExactSystem, Method, Term, Totals, sorted_terms
from ..fem.boundary import BoundaryMap
from ..fem.context import AssemblyContext
from ..fem.space import FunctionSpace
from ..forms.form import Form, Integral
from ..forms.linearisation import Role, linearise
from ..forms.own_names import OwnNames
from ..forms.presentation import plain_symbols
from ..kernels.forms import CompiledForm
from ..kernels.kernel import parameter_values, slot_of
from ..kernels.open_names import require_values
from ..language.open_slopes import substituted
from ..language.strong_form import StrongForm
from ..language.symbols import Inside, Region
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..mesh.topology import Facets

_SPARE_MARK = "_e"
Values = dict[sympy.Symbol, sympy.Expr]


class Posed(NamedTuple):
    strong: StrongForm
    residual: Form
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    mixed: MixedElement
    domain: Shape | Mesh | None

    @property
    def has_open_bounds(self) -> bool:
        return isinstance(self.domain, Shape) and bool(self.domain._open_names)


def on_stand_in(posed: Posed) -> Posed:
    """Where bounds have no value, a mesh with any serves, if no place depends on them."""
    has_points = any(integral.measure.location for integral in posed.residual.integrals)
    if posed.has_open_bounds and (posed.strong.place_conditions or has_points):
        posed.domain._require_numbers()  # type: ignore[union-attr]
    return posed


class Sums:
    """A problem's terms with its numbers put in, and the matrices that they are added to."""

    def __init__(self, posed: Posed, options: Options, time: Values, others: set[str]) -> None:
        self.strong, self.residual = posed.strong, posed.residual
        self.lengths: Values = {}
        self.values = {**posed.numbers, **time}
        linearise(self.residual)  # refuses what has no such matrices
        self.frame, self.own = self.strong.frame, OwnNames(self.strong, others, _SPARE_MARK)
        self.basis = local_basis(self.strong, posed.mixed)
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
            return plain_symbols(formula.xreplace(names | self.lengths), as_given=as_given)

        sums = {role: self.totals.sums[role].mapped(plain) for role in get_args(Role)}
        values = [plain(self.nodal(number, 0)) for number in range(size)]
        return ExactSystem(sums, values, all(cell.is_affine for cell in cells))


class Assembly(Sums):
    """Cells, facets and nodes are found as for the numerical matrices, so the two agree."""

    def __init__(self, posed: Posed, options: Options, time: Values, space: FunctionSpace) -> None:
        super().__init__(posed, options, time, set())
        require_values([condition for _, condition in self.strong.place_conditions], self.strong)
        forms = CompiledForm(replace(self.residual, integrals=()))
        context = AssemblyContext(space, parameter_values(posed.numbers), forms.places)
        self.mesh, self.places = space.mesh, context.places
        self.boundary = BoundaryMap(forms, context)
        self.boundary.check()
        points = exact_points(space.mesh.points, posed.domain, self.lengths)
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


def exact_points(
    points: np.ndarray, domain: Shape | Mesh | None, lengths: Values | None = None
) -> list[Point]:
    """On a grid, fractions of the way between its bounds. Other points are taken as decimals.

    A length that is a formula becomes a positive symbol, which is entered in `lengths`.
    """
    bounds = domain._bounds if isinstance(domain, Shape) and domain._sides else None
    axes = []
    for axis, values in enumerate(points.T):
        ticks, numbers = np.unique(values, return_inverse=True)
        if bounds:
            low, high = bounds[axis]
            shares = map(sympy.Rational, (ticks - ticks[0]) / np.ptp(ticks))
            length = high - low
            if lengths is not None and not length.is_number:
                lengths[length := sympy.Dummy(positive=True)] = high - low
            exact = [low + length * share.limit_denominator(10**5) for share in shares]
        else:
            exact = [sympy.Rational(f"{tick:.15g}") for tick in ticks]
        axes.append([exact[number] for number in numbers])
    return list(zip(*axes, strict=True))
