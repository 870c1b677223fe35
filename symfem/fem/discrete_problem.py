"""The discrete problem `M U'' + C U' + R(U, t) = 0`, over all nodes."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import ProblemError
from ..kernels.forms import CompiledForm, CompiledIntegral
from ..kernels.kernel import Slot
from ..kernels.poles import Pole, poles_of
from ..mesh.geometry import extent, facet_normals
from .assembler import Assembler
from .boundary import BoundaryMap
from .cell_values import AssemblyContext, State, numeric_parameters
from .constraints import Constraints
from .couplings import is_symmetric
from .integration_domain import IntegrationDomain, facet_domains
from .nodal import NodalAssembler
from .space import FunctionSpace
from .sums import AssembledTerm, TermSum


class Discretisation(NamedTuple):
    method: str
    lumped: bool
    quadrature: int | str | None


def discretise(
    forms: CompiledForm,
    space: FunctionSpace,
    parameters: Mapping[str, complex],
    rules: Discretisation,
) -> DiscreteProblem:
    discrete = DiscreteProblem(
        forms, AssemblyContext(space, numeric_parameters(parameters), forms.places), rules
    )
    discrete.check()
    return discrete


class DiscreteProblem:
    """The residual is `inertia + force`: the highest time derivative's terms, and the rest."""

    def __init__(
        self, forms: CompiledForm, context: AssemblyContext, rules: Discretisation
    ) -> None:
        self.forms, self.context, self.rules, self.space = forms, context, rules, context.space
        self.size, self.time_order, self.is_linear = (
            self.space.size,
            forms.time_order,
            forms.is_linear,
        )
        self.dtype = complex if forms.is_complex else float
        self.boundary = BoundaryMap(forms, context) if self.space.dim else None
        self.cells = IntegrationDomain(context)
        self.data, self.nonlinear = self._sum("data"), self._sum("nonlinear")
        self.linear = [self._sum("linear", order) for order in range(3)]
        self.jacobians = [self._sum("jacobian", order) for order in range(3)]

    def check(self) -> None:
        if self.boundary is None:
            return
        self.boundary.check()
        self.context.places.check_regions()
        if self.forms.radial_power and self.space.mesh.points[:, 0].min() < -1e-12 * extent(
            self.space.mesh
        ):
            raise ProblemError(
                "With symmetry the first coordinate is the radius, which cannot be negative."
            )
        for form in self.forms.forms:
            if (
                form.location
                and self.forms.radial_power
                and not form.location(self.context.at(np.zeros(0)))[0]
            ):
                raise ProblemError(
                    "A point source on the axis has no strength under the weight of the "
                    "symmetry. Spread it over a small radius."
                )
        if self.rules.lumped and self.time_order and self.rules.method == "fem":
            self._check_lumping()

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.context, self.boundary, self.dtype)

    def zeros(self) -> np.ndarray:
        return np.zeros(self.size, self.dtype)

    def at_rest(self, values: np.ndarray) -> State:
        return (values, *(self.zeros() for _ in range(self.time_order)))

    def force(self, state: State, t: float) -> np.ndarray:
        total = self.data((), t) + self.nonlinear(state, t)
        for order in range(max(self.time_order, 1)):
            if self.linear[order].terms:
                total = total + self.linear[order](state, t) @ state[order]
        return total

    def inertia(self, state: State, t: float) -> np.ndarray:
        order = self.time_order
        return self.linear[order](state, t) @ state[order] if order else self.zeros()

    def residual(self, state: State, t: float) -> np.ndarray:
        return (
            self.force(state, t) + self.inertia(state, t)
            if self.time_order
            else self.force(state, t)
        )

    def matrix(self, order: int, state: State, t: float) -> csr_array:
        """The derivative of the residual by that time derivative of the unknowns."""
        linear, jacobian = self.linear[order], self.jacobians[order]
        if not jacobian.terms:
            return linear(state, t)
        return jacobian(state, t) + linear(state, t) if linear.terms else jacobian(state, t)

    @cached_property
    def poles(self) -> list[tuple[Pole, Assembler | NodalAssembler]]:
        """Those that the unknowns' values may meet. A complex value can go round a pole."""
        terms = (term for part in (self.nonlinear, *self.linear) for term in part.terms)
        return [
            (pole, term.assemble)
            for term in terms
            if self.dtype is float and term.form.kernel.uses_unknowns
            for pole in poles_of(term.form.kernel)
            if isinstance(term.assemble, Assembler | NodalAssembler)
        ]

    def share_to_pole(self, before: State, after: State, t: float) -> float:
        """The share of the straight step between two states at which it first meets a pole.

        It is infinite if there is none. A pole in a rate that the states lack is not looked for.
        """
        nearest = np.inf
        for pole, assembler in self.poles:
            if any(isinstance(s, Slot) and s.rate >= len(before) for s in pole.inputs):
                continue
            for ends in zip(assembler.lookups(before, t), assembler.lookups(after, t), strict=True):
                points, shares = pole.zeros(*ends)
                if (
                    len(shares)
                    and shares.min() < nearest
                    and pole.is_infinite(*ends, points, shares)
                ):
                    nearest = float(shares.min())
        return nearest

    def is_constant(self, order: int) -> bool:
        return self.linear[order].is_constant and self.jacobians[order].is_constant

    @property
    def has_constant_matrices(self) -> bool:
        return self.is_linear and all(map(self.is_constant, range(3)))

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
            along[self.constraints.free] = self.constraints.expand(self._highest(along))[
                self.constraints.free
            ]
        return orders[0], orders[1]

    def _highest(self, orders: np.ndarray) -> np.ndarray:
        """By kept unknown: the highest order in its periodic class."""
        return sum(
            (self.constraints.restrict(1.0 * (orders >= k)) > 0 for k in (1, 2)), start=np.zeros(1)
        )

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
        is_mass = form.kind == "linear" and form.order == self.time_order > 0
        quadrature = None if is_mass or form.measure == "interface" else self.rules.quadrature
        return AssembledTerm(
            form,
            Assembler(
                form, self.context, self._domains(form), quadrature, is_mass and self.rules.lumped
            ),
        )

    def _domains(self, form: CompiledIntegral) -> list[IntegrationDomain]:
        if form.measure == "interface":
            return facet_domains(self.context, self.space.mesh._topology.interior)
        if form.measure == "boundary":
            assert self.boundary is not None and form.slot is not None
            return facet_domains(
                self.context,
                self.context.places.facets(self.boundary.facets(form.entry, form.slot)),
            )
        return [self.cells]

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
            if field.layout.hermite or (sums <= 1e-10 * abs(self._nearby(sums, index))).any():
                element = (
                    "Hermite elements"
                    if field.layout.hermite
                    else f"degree {field.layout.degree} on these cells"
                )
                raise ProblemError(
                    f'mass="lumped" takes row sums, and with {element} they are not all positive. '
                    'Use degree=1, or mass="consistent".'
                )

    def _nearby(self, sums: np.ndarray, index: int) -> np.ndarray:
        """For each unknown of a field, the largest of `sums` in one of its cells."""
        field = self.space.components[index].field
        by_node, nodes = sums[:: field.layout.count], field.nodes
        return by_node[nodes.columns].max(axis=0)[nodes.owners].repeat(field.layout.count)

    @cached_property
    def basis_integrals(self) -> np.ndarray:
        """The integral of every basis function, so that its product with U is U's integral."""
        return self.auxiliary(self.forms.integrals)

    def auxiliary(self, form: CompiledIntegral) -> np.ndarray | csr_array:
        """One of the forms that are not part of the problem, assembled over all cells."""
        return Assembler(form, self.context, [self.cells], None)((), 0.0)
