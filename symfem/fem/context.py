"""What assembly needs beside a form: the space, the coefficients and the places."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from ..base.places import Place
from ..kernels.forms import CompiledPlaces
from ..kernels.kernel import Input, Slot
from ..kernels.start import Profile
from ..mesh.locate import locate, preferring
from .coefficients import CellwiseCoefficient, Coefficient, EvaluationContext, UniformCoefficient
from .dofmap import DofMap
from .moments import by_moments
from .outlines import RegionPlaces
from .places import Places
from .space import FunctionSpace


class AssemblyContext(EvaluationContext):
    def __init__(
        self, space: FunctionSpace, parameters: Mapping[str, complex], places: CompiledPlaces
    ) -> None:
        super().__init__(parameters)
        self.space, self.orientation = space, 1.0
        self.places = Places(space.mesh, places, EvaluationContext(parameters))
        self._by_region: dict[Place, RegionPlaces] = {}

    def places_of(self, unknown: str) -> Places:
        """Those of its region, if it has one."""
        region = dict(self.places.compiled.within).get(unknown)
        if region and region not in self._by_region:
            self._by_region[region] = RegionPlaces(self.places, region)
        return self._by_region[region] if region else self.places

    def places_at(self, slot: Slot) -> Places:
        return self.places_of(self.space.components[slot.component].field.name)

    def cells_of(self, unknown: str) -> np.ndarray | None:
        """For each cell, whether the unknown lives there; None if it does everywhere."""
        places = self.places_of(unknown)
        return places.cells if isinstance(places, RegionPlaces) else None

    def locate(self, points: np.ndarray, unknown: str | Slot | None) -> tuple[np.ndarray, ...]:
        """Cells and reference coordinates. On an unknown's outline, from within its region."""
        if isinstance(unknown, Slot):
            unknown = self.space.components[unknown.component].field.name
        found, cells = locate(self.space.mesh, points), self.cells_of(unknown or "")
        return found if cells is None else preferring(self.space.mesh, cells, points, *found)

    @cached_property
    def is_outside(self) -> np.ndarray:
        """By degree of freedom: whether no cell of its unknown's region has it."""
        found = np.zeros(self.space.size, bool)
        for field in self.space.fields:
            if (cells := self.cells_of(field.name)) is not None:
                found[field.span] = True
                found[field.cell_dofs(np.flatnonzero(cells))] = False
        return found

    def coefficient(self, needed: Input) -> Coefficient:
        if needed.kind == "region":
            return CellwiseCoefficient(self.places.indicators[needed.key])
        if needed.kind == "degree":
            return UniformCoefficient(np.float64(self.space.element[needed.key].degree))
        if needed.kind == "orientation":
            return UniformCoefficient(np.float64(self.orientation))
        return super().coefficient(needed)

    def interpolate(self, profiles: Mapping[int, Profile]) -> dict[int, np.ndarray]:
        """By component, the degrees of freedom that stand for its formula at t = 0.

        The components of a vector element share theirs.
        """
        found, components = {}, self.space.components
        for index, profile in profiles.items():
            field, number = components[index]
            if field.element.is_continuous:
                found[index] = self._at_nodes(profile, field.dofmap)
            elif not field.element.piola:
                found[index] = by_moments(field.dofmap, partial(self._sampled, [profile]))[:, 0]
            elif index not in found:
                own = range(index - number, index - number + field.element.value_size)
                values = by_moments(field.dofmap, partial(self._sampled, [*map(profiles.get, own)]))
                found |= dict.fromkeys(own, values[:, 0])
        return found

    def _sampled(
        self, profiles: list[Profile | None], points: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        lookup = self.at(points, cells=cells)
        values = (profile.value()(lookup)[0] if profile else 0.0 for profile in profiles)
        return np.column_stack([np.broadcast_to(v, len(points)) for v in values])[..., None]

    def _at_nodes(self, profile: Profile, dofmap: DofMap) -> np.ndarray:
        lookup = self.at(
            dofmap.points, cells=dofmap.owners if self.places.compiled.regions else None
        )
        values = np.broadcast_to(profile.value()(lookup)[0], dofmap.size)
        if dofmap.element.is_nodal:
            return values
        return np.where(dofmap.orders, profile.slope()(lookup)[0], values)
