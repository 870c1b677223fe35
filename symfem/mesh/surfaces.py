"""The true curves and surfaces of a shape, and which of a mesh's facets stand for them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .rows import number_rows

_MOST_STEPS = 40


class Quadric(NamedTuple):
    """Where `|M (x - c)|² + n · (x - c) = k`: an ellipse, a sphere, a cylinder or a plane.

    Its parts may have leading axes, for many at once.
    """

    centre: np.ndarray
    matrix: np.ndarray
    normal: np.ndarray
    constant: np.ndarray

    @classmethod
    def curved(cls, centre: ArrayLike, matrix: np.ndarray) -> Quadric:
        return cls(np.array(centre, float), matrix, np.zeros(len(matrix)), np.array(1.0))

    @classmethod
    def plane(cls, point: np.ndarray, normal: np.ndarray) -> Quadric:
        return cls(np.array(point, float), np.zeros((len(point),) * 2), normal, np.array(0.0))

    @classmethod
    def stacked(cls, quadrics: Sequence[Quadric]) -> Quadric:
        return cls(*map(np.array, zip(*quadrics, strict=True)))

    def offsets(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The signed distance of nearby points, to first order, and the unit normal there."""
        away = points - self.centre
        scaled = np.einsum("...ab,...b->...a", self.matrix, away)
        level = (scaled**2).sum(axis=-1) + (self.normal * away).sum(axis=-1) - self.constant
        slope = 2 * np.einsum("...ab,...a->...b", self.matrix, scaled) + self.normal
        steepness = np.maximum(np.linalg.norm(slope, axis=-1), 1e-300)
        return level / steepness, slope / steepness[..., None]


class Bends(NamedTuple):
    """Edges on no curved surface that are parabolas, to make room for those that are."""

    edges: np.ndarray
    moves: np.ndarray  # of their midpoints


class SurfaceFacets(NamedTuple):
    """Each of `facets` stands for a part of the one of `surfaces` that its label numbers.

    In space the flat facets are listed too, since an edge between two surfaces stays on both.
    """

    surfaces: Quadric
    facets: np.ndarray
    labels: np.ndarray
    bends: Bends | None = None
    least_degree: int = 1  # 2 if some cell is upright only when it is curved

    @property
    def is_curved(self) -> np.ndarray:
        """By facet."""
        return self.surfaces.matrix[self.labels].any(axis=(1, 2))  # type: ignore[return-value]

    def entities(self, dim: int, curved_only: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The edges or faces on a curved surface, and the labels of each, padded by repeating."""
        local = list(combinations(range(self.facets.shape[1]), dim + 1))
        rows = self.facets[:, local].reshape(-1, dim + 1)
        first, ranks = number_rows(rows)
        pairs = np.unique(ranks.astype(np.int64) << 32 | self.labels.repeat(len(local)))
        counts = np.bincount(pairs >> 32)
        places = (counts.cumsum() - counts)[:, None] + np.arange(counts.max()) % counts[:, None]
        kept = np.unique(ranks[self.is_curved.repeat(len(local))] if curved_only else ranks)
        return rows[first[kept]], pairs[places[kept]] & 0xFFFFFFFF

    def projected(self, points: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Points (n, m, dim) moved onto the surfaces (n, k) of their row, by Newton's method."""
        surfaces = Quadric(*(part[labels][:, None] for part in self.surfaces))
        noise = 4 * np.spacing(abs(points).max(initial=0))
        for _ in range(_MOST_STEPS):
            distances, normals = surfaces.offsets(points[:, :, None])
            if labels.shape[1] == 1:
                steps = distances * normals[:, :, 0]
            else:  # surfaces that are tangent count as one
                steps = (np.linalg.pinv(normals, 1e-6) @ distances[..., None])[..., 0]
            points = points - steps
            if abs(steps).max(initial=0) <= noise:
                break
        return points
