"""Finite element functions as given data, to be sampled at the points of any other mesh."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.data import Data, Slopes
from ..base.errors import ProblemError
from ..kernels.forms import CompiledPlaces
from ..kernels.kernel import Slot
from ..mesh.locate import locate_nearby, preferring
from .context import AssemblyContext
from .function import point_values
from .space import FunctionSpace

_REMEMBERED_POINTS = 4_000_000


class SampledFunction(Data):
    """One real part of one component, from `states` (n_times, size).

    With `times`, the last argument is the time, and it is linear between them. It is 0 outside the
    cells of `region`.
    """

    def __init__(
        self,
        name: str,
        space: FunctionSpace,
        component: int,
        states: np.ndarray,
        times: np.ndarray | None = None,
        region: np.ndarray | None = None,
    ) -> None:
        self.name, self._space, self._component = name, space, component
        order = slice(None, None, -1 if times is not None and times[0] > times[-1] else 1)
        self._states, self._times = states[order], None if times is None else times[order]
        self._is_stepped = not space.components[component].field.element.is_continuous
        if self._times is not None:
            self.limits = (*[(-np.inf, np.inf)] * space.dim, tuple(self._times[[0, -1]]))
        self._region, self._is_stepped = region, self._is_stepped or region is not None
        self._located: dict[int, tuple[np.ndarray, ...]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_located": {}}

    def _evaluate(self, slopes: Slopes, *arguments: np.ndarray) -> np.ndarray:
        dim, times = self._space.dim, self._times
        points, axes = np.column_stack(arguments[:dim]), tuple(k for k in slopes if k < dim)
        if times is None:
            return self._at(points, axes, self._states[-1])
        result, rate = np.zeros(len(points)), len(slopes) - len(axes)
        steps = np.clip(times.searchsorted(arguments[dim], "right") - 1, 0, len(times) - 2)
        for step in np.unique(steps).tolist() if rate < 2 else ():
            own, length = steps == step, times[step + 1] - times[step]
            before, after = (self._at(points[own], axes, self._states[step + k]) for k in (0, 1))
            share = (arguments[dim][own] - times[step]) / length
            slope = (after - before) * (abs(share - 0.5) <= 0.5) / length
            result[own] = slope if rate else before + np.clip(share, 0, 1) * (after - before)
        return result

    def _is_rough(self, slopes: Slopes) -> bool:
        order = sum(k < self._space.dim for k in slopes)
        element = self._space.components[self._component].field.element
        return order > 1 + (not element.is_nodal) or len(slopes) - order > 1

    def _at(self, points: np.ndarray, axes: Slopes, vector: np.ndarray) -> np.ndarray:
        context = AssemblyContext(self._space, {}, CompiledPlaces({}, ()))
        slot, located = Slot(self._component, tuple(sorted(axes))), self._place(points)
        parts = (
            np.broadcast_to(block.lookup((vector,), 0.0)(slot), (1, len(block.points)))[0]
            for block in point_values(context, points, located)
        )
        values = np.concatenate([np.zeros(0), *parts])
        return values if self._region is None else values * self._region[located[0]]

    def _place(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """Newton's method and time steps come back to the same points."""
        key = hash(points.tobytes())
        if (found := self._located.get(key)) is None:
            if sum(len(cells) + 1000 for cells, _ in self._located.values()) > _REMEMBERED_POINTS:
                self._located = {}
            try:
                found = locate_nearby(self._space.mesh, points)
            except ProblemError as error:
                raise ProblemError(
                    f"{self.name} is given on a mesh that does not cover the domain. {error}"
                ) from None
            if self._region is not None:
                found = preferring(self._space.mesh, self._region, points, *found)
            self._located[key] = found
        return found
