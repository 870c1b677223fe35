"""The places of an unknown that lives in a region, whose boundary is that region's outline."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cache, cached_property

import numpy as np

from ..base.errors import ProblemError
from ..base.places import ALL, BoundaryPartition, Claim, Place
from ..kernels.places import PlaceTest
from ..mesh.rows import match_rows
from .places import Places


class RegionPlaces(Places):
    """Facets are numbered as those of the cells inside, so their normals point out."""

    def __init__(self, whole: Places, region: Place) -> None:
        super().__init__(whole.mesh, whole.compiled, whole.context)
        self.whole, self.place, self.cells = whole, region, whole.indicators[region.text]

    @cached_property
    def exterior(self) -> np.ndarray:
        topology, mesh = self.mesh._topology, self.mesh
        is_shared = np.zeros(len(mesh.points), bool)
        is_shared[mesh.cells[~self.cells]] = True
        near = np.flatnonzero(self.cells & is_shared[mesh.cells].any(axis=1))
        numbers = (near[:, None] * self.n_facets + np.arange(self.n_facets)).ravel()
        vertices = np.sort(topology.facet_vertices(self.facets(numbers)), axis=1)
        numbers, vertices = (part[is_shared[vertices].all(axis=1)] for part in (numbers, vertices))
        _, first, counts = np.unique(vertices, axis=0, return_index=True, return_counts=True)
        outer = self.whole.exterior[self.cells[self.whole.exterior // self.n_facets]]
        return np.union1d(outer, numbers[first[counts == 1]])

    def _named_boundary(self, name: str) -> np.ndarray:
        if name == ALL and name not in self.mesh.boundaries:
            return self.exterior
        if name in self.mesh.regions and name not in self.mesh.boundaries:
            named = RegionPlaces(self.whole, self.place)
            named.cells = self.region(Place(name, (name,)))
            facets = self.facets(np.setdiff1d(named.exterior, self.whole.exterior))
        else:
            facets = self.facets(super()._named_boundary(name))
        vertices = self.mesh._topology.facet_vertices
        if not len(facets.cells):
            return self.exterior[:0]
        return self.exterior[
            match_rows(vertices(facets), vertices(self.facets(self.exterior))) >= 0
        ]

    def nowhere(self, place: Place) -> ProblemError:
        return ProblemError(f'No part of the outline of the region "{self.place}" is on "{place}".')


def outer_and_inner(
    own: Places, place: Place, test: PlaceTest | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The facets of a place on the boundary of the mesh, and those on a region's interface."""
    assert isinstance(own, RegionPlaces)
    if not len(facets := own.boundary(place, test)):
        raise own.nowhere(place)
    whole, outer = own.whole, np.intersect1d(facets, own.whole.exterior)
    if len(outer) and set(place.names) <= {*own.mesh.boundaries, ALL}:
        outer = np.intersect1d(whole.boundary(place, test), whole.exterior)
    return outer, np.setdiff1d(facets, whole.exterior)


class Partitions:
    """Which entry decides a slot where, on the boundary of that slot's own region."""

    def __init__(
        self, claims: Sequence[Claim], places_of: Callable[[Hashable], Places], axis: np.ndarray
    ) -> None:
        @cache
        def on(places: Places) -> BoundaryPartition:
            parts = cache(lambda k: places.boundary(claims[k].place))
            return BoundaryPartition(claims, parts, lambda: places.exterior, axis)

        self.of = lambda slot: on(places_of(slot))

    def decided(self, index: int, slot: Hashable) -> np.ndarray:
        return self.of(slot).decided(index, slot)

    def unmentioned(self, slot: Hashable) -> np.ndarray:
        return self.of(slot).unmentioned(slot)
