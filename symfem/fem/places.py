"""Finding the facets, vertices and cells that a place stands for."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import ProblemError, listing, suggestion, warn
from ..base.places import ALL, REST, Place, spelling
from ..kernels.forms import CompiledPlaces
from ..kernels.kernel import Kernel
from ..kernels.places import PlaceTest
from ..mesh.geometry import (
    CellGeometry,
    cell_sizes,
    extent,
    facet_normals,
    point_text,
    points_at,
    span_text,
)
from ..mesh.mesh import Mesh
from ..mesh.rows import match_rows
from ..mesh.topology import Facets
from .coefficients import EvaluationContext

# Mesh files round their coordinates, so a point may miss a place by this share of its cell.
_SLACK = 1e-3
_LEAST_COSINE = 0.7  # of the normals of an inner boundary that counts as running one way


class Places:
    """Sets of facets are sorted arrays of `cell * n_facets + local facet`."""

    def __init__(self, mesh: Mesh, compiled: CompiledPlaces, context: EvaluationContext) -> None:
        self.mesh, self.compiled, self.context = mesh, compiled, context
        self.n_facets = mesh._topology.cell.n_facets

    def numbers(self, facets: Facets) -> np.ndarray:
        return np.unique(facets.cells.astype(np.int64) * self.n_facets + facets.local)

    def facets(self, numbers: np.ndarray) -> Facets:
        return Facets(*np.divmod(numbers, self.n_facets))

    def corners_of(self, numbers: np.ndarray) -> np.ndarray:
        """By facet, vertex and coordinate."""
        return self.mesh.points[self.mesh._topology.facet_vertices(self.facets(numbers))]

    @cached_property
    def exterior(self) -> np.ndarray:
        return self.numbers(self.mesh._topology.exterior)

    def boundary(self, place: Place, test: PlaceTest | None = None) -> np.ndarray:
        """The facets of a place other than "rest"; none if it is a condition that none meets."""
        if not place.names:
            return self._boundary_where(test or self.compiled.tests[place], place)
        named = [self._named_boundary(name) for name in place.names if name != REST]
        return np.unique(np.concatenate([np.zeros(0, np.int64), *named]))

    def _named_boundary(self, name: str) -> np.ndarray:
        boundaries = self.mesh.boundaries
        if name in boundaries:
            return self.numbers(self.mesh._topology.find(boundaries[name]))
        if name == ALL:
            return self.exterior
        kind = " That is a region." if name in self.mesh.regions else ""
        raise ProblemError(
            f'No boundary "{name}".{kind} {self._boundary_names()}{suggestion(name, boundaries)}'
        )

    def one_side(self, name: str) -> np.ndarray:
        """The inner facets of a named boundary, all seen from the same side.

        That is the inside of the region of this name, or else the side of the lowest cell.
        """
        topology, regions = self.mesh._topology, self.mesh.regions
        if not len(first := np.setdiff1d(self._named_boundary(name), self.exterior)):
            return first
        vertices = topology.facet_vertices(self.facets(first))
        others = np.setdiff1d(self.numbers(topology.facets_among(vertices)), first)
        second = others[match_rows(topology.facet_vertices(self.facets(others)), vertices)]
        for key in sorted(regions, key=lambda key: key != name):
            here, there = (np.isin(side // self.n_facets, regions[key]) for side in (first, second))
            if (here != there).all():
                return np.where(here == (key == name or here[0]), first, second)
        normals = facet_normals(self.mesh, self.facets(first))
        along = normals @ np.linalg.eigh(normals.T @ normals)[1][:, -1]
        if abs(along).min() < _LEAST_COSINE:
            warn(
                "mesh",
                f'"{name}" bends inside the domain and is the edge of no region, so its sides '
                "cannot be told apart. Normals and slopes there come from either. Make one side "
                "a region.",
            )
        return np.where(along * along[0] > 0, first, second)

    def _boundary_names(self) -> str:
        if self.mesh.boundaries:
            return f"This domain has {listing(self.mesh.boundaries)}."
        return 'This domain names no boundary: use "all", or a condition such as "x = 0".'

    def nowhere(self, place: Place) -> ProblemError:
        return ProblemError(
            f'No side of a boundary cell lies where "{place}". {self._boundary_names()} '
            f"It spans {span_text(self.mesh)}."
        )

    def holds(self, kernel: Kernel, points: np.ndarray, slack: Any = 0.0) -> np.ndarray:
        lookup = self.context.at(points, spacing=slack)
        return np.broadcast_to(kernel.unchecked(lookup)[0], points.shape[:-1]).astype(bool)

    def _slack(self, numbers: np.ndarray) -> np.ndarray:
        gradients = CellGeometry(self.mesh, self.facets(numbers).cells).gradients
        return _SLACK / np.linalg.norm(gradients, axis=1).max(axis=0)

    def _boundary_where(self, test: PlaceTest, place: Place) -> np.ndarray:
        corners, slack = self.corners_of(self.exterior), self._slack(self.exterior)[:, None]
        count = corners.shape[1]
        weights = np.vstack([np.full(count, 1 / count), 0.8 * np.eye(count) + 0.2 / count])
        middles, inner = np.split(self._on_exterior(weights), [1], axis=1)
        closed = self.holds(test.closure, corners, slack).all(axis=1)
        chosen = closed & self.holds(test.strict_parts, middles, slack)[:, 0]
        if not chosen.any():  # a band that is thinner than the slack, as x < 1e-8 is
            typed = self.holds(test.strict_parts, corners, 1e-9 * slack).all(axis=1)
            chosen = closed & bool(np.all(typed, where=closed))
        touched = self.holds(test.closure, inner, slack) & self.holds(
            test.strict_parts, inner, slack
        )
        cut = touched.any(axis=1) & ~chosen
        if chosen.any() and cut.any():
            warn(
                "mesh",
                f'The place "{place}" ends inside the side of a cell, near '
                f"{point_text(middles[cut][0, 0])}, and that side is left out. Use a mesh with a "
                "node where the place ends.",
            )
        return self.exterior[chosen]

    def _on_exterior(self, weights: np.ndarray) -> np.ndarray:
        """Those means of each outer facet's vertices, moved onto its curve if it has one."""
        mesh, facets = self.mesh, self.facets(self.exterior)
        points = weights @ self.corners_of(self.exterior)
        if curves := mesh._curves:
            own = match_rows(curves.facets, mesh._topology.facet_vertices(facets))
            is_on = own >= 0
            points[is_on] = curves.projected(points[is_on], curves.labels[own[is_on], None])
        elif mesh._curved:
            reference = weights @ mesh._cell.vertices[mesh._cell.facets[facets.local]]
            cells = facets.cells.repeat(len(weights))
            return points_at(mesh, cells, reference.reshape(len(cells), -1)).reshape(points.shape)
        return points

    def single_vertices(self, place: Place) -> np.ndarray:
        """The vertices at a condition such as `x = 0 and y = 0`, if it picks lone points."""
        slack = _SLACK * cell_sizes(self.mesh).min()
        test, points = self.compiled.tests[place], self.mesh.points
        found = self.holds(test.closure, points, slack) & self.holds(
            test.strict_parts, points, slack
        )
        is_lone = found[self.mesh.cells].sum(axis=1).max() == 1 and found.sum() <= 2**self.mesh._dim
        return np.flatnonzero(found & is_lone)

    def axis(self) -> np.ndarray:
        """The facets at r = 0."""
        radii = self.corners_of(self.exterior)[:, :, 0]
        return self.exterior[(abs(radii) <= 1e-12 * extent(self.mesh)).all(axis=1)]

    def region(self, place: Place, test: PlaceTest | None = None) -> np.ndarray:
        """For each cell, whether it is in the place. A condition is asked at its centre."""
        if not place.names:
            return self._region_where(test or self.compiled.tests[place], place)
        inside, regions = np.zeros(len(self.mesh.cells), bool), self.mesh.regions
        for name in place.names:
            if name not in regions and name not in (ALL, REST):
                known = (
                    f"This domain has {listing(regions)}."
                    if regions
                    else 'This domain names none: use a condition such as "x < 1/2".'
                )
                raise ProblemError(f'No region "{name}". {known}{suggestion(name, regions)}')
            if name != REST:
                inside[regions.get(name, slice(None))] = True
        return inside

    def _region_where(self, test: PlaceTest, place: Place) -> np.ndarray:
        corners = self.mesh.points[self.mesh._topology.columns]
        centres = corners.mean(axis=0)
        inside = self.holds(test.as_typed, centres)
        if not inside.any():
            raise ProblemError(
                f'No cell has its centre where "{place}". The domain spans {span_text(self.mesh)}.'
            )
        cut = (self.holds(test.as_typed, 0.9 * corners + 0.1 * centres) != inside).any(axis=0)
        if cut.any():
            warn(
                "mesh",
                f'The edge of "{place}" cuts through {cut.sum()} cell(s), such as the one at '
                f"{point_text(centres[cut][0])}. Each goes with its centre, which costs accuracy: "
                "use a mesh whose cells end at the edge.",
            )
        return inside

    def check_regions(self) -> None:
        """No kernel asks about the last place of a value, so its faults must be looked for."""
        self.indicators  # noqa: B018

    @cached_property
    def indicators(self) -> dict[str, np.ndarray]:
        """The cells of each place that a value is given for. Every cell must get just one value."""
        found: dict[str, np.ndarray] = {}
        rest = spelling(REST, self.mesh.regions)
        for name, places in self.compiled.regions:
            found |= {p.text: self.region(p) for p in places if p.text not in found}
            counts = np.sum([found[place.text] for place in places], axis=0)
            if counts.max() > 1:
                both = listing(f'"{p}"' for p in places if found[p.text][counts.argmax()])
                raise ProblemError(
                    f'{name} is given twice for some cells, by {both}. Use "{rest}" for all other '
                    "cells."
                )
            if counts.min() == 0 and not places[-1].is_rest:
                centre = self.mesh.points[self.mesh.cells[counts.argmin()]].mean(axis=0)
                raise ProblemError(
                    f'{name} has no value in the cell at {point_text(centre)}. Add "{rest}" for '
                    "all other cells."
                )
        return found
