"""Naming another solver's fault: which one change to the problem gives the error that it has?

Its error is extrapolated to zero mesh size, and each part of the problem in turn is scaled until
our own solver has that error too. An error of low order is fitted with data on one side.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import sympy

from ..base.data import extended
from ..base.errors import SymfemError
from ..base.options import Options
from ..language.symbols import Parameter
from ..mesh.locate import locate_nearby
from .external_solver import ExternalSolver
from .manufactured import Recipe
from .perturbed import Culprit, Dials, Perturbed
from .refinement_sequence import Level, mesh_size
from .sampling import some_of
from .series import ErrorSeries
from .solver_output import Samples
from .solver_runs import Runs
from .verdicts import Diagnosis, Suspect

_MOST_POINTS = 300
_FITS = 0.1  # the share of the error that a cause may leave unexplained
_FITS_WELL = 0.015
_LEAST_FAULT = 1e-4  # a smaller factor may be the steps' error, or a solver's tolerance
_SECONDS = 20.0  # after which no further part is tried
_NUDGE = 1e-3
_STEPS = 24
_ORDINALS = {1: "first", 2: "second", 3: "third"}
_NO_CAUSE = "No single term or condition, scaled or closed to a low order, explains the error."


class Evidence:
    """A solver's errors at points for one solution, and our own under any setting of the dials."""

    def __init__(self, runs: Runs, levels: Sequence[tuple[Level, int]], order: float) -> None:
        plan, problem = runs.plan, runs.problem
        self.runs, self.points, errors = runs, {}, []
        coarse, fine = (runs.samples(*level) for level in levels)
        if coarse is None or fine is None:
            raise FloatingPointError
        sizes = [mesh_size(plan.pipeline.mesh(plan.on(level))) for level, _ in levels]  # type: ignore[arg-type]
        for name, sample in coarse.items():
            chosen = some_of(_off_corners(sample.points), _MOST_POINTS)
            self.points[name] = points = sample.points[chosen]
            gaps = [
                own.values - problem.values_at(name, own.points, runs.until)
                for own in (sample, fine[name])
            ]
            errors.append((gaps[0][chosen], _interpolated(fine[name].points, gaps[1], points)))
        rough, self.error = (self._joined(pair[k] for pair in errors) for k in (0, 1))
        self.limit = self.error + (self.error - rough) / ((sizes[0] / sizes[1]) ** order - 1)
        sides = tuple(
            name
            for name in problem.sampler.mesh.boundaries
            if getattr(plan.pipeline.domain, "_sides", None)
        )
        self.dials = Dials(problem.pipeline.strong, sides)
        assert isinstance(problem.pipeline.recipe, Recipe)
        self._recipe, self._options = (
            Perturbed(self.dials.strong, problem.pipeline.recipe),
            _own(runs),
        )
        self._unturned = self._solved({})

    def _joined(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        free, sizes = self.runs.plan.free, self.runs.problem.sizes
        scaled = (
            (part - (name in free) * part.mean(axis=0)).ravel() / (sizes[name] * part.size**0.5)
            for name, part in zip(self.points, parts, strict=True)
        )
        return np.concatenate([*scaled]).astype(complex).view(float)

    def _solved(self, turned: Mapping[Parameter, float]) -> np.ndarray:
        pipeline = self.runs.problem.pipeline
        values = {dial: sympy.Float(turned.get(dial, 0)) for dial in self.dials.every}
        own = replace(pipeline, recipe=self._recipe, numbers=extended(pipeline.numbers, values, {}))
        states = own.states(self._options, own.trajectory(self._options))
        last = [states.step_at()]
        return self._joined(
            states.at_points(
                states.compile(name), points, last, locate_nearby(states.space.mesh, points)
            )[0].reshape(len(points), -1)
            for name, points in self.points.items()
        )

    def response(self, dials: Iterable[Parameter], change: float) -> np.ndarray:
        return self._solved(dict.fromkeys(dials, change)) - self._unturned


def _own(runs: Runs) -> Options:
    """Only differences between two of our runs count, so a coarse mesh serves."""
    plan = runs.plan
    levels, degree = plan.meshes.levels, {1: 4, 2: 3, 3: 2}[plan.strong.frame.dim]
    level = levels[min(plan.strong.frame.dim == 1, len(levels) - 1)]
    options = Options(cell_type=plan.options.cell_type, degree=degree, **level._asdict())
    if runs.problem.uses_time:
        options = replace(options, until=runs.until, steps=_STEPS, theta=0.55)
    return options


def _off_corners(points: np.ndarray) -> np.ndarray:
    """A wrong value on one side jumps at its corners, where no two solvers agree."""
    shares = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    return np.flatnonzero((abs(shares - 0.5) > 0.3).sum(axis=1) < 2)


def _interpolated(points: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    from scipy.interpolate import RBFInterpolator

    def scaled_by(span: np.ndarray) -> np.ndarray:
        own, first = np.unique((points / span).round(10), axis=0, return_index=True)
        near = min(len(own), 4 ** own.shape[1] + 2)
        return RBFInterpolator(own, values[first], neighbors=near, smoothing=1e-14)(wanted / span)

    try:
        return scaled_by(np.ptp(points, axis=0))
    except np.linalg.LinAlgError:  # square cells on a long domain put all neighbours on one line
        return scaled_by(np.ptp(points, axis=0).max())


def diagnose(external: ExternalSolver, all_series: Sequence[ErrorSeries]) -> Diagnosis | None:
    """From the series in space. None where the runs allow no such study."""
    orders, plan = external.plan.space_orders(), external.plan
    order = min(p for (_, norm), p in orders.items() if norm == "L2")
    with suppress(SymfemError, FloatingPointError, np.linalg.LinAlgError, ValueError):
        every = external.evidence()
        if len(levels := every[0].finest()) < 2 or plan.strong.is_complex:
            return None
        evidence = [Evidence(runs, levels, order) for runs in every]
        rates = min(
            (s.rates[-2:] for s in all_series if s.norm != "H1"),
            key=lambda r: np.nan_to_num(r[-1], nan=9),
        )
        if len(rates) > 1 and np.ptp(rates) < 0.2 and 0.7 < rates[-1] < order - 0.3:
            return _of_low_order(evidence[0], rates[-1])
        return _of_a_factor(evidence)
    return None


def of_the_start(runs: Runs, samples: Samples) -> Diagnosis | None:
    """From a very short run. Medians pass over a wrong boundary value, which shows at once too."""
    for name, sample in samples.items():
        exact = runs.problem.values_at(name, sample.points, runs.until)
        if np.median(error := abs(sample.values - exact)) > 1e-3 * runs.problem.sizes[name]:
            factor = float(np.median((sample.values[exact != 0] / exact[exact != 0]).real))
            what = f"The initial value of {name}"
            if np.median(abs(sample.values - factor * exact)) < _FITS * np.median(error):
                return Diagnosis((Suspect("initial", factor),), f"{what} {_verdict(factor)}.")
            return Diagnosis((Suspect("initial", None),), f"{what} seems to be wrong.")
    return None


def _of_low_order(evidence: Evidence, rate: float) -> Diagnosis:
    misfits, size = {}, np.linalg.norm(evidence.error)
    for side in evidence.dials.sides:
        shapes = np.column_stack([evidence.response([dial], _NUDGE * size) for dial in side.dials])
        shapes /= np.maximum(np.linalg.norm(shapes, axis=0), 1e-300)
        left = evidence.error - shapes @ np.linalg.lstsq(shapes, evidence.error, rcond=1e-5)[0]
        misfits[side] = np.linalg.norm(left) / size
    sides = [side for side in sorted(misfits, key=misfits.__getitem__) if misfits[side] < _FITS][:1]
    order = round(rate) if abs(rate - round(rate)) < 0.3 else 0
    found = f"The error is of {_ORDINALS.get(order, 'too low an')} order, and"
    if not sides:
        return Diagnosis((), f"{found} no one side explains it: look inside the domain.")
    return Diagnosis((Suspect(sides[0].name, None),), f"{found} comes from {sides[0].description}.")


def _of_a_factor(evidence: Sequence[Evidence]) -> Diagnosis:
    target, deadline = np.concatenate([e.limit for e in evidence]), time.monotonic() + _SECONDS
    size, fits = np.linalg.norm(target), dict[str, tuple[float, float, Culprit]]()
    for k, part in enumerate(evidence[0].dials.parts):
        if time.monotonic() > deadline:
            break
        with suppress(SymfemError):
            misfit, change = _fitted(partial(_responses, evidence, k), target)
            if misfit / size < fits.get(part.description, (_FITS,))[0]:
                fits[part.description] = misfit / size, 1 + change, part
    ranked = sorted(
        (fit for fit in fits.values() if abs(fit[1] - 1) > _LEAST_FAULT),
        key=lambda fit: round(fit[0], 3),
    )
    ranked = [fit for fit in ranked if fit[0] < 3 * ranked[0][0] + 0.005][:3]
    if not ranked:
        # Where nothing fixes a level, scaled data do not balance, and so cannot be tried.
        is_complete = time.monotonic() < deadline and not evidence[0].runs.plan.free
        return Diagnosis((), _NO_CAUSE if is_complete else "")
    first, *others = (f"{part.description} {_verdict(factor)}." for _, factor, part in ranked)
    text = " ".join([first, *(f"Or else: {other[0].lower()}{other[1:]}" for other in others)])
    if ranked[0][0] > _FITS_WELL:
        left = f"the nearest leaves {ranked[0][0]:.0%} of the error"
        text = f"No single cause fits well, and {left}. {text}"
    return Diagnosis(tuple(Suspect(part.name, float(factor)) for _, factor, part in ranked), text)


def _responses(evidence: Sequence[Evidence], number: int, change: float) -> np.ndarray:
    return np.concatenate([e.response(e.dials.parts[number].dials, change) for e in evidence])


def _fitted(response: Callable[[float], np.ndarray], target: np.ndarray) -> tuple[float, float]:
    """The least misfit and its change, by the secant method. Gross faults get gross starts."""
    known = {0.0: 0 * target}

    def misfit(change: float) -> float:
        return float(np.linalg.norm(known[change] - target))

    is_gross = np.linalg.norm(target) > 3e-3
    for change in (_NUDGE, *(-2.0, -0.999, -0.5, 1.0) * bool(is_gross)):
        with suppress(SymfemError):
            known[change] = response(change)
    for _ in range(8 if len(known) > 1 else 0):
        best = min(known, key=misfit)
        other = min(known.keys() - {best}, key=lambda change: abs(change - best))
        slope = (known[other] - known[best]) / (other - best)
        step = float(slope @ (target - known[best]) / max(slope @ slope, 1e-300))
        left = np.linalg.norm(known[best] + step * slope - target)
        if left > 0.98 * misfit(best) or best + step in known or abs(step) > 1e4:
            break
        try:
            known[best + step] = response(best + step)
        except SymfemError:
            break
    return misfit(best := min(known, key=misfit)), best


def _verdict(factor: float) -> str:
    if abs(factor) < 0.02:
        return "seems to be missing"
    if abs(factor + 1) < 0.03:
        return "has the wrong sign"
    digits = 2 + max(0, -int(np.floor(np.log10(abs(factor - 1) + 1e-9))))
    if factor > 1:
        return f"seems {factor:.{digits}g} times too large"
    return f"seems to be {factor:.{digits}g} times what it should"
