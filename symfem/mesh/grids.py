"""Regular meshes of an interval, a rectangle, a box and a disk."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise, permutations

import numpy as np

from ..base.errors import ProblemError
from ..elements.cell import ReferenceCell, cube
from .geometry import positively_oriented
from .mesh import Mesh
from .triangulation import Circle


def grid_mesh(
    bounds: Sequence[tuple[float, float]],
    counts: Sequence[int],
    sides: Mapping[str, tuple[int, ...]],
    cell: ReferenceCell,
) -> Mesh:
    """Points and boxes are numbered with x running fastest."""
    dim = len(counts)
    shape = [count + 1 for count in reversed(counts)]
    points = np.empty((*shape, dim))
    for axis, ((low, high), count) in enumerate(zip(bounds, counts, strict=True)):
        points[..., axis] = _ticks(low, high, count).reshape(-1, *[1] * axis)
    numbers = np.arange(points.size // dim, dtype=np.int32).reshape(shape).T
    pattern = _box_simplices(dim) if cell.is_simplex else cell.vertices[None]
    boundaries = {name: _side(numbers, pattern, normal) for name, normal in sides.items()}
    return Mesh._unchecked(points.reshape(-1, dim), _tile(numbers, pattern), {}, boundaries)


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


def _tile(numbers: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Repeat some cells in every box of a grid whose point numbers are `numbers[i, j, k]`."""
    origins = numbers[(slice(-1),) * numbers.ndim].T
    first_box = numbers[tuple(pattern.T)].T - numbers.flat[0]
    # One row of boxes is built and then shifted, which gives NumPy long inner loops.
    rows = origins.reshape(-1, origins.shape[-1])
    first_row = (rows[0] - rows[0, 0])[:, None] + first_box.ravel()
    return (rows[:, :1] + first_row.ravel()).reshape(-1, pattern.shape[1])


def _side(numbers: np.ndarray, pattern: np.ndarray, normal: tuple[int, ...]) -> np.ndarray:
    axis = int(np.flatnonzero(normal)[0])
    end = int(normal[axis] > 0)
    layer = numbers[(slice(None),) * axis + (-end,)]
    if numbers.ndim == 1:
        return np.array([[layer]])
    faces = [corners[corners[:, axis] == end] for corners in pattern]
    if len(faces[0]) == 4:
        return _tile(layer, cube(2).vertices[None])
    facets = np.array([face for face in faces if len(face) == numbers.ndim])
    return _tile(layer, np.delete(facets, axis, axis=2))


def disk_mesh(circle: Circle, across: int) -> Mesh:
    """Evenly spaced rings around a point or a triangle, each with six more points than the last."""
    if circle.radius / across < 100 * np.spacing(max(map(abs, circle.center))):
        raise ProblemError(
            "Floating-point numbers cannot tell the cells of this disk apart. "
            "Move the origin nearer to the domain."
        )
    diameters = range(across % 2, across + 1, 2)
    sizes = [max(3 * diameter, 1) for diameter in diameters]
    circles = [np.exp(2j * np.pi * np.arange(size) / size) for size in sizes]
    points = np.concatenate([d / across * c for d, c in zip(diameters, circles, strict=True)])
    rings = np.split(np.arange(len(points)), np.cumsum(sizes)[:-1])
    cells = [_band(inner, outer) for inner, outer in pairwise(rings)]
    if across % 2:
        cells.insert(0, rings[0][None])
    points = circle.center + circle.radius * np.column_stack([points.real, points.imag])
    return Mesh._unchecked(points, np.concatenate(cells), curves=circle)


def _band(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Join each edge of either ring to the other ring's point that is nearest in angle."""
    n, m = len(inner), len(outer)
    # Rounding in whole numbers breaks a tie one way for one ring and the other way for the other.
    inward = ((2 * np.arange(m) + 1) * n + m) // (2 * m) % n
    outward = ((2 * np.arange(n) + 1) * m + n - 1) // (2 * n) % m
    on_outer = np.column_stack([outer, np.roll(outer, -1), inner[inward]])
    on_inner = np.column_stack([np.roll(inner, -1), inner, outer[outward]])
    return np.concatenate([on_inner, on_outer]) if n > 1 else on_outer
