"""Which entry of `boundary` decides each slot on each facet."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import ProblemError
from ..base.places import ALL, REST, Claim
from ..kernels.forms import CompiledCondition, CompiledForm
from ..kernels.kernel import Slot
from ..mesh.geometry import extent, point_text
from .context import AssemblyContext
from .integration_domain import facet_domains
from .outlines import Partitions
from .places import Places

_NONE = np.zeros(0, np.int64)


class Selection(NamedTuple):
    facets: np.ndarray
    vertices: np.ndarray = _NONE  # for a value that is fixed at lone points


class BoundaryMap:
    def __init__(self, forms: CompiledForm, context: AssemblyContext) -> None:
        self.forms, self.context = forms, context
        self.places, self.entries = context.places, forms.boundaries
        self.axis = self.places.axis() if forms.radial_power else _NONE

    def check(self) -> None:
        """Raise now what would be raised later. A lone entry on "all" needs no look at a mesh."""
        for slot in self.forms.without_free_edges:
            self._check_edges(slot)
        entry, *others = self.entries or [None]
        if entry and (
            others
            or entry.place.names != (ALL,)
            or entry.pins
            or entry.pivots
            or entry.periodic
            or entry.tie
        ):
            for index, entry in enumerate(self.entries):
                for slot in entry.slots:
                    self.facets(index, slot)
                self._check_entry(entry, index)
                self._check_pressures(entry, index)

    @cached_property
    def selections(self) -> list[Selection]:
        """By entry, with nothing yet for "rest"."""
        return [self.select(entry) for entry in self.entries]

    def select(self, entry: CompiledCondition) -> Selection:
        views = [*dict.fromkeys(map(self.context.places_at, self._own(entry.slots)))] or [
            self.places
        ]
        parts = [places.boundary(entry.place) for places in views]
        facets = np.unique(np.concatenate(parts)) if parts[1:] else parts[0]
        if entry.tie and entry.place.names != (REST,):
            tied = {
                len(parts[views.index(self.context.places_at(s))])
                for s in self._own(entry.tie.slots)
            }
            if len(tied) > 1:
                raise ProblemError(
                    f'{entry.tie.text} ties unknowns that do not both have all of "{entry.place}" '
                    "on the outline of their regions."
                )
        if all(map(len, parts)) or entry.place.is_rest:
            return Selection(facets)
        by_condition = not entry.place.names and 0 < len(entry.fixed) == len(entry.slots)
        if by_condition and len(vertices := self.places.single_vertices(entry.place)):
            return Selection(facets, vertices)
        raise views[int(np.argmin([*map(len, parts)]))].nowhere(entry.place)

    def _own(self, slots: Iterable[Slot]) -> list[Slot]:
        """A number has no boundary of its own."""
        components = self.context.space.components
        if not (self.places.compiled.within and components):
            return []
        return [slot for slot in slots if not components[slot.component].field.element.is_uniform]

    @cached_property
    def _partition(self) -> Partitions:
        self.selections  # noqa: B018
        entries = [Claim(e.place, e.slots, e.periodic) for e in self.entries]
        return Partitions(entries, self._places_at, self.axis)

    def _places_at(self, slot: Any) -> Places:
        return self.context.places_at(slot) if self.places.compiled.within else self.places

    def facets(self, index: int, slot: Slot) -> np.ndarray:
        """Where an entry decides a slot. No flux passes through the axis."""
        name = self.forms.names[slot.component]
        self._partition.of(slot).require_alone(index, slot, name, self.places.mesh.boundaries)
        own = self._partition.decided(index, slot)
        return np.setdiff1d(own, self.axis) if slot in self.entries[index].natural else own

    def fixed_facets(self, slot: Slot) -> np.ndarray:
        fixing = (k for k, entry in enumerate(self.entries) if slot in entry.held)
        return np.concatenate([_NONE, *(self.facets(k, slot) for k in fixing)])

    @property
    def periodic_facets(self) -> np.ndarray:
        pairs = zip(self.selections, self.entries, strict=True)
        return np.concatenate([_NONE, *(found.facets for found, entry in pairs if entry.periodic)])

    @property
    def open_facets(self) -> np.ndarray:
        """The boundary of the body: neither periodic nor the axis."""
        return np.setdiff1d(self.places.exterior, np.union1d(self.periodic_facets, self.axis))

    def _check_edges(self, slot: Slot) -> None:
        held = [self.fixed_facets(slot._replace(axes=axes)) for axes in ((), (0,))]
        if len(free := np.setdiff1d(self.open_facets, np.concatenate(held))):
            w, point = (
                self.forms.names[slot.component],
                self.places.corners_of(free[:1])[0].mean(axis=0),
            )
            raise ProblemError(
                f"The side at {point_text(point)} has neither {w} nor dn({w}) fixed, and this "
                "equation does not say what such a free edge is: that depends on Poisson's ratio. "
                f'For a plate, write div(div(M)) with "M": "D*((1 - nu)*grad(grad({w})) + '
                f'nu*lap({w})*Id)". For a wall that nothing passes, give dn({w}) = 0.'
            )

    def _check_entry(self, entry: CompiledCondition, index: int) -> None:
        mesh = self.places.mesh
        facets = self.facets(index, entry.slots[0]) if entry.slots else _NONE
        outlines = [self._places_at(slot).exterior for slot in entry.slots] or [
            self.places.exterior
        ]
        inner = np.setdiff1d(self.selections[index].facets, np.concatenate(outlines))
        if (entry.natural or entry.weak or entry.periodic) and len(inner):
            raise ProblemError(
                f'"{entry.place}" lies inside the domain, where a condition can only fix a value.'
            )
        points = np.concatenate(
            [*self.places.corners_of(facets), mesh.points[self.selections[index].vertices]]
        )
        for axis, kernel, letter in entry.pins:
            value = kernel(self.context.at(points))[0]
            if (off := abs(points[:, axis] - value) > 1e-8 * extent(mesh)).any():
                raise ProblemError(
                    f'A condition under "{entry.place}" is taken at {letter} = {value:g}, '
                    f"but that place has the point {point_text(points[off][0])}."
                )
        if entry.pivots is not None:
            self._check_pivots(entry, self.facets(index, entry.natural[0]))

    def _check_pressures(self, entry: CompiledCondition, index: int) -> None:
        """A pressure acts through the flux that it is part of, which by default is 0."""
        for value in entry.fixed:
            for slot in self.forms.fluxes_holding(value.slot):
                facets = self.facets(index, value.slot)
                decided = [
                    self.facets(k, slot) for k, e in enumerate(self.entries) if slot in e.slots
                ]
                loose = np.setdiff1d(facets, np.concatenate([_NONE, *decided]))
                middles, cells = (
                    self.places.corners_of(loose).mean(axis=1),
                    self.places.facets(loose).cells,
                )
                if len(loose) and (
                    value.moves or np.any(value.kernel(0)(self.context.at(middles, 0.0, cells))[0])
                ):
                    name = self.forms.names[value.slot.component]
                    raise ProblemError(
                        f'On "{entry.place}", {name} is fixed, but {name} is part of the flux of '
                        f"{self.forms.names[slot.component]}, which has no condition there and "
                        "so is 0. Set that flux instead: a pressure g on a flow is written "
                        "nu*dn(u) - p*n = -g*n, or sigma*n = -g*n."
                    )

    def _check_pivots(self, entry: CompiledCondition, facets: np.ndarray) -> None:
        assert entry.pivots is not None
        for domain in facet_domains(self.context, self.places.facets(facets)):
            for sample in domain.blocks(1):
                along_normal, *along_axes = sample.values(entry.pivots, (), 0.5)
                if np.any(abs(along_normal) <= 1e-8 * sum(map(abs, along_axes))):
                    raise ProblemError(entry.refusal)
