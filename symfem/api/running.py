"""One run of `solve` or `modes`, with its check or its adaptation."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..adaptivity.estimator import Estimator
from ..adaptivity.loop import Attempt, attempt
from ..adaptivity.policy import checked, degree_for, starting_options, to_tolerance
from ..base.errors import ProblemError, SolveError, replaying_on_failure, warn
from ..base.options import Options
from ..base.threads import serial_blas
from ..base.trajectory import Trajectory
from ..evaluation.discrete_solution import DiscreteSolution
from ..fem.default_mesh import default_cells
from ..fem.discrete_problem import Discretisation
from ..fem.system import AssembledSystem
from ..forms.element_choice import saddle_pairs
from ..forms.families import high_orders
from ..kernels.forms import CompiledForm
from ..kernels.start import InitialData
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..pipeline import Pipeline, jumps_in, kernels, start
from .noise import with_noise

_COARSE = {1: 16, 2: 8, 3: 4}  # cells along each side, from which `tolerance` starts
_RETRIES = 3
_ON_DEFAULT_MESH = 3e-4  # the steps' tolerance, where the mesh is good for about a hundredth


@dataclass(frozen=True, eq=False)
class PipelineJob:
    """Solves on the side, so that the problem's own cache keeps what the user asked for."""

    pipeline: Pipeline
    n_modes: int = 0
    eigenvalue: str | None = None
    near: complex = 0

    def forms(self) -> tuple[CompiledForm, InitialData | None]:
        forms = self.pipeline.get(kernels, eigenvalue=self.eigenvalue)
        return forms, self.pipeline.get(start) if forms.uses_time and not self.n_modes else None

    def system(self, solution: DiscreteSolution) -> AssembledSystem:
        return AssembledSystem(
            self.forms()[0], solution.context, Discretisation("fem", False, None)
        )

    def solve(self, mesh: Mesh | None, options: Options, spare: int = 0) -> DiscreteSolution:
        on_mesh = replace(self.pipeline, domain=mesh)
        found = self.on(replace(on_mesh, graph=on_mesh.graph._branch()), options, spare)
        return replace(found, rates=on_mesh.rates(options))

    def on(self, pipeline: Pipeline, options: Options, spare: int = 0) -> DiscreteSolution:
        if not self.n_modes:
            return pipeline.states(options, pipeline.trajectory(options))
        from ..solvers.eigenvalues import find_modes, polished
        from ..solvers.pencil import typical_rate

        discrete = pipeline.system(options, self.eigenvalue)
        if discrete.has_data and not pipeline.residual(options.method).time_order:
            raise ProblemError(
                "An eigenvalue problem has no source, and all its conditions have the value 0."
            )
        with serial_blas() if discrete.dim > 1 else nullcontext():
            values, vectors = find_modes(
                discrete, self.n_modes + spare * bool(discrete.dim), self.near
            )
        if spare or options.tolerance:
            values = polished(discrete, values, vectors)
        if hidden := pipeline.strong.hidden:  # the largest value that is seen is 1
            seen = discrete.blocks.spread(
                np.array([n not in hidden for n in discrete.blocks.names])
            )
            own = vectors[:, seen & discrete.is_value]
            peaks = own[np.arange(len(own)), abs(own).argmax(axis=1)]
            vectors = vectors / np.where(peaks == 0, 1, peaks)[:, None]
        matrices = (discrete.linear[k]((), 0.0) for k in (0, discrete.time_order))
        stats = {"eigenvalues": values, "rounding": 1e-14 * typical_rate(*matrices)}
        return pipeline.states(options, Trajectory(vectors[:, None], None, stats))


def run(job: PipelineJob, options: Options) -> tuple[Estimator, str]:
    """The answer, and if it misses the tolerance, a message that says why."""
    shortfall, domain = "", job.pipeline.domain
    job.pipeline.check_elements(options)
    if options.tolerance is None:
        job = replace(job, pipeline=with_noise(job.pipeline, options))
        has_default_mesh = isinstance(domain, Shape) and not (options.cells or options.refine)
        if has_default_mesh and job.pipeline.strong.frame.dim > 1:
            options = replace(options, step_tolerance=_ON_DEFAULT_MESH)
        with replaying_on_failure() as doubts:
            first = Attempt(Estimator(job, options, job.on(job.pipeline, options)), doubts)
        found = checked(first, has_default_mesh)
    else:
        found, shortfall = to_tolerance(_first_attempt(job, options))
    for doubt in found.doubts:
        warn(*doubt)
    return found.estimator, shortfall


def _first_attempt(job: PipelineJob, options: Options) -> Attempt:
    """A coarse mesh may fail where a finer one would not, so those are tried too."""
    assert options.tolerance is not None
    pipeline, dim = job.pipeline, job.pipeline.strong.frame.dim
    pipeline.require_values(
        pipeline.residual(
            options.method if options.method == "fd" else "fem", job.eigenvalue
        ).formulas()
    )
    chosen = starting_options(options, dim, *job.forms())
    if options.degree is None and options.method == "fem" and dim:
        chosen = replace(
            chosen, degree=_degrees(pipeline, options, degree_for(options.tolerance, dim))
        )
    if isinstance(pipeline.domain, Shape) and options.cells is None:
        jumps = jumps_in(pipeline.domain, pipeline.strong, pipeline.numbers)
        usual = max(_COARSE[dim], ceil(2 * job.n_modes ** (1 / dim)))
        chosen = replace(chosen, cells=default_cells(pipeline.domain, jumps, usual))
    job = replace(job, pipeline=with_noise(pipeline, chosen))
    mesh, chosen = pipeline.mesh(chosen), replace(chosen, cells=None, refine=0)
    failures = []
    for retry in range(_RETRIES if mesh else 0):
        try:
            return attempt(job, mesh, chosen)
        except SolveError as error:
            failures.append(error)
        assert mesh is not None
        if len(mesh.cells) > 2000 or job.n_modes:
            break
        mesh = mesh.refine(3 if dim == 1 else 1)
        chosen = replace(chosen, degree=options.degree) if retry == _RETRIES - 2 else chosen
    if failures:
        raise failures[-1]
    return attempt(job, mesh, chosen)


def _degrees(pipeline: Pipeline, options: Options, degree: int) -> tuple[tuple[str, int], ...]:
    """A multiplier stays as far below as by default. An element of one degree keeps that."""
    multipliers = {multiplier for multiplier, _ in saddle_pairs(pipeline.strong)}
    fields = pipeline.layout(options).fields
    highest = max(field.degree for field in fields)
    degree = max(degree, highest) if high_orders(pipeline.strong) or multipliers else degree
    return tuple(
        (
            f.name,
            f.degree
            if f.element.continuity
            else degree - (highest - f.degree) * (f.name in multipliers),
        )
        for f in fields
    )
