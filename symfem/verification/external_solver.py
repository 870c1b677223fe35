"""Studies of someone else's solver, of which nothing is known but what it returns."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, log2
from typing import Any

import numpy as np

from ..base.errors import ProblemError
from ..evaluation.discrete_solution import DiscreteSolution
from ..forms.operator_structure import time_orders
from ..language.symbols import Region
from ..mesh.mesh import Mesh
from .convergence_study import Breakdown, ConvergenceStudy, Key, RefinementSequence, Row
from .error_norms import ErrorNorms, floors_of, measure, root_volume
from .functions import Functions
from .own_solver import OwnSolver
from .plan import ManufacturedProblem, VerificationPlan, blank_states
from .rate_diagnostics import rough_in_time
from .refinement_sequence import Level, mesh_size
from .solver_output import Reading, as_elements, read_result
from .verdicts import Finding, Trial, passing

_NOISE = 1e-10
_TOLERANCE = 1e-5  # of iterations in other solvers: an error below it is no sign of a fault
_MOST_STEPS = 2**16
_MOST_WORK = 4e7  # steps times cells
_SLOWEST_RUN = 30.0  # seconds; after one like that, no finer one is asked for
# How unstable steps can surface in a solver that is right.
_OVERFLOWS = (ArithmeticError, ValueError, np.linalg.LinAlgError, RuntimeWarning)


@dataclass(frozen=True)
class Case:
    """What a solver is to solve. `steps` and `until` are None for a steady problem."""

    functions: Functions
    cells: int | tuple[int, ...] | None
    mesh: Mesh | None
    steps: int | None
    until: float | None


Readings = Mapping[str, Reading]
Errors = dict[Key, float]


class Runs:
    """The runs of one solver on one manufactured problem."""

    def __init__(
        self,
        plan: VerificationPlan,
        solver: Callable[[Case], Any],
        made: ManufacturedProblem,
        until: float,
    ) -> None:
        self.plan, self.solver, self.made, self.until = plan, solver, made, until
        self.functions, self.seconds = Functions(made.site), 0.0
        self._known: dict[tuple[Level | None, int], Readings | None] = {}
        self.overflow: Exception | None = None

    def readings(self, level: Level | None, steps: int) -> Readings | None:
        """None where the run overflowed."""
        if (level, steps) not in self._known:
            self._known[level, steps] = self._run(level, steps)
        return self._known[level, steps]

    def _run(self, level: Level | None, steps: int) -> Readings | None:
        mesh, is_timed = self.plan.pipeline.mesh(self.plan.on(level)), self.made.uses_time
        cells = level and level.cells and (np.array(level.cells) * 2**level.refine).tolist()
        case = Case(
            self.functions,
            tuple(cells) if isinstance(cells, list) else cells or None,
            mesh,
            *((steps, self.until) if is_timed else (None, None)),
        )
        start = time.monotonic()
        try:
            with np.errstate(all="ignore"):
                result = self.solver(case)
        except _OVERFLOWS as error:
            if not self.plan.time_order:
                raise
            self.overflow = error
            return None
        self.seconds = time.monotonic() - start
        return read_result(result, self.made.pipeline.strong, mesh)

    def errors(self, level: Level | None, steps: int) -> dict[str, float]:
        """At the solver's points, beside each unknown's size."""
        readings, exact = self.readings(level, steps), self.functions.exact
        if readings is None:
            return dict.fromkeys(self.made.exact, np.inf)
        truths = exact if isinstance(exact, dict) else dict.fromkeys(readings, exact)
        return {
            name: reading.distance(
                truths[name](*reading.points.T, self.until), name in self.plan.free
            )
            / self.made.sizes[name]
            for name, reading in readings.items()
        }

    def worst(self, level: Level | None, steps: int) -> float:
        return max(self.errors(level, steps).values())

    def stable_steps(self, level: Level | None, steps: int) -> int | None:
        """From `steps` on, the first count that does not blow up; a wrong answer is steady."""
        while self._is_affordable(level, steps):
            error = self.worst(level, steps)
            if error < 0.5 or (error < 1e12 and 0.7 < self.worst(level, 2 * steps) / error < 1.4):
                return steps
            steps *= 2
        return None

    def ample_steps(self, level: Level, steps: int, order: float) -> int | None:
        """A stable count under which the error in time is a small part of the whole."""
        stable = self.stable_steps(level, steps)
        while stable and self._is_affordable(level, stable):
            rough, fine = self.errors(level, stable), self.errors(level, 2 * stable)
            share = max(abs(rough[n] - fine[n]) / max(fine[n], 10 * _NOISE) for n in fine)
            if share <= 0.05:
                return stable
            stable *= 2 ** min(ceil(log2(min(share, 1e6) / 0.05) / order), 4)
        return None

    def _is_affordable(self, level: Level | None, steps: int) -> bool:
        mesh = self.plan.pipeline.mesh(self.plan.on(level))
        return steps <= _MOST_STEPS and steps * (len(mesh.cells) if mesh else 1) <= _MOST_WORK


class ExternalSolver:
    def __init__(self, plan: VerificationPlan, solver: Callable[[Case], Any]) -> None:
        self.plan, self.solver = plan, solver
        self.first_steps, self.is_explicit = plan.steps().rungs[0], False

    def runs_of(self, made: ManufacturedProblem, until: float | None = None) -> Runs:
        if gap := made.candidate.flux_gap():
            mend = (
                "Give a solution whose flux is continuous, or none."
                if self.plan.exact
                else "None without a jump was found for these regions; give one as exact."
            )
            raise ProblemError(
                f"The flux of the manufactured solution jumps {gap.where}, and another solver "
                f"cannot be given a source on an interface. {mend}"
            )
        return Runs(self.plan, self.solver, made, until or self.plan.until)

    def time_trial(self) -> Trial:
        """On a fixed mesh each run is compared with the next, so the error in space drops out."""
        plan, runs = self.plan, self.runs_of(self.plan.in_time)
        stable = runs.stable_steps(plan.coarse, self.first_steps)
        if stable is None:
            if runs.overflow:
                raise runs.overflow
            reason = "The solver blows up however short the steps are. Check its signs."
            return Trial(Finding("fail", reason), solution=runs.made.texts)
        self.is_explicit, self.first_steps = stable > self.first_steps, stable
        climb = ConvergenceStudy(
            "time",
            self._thrifty(plan.steps(stable, most=1024)),
            plan.step_orders(),
            lambda counts: (self._time_row(runs, steps) for steps in counts),
            lambda counts, last: rough_in_time(runs.made.candidate, counts[-1]),
            is_damped=plan.is_damped,
        )
        return replace(climb.trial(), solution=runs.made.texts)

    def _thrifty(self, ladder: RefinementSequence[Any]) -> RefinementSequence[Any]:
        """Explicit runs are long, so a verdict is sought as soon as there are two rates."""
        is_given = ladder.least == len(ladder.rungs) and self.plan.has_lists
        return replace(ladder, least=3) if self.is_explicit and not is_given else ladder

    def _time_row(self, runs: Runs, steps: int) -> Row | Breakdown:
        plan, sizes = self.plan, runs.made.sizes
        rough = runs.readings(plan.coarse, steps)
        fine = runs.readings(plan.coarse, 2 * steps) if plan.coarse else rough
        if rough is None or fine is None or runs.worst(plan.coarse, steps) > 1e12:
            return Breakdown(Finding("fail", f"The solver blows up with {steps} steps."))
        if not plan.coarse:
            gaps = {name: sizes[name] * error for name, error in runs.errors(None, steps).items()}
        elif any(rough[name].points.shape != fine[name].points.shape for name in rough):
            raise ProblemError("On one mesh, the solver must return the same points for any steps.")
        else:
            gaps = {
                name: rough[name].distance(fine[name].values, name in plan.free) for name in rough
            }
        errors = {(name, "L2"): gap for name, gap in gaps.items()}
        floors = {(name, "L2"): _NOISE * sizes[name] for name in gaps}
        return Row(runs.until / steps, str(steps), errors, floors)

    def space_trial(self) -> Trial:
        plan, orders = self.plan, self.plan.space_orders()
        # Under explicit steps the work grows so fast that a shorter run is worth much.
        runs = self.runs_of(
            plan.in_space, plan.until / (8 if self.is_explicit and not plan.exact else 1)
        )
        at_nodes = {
            (name, "nodal"): order for (name, norm), order in orders.items() if norm == "L2"
        }
        trial = self._climb(runs, self._thrifty(plan.meshes), orders | at_nodes, _NOISE).trial()
        shown = tuple(
            s for s in trial.series if s.norm != "nodal" or s.trend(True) in ("low", "unsettled")
        )
        finding = passing(shown) if trial.finding.is_good else trial.finding
        return Trial(finding, shown, runs.made.texts)

    def _climb(
        self,
        runs: Runs,
        ladder: RefinementSequence[Level],
        orders: Mapping[Key, float],
        noise: float,
    ) -> ConvergenceStudy[Level]:
        rows = _SpaceRows(runs, orders, noise, self.first_steps, self.is_explicit)
        excuse = partial(self._control, runs.made)
        return ConvergenceStudy(
            "space", ladder, orders, rows, excuse, False, self.plan.time_order > 0
        )

    def _control(self, made: ManufacturedProblem, levels: Sequence[Level], last: Row) -> str | None:
        """Rates may be low on meshes where those of our own solver are low too."""
        control = OwnSolver(self.plan.for_control())
        if cause := control.roughness(made, levels):
            return cause
        own = control.space_trial(made, RefinementSequence(levels, len(levels)))
        if own.finding.is_good:
            return None
        return f"On these meshes symfem's own solver falls short too. {own.finding.reason}"

    def check_linear(self) -> Finding | None:
        """On a straight solution a right solver has next to no error, so a small fault shows."""
        plan = self.plan
        try:
            degrees = dict.fromkeys(plan.strong.names, 1)
            made = plan.made(plan.chooser.in_element_space(degrees, plan.time_order))
            runs = self.runs_of(made, plan.until / (8 if self.is_explicit else 1))
        except ProblemError:
            return None
        if not plan.chooser.is_aligned:
            return None
        lenient = {(name, "L2"): 0.8 for name in plan.strong.names}
        ladder = RefinementSequence(
            plan.meshes.rungs[: plan.meshes.least + 1], min(3, plan.meshes.least)
        )
        trial = self._climb(runs, ladder, lenient, _TOLERANCE / 100).trial()
        if trial.finding.verdict == "exact":
            return Finding("pass", "A solution that is linear in space has next to no error.")
        if trial.finding.verdict != "fail" or not trial.series:
            return None
        worst = max(trial.series, key=lambda series: series.errors[-1] / series.errors[0])
        return Finding(
            "fail",
            f"For the linear solution {'; '.join(made.texts)}, the error of {worst.unknown} "
            f"stalls at {worst.errors[-1]:.2g}. Some coefficient or boundary term is slightly off.",
        )

    def check_start(self) -> Finding | None:
        """Over a long span that the user chose, diffusion may forget a wrong start."""
        plan = self.plan
        if plan.asked.until is None or not all(time_orders(plan.strong).values()):
            return None
        runs = self.runs_of(plan.in_time, plan.until / 1e5)
        levels = plan.meshes.rungs[: plan.meshes.least] if plan.coarse else [None]
        rough, fine = (runs.worst(level, self.first_steps) for level in (levels[0], levels[-1]))
        if not max(0.01, rough / 2) < fine < np.inf:
            return None
        return Finding(
            "fail",
            f"Just after the start the relative error is {fine:.2g}. Look at the initial values.",
        )

    def check_uniform(self) -> Finding | None:
        """A solution that is constant in space, under such a source, has no error in space."""
        plan = self.plan
        made = plan.made(
            plan.chooser.in_element_space(dict.fromkeys(plan.strong.names, 0), plan.time_order)
        )
        sources = (
            e
            for q in made.pipeline.strong.equations
            for t in q.right
            for e in made.candidate.entries(t)
        )
        if any(source.has(*plan.strong.frame.coordinates, Region) for source in sources):
            return None
        if made.candidate.flux_gap():
            return None
        runs = self.runs_of(made)
        errors = [runs.worst(plan.coarse, self.first_steps * 4**k) for k in (0, 1)]
        if errors[1] > max(_TOLERANCE, errors[0] / 2):
            errors += [runs.worst(plan.coarse, self.first_steps * 4**k) for k in (2, 3)]
        if errors[-1] <= max(_TOLERANCE, errors[-2] / 2):
            return Finding("pass", "A solution that is constant in space has no error in space.")
        return Finding(
            "fail",
            f"The solution {'; '.join(made.texts)} is constant in space, yet a relative error of "
            f"{errors[-1]:.2g} stays however short the steps are. Look at the terms with a time "
            "derivative, and at whether moving boundary values reach them through the mass matrix.",
        )


class _SpaceRows:
    """One mesh after another, each with enough steps to keep the error in time out of the way."""

    def __init__(
        self, runs: Runs, orders: Mapping[Key, float], noise: float, steps: int, is_explicit: bool
    ) -> None:
        self.runs, self.plan, self.orders, self.noise = runs, runs.plan, orders, noise
        self.steps = max(round(steps * runs.until / self.plan.until), self.plan.steps().rungs[0])
        self.is_explicit, self.time_rate = is_explicit, min(self.plan.step_orders().values())
        self.sizes: list[float] = []

    def __call__(self, levels: Sequence[Level]) -> Iterator[Row | Breakdown]:
        return map(self._row, levels)

    def _row(self, level: Level) -> Row | Breakdown:
        blank = blank_states(self.runs.made.pipeline, self.plan.on(level))
        count, size = self.plan.cells_text(level), mesh_size(blank.space.mesh)
        if len(self.sizes) >= 3 and self.runs.seconds > _SLOWEST_RUN:
            return Breakdown(Finding("inconclusive", "The solver is too slow to refine."), True)
        steps = self._steps(level, size) if self.plan.time_order else self.steps
        self.sizes.append(size)
        if steps is None:
            why = f"With {count} cells, no affordable number of steps was stable and fine enough."
            return Breakdown(Finding("inconclusive", f"{why} Give a shorter until."), True)
        self.steps = steps
        if not np.isfinite(self.runs.worst(level, steps)):
            why = f"With {count} cells, the solver returned values that are not finite."
            return Breakdown(Finding("fail", why), len(self.sizes) > 2)
        return Row(size, count, *self._errors_and_floors(level, blank))

    def _steps(self, level: Level, size: float) -> int | None:
        if not (self.is_explicit and self.sizes):
            return self.runs.ample_steps(level, self.steps, self.time_rate)
        power = 2 // self.plan.time_order
        needed = round(self.steps * (self.sizes[-1] / size) ** power)
        # Stability alone may shrink the error in time as fast as that in space falls.
        if power * self.time_rate >= max(self.orders.values()):
            return self.runs.stable_steps(level, needed)
        return self.runs.ample_steps(level, needed, self.time_rate)

    def _errors_and_floors(self, level: Level, blank: DiscreteSolution) -> tuple[Errors, Errors]:
        made, volume = self.runs.made, root_volume(blank)
        shares, readings = (
            self.runs.errors(level, self.steps),
            self.runs.readings(level, self.steps),
        )
        assert readings is not None
        errors = {(name, "L2"): share * made.sizes[name] * volume for name, share in shares.items()}
        wanted = {name: self.orders.get((name, "nodal"), np.inf) for name in readings}
        states = as_elements(readings, blank, wanted, self.runs.until)
        if states is None:
            return errors, floors_of(blank, tuple(errors), made.sizes, self.noise)
        keys = tuple(key for key in self.orders if key[1] != "nodal")
        nodal = {(name, "nodal"): error for (name, _), error in errors.items()}
        gauge = ErrorNorms(keys, tuple(made.exact.items()), self.plan.free)
        floors = {key: _TOLERANCE / 100 * made.sizes[key[0]] * volume for key in nodal}
        floors |= floors_of(states, keys, made.sizes, self.noise)
        return nodal | measure(made.pipeline, states, gauge), floors
