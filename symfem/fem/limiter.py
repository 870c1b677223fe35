"""Kuzmin's vertex-based slope limiter, in the cells where discontinuous elements jump too far."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import ProblemError
from ..elements.gauss import gauss_rule
from ..elements.tabulation import tabulate
from ..mesh.geometry import cell_sizes, extent
from .cell_values import QuadratureValues
from .discrete_problem import DiscreteProblem
from .integration_domain import IntegrationDomain
from .periodic import periodic_nodes
from .space import SubspaceComponent

# A smooth solution jumps by h^(p + 1) and a shock by 1. The bound, this times h, lies between.
_TROUBLED = 0.25


class _Tables(NamedTuple):
    dofs: np.ndarray
    weights: np.ndarray  # of each node in its cell's mean
    at_vertices: np.ndarray
    hats: np.ndarray
    linear: np.ndarray  # from nodal values to those of their projection on the linear functions


class SlopeLimiter:
    """A cell that passes the means round its vertices keeps its mass and a limited slope."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        assert discrete.boundary is not None
        self._discrete, mesh = discrete, discrete.space.mesh
        hats = discrete.space.nodes_of_degree(1)
        classes = periodic_nodes(discrete.boundary, hats)
        every = hats.cell_dofs if classes is None else classes[hats.cell_dofs]
        self._vertices = np.unique(every, return_inverse=True)[1].reshape(every.shape)
        self._order = np.argsort(self._vertices.ravel(), kind="stable")
        self._starts = np.searchsorted(
            self._vertices.ravel()[self._order], np.arange(self._vertices.max() + 1)
        )
        self._bound = _TROUBLED * cell_sizes(mesh).mean() / extent(mesh)
        self._masses = discrete.linear[1]((), 0.0).sum(axis=0)
        self._parts: dict[str, list[_Tables]] = defaultdict(list)
        for component in (c for c in discrete.space.components if c.field.element.degree):
            self._parts[component.field.name].append(self._tables(component))

    def _tables(self, component: SubspaceComponent) -> _Tables:
        field, cell = component.field, component.field.element.cell
        dofs = field.dofs(field.dofmap.cell_dofs, component.number)
        weights = self._masses[dofs]
        at_vertices = tabulate(field.element, 0, 1.0 * cell.vertices)[0]
        hats, rule = field.dofmap.barycentric, gauss_rule(cell, 2 * field.element.degree)
        basis = tabulate(field.element, 0, rule.points)[0] * rule.weights[:, None] ** 0.5
        linear = hats @ np.linalg.lstsq(basis @ hats, basis)[0]
        return _Tables(dofs, weights / weights.sum(axis=0), at_vertices, hats, linear)

    def _around(self, values: np.ndarray) -> list[np.ndarray]:
        """The least and the greatest at each cell's vertices, from values (n_vertices, n_cells)."""
        listed = np.broadcast_to(values, self._vertices.shape).ravel()[self._order]
        return [
            way.reduceat(listed, self._starts)[self._vertices] for way in (np.minimum, np.maximum)
        ]

    def limited(self, values: np.ndarray) -> np.ndarray:
        is_troubled = np.zeros(self._vertices.shape[1], bool)
        for field in (f for f in self._discrete.space.fields if f.element.degree):
            # A component that should be 0 jumps by all that it has, so the largest sets the scale.
            own = values[field.span].reshape(-1, field.count)
            spread, rounding = np.ptp(own, axis=0).max(), 1e-12 * abs(own).max()
            for part in self._parts[field.name]:
                low, high = self._around(part.at_vertices @ values[part.dofs])
                is_troubled |= (high - low).max(axis=0) > self._bound * spread + rounding
        if not is_troubled.any():
            return values
        result, cells = values.copy(), np.flatnonzero(is_troubled)
        for dofs, weights, _, hats, linear in chain(*self._parts.values()):
            means = (weights * values[dofs]).sum(axis=0)
            low, high = (hats @ bounds[:, cells] - means[cells] for bounds in self._around(means))
            whole = values[dofs[:, cells]] - means[cells]
            slope = linear @ whole
            slope -= (weights[:, cells] * slope).sum(axis=0)
            room = np.where(slope > 0, high, low)
            shares = np.divide(room, slope, out=np.ones_like(room), where=abs(slope) > abs(room))
            is_within = ((low <= whole) & (whole <= high)).all(axis=0)
            slope *= np.maximum(shares.min(axis=0), 0)
            result[dofs[:, cells]] = means[cells] + np.where(is_within, whole, slope)
        return result

    @cached_property
    def inverse_mass(self) -> csr_array:
        """Each cell's block by itself."""
        discrete, dofs = self._discrete, self._discrete.cells.dofs.T
        rows, columns = (a.ravel() for a in np.broadcast_arrays(dofs[:, :, None], dofs[:, None]))
        blocks = np.asarray(discrete.linear[1]((), 0.0)[rows, columns]).reshape(*dofs.shape, -1)
        try:
            matrix = csr_array((np.linalg.inv(blocks).ravel(), (rows, columns)))
        except np.linalg.LinAlgError:
            raise ProblemError(
                "The factor of the time derivative is 0 in some cells. Give steps, which are "
                "implicit."
            ) from None
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _sides(self) -> list[QuadratureValues]:
        context, facets = self._discrete.context, range(self._discrete.space.mesh._cell.n_facets)
        return [
            s for k in facets for s in IntegrationDomain(context, None, k).blocks(1, is_chosen=True)
        ]

    def stable_step(self, values: np.ndarray, t: float) -> float:
        """The Courant number is a little below the limit of third-order steps, at any degree."""
        space, speed = self._discrete.space, self._discrete.forms.wave_speed
        assert speed is not None
        rate = max(np.max(s.values(speed, (values,), t)[0] * s.steepness) for s in self._sides)
        return float((max(space.degrees) + 1) ** -1.6 / (space.dim * rate)) if rate else np.inf
