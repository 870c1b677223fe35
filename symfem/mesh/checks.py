"""Mesh validation: degenerate, repeated and overlapping cells, and hanging nodes."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..base.arrays import BLOCK, blocks
from ..base.errors import ProblemError, listing, warn
from ..elements.cell import BY_ROWS
from .geometry import CellGeometry, extent, least_stretch, mapped_cells, point_text
from .rows import number_keys, number_rows, sorted_columns
from .triangulation import Triangulation

ROUNDING = 4 * np.finfo(float).eps
_CORNERS = "They must differ and go round each face, in VTK's order, with no angle over 180°"
MIXER = np.uint64(0x9E3779B97F4A7C15)  # an odd number whose bits have no pattern


def refuse_flat_cells(mesh: Triangulation) -> None:
    # `_is_flat` lets a cell pass that is this large, even if it is as wide as the whole mesh.
    size, farthest = extent(mesh), max(mesh.points.max(), -mesh.points.min())
    enough = size ** (mesh._dim - 1) * (1e-13 * size + 3 * ROUNDING * (farthest + size))
    small = np.flatnonzero(~(np.abs(mesh._determinants) > enough))
    with np.errstate(all="ignore"):
        flat = small[_is_flat(mesh, small)]
    if len(flat):
        corners = listing(map(point_text, mesh.points[mesh.cells[flat[0]]]))
        others = f" In all, {len(flat)} of the {len(mesh.cells)} cells are flat." * (len(flat) > 1)
        raise ProblemError(
            f"Cell {flat[0]} is flat: its corners {corners} enclose no "
            f"{('length', 'area', 'volume')[mesh._dim - 1]}.{others}"
        )


def refuse_tangled_cells(mesh: Triangulation) -> None:
    """Those whose map is not one to one: det J changes its sign, or a vertex is repeated."""
    cells = mapped_cells(mesh)
    vertices, is_tangled = mesh._topology.columns[:, cells], least_stretch(mesh, cells) < -1e-7
    for first, second in combinations(vertices, 2):
        is_tangled |= first == second
    tangled = cells[is_tangled]
    if len(tangled):
        corners = listing(map(point_text, mesh.points[mesh.cells[tangled[0]]]))
        is_curved = mesh._curved and tangled[0] in mesh._curved.cells
        cause = "Its curved sides cross" if is_curved else _CORNERS
        others = f" In all, {len(tangled)} cells are tangled." * (len(tangled) > 1)
        raise ProblemError(
            f"Cell {tangled[0]}, with the corners {corners}, is tangled. {cause}.{others}"
        )


def _is_flat(mesh: Triangulation, cells: np.ndarray) -> np.ndarray:
    """Whether each measure is lost in rounding, whatever the units and the cell's proportions."""
    geometry = CellGeometry(mesh, cells)
    measures = np.abs(geometry.determinant)
    widths = np.abs(geometry.jacobian).max(axis=1)
    noise = ROUNDING * (np.abs(geometry.corners[0]) + widths.max(axis=0))
    return ~(measures > widths.prod(axis=0) * (1e-13 + (noise / widths).sum(axis=0)))


def refuse_repeated_cells(mesh: Triangulation) -> None:
    hashes = np.zeros(len(mesh.cells), np.uint64)
    for block in blocks(len(hashes), 4 * BLOCK):
        part = hashes[block]
        columns = mesh._topology.columns[:, block]
        for column in columns if mesh._cell.is_simplex else sorted_columns(columns.T):
            part += column.view(np.uint32)
            part *= MIXER
    hashes.sort()
    if (hashes[1:] != hashes[:-1]).all():
        return
    first, ranks = number_rows(mesh.cells)
    for cell in np.flatnonzero(first[ranks] != np.arange(len(ranks)))[:1]:
        raise ProblemError(
            f"Cell {cell} repeats cell {first[ranks[cell]]}. List each cell once; "
            "regions may share cells."
        )


def refuse_stray_facets(
    mesh: Triangulation, given: dict[str, np.ndarray], numbers: np.ndarray
) -> None:
    """`numbers` takes the points as given to those of the mesh, or to -1 if they are unused."""
    facets = np.concatenate(list(given.values()))
    vertices = numbers[facets]
    stray = (vertices < 0).any(axis=1)
    stray[~stray] = mesh._topology.search(vertices[~stray]).cells < 0
    if stray.any():
        ends = np.cumsum([len(part) for part in given.values()])
        name = list(given)[np.searchsorted(ends, stray.argmax(), side="right")]
        raise ProblemError(
            f'The boundary "{name}" lists {facets[stray.argmax()].tolist()}, which is not '
            f"{('an end', 'an edge', 'a face')[mesh._dim - 1]} of any cell."
        )


def check_fit(mesh: Triangulation) -> None:
    """Look for cells that do not meet their neighbours facet to facet."""
    _check_overlap(mesh)
    if mesh._dim > 1:
        _warn_of_hanging_nodes(mesh)


def _warn_of_hanging_nodes(mesh: Triangulation) -> None:
    """Refining on one side of an edge leaves a point in its middle, and both seem exterior."""
    facets = mesh._topology.facet_vertices(mesh._topology.exterior)
    edges = facets[:, mesh._cell.facet_cell.entities(1)].reshape(-1, 2)
    starts, ends = mesh.points[edges[:, 0]], mesh.points[edges[:, 1]]
    middles, outer = (starts + ends) / 2, mesh.points[np.unique(facets)]
    # Along a direction that no grid follows, equal points are neighbours.
    direction = np.sqrt([2, 3, 5])[: mesh._dim]
    outer = outer[np.argsort(outer @ direction)]
    heights = outer @ direction
    nearest = outer[np.searchsorted((heights[1:] + heights[:-1]) / 2, middles @ direction)]
    # Per axis, so that the far side of a very thin cell does not count.
    tolerance = 1e-9 * np.abs(ends - starts) + ROUNDING * np.abs(middles)
    hanging = (np.abs(nearest - middles) <= tolerance).all(axis=1)
    for point in middles[hanging][:1]:
        warn(
            "mesh",
            f"The node at {point_text(point)} hangs in the middle of another cell's edge, so the "
            "mesh acts as if it were cut there. Cells must meet in whole facets.",
        )


def _check_overlap(mesh: Triangulation) -> None:
    """Look for two cells on the same side of a facet that they share."""
    dim, topology = mesh._dim, mesh._topology
    if mesh._cell.is_simplex:
        sides = (mesh._determinants > 0)[:, None] ^ (np.arange(dim + 1) % 2 == 1)
        if topology.has_distinct_sides(sides):
            return
    else:
        sides = _cube_sides(mesh)
    facets = topology.entities(dim - 1)[1].astype(np.int64)
    first, ranks = number_keys((2 * facets + sides).ravel())
    if len(first) == len(ranks):
        return
    later = (first[ranks] != np.arange(len(ranks))).argmax()
    one, other = first[ranks[later]] // sides.shape[1], later // sides.shape[1]
    place = point_text(mesh.points[mesh.cells[other]].mean(axis=0))
    message = f"Cells {one} and {other} overlap near {place}"
    if dim == 1 or np.bincount(facets.ravel()).max() > 2:
        raise ProblemError(f"{message}. Cells may touch, but each must cover its own ground.")
    folded = "the mesh is folded there, so that part of the domain counts more than once"
    warn("mesh", f"{message}: {folded}.")


def _cube_sides(mesh: Triangulation) -> np.ndarray:
    """Which side of each facet a cell lies on, for the facet as `shared_order` orients it."""
    cell, sides = mesh._cell, []
    for entity, inward in zip(cell.entities(cell.dim - 1), cell.level_gradients[::-1], strict=True):
        rows = [entity[k] for k in BY_ROWS[: len(entity)]]
        corners, vertices = cell.vertices[rows], mesh._topology.columns[rows]
        turns = np.linalg.det([*(corners[1 : cell.dim] - corners[0]), inward]) > 0
        origin = vertices.argmin(axis=0)
        flips = (origin == 1) | (origin == 2)
        if cell.dim == 3:
            first, second = (
                np.take_along_axis(vertices, origin[None] ^ bit, 0)[0] for bit in (1, 2)
            )
            flips ^= first > second
        sides.append(flips ^ turns ^ (mesh._determinants > 0))
    return np.transpose(sides)


def warn_of_unjoined_pieces(mesh: Triangulation) -> None:
    """Pieces that touch but share no points act as if insulated from each other."""
    topology = mesh._topology
    if not topology.pieces.any():
        return
    from scipy.spatial import KDTree

    outer = np.unique(topology.facet_vertices(topology.exterior))
    tree = KDTree(mesh.points[outer])
    pairs = outer[tree.query_pairs(1e-9 * extent(mesh), output_type="ndarray")]
    for point in pairs[topology.pieces[pairs[:, 0]] != topology.pieces[pairs[:, 1]], 0][:1]:
        warn(
            "mesh",
            f"Pieces of the mesh touch at {point_text(mesh.points[point])} but share no nodes, so "
            "nothing passes between them. If they are one body, merge the coincident nodes.",
        )
