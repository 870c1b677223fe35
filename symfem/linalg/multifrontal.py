"""Multifrontal block LU, or LDLᵀ for a symmetric matrix, real or complex.

Rows are exchanged only within a panel of pivots, which keeps the fill of the ordering. A panel that
is nearly singular is perturbed, so the caller has to check the residual and refine.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..base.limits import require_memory
from ..base.progress import progress
from ..base.threads import Map, serial_blas, team, thread_count
from .fronts import Analysis, Batch, Entries, Link

_SPARE = 8  # entries before a batch's fronts, of which the first takes what is not stored
# For a matrix whose rows sum to about 1:
_INEXACT_INVERSE, _MOST_GROWTH, _PERTURBATION = 1e3, 1e8, 1e-8


class _Panel(NamedTuple):
    """Of the block [[P, B], [C, D]] in each front of a batch: P⁻¹, P⁻¹B and (CP⁻¹)ᵀ."""

    batch: Batch
    start: int
    stop: int
    inverse: np.ndarray
    right: np.ndarray
    left: np.ndarray


def factor_bytes(analysis: Analysis, dtype: Any, symmetric: bool) -> float:
    """About the most that a factorisation holds at once."""
    entries = 1.2 * analysis.entries + 1.5 * analysis.largest_front**2
    return entries * np.dtype(dtype).itemsize * (1 if symmetric else 2)


class Multifrontal:
    """The factors of an equilibrated matrix. Of a `symmetric` one, half is read."""

    def __init__(self, matrix: csr_array, analysis: Analysis, symmetric: bool) -> None:
        needed = factor_bytes(analysis, matrix.dtype, symmetric)
        require_memory(needed, f"factorising a matrix of {matrix.shape[0]:,} unknowns")
        self._analysis, self._dtype = analysis, matrix.dtype
        count = len(analysis.batches) - 1
        work = _Factorisation(matrix.data, symmetric, analysis)
        entries = analysis.entries_of(matrix, symmetric)
        total = sum(map(_cost, (batch for part in analysis.batches for batch in part)))
        threads = thread_count(count)
        with progress("Factorising") as report, serial_blas(), team(threads) as together:

            def eliminate(number: int, share: Map = _in_turn) -> None:
                for batch, own in zip(analysis.batches[number], entries(number), strict=True):
                    together.check()
                    work.front(batch, own, share)
                    report(work.done / total)

            together(eliminate, range(count))
            eliminate(count, together)
        self._panels = [
            p for part in analysis.batches for batch in part for p in work.panels[batch]
        ]

    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        x = np.zeros(self._analysis.padded_size + 1, self._dtype)
        x[self._analysis.numbers] = rhs
        with serial_blas(), np.errstate(all="ignore"):
            _forward(x, self._panels, transposed)
            _backward(x, self._panels, transposed)
        return x[self._analysis.numbers]


def _empty_panels(analysis: Analysis, dtype: Any, symmetric: bool) -> dict[Batch, list[_Panel]]:
    """All in one array: the system hands out a large one in pages that are far cheaper."""
    spans = {
        batch: [(a, b) for a, b in pairwise(batch.edges) if a < batch.n_pivots]
        for part in analysis.batches
        for batch in part
    }
    shapes = [
        (batch.count, stop - start, width)
        for batch, own in spans.items()
        for start, stop in own
        for width in (stop - start, *[batch.width - stop] * (2 - symmetric))
    ]
    ends = np.cumsum(list(map(prod, shapes)))
    arrays = map(np.reshape, np.split(np.empty(ends[-1], dtype), ends[:-1]), shapes)

    def panel(batch: Batch, start: int, stop: int) -> _Panel:
        inverse, right = next(arrays), next(arrays)
        return _Panel(batch, start, stop, inverse, right, right if symmetric else next(arrays))

    return {batch: [panel(batch, *span) for span in own] for batch, own in spans.items()}


def _cost(batch: Batch) -> int:
    return batch.count * batch.width**2 * (batch.n_pivots + 100)


def _forward(x: np.ndarray, panels: list[_Panel], transposed: bool) -> None:
    for batch, start, stop, _, right, left in panels:
        own, inner = x[batch.pivots].reshape(len(left), 1, -1), batch.n_pivots - stop
        sent = own[..., start:stop] @ (right if transposed else left)
        if inner:
            own[..., stop:] -= sent[..., :inner]
        np.subtract.at(x, batch.boundary.ravel(), sent[..., inner:].ravel())


def _backward(x: np.ndarray, panels: list[_Panel], transposed: bool) -> None:
    for batch, start, stop, inverse, right, left in reversed(panels):
        own, known = x[batch.pivots].reshape(len(left), 1, -1), x.take(batch.boundary)[:, None]
        if stop < batch.n_pivots:
            known = np.concatenate([own[..., stop:], known], axis=2)
        part = own[..., start:stop]
        scaled = part @ (inverse if transposed else inverse.mT)
        np.subtract(scaled, known @ (left if transposed else right).mT, out=part)


def _in_turn(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return list(map(function, items))


class _Fronts:
    """A batch's fronts in one array, as panels of rows; if symmetric, from the diagonal on."""

    def __init__(self, batch: Batch, dtype: Any, symmetric: bool) -> None:
        spans, width = list(pairwise(batch.edges)), batch.width
        self.firsts = [start if symmetric else 0 for start, _ in spans]
        lengths = np.repeat(width - np.array(self.firsts), np.diff(batch.edges))
        ends = np.cumsum(lengths)
        self._each, self._rows = int(ends[-1]), _SPARE + ends - width
        self.flat = np.zeros(_SPARE + batch.count * self._each, dtype)
        fronts = self.flat[_SPARE:].reshape(batch.count, -1)
        self.panels = [
            fronts[:, ends[a] - lengths[a] : ends[b - 1]].reshape(batch.count, b - a, -1)
            for a, b in spans
        ]

    def row_starts(self, slots: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Where in `flat` column 0 of each row is, or would be."""
        return self._rows.take(rows) + slots * np.intp(self._each)


class _Factorisation:
    def __init__(self, data: np.ndarray, symmetric: bool, analysis: Analysis) -> None:
        self._data, self._symmetric = data, symmetric
        self.panels = _empty_panels(analysis, data.dtype, symmetric)
        self.done = 0
        self._complements: dict[Batch, list[np.ndarray]] = {}

    @np.errstate(all="ignore")
    def front(self, batch: Batch, entries: Sequence[Entries], together: Map) -> None:
        fronts = _Fronts(batch, self._data.dtype, self._symmetric)
        for sources, slots, rows, columns in entries:
            np.add.at(
                fronts.flat, fronts.row_starts(slots, rows) + columns, self._data.take(sources)
            )
        slots, rows = np.divmod(batch.padding, batch.n_pivots)
        fronts.flat[fronts.row_starts(slots, rows) + rows] = 1
        for link in batch.links:
            count = len(self._complements[link.child])
            together(partial(self._extend_add, fronts, link), range(count))
        for child in {link.child for link in batch.links if link.is_last}:
            del self._complements[child]
        count = batch.edges.index(batch.n_pivots)
        for number, panel in enumerate(self.panels[batch]):
            self._eliminate(panel, fronts, number, together)
        self._complements[batch] = fronts.panels[count:]
        self.done += _cost(batch)

    def _extend_add(self, fronts: _Fronts, link: Link, number: int) -> None:
        """One panel of a Schur complement."""
        values, child = self._complements[link.child][number][link.chosen], link.child
        start = child.edges[child.edges.index(child.n_pivots) + number] - child.n_pivots
        height, places = values.shape[1], link.places
        rows = fronts.row_starts(link.slots[:, None], places[:, start : start + height])
        targets = rows[:, :, None] + places[:, None, -values.shape[2] :]
        if self._symmetric:
            targets[..., :height] *= _upper(height)
        np.add.at(fronts.flat, targets.ravel(), values.ravel())

    def _eliminate(self, panel: _Panel, fronts: _Fronts, number: int, together: Map) -> None:
        """Eliminate one panel's pivots from the panels below it."""
        batch, start, stop, inverse, right, left = panel
        edges, panels, firsts = batch.edges, fronts.panels, fronts.firsts
        rows = panels[number][..., start - firsts[number] :]
        pivots, beside = rows[..., : stop - start], rows[..., stop - start :]
        if self._symmetric:
            pivots = np.where(_upper(stop - start), pivots, pivots.mT)
        _invert(pivots, beside, inverse, right)

        def update(k: int) -> None:
            own, first = slice(edges[k] - stop, edges[k + 1] - stop), max(firsts[k], stop)
            below = beside[..., own].mT if self._symmetric else panels[k][..., start:stop]
            if not self._symmetric:
                np.matmul(inverse.mT, below.mT, out=left[..., own])
            target, change = panels[k][..., first - firsts[k] :], below @ right[..., first - stop :]
            if stop < batch.n_pivots:
                target -= change
            else:  # a new array, so that the fronts can be freed
                panels[k] = np.subtract(target, change, out=change)

        together(update, range(number + 1, len(panels)))


@lru_cache(maxsize=256)
def _upper(size: int) -> np.ndarray:
    return ~np.tri(size, k=-1, dtype=bool)


def _invert(pivots: np.ndarray, beside: np.ndarray, inverse: np.ndarray, right: np.ndarray) -> None:
    """Fill in P⁻¹ and P⁻¹B, for each front."""
    inverse[:] = _inverse(pivots)
    np.matmul(inverse, beside, out=right)
    if beside.size and not abs(inverse.view(float)).max() < _INEXACT_INVERSE:
        is_singular = ~(abs(right).max(axis=(1, 2)) < _MOST_GROWTH)
        if is_singular.any():
            pivots = pivots - _PERTURBATION * is_singular[:, None, None] * np.eye(pivots.shape[1])
            inverse[:] = _inverse(pivots)
            np.matmul(inverse, beside, out=right)
        # A product with the inverse loses the digits of its condition number; this wins them back.
        right += inverse @ (beside - pivots @ right)


def _inverse(blocks: np.ndarray) -> np.ndarray:
    """A block that is exactly singular is moved by about its rounding."""
    try:
        return np.linalg.inv(blocks)
    except np.linalg.LinAlgError:
        if len(blocks) > 1:
            return np.concatenate([_inverse(block[None]) for block in blocks])
        nudge = 4e-16 * max(abs(blocks).max(), 1e-3) * np.eye(blocks.shape[1])
        return _inverse(blocks - nudge) if np.isfinite(blocks).all() else blocks * np.nan
