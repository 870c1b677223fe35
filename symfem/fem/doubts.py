"""Warning of a gradient with two meanings, if the mesh has a side on which they differ."""

from __future__ import annotations

import numpy as np

from ..base.errors import warn
from ..forms.boundary_parts import decided_slots
from ..forms.weak_form import WeakFormulation
from ..kernels.kernel import slot_of
from ..language.symbols import Jet
from .discrete_problem import DiscreteProblem


def warn_of_doubts(weak: WeakFormulation, discrete: DiscreteProblem) -> None:
    boundary, strong = discrete.boundary, weak.strong
    if boundary is None:
        return

    def facets(jet: Jet, only_zero: bool = False) -> set[int]:
        """Where the jet has a condition, or is fixed at 0."""
        slot, found = slot_of(jet, strong.frame, strong.components), set()
        for entry, outcome in enumerate(weak.outcomes):
            zeros = [fixed.slot for fixed in outcome.fixed if fixed.value == 0]
            if jet in (zeros if only_zero else decided_slots(outcome)):
                found.update(boundary.facets(entry, slot).tolist())
        return found

    for doubt in weak.doubts:
        sides = set(np.setdiff1d(boundary.places.exterior, boundary.periodic_facets).tolist())
        if doubt.vanishes_with:
            sides -= set.intersection(*(facets(jet, True) for jet in doubt.vanishes_with))
        for axis, jet in enumerate(doubt.unknown.components):
            corners = boundary.places.corners_of(np.array(sorted(sides - facets(jet)), np.int64))
            if _face_along(corners, axis):
                warn(doubt.message)
                break


def _face_along(corners: np.ndarray, axis: int) -> bool:
    """Whether some facet's normal has this component: a pressure does not push along a wall."""
    edges = corners[:, 1:] - corners[:, :1]
    shadows = abs(np.linalg.det(np.delete(edges, axis, axis=2)))
    return bool(np.any(shadows > 1e-8 * np.linalg.norm(edges, axis=2).prod(axis=1)))
