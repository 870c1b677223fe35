"""What a form holds between one component of the test functions and one of the unknowns.

On a straight-sided cell an element matrix is `G @ A0`. A0 is a reference tensor, and G holds the
cell's geometry and coefficients, so that one matrix product serves a whole block of cells.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import combine_rows, joined
from ..elements.tabulation import reference_tensor
from ..kernels.forms import FormEntry
from .cell_values import QuadratureValues
from .space import SubspaceComponent

# For each of a kernel's values, the axes of the derivatives that it multiplies.
_Terms = dict[int, list[tuple[int, ...]]]


class ElementTensors(NamedTuple):
    """The matrices or vectors of a block of cells, as `geometry.T @ reference` times `scale`."""

    geometry: np.ndarray  # (n_terms, n_cells)
    reference: np.ndarray  # (n_terms, n_entries)
    scale: np.ndarray | None  # (n_entries, n_cells)

    def entries(self, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Shape (n_chosen, n_cells)."""
        entries = combine_rows(self.reference[:, chosen].T, self.geometry)
        return entries if self.scale is None else entries * self.scale[chosen]


@dataclass(eq=False)
class Coupling:
    """A vector has no `trial`. `terms` are grouped by the orders of derivative on the two sides."""

    test: SubspaceComponent
    trial: SubspaceComponent | None
    lumped: bool
    terms: dict[tuple[int, int], _Terms] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list))
    )

    def __post_init__(self) -> None:
        self._elements = [side.field.element for side in (self.test, self.trial) if side]
        self._is_scaled = not all(element.is_nodal for element in self._elements)

    def tensors(self, sample: QuadratureValues, values: list[Any]) -> ElementTensors:
        geometry, reference = [], []
        tests, trials = self._elements[0], self._elements[-1]
        dot = [(axis, axis) for axis in range(tests.cell.dim)]
        for orders, terms in self.terms.items():
            is_isotropic = orders == (1, 1) and all(sorted(axes) == dot for axes in terms.values())
            tensor = reference_tensor(
                (tests, orders[0]),
                (trials, orders[1]) if self.trial else None,
                sample.rule,
                self.lumped and orders == (0, 0) and tests == trials,
                is_isotropic,
            )
            constant: list[np.ndarray] = []
            varying: list[np.ndarray] = []
            for output, every_axes in terms.items():
                weight = values[output]
                varies = np.ndim(weight) == 2
                if varies and tensor.moments is not None:
                    weight = combine_rows(tensor.moments, weight)
                weight = weight * sample.measure
                if is_isotropic:
                    weight = sample.geometry.edge_weights()[:, None] * weight
                elif any(orders):
                    weight = reduce(add, map(sample.chain, every_axes))[:, None] * weight
                (varying if varies else constant).append(weight)
            for parts, matrix in ((constant, tensor.whole), (varying, tensor.by_moment)):
                if parts:
                    geometry.append(reduce(add, parts).reshape(len(matrix), -1))
                    reference.append(matrix)
        return ElementTensors(joined(geometry), joined(reference), self._scale(sample))

    def _scale(self, sample: QuadratureValues) -> np.ndarray | None:
        if not self._is_scaled:
            return None
        scales = [sample.pullback(element) for element in self._elements]
        return reduce(lambda a, b: (a[:, None] * b).reshape(-1, b.shape[-1]), scales)


def couplings_of(
    entries: Sequence[FormEntry], components: Sequence[SubspaceComponent], lumped: bool
) -> list[Coupling]:
    found: dict[tuple[SubspaceComponent, SubspaceComponent | None], Coupling] = {}
    for test, trial, output in entries:
        pair = components[test.component], components[trial.component] if trial else None
        if pair not in found:
            found[pair] = Coupling(*pair, lumped)
        axes = trial.axes if trial else ()
        found[pair].terms[len(test.axes), len(axes)][output].append(test.axes + axes)
    return list(found.values())


def is_symmetric(entries: Sequence[FormEntry]) -> bool:
    """Whether a matrix's formulas stay the same when test and trial functions change places."""
    listed = [
        ((test.component, test.axes), (trial.component, trial.axes), output)
        for test, trial, output in entries
        if trial
    ]
    return sorted(listed) == sorted((trial, test, output) for test, trial, output in listed)
