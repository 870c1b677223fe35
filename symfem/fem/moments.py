"""Piola maps, and interpolation into the elements that take moments."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from ..elements.finite_element import FiniteElement
from ..elements.tabulation import tabulate
from ..mesh.geometry import CellGeometry, alike_blocks, geometry_at
from .dofmap import DofMap

# From points (n, dim) and the cells that they lie in, to values (n, value_size, n_functions).
PointSampler = Callable[[np.ndarray, np.ndarray], np.ndarray]


def piola(kind: str, geometry: CellGeometry) -> np.ndarray:
    """Entry [k, a] is the share of reference component k in the physical component a."""
    if kind == "covariant":
        return geometry.inverse
    return geometry.jacobian.swapaxes(0, 1) / geometry.determinant


def inverse_piola(kind: str, geometry: CellGeometry) -> np.ndarray:
    """Entry [k, a] is the share of the physical component a in reference component k."""
    if kind == "covariant":
        return geometry.jacobian.swapaxes(0, 1)
    return geometry.inverse * geometry.determinant


def at_every_point(matrix: np.ndarray) -> np.ndarray:
    """A map's matrix as (dim, dim, n_points or 1, n_cells)."""
    return matrix if matrix.ndim == 4 else matrix[:, :, None]


def by_moments(dofmap: DofMap, sampler: PointSampler) -> np.ndarray:
    """Shape (dofmap.size, n_functions)."""
    mesh, element = dofmap.mesh, dofmap.element
    (reference, functionals), numbers = element.interpolation, np.arange(len(mesh.cells))
    parts = []
    for block in alike_blocks(mesh, max(2**15 // len(reference), 1)):
        geometry, cells = geometry_at(mesh, block, reference), numbers[block]
        points = np.stack([geometry.coordinate(a, reference).ravel() for a in range(mesh._dim)], 1)
        values = sampler(points, np.tile(cells, len(reference)))
        values = np.moveaxis(values.reshape(len(reference), len(cells), *values.shape[1:]), 2, 0)
        if element.piola:
            values = (
                at_every_point(inverse_piola(element.piola, geometry))[..., None] * values
            ).sum(1)
        parts.append((dofmap.cell_dofs[:, block], np.tensordot(functionals, values, 2)))
    result = np.empty((dofmap.size, parts[0][1].shape[2]), np.result_type(*(v for _, v in parts)))
    for dofs, values in parts:
        result[dofs] = values
    return result


def values_at(
    dofmap: DofMap, vectors: np.ndarray, cells: np.ndarray, reference: np.ndarray
) -> np.ndarray:
    """Of functions (size, k), each at one reference point in a cell: (n, value_size, k)."""
    element = dofmap.element
    found = np.einsum(
        "cnb,bnk->cnk", tabulate(element, 0, reference), vectors[dofmap.cell_dofs[:, cells]]
    )
    if element.piola:
        geometry = geometry_at(dofmap.mesh, cells, reference, paired=True)
        found = np.einsum("can,cnk->ank", piola(element.piola, geometry), found)
    return found.swapaxes(0, 1)


def local_interpolation(source: FiniteElement, target: FiniteElement, order: int = 0) -> np.ndarray:
    """The matrix that takes a function on one cell, or its gradient, into the target element."""
    if target.is_continuous:
        return tabulate(
            source, order, np.array(target.nodes)[:, target.cell.axis_facets] / target.degree
        )[0]
    points, functionals = target.interpolation
    return np.tensordot(functionals, tabulate(source, order, points), 2)


def shared_rows(target: DofMap, source: DofMap, local: np.ndarray) -> csr_array:
    """From one local matrix, or one for each cell, whose rows agree between neighbours."""
    cells = target.owners
    rows = (target.cell_dofs[:, cells] == np.arange(target.size)).argmax(axis=0)
    entries = local[rows] if local.ndim == 2 else local[rows, :, cells]
    entries = np.where(abs(entries) < 1e-11 * abs(entries).max(axis=1, keepdims=True), 0, entries)
    starts = np.arange(target.size + 1, dtype=np.int32) * entries.shape[1]
    columns = source.cell_dofs[:, cells].T.ravel()
    matrix = csr_array((entries.ravel(), columns, starts), (target.size, source.size))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
