"""What a form holds between one component of the test functions and one of the unknowns.

An element matrix is `G @ A0`. A0 is a reference tensor, and G holds the
cell's geometry and coefficients, so that one matrix product serves a whole block of cells. On
cells that are not affine, G has the geometry at every point of the rule.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import combine_rows, joined
from ..elements.tabulation import ReferenceTensor, reference_tensor
from ..kernels.forms import FormEntry
from .cell_values import CellValues, QuadratureValues
from .space import SubspaceComponent

# For each of a kernel's values, the axes of the derivatives that it multiplies.
_Terms = dict[int, list[tuple[int, ...]]]


class ElementTensors(NamedTuple):
    """The matrices or vectors of a block of cells: the product of two `factors`, scaled."""

    factors: tuple[np.ndarray, np.ndarray] | None  # (n_terms, n_entries) and (n_terms, n_cells)
    ready: list[np.ndarray]  # what is added to that, each (n_entries, n_cells)
    scale: np.ndarray | None  # (n_entries, n_cells)

    def entries(self, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Shape (n_chosen, n_cells)."""
        parts = [part[chosen] for part in self.ready]
        if self.factors:
            parts.append(combine_rows(self.factors[0][:, chosen].T, self.factors[1]))
        entries = reduce(add, parts)
        return entries if self.scale is None else entries * self.scale[chosen]


@dataclass(eq=False)
class Coupling:
    """A vector has no `trial`. `terms` are grouped by the orders of derivative on the two sides."""

    test: SubspaceComponent
    trial: SubspaceComponent | None
    lumped: bool
    is_across: bool = False  # whether the trial functions are the neighbour's
    terms: dict[tuple[int, int], _Terms] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list))
    )

    def __post_init__(self) -> None:
        self._elements = [side.field.element for side in (self.test, self.trial) if side]
        self._is_scaled = any(element.continuity for element in self._elements)

    def tensors(self, sample: QuadratureValues, values: list[Any]) -> ElementTensors:
        geometry, reference, ready = [], [], []
        is_affine = sample.geometry.is_affine
        every, values = (self.terms, values) if is_affine else self._unbent(sample, values)
        for orders, terms in every.items():
            tensor = self._reference(sample, orders, terms, values)
            constant: list[np.ndarray] = []
            varying: list[np.ndarray] = []
            for output, every_axes in terms.items():
                weight = values[output]
                varies = np.ndim(weight) == 2 or not is_affine
                if varies and is_affine and not tensor.is_large:
                    weight = _moments(tensor, weight)
                weight = weight * sample.measure
                if tensor.by_edges:
                    weight = sample.geometry.edge_weights()[:, None] * weight
                elif every_axes[0]:
                    chain = reduce(add, map(sample.chain, every_axes))
                    weight = (chain[:, None] if is_affine else chain) * weight
                (varying if varies else constant).append(weight)
            if constant:
                geometry.append(reduce(add, constant).reshape(len(tensor.whole), -1))
                reference.append(tensor.whole)
            if varying and tensor.is_large:
                ready.append(tensor.contracted(reduce(add, varying)))
            elif varying:
                weight, table = reduce(add, varying), tensor.by_moment[1]
                geometry.append(
                    (weight if is_affine else _moments(tensor, weight)).reshape(len(table), -1)
                )
                reference.append(table)
        factors = (joined(reference), joined(geometry)) if geometry else None
        return ElementTensors(factors, ready, self._scale(sample))

    def _unbent(
        self, sample: QuadratureValues, values: list[Any]
    ) -> tuple[dict[tuple[int, int], _Terms], list[Any]]:
        """On a mapped cell, a second derivative holds the gradient too."""
        if max(map(max, self.terms)) < 2:
            return self.terms, values
        dim, values = sample.cell.dim, list(values)
        found: dict[tuple[int, int], _Terms] = defaultdict(dict)

        def parts(side: CellValues, order: int, axes: tuple[int, ...]) -> Iterator[Any]:
            yield order, axes, 1
            first = axes[0] // dim * dim if order == 2 else 0
            for c, bend in enumerate(
                side.bend(tuple(a - first for a in axes)) if order == 2 else ()
            ):
                yield 1, (first + c,), -bend

        for (first, second), terms in self.terms.items():
            cut = first + len(self.test.axes)
            for output, axes in [(k, each) for k, listed in terms.items() for each in listed]:
                tests, trials = (
                    parts(sample, first, axes[:cut]),
                    parts(self._side(sample), second, axes[cut:]),
                )
                for (i, own, a), (j, theirs, b) in product(tests, trials):
                    found[i, j][len(values)] = [own + theirs]
                    values.append(values[output] * a * b)
        return found, values

    def _side(self, sample: QuadratureValues) -> Any:
        """That of the trial functions."""
        return sample.neighbour if self.is_across else sample

    def _reference(
        self, sample: QuadratureValues, orders: tuple[int, int], terms: _Terms, values: list[Any]
    ) -> ReferenceTensor:
        tests, trials = self._elements[0], self._elements[-1]
        sides = (
            (tests, orders[0]),
            (trials, orders[1], self._side(sample).rule) if self.trial else None,
        )
        lumped = self.lumped and orders == (0, 0) and tests == trials
        general = reference_tensor(*sides, sample.rule, lumped, False)
        dot = [(axis, axis) for axis in range(tests.cell.dim)]
        is_isotropic = orders == (1, 1) and all(sorted(axes) == dot for axes in terms.values())
        if not (is_isotropic and tests.cell.is_simplex and sample.geometry.is_affine):
            return general
        by_edges = reference_tensor(*sides, sample.rule, False, True)
        is_contracted = by_edges.is_large and any(np.ndim(values[output]) == 2 for output in terms)
        return general if is_contracted else by_edges

    def _scale(self, sample: QuadratureValues) -> np.ndarray | None:
        if not self._is_scaled:
            return None
        sides = zip((sample, self._side(sample)), self._elements, strict=False)
        scales = [side.pullback(element) for side, element in sides]
        return reduce(lambda a, b: (a[:, None] * b).reshape(-1, b.shape[-1]), scales)


def _moments(tensor: ReferenceTensor, values: np.ndarray) -> np.ndarray:
    """Along the axis of points, which is the last but one."""
    if (moments := tensor.by_moment[0]) is None:
        return values
    return combine_rows(moments, values) if values.ndim == 2 else moments @ values


def couplings_of(
    entries: Sequence[FormEntry], components: Sequence[SubspaceComponent], lumped: bool
) -> list[Coupling]:
    found: dict[tuple[SubspaceComponent, SubspaceComponent | None, bool], Coupling] = {}
    for test, trial, output in entries:
        own, theirs = components[test.component], trial and components[trial.component]
        key = own.holder, theirs and theirs.holder, bool(trial and trial.shift)
        if key not in found:
            found[key] = Coupling(key[0], key[1], lumped, key[2])
        axes, order = own.axes + test.axes, 0
        if trial and theirs:
            first, order = 2 * own.field.element.cell.dim * trial.shift, len(trial.axes)
            axes += tuple(first + axis for axis in theirs.axes + trial.axes)
        found[key].terms[len(test.axes), order][output].append(axes)
    return list(found.values())


def is_symmetric(entries: Sequence[FormEntry]) -> bool:
    """Whether a matrix's formulas stay the same when test and trial functions change places."""
    listed = [
        ((test.component, test.axes, 0), (trial.component, trial.axes, trial.shift), output)
        for test, trial, output in entries
        if trial
    ]
    return sorted(listed) == sorted((trial, test, output) for test, trial, output in listed)
