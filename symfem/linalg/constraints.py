"""Dirichlet values, ties and periodicity, as an affine map from the unknowns solved for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from .patterns import Submatrix, with_entries


class Prescribed(NamedTuple):
    """Dirichlet values. `values` takes the time, and the order of the time derivative."""

    dofs: np.ndarray
    values: Callable[[float, int], Any]
    moves: bool


class Ties(NamedTuple):
    """`U[dofs] = weights @ U + values`, as slip is. No weight falls on one of `dofs`."""

    dofs: np.ndarray
    weights: csr_array
    values: Callable[[float, int], Any]
    moves: bool


class Constraints:
    """The affine map U = P x + g(t) from the `kept` unknowns x to all of them.

    `classes` gives each unknown the one that it is tied to, if there is periodicity; one of each
    free class is kept. Where `prescribed` values overlap, the later one wins. The unknowns that
    `ties` make depend on others count as `fixed`, and their `values` are those for x = 0.
    """

    def __init__(
        self,
        size: int,
        dtype: type,
        prescribed: Sequence[Prescribed] = (),
        classes: np.ndarray | None = None,
        ties: Ties | None = None,
    ) -> None:
        self.ties = ties
        if ties:
            prescribed = [*prescribed, Prescribed(ties.dofs, ties.values, ties.moves)]
            classes = np.arange(size) if classes is None else classes
        self.size, self.dtype, self._prescribed, self._classes = size, dtype, prescribed, classes
        self.moves = any(part.moves for part in prescribed)
        # For each unknown, the one whose prescribed value it takes, or -1.
        source = np.full(size, -1)
        for part in prescribed:
            source[part.dofs if classes is None else classes[part.dofs]] = part.dofs
        source = source if classes is None else source[classes]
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
        for part in self._prescribed:
            values[np.searchsorted(self.fixed, part.dofs)] = part.values(t, rate)
        values = values[self._sources]
        return values if self.ties is None else values + self._weights[:, self.fixed] @ values

    @cached_property
    def _weights(self) -> csr_array:
        """Of the ties, with a row for each unknown in `fixed`."""
        assert self.ties is not None
        rows = np.full(self.size, len(self.ties.dofs))
        rows[self.ties.dofs] = np.arange(len(self.ties.dofs))
        padded = vstack([self.ties.weights, csr_array((1, self.size))], format="csr")
        return csr_array(padded[rows[self.fixed[self._sources]]])

    def imposed(self, vector: np.ndarray, t: float, rate: int = 0) -> np.ndarray:
        """A copy that meets the constraints."""
        result = vector.copy() if self._classes is None else vector[self._classes]
        result[self.fixed] = self.values_beside(result, t, rate)
        return result

    def values_beside(self, vector: np.ndarray, t: float, rate: int = 0) -> np.ndarray:
        """Of the unknowns in `fixed`, if the free ones are those of the vector."""
        if self.ties is None:
            return self.values(t, rate)
        return self.values(t, rate) + self._weights @ (vector * (self.columns >= 0))

    @cached_property
    def _prolongation(self) -> csr_array:
        assert self._classes is not None
        columns = self.columns[self.free]
        entries = np.ones(len(self.free)), (self.free.astype(np.int32), columns)
        matrix = csr_array(entries, shape=(self.size, len(self.kept)))
        if not self.ties:
            return matrix
        tied = (self._weights @ matrix).tocoo()
        rows = self.fixed[tied.row].astype(np.int32)
        return matrix + csr_array((tied.data, (rows, tied.col.astype(np.int32))), matrix.shape)

    @cached_property
    def columns(self) -> np.ndarray:
        """For each unknown, the kept one that it follows, or -1 if it is fixed."""
        columns = np.full(self.size, -1, np.int32)
        columns[self.kept] = np.arange(len(self.kept))
        return columns if self._classes is None else columns[self._classes]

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
