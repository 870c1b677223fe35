"""What assembly needs beside a form: the space, the coefficients and the places."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..kernels.forms import CompiledPlaces
from ..kernels.kernel import Input
from ..kernels.start import Profile
from .coefficients import CellwiseCoefficient, Coefficient, EvaluationContext
from .places import Places
from .space import FunctionSpace, SubspaceComponent


class AssemblyContext(EvaluationContext):
    def __init__(
        self, space: FunctionSpace, parameters: Mapping[str, complex], places: CompiledPlaces
    ) -> None:
        super().__init__(parameters)
        self.space = space
        self.places = Places(space.mesh, places, EvaluationContext(parameters))

    def coefficient(self, needed: Input) -> Coefficient:
        if needed.kind == "region":
            return CellwiseCoefficient(self.places.indicators[needed.key])
        return super().coefficient(needed)

    def interpolate(self, profile: Profile, component: SubspaceComponent) -> np.ndarray:
        """The degrees of freedom of one component that stand for a formula at t = 0."""
        dofmap = component.field.dofmap
        lookup = self.at(
            dofmap.points, cells=dofmap.owners if self.places.compiled.regions else None
        )
        values = np.broadcast_to(profile.value()(lookup)[0], dofmap.size)
        if dofmap.element.is_nodal:
            return values
        return np.where(dofmap.orders, profile.slope()(lookup)[0], values)
