"""Regular meshes of an interval, a rectangle and a box."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from ..errors import ProblemError
from .geometry import positively_oriented
from .mesh import Mesh


def grid_mesh(
    bounds: Sequence[tuple[float, float]],
    counts: Sequence[int],
    sides: Mapping[str, tuple[int, ...]],
) -> Mesh:
    """Points and boxes are numbered with x running fastest."""
    dim = len(counts)
    shape = [count + 1 for count in reversed(counts)]
    points = np.empty((*shape, dim))
    for axis, ((low, high), count) in enumerate(zip(bounds, counts, strict=True)):
        points[..., axis] = _ticks(low, high, count).reshape(-1, *[1] * axis)
    numbers = np.arange(points.size // dim, dtype=np.int32).reshape(shape).T
    simplices = _box_simplices(dim)
    return Mesh._unchecked(
        points.reshape(-1, dim),
        _tile(numbers, simplices),
        boundaries={name: _side(numbers, simplices, normal) for name, normal in sides.items()},
    )


def _ticks(low: float, high: float, count: int) -> np.ndarray:
    ticks = low + (high - low) * np.arange(count + 1) / count
    ticks[-1] = high
    if not (ticks[1:] > ticks[:-1]).all():
        raise ProblemError(
            f"Floating-point numbers cannot tell {count:,} cells between {low!r} and {high!r} "
            "apart. Move the origin nearer to the domain."
        )
    return ticks


def _box_simplices(dim: int) -> np.ndarray:
    """The simplices of the unit box as corner coordinates: shape (dim!, dim + 1, dim).

    Each walks from one corner to the opposite one, an axis at a time. So opposite sides are cut
    alike, and neighbouring boxes match.
    """
    if dim == 2:  # from lower right to upper left
        return np.array([[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]])
    steps = np.eye(dim, dtype=int)[list(permutations(range(dim)))]
    corners = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0))).reshape(-1, dim)
    return corners[positively_oriented(corners * 1.0, np.arange(len(corners)).reshape(-1, dim + 1))]


def _tile(numbers: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """Repeat the simplices in every box of a grid whose point numbers are `numbers[i, j, k]`."""
    origins = numbers[(slice(-1),) * numbers.ndim].T
    first_box = numbers[tuple(simplices.T)].T - numbers.flat[0]
    # One row of boxes is built and then shifted, which gives NumPy long inner loops.
    rows = origins.reshape(-1, origins.shape[-1])
    first_row = (rows[0] - rows[0, 0])[:, None] + first_box.ravel()
    return (rows[:, :1] + first_row.ravel()).reshape(-1, simplices.shape[1])


def _side(numbers: np.ndarray, simplices: np.ndarray, normal: tuple[int, ...]) -> np.ndarray:
    axis = int(np.flatnonzero(normal)[0])
    end = int(normal[axis] > 0)
    layer = numbers[(slice(None),) * axis + (-end,)]
    if numbers.ndim == 1:
        return np.array([[layer]])
    faces = [corners[corners[:, axis] == end] for corners in simplices]
    facets = np.array([face for face in faces if len(face) == numbers.ndim])
    return _tile(layer, np.delete(facets, axis, axis=2))
