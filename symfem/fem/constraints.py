"""Fixed values and periodicity: all unknowns as the free ones plus what is prescribed."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..kernels.forms import FixedValue
from ..linalg.patterns import Submatrix, with_entries
from .boundary import BoundaryMap
from .cell_values import AssemblyContext
from .periodic import periodic_classes


class _Prescription(NamedTuple):
    value: FixedValue
    dofs: np.ndarray
    points: np.ndarray
    cells: np.ndarray


class Constraints:
    """`kept` lists the unknowns that are solved for: the free ones, one of each periodic class."""

    def __init__(self, context: AssemblyContext, boundary: BoundaryMap | None, dtype: type) -> None:
        self.context, self.dtype, self.size = context, dtype, context.space.size
        self._prescriptions = _prescriptions(boundary) if boundary else []
        self.moves = any(p.value.moves for p in self._prescriptions)
        self._classes = periodic_classes(boundary) if boundary else None
        # For each unknown, the one whose prescribed value it takes, or -1.
        source = np.full(self.size, -1)
        for prescription in self._prescriptions:
            source[prescription.dofs] = prescription.dofs
        if self._classes is not None:
            by_class = np.full(self.size, -1)
            for prescription in self._prescriptions:
                by_class[self._classes[prescription.dofs]] = prescription.dofs
            source = by_class[self._classes]
        self.fixed, self.free = np.flatnonzero(source >= 0), np.flatnonzero(source < 0)
        self._sources = np.searchsorted(self.fixed, source[self.fixed])
        self.kept = (
            self.free if self._classes is None else self.free[self._classes[self.free] == self.free]
        )
        contiguous = len(self.kept) and self.kept[-1] - self.kept[0] == len(self.kept) - 1
        self._index = slice(self.kept[0], self.kept[-1] + 1) if contiguous else self.kept
        self._submatrix = Submatrix(self._index)

    def values(self, t: float, rate: int = 0) -> np.ndarray:
        """Of the unknowns in `fixed`, or their time derivative."""
        if self.moves:
            return self._values(t, rate)
        return np.zeros(len(self.fixed)) if rate else self._constant

    @cached_property
    def _constant(self) -> np.ndarray:
        return self._values(0.0, 0)

    def _values(self, t: float, rate: int) -> np.ndarray:
        values: np.ndarray = np.zeros(len(self.fixed), self.dtype)
        for value, dofs, points, cells in self._prescriptions:
            values[np.searchsorted(self.fixed, dofs)] = value.kernel(rate)(
                self.context.at(points, t, cells)
            )[0]
        return values[self._sources]

    def imposed(self, vector: np.ndarray, t: float, rate: int = 0) -> np.ndarray:
        """A copy that meets the constraints."""
        result = vector.copy() if self._classes is None else vector[self._classes]
        result[self.fixed] = self.values(t, rate)
        return result

    @cached_property
    def _prolongation(self) -> csr_array:
        assert self._classes is not None
        columns = np.searchsorted(self.kept, self._classes[self.free])
        entries = np.ones(len(self.free)), (self.free.astype(np.int32), columns.astype(np.int32))
        return csr_array(entries, shape=(self.size, len(self.kept)))

    def expand(self, reduced: np.ndarray) -> np.ndarray:
        """A change in the kept unknowns as one in all."""
        if self._classes is not None:
            return self._prolongation @ reduced
        vector = np.zeros((self.size, *reduced.shape[1:]), reduced.dtype)
        vector[self._index] = reduced
        return vector

    def subtract(self, vector: np.ndarray, reduced: np.ndarray) -> None:
        """Take a change in the kept unknowns off all of them, in place."""
        if self._classes is None:
            vector[self._index] -= reduced
        else:
            vector -= self.expand(reduced)

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        """The rows of the test functions that meet the constraints."""
        return residual[self._index] if self._classes is None else self._prolongation.T @ residual

    def reduce(self, matrix: csr_array) -> csr_array:
        matrix = matrix.tocsr()
        if self._classes is not None:
            return csr_array(self._prolongation.T @ matrix @ self._prolongation)
        return (
            self._submatrix(matrix) if len(self.fixed) else with_entries(matrix, matrix.data.copy())
        )


def _prescriptions(boundary: BoundaryMap) -> list[_Prescription]:
    """In the order in which they overwrite one another: "rest" first, then as they were listed."""
    found: list[_Prescription] = []
    for index, entry in sorted(
        enumerate(boundary.entries), key=lambda pair: not pair[1].place.is_rest
    ):
        for value in entry.fixed:
            component, slopes = (
                boundary.context.space.components[value.slot.component],
                bool(value.slot.axes),
            )
            nodes, vertices = component.field.nodes, boundary.selections[index].vertices
            if len(vertices):
                at_vertex = (
                    (nodes.points[:, None] == nodes.mesh.points[vertices]).all(axis=2).any(axis=1)
                )
                chosen = np.flatnonzero(at_vertex & (nodes.is_slope == slopes))
                cells = nodes.owners[chosen]
            else:
                chosen, cells = nodes.on_facets(
                    boundary.places.facets(boundary.facets(index, value.slot)), slopes
                )
            found.append(
                _Prescription(
                    value,
                    component.field.dofs(chosen, component.index),
                    nodes.points_in(chosen, cells),
                    cells,
                )
            )
    # A value is not asked for where a later one wins: it may well be undefined at that corner.
    for k, earlier in enumerate(found[:-1]):
        wins = ~np.isin(earlier.dofs, np.concatenate([later.dofs for later in found[k + 1 :]]))
        found[k] = _Prescription(
            earlier.value, earlier.dofs[wins], earlier.points[wins], earlier.cells[wins]
        )
    return found
