"""Closed paths in the plane: whether one bounds a polygon, and which points it encloses."""

from __future__ import annotations

import numpy as np

from ..base.arrays import blocks
from ..base.errors import ProblemError
from .geometry import point_text

TOUCHING = 1e-12  # a distance, relative to the polygon, that only rounding can have caused


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def edge_vectors(path: np.ndarray) -> np.ndarray:
    return np.roll(path, -1, axis=0) - path


def signed_area(path: np.ndarray) -> float:
    return float(cross(path - path[0], edge_vectors(path)).sum() / 2)


def longest_extent(path: np.ndarray) -> float:
    return float(np.ptp(path, axis=0).max())


def distinct_corners(path: np.ndarray) -> list[int]:
    """All but the vertices that repeat the one before, or close the path."""
    if len(path) == 0:
        return []
    apart = np.hypot(*edge_vectors(path).T) > TOUCHING * longest_extent(path)
    kept = [0, *(np.flatnonzero(apart[:-1]) + 1)]
    return kept if apart[-1] else kept[:-1]


def refuse_crossings(path: np.ndarray) -> None:
    count = len(path)
    scaled = (path - path[0]) / longest_extent(path)
    edges = edge_vectors(scaled)
    for block in blocks(count, 1 + 2**16 // count):
        # Rows are a few of the edges, and columns are all edges, or the vertices they start at.
        own, offsets = edges[block, None], scaled - scaled[block, None]
        along = np.clip((offsets * own).sum(axis=2) / (own**2).sum(axis=2), 0, 1)
        touches = np.linalg.norm(offsets - along[..., None] * own, axis=2) <= TOUCHING
        crosses = _straddles(own, offsets, offsets + edges)
        crosses &= _straddles(edges, -offsets, own - offsets)
        ahead = (np.arange(count) - np.arange(count)[block, None]) % count
        for edge, other in np.argwhere((touches | crosses) & (ahead > 1))[:1]:
            raise ProblemError(
                f"The polygon's edge {_edge_text(path, block.start + edge)} meets its edge "
                f"{_edge_text(path, other)}. List the vertices in order around an area, "
                "so that the outline neither crosses nor touches itself."
            )


def _straddles(line: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Whether start and end lie clearly on different sides of a line through the origin."""
    first, second = cross(line, start), cross(line, end)
    margin = TOUCHING * np.linalg.norm(line, axis=-1)
    return (np.minimum(first, second) < -margin) & (np.maximum(first, second) > margin)


def _edge_text(path: np.ndarray, index: int) -> str:
    return f"from {point_text(path[index])} to {point_text(path[(index + 1) % len(path)])}"


def lattice_inside(starts: np.ndarray, ends: np.ndarray, spacing: float) -> np.ndarray:
    """The points of a lattice of equilateral triangles that some segments enclose, row by row."""
    low, high = starts.min(axis=0), starts.max(axis=0)
    n_rows = max(round((high[1] - low[1]) / (spacing * np.sqrt(3) / 2)), 1)
    edges, next_heights = ends - starts, ends[:, 1]
    parts = [np.empty((0, 2))]
    for row, y in enumerate(np.linspace(low[1], high[1], n_rows + 1)[1:-1], start=1):
        cut = (starts[:, 1] <= y) != (next_heights <= y)
        crossings = starts[cut, 0] + (y - starts[cut, 1]) * edges[cut, 0] / edges[cut, 1]
        origin = low[0] + spacing * (row % 2) / 2
        for first, last in np.ceil((np.sort(crossings) - origin) / spacing).reshape(-1, 2):
            x = origin + spacing * np.arange(first, last)
            parts.append(np.column_stack([x, np.full(len(x), y)]))
    return np.concatenate(parts)
