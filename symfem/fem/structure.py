"""What the space tells a linear solver: coarser unknowns, and motions that cost no energy."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from ..linalg.constraints import Constraints
from ..linalg.dissection import Connectivity
from ..linalg.fronts import Analysis
from ..linalg.structure import Border, Structure
from ..mesh.triangulation import gather_corners
from .discrete_problem import DiscreteProblem
from .edge_elements import nodal_spaces
from .integration_domain import IntegrationDomain
from .neighbours import neighbours_of
from .space import FunctionSpace, Subspace


def structure_of(discrete: DiscreteProblem) -> Structure:
    space, core = discrete.space, _core(discrete)
    if not (count := len(space.fields) - len(space.varying)):
        return core
    motions = cache(partial(_motions, space, discrete.constraints.kept[:-count]))
    return Structure(space.dim, 0, border=Border(count, core, motions))


def _motions(space: FunctionSpace, kept: np.ndarray) -> np.ndarray:
    from scipy.linalg import block_diag

    return block_diag(*map(rigid_motions, space.varying))[kept]


def _core(discrete: DiscreteProblem) -> Structure:
    """Of all but the numbers."""
    space, constraints = discrete.space, discrete.constraints
    if space.dim < 2:
        return Structure(space.dim, int(len(space.varying) == 1))
    across = discrete.two_sided if discrete.forms.crosses_facets else []
    blocks = tuple(_block(field, discrete) for field in space.varying)
    return replace(
        blocks[0][1] if len(blocks) == 1 else Structure(space.dim, 0, blocks=blocks),
        # A step in time may weigh some rows differently from their columns.
        symmetric=discrete.has_symmetric_matrices and not discrete.time_order,
        analysis=cache(partial(_analysis, space, constraints, across)),
        layers=cache(partial(_layers, space)),
    )


def _block(field: Subspace, discrete: DiscreteProblem) -> tuple[slice, Structure]:
    """A field's rows among the kept unknowns, and their structure."""
    constraints = discrete.constraints
    span = slice(*np.searchsorted(constraints.kept, [field.span.start, field.span.stop]).tolist())
    mesh, kept = field.dofmap.mesh, constraints.kept[span] - field.offset
    if field.element.piola == "covariant":
        return span, Structure(mesh._dim, 0, auxiliary=cache(partial(nodal_spaces, field, kept)))
    if not field.element.is_continuous or discrete.forms.crosses_facets:
        return span, Structure(mesh._dim, 0)
    has_coarse = field.element.degree > 1 and len(constraints.kept) == len(constraints.free)
    coarse = kept[kept < len(mesh.points) * field.count] if has_coarse else kept
    return span, Structure(
        mesh._dim,
        field.count,
        cache(partial(_prolongation, field, kept, coarse)) if has_coarse else None,
        cache(lambda: rigid_motions(field)[coarse]) if field.count > 1 else None,
    )


def _analysis(
    space: FunctionSpace, constraints: Constraints, across: list[IntegrationDomain]
) -> Analysis:
    mesh, dofs = space.mesh, np.vstack([field.cell_dofs(slice(None)) for field in space.varying])
    if across:  # one of two neighbours lists the other's unknowns too
        own = np.arange(len(mesh.cells))
        dofs = np.vstack(
            [dofs, *(dofs[:, np.maximum(row, own)] for row in neighbours_of(across, mesh))]
        )
    corners = gather_corners(mesh._coordinates, mesh._topology.columns)
    size = len(constraints.kept) - len(space.fields) + len(space.varying)
    return Analysis(Connectivity(constraints.columns[dofs], corners, size))


def _layers(space: FunctionSpace) -> np.ndarray:
    """From a sample of the cells, as if they filled a box."""
    mesh = space.mesh
    sample = mesh._topology.columns[:, :: len(mesh.cells) // 2000 | 1]
    corners = gather_corners(mesh._coordinates, sample)
    shape = np.ptp(corners, axis=(0, 2)) / np.ptp(corners, axis=0).mean(axis=1)
    nodes = max(field.dofmap.size for field in space.fields)
    return shape * (nodes / shape.prod()) ** (1 / space.dim)


def _prolongation(field: Subspace, kept: np.ndarray, coarse: np.ndarray) -> csr_array:
    """Piecewise linear functions at the nodes of a higher degree, where vertices come first."""
    matrix = field.dofmap.linear_functions()
    if field.count > 1:
        matrix = csr_array(kron(matrix, eye_array(field.count), format="csr"))
    return matrix[kept].T.tocsr()[coarse].T  # rows are chosen more quickly than columns


def rigid_motions(field: Subspace) -> np.ndarray:
    """Shape (field.size, n_motions): the constants, and what turns a body or tilts a beam."""
    count = field.count
    if count == 1 and field.element.is_nodal:
        return np.ones((field.size, 1))
    if field.element.piola:
        return np.zeros((field.size, 0))
    points = field.dofmap.points - field.dofmap.points.mean(axis=0)
    size = abs(points).max()
    if field.element.continuity:
        slopes = field.dofmap.orders > 0
        return np.column_stack([~slopes, np.where(slopes, 1, points[:, 0]) / size])
    if field.rank == 2:
        return np.tile(np.eye(count), (len(points), 1))
    motions = [np.broadcast_to(direction, points.shape) for direction in np.eye(count)]
    for a, b in combinations(range(count), 2):
        motions.append(np.zeros_like(points))
        motions[-1][:, a], motions[-1][:, b] = -points[:, b] / size, points[:, a] / size
    return np.column_stack([motion.ravel() for motion in motions])
