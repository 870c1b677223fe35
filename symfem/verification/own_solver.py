"""Studies and checks of symfem's own solver."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import ceil, log
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..base.errors import Diagnostic, ProblemError, SolveError, SymfemError
from ..base.options import Options
from ..base.parallel import attempt_all, with_diagnostics
from ..base.trajectory import Trajectory
from ..evaluation.discrete_solution import DiscreteSolution
from ..evaluation.norms import root_volume
from ..fem.ties import has_smoothed_normals
from ..forms.families import broken_orders
from ..forms.operator_structure import is_linear_problem
from ..kernels.kernel import Kernel
from ..language.options import SCIPY_SCHEMES
from ..mesh.geometry import extent
from ..mesh.mesh import Mesh
from ..solvers.stability import decay_rates, stable_step
from .convergence_study import ConvergenceStudy, FailedRun, Row
from .error_norms import ROUNDING, ErrorNorms, floors_of, interpolant, measure
from .orders import multipliers
from .plan import ManufacturedProblem, VerificationPlan, empty_solution
from .rate_diagnostics import not_elliptic, rough_in_space, rough_in_time, unsuited_pair
from .refinement_sequence import Level, RefinementSequence, mesh_size
from .series import Key
from .verdicts import Finding, StudyResult

_TIGHTEST = 1e-11
_MOST_BEAM_STEPS = 8192
_REFERENCE_TOLERANCE = 1e-9
_MOST_STABLE_STEPS = 256  # on the first level; a stiffer problem is followed for a shorter time

Reference = DiscreteSolution | None  # None stands for the exact solution


class Run(NamedTuple):
    options: Options
    states: DiscreteSolution
    warnings: tuple[Diagnostic, ...]


def _failed_run(error: Exception, where: str) -> FailedRun:
    return FailedRun(Finding("inconclusive", f"The run with {where} gave no solution. {error}"))


class OwnSolver:
    """Runs and studies of one manufactured problem."""

    def __init__(self, plan: VerificationPlan, problem: ManufacturedProblem) -> None:
        self.plan, self.problem, self.pipeline = plan, problem, problem.pipeline

    def options(self, level: Level | None, **timing: Any) -> Options:
        """Options of a run. Newton's method starts at the exact solution, lest it find another."""
        options = self.plan.on(level)
        if not is_linear_problem(self.plan.strong) or options.method == "shooting":
            with suppress(SymfemError):
                guess = interpolant(empty_solution(self.pipeline, options), self.problem.exact, 0.0)
                options = replace(options, guess=guess)
        if not self.problem.uses_time:
            return options
        timing = {"until": self.plan.until} | (timing if self.plan.time_order else {"steps": 8})
        return replace(options, times=(timing["until"],), **timing)

    def run(self, *runs: Options) -> list[Run | Exception]:
        """Bad input is raised; it is told from a mesh that is too coarse by failing every run."""
        solve = self.pipeline.trajectory
        tasks = [("a run", partial(with_diagnostics, partial(solve, options))) for options in runs]
        outcomes = attempt_all(tasks, self.plan.executor if len(runs) > 1 else None)
        errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
        for error in errors:
            is_bad_input = isinstance(error, ProblemError) and len(errors) == len(runs) > 1
            if is_bad_input or not isinstance(error, SymfemError):
                raise error

        def run(options: Options, trajectory: Trajectory, warnings: list[Diagnostic]) -> Run:
            told = tuple(warning for warning in warnings if warning.code != "mean-chosen")
            return Run(options, self.pipeline.states(options, trajectory), told)

        pairs = zip(runs, outcomes, strict=True)
        return [found if isinstance(found, Exception) else run(o, *found) for o, found in pairs]

    def errors(self, run: Run, keys: Iterable[Key], against: Reference = None) -> dict[Key, float]:
        references = ((name, against or formula) for name, formula in self.problem.exact.items())
        norms = ErrorNorms(tuple(keys), tuple(references), self.plan.free)
        return measure(self.pipeline, run.states, norms)

    def _relative_errors(self, run: Run, errors: Mapping[Key, float]) -> list[float]:
        sizes, volume = self.problem.sizes, root_volume(run.states)
        length = extent(run.states.space.mesh) if self.plan.gauged else 0
        scales = {
            key: length if key[0] in self.plan.gauged else 1 * (key[1] == "L2") for key in errors
        }
        return [
            e * scales[key] / sizes[key[0]] / volume for key, e in errors.items() if scales[key]
        ]

    def space_study(self, sequence: RefinementSequence[Level]) -> StudyResult:
        orders = self.plan.space_orders()

        def diagnose(levels: Sequence[Level]) -> str | None:
            return self.roughness(levels) or not_elliptic(self.problem)

        rows = partial(self._space_rows, tuple(orders))
        study = ConvergenceStudy("space", self.problem, sequence, orders, rows, diagnose)
        result = study.result()
        if not result.finding.is_good and study.rows and self.plan.claimed_in_space is None:
            return self._as_transport(study) or result
        return result

    def _as_transport(self, study: ConvergenceStudy[Level]) -> StudyResult | None:
        """Judged as pure transport, one order lower, if the cell Péclet number stays above 1."""
        chooser, finest = self.plan.chooser, study.rows[-1][1]
        if not chooser.balance.peclet_number(chooser.scales) * finest.size > 1:
            return None
        result = replace(study, expected=self.plan.space_orders(is_advective=True)).conclusion()
        is_upwind = self.plan.strong.discretisation.supg or broken_orders(self.plan.strong)
        loss = "half an" if is_upwind else "one"
        why = f"Advection outweighs diffusion within these cells, which costs {loss} order."
        finding = result.finding._replace(reason=f"{result.finding.reason} {why}")
        return replace(result, finding=finding) if finding.is_good else None

    def _space_rows(
        self, keys: tuple[Key, ...], levels: Sequence[Level]
    ) -> Iterator[Row | FailedRun]:
        tolerances = [self._tolerance(level) for level in levels]
        runs = self.run(*map(self._accurate, levels, tolerances))
        for level, rtol, run in zip(levels, tolerances, runs, strict=True):
            count = self.plan.cells_text(level)
            while isinstance(run, Run):
                errors = self.errors(run, keys)
                # A tighter tolerance, if the steps may have had a part in these errors.
                if (smallest := min(self._relative_errors(run, errors))) < 3 * rtol:
                    rtol = max(smallest / 100, _TIGHTEST)
                if (options := self._accurate(level, rtol, run.options)) == run.options:
                    floors = floors_of(run.states, keys, self.problem.sizes, self._noise(options))
                    yield Row(mesh_size(run.states.space.mesh), count, errors, floors, run.warnings)
                    break
                (run,) = self.run(options)
            else:
                yield _failed_run(run, f"{count} cells")

    def _accurate(self, level: Level, rtol: float, earlier: Options | None = None) -> Options:
        """Options that keep the error in time to about `rtol` at most.

        Adaptive steps would follow every ripple that the interpolated start leaves in a wave.
        """
        plan, options = self.plan, earlier or self.options(level)
        if plan.time_order == 2:
            if plan.exact is None and self.pipeline.system(plan.on(level)).is_constant(2):
                return replace(options, steps=64, time_data="weighted")  # exact on a ramp
            if any(field.element.continuity for field in plan.layout.fields):
                return replace(options, steps=min(ceil(rtol**-0.5 / 3), _MOST_BEAM_STEPS))
        return replace(options, rtol=rtol) if plan.time_order else options

    def _noise(self, options: Options) -> float:
        """The relative error that time stepping or shooting leaves at its tightest."""
        if options.steps == _MOST_BEAM_STEPS:
            return _MOST_BEAM_STEPS**-2
        return 100 * _TIGHTEST if options.rtol or options.method == "shooting" else ROUNDING

    def _tolerance(self, level: Level) -> float:
        """A tolerance in time far below the estimate h^(p + 1) of the error in space."""
        mesh, degree = self.pipeline.mesh(self.plan.on(level)), self.plan.layout.fields[0].degree
        assert mesh is not None
        share = mesh_size(mesh) / np.ptp(mesh.points, axis=0).max() / max(degree, 1)
        return float(np.clip(3e-3 * share ** (degree + 1), _TIGHTEST, 1e-4))

    def roughness(self, levels: Sequence[Level]) -> str | None:
        empties = [empty_solution(self.pipeline, self.plan.on(level)) for level in levels[-2:]]
        rough = rough_in_space(empties, self.problem.exact, self.plan.until)
        return rough or unsuited_pair(self.plan.strong, self.plan.layout)

    def time_study(self) -> StudyResult:
        """Convergence in time on a fixed mesh, against a tight adaptive reference solution."""
        plan, formulas, reference = self.plan, self.problem.formulas, None
        until, stable = self._stable_span()
        if plan.coarse:
            timing = {"until": until, "rtol": _REFERENCE_TOLERANCE, "limits_slopes": False}
            (run,) = self.run(self.options(plan.coarse, **timing))
            if isinstance(run, Exception):
                return StudyResult(_failed_run(run, "adaptive steps").finding, (), formulas)
            reference = run.states

        def rows(counts: Sequence[int]) -> Iterator[Row | FailedRun]:
            start = self.options(plan.coarse, until=until, theta=plan.theta, limits_slopes=False)
            runs = self.run(*(replace(start, steps=n) for n in counts))
            for steps, run in zip(counts, runs, strict=True):
                if isinstance(run, Exception):
                    yield _failed_run(run, f"{steps} steps")
                    continue
                noise = 3 * _REFERENCE_TOLERANCE if reference else ROUNDING
                floors = floors_of(run.states, tuple(orders), self.problem.sizes, noise)
                errors = self.errors(run, orders, reference)
                warnings = tuple(w for w in run.warnings if w.code == "time-step")
                yield Row(until / steps, str(steps), errors, floors, warnings)

        sequence, orders = plan.steps(stable, 2048 if plan.coarse else 16384), plan.step_orders()
        diagnose = partial(rough_in_time, self.problem)
        return ConvergenceStudy("time", self.problem, sequence, orders, rows, diagnose).result()

    def _stable_span(self) -> tuple[float, int]:
        """The time to run for, and the fewest steps that are stable over it."""
        plan, limit = self.plan, np.inf
        if plan.theta >= 0.5 or plan.given_steps:
            return plan.until, 1
        options = plan.on(plan.coarse)
        discrete, empty = self.pipeline.system(options), empty_solution(self.pipeline, options)
        for t in np.linspace(0, plan.until, 4):
            with suppress(SolveError, np.linalg.LinAlgError):
                values = interpolant(empty, self.problem.exact, t).trajectory.states[0, 0]
                rates = decay_rates(discrete, discrete.at_rest(values)[:-1], t, roughly=True)
                # Undamped waves grow under any step, but slowly under one that resolves them.
                step = stable_step(rates, plan.theta) or 1 / plan.until / abs(rates).max() ** 2
                limit = min(limit, step)
        steps = 2 ** ceil(log(max(1.5 * plan.until / limit, 1), 2))
        return plan.until * min(_MOST_STABLE_STEPS / steps, 1), min(steps, _MOST_STABLE_STEPS)

    def check_adaptive(self) -> Finding | None:
        """Adaptive steps have no rate, but they must keep to their tolerance."""
        plan = self.plan
        scheme = plan.asked.scheme if plan.asked.scheme in SCIPY_SCHEMES else None
        is_adaptive = scheme or (not plan.coarse and plan.asked.fixed_theta is None)
        if not (plan.time_order and is_adaptive):
            return None
        start, name = self.options(plan.coarse), scheme or "adaptive steps"
        runs = self.run(replace(start, scheme=scheme, rtol=1e-8), replace(start, rtol=1e-10))
        for run in (run for run in runs if isinstance(run, Exception)):
            return _failed_run(run, name).finding
        tried, reference = (run for run in runs if isinstance(run, Run))
        share = self.worst_error(tried, reference.states if plan.coarse else None)
        told = f"With {name} under rtol = 1e-8, the relative error in time is {share:.1g}"
        if share < 1e-4:
            return Finding("pass", f"{told}.")
        return Finding("inconclusive", f"{told}, which is far above that. Errors grow fast here.")

    def worst_error(self, run: Run, reference: Reference = None) -> float:
        """The largest relative error. In time, multipliers lag half a step and are left out."""
        lagging = multipliers(self.plan.strong) if self.plan.time_order else ()
        keys = [self.plan.key_of(name) for name in self.problem.exact if name not in lagging]
        return max(self._relative_errors(run, self.errors(run, keys, reference)))


def check_exactness(plan: VerificationPlan) -> Finding | None:
    """The patch test: under exact quadrature, a solution in the element space is exact."""
    options = plan.options
    is_galerkin = options.method == "fem" and options.mass == "consistent"
    is_exact = is_galerkin and options.quadrature is None
    if not (plan.coarse and is_exact and plan.chooser.is_aligned):
        return None
    degrees = {field.name: field.degree - bool(field.element.piola) for field in plan.layout.fields}
    try:
        problem = plan.polynomial(degrees, min(plan.time_order, 1))
        if not _is_polynomial(problem, empty_solution(problem.pipeline, plan.on(plan.coarse))):
            return None
    except ProblemError:
        return None
    # Data at the middle of a step keep a ramp exact even under a mass that changes.
    timing = {
        "steps": 4,
        "theta": max(plan.theta, 0.5),
        "time_data": "sampled",
        "limits_slopes": False,
    }
    own = OwnSolver(plan, problem)
    level = plan.meshes.levels[1]
    if (mesh := own.pipeline.mesh(plan.on(level))) and (
        mesh._curves or mesh._is_mapped is not None
    ):
        if not mesh._cell.is_simplex:  # on twisted faces no rule is exact
            return None
        # Curved cells hold only linear functions, so the test is of the straight ones.
        straight = Mesh._unchecked(mesh.points, mesh.cells, mesh.regions, mesh.boundaries)
        own.pipeline, level = replace(own.pipeline, domain=straight), Level(None)
    (run,) = own.run(own.options(level, **timing))
    if isinstance(run, Exception):
        return None
    share, boundary = own.worst_error(run), own.pipeline.system(run.options).boundary
    if share >= 1e-7 and boundary and has_smoothed_normals(boundary):
        return None  # slip along a curve holds only in the mean
    if share < 1e-7:
        return Finding("pass", "A solution in the element space comes back to rounding.")
    return Finding(
        "fail",
        "A solution in the element space must come back to rounding, but its relative error is "
        f"{share:.2g}, so some term or boundary value is treated wrongly. It was "
        f"{'; '.join(problem.texts)}.",
    )


def _is_polynomial(problem: ManufacturedProblem, empty: DiscreteSolution) -> bool:
    """Whether every integrand is a polynomial that the default rule integrates exactly."""
    strong, space = problem.pipeline.strong, empty.space
    terms = [term for part in problem.pipeline.residual().integrals for _, term in part.terms]
    kernel = Kernel(terms, strong.frame, strong.components)
    degrees = kernel.degree(space.degrees, empty.context.parameters, space.mesh._cell)
    is_cut = any(problem.cuts([sympy.Tuple(*terms)]))
    return not is_cut and all(d is not None and d + max(space.degrees) <= 18 for d in degrees)
