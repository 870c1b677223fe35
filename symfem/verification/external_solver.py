"""Black-box convergence studies and patch tests of another solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..evaluation.discrete_solution import DiscreteSolution
from ..evaluation.norms import root_volume
from ..forms.operator_structure import time_orders
from ..language.derivatives import total_derivative
from ..language.symbols import Region
from .convergence_study import ConvergenceStudy, FailedRun, Row
from .error_norms import ErrorNorms, floors_of, measure
from .own_solver import OwnSolver
from .plan import ManufacturedProblem, VerificationPlan
from .rate_diagnostics import rough_in_time
from .refinement_sequence import Level, RefinementSequence, mesh_size
from .series import Key
from .solver_output import Samples, as_elements
from .solver_runs import NOISE, Case, Runs
from .verdicts import Finding, StudyResult, passing

_TOLERANCE = 1e-5  # of iterations in other solvers: an error below it is no sign of a fault
_SLOWEST_RUN = 30.0  # seconds; after one like that, no finer one is asked for

Errors = dict[Key, float]


class ExternalSolver:
    def __init__(self, plan: VerificationPlan, solver: Callable[[Case], Any]) -> None:
        self.plan, self.solver = plan, solver
        self.first_steps, self.is_explicit = plan.steps().levels[0], False
        self._in_space: list[Runs] = []
        self.wrong_start: tuple[Runs, Samples] | None = None
        self.has_failed = False  # in space, on the branch of the first solution

    def evidence(self) -> list[Runs]:
        """Of the study in space, and of a second solution, which parts causes that look alike."""
        first = self._in_space[0]
        if self.plan.exact is None:
            with suppress(ProblemError):
                second = self.plan.polynomial(
                    dict.fromkeys(self.plan.strong.names, 2), self.plan.time_order
                )
                return [first, self.runs_of(second, first.until)]
        return [first]

    def runs_of(self, problem: ManufacturedProblem, until: float | None = None) -> Runs:
        if gap := problem.flux_jump():
            mend = (
                "Give a solution whose flux is continuous, or none."
                if self.plan.exact
                else "None without a jump was found for these regions; give one as exact."
            )
            raise ProblemError(
                f"The flux of the manufactured solution jumps {gap.where}, and another solver "
                f"cannot be given a source on an interface. {mend}"
            )
        return Runs(self.plan, self.solver, problem, until or self.plan.until)

    def time_study(self) -> StudyResult:
        """Self-convergence in time on a fixed mesh, so that the error in space drops out."""
        plan, runs = self.plan, self.runs_of(self.plan.in_time)
        stable = runs.stable_steps(plan.coarse, self.first_steps)
        if stable is None:
            if runs.overflow:
                raise runs.overflow
            reason = "The solver blows up however short the steps are. Check its signs."
            return StudyResult(Finding("fail", reason), solution=runs.problem.formulas)
        self.is_explicit, self.first_steps = stable > self.first_steps, stable
        sequence, orders = self._shortened(plan.steps(stable, most=1024)), plan.step_orders()
        rows = partial(map, partial(self._time_row, runs))
        diagnose = partial(rough_in_time, runs.problem)
        return ConvergenceStudy("time", runs.problem, sequence, orders, rows, diagnose).result()

    def _shortened(self, sequence: RefinementSequence[Any]) -> RefinementSequence[Any]:
        """Explicit runs are long, so a verdict is sought as soon as there are two rates."""
        is_given = sequence.n_required == len(sequence.levels) and self.plan.lists
        return replace(sequence, n_required=3) if self.is_explicit and not is_given else sequence

    def _time_row(self, runs: Runs, steps: int) -> Row | FailedRun:
        plan, sizes = self.plan, runs.problem.sizes
        rough = runs.samples(plan.coarse, steps)
        fine = runs.samples(plan.coarse, 2 * steps) if plan.coarse else rough
        if rough is None or fine is None or runs.worst(plan.coarse, steps) > 1e12:
            return FailedRun(Finding("fail", f"The solver blows up with {steps} steps."))
        if not plan.coarse:
            gaps = {name: sizes[name] * error for name, error in runs.errors(None, steps).items()}
        elif any(rough[name].points.shape != fine[name].points.shape for name in rough):
            raise ProblemError("On one mesh, the solver must return the same points for any steps.")
        else:
            gaps = {n: rough[n].distance(fine[n].values, n in plan.free) for n in rough}
        errors = {(name, "L2"): gap for name, gap in gaps.items()}
        floors = {(name, "L2"): runs.noise * sizes[name] for name in gaps}
        return Row(runs.until / steps, str(steps), errors, floors)

    def space_study(self, branch: ManufacturedProblem | None = None) -> StudyResult:
        plan, orders = self.plan, self.plan.space_orders()
        # Under explicit steps the work grows so fast that a shorter run is worth much.
        shortening = 8 if self.is_explicit and not plan.exact else 1
        runs = self.runs_of(branch or plan.in_space, plan.until / shortening)
        orders |= {(name, "nodal"): p for (name, norm), p in orders.items() if norm == "L2"}
        result = self._refine(runs, self._shortened(plan.meshes), orders, NOISE)
        self.has_failed |= result.finding.verdict == "fail" and not branch
        short = ("low", "unsettled")
        shown = tuple(s for s in result.series if s.norm != "nodal" or s.trend(True) in short)
        finding = passing(shown) if result.finding.is_good else result.finding
        return StudyResult(finding, shown, runs.problem.formulas)

    def _refine(
        self, runs: Runs, sequence: RefinementSequence[Level], orders: Errors, noise: float
    ) -> StudyResult:
        if self.plan.norm == "max":
            orders = {(name, "max"): p for (name, norm), p in orders.items() if norm == "L2"}
        self._in_space.append(runs)
        row = _SpaceRows(runs, orders, noise, self.first_steps, self.is_explicit).row
        rows, diagnose = partial(map, row), partial(self._control, runs.problem)
        study = ConvergenceStudy("space", runs.problem, sequence, orders, rows, diagnose)
        return replace(study, waits_for_finest=False).result()

    def _control(self, problem: ManufacturedProblem, levels: Sequence[Level]) -> str | None:
        """A control experiment: a low rate is no fault where symfem's own solver has one too."""
        if not self.plan.has_weak_form:
            return None
        control = OwnSolver(copy(self.plan), problem)
        control.plan.claimed_in_space = None  # it is held to its own orders
        if cause := control.roughness(levels):
            return cause
        own = control.space_study(RefinementSequence(levels, len(levels)))
        if own.finding.is_good:
            return None
        return f"On these meshes symfem's own solver falls short too. {own.finding.reason}"

    def check_linear(self) -> Finding | None:
        """The linear patch test: a right solver has next to no error, so a small fault shows."""
        plan = self.plan
        try:
            problem = plan.polynomial(dict.fromkeys(plan.strong.names, 1), plan.time_order)
            runs = self.runs_of(problem, plan.until / (8 if self.is_explicit else 1))
        except ProblemError:
            return None
        if not plan.chooser.is_aligned or (plan.chooser.kept and not _is_linear_in_space(problem)):
            return None
        lenient = {(name, "L2"): 0.8 for name in plan.strong.names}
        count = plan.meshes.n_required
        sequence = RefinementSequence(plan.meshes.levels[: count + 1], min(3, count))
        result = self._refine(runs, sequence, lenient, _TOLERANCE / 100)
        if result.finding.verdict == "exact":
            return Finding("pass", "A solution that is linear in space has next to no error.")
        if result.finding.verdict != "fail" or not result.series:
            return None
        self.has_failed = True
        worst = max(result.series, key=lambda series: series.errors[-1] / series.errors[0])
        return Finding(
            "fail",
            f"For the linear solution {'; '.join(problem.texts)}, the error of {worst.unknown} "
            f"stalls at {worst.errors[-1]:.2g}.",
            "Some coefficient or boundary term is slightly off.",
        )

    def check_start(self) -> Finding | None:
        """A very short run tests the initial values, which diffusion forgets over a long one."""
        plan = self.plan
        if not all(time_orders(plan.strong).values()):
            return None
        runs = self.runs_of(plan.in_time, plan.until / 1e5)
        levels = plan.meshes.levels[: plan.meshes.n_required] if plan.coarse else [None]
        rough, fine = (runs.worst(level, self.first_steps) for level in (levels[0], levels[-1]))
        if not max(1e-3, rough / 2) < fine < np.inf:
            return None
        self.wrong_start = runs, runs.samples(levels[-1], self.first_steps) or {}
        found = f"Just after the start the relative error is {fine:.2g}."
        return Finding("fail", found, "Look at the initial values.")

    def check_uniform(self) -> Finding | None:
        """The constant patch test: with a uniform solution and source, only steps cause error."""
        plan = self.plan
        problem = plan.polynomial(dict.fromkeys(plan.strong.names, 0), plan.time_order)
        varies = sympy.Tuple(*problem.sources(), *problem.solution()).has(
            *plan.strong.frame.coordinates, Region
        )
        if varies or problem.flux_jump():
            return None
        runs = self.runs_of(problem)
        errors = [runs.worst(plan.coarse, self.first_steps * 4**k) for k in (0, 1)]
        if errors[1] > max(_TOLERANCE, errors[0] / 2):
            errors += [runs.worst(plan.coarse, self.first_steps * 4**k) for k in (2, 3)]
        if errors[-1] <= max(_TOLERANCE, errors[-2] / 2):
            return Finding("pass", "A solution that is constant in space has no error in space.")
        return Finding(
            "fail",
            f"The solution {'; '.join(problem.texts)} is constant in space, yet a relative error "
            f"of {errors[-1]:.2g} stays however short the steps are. Look at the terms with a time "
            "derivative, and at whether moving boundary values reach them through the mass matrix.",
        )


def _is_linear_in_space(problem: ManufacturedProblem) -> bool:
    """One that keeps walls or equations need not be."""
    axes = problem.sampler.strong.frame.coordinates
    slopes = [total_derivative(entry, x) for entry in problem.solution() for x in axes]
    curvatures = [total_derivative(slope, x) for slope in slopes for x in axes]
    return all(sympy.expand(curvature) == 0 for curvature in curvatures)


class _SpaceRows:
    """One mesh after another, each with enough steps to keep the error in time out of the way."""

    def __init__(
        self, runs: Runs, orders: Mapping[Key, float], noise: float, steps: int, is_explicit: bool
    ) -> None:
        self.runs, self.plan, self.orders, self.noise = runs, runs.plan, orders, noise
        self.steps = max(round(steps * runs.until / self.plan.until), self.plan.steps().levels[0])
        self.is_explicit, self.time_rate = is_explicit, min(self.plan.step_orders().values())
        self.sizes: list[float] = []

    def row(self, level: Level) -> Row | FailedRun:
        empty = self.plan.empty(self.runs.problem, level)
        count, size = self.plan.cells_text(level), mesh_size(empty.space.mesh)
        if len(self.sizes) >= 3 and self.runs.seconds > _SLOWEST_RUN:
            return FailedRun(Finding("inconclusive", "The solver is too slow to refine."), True)
        steps = self._steps(level, size) if self.plan.time_order else self.steps
        self.sizes.append(size)
        if steps is None:
            why = f"With {count} cells, no affordable number of steps was stable and fine enough."
            return FailedRun(Finding("inconclusive", f"{why} Give a shorter until."), True)
        self.steps = steps
        if not np.isfinite(self.runs.worst(level, steps)):
            why = f"With {count} cells, the solver returned values that are not finite."
            return FailedRun(Finding("fail", why), len(self.sizes) > 2)
        return Row(size, count, *self._errors_and_floors(level, empty))

    def _steps(self, level: Level, size: float) -> int | None:
        if not (self.is_explicit and self.sizes):
            return self.runs.sufficient_steps(level, self.steps, self.time_rate)
        power = 2 // self.plan.time_order
        needed = round(self.steps * (self.sizes[-1] / size) ** power)
        # Stability alone may shrink the error in time as fast as that in space falls.
        if power * self.time_rate >= max(self.orders.values()):
            return self.runs.stable_steps(level, needed)
        return self.runs.sufficient_steps(level, needed, self.time_rate)

    def _errors_and_floors(self, level: Level, empty: DiscreteSolution) -> tuple[Errors, Errors]:
        problem, volume = self.runs.problem, root_volume(empty)
        shares = self.runs.errors(level, self.steps)
        samples = self.runs.samples(level, self.steps)
        assert samples is not None
        norm, noise = self.plan.norm, max(self.noise, self.runs.noise)
        scale = volume if norm == "L2" else 1
        errors = {(n, norm): share * problem.sizes[n] * scale for n, share in shares.items()}
        wanted = {name: self.orders.get((name, "nodal"), np.inf) for name in samples}
        is_nodal = (norm, self.plan.values) == ("L2", "points")
        states = as_elements(samples, empty, wanted, self.runs.until) if is_nodal else None
        if states is None:
            return errors, floors_of(empty, tuple(errors), problem.sizes, noise)
        keys = tuple(key for key in self.orders if key[1] != "nodal")
        nodal = {(name, "nodal"): error for (name, _), error in errors.items()}
        norms = ErrorNorms(keys, tuple(problem.exact.items()), self.plan.free)
        floors = {
            key: max(_TOLERANCE / 100, noise) * problem.sizes[key[0]] * volume for key in nodal
        }
        floors |= floors_of(states, keys, problem.sizes, noise)
        return nodal | measure(problem.pipeline, states, norms), floors
