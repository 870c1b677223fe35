"""Warning of a gradient with two meanings, if the mesh has a side on which they differ."""

from __future__ import annotations

import numpy as np

from ..base.errors import warn
from ..kernels.kernel import Slot
from .boundary import BoundaryMap


def check_ambiguous_fluxes(boundary: BoundaryMap) -> None:
    def facets(slot: Slot, only_zero: bool = False) -> set[int]:
        """Where the slot has a condition, or is fixed at 0."""
        found = set()
        for index, entry in enumerate(boundary.entries):
            fixed = [value.slot for value in entry.fixed if value.is_zero or not only_zero]
            if slot in fixed or (slot in entry.natural and not only_zero):
                found.update(boundary.facets(index, slot).tolist())
        return found

    for components, vanishes_with, message in boundary.forms.doubts:
        sides = set(np.setdiff1d(boundary.places.exterior, boundary.periodic_facets).tolist())
        if vanishes_with:
            sides -= set.intersection(*(facets(slot, True) for slot in vanishes_with))
        for axis, slot in enumerate(components):
            corners = boundary.places.corners_of(np.array(sorted(sides - facets(slot)), np.int64))
            if _face_along(corners, axis):
                warn("formula", message)
                break


def _face_along(corners: np.ndarray, axis: int) -> bool:
    """Whether some facet's normal has this component: a pressure does not push along a wall."""
    edges = corners[:, 1 : corners.shape[2]] - corners[:, :1]
    shadows = abs(np.linalg.det(np.delete(edges, axis, axis=2)))
    return bool(np.any(shadows > 1e-8 * np.linalg.norm(edges, axis=2).prod(axis=1)))
