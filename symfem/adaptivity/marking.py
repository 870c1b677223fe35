"""The next mesh, by equidistribution of the error indicators."""

from __future__ import annotations

import numpy as np

from ..mesh.mesh import Mesh
from .comparison import singular_vertices
from .data import Refiner

_MOST_GROWTH = {1: 4, 2: 3, 3: 3}
_MOST_LEVELS = {1: 3, 2: 2, 3: 1}  # halvings of a cell's size in one go
_MOST_GRADING = {1: 8, 2: 4, 3: 2}  # and more towards a singular vertex


def refined(refiner: Refiner, mesh: Mesh, indicators: np.ndarray, degree: int, gain: float) -> Mesh:
    """So that the sum of the squared `indicators` should fall to `gain` of itself.

    Halving a cell divides its share by 4 to the degree. Towards a singular vertex that fails, and
    the cells are graded geometrically instead.
    """
    dim = mesh._dim
    if not mesh._cell.is_simplex:
        return mesh.refine()
    vertices, shares = singular_vertices(mesh, indicators)
    most = np.where(np.isin(mesh.cells, vertices).any(axis=1), 1, _MOST_LEVELS[dim]) * dim
    logs, rate = np.log2(np.maximum(indicators, 1e-300)), 2 * degree / dim
    for threshold in logs.max() - np.arange(1, 200) / 2:
        counts = np.clip(np.ceil((logs - threshold) / (rate + 1)), 0, most).astype(int)
        left = indicators * 2.0 ** (-rate * counts)
        is_blocked = left[counts == most].sum() > 2 * left[counts < most].sum()
        if left.sum() <= gain or is_blocked or (2.0**counts).mean() > 0.8 * _MOST_GROWTH[dim]:
            break
    points, mesh = mesh.points[vertices], refiner.bisect(mesh, counts)[0]
    depths = np.minimum(
        (np.log2(np.maximum(shares, 1e-300)) - threshold) / 1.5 - 1, _MOST_GRADING[dim]
    )
    for level in range(int(depths.max(initial=0))):
        is_singular = (mesh.points[:, None] == points[depths >= level + 1]).all(axis=2).any(axis=1)
        mesh = refiner.bisect(mesh, dim * is_singular[mesh.cells].any(axis=1))[0]
    return mesh
