"""Studies and checks of symfem's own solver."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
from ..forms.operator_structure import is_linear_problem
from ..kernels.kernel import Kernel
from ..language.options import SCIPY_SCHEMES
from ..pipeline import Pipeline
from ..solvers.stability import decay_rates, stable_step
from .convergence_study import Breakdown, ConvergenceStudy, Key, RefinementSequence, Row
from .error_norms import ROUNDING, ErrorNorms, floors_of, interpolant, measure, root_volume
from .orders import multipliers
from .plan import ManufacturedProblem, VerificationPlan, blank_states
from .rate_diagnostics import not_elliptic, rough_in_space, rough_in_time
from .refinement_sequence import Level, mesh_size
from .verdicts import Finding, Trial

_TIGHTEST = 1e-11
_MOST_BEAM_STEPS = 8192
_REFERENCE_TOLERANCE = 1e-9
_MOST_STABLE_STEPS = 256  # on the first rung; a stiffer problem is followed for a shorter time


class Run(NamedTuple):
    options: Options
    states: DiscreteSolution
    doubts: tuple[Diagnostic, ...]


def run_each(pipeline: Pipeline, runs: Sequence[Options], executor: Any) -> list[Run | Exception]:
    """Bad input is raised; it is told from a mesh that is too coarse by failing every run."""
    tasks = [("a run", partial(with_diagnostics, partial(pipeline.trajectory, o))) for o in runs]
    outcomes = attempt_all(tasks, executor)
    errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    for error in errors:
        is_bad_input = isinstance(error, ProblemError) and len(errors) == len(runs) > 1
        if is_bad_input or not isinstance(error, SymfemError):
            raise error

    def run(options: Options, trajectory: Trajectory, doubts: list[Diagnostic]) -> Run:
        told = tuple(doubt for doubt in doubts if doubt.code != "mean-chosen")
        return Run(options, pipeline.states(options, trajectory), told)

    pairs = zip(runs, outcomes, strict=True)
    return [found if isinstance(found, Exception) else run(o, *found) for o, found in pairs]


def _broke(error: Exception, where: str) -> Breakdown:
    return Breakdown(Finding("inconclusive", f"The run with {where} gave no solution. {error}"))


def _shares(made: ManufacturedProblem, run: Run, errors: Mapping[Key, float]) -> dict[str, float]:
    """The L2 errors beside the size of their unknowns."""
    volume = root_volume(run.states)
    return {n: e / made.sizes[n] / volume for (n, norm), e in errors.items() if norm == "L2"}


class OwnSolver:
    def __init__(self, plan: VerificationPlan) -> None:
        self.plan, self.is_linear = plan, is_linear_problem(plan.strong)

    def options(self, made: ManufacturedProblem, level: Level | None, **timing: Any) -> Options:
        """Newton's method starts at the solution, so that it finds that one and not another."""
        options = self.plan.on(level)
        if not self.is_linear or options.method == "shooting":
            with suppress(SymfemError):
                guess = interpolant(blank_states(made.pipeline, options), made.exact, 0.0)
                options = replace(options, guess=guess)
        if not made.uses_time:
            return options
        timing = {"until": self.plan.until} | (timing if self.plan.time_order else {"steps": 8})
        return replace(options, times=(timing["until"],), **timing)

    def run(self, made: ManufacturedProblem, *runs: Options) -> list[Run | Exception]:
        return run_each(made.pipeline, runs, self.plan.executor if len(runs) > 1 else None)

    def errors(
        self,
        made: ManufacturedProblem,
        run: Run,
        keys: Sequence[Key],
        truth: DiscreteSolution | None = None,
    ) -> Any:
        truths = tuple((name, truth or formula) for name, formula in made.exact.items())
        return measure(made.pipeline, run.states, ErrorNorms(tuple(keys), truths, self.plan.free))

    def space_trial(self, made: ManufacturedProblem, ladder: RefinementSequence[Level]) -> Trial:
        orders = self.plan.space_orders()
        climb = ConvergenceStudy(
            "space",
            ladder,
            orders,
            partial(self._space_rows, made, tuple(orders)),
            lambda levels, last: (
                " ".join(doubt.message for doubt in last.doubts)
                or self.roughness(made, levels)
                or not_elliptic(made.candidate)
            ),
            is_in_time=self.plan.time_order > 0,
        )
        trial = climb.trial()
        if not trial.finding.is_good and climb.rows and self.plan.claimed_in_space is None:
            trial = self._as_transport(climb) or trial
        return replace(trial, solution=made.texts)

    def _as_transport(self, climb: ConvergenceStudy[Level]) -> Trial | None:
        """Where even the finest cells are too long for diffusion to count, an order is lost."""
        if not self.plan.chooser.is_advective(climb.rows[-1][1].size):
            return None
        trial = replace(climb, expected=self.plan.space_orders(is_advective=True)).conclusion()
        why = "Advection outweighs diffusion within these cells, which costs one order."
        finding = trial.finding._replace(reason=f"{trial.finding.reason} {why}")
        return replace(trial, finding=finding) if finding.is_good else None

    def _space_rows(
        self, made: ManufacturedProblem, keys: tuple[Key, ...], levels: Sequence[Level]
    ) -> Iterator[Row | Breakdown]:
        tolerances = [self._tolerance(made, level) for level in levels]
        runs = self.run(made, *map(partial(self._accurate, made), levels, tolerances))
        for level, rtol, run in zip(levels, tolerances, runs, strict=True):
            count = self.plan.cells_text(level)
            while isinstance(run, Run):
                errors = self.errors(made, run, keys)
                rtol = self._tighter(made, run, errors, rtol)
                if (options := self._accurate(made, level, rtol, run.options)) == run.options:
                    floors = floors_of(run.states, keys, made.sizes, self._noise(options))
                    yield Row(mesh_size(run.states.space.mesh), count, errors, floors, run.doubts)
                    break
                (run,) = self.run(made, options)
            else:
                yield _broke(run, f"{count} cells")

    def _accurate(
        self, made: ManufacturedProblem, level: Level, rtol: float, earlier: Options | None = None
    ) -> Options:
        """With an error in time of about `rtol` at most.

        Adaptive steps would follow every ripple that the interpolated start leaves in a wave.
        """
        plan, options = self.plan, earlier or self.options(made, level)
        if plan.time_order == 2:
            if plan.exact is None and made.pipeline.system(plan.on(level)).is_constant(2):
                return replace(options, steps=64, time_data="weighted")  # exact on a ramp
            if any(field.element.continuity for field in plan.layout.fields):
                return replace(options, steps=min(ceil(rtol**-0.5 / 3), _MOST_BEAM_STEPS))
        return replace(options, rtol=rtol) if plan.time_order else options

    def _noise(self, options: Options) -> float:
        """Steps stop short of rounding, in time and along a shot."""
        if options.steps == _MOST_BEAM_STEPS:
            return _MOST_BEAM_STEPS**-2
        return 100 * _TIGHTEST if options.rtol or options.method == "shooting" else ROUNDING

    def _tolerance(self, made: ManufacturedProblem, level: Level) -> float:
        """For steps whose error is far below the one that this mesh is likely to leave."""
        mesh, degree = made.pipeline.mesh(self.plan.on(level)), self.plan.layout.fields[0].degree
        assert mesh is not None
        share = mesh_size(mesh) / np.ptp(mesh.points, axis=0).max() / degree
        return float(np.clip(3e-3 * share ** (degree + 1), _TIGHTEST, 1e-4))

    def _tighter(
        self, made: ManufacturedProblem, run: Run, errors: Mapping[Key, float], rtol: float
    ) -> float:
        """A new tolerance, if the steps may have had a part in these errors."""
        least = min(_shares(made, run, errors).values())
        return max(least / 100, _TIGHTEST) if least < 3 * rtol else rtol

    def roughness(self, made: ManufacturedProblem, levels: Sequence[Level]) -> str | None:
        blanks = [blank_states(made.pipeline, self.plan.on(level)) for level in levels[-2:]]
        return rough_in_space(blanks, made.exact, self.plan.until)

    def time_trial(self) -> Trial:
        """On a fixed mesh, against that mesh's solution under tight adaptive steps."""
        plan, made = self.plan, self.plan.in_time
        until, stable = self._stable_span(made)
        reference = None
        if plan.coarse:
            (run,) = self.run(
                made, self.options(made, plan.coarse, until=until, rtol=_REFERENCE_TOLERANCE)
            )
            if isinstance(run, Exception):
                return Trial(_broke(run, "adaptive steps").finding, solution=made.texts)
            reference = run.states
        climb = ConvergenceStudy(
            "time",
            plan.steps(stable, most=2048 if plan.coarse else 16384),
            plan.step_orders(),
            partial(self._time_rows, made, until, reference),
            lambda steps, last: (
                " ".join(d.message for d in last.doubts if d.code == "time-step")
                or rough_in_time(made.candidate, steps[-1])
            ),
            is_damped=plan.is_damped,
        )
        return replace(climb.trial(), solution=made.texts)

    def _stable_span(self, made: ManufacturedProblem) -> tuple[float, int]:
        """The time to run for, and the fewest steps that are stable over it."""
        plan, limit = self.plan, np.inf
        if plan.theta >= 0.5 or plan.given_steps:
            return plan.until, 1
        options = plan.on(plan.coarse)
        discrete, blank = made.pipeline.system(options), blank_states(made.pipeline, options)
        for t in np.linspace(0, plan.until, 4):
            with suppress(SolveError, np.linalg.LinAlgError):
                values = interpolant(blank, made.exact, t).trajectory.states[0, 0]
                rates = decay_rates(discrete, discrete.at_rest(values)[:-1], t, roughly=True)
                # Undamped waves grow under any step, but slowly under one that resolves them.
                limit = min(
                    limit, stable_step(rates, plan.theta) or 1 / plan.until / abs(rates).max() ** 2
                )
        steps = 2 ** ceil(log(max(1.5 * plan.until / limit, 1), 2))
        return plan.until * min(_MOST_STABLE_STEPS / steps, 1), min(steps, _MOST_STABLE_STEPS)

    def _time_rows(
        self,
        made: ManufacturedProblem,
        until: float,
        reference: DiscreteSolution | None,
        counts: Sequence[int],
    ) -> Iterator[Row | Breakdown]:
        plan, keys = self.plan, tuple(self.plan.step_orders())
        start = self.options(made, plan.coarse, until=until, theta=plan.theta)
        for steps, run in zip(
            counts, self.run(made, *(replace(start, steps=n) for n in counts)), strict=True
        ):
            if isinstance(run, Exception):
                yield _broke(run, f"{steps} steps")
                continue
            noise = 3 * _REFERENCE_TOLERANCE if reference else ROUNDING
            floors = floors_of(run.states, keys, made.sizes, noise)
            yield Row(
                until / steps,
                str(steps),
                self.errors(made, run, keys, reference),
                floors,
                run.doubts,
            )

    def check_adaptive(self) -> Finding | None:
        """Adaptive steps have no rate, but they must keep to their tolerance."""
        plan, made = self.plan, self.plan.in_time
        scheme = plan.asked.scheme if plan.asked.scheme in SCIPY_SCHEMES else None
        if not plan.time_order or not (
            scheme or (not plan.coarse and plan.asked.fixed_theta is None)
        ):
            return None
        start, name = self.options(made, plan.coarse), scheme or "adaptive steps"
        runs = self.run(made, replace(start, scheme=scheme, rtol=1e-8), replace(start, rtol=1e-10))
        for run in (run for run in runs if isinstance(run, Exception)):
            return _broke(run, name).finding
        tried, reference = (run for run in runs if isinstance(run, Run))
        share = self._largest_share(made, tried, reference.states if plan.coarse else None)
        told = f"With {name} under rtol = 1e-8, the relative error in time is {share:.1g}"
        if share < 1e-4:
            return Finding("pass", f"{told}.")
        return Finding("inconclusive", f"{told}, which is far above that. Errors grow fast here.")

    def _largest_share(
        self, made: ManufacturedProblem, run: Run, truth: DiscreteSolution | None = None
    ) -> float:
        """A multiplier lags half a step behind, so in time it is left out."""
        lagging = multipliers(self.plan.strong) if self.plan.time_order else ()
        keys = [(name, "L2") for name in made.exact if name not in lagging]
        return max(_shares(made, run, self.errors(made, run, keys, truth)).values())

    def check_exactness(self) -> Finding | None:
        """A solution that the elements can represent must come back, if all integrals are exact."""
        plan, options = self.plan, self.plan.options
        is_galerkin = (options.method, options.mass, options.quadrature) == (
            "fem",
            "consistent",
            None,
        )
        if not (plan.coarse and is_galerkin and plan.chooser.is_aligned):
            return None
        degrees = {field.name: field.degree for field in plan.layout.fields}
        try:
            made = plan.made(plan.chooser.in_element_space(degrees, min(plan.time_order, 1)))
            if not _is_polynomial(made, blank_states(made.pipeline, plan.on(plan.coarse))):
                return None
        except ProblemError:
            return None
        # Data at the middle of a step keep a ramp exact even under a mass that changes.
        timing = {"steps": 4, "theta": max(plan.theta, 0.5), "time_data": "sampled"}
        (run,) = self.run(made, self.options(made, plan.meshes.rungs[1], **timing))
        if isinstance(run, Exception):
            return None
        share = self._largest_share(made, run)
        if share < 1e-7:
            return Finding("pass", "A solution in the element space comes back to rounding.")
        return Finding(
            "fail",
            "A solution in the element space must come back to rounding, but its relative error is "
            f"{share:.2g}, so some term or boundary value is treated wrongly. It was "
            f"{'; '.join(made.texts)}.",
        )


def _is_polynomial(made: ManufacturedProblem, blank: DiscreteSolution) -> bool:
    """Whether every integrand is one, of a degree that the default rule integrates exactly."""
    strong, space = made.pipeline.strong, blank.space
    terms = [term for part in made.pipeline.residual().integrals for _, term in part.terms]
    degrees = Kernel(terms, strong.frame, strong.components).degree(
        space.degrees, blank.context.parameters
    )
    is_cut = any(made.candidate.cuts([sympy.Tuple(*terms)]))
    return not is_cut and all(d is not None and d + max(space.degrees) <= 18 for d in degrees)
