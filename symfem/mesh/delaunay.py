"""Well-shaped triangles in a polygon, by Ruppert's Delaunay refinement and then smoothing.

The outline is cut into segments and the inside is filled with a lattice. A segment that the
Delaunay triangulation lacks, or that faces an obtuse angle, is split. A thin or large triangle
gets a point at its circumcentre. SciPy triangulates all points at once, so each round makes as
many of these changes as do not interfere.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.errors import ProblemError
from ..base.limits import require_memory
from .geometry import point_text
from .mesh import Mesh
from .outline import cross, edge_vectors, lattice_inside, longest_extent, signed_area
from .rows import match_rows

THIN = math.sin(math.radians(28))  # refinement may never end for angles beyond about 30 degrees
GOOD = math.sin(math.radians(40))
# Lengths in units of the lattice's spacing:
LARGEST_RADIUS = 0.8  # of a circumcircle
CLEARANCE = 0.55  # between the lattice and the outline
REACH = 4  # of the outline's influence on the lattice

FINEST = 1e-6  # the shortest length, relative to the polygon, that Qhull is sure to resolve
MOST_ROUNDS = 200
MOST_ADDED_POINTS = 100_000
SMOOTHING_SWEEPS = 5
BYTES_PER_POINT = 1500


class Outline(NamedTuple):
    """Points in counterclockwise order. Segment k runs from point k to the next."""

    points: np.ndarray
    is_corner: np.ndarray

    @property
    def segments(self) -> np.ndarray:
        starts = np.arange(len(self.points))
        return np.column_stack([starts, np.roll(starts, -1)])

    @property
    def middles(self) -> np.ndarray:
        return self.points + edge_vectors(self.points) / 2

    def split(self, chosen: np.ndarray) -> Outline:
        """Halve segments. Beside a corner, cut at a distance from it that is a power of two.

        Both edges of a sharp corner then get matching points, and stop splitting each other.
        """
        edges = edge_vectors(self.points)[chosen]
        lengths = np.hypot(*edges.T)
        share = 2 ** np.round(np.log2(lengths / 2)) / lengths
        starts, ends = self.is_corner[self.segments[chosen]].T
        along = np.where(starts == ends, 0.5, np.where(starts, share, 1 - share))
        along = self._facing(chosen, along)
        places = np.flatnonzero(chosen) + 1
        return Outline(
            np.insert(self.points, places, self.points[chosen] + along[:, None] * edges, axis=0),
            np.insert(self.is_corner, places, False),
        )

    def _facing(self, chosen: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Move cuts to face a point across a slit, whose lips would else be cut to its width."""
        from scipy.spatial import KDTree

        edges = edge_vectors(self.points)[chosen]
        nearest = KDTree(self.points).query(self.middles[chosen])[1]
        offsets = self.points[nearest] - self.points[chosen]
        squares = (edges**2).sum(axis=1)
        foot, gap = (offsets * edges).sum(axis=1) / squares, cross(offsets, edges) / squares
        return np.where((gap > 0) & (gap < np.minimum(foot, 1 - foot) / 4), foot, along)


def polygon_mesh(corners: np.ndarray, across: int) -> Mesh:
    if signed_area(corners) < 0:
        corners = corners[::-1]
    _require_room(corners, across)
    spacing = longest_extent(corners) / across
    outline = _divide(corners, spacing)
    near, fence, far = _lattice_zones(corners, outline, spacing)
    # The many rounds that small features need are run without the bulk of the lattice.
    outline, near, triangles = _refine(outline, near, spacing, fence)
    inner = np.concatenate([near, fence, far])
    if len(fence):
        outline, inner, triangles = _refine(outline, inner, spacing, fence[:0])
    points = np.concatenate([outline.points, inner])
    for _ in range(SMOOTHING_SWEEPS):
        points = _smooth(points, triangles, len(outline.points))
    return Mesh(points, triangles)


def _require_room(corners: np.ndarray, across: int) -> None:
    unit = corners / longest_extent(corners)
    count = min(across, 10**100)
    n_points = 1.2 * signed_area(unit) * count**2 + np.hypot(*edge_vectors(unit).T).sum() * count
    require_memory(BYTES_PER_POINT * int(n_points), f"A mesh with cells={across}")


def _divide(corners: np.ndarray, spacing: float) -> Outline:
    edges = edge_vectors(corners)
    counts = np.maximum(np.ceil(np.hypot(*edges.T) / spacing - 0.25), 1).astype(int)
    owners = np.repeat(np.arange(len(corners)), counts)
    steps = np.concatenate([np.arange(count) for count in counts])
    points = corners[owners] + edges[owners] * steps[:, None] / counts[owners, None]
    return Outline(points, steps == 0)


def _lattice_zones(corners: np.ndarray, outline: Outline, spacing: float) -> list[np.ndarray]:
    """The lattice near the outline, a fence of points behind that, and the rest."""
    from scipy.spatial import KDTree

    lattice = lattice_inside(corners, spacing)
    tree = KDTree(np.concatenate([outline.points, outline.middles]))
    limits = spacing * np.array([CLEARANCE, REACH, REACH + 2])
    zones = np.searchsorted(limits, tree.query(lattice, distance_upper_bound=2 * limits[-1])[0])
    return [lattice[zones == zone] for zone in (1, 2, 3)]


def _refine(
    outline: Outline, inner: np.ndarray, spacing: float, fence: np.ndarray
) -> tuple[Outline, np.ndarray, np.ndarray]:
    """Add points until all triangles are good, but for those that only join points of the fence."""
    most_points = len(outline.points) + len(inner) + MOST_ADDED_POINTS
    for _ in range(MOST_ROUNDS):
        points = np.concatenate([outline.points, inner, fence])
        triangles, crowded = _triangulate(points, outline)
        if not crowded.any():
            judged = triangles[triangles.min(axis=1) < len(points) - len(fence)]
            bad = judged[_needs_refining(points, judged, outline, spacing)]
            if len(bad) == 0:
                return outline, inner, triangles
            centres, crowded = _new_points(points[bad], outline)
            inner = np.concatenate([inner, centres])
        outline = outline.split(crowded)
        if len(outline.points) + len(inner) > most_points:
            break
    raise _too_fine(outline)


def _too_fine(outline: Outline) -> ProblemError:
    place = outline.middles[np.hypot(*edge_vectors(outline.points).T).argmin()]
    return ProblemError(
        f"Near {point_text(place)} the polygon is too narrow, for its size, to be filled with "
        "well-shaped triangles. Simplify it there, or give a Mesh with stretched cells."
    )


def _triangulate(points: np.ndarray, outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    """The triangles inside the outline, which hold only if no segment is marked for splitting."""
    from scipy.spatial import Delaunay

    # A frame keeps the outline off the convex hull, where points in a line give flat triangles.
    frame = [(-2, -2), (2, -2), (2, 2), (-2, 2)]
    scaled = (points - outline.points.mean(axis=0)) / longest_extent(outline.points)
    delaunay = Delaunay(np.concatenate([scaled, frame]))
    if len(delaunay.coplanar):
        raise _too_fine(outline)
    triangles, count = delaunay.simplices, len(outline.points)
    # SciPy's triangles run counterclockwise, so one that runs along a segment lies inside.
    starts, ends = np.roll(triangles, -1, axis=1), np.roll(triangles, -2, axis=1)
    on_segment = (starts < count) & (ends == (starts + 1) % count)
    apexes = delaunay.points[triangles[on_segment]]
    legs = delaunay.points[starts[on_segment]] - apexes, delaunay.points[ends[on_segment]] - apexes
    crowded = np.ones(count, bool)
    crowded[starts[on_segment]] = (legs[0] * legs[1]).sum(axis=1) < -1e-6 * np.abs(cross(*legs))
    if crowded.any():
        return triangles, crowded
    return triangles[_enclosed(delaunay.neighbors, on_segment)], crowded


def _enclosed(neighbours: np.ndarray, on_segment: np.ndarray) -> np.ndarray:
    """The triangles that are reached from inside without crossing a segment."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    triangle, side = np.nonzero(~on_segment & (neighbours >= 0))
    steps = np.ones(len(triangle)), (triangle, neighbours[triangle, side])
    graph = coo_array(steps, shape=(len(neighbours),) * 2).tocsr()
    start = on_segment.any(axis=1).argmax()
    return np.sort(breadth_first_order(graph, start, return_predecessors=False))


def _measures(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The side opposite each corner, and the sine of the smallest angle, negative if inverted."""
    sides = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
    lengths = np.hypot(sides[..., 0], sides[..., 1])
    a, b, c = lengths.T
    return lengths, cross(sides[:, 0], sides[:, 1]) / np.maximum(a * b, np.maximum(a, b) * c)


def _needs_refining(
    points: np.ndarray, triangles: np.ndarray, outline: Outline, spacing: float
) -> np.ndarray:
    lengths, sines = _measures(points[triangles])
    shortest = lengths.min(axis=1)
    # Nothing can widen an angle that is a corner of the polygon.
    tips = triangles[np.arange(len(triangles)), lengths.argmin(axis=1)]
    count = len(outline.points)
    whole_corners = (np.flatnonzero(outline.is_corner)[:, None] + [-1, 0, 1]) % count
    corner = match_rows(whole_corners, triangles)
    forced = (corner >= 0) & (whole_corners[corner, 1] == tips)
    thin = (sines < THIN) & ~forced & (shortest > FINEST * longest_extent(outline.points))
    return thin | (shortest > 2 * sines * LARGEST_RADIUS * spacing)


def _new_points(corners: np.ndarray, outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    """Circumcentres to insert, and the segments to split in place of those that crowd one."""
    from scipy.spatial import KDTree

    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    normal = (a**2).sum(axis=1)[:, None] * b - (b**2).sum(axis=1)[:, None] * a
    offsets = normal[:, ::-1] * [1, -1] / (2 * cross(a, b))[:, None]
    centres, radii = corners[:, 0] + offsets, np.hypot(*offsets.T)
    tree = KDTree(centres)
    half_lengths = np.hypot(*edge_vectors(outline.points).T) / 2
    crowding = tree.query_ball_point(outline.middles, half_lengths * (1 + 1e-5))
    free = np.ones(len(centres), bool)
    free[np.concatenate(crowding).astype(int)] = False
    # Of centres that fall in one another's circles, that of the largest circle is kept.
    for index in np.argsort(-radii, kind="stable"):
        if free[index]:
            free[tree.query_ball_point(centres[index], radii[index])] = False
            free[index] = True
    return centres[free], np.array([len(found) > 0 for found in crowding])


def _smooth(points: np.ndarray, triangles: np.ndarray, n_fixed: int) -> np.ndarray:
    """Move inner points to the mean of their neighbours, unless that spoils a triangle."""
    starts, ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    sums = np.column_stack([np.bincount(starts, axis[ends]) for axis in points.T])
    moved = sums / np.bincount(starts)[:, None]
    moved[:n_fixed] = points[:n_fixed]
    least = np.minimum(_measures(points[triangles])[1], GOOD) - 1e-12
    while (spoilt := _measures(moved[triangles])[1] < least).any():
        moved[triangles[spoilt]] = points[triangles[spoilt]]
    return moved
