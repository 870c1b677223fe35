"""The quantities to plot, each an unknown or a formula, and their real values by frame."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..evaluation.discrete_solution import CompiledExpression, DiscreteSolution
from ..kernels.kernel import Kernel, Lookup
from ..language.plain_text import plain_text
from .figures import peak_of
from .sampling import Lattice


class Quantity(NamedTuple):
    label: str
    compiled: CompiledExpression
    unknown: str | None  # its name, where the quantity is just an unknown


def quantities_of(
    states: DiscreteSolution, name: str | None, formula: Any, one_vector: bool = False
) -> list[Quantity]:
    """The formula, or else the unknown that was picked, or else all, or their first vector."""
    unknowns = states.strong.scope().unknowns
    if formula is None or (isinstance(formula, str) and formula in unknowns):
        vectors = [u.name for u in unknowns.values() if u.rank == 1 and one_vector]
        picked = formula or name
        names = [picked] if picked else vectors[:1] or states.drawn
        return [Quantity(n, states.compile_typed(unknowns[n].typed), n) for n in names]
    typed = states.strong.read(formula, "the formula")
    text = formula if isinstance(formula, str) else plain_text(typed)
    label = text if len(text) <= 60 else f"{text[:59]}…"
    return [Quantity(label, states.compile_typed(typed), None)]


@dataclass(frozen=True, eq=False)
class PlotSeries:
    """`values` and the true solution's `truth` are (n_frames, n_points, *shape). NaN is a gap."""

    label: str
    values: np.ndarray
    truth: np.ndarray | None = None

    def _mapped(self, label: str, function: Any) -> PlotSeries:
        truth = None if self.truth is None else function(self.truth)
        return PlotSeries(label, function(self.values), truth)

    def real_parts(self) -> list[PlotSeries]:
        """Itself, or if it is complex its real part and its modulus."""
        if not self.values.imag.any():
            return [self._mapped(self.label, np.real)]
        return [self._mapped(f"Re {self.label}", np.real), self.modulus()]

    def modulus(self) -> PlotSeries:
        def lengths(values: np.ndarray) -> np.ndarray:
            return np.hypot.reduce(abs(values).reshape(*values.shape[:2], -1), axis=2)

        return self._mapped(f"|{self.label}|", lengths)

    def components(self) -> Iterator[PlotSeries]:
        shape = self.values.shape[2:]
        name = self.label if self.label.isidentifier() else f"({self.label})"
        for index in np.ndindex(shape):
            label = f"{name}{list(index)}" if math.prod(shape) > 1 else self.label
            yield self._mapped(label, lambda values, index=index: values[:, :, *index])

    def scalars(self) -> list[PlotSeries]:
        return [part for component in self.components() for part in component.real_parts()]

    def below(self, limit: float) -> PlotSeries:
        """In units of a power of ten, if an unstable run would overflow Matplotlib's sums."""
        peak = peak_of(self.values)
        if peak <= limit:
            return self
        power = math.floor(math.log10(peak))
        return self._mapped(f"{self.label} / 1e{power}", lambda values: values / 10.0**power)


class _UncheckedKernel(Kernel):
    def __call__(self, lookup: Lookup) -> list[Any]:
        return self.unchecked(lookup)


def _with_gaps(
    states: DiscreteSolution,
    quantity: Quantity,
    evaluate: Callable[[CompiledExpression], np.ndarray],
) -> np.ndarray:
    """NaN wherever a component has no value. If that is everywhere, the kernel says why."""
    kernel = quantity.compiled.kernel
    unchecked = _UncheckedKernel(kernel.formulas, kernel.frame, states.strong.components)
    with np.errstate(all="ignore"):
        values = evaluate(quantity.compiled._replace(kernel=unchecked))
    has_value = np.isfinite(values).all(axis=tuple(range(2, values.ndim)), keepdims=True)
    return np.where(has_value, values, np.nan) if has_value.any() else evaluate(quantity.compiled)


def sampled(
    states: DiscreteSolution, quantity: Quantity, lattice: Lattice, steps: list[int]
) -> PlotSeries:
    def evaluate(compiled: CompiledExpression) -> np.ndarray:
        return states.at_points(compiled, lattice.points, steps, (lattice.cells, lattice.reference))

    return PlotSeries(quantity.label, _with_gaps(states, quantity, evaluate))


def over_time(states: DiscreteSolution, quantity: Quantity, steps: list[int]) -> PlotSeries:
    """Without a domain: one frame, whose points are the steps."""
    if quantity.unknown:
        values = states.nodal_values(quantity.unknown)[steps]
    else:
        evaluate = partial(states.at_points, points=np.zeros((1, 0)), steps=steps)
        values = _with_gaps(states, quantity, evaluate)
    return PlotSeries(quantity.label, values.swapaxes(0, 1))


def with_truth(
    series: PlotSeries,
    states: DiscreteSolution,
    quantity: Quantity,
    points: np.ndarray,
    cells: np.ndarray | None,
    times: list[Any],
) -> PlotSeries:
    """Add the problem's `exact`, with a gap wherever its formula has no value."""
    formula = dict(states.strong.exact).get(quantity.unknown or "")
    if formula is None or "basis" in states.trajectory.stats:
        return series
    kernel = states.compile_typed(formula).kernel
    rows = [kernel.unchecked(states.context.at(points, t, cells)) for t in times]
    truth = np.array([[np.broadcast_to(value, len(points)) for value in row] for row in rows])
    truth = truth.swapaxes(1, 2).reshape(len(times), len(points), *series.values.shape[2:])
    return replace(series, truth=np.where(np.isfinite(truth), truth, np.nan))
