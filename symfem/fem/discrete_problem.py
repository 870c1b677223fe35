"""The discrete problem `M U'' + C U' + R(U, t) = 0`, over all nodes."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import ProblemError
from ..kernels.forms import CompiledForm, CompiledIntegral
from ..linalg.constraints import Constraints
from ..linalg.system import Residual
from ..mesh.geometry import extent, facet_normals
from .ambiguous_flux import check_ambiguous_fluxes
from .assembler import Assembler
from .boundary import BoundaryMap
from .constraints import constraints_of
from .context import AssemblyContext
from .couplings import is_symmetric
from .inflow import check_flows, orientation
from .integration_domain import IntegrationDomain, facet_domains
from .neighbours import two_sided_domains
from .nodal import NodalAssembler
from .outlines import outer_and_inner
from .sums import AssembledTerm, TermSum


class Discretisation(NamedTuple):
    method: str
    lumped: bool
    quadrature: int | str | None


class DiscreteProblem(Residual[TermSum]):
    """A compiled form on a space, with an assembler for each of its integrals."""

    def __init__(
        self, forms: CompiledForm, context: AssemblyContext, rules: Discretisation
    ) -> None:
        self.forms, self.context, self.rules, self.space = forms, context, rules, context.space
        self.size, self.blocks, self.dim = self.space.size, self.space.blocks, self.space.dim
        self.time_order, self.is_linear = forms.time_order, forms.is_linear
        self.dtype = complex if forms.is_complex else float
        self.boundary = BoundaryMap(forms, context) if self.space.dim else None
        self.cells = IntegrationDomain(context)
        if self.boundary and forms.flows:
            context.orientation = orientation(self.boundary)
        self.data, self.nonlinear = self._sum("data"), self._sum("nonlinear")
        self.linear = [self._sum("linear", order) for order in range(3)]
        self.jacobians = [self._sum("jacobian", order) for order in range(3)]

    def check(self) -> None:
        if self.boundary is None:
            return
        self.boundary.check()
        self.context.places.check_regions()
        check_ambiguous_fluxes(self.boundary)
        check_flows(self.boundary)
        if self.forms.radial_power:
            self._check_radii()
        if self.rules.lumped and self.time_order and self.rules.method == "fem":
            self._check_lumping()

    def _check_radii(self) -> None:
        if self.space.mesh.points[:, 0].min() < -1e-12 * extent(self.space.mesh):
            raise ProblemError(
                "With symmetry the first coordinate is the radius, which cannot be negative."
            )
        self.check_point_sources(self.forms.forms)

    def check_point_sources(self, forms: Iterable[CompiledIntegral]) -> None:
        sources = (form.location for form in forms if form.measure == "point")
        if self.forms.radial_power and any(
            location and not location(self.context.at())[0] for location in sources
        ):
            raise ProblemError(
                "A point source on the axis has no strength under the weight of the symmetry. "
                "Spread it over a small radius."
            )

    @cached_property
    def constraints(self) -> Constraints:
        return constraints_of(self.context, self.boundary, self.dtype)

    @property
    def has_data(self) -> bool:
        return bool(self.data((), 0.0).any() or self.constraints.values(0.0).any())

    @cached_property
    def has_symmetric_matrices(self) -> bool:
        """Whether the formulas alone show that."""
        terms = (term for part in (*self.linear, *self.jacobians) for term in part.terms)
        return self.rules.method == "fem" and all(is_symmetric(t.form.entries) for t in terms)

    @cached_property
    def orders(self) -> tuple[np.ndarray, np.ndarray]:
        """The highest time derivative in each row, and of each unknown."""
        orders = np.zeros((2, self.size), int)
        for order in range(1, self.time_order + 1):
            for part in (self.linear[order], self.jacobians[order]):
                orders[np.array(part.pattern())] = order
        for along in orders:
            along[self.constraints.free] = self._highest(along)
        return orders[0], orders[1]

    def _highest(self, orders: np.ndarray) -> np.ndarray:
        """By free unknown: the highest order in its periodic class."""
        columns = self.constraints.columns[self.constraints.free]
        highest = np.zeros(len(self.constraints.kept), int)
        np.maximum.at(highest, columns, orders[self.constraints.free])
        if ties := self.constraints.ties:  # a number takes on those of the values that it sets
            weights, first = ties.weights.tocoo(), self.space.varying[-1].span.stop
            own = (weights.col >= first) & (weights.data != 0)
            followed = self.constraints.columns[weights.col[own]]
            np.maximum.at(highest, followed, orders[ties.dofs[weights.row[own]]])
        return highest[columns]

    def _sum(self, kind: str, order: int = 0) -> TermSum:
        terms = [
            self._term(form)
            for form in self.forms.forms
            if (form.kind, form.order) == (kind, order)
        ]
        is_vector = kind in ("data", "nonlinear")
        size = self.size
        return TermSum(
            terms, lambda: np.zeros(size) if is_vector else csr_array((size, size)), self.context
        )

    def _term(self, form: CompiledIntegral) -> AssembledTerm:
        if not self.space.dim:
            return AssembledTerm(form, NodalAssembler(form, self.context, np.zeros(1, int)))
        if self.rules.method == "fd":
            return AssembledTerm(form, self._differences(form))
        rule = self.rules.quadrature if form.part.takes_chosen_rule(self.time_order) else None
        lumped = self.rules.lumped and form.part.is_mass(self.time_order)
        return AssembledTerm(form, Assembler(form, self.context, self._domains(form), rule, lumped))

    @cached_property
    def two_sided(self) -> list[IntegrationDomain]:
        assert self.boundary is not None
        return two_sided_domains(self.boundary)

    def _domains(self, form: CompiledIntegral) -> list[IntegrationDomain]:
        if form.measure == "facets":
            return self.two_sided
        if form.measure == "exterior":
            assert self.boundary is not None
            return facet_domains(
                self.context, self.context.places.facets(self.boundary.open_facets)
            )
        whole, part = self.context.places, form.part.measure.part
        if place := form.part.measure.place:
            if form.slot:
                outer, inner = outer_and_inner(self.context.places_at(form.slot), place)
                return facet_domains(
                    self.context, whole.facets(outer if part == "outer" else inner)
                )
            if not len(facets := whole.boundary(place)):
                raise whole.nowhere(place)
            facets = np.concatenate(
                [np.intersect1d(facets, whole.exterior), *map(whole.one_side, place.names)]
            )
            return facet_domains(self.context, whole.facets(np.unique(facets)))
        if form.measure == "interface":
            interior = self.space.mesh._topology.interior
            if form.slot:  # the outline of a region is no interface for its own unknowns
                places = self.context.places_at(form.slot)
                interior = places.facets(np.setdiff1d(places.numbers(interior), places.exterior))
            return facet_domains(self.context, interior)
        if form.measure == "boundary":
            return facet_domains(self.context, whole.facets(self.facets_of(form)))
        return [self.cells]

    def facets_of(self, form: CompiledIntegral) -> np.ndarray:
        """Those of a boundary term."""
        assert self.boundary is not None and form.slot is not None
        facets, part = self.boundary.facets(form.entry, form.slot), form.part.measure.part
        if part is None:
            return facets
        return facets[np.isin(facets, self.context.places.exterior) == (part == "outer")]

    def _differences(self, form: CompiledIntegral) -> NodalAssembler:
        assert self.boundary is not None
        places, periodic = self.context.places, len(self.boundary.periodic_facets) > 0
        if form.slot is None:
            inner = np.arange(0 if periodic else 1, len(self.space.mesh.cells))
            return NodalAssembler(form, self.context, inner, periodic=periodic)
        if form.measure == "boundary":
            ends = self.boundary.facets(form.entry, form.slot)
        else:
            ends = np.setdiff1d(
                places.exterior,
                [*self.boundary.fixed_facets(form.slot), *self.boundary.periodic_facets],
            )
        normals = facet_normals(self.space.mesh, places.facets(ends))[:, 0].round().astype(int)
        return NodalAssembler(
            form, self.context, np.where(normals > 0, len(self.space.mesh.cells), 0), normals
        )

    def _check_lumping(self) -> None:
        """A row sum is the integral of a basis function, under the weight of the symmetry."""
        forms = (form for form in self.forms.forms if form.order == self.time_order)
        for index in {entry.test.component for form in forms for entry in form.entries}:
            field = self.space.components[index].field
            sums = self.basis_integrals[field.span]
            is_small = sums <= 1e-10 * abs(self._nearby(sums, index))
            if not field.element.is_nodal or is_small[~self.context.is_outside[field.span]].any():
                raise field.element.lumping_error()

    def _nearby(self, sums: np.ndarray, index: int) -> np.ndarray:
        """For each unknown of a field, the largest of `sums` in one of its cells."""
        field = self.space.components[index].field
        by_node, nodes = sums[:: field.count], field.dofmap
        return by_node[nodes.cell_dofs].max(axis=0)[nodes.owners].repeat(field.count)

    @cached_property
    def basis_integrals(self) -> np.ndarray:
        """The integral of every basis function, so that its product with U is U's integral."""
        return self.auxiliary(self.forms.integrals)

    def auxiliary(self, form: CompiledIntegral) -> np.ndarray | csr_array:
        """One of the forms that are not part of the problem, assembled over all cells."""
        return Assembler(form, self.context, [self.cells], None)((), 0.0)
