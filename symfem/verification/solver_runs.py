"""The runs of another solver: its cases, their errors, and enough steps for them."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil, log2
from typing import Any

import numpy as np
import sympy

from ..mesh.mesh import Mesh
from .functions import Functions
from .plan import ManufacturedProblem, VerificationPlan
from .refinement_sequence import Level
from .solver_output import Samples, from_averages, read_result

NOISE = 1e-10
_MOST_STEPS = 2**16
_MOST_WORK = 4e7  # steps times cells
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
    problem: Any = field(default=None, repr=False)  # the manufactured `Problem`


@dataclass
class Runs:
    """The cached runs of one solver on one manufactured problem."""

    plan: VerificationPlan
    solver: Callable[[Case], Any]
    problem: ManufacturedProblem
    until: float
    seconds: float = 0.0  # of the last run
    overflow: Exception | None = None
    _known: dict[tuple[Level | None, int], Samples | None] = field(default_factory=dict)

    def samples(self, level: Level | None, steps: int) -> Samples | None:
        """None where the run overflowed."""
        if (level, steps) not in self._known:
            self._known[level, steps] = self._run(level, steps)
        return self._known[level, steps]

    def _run(self, level: Level | None, steps: int) -> Samples | None:
        mesh, is_timed = self.plan.pipeline.mesh(self.plan.on(level)), self.problem.uses_time
        counts = level and level.cells and (np.array(level.cells) * 2**level.refine).tolist()
        cells = tuple(counts) if isinstance(counts, list) else counts or None
        timing: tuple[Any, Any] = (steps, self.until) if is_timed else (None, None)
        made = self.plan.problem_with(self.problem.pipeline.recipe)
        case = Case(self.problem.functions, cells, mesh, *timing, made)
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
        samples = read_result(result, self.problem.pipeline.strong, mesh)
        frame = self.plan.strong.frame
        for name, sample in samples.items():
            if self.plan.values == "averages" and mesh is not None:
                exact = partial(self.problem.values_at, name, t=self.until)
                sample = from_averages(
                    sample, mesh, exact, int(sympy.degree(frame.weight, frame.coordinates[0]))
                )
            samples[name] = replace(sample, is_max=self.plan.norm == "max")
        return samples

    @property
    def noise(self) -> float:
        """A program may write few digits."""
        return max(NOISE, getattr(self.solver, "precision", 0.0))

    def finest(self) -> list[tuple[Level, int]]:
        """The two finest meshes that gave a result, each with its most steps."""
        done = [key for key, samples in self._known.items() if samples is not None]
        levels = (
            level for level in self.plan.meshes.levels if any(own == level for own, _ in done)
        )
        return [(level, max(n for own, n in done if own == level)) for level in levels][-2:]

    def errors(self, level: Level | None, steps: int) -> dict[str, float]:
        """The relative errors at the solver's points."""
        if (samples := self.samples(level, steps)) is None:
            return dict.fromkeys(self.problem.exact, np.inf)
        distances = self.problem.distances(samples, self.until, self.plan.free)
        return {name: distance / self.problem.sizes[name] for name, distance in distances.items()}

    def worst(self, level: Level | None, steps: int) -> float:
        return max(self.errors(level, steps).values())

    def stable_steps(self, level: Level | None, steps: int) -> int | None:
        """Doubles `steps` until the run is stable: its error is small, or no longer changes."""
        while self._is_affordable(level, steps):
            error = self.worst(level, steps)
            if error < 0.5 or (error < 1e12 and 0.7 < self.worst(level, 2 * steps) / error < 1.4):
                return steps
            steps *= 2
        return None

    def sufficient_steps(self, level: Level, steps: int, order: float) -> int | None:
        """By step doubling, a stable count whose error in time is at most 5% of the whole."""
        stable = self.stable_steps(level, steps)
        while stable and self._is_affordable(level, stable):
            rough, fine = self.errors(level, stable), self.errors(level, 2 * stable)
            # The two errors may be alike in size only because that in time offsets that in space.
            moves = self._moves(level, stable)
            gaps = {n: max(abs(rough[n] - fine[n]), moves.get(n, 0) / 2) for n in fine}
            share = max(gaps[n] / max(fine[n], 10 * NOISE, self.noise) for n in fine)
            if share <= 0.05:
                return stable
            stable *= 2 ** min(ceil(log2(min(share, 1e6) / 0.05) / order), 4)
        return None

    def _moves(self, level: Level, steps: int) -> dict[str, float]:
        """How far twice the steps move the values, relatively."""
        rough, fine = self.samples(level, steps) or {}, self.samples(level, 2 * steps) or {}
        return {
            n: rough[n].distance(fine[n].values, n in self.plan.free) / self.problem.sizes[n]
            for n in rough
            if n in fine and np.array_equal(rough[n].points, fine[n].points)
        }

    def _is_affordable(self, level: Level | None, steps: int) -> bool:
        mesh = self.plan.pipeline.mesh(self.plan.on(level))
        return steps <= _MOST_STEPS and steps * (len(mesh.cells) if mesh else 1) <= _MOST_WORK
