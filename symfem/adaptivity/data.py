"""Refining a mesh until it resolves a problem's data: narrow sources, jumps, sharp starts."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from ..base.arrays import blocks
from ..elements.families import Lagrange
from ..elements.lattice import lattice_points
from ..elements.mixed import MixedElement
from ..elements.quadrature import cell_rule
from ..elements.tabulation import tabulate
from ..evaluation.discrete_solution import DiscreteSolution
from ..fem.boundary import BoundaryMap
from ..fem.context import AssemblyContext
from ..fem.periodic import periodic_vertices
from ..fem.space import FunctionSpace
from ..fem.starts import is_projectable
from ..fem.tables import corners_along
from ..kernels.events import EventLocator, planes_of_problem
from ..kernels.features import SpatialData, data_of
from ..mesh.bisection import bisect, cut_along
from ..mesh.geometry import cell_sizes, extent
from ..mesh.locate import containing_cells
from ..mesh.mesh import Mesh
from .job import Job

_GAIN, _ENOUGH = 8, 0.02  # the data's interpolation error is cut so often, and to this share
_MOST_ROUNDS, _SEARCHES, _MOST_PROBES = 40, 8, 2000
_MOST_CUTS = 20  # at the corners of a table, across a plane or a solid
FINEST = 1e-13  # of a cell, beside its distance from the origin or the size of the domain


class Refiner:
    """Bisection that keeps a problem's periodicity, and follows its data."""

    def __init__(self, job: Job, solution: DiscreteSolution, start_time: float = 0.0) -> None:
        self.forms, start = job.forms()
        self.data = data_of(self.forms, start)
        self._projects = start is not None and is_projectable(self.forms, start)
        self._parameters, self._strong = solution.context.parameters, solution.strong
        until, self._start = solution.time_of(-1), start_time
        self._times = (0.0,) if solution.times is None else ((start_time + until) / 2, until)

    def _context(self, mesh: Mesh) -> AssemblyContext:
        return AssemblyContext(
            FunctionSpace(mesh, MixedElement(())), self._parameters, self.forms.places
        )

    def bisect(self, mesh: Mesh, counts: np.ndarray) -> tuple[Mesh, np.ndarray]:
        if not mesh._cell.is_simplex:  # local refinement would leave hanging nodes
            fine = mesh.refine(int(counts.max() > 0))
            return fine, np.arange(len(fine.cells)) // (len(fine.cells) // len(mesh.cells))
        return bisect(mesh, np.where(is_divisible(mesh), counts, 0), self._periodic(mesh))

    def _periodic(self, mesh: Mesh) -> list[np.ndarray]:
        if mesh._dim > 1 and any(entry.periodic for entry in self.forms.boundaries):
            return periodic_vertices(BoundaryMap(self.forms, self._context(mesh)))
        return []

    def fitted(self, mesh: Mesh) -> tuple[Mesh, np.ndarray]:
        """With facets where data jump across an axis, and on an interval at point sources."""
        if not mesh._cell.is_simplex:
            return mesh, np.arange(len(mesh.cells))
        at, planes = self._context(mesh).at(), []
        groups = [data.planes for data in self.data] + [_planes_of_places(self._strong)]
        for axis, x in enumerate(mesh.points.T):
            found = (group[axis].between(x.min(), x.max(), at) for group in groups if group)
            corners = corners_along(self.forms, at, axis, x.min(), x.max())
            few = (own for own in corners if mesh._dim == 1 or len(own) <= _MOST_CUTS)
            planes.append(np.concatenate([own[:_MOST_PROBES] for own in (*found, *few)]))
        if mesh._dim == 1:
            sources = (form.location for form in self.forms.forms if form.location)
            positions = [location(at)[0] for location in sources if not location.uses_time]
            planes[0] = np.append(np.real(positions), planes[0])
        if not any(map(len, planes)):
            return mesh, np.arange(len(mesh.cells))
        return cut_along(mesh, planes, self._periodic(mesh))

    def for_rough_data(self, mesh: Mesh, degree: int, gain: float) -> Mesh:
        """With the error of data cut by `gain`, if a higher degree would not cut it."""
        degrees = degree, degree + 2
        if self.resolved(mesh, mesh, degrees, 3)[0] is mesh:
            return mesh
        return self.resolved(mesh, mesh, degrees, gain)[0]

    def resolved(
        self, mesh: Mesh, coarse: Mesh, degrees: tuple[int, int], gain: float = _GAIN
    ) -> tuple[Mesh, np.ndarray]:
        """Such that the second degree has the data far better than the first has on `coarse`."""
        parents, most = np.arange(len(mesh.cells)), 2 * len(mesh.cells) + 3000
        for data, (is_outer, is_initial) in zip(self.data, ((0, 0), (1, 0), (0, 1)), strict=True):
            if data.values is None:
                continue
            times = self._times if data.values.uses_time and not is_initial else (self._start,)
            is_nodal = bool(is_outer or (is_initial and not (self._projects and data.jumps)))
            defects = _Defects(data, self._context, times, bool(is_outer), is_nodal)
            defects.search(coarse)
            goal = defects.of(coarse, degrees[0])[0].sum(axis=1) / gain
            for _ in range(_MOST_ROUNDS):
                gaps, totals = defects.of(mesh, degrees[1])
                allowed = np.clip(goal, 1e-11 * totals, _ENOUGH * totals)
                gaps = gaps[gaps.sum(axis=1) > allowed] * is_divisible(mesh)
                is_marked = (gaps > gaps.max(axis=1, keepdims=True) / 4).any(axis=0)
                split = is_marked.sum() if mesh._cell.is_simplex else len(mesh.cells)
                if not is_marked.any() or len(mesh.cells) + 2**mesh._dim * split > most:
                    break
                mesh, previous = self.bisect(mesh, mesh._dim * is_marked)
                parents = parents[previous]
        return mesh, parents


@lru_cache(maxsize=64)
def _planes_of_places(strong: Any) -> list[EventLocator]:
    return planes_of_problem(strong) if strong.place_conditions else []


def is_divisible(mesh: Mesh) -> np.ndarray:
    distances = abs(mesh.points).max(axis=1)[mesh.cells[:, 0]]
    return cell_sizes(mesh) > FINEST * np.maximum(10 * distances, 1e-3 * extent(mesh))


class _Defects:
    """How far some data are from their interpolant in each cell, as an integral."""

    def __init__(
        self,
        data: SpatialData,
        context: Callable[[Mesh], AssemblyContext],
        times: tuple[float, ...],
        is_outer: bool,
        is_nodal: bool,
    ) -> None:
        self._data, self._context, self._times = data, context, times
        self._is_outer, self._is_nodal = is_outer, is_nodal
        self._probes = np.zeros((0, 0))

    @np.errstate(all="ignore")
    def search(self, mesh: Mesh) -> None:
        """Find points in the middle of narrow features: between planes, and by compass search."""
        context, dim = self._context(mesh), mesh._dim
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        middles = []
        for plane, a, b in zip(self._data.planes, low, high, strict=True):
            ends = np.concatenate(
                [[a], plane.between(a, b, context.at())[: _MOST_PROBES // 50], [b]]
            )
            middles.append((ends[1:] + ends[:-1]) / 2)
        found = [np.array(list(product(*middles)))[:_MOST_PROBES]]
        stencil = np.array(list(product((0, -1, -0.5, 0.5, 1), repeat=dim)))
        centres, sizes = mesh.points[mesh.cells].mean(axis=1), cell_sizes(mesh)
        for t in self._times if (signals := self._data.signals) else ():

            def heights(points: np.ndarray) -> np.ndarray:
                assert signals is not None
                values = signals.unchecked(context.at(points, t, np.zeros(1, int)))  # noqa: B023
                return np.nan_to_num(np.real(np.broadcast_arrays(*values)), nan=np.inf)

            starts = np.argsort(heights(centres), axis=1)[:, :_SEARCHES]
            points, steps, own = (
                centres[starts],
                sizes[starts][..., None, None],
                np.arange(len(starts)),
            )
            for halvings in range(24):
                trials = np.clip(points[:, :, None] + steps * stencil / 2**halvings, low, high)
                best = heights(trials)[own, own].argmin(axis=2)
                points = np.take_along_axis(trials, best[..., None, None], 2)[:, :, 0]
            found.append(points.reshape(-1, dim))
        self._probes = np.vstack(found)

    @np.errstate(all="ignore")
    def of(self, mesh: Mesh, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """By formula and time: the defect of each cell, and the integral of the modulus."""
        context, cell, kernel = self._context(mesh), mesh._topology.cell, self._data.values
        assert kernel is not None
        element, rule = Lagrange(cell, min(degree, 6)), cell_rule(cell, 2 * min(degree, 6) + 1)
        # A jump between cells is no defect, unless the data are taken at the nodes that they share.
        shrink, centre = 1 if self._is_nodal else 0.999, cell.centre
        nodes = centre + shrink * (lattice_points(cell, element.degree) - centre)

        def values(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
            rows = (
                row for t in self._times for row in kernel.unchecked(context.at(points, t, cells))
            )
            whole = np.array([np.broadcast_to(row, points.shape[:-1]) for row in rows])
            return np.where(np.isfinite(whole), whole, 0)

        def basis(reference: np.ndarray) -> np.ndarray:
            return tabulate(element, 0, centre + (reference - centre) / shrink)[0]

        def at(reference: np.ndarray, cells: np.ndarray) -> np.ndarray:
            corners = mesh.points[mesh._topology.columns[:, cells]]
            return values(np.tensordot(cell.barycentric(reference), corners, 1), cells)

        count, volumes = len(self._times) * len(kernel.formulas), abs(mesh._determinants)
        chosen = (
            np.unique(mesh._topology.exterior.cells) if self._is_outer else np.arange(len(volumes))
        )
        gaps, totals = np.zeros((count, len(volumes))), np.zeros(count)
        for cells in (chosen[block] for block in blocks(len(chosen))):
            sampled = at(rule.points, cells)
            gaps[:, cells] = rule.weights @ abs(sampled - basis(rule.points) @ at(nodes, cells))
            totals += rule.weights @ abs(sampled) @ volumes[cells]
        holders = containing_cells(mesh, np.ascontiguousarray(self._probes.T))
        probes, holders = self._probes[np.isin(holders, chosen)], holders[np.isin(holders, chosen)]
        if len(holders):
            near, peaks = at(nodes, holders), values(probes, holders)
            # Only what stands out from the nodes' range is missed, and not just badly fitted.
            middle = near.mean(axis=1)
            excess = abs(peaks - middle) - 2 * abs(near - middle[:, None]).max(axis=1)
            for row, own in zip(gaps, excess * rule.weights.sum(), strict=True):
                np.maximum.at(row, holders, own)
        return gaps * volumes, totals
