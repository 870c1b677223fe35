"""A solution beside a better one: the norms of their difference, and error indicators."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..evaluation.discrete_solution import DiscreteSolution
from ..fem.function import cell_squares, transferred
from ..mesh.geometry import cell_volumes
from ..mesh.mesh import Mesh

_HOT = 3  # a vertex is singular if its cells hold so many times the indicators of the next ring


@dataclass(frozen=True, eq=False)
class Comparison:
    """`better` has the kept times `steps` of `solution`, on a mesh whose cells have `parents`."""

    solution: DiscreteSolution
    steps: list[int]
    better: DiscreteSolution
    parents: np.ndarray

    @cached_property
    def _unit(self) -> float:
        """All is divided by this, since the squares of an unstable run would overflow."""
        return (
            float(
                max(
                    abs(self.solution.trajectory.states[self.steps, 0]).max(),
                    abs(self._truth).max(),
                )
            )
            or 1.0
        )

    @property
    def _truth(self) -> np.ndarray:
        return self.better.trajectory.states[:, 0]

    def _refined(self, vectors: np.ndarray) -> np.ndarray:
        return transferred(vectors, self.solution.space, self.better.space, self.parents)

    @cached_property
    def _own(self) -> np.ndarray:
        return self.solution.trajectory.states[self.steps, 0]

    @cached_property
    def _interpolant(self) -> np.ndarray:
        return transferred(self._truth, self.better.space, self.solution.space)

    @cached_property
    def _difference(self) -> np.ndarray:
        return self._truth - self._refined(self._own)

    @cached_property
    def _surplus(self) -> np.ndarray:
        """What the solution's space cannot hold of the better one. It is free of pollution."""
        return self._truth - self._refined(self._interpolant)

    def _squares(self, vectors: np.ndarray, order: int) -> Iterator[tuple[int, Any, np.ndarray]]:
        power = self.solution.strong.frame.radial_power
        space, context = self.better.space, self.better.context
        for field, block, part in cell_squares(space, vectors / self._unit, order, power):
            cells = context.cells_of(space.fields[field].name)
            yield field, block, part if cells is None else part * cells[block]

    def _norms(self, vectors: np.ndarray, order: int = 0) -> np.ndarray:
        """Shape (n_steps, n_fields), as are all the norms here."""
        squares = np.zeros((len(vectors), len(self.better.space.fields)))
        for field, _, part in self._squares(vectors, order):
            squares[:, field] += part.sum(axis=1)
        return self._unit * np.sqrt(squares)

    @cached_property
    def l2(self) -> np.ndarray:
        return self._norms(self._difference)

    @cached_property
    def sizes(self) -> np.ndarray:
        return self._norms(self._truth)

    @cached_property
    def best_approximation(self) -> np.ndarray:
        """About the least L2 error that the solution's space could have."""
        return self._norms(self._surplus)

    def distance(self, norm: str) -> np.ndarray:
        if norm != "max":
            return self.l2 if norm == "L2" else self._norms(self._difference, 1)
        gaps, fields = self._interpolant - self._own, self.solution.space.fields
        gaps[:, self.solution.context.is_outside] = 0
        return np.transpose(
            [abs(f.nodal_values(gaps)).reshape(len(gaps), -1).max(axis=1) for f in fields]
        )

    def _by_cell(self, vectors: np.ndarray, order: int, weights: np.ndarray) -> np.ndarray:
        found = np.zeros(len(self.parents))
        for field, block, part in self._squares(vectors, order):
            found[block] += weights[:, field] ** 2 @ part
        return np.bincount(self.parents, found, len(self.solution.space.mesh.cells))

    def error_by_cell(self, weights: np.ndarray) -> np.ndarray:
        """The root mean square of the error in each cell, with a weight by step and field."""
        mesh, squares = self.solution.space.mesh, self._by_cell(self._difference, 0, weights)
        volumes = cell_volumes(mesh)
        if power := self.solution.strong.frame.radial_power:
            volumes *= 2 * power * np.pi * mesh.points[mesh.cells, 0].mean(axis=1) ** power
        return self._unit * np.sqrt(squares / volumes)

    def indicators(self, weights: np.ndarray) -> np.ndarray:
        """Squared, by cell; they add up to 1. Slopes govern pollution, and values the rest."""
        weights = weights / (weights.max() or 1)
        degrees = np.array([field.element.degree for field in self.solution.space.fields])
        # A multiplier's values weigh as the slopes of what it constrains do.
        slopes = self._by_cell(self._surplus, 1, weights * (degrees == degrees.max()))
        values = self._by_cell(self._surplus, 0, weights)
        total = slopes / (slopes.sum() or 1) + 0.3 * values / (values.sum() or 1)
        return total / total.sum() if total.any() else np.full(len(total), 1 / len(total))


def singular_vertices(mesh: Mesh, indicators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those round which the indicators fall off as at a singularity, and their cells' share."""
    around = np.bincount(mesh.cells.ravel(), indicators.repeat(mesh.cells.shape[1]))
    # A corner's few cells may all lie round an inner vertex too, which has more in all.
    scores = around * np.bincount(mesh.cells.ravel()) ** -0.5
    largest = np.argsort(scores)[::-1][:24]
    near = mesh.cells[np.isin(mesh.cells, largest).any(axis=1)]
    outer = np.flatnonzero(np.isin(mesh.cells, near).any(axis=1))
    found: list[int] = []
    for vertex in largest:
        neighbours = near[(near == vertex).any(axis=1)]
        both = indicators[outer[np.isin(mesh.cells[outer], neighbours).any(axis=1)]].sum()
        is_peak = (
            scores[vertex] >= scores[neighbours].max() and not np.isin(found, neighbours).any()
        )
        if is_peak and around[vertex] > _HOT * (both - around[vertex]):
            found.append(vertex)
    return np.array(found, int), around[found]
