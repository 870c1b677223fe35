"""The map of each cell, and the lengths and normals that follow from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import combinations, product

import numpy as np

from ..base.arrays import blocks, combine_rows
from ..elements.cell import ReferenceCell
from ..elements.lattice import lagrange_table, lattice_points
from .topology import Facets
from .triangulation import Triangulation, cell_determinants, cofactor, determinants, gather_corners

_MOST_STEPS = 25
_PIECES_OF_A_CURVE = 6


class CellGeometry:
    """Some cells, taken as affine. The cell axis comes last."""

    is_affine = True

    def __init__(self, mesh: Triangulation, cells: slice | np.ndarray) -> None:
        self._mesh = mesh
        self._cells = cells

    @cached_property
    def corners(self) -> np.ndarray:
        """Shape (n_vertices, dim, n_cells)."""
        return gather_corners(self._mesh._coordinates, self._mesh._topology.columns[:, self._cells])

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Entry [a, k] is dx_a/dxi_k."""
        return self._mesh._topology.cell.jacobian(self.corners)

    @cached_property
    def determinant(self) -> np.ndarray:
        """With its sign."""
        return self._mesh._determinants[self._cells]

    @cached_property
    def gradients(self) -> np.ndarray:
        """Of the `levels` of the reference cell: shape (n_facets, dim, n_cells)."""
        jacobian, scale, cell = self.jacobian, 1 / self.determinant, self._mesh._cell
        gradients = np.empty((cell.n_facets, *jacobian.shape[1:]))
        for a, (k, facet) in product(range(cell.dim), enumerate(cell.axis_facets)):
            np.multiply(cofactor(jacobian, a, k), scale, out=gradients[facet, a])
        for facet, slopes in enumerate(cell.level_gradients):
            if falling := [cell.axis_facets[k] for k in np.flatnonzero(slopes < 0)]:
                np.negative(gradients[falling[0]], out=gradients[facet])
                for other in falling[1:]:
                    gradients[facet] -= gradients[other]
        return gradients

    @cached_property
    def inverse(self) -> np.ndarray:
        """Entry [k, a] is dxi_k/dx_a."""
        cell = self._mesh._cell
        return self.gradients[1:] if cell.is_simplex else self.gradients[cell.axis_facets]

    def coordinate(self, axis: int, reference: np.ndarray) -> np.ndarray:
        """Of the same reference points in every cell: (n_points, n_cells)."""
        return combine_rows(self._mesh._cell.barycentric(reference), self.corners[:, axis])

    def edge_weights(self) -> np.ndarray:
        """For each edge, in the order of `combinations`, the dot product of its ends' gradients.

        grad u · grad v is minus the sum of these times the derivatives of u and v along the edges.
        Between sides that lie along the axes they are exactly zero, and not just to rounding.
        """
        corners, _, count = self.gradients.shape
        weights, stop = np.empty((math.comb(corners, 2), count)), 0
        for k, gradient in enumerate(self.gradients[:-1], 1):
            edges = slice(stop, stop := stop + corners - k)
            np.einsum("an,lan->ln", gradient, self.gradients[k:], out=weights[edges])
        return weights


class MappedGeometry(CellGeometry):
    """Cells of any shape at some reference points, for which there is an axis before the cells'.

    If `paired`, each cell has one point of its own instead.
    """

    is_affine = False

    def __init__(
        self,
        mesh: Triangulation,
        cells: slice | np.ndarray,
        reference: np.ndarray,
        paired: bool = False,
    ) -> None:
        super().__init__(mesh, cells)
        self._reference, self._paired = reference, paired

    @cached_property
    def nodes(self) -> np.ndarray:
        """Those that define the map: (n_nodes, dim, n_cells)."""
        cell, curved = self._mesh._cell, self._mesh._curved
        if curved is None:
            return self.corners
        nodes = np.tensordot(cell.barycentric(lattice_points(cell, curved.degree)), self.corners, 1)
        own = (
            np.arange(len(self._mesh.cells))[self._cells]
            if isinstance(self._cells, slice)
            else self._cells
        )
        places = np.minimum(np.searchsorted(curved.cells, own), len(curved.cells) - 1)
        is_curved = curved.cells[places] == own
        nodes[..., is_curved] = curved.nodes[..., places[is_curved]]
        return nodes

    def derivatives(self, order: int) -> np.ndarray:
        """Of the map: entry [a, k] is that of x_a along the k-th of `ReferenceCell.derivatives`."""
        arguments = self._mesh._cell, self._mesh._degree, order
        if self._paired:
            table = lagrange_table(*arguments, self._reference)
        else:
            table = _shared_table(*arguments, np.asarray(self._reference, float).tobytes())
        # Cells far from the origin keep their digits.
        offsets = self.nodes - self.nodes[0]
        if self._paired:
            found = np.einsum("knb,ban->akn", table, offsets)
        else:
            found = np.array([combine_rows(table, axis) for axis in offsets.swapaxes(0, 1)])
        if order == 0:
            found += np.expand_dims(self.nodes[0], tuple(range(1, found.ndim - 1)))
        return found

    @cached_property
    def points(self) -> np.ndarray:
        """The coordinate comes first."""
        return self.derivatives(0)[:, 0]

    def coordinate(self, axis: int, reference: np.ndarray) -> np.ndarray:
        return self.points[axis]

    @cached_property
    def jacobian(self) -> np.ndarray:
        return self.derivatives(1)

    @cached_property
    def determinant(self) -> np.ndarray:
        return determinants(self.jacobian)

    @cached_property
    def inverse(self) -> np.ndarray:
        """Without the gradients of the other levels, which only facets need."""
        inverse, scale = np.empty_like(self.jacobian), 1 / self.determinant
        for a, k in product(range(len(inverse)), repeat=2):
            np.multiply(cofactor(self.jacobian, a, k), scale, out=inverse[k, a])
        return inverse


@lru_cache(maxsize=32)
def _shared_table(cell: ReferenceCell, degree: int, order: int, points: bytes) -> np.ndarray:
    """One block of cells after another asks for the same."""
    return lagrange_table(cell, degree, order, np.frombuffer(points).reshape(-1, cell.dim))


def geometry_at(
    mesh: Triangulation, cells: slice | np.ndarray, reference: np.ndarray, paired: bool = False
) -> CellGeometry:
    if mesh._is_mapped is None or not mesh._is_mapped[cells].any():
        return CellGeometry(mesh, cells)
    return MappedGeometry(mesh, cells, reference, paired)


def mapped_cells(mesh: Triangulation) -> np.ndarray:
    return np.flatnonzero([] if mesh._is_mapped is None else mesh._is_mapped)


def alike_blocks(mesh: Triangulation, size: int) -> Sequence[slice | np.ndarray]:
    """All cells, in blocks that are affine or not throughout."""
    if mesh._is_mapped is None:
        return blocks(len(mesh.cells), size)
    kinds = np.flatnonzero(~mesh._is_mapped), mapped_cells(mesh)
    return [cells[block] for cells in kinds for block in blocks(len(cells), size)]


def points_at(mesh: Triangulation, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The image (n, dim) of one reference point in each cell."""
    corners = mesh.points[mesh._topology.columns[:, cells]]
    points = np.einsum("nk,kna->na", mesh._cell.barycentric(reference), corners)
    bent = np.flatnonzero(np.isin(cells, mesh._curved.cells) if mesh._curved else [])
    for part in (bent[block] for block in blocks(len(bent))):
        points[part] = MappedGeometry(mesh, cells[part], reference[part], True).points.T
    return points


def cell_volumes(mesh: Triangulation) -> np.ndarray:
    """Of a curved cell, that of the straight one between its corners."""
    return abs(mesh._determinants) * mesh._cell.volume


def least_stretch(mesh: Triangulation, cells: np.ndarray) -> np.ndarray:
    """The smallest det J of each cell over its mean, on a lattice: negative if it is tangled."""
    cell, found = mesh._cell, np.empty(len(cells))
    is_linear = mesh._degree == 1 and cell.dim == 2  # det J is then
    reference = lattice_points(
        cell, 1 if is_linear else min(2 * mesh._degree + 2, 16 - 3 * cell.dim)
    )
    for block in blocks(len(cells), 1 + 2**16 // len(reference)):
        values = MappedGeometry(mesh, cells[block], reference).determinant
        with np.errstate(all="ignore"):
            found[block] = (values / values.mean(axis=0)).min(axis=0)
    return np.nan_to_num(found, nan=-1)


def signed_measures(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length, area or volume of each cell, negative if its vertices turn the wrong way."""
    coordinates = np.ascontiguousarray(points.T)
    return cell_determinants(coordinates, cells.T) / math.factorial(points.shape[1])


def positively_oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    cells = cells.copy()
    negative = signed_measures(points, cells) < 0
    cells[negative, -2:] = cells[negative, -2:][:, ::-1]
    return cells


def cell_sizes(mesh: Triangulation) -> np.ndarray:
    """The largest distance between two corners of each cell."""
    squares = np.empty(len(mesh.cells))
    for block in blocks(len(squares)):
        edges = combinations(CellGeometry(mesh, block).corners, 2)
        squares[block] = np.max([((end - start) ** 2).sum(axis=0) for start, end in edges], axis=0)
    return np.sqrt(squares)


def extent(mesh: Triangulation) -> float:
    """The diagonal of the bounding box."""
    return math.hypot(*np.ptp(mesh._coordinates, axis=1))


def facet_normals(
    mesh: Triangulation, facets: Facets, reference: np.ndarray | None = None
) -> np.ndarray:
    """Unit normals (n_facets, dim) out of the owning cells: at their points, or the middles."""
    if reference is None:
        reference = mesh._cell.vertices[mesh._cell.facets[facets.local]].mean(axis=1)
    gradients = geometry_at(mesh, facets.cells, reference, paired=True).gradients
    inward = gradients[facets.local, :, np.arange(len(facets.cells))]
    return 0.0 - inward / np.linalg.norm(inward, axis=1, keepdims=True)


def point_text(point: np.ndarray) -> str:
    text = ", ".join(f"{value:.12g}" for value in point)
    return text if len(point) == 1 else f"({text})"


def span_text(mesh: Triangulation) -> str:
    """`[0, 1] × [0, 2]`."""
    return " × ".join(f"[{axis.min():.12g}, {axis.max():.12g}]" for axis in mesh._coordinates)


def reference_points(mesh: Triangulation, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The inverse of `points_at`, by Newton's method where the map is not affine."""
    reference = np.empty(points.shape)
    for block in blocks(len(points)):
        geometry, own = CellGeometry(mesh, cells[block]), reference[block]
        offsets = points[block].T - geometry.corners[0]
        own[:] = (geometry.inverse * offsets).sum(axis=1).T
        if mesh._is_mapped is not None:
            mapped = mesh._is_mapped[cells[block]]
            own[mapped] = _inverted(mesh, cells[block][mapped], points[block][mapped], own[mapped])
    return reference


@np.errstate(all="ignore")
def _inverted(
    mesh: Triangulation, cells: np.ndarray, points: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Where that fails, the point is far from its cell, and so is the result."""
    # A start within the cell, where the map is regular.
    outside = np.maximum(-mesh._cell.levels(start).min(axis=1, keepdims=True, initial=0), 0)
    reference = mesh._cell.centre + (start - mesh._cell.centre) / (1.05 + 4 * outside)
    active, sizes = np.arange(len(cells)), np.zeros(len(cells))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        geometry = MappedGeometry(mesh, cells[active], reference[active], paired=True)
        steps = (geometry.inverse * (points[active].T - geometry.points)).sum(axis=1).T
        sizes[active] = np.nan_to_num(abs(steps).max(axis=1), nan=np.inf)
        reference[active] += np.nan_to_num(steps / np.maximum(2 * sizes[active, None], 1))
        active = active[(sizes[active] > 1e-9) & (abs(reference[active]).max(axis=1) < 3)]
    is_lost = sizes > 1e-4
    reference[is_lost] = np.where(outside[is_lost] > 0.5, start[is_lost], 1e3)
    return reference


def bulges(mesh: Triangulation, cells: np.ndarray) -> np.ndarray:
    """How far each cell strays from the straight one."""
    corners, cell = CellGeometry(mesh, cells).corners, mesh._cell
    straight = np.tensordot(cell.barycentric(lattice_points(cell, mesh._degree)), corners, 1)
    nodes = MappedGeometry(mesh, cells, np.zeros(0)).nodes
    return np.linalg.norm(nodes - straight, axis=1).max(axis=0)


def traced(mesh: Triangulation, cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """A line in each cell through some of its local vertices (n, k), along any curves."""
    vertices, count = mesh._cell.vertices[corners], _PIECES_OF_A_CURVE if mesh._curved else 1
    shares = (np.arange(count) / count)[:, None]
    between = vertices[:, :-1, None] * (1 - shares) + vertices[:, 1:, None] * shares
    path = np.concatenate(
        [between.reshape(len(cells), count * (corners.shape[1] - 1), mesh._dim), vertices[:, -1:]],
        axis=1,
    )
    points = points_at(mesh, cells.repeat(path.shape[1]), path.reshape(-1, mesh._dim))
    return points.reshape(path.shape)


def outline_of(mesh: Triangulation) -> np.ndarray:
    """Of a plane mesh: a line of points for each outer facet."""
    outer = mesh._topology.exterior
    return traced(mesh, outer.cells, mesh._cell.facets[outer.local])
