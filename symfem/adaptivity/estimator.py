"""The error of a solution, from a better one: of higher degree, with finer steps and data.

That needs nothing of the equation, and sees space, time, quadrature, data and geometry together.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import ProblemError, SolveError, SymfemError, collecting_warnings
from ..base.options import Options
from ..base.trajectory import Trajectory
from ..evaluation.discrete_solution import DiscreteSolution
from ..fem.function import transferred
from ..mesh.mesh import Mesh
from ..solvers.tolerances import DEFAULT_RTOL
from .comparison import Comparison, singular_vertices
from .data import Refiner
from .job import Job, eigenvalues_of, mesh_of, starts_singular, work
from .scales import scales

_SAMPLED_TIMES = 8
_LOOSE = 1e-5  # the steps' tolerance in a first look on a mesh
_SPARE_MODES = 2
_HIGHEST = 6  # on an interval; beyond it, rounding would drown ten digits


@dataclass(frozen=True, eq=False)
class Assessment:
    """`relative` is (n_steps, n_fields), or for modes (n_modes, 1)."""

    comparison: Comparison
    relative: np.ndarray
    weights: np.ndarray  # that make the errors of the fields relative

    @property
    def error(self) -> float:
        return float(self.relative.max())

    @property
    def attainable(self) -> float:
        """About the least relative L2 error that this space could have."""
        return float((self.comparison.best_approximation * self.weights).max())

    @cached_property
    def indicators(self) -> np.ndarray:
        worst = self.relative.max(axis=1, keepdims=True) / (self.error or 1)
        return self.comparison.indicators(self.weights * np.maximum(worst, 0.1))


class Estimator:
    """It solves again only when asked, and remembers what it found."""

    def __init__(self, job: Job, options: Options, solution: DiscreteSolution) -> None:
        self.job, self.solution = job, solution
        self.options = replace(options, guess=getattr(options.guess, "_states", options.guess))
        self.relative_error: float | None = None
        """Of the worst unknown or eigenvalue, once that has been assessed."""
        self._known: list[
            tuple[Comparison, float, float]
        ] = []  # with saturation and step tolerance

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": []}

    def refiner(self) -> Refiner:
        return Refiner(self.job, self.solution, self.options.clock.start)

    def forget(self) -> None:
        """Free the better solutions."""
        self._known = []

    @property
    def plain_galerkin(self) -> Options:
        """Those of the better solution, but for its degree."""
        return replace(
            self.options, method="fem", mass="consistent", quadrature=None, projects_start=True
        )

    @property
    def _step_tolerance(self) -> float:
        """Of the solution's own steps; fixed ones have none."""
        options = self.options
        if options.fixed_theta is not None:
            return 1.0
        return options.rtol or options.step_tolerance or DEFAULT_RTOL

    @property
    def is_courant_limited(self) -> bool:
        """Whether the smallest cell sets the length of every step."""
        return self.solution.trajectory.stats.get("scheme") == "SSP-RK3"

    @property
    def _budget(self) -> int:
        steps = self.solution.trajectory.stats.get("steps", 0)
        return max(100, steps // 2) if self.options.fixed_theta is not None else max(200, 5 * steps)

    def _degrees(self) -> list[int]:
        """An interval is cheap, so it gets two more. Elements of one degree keep it."""
        elements = [field.element for field in self.solution.space.fields]
        highest = max(element.degree for element in elements)
        is_cheap = self.solution.space.dim == 1 and not self.is_courant_limited
        more = int(np.clip(_HIGHEST - highest, 0, 2)) if is_cheap else 1
        return [
            element.degree + more * (not (element.continuity or element.is_uniform))
            for element in elements
        ]

    def work(self, growth: float = 1) -> float:
        """Of an estimate, on a mesh with so many times the cells."""
        space, steps = self.solution.space, self.solution.trajectory.stats.get("steps", 0)
        cells = growth * len(space.mesh.cells) * (2 if space.dim == 1 else 1)
        if self.is_courant_limited:
            degree, shorter = max(space.degrees), (cells / len(space.mesh.cells)) ** (1 / space.dim)
            steps *= shorter * ((degree + 2) / (degree + 1)) ** 1.6
            size = cells * space.size / len(space.mesh.cells) * (1 + space.dim / (degree + 1))
            return float(steps * (1e-3 + 2.5e-7 * size))
        steps = min(steps + 50, self._budget) if space.dim else 3 * steps
        return work(self.solution, cells, self._degrees(), steps)

    def sampled_steps(self) -> list[int]:
        """The times that were asked for, or else some that are spread over the run."""
        times = self.solution.times
        if times is None or (self.options.times and len(times) <= 100):
            return list(range(len(self.solution.trajectory.states)))
        count = _SAMPLED_TIMES * (5 if self.options.tolerance else 1)
        times = self.options.clock.elapsed(times)
        wanted = times[-1] * np.arange(1, count + 1) / count
        even = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
        if starts_singular(self.job):
            return np.unique(even).tolist()
        return np.union1d(even, _steps_of_decay(self.solution, even[0])).astype(int).tolist()

    def _solved(
        self, mesh: Mesh | None, options: Options, steps: list[int], rtol: float
    ) -> DiscreteSolution:
        times, is_linear = self.solution.times, self.job.forms()[0].is_linear
        options = replace(options, cells=None, refine=0)
        if times is None:
            guess = None if is_linear or self.job.n_modes else self.solution
            with (
                suppress(ProblemError) if self.job.n_modes else nullcontext()
            ):  # there may be no more
                return self.job.solve(mesh, replace(options, guess=guess), _SPARE_MODES)
            return self.job.solve(mesh, options)
        kept, neither = (
            tuple(times[steps].tolist()),
            dict.fromkeys(("steps", "dt", "theta", "scheme", "rtol", "atol")),
        )
        start = options.clock.start
        until = kept[-1] if kept[-1] != start else start + 1e-9 * (times[-1] - start)
        options = replace(options, times=kept, until=until, stop=None, **neither)  # type: ignore[arg-type]
        return self.job.solve(
            mesh, replace(options, step_tolerance=rtol, step_budget=self._budget + len(kept))
        )

    def _compared(self, steps: list[int], rtol: float) -> tuple[Comparison, float]:
        """And by how much the difference falls short of the error."""
        solution, mesh = self.solution, mesh_of(self.solution)
        if mesh is None:
            with _estimating("a run with finer steps failed"):
                better = self._solved(None, self.options, steps, rtol)
            return self._beside(better, steps, np.zeros(1, int)), 1.0
        refiner, degrees = self.refiner(), self._degrees()
        is_even = self.is_courant_limited
        fine, parents = (mesh, np.arange(len(mesh.cells))) if is_even else refiner.fitted(mesh)
        if mesh._dim == 1:
            fine, previous = refiner.bisect(fine, np.ones(len(fine.cells), int))
            parents = parents[previous]
        if not is_even:
            both = max(solution.space.degrees), max(degrees)
            fine, previous = refiner.resolved(fine, mesh, both)
            parents = parents[previous]
        by_name = tuple(zip(solution.strong.names, degrees, strict=True))
        higher = replace(self.plain_galerkin, degree=by_name)
        try:
            comparison = self._beside(self._solved(fine, higher, steps, rtol), steps, parents)
        except SymfemError:
            # A high degree may overshoot to where a formula has no value.
            comparison = self._on_halved_cells(steps, rtol)
            return comparison, 1.4
        return comparison, self._saturation(comparison)

    def _on_halved_cells(self, steps: list[int], rtol: float) -> Comparison:
        mesh = self.solution.space.mesh
        fine, parents = self.refiner().bisect(mesh, np.full(len(mesh.cells), mesh._dim))
        with _estimating("neither a higher degree nor a finer mesh gave a solution"):
            return self._beside(self._solved(fine, self.options, steps, rtol), steps, parents)

    def _beside(
        self, better: DiscreteSolution, steps: list[int], parents: np.ndarray
    ) -> Comparison:
        if self.job.n_modes:
            better = _matching_modes(self.solution, better, parents)
        return Comparison(self.solution, steps, better, parents)

    def _saturation(self, comparison: Comparison) -> float:
        """At a singular corner, one degree more leaves about (p/(p + 1))^(8/3) of the error."""
        mesh, degree = self.solution.space.mesh, max(self.solution.space.degrees)
        if mesh._dim == 1:
            return 1.0
        weights = 1 / np.maximum(comparison.sizes, 1e-3 * comparison.sizes.max() + 1e-300)
        is_local = comparison.best_approximation.max() > 1e-13 * comparison.sizes.max()
        share = singular_vertices(mesh, comparison.indicators(weights))[1].sum() if is_local else 0
        return float(1 / (1 - min(share, 1) * (degree / (degree + 1)) ** (8 / 3)))

    @np.errstate(over="ignore")
    def comparison(self, steps: list[int], accuracy: float = 0) -> tuple[Comparison, float]:
        """With errors in time well below the difference, or else below the relative `accuracy`."""
        own, steps = self._step_tolerance, self.sampled_steps() if self.job.n_modes else steps
        tightest = max(own / 12 if own < 1 else 1e-11, min(accuracy / 300, own / 12), 1e-13)
        # On a mesh the error is mostly one of space, for which looser steps will do.
        is_loose = own == 1 or (
            own >= DEFAULT_RTOL and not self.options.rtol and self.solution.space.dim
        )
        rtol = max(_LOOSE, tightest, accuracy / 100) if is_loose else min(tightest, _LOOSE)
        known = next((k for k in reversed(self._known) if set(steps) <= set(k[0].steps)), None)
        while True:
            if known is not None:
                comparison, factor, used = known
                seen = (comparison.l2 / np.maximum(comparison.sizes, 1e-300)).max(axis=1)
                seen = max(
                    seen[[comparison.steps.index(step) for step in steps]].min(), accuracy / 3
                )
                if self.solution.times is None or used <= tightest or seen > 10 * used:
                    return comparison, factor
                rtol = max(min(seen / 30, used / 30), tightest)
            with collecting_warnings(silent=True):
                known = (*self._compared(steps, rtol), rtol)
            self._known = [*self._known[-1:], known]

    def stopped(self, better: DiscreteSolution) -> DiscreteSolution:
        """On the space of `better`, to where the condition in `stop` ends that run."""
        degrees = tuple((field.name, field.element.degree) for field in better.space.fields)
        neither: dict[str, Any] = dict.fromkeys(("steps", "dt", "theta", "scheme", "atol", "cells"))
        rtol = max(min(self._step_tolerance, DEFAULT_RTOL) / 100, 1e-13)
        options = replace(self.plain_galerkin, degree=degrees, rtol=rtol, refine=0, **neither)
        with collecting_warnings(silent=True):
            return self.job.solve(mesh_of(better), options)

    def errors(self, steps: list[int], norm: str) -> np.ndarray:
        """Shape (n_steps, n_fields)."""
        comparison, factor = self.comparison(sorted(set(steps)))
        rows = [comparison.steps.index(step) for step in steps]
        return comparison.distance(norm)[rows] * (factor**0.5 if norm == "H1" else factor)

    def eigenvalue_errors(self) -> np.ndarray:
        comparison, factor = self.comparison(self.sampled_steps())
        return factor * abs(eigenvalues_of(comparison.better) - eigenvalues_of(self.solution))

    @np.errstate(over="ignore", invalid="ignore")
    def assess(self, accuracy: float) -> Assessment:
        """The relative errors, at least to that `accuracy`."""
        comparison, factor = self.comparison(self.sampled_steps(), accuracy)
        if self.job.n_modes:
            sizes = comparison.better.trajectory.stats["scales"]
            relative = (self.eigenvalue_errors() / sizes)[:, None]
            weights = np.ones_like(comparison.sizes) / comparison.sizes.max(axis=1, keepdims=True)
        else:
            weights = 1 / scales(self.job, self.options, comparison)
            weights *= [
                name not in self.solution.strong.hidden for name in self.solution.strong.names
            ]
            relative = factor * comparison.l2 * weights
        assessment = Assessment(comparison, np.nan_to_num(relative, nan=np.inf), weights)
        self.relative_error = assessment.error
        return assessment

    def with_accurate_steps(self) -> DiscreteSolution:
        """On the same space, so that all of its error is one of space."""
        steps = self.sampled_steps()
        rtol = next((k[2] for k in reversed(self._known) if k[0].steps == steps), _LOOSE)
        with collecting_warnings(silent=True):
            return self._solved(mesh_of(self.solution), self.options, steps, rtol)

    def in_space(self, assessment: Assessment) -> Assessment:
        """What is left of the error with accurate steps."""
        old = assessment.comparison
        new = Comparison(
            self.with_accurate_steps(), list(range(len(old.steps))), old.better, old.parents
        )
        return Assessment(new, new.l2 * assessment.weights, assessment.weights)


def _steps_of_decay(solution: DiscreteSolution, before: int) -> list[int]:
    """Those at which an unknown falls to 1/2 and 1/5 of its peak, if it is gone by `before`."""
    found = []
    for span in solution.space.blocks.spans:
        states = solution.trajectory.states[: before + 1, 0, span]
        with np.errstate(over="ignore"):
            sizes = np.array([np.linalg.norm(state) for state in states])
        if sizes[-1] < 0.2 * sizes[top := int(sizes.argmax())]:
            found += [
                top + int((sizes[top:] < share * sizes[top]).argmax()) for share in (0.5, 0.2)
            ]
    return found


@contextmanager
def _estimating(cause: str) -> Iterator[None]:
    try:
        yield
    except SymfemError as error:
        raise SolveError(f"The error is not known, since {cause}. {error}") from None


def _matching_modes(
    modes: DiscreteSolution, better: DiscreteSolution, parents: np.ndarray
) -> DiscreteSolution:
    """For each mode the better eigenvalue, and the nearest vector in its cluster's eigenspace."""
    from scipy.optimize import linear_sum_assignment

    own, theirs = eigenvalues_of(modes), eigenvalues_of(better)
    # Squared distances keep real eigenvalues in their order.
    chosen = linear_sum_assignment(abs(own[:, None] - theirs[: len(own)]) ** 2)[1]
    if own.dtype.kind == "c" or np.any(np.diff(own.real) < 0):  # the last may tie with a spare one
        chosen = linear_sum_assignment(abs(own[:, None] - theirs) ** 2)[1]
    values, basis = theirs[chosen], better.trajectory.states[:, 0]
    vectors = transferred(modes.trajectory.states[:, 0], modes.space, better.space, parents)
    nearest = []
    for value, gap, vector in zip(values, abs(values - own), vectors, strict=True):
        cluster = basis[abs(theirs - value) <= gap + 1e-8 * abs(theirs).max()]
        nearest.append(np.linalg.lstsq(cluster.T, vector)[0] @ cluster)
    # An eigenvalue that is 0 is judged by the next that is not.
    sizes = abs(theirs)
    least = 1e-4 if modes.strong.companions else 1e-7  # a double root has half the digits
    is_clear = sizes > max(least * sizes.max(), better.trajectory.stats["rounding"])
    scales = np.where(is_clear[chosen], sizes[chosen], sizes[is_clear].min(initial=np.inf))
    stats = {"eigenvalues": values, "scales": scales}
    return replace(better, trajectory=Trajectory(np.array(nearest)[:, None], None, stats))
