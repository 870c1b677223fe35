"""Making room for curved faces by bending the inner edges near them, by optimisation."""

from __future__ import annotations

import numpy as np

from ..elements.lattice import lagrange_table, lattice_points
from .geometry import CellGeometry, MappedGeometry
from .rows import match_rows
from .surfaces import Bends
from .triangulation import Triangulation, cofactor, determinants

_WANTED = 0.5  # the least det J over that of the straight cell


def untangling_bends(mesh: Triangulation, poor: np.ndarray, fixed: np.ndarray) -> Bends:
    """For the edges round some `poor` cells, but for those of the `fixed` facets."""
    from scipy.optimize import minimize

    topology, cell, degree = mesh._topology, mesh._cell, mesh._degree
    edges, of_cells = topology.entities(1)
    near = np.isin(topology.columns, topology.columns[:, poor]).any(axis=0)
    free = np.unique(of_cells[near])
    free = free[match_rows(fixed[:, cell.facet_cell.entities(1)].reshape(-1, 2), edges[free]) < 0]
    cells = np.flatnonzero(np.isin(of_cells, free).any(axis=1))
    numbers = np.full(len(edges), len(free))  # the last row of the moves stays 0
    numbers[free] = np.arange(len(free))
    own, reference = numbers[of_cells[cells]], lattice_points(cell, degree + 1)
    slopes = lagrange_table(cell, 2, 1, reference)[..., cell.n_vertices :]
    start, straight = MappedGeometry(mesh, cells, reference).jacobian, mesh._determinants[cells]
    # In units of the thinnest cell at each edge, which suits the optimiser.
    heights = 1 / np.linalg.norm(CellGeometry(mesh, cells).gradients, axis=1).max(axis=0)
    units = np.full(len(free) + 1, np.inf)
    np.minimum.at(units, own, heights[:, None])
    units = units[:-1, None]

    def energy(variables: np.ndarray) -> tuple[float, np.ndarray]:
        moves = np.vstack([variables.reshape(-1, cell.dim) * units, np.zeros(cell.dim)])
        jacobian = start + slopes @ moves[own].T[:, None]
        lack = np.maximum(_WANTED - determinants(jacobian) / straight, 0)
        pairs = np.ndindex(cell.dim, cell.dim)
        pulls = np.array([cofactor(jacobian, *pair) for pair in pairs]) * (-4 * lack**3 / straight)
        by_cell = np.tensordot(pulls.reshape(jacobian.shape), slopes, ((1, 2), (0, 1)))
        gradient = np.transpose(
            [np.bincount(own.ravel(), axis.ravel(), len(moves)) for axis in by_cell]
        )
        return (lack**4).sum(), (gradient[:-1] * units).ravel()

    options = {"maxiter": 150, "ftol": 1e-6, "gtol": 1e-5}
    found = minimize(
        energy, np.zeros(len(free) * cell.dim), jac=True, method="L-BFGS-B", options=options
    )
    moves = found.x.reshape(-1, cell.dim)
    is_moved = abs(moves).max(axis=1, initial=0) > 1e-3
    return Bends(edges[free[is_moved]], (moves * units)[is_moved])
