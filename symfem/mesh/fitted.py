"""Piecewise uniform grids, whose lines pass through given positions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..elements.cell import ReferenceCell
from .csg import Primitive, Tree
from .mesh import Mesh
from .shape import Shape

# By dimension: the most cells along a side for a first mesh, uniform and stretched.
_MOST_UNIFORM = {1: 20, 2: 10, 3: 5}
_MOST_STRETCHED = {1: 200, 2: 24, 3: 8}

Knots = tuple[tuple[float, ...], tuple[float, ...]]  # shares of a side: uniform, and stretched


class FittedGrid(Shape):
    """An interval, rectangle or box whose grids are stretched by one piecewise linear map."""

    _arguments: tuple[Shape, tuple[Knots, ...]]

    def __init__(self, shape: Shape, knots: tuple[Knots, ...]) -> None:
        vars(self).update(
            _arguments=(shape, knots), _bounds=shape._bounds, _side_names=shape._side_names
        )

    def _tree(self, parts: list[Primitive]) -> Tree:
        return self._arguments[0]._tree(parts)

    def _mesh(self, cells: Any, cell: ReferenceCell) -> Mesh:
        shape, knots = self._arguments
        uniform = shape._mesh(cells, cell)
        points = uniform.points.copy()
        for along, bounds, shares in zip(points.T, self._bounds, knots, strict=True):
            low, high = map(float, bounds)
            before, after = (low * (1 - share) + high * share for share in map(np.array, shares))
            along[:] = np.interp(along, before, after)
        return Mesh._unchecked(points, uniform.cells, uniform.regions, uniform.boundaries)

    def on_uniform_grid(self, axis: int, shares: np.ndarray) -> np.ndarray:
        before, after = self._arguments[1][axis]
        return np.interp(shares, after, before)


def fitted_to(shape: Shape, shares: Sequence[np.ndarray]) -> Shape:
    """With these shares of each side on a coarse grid's lines; itself if they are, or too many."""
    counts = np.arange(1, _MOST_UNIFORM[shape._dim] + 1)[:, None]
    misses = [abs(counts * part - np.round(counts * part)) for part in shares]
    if all((miss < 1e-9).all(axis=1).any() for miss in misses):
        return shape
    knots = []
    for part in shares:
        inner = np.sort(part[(part > 1e-9) & (part < 1 - 1e-9)])
        ends = np.concatenate([[0], inner[np.diff(inner, prepend=0) > 1e-9], [1]])
        cells = np.maximum(np.round(np.diff(ends) * (4 if shape._dim < 3 else 2)), 1)
        if cells.sum() > _MOST_STRETCHED[shape._dim]:
            return shape
        knots.append(((0.0, *(cells.cumsum() / cells.sum()).tolist()), tuple(ends.tolist())))
    return FittedGrid(shape, tuple(knots))
