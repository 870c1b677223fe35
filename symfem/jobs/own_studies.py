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

from ..errors import ProblemError, SolveError, SymfemError, collecting_warnings
from ..evaluation.states import States
from ..kernels.kernel import Kernel
from ..options import SCIPY_SCHEMES, Options
from ..pipeline import Pipeline
from ..solvers.stability import decay_rates, stable_step
from ..symbolic.anatomy import is_linear_problem
from ..verification.climbing import Breakdown, Climb, Key, Ladder, Row
from ..verification.excuses import rough_in_space, rough_in_time
from ..verification.gauges import ROUNDING, Gauge, floors_of, interpolant, root_volume
from ..verification.ladders import Level, cells_text, mesh_size
from ..verification.verdicts import Finding, Trial
from .planning import Made, Plan, blank_states
from .running_many import attempt_all
from .verifying import measure

_TIGHTEST = 1e-11
_REFERENCE_TOLERANCE = 1e-9
_MOST_STABLE_STEPS = 256  # on the first rung; a stiffer problem is followed for a shorter time


class Run(NamedTuple):
    options: Options
    states: States
    doubts: tuple[str, ...]


def run_each(pipeline: Pipeline, runs: Sequence[Options], executor: Any) -> list[Run | Exception]:
    """Bad input is raised; it is told from a mesh that is too coarse by failing every run."""
    labels = [f"run {k}" for k in range(len(runs))]
    with collecting_warnings(silent=True) as doubts:
        outcomes = attempt_all(
            [(n, pipeline, o) for n, o in zip(labels, runs, strict=True)], executor
        )
    errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    for error in errors:
        is_bad_input = isinstance(error, ProblemError) and len(errors) == len(runs) > 1
        if is_bad_input or not isinstance(error, SymfemError):
            raise error
    found: list[Run | Exception] = []
    for label, options, outcome in zip(labels, runs, outcomes, strict=True):
        own = (d.partition(": ")[2] for d in doubts if d.startswith(f"With {label}: "))
        told = tuple(doubt for doubt in own if "Nothing fixes the level" not in doubt)
        is_error = isinstance(outcome, Exception)
        found.append(outcome if is_error else Run(options, pipeline.states(options, outcome), told))  # type: ignore[arg-type]
    return found


def _broke(error: Exception, where: str) -> Breakdown:
    return Breakdown(Finding("inconclusive", f"The run with {where} gave no solution. {error}"))


class OwnSolver:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.is_linear = plan, is_linear_problem(plan.strong)

    def options(self, made: Made, level: Level | None, **timing: Any) -> Options:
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

    def run(self, made: Made, *runs: Options) -> list[Run | Exception]:
        return run_each(made.pipeline, runs, self.plan.executor if len(runs) > 1 else None)

    def errors(self, made: Made, run: Run, keys: Sequence[Key], truth: States | None = None) -> Any:
        truths = tuple((name, truth or formula) for name, formula in made.exact.items())
        return measure(made.pipeline, run.states, Gauge(tuple(keys), truths, self.plan.free))

    def space_trial(self, made: Made, ladder: Ladder[Level]) -> Trial:
        orders = self.plan.space_orders()
        climb = Climb(
            "space",
            ladder,
            orders,
            partial(self._space_rows, made, tuple(orders)),
            partial(self._excuse, made),
            is_in_time=self.plan.time_order > 0,
        )
        return replace(climb.trial(), solution=made.texts)

    def _space_rows(
        self, made: Made, keys: tuple[Key, ...], levels: Sequence[Level]
    ) -> Iterator[Row | Breakdown]:
        runs = self.run(
            made, *(self.options(made, v, rtol=self._tolerance(made, v)) for v in levels)
        )
        for level, run in zip(levels, runs, strict=True):
            mesh = made.pipeline.mesh(self.plan.on(level))
            assert mesh is not None and self.plan.pipeline.domain is not None
            count = cells_text(level, mesh, self.plan.pipeline.domain)
            while isinstance(run, Run):
                errors = self.errors(made, run, keys)
                if not (tighter := self._tighter(made, run, errors)):
                    floors = floors_of(run.states, keys, made.sizes, self._noise())
                    yield Row(mesh_size(mesh), count, errors, floors, run.doubts)
                    break
                (run,) = self.run(made, replace(run.options, rtol=tighter))
            else:
                yield _broke(run, f"{count} cells")

    def _noise(self) -> float:
        """Adaptive steps stop short of rounding, in time and along a shot."""
        is_stepped = self.plan.time_order or self.plan.options.method == "shooting"
        return 100 * _TIGHTEST if is_stepped else ROUNDING

    def _tolerance(self, made: Made, level: Level) -> float:
        """For steps whose error is far below the one that this mesh is likely to leave."""
        mesh, degree = made.pipeline.mesh(self.plan.on(level)), self.plan.layout.fields[0].degree
        assert mesh is not None
        share = mesh_size(mesh) / np.ptp(mesh.points, axis=0).max() / degree
        return float(np.clip(3e-3 * share ** (degree + 1), _TIGHTEST, 1e-4))

    def _tighter(self, made: Made, run: Run, errors: Mapping[Key, float]) -> float | None:
        """A new tolerance, if the steps may have had a part in these errors."""
        rtol, volume = run.options.rtol, root_volume(run.states)
        shares = [
            e / made.sizes[name] / volume for (name, norm), e in errors.items() if norm == "L2"
        ]
        if not rtol or rtol <= _TIGHTEST or not min(shares) < 3 * rtol:
            return None
        return max(min(shares) / 100, _TIGHTEST)

    def _excuse(self, made: Made, levels: Sequence[Level], last: Row) -> str | None:
        blanks = [blank_states(made.pipeline, self.plan.on(level)) for level in levels[-2:]]
        return " ".join(last.doubts) or rough_in_space(blanks, made.exact, self.plan.until)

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
        climb = Climb(
            "time",
            plan.steps(stable, most=2048 if plan.coarse else 16384),
            plan.step_orders(),
            partial(self._time_rows, made, until, reference),
            lambda steps, last: (
                " ".join(d for d in last.doubts if "step" in d)
                or rough_in_time(made.candidate, steps[-1])
            ),
        )
        return replace(climb.trial(), solution=made.texts)

    def _stable_span(self, made: Made) -> tuple[float, int]:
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
        self, made: Made, until: float, reference: States | None, counts: Sequence[int]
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

    def _largest_share(self, made: Made, run: Run, truth: States | None = None) -> float:
        errors = self.errors(made, run, [(name, "L2") for name in made.exact], truth)
        return float(
            max(e / made.sizes[name] for (name, _), e in errors.items()) / root_volume(run.states)
        )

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
            f"A solution in the element space must come back to rounding, but {'; '.join(made.texts)} "
            f"has a relative error of {share:.2g}. Some term or boundary value is treated wrongly.",
        )


def _is_polynomial(made: Made, blank: States) -> bool:
    """Whether every integrand is one, of a degree that the default rule integrates exactly."""
    strong, space = made.pipeline.strong, blank.space
    terms = [term for part in made.pipeline.residual().integrals for _, term in part.terms]
    degrees = Kernel(terms, strong.frame, strong.components).degree(
        space.degrees, blank.setting.parameters
    )
    is_cut = any(made.candidate.cuts([sympy.Tuple(*terms)]))
    return not is_cut and all(d is not None and d + max(space.degrees) <= 18 for d in degrees)
