"""The gradients that a curl does not feel: finding them, and projecting them out."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from .linear import LinearSolver
from .matrices import magnitudes, probe
from .structure import Structure


class Gauge:
    """`gradients` are independent columns in the null space; `mass` says what is orthogonal."""

    def __init__(self, gradients: csr_array, mass: csr_array, dim: int, solves: int = 4) -> None:
        self.gradients, self.mass = gradients, mass
        self._dim, self._solves = dim, solves

    @cached_property
    def _solver(self) -> LinearSolver:
        laplacian = csr_array(self.gradients.T @ self.mass @ self.gradients)
        return LinearSolver(laplacian, Structure(self._dim), solves=self._solves, check=False)

    def _gradient(self, load: np.ndarray) -> np.ndarray:
        return self.gradients @ self._solver.solve(self.gradients.T @ load, 1e-13)

    def orthogonal(self, vector: np.ndarray) -> np.ndarray:
        """Coulomb's gauge: the vector with its discrete divergence taken out."""
        return vector - self._gradient(self.mass @ vector)

    def compatible(self, load: np.ndarray) -> np.ndarray:
        """The nearest load that does no work on a gradient."""
        return load - self.mass @ self._gradient(load)

    def norms(self, load: np.ndarray) -> tuple[float, float]:
        """About those in L2 of a source, and of the part of it that is a gradient."""
        weights = abs(self.mass.diagonal()) ** -0.5
        whole, gap = (np.linalg.norm(weights * b) for b in (load, load - self.compatible(load)))
        return float(whole), float(gap)


def null_gradients(matrix: csr_array, free: csr_array, fixed: csr_array) -> csr_array:
    """The gradient's rows for the `free` and the `fixed` unknowns give columns for a `Gauge`.

    A potential must be constant along each wall, and in each body whose gradients are felt.
    """
    from scipy.sparse.csgraph import connected_components

    noise, sizes = probe(matrix.shape[0]), magnitudes(matrix)
    felt, scale = matrix.T @ noise, sizes.T @ abs(noise)

    def are_null(potentials: csr_array) -> np.ndarray:
        own = free @ potentials
        is_held = abs(fixed @ potentials).sum(axis=0) > 1e-9
        found = ~is_held & (abs(own.T @ felt) <= 1e-14 * (abs(own).T @ scale))
        # The probe is cheap, but may cancel by chance where a small mass feels the gradient.
        likely = own[:, np.flatnonzero(found)]
        found[found] = abs(matrix @ likely).sum(axis=0) <= 1e-14 * (sizes.sum(0) @ abs(likely))
        return found

    count = free.shape[1]
    is_stuck = ~are_null(csr_array(eye_array(count)))
    if is_stuck.all():
        return free[:, :0]
    links = csr_array(abs(free).T @ abs(free) + abs(fixed).T @ abs(fixed))
    stuck = diags_array(1.0 * is_stuck)
    within = csr_array(stuck @ links @ stuck)
    within.eliminate_zeros()
    groups = connected_components(within, directed=False)[1]
    potentials = csr_array((np.ones(count), (np.arange(count), groups)))
    is_kept, pieces = are_null(potentials), connected_components(links, directed=False)[1]
    for piece in range(pieces.max() + 1):  # a constant has no gradient, so one group is grounded
        own = groups[pieces == piece]
        if is_kept[own].all():
            is_kept[np.bincount(own).argmax()] = False
    found = csr_array(free @ potentials[:, np.flatnonzero(is_kept)])
    found.data[abs(found.data) < 1e-10] = 0
    found.eliminate_zeros()
    return found
