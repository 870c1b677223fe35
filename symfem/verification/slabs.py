"""Named regions that are slabs across one axis, so that a solution can bend at their faces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy

from ..language.numbers import exact_number
from ..language.strong_form import StrongForm
from .sampling import Site

_MOST_FACES = 4


def with_slabs_as_conditions(site: Site) -> StrongForm:
    """The problem, with a condition on the coordinates for each such region."""
    strong, found = site.strong, {}
    for place in (place for _, places in strong.regions for place in places[:-1] if place.names):
        inside = site.places.indicators[place.text]
        for x, along in zip(strong.frame.coordinates, site.mesh.points.T, strict=True):
            if (condition := _slabs(x, along[site.mesh.cells], inside)) is not None:
                found[place] = condition
    return replace(strong, place_conditions=(*strong.place_conditions, *found.items()))


def _slabs(x: sympy.Symbol, corners: np.ndarray, inside: np.ndarray) -> sympy.Basic | None:
    """`corners` holds each cell's vertices along x."""
    order = np.argsort(corners.mean(axis=1), kind="stable")
    low, high, inside = corners.min(axis=1)[order], corners.max(axis=1)[order], inside[order]
    changes = np.flatnonzero(inside[1:] != inside[:-1]) + 1
    slack = 1e-12 * np.ptp(corners)
    if not 0 < len(changes) <= _MOST_FACES or any(
        high[:k].max() > low[k:].min() + slack for k in changes
    ):
        return None
    faces = [exact_number(float(f"{low[k:].min():.14g}")) for k in changes]
    after, before = (
        [sympy.true, *(x > face for face in faces)],
        [*(x < face for face in faces), sympy.true],
    )
    return sympy.Or(
        *(a & b for a, b, k in zip(after, before, [0, *changes], strict=True) if inside[k])
    )
