"""Setting up `method="shooting"`: which condition belongs to which end."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.errors import ProblemError
from ..base.places import BoundaryPartition, Claim
from ..kernels.kernel import Kernel, Lookup, Slot
from ..kernels.poles import poles_of
from ..kernels.shooting import CompiledShooting
from .context import AssemblyContext


class EndFormula:
    """A kernel as a function of x and (u, u'), at an end with this outward normal."""

    def __init__(self, kernel: Kernel, context: AssemblyContext, normal: float = 0) -> None:
        self.kernel, self.context, self.normal = kernel, context, np.array([normal], float)
        self.uses_slope = Slot(0, (0,)) in kernel.inputs

    def _lookup(self, x: float, state: np.ndarray) -> Lookup:
        return self.context.at(
            lambda axis: np.float64(x), normal=self.normal, unknown=lambda s: state[len(s.axes)]
        )

    def __call__(self, x: float, state: np.ndarray) -> Any:
        return self.kernel(self._lookup(x, state))[0]

    def has_pole_between(self, x: float, first: np.ndarray, second: np.ndarray) -> bool:
        before, after = (self._lookup(x, state[:, None]) for state in (first, second))
        return any(pole.first_met(before, after) < np.inf for pole in poles_of(self.kernel))


def two_point_problem(form: CompiledShooting, context: AssemblyContext) -> list[EndFormula]:
    """u'', and the misses of the left and the right condition."""
    context.places.check_regions()
    if len(context.places.exterior) != 2:
        raise ProblemError("Shooting needs an interval in one piece.")
    left, right = (form.misses[entry] for entry in _entries_of_ends(form, context))
    return [EndFormula(k, context, n) for k, n in ((form.curvature, 0), (left, -1), (right, 1))]


def _entries_of_ends(form: CompiledShooting, context: AssemblyContext) -> Iterator[int]:
    """For the left end and the right, the number of its boundary entry, or -1."""
    places = context.places
    facets = [places.boundary(place) for place in form.places]
    for place, found in zip(form.places, facets, strict=True):
        if not place.is_rest and not (len(found) and np.isin(found, places.exterior).all()):
            raise places.nowhere(place)
    entries = [Claim(place, [0], False) for place in form.places]
    ends = BoundaryPartition(entries, facets.__getitem__, lambda: places.exterior, np.zeros(0, int))
    positions = places.corners_of(places.exterior).ravel()
    for x, end in sorted(zip(positions, places.exterior, strict=True)):
        if len(own := ends.deciding(end, 0)) > 1:
            raise ProblemError(f"There are two conditions at the end {x:g}.")
        for letter, kernel in form.pins[own[0]] if own else ():
            if abs((at := kernel(context.at())[0]) - x) > 1e-8 * np.ptp(positions):
                raise ProblemError(f"The condition at the end {x:g} is taken at {letter} = {at:g}.")
        yield own[0] if own else -1
