"""Solve, estimate, mark, refine: until the error is small enough, or a limit is met."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from ..base.errors import Diagnostic, SymfemError, collecting_warnings
from ..base.options import Options
from ..base.progress import progress
from ..base.work import OutOfWork, metered
from ..mesh.geometry import cell_sizes, extent
from ..mesh.mesh import Mesh
from ..solvers.tolerances import DEFAULT_RTOL
from .estimator import Assessment, Estimator
from .job import Job, mesh_of
from .marking import refined

_MOST_ROUNDS = 60
_STEPS_GIVEN = "the time steps that were given are too coarse. Leave out steps, dt, rtol and atol"
_ROUNDING = "rounding keeps the error from falling further"
_TOO_LONG = "going on would take too long"


class Attempt(NamedTuple):
    """A solution with its estimator, and the warnings that it is to be returned with."""

    estimator: Estimator
    doubts: list[Diagnostic]


class Limits(NamedTuple):
    """On the `work` of one estimate, and of all of them."""

    each: float
    total: float


class Outcome(NamedTuple):
    """`obstacle` is a clause that says why the goal was not reached, if it was not."""

    attempt: Attempt
    assessment: Assessment
    obstacle: str = ""
    is_unbounded: bool = False  # the norm grows as the mesh is refined


def attempt(job: Job, mesh: Mesh | None, options: Options) -> Attempt:
    with collecting_warnings(silent=True) as doubts:
        return Attempt(Estimator(job, options, job.solve(mesh, options)), doubts)


def adapt(first: Attempt, goal: float, limits: Limits, owns_steps: bool) -> Outcome:
    """With `owns_steps` their error counts too, and is cut if the options let it be.

    If not even the first error can be estimated, the reason is raised.
    """
    loop = _Loop(goal, limits, owns_steps)
    with progress("Refining") as report:
        try:
            with metered(1.5 * limits.total):
                step = loop.step(first)
                while not isinstance(step, str):
                    report(loop.share)
                    step = loop.step(attempt(first.estimator.job, *step))
        except (SymfemError, OutOfWork) as error:
            if loop.best is None:
                raise
            step = _TOO_LONG if isinstance(error, OutOfWork) else f"a finer mesh failed. {error}"
    assert loop.best is not None
    return loop.best._replace(obstacle=step, is_unbounded=bool(step) and loop.is_unbounded)


class _Loop:
    def __init__(self, goal: float, limits: Limits, owns_steps: bool) -> None:
        self.goal, self.limits, self.owns_steps = goal, limits, owns_steps
        self.best: Outcome | None = None
        self._errors: list[float] = []
        self._norms: list[float] = []
        self._spent, self._followed_data, self.is_unbounded = 0.0, False, False

    @property
    def share(self) -> float:
        """Of the digits that were missing at first."""
        return float(
            np.log(self._errors[0] / min(self._errors)) / np.log(self._errors[0] / self.goal)
        )

    @property
    def _is_stalled(self) -> bool:
        return self._errors[-1] > 0.6 * min(self._errors[:-1], default=np.inf)

    def step(self, current: Attempt) -> tuple[Mesh | None, Options] | str:
        """What to solve next; or else the obstacle, which is empty if the goal is reached."""
        estimator, goal = current.estimator, self.goal
        whole = estimator.assess(goal)
        self._spent += estimator.work()
        self._errors.append(whole.error)
        self._norms.append(whole.comparison.sizes.max())
        self.best = self.best or Outcome(current, whole)
        spatial = self._in_space(estimator, whole)
        is_reached = (whole if self.owns_steps else spatial).error <= goal
        if is_reached or whole.error < 2 * self.best.assessment.error:
            self.best = Outcome(current, whole)
        if cause := next(
            (doubt.message for doubt in current.doubts if doubt.code == "no-limit"), ""
        ):
            return f"the solution does not converge. {cause}"
        if is_reached or (obstacle := self._stagnation(whole)):
            return "" if is_reached else obstacle
        options, mesh = estimator.options, mesh_of(estimator.solution)
        if self.owns_steps and (in_time := whole.error - spatial.error) > goal / 2:
            if (finer := _with_finer_steps(options, in_time / goal)) is None:
                return _STEPS_GIVEN if _has_given_steps(options) else _ROUNDING
            options = finer
        if mesh is not None and spatial.error > goal / 2:
            old, mesh = (
                mesh,
                self._for_data(estimator, spatial) or _next_mesh(estimator, spatial, goal),
            )
            cost = estimator.work(len(mesh.cells) / len(old.cells))
            if len(mesh.cells) == len(old.cells):
                return self._divergence(whole)
            if cost > self.limits.each or self._spent + cost > self.limits.total:
                return _TOO_LONG
        is_steady = estimator.solution.times is None and not estimator.job.n_modes
        if is_steady and (options.method == "shooting" or not estimator.job.forms()[0].is_linear):
            options = replace(options, guess=whole.comparison.better)
        return mesh, replace(options, cells=None, refine=0)

    def _for_data(self, estimator: Estimator, spatial: Assessment) -> Mesh | None:
        """An error far beyond what the mesh cannot hold may come from data that jump."""
        was_futile, self._followed_data = self._followed_data and self._is_stalled, False
        if was_futile or spatial.error < 5 * spatial.attainable or _is_uniform(estimator):
            return None
        refiner, space = estimator.refiner(), estimator.solution.space
        gain = min(5 * spatial.error / self.goal, 1e4)
        with collecting_warnings(silent=True):
            mesh = refiner.for_rough_data(refiner.fitted(space.mesh)[0], max(space.degrees), gain)
        self._followed_data = mesh is not space.mesh
        return mesh if self._followed_data else None

    def _in_space(self, estimator: Estimator, whole: Assessment) -> Assessment:
        """The steps' share is looked for where they are not ours, or refining does not help."""
        options = estimator.options
        if estimator.solution.times is None or whole.error <= self.goal:
            return whole
        if not estimator.solution.space.dim:
            return replace(whole, relative=0 * whole.relative)
        is_stalled = self.owns_steps and self._is_stalled
        if options.fixed_theta is not None or _has_given_steps(options) or is_stalled:
            with suppress(SymfemError):
                return estimator.in_space(whole)
        return whole

    def _stagnation(self, latest: Assessment) -> str:
        errors, mesh = self._errors, latest.comparison.solution.space.mesh
        if len(errors) > 3 and min(errors[-3:]) > 0.7 * min(errors[:-3]):
            if (
                mesh._dim
                and len(errors) > 5
                and cell_sizes(mesh).min() < 1e-8 * extent(mesh)
                and min(errors) > 1e-8
            ):
                return self._divergence(latest)
            if min(errors) < 1e-8 or errors[-1] > 10 * min(errors):
                return _ROUNDING
        return self._divergence(latest) if len(errors) == _MOST_ROUNDS else ""

    def _divergence(self, latest: Assessment) -> str:
        self.is_unbounded = self._norms[-1] > 1.1 * self._norms[len(self._norms) // 2]
        cause = (
            "Its norm keeps growing, so it is not square-integrable"
            if self.is_unbounded
            else "It is singular there"
        )
        return f"the solution does not converge {whereabouts(latest)}. {cause}"


def _has_given_steps(options: Options) -> bool:
    return bool(options.has_fixed_steps or options.rtol or options.atol)


def _with_finer_steps(options: Options, excess: float) -> Options | None:
    if options.fixed_theta is not None:
        # Steps that the user gave are told from ours by the mark that ours leave.
        if options.has_fixed_steps and options.step_budget is None:
            return None
        factor = min((3 * excess) ** (0.5 if options.fixed_theta == 0.5 else 1), 20)
        steps = ceil((options.steps or 100) * max(factor, 1.5))
        return replace(options, steps=steps, step_budget=steps) if steps <= 10**6 else None
    rtol = options.step_tolerance or DEFAULT_RTOL
    if _has_given_steps(options) or rtol < 2e-13:
        return None
    return replace(options, step_tolerance=max(rtol / min(5 * excess, 1e3), 1e-13))


def _is_uniform(estimator: Estimator) -> bool:
    return estimator.options.method == "fd" or estimator.is_courant_limited


def _next_mesh(estimator: Estimator, assessment: Assessment, goal: float) -> Mesh:
    solution, reduction = estimator.solution, 0.4 * goal / assessment.error
    mesh, degree = solution.space.mesh, max(solution.space.degrees)
    refiner = estimator.refiner()
    if _is_uniform(estimator):
        halvings = int(np.clip(np.ceil(-np.log2(reduction) / (degree + 1)), 1, 3))
        return refiner.bisect(mesh, np.full(len(mesh.cells), max(halvings, mesh._dim)))[0]
    gain = reduction ** (1 if estimator.job.n_modes else 2 * degree / (degree + 1))
    with collecting_warnings(silent=True):
        mesh = refined(refiner, mesh, assessment.indicators, degree, min(gain, 0.5))
        return refiner.fitted(mesh)[0]


def whereabouts(assessment: Assessment) -> str:
    """As in `near x = 0.5`: where the mesh is least able to hold the solution."""
    solution = assessment.comparison.solution
    mesh = solution.space.mesh
    if not mesh._dim:
        return "in time"
    point = mesh.points[mesh.cells[assessment.indicators.argmax()]].mean(axis=0)
    digits = 3 - int(np.floor(np.log10(extent(mesh))))
    pairs = zip(solution.strong.frame.letters, point.round(digits) + 0.0, strict=True)
    return "near " + ", ".join(f"{letter} = {x:g}" for letter, x in pairs)
