"""Which way pure transport is followed, and whether its conditions stand where it comes in."""

from __future__ import annotations

import numpy as np

from ..base.errors import ProblemError, warn
from ..kernels.kernel import Input, Kernel, Slot
from ..mesh.geometry import point_text
from .boundary import BoundaryMap
from .integration_domain import facet_domains


def _outflow(boundary: BoundaryMap, speed: Kernel) -> tuple[np.ndarray, np.ndarray]:
    """The open facets, and on each the sign of the speed along n, with all unknowns at 1."""
    context, places = boundary.context, boundary.places
    state, facets, speeds = [np.ones(context.space.size)] * 3, [np.zeros(0, int)], [np.zeros(0)]
    for domain in facet_domains(context, places.facets(boundary.open_facets)):
        for sample in domain.blocks(1, is_chosen=True):
            assert domain.facet is not None
            facets.append(np.asarray(sample.cells, np.int64) * places.n_facets + domain.facet)
            values = speed.unchecked(sample.lookup(state, 0.0))[0]
            speeds.append(np.broadcast_to(values, (1, len(facets[-1])))[0].real)
    found = np.nan_to_num(np.concatenate(speeds))
    return np.concatenate(facets), np.sign(found) * (abs(found) > 1e-8 * abs(found).max(initial=0))


def _counts(boundary: BoundaryMap, slot: Slot, facets: np.ndarray) -> np.ndarray:
    """Of the conditions on each facet: on the slot, and for a slope on the value or flux too."""
    counts = 1 * np.isin(facets, boundary.fixed_facets(slot))
    for index, entry in enumerate(boundary.entries):
        if slot.axes and Slot(slot.component) in entry.slots:
            counts += np.isin(facets, boundary.facets(index, Slot(slot.component)))
    return counts


def orientation(boundary: BoundaryMap) -> float:
    """Without time a flow may be followed either way: from the side with more conditions."""
    for slot, speed in boundary.forms.flows:
        if Input("orientation") in speed.inputs:
            boundary.context.orientation = 1.0
            facets, signs = _outflow(boundary, speed)
            return -1.0 if signs @ _counts(boundary, slot, facets) > 0 else 1.0
    return 1.0


def check_flows(boundary: BoundaryMap) -> None:
    for slot, speed in boundary.forms.flows:
        facets, signs = _outflow(boundary, speed)
        name, is_held = (
            boundary.forms.names[slot.component],
            np.isin(facets, boundary.fixed_facets(slot)),
        )
        counts, is_line = _counts(boundary, slot, facets), boundary.context.space.dim == 1
        is_wrong = (signs < 0) & ~is_held
        if slot.axes:
            is_wrong |= (
                (signs != 0) & (counts != 1 + (signs < 0)) if is_line else (signs >= 0) & is_held
            )
        if not is_wrong.any() or (speed.uses_unknowns and not slot.axes):
            continue
        where = point_text(boundary.places.corners_of(facets[is_wrong][:1])[0].mean(axis=0))
        message = (
            f"The equation is of first order in space, so {name} needs a value wherever the flow "
            f"comes in. It has none at {where}."
        )
        if slot.axes:
            message = (
                f"The equation of {name} is of third order, so it takes a slope and one more "
                "condition where its short waves come in, and one condition where they leave. For "
                f"u_t + u_xxx they come in on the right. That is not so at {where}. Conditions "
                "that are all at one end make an initial value problem, which is written in t."
            )
        if is_line and not speed.uses_time:
            raise ProblemError(message)
        warn("ill-posed", message)
