"""Well-shaped triangles within an outline, by Ruppert's Delaunay refinement and then smoothing.

The outline is cut into segments and the inside is filled with a lattice. A segment that the
Delaunay triangulation lacks, or that faces an obtuse angle, is split. A thin or large triangle
gets a point at its circumcentre. SciPy triangulates all points at once, so each round makes as
many of these changes as do not interfere.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.errors import ProblemError
from ..base.limits import require_memory
from .arrangement import PlaneBoundary
from .curving import projected_cells
from .geometry import least_stretch, point_text
from .mesh import Mesh
from .outline import cross, lattice_inside, longest_extent
from .rows import match_rows
from .segments import Outline, divided, sampled
from .surfaces import Quadric, SurfaceFacets

THIN = math.sin(math.radians(28))  # refinement may never end for angles beyond about 30 degrees
GOOD = math.sin(math.radians(40))
# Lengths in units of the lattice's spacing:
LARGEST_RADIUS = 0.8  # of a circumcircle
CLEARANCE = 0.55  # between the lattice and the outline
REACH = 4  # of the outline's influence on the lattice

FINEST = 1e-6  # the shortest length, relative to the shape, that Qhull is sure to resolve
POOR = 0.2  # the least det J of a curved cell over its mean
MOST_ROUNDS, MOST_REPAIRS = 200, 30
MOST_ADDED_POINTS = 100_000
SMOOTHING_SWEEPS = 5
BYTES_PER_POINT = 1500


def plane_mesh(boundary: PlaneBoundary, across: int) -> Mesh:
    trace = sampled(boundary) if boundary.paths.is_arc.any() else boundary.corners[boundary.ends.T]
    size = longest_extent(trace.reshape(-1, 2))
    _require_room(boundary, (trace - trace[0, 0]) / size, across)
    spacing = size / across
    outline = divided(boundary, spacing, across)
    near, fence, far = _lattice_zones(outline, spacing)
    # The many rounds that small features need are run without the bulk of the lattice.
    outline, near, triangles, beside = _refine(outline, near, spacing, fence)
    inner = np.concatenate([near, fence, far])
    if len(fence):
        outline, inner, triangles, beside = _refine(outline, inner, spacing, fence[:0])
    for _ in range(MOST_REPAIRS):
        mesh = _finished(outline, inner, triangles, beside)
        if not (bulging := _bulging(mesh, outline)).any():
            return mesh
        outline, inner, triangles, beside = _refine(
            outline.split(bulging), inner, spacing, fence[:0]
        )
    raise _too_fine(outline)


def _finished(
    outline: Outline, inner: np.ndarray, triangles: np.ndarray, beside: np.ndarray
) -> Mesh:
    boundary, points = outline.boundary, np.concatenate([outline.points, inner])
    for _ in range(SMOOTHING_SWEEPS):
        points = _smooth(points, triangles, len(outline.points))
    regions = {
        name: sides[:, outline.pieces].ravel()[beside] for name, sides in boundary.regions.items()
    }
    names = {
        name: outline.segments[np.isin(outline.pieces, own)] for name, own in boundary.names.items()
    }
    mesh = Mesh(points, triangles, regions, names)
    if not (on_arc := boundary.paths.is_arc[outline.pieces]).any():
        return mesh
    arcs, labels = np.unique(outline.pieces[on_arc], return_inverse=True)
    ellipses = [
        Quadric.curved(arc.origins, np.diag(1 / arc.radii))
        for arc in map(boundary.paths.take, arcs)
    ]
    # The outline's points come first, and so have kept their numbers.
    curves = SurfaceFacets(Quadric.stacked(ellipses), outline.segments[on_arc], labels)
    return Mesh._unchecked(mesh.points, mesh.cells, mesh.regions, mesh.boundaries, curves)


def _bulging(mesh: Mesh, outline: Outline) -> np.ndarray:
    """The segments whose arcs would all but turn a cell inside out, as in a sharp corner."""
    if mesh._curves is None:
        return np.zeros(0, bool)
    curved = projected_cells(mesh, 3)
    poor = mesh.cells[curved.cells[least_stretch(mesh._with_curved(curved), curved.cells) < POOR]]
    is_side = match_rows(poor[:, mesh._cell.entities(1)].reshape(-1, 2), outline.segments) >= 0
    return is_side & outline.boundary.paths.is_arc[outline.pieces]


def _require_room(boundary: PlaneBoundary, trace: np.ndarray, across: int) -> None:
    """`trace` holds points along each piece, in units of the longest extent."""
    count, steps = min(across, 10**100), np.diff(trace, axis=0)
    area = cross(trace[:-1], steps)[:, ~boundary.is_inner].sum() / 2
    n_points = 1.2 * float(area) * count**2 + float(np.linalg.norm(steps, axis=2).sum()) * count
    require_memory(BYTES_PER_POINT * int(n_points), f"A mesh with cells={across}")


def _lattice_zones(outline: Outline, spacing: float) -> list[np.ndarray]:
    """The lattice near the outline, a fence of points behind that, and the rest."""
    from scipy.spatial import KDTree

    starts, ends = outline.points[outline.segments[~outline.is_inner].T]
    lattice = lattice_inside(starts, ends, spacing)
    tree = KDTree(np.concatenate([outline.points, outline.middles]))
    limits = spacing * np.array([CLEARANCE, REACH, REACH + 2])
    zones = np.searchsorted(limits, tree.query(lattice, distance_upper_bound=2 * limits[-1])[0])
    return [lattice[zones == zone] for zone in (1, 2, 3)]


def _refine(
    outline: Outline, inner: np.ndarray, spacing: float, fence: np.ndarray
) -> tuple[Outline, np.ndarray, np.ndarray, np.ndarray]:
    """Add points until all triangles are good, but for those that only join points of the fence."""
    most_points = len(outline.points) + len(inner) + MOST_ADDED_POINTS
    for _ in range(MOST_ROUNDS):
        points = np.concatenate([outline.points, inner, fence])
        triangles, beside, crowded = _triangulate(points, outline)
        if not crowded.any():
            judged = triangles[triangles.min(axis=1) < len(points) - len(fence)]
            bad = judged[_needs_refining(points, judged, outline, spacing)]
            if len(bad) == 0:
                return outline, inner, triangles, beside
            centres, crowded = _new_points(points[bad], outline)
            inner = np.concatenate([inner, centres])
        outline = outline.split(crowded)
        if len(outline.points) + len(inner) > most_points:
            break
    raise _too_fine(outline)


def _too_fine(outline: Outline) -> ProblemError:
    place = outline.middles[np.hypot(*outline.edges.T).argmin()]
    return ProblemError(
        f"Near {point_text(place)} the shape is too narrow, for its size, to be filled with "
        "well-shaped triangles. Simplify it there, or give a Mesh with stretched cells."
    )


def _triangulate(points: np.ndarray, outline: Outline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The triangles inside the outline, which hold only if no segment is marked for splitting.

    For each there is a side of a segment that borders its part: the left ones, then the right.
    """
    from scipy.spatial import Delaunay

    # A frame keeps the outline off the convex hull, where points in a line give flat triangles.
    frame = [(-2, -2), (2, -2), (2, 2), (-2, 2)]
    scaled = (points - outline.points.mean(axis=0)) / longest_extent(outline.points)
    delaunay = Delaunay(np.concatenate([scaled, frame]))
    if len(delaunay.coplanar):
        raise _too_fine(outline)
    triangles, count = delaunay.simplices, len(outline.segments)
    # SciPy's triangles run counterclockwise, so one that runs along a segment lies on its left.
    starts, ends = np.roll(triangles, -1, axis=1), np.roll(triangles, -2, axis=1)
    near = np.maximum(starts, ends) < len(outline.points)
    found = match_rows(outline.segments, np.column_stack([starts[near], ends[near]]))
    sides = np.full(triangles.shape, -1)
    sides[near] = np.where(
        found < 0, -1, found + count * (outline.segments[found, 0] != starts[near])
    )
    is_wanted = np.concatenate([np.ones(count, bool), outline.is_inner, [False]])
    on_segment = is_wanted[sides]
    apexes = delaunay.points[triangles[on_segment]]
    legs = delaunay.points[starts[on_segment]] - apexes, delaunay.points[ends[on_segment]] - apexes
    is_obtuse = (legs[0] * legs[1]).sum(axis=1) < -1e-6 * np.abs(cross(*legs))
    crowded = is_wanted[:-1].copy()
    crowded[sides[on_segment]] = is_obtuse
    crowded = crowded[:count] | crowded[count:]
    if crowded.any():
        return triangles, sides, crowded
    beside = _spread(delaunay.neighbors, sides)
    return triangles[is_wanted[beside]], beside[is_wanted[beside]], crowded


def _spread(neighbours: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """For each triangle, one of the `sides` that is reached without crossing a segment."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    triangle, edge = np.nonzero((sides < 0) & (neighbours >= 0))
    steps = np.ones(len(triangle)), (triangle, neighbours[triangle, edge])
    count, parts = connected_components(coo_array(steps, shape=(len(neighbours),) * 2), False)
    found = np.full(count, -1)
    np.maximum.at(found, parts, sides.max(axis=1))
    return found[parts]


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
    # Nothing can widen an angle that is a corner of the outline.
    tips = triangles[np.arange(len(triangles)), lengths.argmin(axis=1)]
    thin = (sines < THIN) & (shortest > FINEST * longest_extent(outline.points))
    legs = np.column_stack([tips[thin].repeat(3), triangles[thin].ravel()])
    thin[thin] = (match_rows(outline.segments, legs).reshape(-1, 3) >= 0).sum(axis=1) < 2
    return thin | (shortest > 2 * sines * LARGEST_RADIUS * spacing)


def _new_points(corners: np.ndarray, outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    """Circumcentres to insert, and the segments to split in place of those that crowd one."""
    from scipy.spatial import KDTree

    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    normal = (a**2).sum(axis=1)[:, None] * b - (b**2).sum(axis=1)[:, None] * a
    offsets = normal[:, ::-1] * [1, -1] / (2 * cross(a, b))[:, None]
    centres, radii = corners[:, 0] + offsets, np.hypot(*offsets.T)
    tree = KDTree(centres)
    half_lengths = np.hypot(*outline.edges.T) / 2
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
    sums = np.column_stack([np.bincount(starts, axis[ends], len(points)) for axis in points.T])
    moved = sums / np.maximum(np.bincount(starts, minlength=len(points)), 1)[:, None]
    moved[:n_fixed] = points[:n_fixed]
    least = np.minimum(_measures(points[triangles])[1], GOOD) - 1e-12
    while (spoilt := _measures(moved[triangles])[1] < least).any():
        moved[triangles[spoilt]] = points[triangles[spoilt]]
    return moved
