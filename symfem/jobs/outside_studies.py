"""Studies of someone else's solver, of which nothing is known but what it returns."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, log2
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..language.symbols import Region
from ..mesh.mesh import Mesh
from ..verification.climbing import Breakdown, Climb, Key, Ladder, Row
from ..verification.excuses import rough_in_time
from ..verification.functions import Functions
from ..verification.gauges import Gauge, floors_of, root_volume
from ..verification.ladders import Level, cells_text, mesh_size
from ..verification.readings import Reading, as_elements, read_result
from ..verification.verdicts import Finding, Trial, passing
from .own_studies import OwnSolver
from .planning import Made, Plan, blank_states
from .verifying import measure

_NOISE = 1e-10
_TOLERANCE = 1e-6  # of iterations in other solvers: an error below it is no sign of a fault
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


class Runs:
    """The runs of one solver on one manufactured problem."""

    def __init__(self, plan: Plan, solver: Callable[[Case], Any], made: Made, until: float) -> None:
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


class OutsideSolver:
    def __init__(self, plan: Plan, solver: Callable[[Case], Any]) -> None:
        self.plan, self.solver = plan, solver
        self.first_steps, self.is_explicit = plan.steps().rungs[0], False

    def runs_of(self, made: Made, until: float | None = None) -> Runs:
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
            reason = f"The solver blows up, even with {_MOST_STEPS:,} steps. Check the signs of its terms."
            return Trial(Finding("fail", reason), solution=runs.made.texts)
        self.is_explicit, self.first_steps = stable > self.first_steps, stable
        climb = Climb(
            "time",
            plan.steps(stable, most=1024),
            plan.step_orders(),
            lambda counts: (self._time_row(runs, steps) for steps in counts),
            lambda counts, last: rough_in_time(runs.made.candidate, counts[-1]),
        )
        return replace(climb.trial(), solution=runs.made.texts)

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
        trial = self._climb(runs, plan.meshes, orders | at_nodes, _NOISE).trial()
        shown = tuple(
            s for s in trial.series if s.norm != "nodal" or s.trend(True) in ("low", "unsettled")
        )
        finding = passing(shown) if trial.finding.is_good else trial.finding
        return Trial(finding, shown, runs.made.texts)

    def _climb(
        self, runs: Runs, ladder: Ladder[Level], orders: Mapping[Key, float], noise: float
    ) -> Climb[Level]:
        rows = _SpaceRows(runs, orders, noise, self.first_steps)
        excuse = partial(self._control, runs.made)
        return Climb("space", ladder, orders, rows, excuse, False, self.plan.time_order > 0)

    def _control(self, made: Made, levels: Sequence[Level], last: Row) -> str | None:
        """Rates may be low on meshes where those of our own solver are low too."""
        own = OwnSolver(self.plan.for_control()).space_trial(made, Ladder(levels, len(levels)))
        if own.finding.is_good:
            return None
        return f"On these meshes symfem's own solver falls short too. {own.finding.reason}"

    def check_linear(self) -> Finding | None:
        """On a straight solution a right solver has little error or none, so a small fault shows."""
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
        ladder = Ladder(plan.meshes.rungs[: plan.meshes.least + 1], min(3, plan.meshes.least))
        trial = self._climb(runs, ladder, lenient, _TOLERANCE / 100).trial()
        if trial.finding.verdict == "exact":
            return Finding("pass", "A solution that is linear in space comes back to rounding.")
        if trial.finding.verdict != "fail" or not trial.series:
            return None
        worst = max(trial.series, key=lambda series: series.errors[-1] / series.errors[0])
        return Finding(
            "fail",
            f"For the linear solution {'; '.join(made.texts)}, the error of {worst.unknown} stalls at "
            f"{worst.errors[-1]:.2g}. Some coefficient or boundary term is slightly off.",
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
    """One mesh after another, each with as many steps as keep the error in time out of the way."""

    def __init__(self, runs: Runs, orders: Mapping[Key, float], noise: float, steps: int) -> None:
        self.runs, self.plan, self.orders, self.noise = runs, runs.plan, orders, noise
        self.steps = max(round(steps * runs.until / self.plan.until), self.plan.steps().rungs[0])
        self.done = 0

    def __call__(self, levels: Sequence[Level]) -> Iterator[Row | Breakdown]:
        return map(self._row, levels)

    def _row(self, level: Level) -> Row | Breakdown:
        plan, runs = self.plan, self.runs
        blank = blank_states(runs.made.pipeline, plan.on(level))
        assert plan.pipeline.domain is not None
        count = cells_text(level, blank.space.mesh, plan.pipeline.domain)
        if self.done >= 3 and runs.seconds > _SLOWEST_RUN:
            return Breakdown(Finding("inconclusive", "The solver is too slow to refine."), True)
        steps: int | None = self.steps
        if plan.time_order:
            steps = runs.ample_steps(level, self.steps, min(plan.step_orders().values()))
        if steps is None:
            why = f"With {count} cells, no affordable number of steps was stable and fine enough."
            return Breakdown(Finding("inconclusive", f"{why} Give a shorter until."), True)
        self.steps, self.done = steps, self.done + 1
        steps *= 2 if plan.time_order else 1
        shares, readings = runs.errors(level, steps), runs.readings(level, steps)
        if readings is None or not np.isfinite(max(shares.values())):
            why = f"With {count} cells, the solver returned values that are not finite."
            return Breakdown(Finding("fail", why), self.done > 2)
        volume, sizes = root_volume(blank), runs.made.sizes
        errors = {(name, "L2"): share * sizes[name] * volume for name, share in shares.items()}
        floors = floors_of(blank, tuple(errors), sizes, self.noise)
        wanted = {name: self.orders.get((name, "nodal"), np.inf) for name in readings}
        if states := as_elements(readings, blank, wanted, runs.until):
            keys = tuple(key for key in self.orders if key[1] != "nodal")
            gauge = Gauge(keys, tuple(runs.made.exact.items()), plan.free)
            nodal = {(name, "nodal"): error for (name, _), error in errors.items()}
            errors = nodal | measure(runs.made.pipeline, states, gauge)
            floors = floors_of(states, keys, sizes, self.noise)
            floors |= {key: _TOLERANCE / 10 * sizes[key[0]] * volume for key in nodal}
        return Row(mesh_size(blank.space.mesh), count, errors, floors)
