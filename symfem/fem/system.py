"""The finite element problem as the solvers see it."""

from __future__ import annotations

from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array

from ..base.trajectory import State
from ..kernels.forms import CompiledForm
from ..kernels.kernel import Slot
from ..kernels.peaks import peaks_of
from ..kernels.poles import Pole, poles_of
from ..linalg.gauge import Gauge, null_gradients
from ..linalg.nullspace import ConstrainedSolver, GaugedSolver, NullSpace
from ..linalg.structure import Structure
from ..linalg.system import DiscreteSystem
from .assembler import Assembler
from .context import AssemblyContext
from .discrete_problem import DiscreteProblem, Discretisation
from .edge_elements import gradients_of
from .limiter import SlopeLimiter
from .nodal import NodalAssembler
from .nullspace import find_null_space, linearly_felt
from .structure import structure_of
from .tables import corners_along


class AssembledSystem(DiscreteProblem, DiscreteSystem):
    def __init__(
        self, forms: CompiledForm, context: AssemblyContext, rules: Discretisation
    ) -> None:
        super().__init__(forms, context, rules)
        components = self.space.components
        self.n_components = len(components)
        self.may_lump = bool(self.dim) and rules.method == "fem" and not rules.lumped
        self.is_solid = any(
            trial and trial.axes and test.axes and components[trial.component].field.rank == 1
            for term in self.jacobians[0].terms
            for test, trial, _ in term.form.entries
        )
        self.couplings = [
            (components[test.component].span, components[trial.component].span)
            for term in (*self.linear[0].terms, *self.jacobians[0].terms)
            for test, trial, _ in term.form.entries
            if trial
        ]

    @cached_property
    def is_value(self) -> np.ndarray:
        return self.space.is_value

    @cached_property
    def _structure(self) -> Structure:
        return structure_of(self)

    def solver(
        self, matrix: csr_array, null: NullSpace | None = None, solves: int = 1, check: bool = True
    ) -> ConstrainedSolver:
        # Iterations go on to rounding, unless that is dear and far below the element's own error.
        tolerance = 1e-10 if matrix.shape[0] > 100_000 and max(self.space.degrees) < 3 else 1e-13
        if gauge := self.gauge(matrix):
            return GaugedSolver(matrix, self._structure, gauge, null, solves)
        return ConstrainedSolver(matrix, self._structure, tolerance, null, solves, check)

    @cached_property
    def _gradients(self) -> tuple[csr_array, csr_array] | None:
        return gradients_of(self)

    def gauge(self, matrix: csr_array, mass: csr_array | None = None) -> Gauge | None:
        if (
            self._gradients is None
            or not (found := null_gradients(matrix, *self._gradients)).shape[1]
        ):
            return None
        if mass is not None:
            return Gauge(found, mass, self.dim, solves=200)
        return Gauge(found, self.constraints.reduce(self.auxiliary(self.forms.gram)), self.dim)

    @cached_property
    def conservation_law(self) -> SlopeLimiter | None:
        return SlopeLimiter(self) if self.forms.wave_speed else None

    def null_space(
        self, matrix: csr_array | None = None, by_piece: bool = False
    ) -> NullSpace | None:
        if matrix is not None:
            return find_null_space(self, [matrix], self.space.fields, by_piece)
        fields, stiffness = linearly_felt(self), self.linear[0]
        if self.forms.uses_time:
            fields = [field for field in fields if not self.orders[1][field.span].any()]
        elif self.jacobians[0]:
            # A rigid turn is felt by a nonlinear flux, though not by the linear terms alone.
            fields = [field for field in fields if field.count == 1 and field.element.is_nodal]
        times = (0.0,) if stiffness.is_constant else (0.0, 0.37)
        matrices = [self.constraints.reduce(stiffness((), t)) for t in times if fields]
        return find_null_space(self, matrices, fields)

    def precise_force(self, values: np.ndarray) -> np.ndarray | None:
        """Matrix-free. Only an interval has so many cells in a row that their rounding adds up."""
        is_sensitive = self.size > 3000 or max(self.space.degrees) > 3 or not self.is_value.all()
        if self.dim != 1 or self.rules.method != "fem" or not is_sensitive or self.size < 100:
            return None
        pairs = zip(self.forms.actions, self.linear[0].terms, strict=True)
        total = self.data((), 0.0) + self.nonlinear((values,), 0.0)
        for action, (_, matrix) in pairs:
            assert isinstance(matrix, Assembler)
            total = total + Assembler(action, self.context, matrix.domains, matrix.degree)(
                (values,), 0.0
            )
        return total

    @cached_property
    def has_poles(self) -> bool:
        return bool(self._poles)

    @cached_property
    def _poles(self) -> list[tuple[Pole, Assembler | NodalAssembler]]:
        """Those that the unknowns' values may meet. A complex value can go round a pole."""
        terms = (term for part in (self.nonlinear, *self.linear) for term in part.terms)
        return [
            (pole, term.assemble)
            for term in terms
            if self.dtype is float and term.form.kernel.uses_unknowns
            for pole in poles_of(term.form.kernel)
        ]

    def share_to_pole(self, before: State, after: State, t: float) -> float:
        """Infinite if it meets no pole. One in a rate that the states lack is not looked for."""
        nearest = np.inf
        for pole, assembler in self._poles:
            if any(isinstance(s, Slot) and s.rate >= len(before) for s in pole.inputs):
                continue
            for old, new in zip(
                assembler.lookups(before, t), assembler.lookups(after, t), strict=True
            ):
                nearest = pole.first_met(old, new, nearest)
        return nearest

    def skips_peak(self, before: State, after: State, t: float) -> bool:
        mass = self.linear[self.time_order]
        return mass.uses_unknowns and any(
            peaks.lie_between(*ends)
            for form, assembler in mass.terms
            if (peaks := peaks_of(form.kernel))
            for ends in zip(assembler.lookups(before, t), assembler.lookups(after, t), strict=True)
        )

    def events(self, until: float) -> tuple[np.ndarray, np.ndarray]:
        """Peaks are looked for at the extreme points of the mesh, and in its middle."""
        points, at = self.space.mesh.points, self.context.at
        watched = np.unique([*points.argmin(axis=0), *points.argmax(axis=0), len(points) // 2])
        probes = (*points[watched.astype(int)], points.mean(axis=0))
        peaks = np.concatenate([self.forms.peaks.between(0, until, at(x)) for x in probes])
        steps, bends = corners_along(self.forms, at(), None, 0, until)
        switches = self.forms.switches.between(0, until, at())
        return np.union1d(switches, steps), np.union1d(peaks, bends)

    def describe(self, values: np.ndarray, dof: int) -> str:
        pairs = zip(self.forms.names, self.space.components, strict=True)
        name = next(name for name, component in pairs if dof in range(self.size)[component.span])
        dof -= not self.space.is_value[dof]  # a slope follows the value at its node
        point = zip(self.forms.letters, self.space.points[dof], strict=False)
        at = ", ".join(f"{letter} = {x:.4g}" for letter, x in point)
        return f"{name} = {values[dof]:.4g}" + (f" at {at}" if at else "")

    def causes_of_singularity(self) -> str:
        fields = self.space.fields
        if any(slot.axes for slot in self.forms.with_flux) and self.dim > 1:
            return " A plate must be held against every shift and tilt."
        if any(field.element.continuity for field in fields) and len(self.space.mesh.cells) > 1000:
            return (
                " In fourth order, so many cells are a cause too: some hundreds give all the "
                "digits there are."
            )
        if len(fields) > 1:
            return (
                " In a system, check too that equation i is the one for unknown i, whose fixed "
                "values replace it."
            )
        return ""


def free_gauge(discrete: AssembledSystem, state: State, t: float) -> Gauge | None:
    """The gradients that no term of the equations feels, with or without time derivatives."""
    if not any(field.element.piola == "covariant" for field in discrete.space.fields):
        return None
    whole = [*state, discrete.zeros(), discrete.zeros()]
    matrices = [discrete.matrix(order, whole, t) for order in range(discrete.time_order + 1)]
    total = reduce(add, (matrix / (abs(matrix.data).max(initial=0) or 1) for matrix in matrices))
    return discrete.gauge(discrete.constraints.reduce(total))
