"""Scaling a manufactured solution in size and time, so that all terms have comparable weight.

A candidate is scored by numbers alone: the terms are compiled once, with the unknowns as inputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from itertools import combinations
from math import floor, log10
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Rational

from ..forms.operator_structure import (
    all_conditions,
    is_linear_problem,
    lowered_operator,
    operator_terms,
)
from ..kernels.kernel import Slot, slot_of
from ..language.derivatives import partial_derivative, total_derivative
from ..language.lowering import Lowering
from ..language.plain_text import plain_text
from ..language.strong_form import Equation
from ..language.symbols import TIME, Jet, jets_in
from .data_range import Within, states_of
from .discontinuities import signals_in
from .sampling import Sampler, rms

_FORBIDDEN = 1e3
_OUT_OF_RANGE = 12.0
_SMALL_STRAIN = 0.15
_FAIR_SHARE = 1 / 8  # a term that has this much of the largest one's weight counts enough
_ROUND = [Rational(m) * Rational(10) ** e for e in range(-15, 16) for m in (1, 2, 5)]


class Range(NamedTuple):
    """An unknown is `mean + amplitude*shape`."""

    mean: sympy.Expr
    amplitude: sympy.Expr


@dataclass(frozen=True)
class Scales:
    ranges: tuple[Range, ...]  # by unknown
    period: sympy.Expr


def round_number(value: float, digits: int = 1) -> sympy.Expr:
    return Rational(f"{value:.{digits - 1}e}")


class _Row(NamedTuple):
    """Positions among the compiled formulas, for one component of an equation or condition."""

    terms: list[int]
    names: list[str]
    slopes: dict[Jet, int]  # of the whole row, by the derivatives of its own unknown


class TermBalance:
    """The weights of a problem's terms. `shapes` has one for each component, with t in periods.

    A range in `within` is never left, and a `usual` one only if the problem is ill posed there.
    """

    def __init__(
        self,
        sampler: Sampler,
        shapes: Sequence[sympy.Expr],
        period: float,
        within: Within,
        usual: Within,
    ) -> None:
        self.within, self.usual, self._sides = within, usual, dict[int, float]()
        self.sampler, self.strong = sampler, sampler.strong
        self.shapes, self.usual_period = shapes, period
        self.points = sampler.inside(64 if sampler.dim else 24, 1.0)
        self.formulas: list[sympy.Expr] = []
        self.lower = Lowering(self.strong.frame, piecewise=True)
        pairs = zip(self.strong.equations, self.strong.unknowns, strict=True)
        self.rows = [row for q, unknown in pairs for row in self._rows(q, unknown.components)]
        self.boundary_rows = [r for c in all_conditions(self.strong) for r in self._rows(c, ())]
        operator = lowered_operator(self.strong)
        self.is_linear = is_linear_problem(self.strong)
        self.signals = [self._add(s) for s in signals_in(operator) if s.has(Jet)]
        states = [*states_of(sampler)]
        self.states = sampler.compile(states) if states else None
        self.kernel = sampler.compile(self.formulas)
        slots = [needed for needed in self.kernel.inputs if isinstance(needed, Slot)]
        derivatives = sampler.values([self._derivative(slot) for slot in slots], self.points)
        self.derivatives = dict(zip(slots, derivatives, strict=True))
        self.owners = [self.strong.names.index(jet.unknown) for jet in self.strong.components]
        self.typical = [max(map(abs, usual.get(name, [1.0]))) for name in self.strong.names]

    @cached_property
    def strains(self) -> list[Slot]:
        """The gradients of vectors on which a stiffness depends. Large ones buckle a solid."""
        slopes = (
            self.formulas[k]
            for row in self.rows
            for jet, k in row.slopes.items()
            if len(jet.space) == 2
        )
        jets = (
            jet
            for jet in jets_in(sympy.Tuple(*slopes))
            if jet.component is not None and len(jet.along) == len(jet.space) == 1
        )
        return [slot_of(jet, self.strong.frame, self.strong.components) for jet in jets]

    def _widest(self, k: int) -> float:
        """The largest amplitude of an unknown."""
        own = (slot for slot in self.strains if self.owners[slot.component] == k)
        return min(
            (_SMALL_STRAIN / abs(self.derivatives[slot]).max() for slot in own), default=1e300
        )

    def _add(self, formula: sympy.Expr) -> int:
        self.formulas.append(formula)
        return len(self.formulas) - 1

    def _rows(self, equation: Equation, components: Sequence[Jet]) -> list[_Row]:
        terms = operator_terms(equation)
        count = max(len(self.lower.components(term)) for term in terms)
        rows = []
        for k in range(count):
            entries = [self.lower.components(term, count)[k] for term in terms]
            whole = sympy.Add(*entries)
            own = (jet for jet in jets_in(whole) if components and jet.base == components[k])
            slopes = {jet: self._add(partial_derivative(whole, jet)) for jet in own}
            names = [plain_text(term, limit=60).removeprefix("-") for term in terms]
            rows.append(_Row([self._add(entry) for entry in entries], names, slopes))
        return rows

    def _derivative(self, slot: Slot) -> sympy.Expr:
        variables = [self.strong.frame.coordinates[axis] for axis in slot.axes] + [TIME] * slot.rate
        return reduce(total_derivative, variables, self.shapes[slot.component])

    def best(self, fixed_period: sympy.Expr | None) -> Scales:
        """Coordinate descent on the cost, over each unknown's range and the period."""
        period = fixed_period or round_number(self.usual_period, 3)
        means = (round_number(min(size, self._widest(k))) for k, size in enumerate(self.typical))
        scales = Scales(tuple(Range(mean, mean / 2) for mean in means), period)
        order = [*range(len(scales.ranges))]
        if self.states:  # it is for the others to make room, as a momentum does for a pressure
            names, ranges = self.strong.names, {**self.usual, **self.within}
            stated = (_parts_of(*ranges[n], 2)[0] if n in ranges else None for n in names)
            pairs = zip(stated, scales.ranges, strict=True)
            scales = replace(scales, ranges=tuple(own or other for own, other in pairs))
            order.sort(key=lambda k: names[k] in ranges)
        for _ in range(4 if len(scales.ranges) < 10 else 1):
            before = scales
            for k in order:
                scales = self._best_range(scales, k)
            if fixed_period is None:
                periods = [period, *_ROUND]
                costs = self._costs(self._ranges(scales), _column(periods))
                scales = replace(scales, period=periods[int(costs.argmin())])
            if scales == before:
                break
        return scales

    def sides(self, scales: Scales) -> dict[int, float]:
        """By switch in the unknowns, the sign that it has all over; 0 if it has both."""
        values = self._values(self._ranges(scales), float(scales.period))
        signs = {k: np.sign(values[k].real) for k in self.signals}
        return {k: float(own.mean()) * (own.min() == own.max()) for k, own in signs.items()}

    def beyond(self, switch: int, side: float, period: sympy.Expr) -> Scales | None:
        """The best on one side of a switch, if any is there."""
        other = copy(self)
        other._sides = {switch: side}
        scales = other.best(period)
        values = self._values(self._ranges(scales), float(period))
        is_fit = all(np.isfinite(value).all() for value in values)
        return scales if is_fit and self.sides(scales)[switch] == side else None

    def _ranges(self, scales: Scales) -> list[tuple[Any, Any]]:
        return [(float(each.mean), float(each.amplitude)) for each in scales.ranges]

    def _best_range(self, scales: Scales, k: int) -> Scales:
        near = [round_number(self.typical[k] * share, 2) for share in (1, 0.7, 1.5)]
        usual = _RANGES[:: len(_AMPLITUDES) * 2] if self.is_linear else _RANGES
        options = [scales.ranges[k], *usual]
        options += [] if self.is_linear else [Range(c, c * s) for c in near for s in _AMPLITUDES]
        name, widest = self.strong.names[k], self._widest(k)
        options += _parts_of(*self.usual[name], 21) if name in self.usual else ()
        options = [option for option in options if float(option.amplitude) <= widest]
        if name in self.within:
            options = [*_parts_of(*self.within[name], 41)]
        ranges = self._ranges(scales)
        ranges[k] = _column([r.mean for r in options]), _column([r.amplitude for r in options])
        chosen = options[int(self._costs(ranges, float(scales.period)).argmin())]
        return replace(scales, ranges=(*scales.ranges[:k], chosen, *scales.ranges[k + 1 :]))

    def _values(self, ranges: list[tuple[Any, Any]], period: Any) -> list[np.ndarray]:
        """Of each formula, (n_candidates, n_points) or what broadcasts to it."""

        def unknown(needed: Slot) -> Any:
            mean, amplitude = ranges[self.owners[needed.component]]
            varying = amplitude * self.derivatives[needed] / period**needed.rate
            return varying if needed.axes or needed.rate else mean + varying

        at, everywhere = self.points, np.zeros((1, len(self.points)))
        lookup = self.sampler.context.at(at.x, at.t * period, at.cells, at.normal, unknown)
        return [value + everywhere for value in self.kernel.unchecked(lookup)]

    @np.errstate(all="ignore")
    def _costs(self, ranges: list[tuple[Any, Any]], period: Any) -> np.ndarray:
        values = self._values(ranges, period)
        cost: Any = 0.3 * abs(np.log10(np.ravel(period) / self.usual_period))
        spread, is_usual = 0 * cost, np.ones(1, bool)
        for name, own, typical in zip(self.strong.names, ranges, self.typical, strict=True):
            mean, amplitude = map(np.ravel, own)
            if name in self.within:
                cost = cost + 20 * np.log10(np.ptp(self.within[name]) / 2 / amplitude)
                continue
            free = 0.3 * abs(np.log10(abs(mean) / typical)) + 0.8 * (mean < 0)
            free = free + 0.8 * np.log10(abs(mean) / amplitude / 2)
            if name in self.usual:
                half, middle = np.ptp(self.usual[name]) / 2, np.mean(self.usual[name])
                is_inside = abs(mean - middle) + amplitude <= 1.0001 * half
                is_usual = is_usual & is_inside if len(is_inside) > 1 else is_usual
                free = np.where(is_inside, 3 * np.log10(half / amplitude), _OUT_OF_RANGE + free)
            cost = cost + free
        for value in values:
            cost = cost + _FORBIDDEN * (~np.isfinite(value)).mean(axis=1)
        for k in self.signals:
            cost = cost + (100 if self.within or self.usual else 10) * _changes_sign(values[k])
        cost = cost + self._not_positive(ranges)
        for k, side in self._sides.items():
            cost = cost + _FORBIDDEN * (side * values[k].real <= 0).mean(axis=1)
        for row in self.boundary_rows:
            spread = spread + 0.3 * _spread([rms(values[k], axis=1) for k in row.terms])
        for row in self.rows:
            weights = [rms(values[k], axis=1) for k in row.terms]
            spread = spread + _spread(weights)
            if row.slopes:
                slopes = {jet: values[k] for jet, k in row.slopes.items()}
                amplitude = ranges[self.strong.names.index(next(iter(slopes)).unknown)][1]
                cost = cost + self._instability(slopes, np.ravel(period))
                cost = cost + _steepness(slopes, np.ravel(amplitude), reduce(np.maximum, weights))
        spread, is_usual = np.broadcast_arrays(np.nan_to_num(spread, nan=np.inf), is_usual)
        if is_usual.any():  # a better balance is no reason to leave the range of the data
            spread = np.maximum(spread, spread[is_usual].min())
        return np.nan_to_num(cost + spread, nan=np.inf)

    def _not_positive(self, ranges: list[tuple[Any, Any]]) -> Any:
        """A penalty on states such as a pressure, at the corners of the unknowns' ranges."""
        if self.states is None:
            return 0.0

        def corner(needed: Slot) -> Any:
            mean, amplitude = ranges[self.owners[needed.component]]
            signs = np.random.default_rng(needed.component).choice([-0.99, 0.99], len(at))
            return mean + amplitude * signs

        at = self.points
        lookup = self.sampler.context.at(at.x, at.t, at.cells, at.normal, corner)
        states = self.states.unchecked(lookup)
        shares = (np.mean(~(np.atleast_2d(state).real > 0), axis=1) for state in states)
        return sum(100 * share + 30 * (share > 0) for share in shares)

    def _instability(self, slopes: dict[Jet, np.ndarray], period: np.ndarray) -> Any:
        """A penalty where diffusion or mass changes its sign, or a reaction overcomes them."""
        diffusions = {j: s for j, s in slopes.items() if len(j.along) > 1 == len(set(j.along))}
        diffusions = {jet: slope for jet, slope in diffusions.items() if jet.space}
        rates = [jet for jet in slopes if jet.time_order and not jet.space]
        rates.sort(key=lambda jet: jet.time_order)
        # Signed so that, like a reaction that damps, they are positive in a well-posed problem.
        holds, letters = [], self.strong.frame.letters
        for jet, slope in diffusions.items():
            length = np.ptp(self.sampler.mesh.points[:, letters.index(jet.along[0])])
            holds.append(slope * (-2.0 / length**2) ** (len(jet.along) // 2))
        holds += [slopes[j] * (2 / period[:, None]) ** j.time_order for j in rates[-1:]]
        if not holds:
            return 0.0
        # An equation may be typed with either sign, and a complex one with any phase.
        sense = holds[-1].mean(axis=1, keepdims=True)
        sense = sense / np.maximum(abs(sense), 1e-300)
        cost: Any = 0.0
        for hold in [] if self.is_linear or self.strong.is_complex else holds:
            contrast = abs(hold).max(axis=1) / np.maximum(abs(hold).min(axis=1), 1e-300)
            cost = cost + 30 * (hold * sense < 0).mean(axis=1) + _excess(contrast, 8).clip(0, 5)
        for reaction in (slope for jet, slope in slopes.items() if not jet.along):
            push = np.maximum(-np.real(reaction * np.conj(sense)), 0).max(axis=1)
            cost = cost + 6 * _excess(push / sum(abs(hold).mean(axis=1) for hold in holds), 1)
        return cost

    def peclet_number(self, scales: Scales) -> float:
        """The largest ratio of flow to diffusion: the Péclet number of a cell of length 1."""
        values, ratios = self._values(self._ranges(scales), float(scales.period)), [0.0]
        for row in self.rows:
            sizes = [(jet, rms(values[k])) for jet, k in row.slopes.items() if not jet.time_order]
            flow, diffusion = (sum(s for jet, s in sizes if len(jet.space) == n) for n in (1, 2))
            ratios.append(flow / diffusion / 2 if diffusion else 0.0)
        return float(max(ratios))

    def negligible_terms(self, scales: Scales) -> dict[str, float]:
        """The relative weight of each term that is negligible beside the largest."""
        values, faint = self._values(self._ranges(scales), float(scales.period)), {}
        for row in self.rows:
            weights = [float(rms(values[k])) for k in row.terms]
            for name, weight in zip(row.names, weights, strict=True):
                if 0 < weight < 5e-3 * max(weights):
                    faint[name] = weight / max(weights)
        return faint


_AMPLITUDES = (Rational(1, 2), Rational(1, 5), Rational(1, 20))
_RANGES = [Range(sign * c, c * share) for c in _ROUND for sign in (1, -1) for share in _AMPLITUDES]


@lru_cache(maxsize=32)
def _parts_of(low: float, high: float, count: int) -> tuple[Range, ...]:
    marks = [round_number(mark, 6) for mark in np.linspace(low, high, count)]
    marks = [mark if abs(mark) > 1e-9 * (high - low) else sympy.S.Zero for mark in marks]
    return tuple(Range((a + b) / 2, (b - a) / 2) for a, b in combinations(marks, 2))


def spanning(shape: sympy.Expr, over: Range, sampler: Sampler, until: float) -> sympy.Expr:
    """Stretched to cover a range, less a margin for the points that were not tried."""
    until *= 1 if shape.is_polynomial(TIME) else 30  # exported data may be run for long
    sets = [sampler.inside(4000, until)]
    sets += [sampler.on_facets(sampler.places.exterior, until, True)] if sampler.dim else []
    sets += [replace(points, t=np.full(len(points), t)) for points in sets for t in (0, until)]
    values = np.hstack([sampler.values([shape], points)[0].real for points in sets])
    if not (half := np.ptp(values) / 2):
        return over.mean + over.amplitude * shape
    factor = round_number(float(over.amplitude) / (1.04 * half), 3)
    unit = Rational(10) ** floor(log10(over.amplitude / 40))
    return round(float((over.mean - factor * (values.min() + half)) / unit)) * unit + factor * shape


def _column(numbers: Sequence[sympy.Expr]) -> np.ndarray:
    return np.array([number.p / number.q for number in numbers])[:, None]


def _excess(ratio: np.ndarray, allowed: float) -> np.ndarray:
    """In decades."""
    return np.log10(np.maximum(np.nan_to_num(ratio, posinf=1e30) / allowed, 1))


def _spread(weights: list[np.ndarray]) -> Any:
    """A penalty of the decades by which terms are too small. One that is always 0 is left out."""
    largest = reduce(np.maximum, weights)
    ratios = (_FAIR_SHARE * largest / np.maximum(w, 1e-300) for w in weights if w.any())
    return sum(_excess(ratio, 1).clip(0, 40) for ratio in ratios)


def _changes_sign(values: np.ndarray) -> np.ndarray:
    """With a margin, since the points are few."""
    low, high = values.real.min(axis=1), values.real.max(axis=1)
    margin = 0.15 * (high - low)
    return (low < margin) & (high > -margin)


def _steepness(slopes: dict[Jet, np.ndarray], amplitude: np.ndarray, weight: np.ndarray) -> Any:
    """A penalty on terms such as exp(30u) or sin(30u), which vary far faster than u does."""
    reactions = (rms(slope, axis=1) for jet, slope in slopes.items() if not jet.along)
    return sum(3 * _excess(amplitude * reaction / weight, 3) for reaction in reactions)
