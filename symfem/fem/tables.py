"""What a run must know of its tables: their corners in time, and whether it went beyond them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.errors import ProblemError, warn
from ..base.trajectory import Trajectory
from ..kernels.events import arguments_along
from ..kernels.forms import CompiledForm
from ..kernels.kernel import Input, Kernel, Lookup, T
from ..kernels.start import InitialData
from .constraints import fixed_nodes
from .discrete_problem import DiscreteProblem

_MOST_BENDS = 2000  # of a longer log, the sharpest
_GRID = 20_001


def corners_along(
    forms: CompiledForm, lookup: Lookup, axis: int | None, low: float, high: float
) -> list[np.ndarray]:
    """Where along an axis, or else in time, a table jumps; and where it bends."""
    found, grid = [np.zeros(0), np.zeros(0)], np.linspace(low, high, _GRID)
    own = T if axis is None else Input("x", axis)
    for name, slot, kernel in arguments_along(forms.data_calls, axis, forms.frame):
        along = kernel.unchecked(lambda needed: grid if needed == own else lookup(needed))[0]
        for k, corners in enumerate(lookup(Input("parameter", name))._corners(slot)):
            corners = corners[(corners >= along.min()) & (corners <= along.max())]
            corners = np.sort(corners[:_MOST_BENDS] if k else corners)
            found[k] = np.union1d(found[k], _passages(grid, along, corners))
    return found


def _passages(times: np.ndarray, along: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """When an argument passes each level. It is taken as straight between two times."""
    low, high = np.minimum(along[:-1], along[1:]), np.maximum(along[:-1], along[1:])
    first = levels.searchsorted(low)
    counts = (levels.searchsorted(high, "right") - first) * (high > low)
    usual = np.median((high - low)[high > low]) if (high > low).any() else 0
    counts[high - low > 100 * usual] = 0  # it jumps, as mod(t, 24) does
    steps = np.arange(len(low)).repeat(counts)
    passed = levels[first[steps] + np.arange(len(steps)) - (counts.cumsum() - counts)[steps]]
    shares = (passed - along[steps]) / (along[steps + 1] - along[steps])
    return times[steps] + shares * (times[1] - times[0])


def check_tables(discrete: DiscreteProblem, start: InitialData, trajectory: Trajectory) -> None:
    """On the result, since trial states and probes may well lie beyond a table."""
    data, seen = discrete.context.parameters, dict[tuple[str, int], list[float]]()
    forms = (form for form in discrete.forms.forms if form.kind != "jacobian")
    for called in (
        c for form in forms for k in (form.kernel, form.factor) if k for c in k.every_call()
    ):
        if data[called.name]._is_rough(called.slopes):
            raise ProblemError(
                f"{called.name} has kinks, and its derivative of order {len(called.slopes)} would "
                "lose the jump at each. Put its slope inside a flux, together with an unknown's, "
                "or give smoother data."
            )
    if not any(getattr(value, "limits", ()) for value in data.values()):
        return
    for kernel, lookup in _evaluations(discrete, start, trajectory):
        for called in (c for c in kernel.every_call() if data[c.name].limits):
            for slot, values in enumerate(called.arguments.unchecked(lookup)):
                if np.size(values):
                    seen.setdefault((called.name, slot), []).extend(
                        [np.min(values), np.max(values)]
                    )
    for (name, slot), reached in seen.items():
        low, high = data[name].limits[slot]
        worst = max(reached, key=lambda value: max(low - value, value - high))
        if max(low - worst, worst - high) > 1e-3 * (high - low):
            warn(
                "beyond-table",
                f"{name} is given from {low:.6g} to {high:.6g}, but is needed at {worst:.6g}. "
                "Beyond its ends it keeps the last value.",
            )


def _evaluations(
    discrete: DiscreteProblem, start: InitialData, trajectory: Trajectory
) -> Iterator[tuple[Kernel, Lookup]]:
    context, count = discrete.context, len(trajectory.states)
    terms = [t for p in (discrete.data, discrete.nonlinear, *discrete.linear) for t in p.terms]
    extremes = (f(f2(trajectory.states[:, 0].real, axis=1)) for f, f2 in _EXTREMES)
    for step in {*np.linspace(0, count - 1, 5).astype(int).tolist(), *map(int, extremes)}:
        t = 0.0 if trajectory.times is None else trajectory.times[step]
        state = [*trajectory.states[step], discrete.zeros(), discrete.zeros()]
        for form, assembler in terms:
            if form.factor:
                yield form.factor, context.at(t=t)
            if form.kernel.calls and (form.varies or not step):
                yield from ((form.kernel, lookup) for lookup in assembler.lookups(state, t))
        for index, entry in enumerate(discrete.forms.boundaries):
            for value in (v for v in entry.fixed if v.kernel(0).calls):
                assert discrete.boundary is not None
                points, cells = fixed_nodes(discrete.boundary, index, value.slot)
                yield value.kernel(0), context.at(points, t, cells)
    for slot, profile in start.profiles.items():
        if profile.value().calls:
            nodes = discrete.space.components[slot.component].field.nodes
            yield profile.value(), context.at(nodes.points, 0.0, nodes.owners)


_EXTREMES = (np.argmax, np.max), (np.argmin, np.min)
