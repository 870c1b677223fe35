"""What the space tells a linear solver: coarser unknowns, and motions that cost no energy."""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from ..linalg.linear import Structure
from .discrete_problem import DiscreteProblem
from .space import Subspace


def structure_of(discrete: DiscreteProblem) -> Structure:
    space, field = discrete.space, discrete.space.fields[0]
    if len(space.fields) > 1 or space.dim < 2:
        return Structure(space.dim, int(len(space.fields) == 1))
    kept = discrete.constraints.kept
    is_periodic = len(kept) < len(discrete.constraints.free)
    has_coarse = field.element.degree > 1 and not is_periodic
    coarse = kept[kept < len(space.mesh.points) * field.count] if has_coarse else kept
    return Structure(
        space.dim,
        field.count,
        partial(_prolongation, field, kept, coarse) if has_coarse else None,
        (lambda: rigid_motions(field)[coarse]) if field.count > 1 else None,
        # A step in time may weigh some rows differently from their columns.
        discrete.has_symmetric_matrices and not discrete.time_order,
    )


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
    points = field.dofmap.points - field.dofmap.points.mean(axis=0)
    size = abs(points).max()
    if field.element.continuity:
        slopes = field.dofmap.orders > 0
        return np.column_stack([~slopes, np.where(slopes, 1, points[:, 0]) / size])
    motions = [np.broadcast_to(direction, points.shape) for direction in np.eye(count)]
    for a, b in combinations(range(count), 2):
        motions.append(np.zeros_like(points))
        motions[-1][:, a], motions[-1][:, b] = -points[:, b] / size, points[:, a] / size
    return np.column_stack([motion.ravel() for motion in motions])
