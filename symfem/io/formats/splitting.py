"""Splitting quadrilaterals, hexahedra, wedges and pyramids into simplices that fit together.

How a face is cut depends on that face alone, so the cells on both sides and any boundary that
lists it agree. A solid is then the cone from one point over its cut faces.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ...base.arrays import blocks
from .contents import CellKind

HALVES = [[0, 1, 2], [0, 2, 3]]
SOUND = 0.02  # the least share of a solid, relative to an even one, that a tetrahedron should get
APEX_SHIFTS = (0.0, 0.3, 0.6, 0.9)  # from a solid's centre towards a corner


def split_cells(
    points: np.ndarray, corners: np.ndarray, kind: CellKind
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points with any that had to be added, the simplices, and each one's parent."""
    if kind.dim == 3 and kind.n_corners > 4:
        return _split_solids(points, corners, kind)
    if kind.dim == 2 and kind.n_corners == 4:
        first = points[corners[:, 2]] - points[corners[:, 0]]
        second = points[corners[:, 3]] - points[corners[:, 1]]
        shorter = (second**2).sum(axis=1) < (1 - 1e-9) * (first**2).sum(axis=1)
        return points, *_proper(_halve(points, corners, shorter.astype(int)))
    return points, corners, np.arange(len(corners))


def split_facets(points: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The simplices, cut as the solids beside them are, and each one's parent."""
    return _proper(_cut_faces(points, corners))


def _cut_faces(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    if corners.shape[1] < 4:
        return corners[:, None]
    return _halve(points, corners, corners.argmin(axis=1))


def _halve(points: np.ndarray, quadrilaterals: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Cut from the corner `start`, unless that cut runs outside or all but along an edge."""
    turned = np.take_along_axis(quadrilaterals, (start[:, None] + np.arange(4)) % 4, axis=1)
    other = np.roll(turned, -1, axis=1)
    worse = _agreement(points[turned]) < 0.2 * _agreement(points[other])
    return np.where(worse[:, None], other, turned)[:, HALVES]


def _agreement(corners: np.ndarray) -> np.ndarray:
    """The product of the area vectors of the halves on either side of the first diagonal."""
    b, c, d = (corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)
    return (np.cross(b, c) * np.cross(c, d)).sum(axis=1)


def _all_differ(simplices: np.ndarray) -> np.ndarray:
    differ = np.ones(simplices.shape[:-1], bool)
    for one, other in combinations(np.moveaxis(simplices, -1, 0), 2):
        differ &= one != other
    return differ


def _proper(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (n_parents, n_children, width), without the children that repeat a vertex.

    Those come of a cone over a face at its own apex, and of cells with collapsed edges.
    """
    kept = _all_differ(simplices)
    kept[:, 0] |= ~kept.any(axis=1)  # a cell that is flat altogether is left to be reported
    return simplices[kept], np.nonzero(kept)[0]


def _split_solids(
    points: np.ndarray, corners: np.ndarray, kind: CellKind
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    faces = [_cut_faces(points, corners[:, face]) for face in kind.faces]
    triangles = np.concatenate(faces, axis=1)
    # Faces are cut through their lowest vertex, so the lowest of all lies on the cuts beside it.
    apexes = corners.min(axis=1)
    shares = []
    for block in blocks(len(corners)):
        counted = _all_differ(_cones(triangles[block], apexes[block]))
        shares.append(_least_share(points[triangles[block]], points[apexes[block]], counted))
    poor = np.flatnonzero(np.concatenate(shares) < SOUND)
    if len(poor):
        apexes[poor] = len(points) + np.arange(len(poor))
        points = np.concatenate([points, _inner_apexes(points, corners[poor], triangles[poor])])
    return points, *_proper(_cones(triangles, apexes))


def _cones(triangles: np.ndarray, apexes: np.ndarray) -> np.ndarray:
    return np.dstack([triangles, np.broadcast_to(apexes[:, None], triangles.shape[:2])])


def _least_share(triangles: np.ndarray, apexes: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Each solid's smallest cone over its mean one: negative if one is turned inside out."""
    a, b, c = np.moveaxis(triangles - apexes[:, None, None], 2, 0)
    volumes = (np.cross(a, b) * c).sum(axis=2)
    totals = volumes.sum(axis=1, keepdims=True)
    shares = np.divide(volumes, totals, out=np.zeros_like(volumes), where=totals != 0)
    return shares.min(axis=1, where=counted, initial=1) * counted.sum(axis=1)


def _inner_apexes(points: np.ndarray, corners: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """For warped or dented solids, a point inside from which every face is seen best."""
    centres = points[corners].mean(axis=1)
    offsets = [points[corner] - centres for corner in corners.T]
    trials = np.array([centres + shift * offset for shift in APEX_SHIFTS for offset in offsets])
    shares = [_least_share(points[triangles], trial, _all_differ(triangles)) for trial in trials]
    return trials[np.argmax(shares, axis=0), np.arange(len(corners))]
