"""What an export of data alone must ask of a mesh: where a flux jumps, and which sides are flat."""

from __future__ import annotations

import numpy as np

from ..base.errors import ProblemError, collecting_warnings
from ..base.places import Place
from ..forms.operator_structure import conditions_by_slot
from ..kernels.open_names import open_names
from ..mesh.geometry import facet_normals
from ..output.export.fields import Sides
from ..pipeline import Pipeline
from ..verification.admissibility import Candidate
from ..verification.manufacturing import (
    as_typed,
    manufactured,
    sampler_of,
    usual_until,
    with_stand_ins,
)
from ..verification.sampling import Sampler

_FLAT = 1e-9  # how far the normals of a flat side may differ


def require_continuous_flux(pipeline: Pipeline) -> None:
    """Otherwise the solution needs a source on an interface, which no function of a point is."""
    if not (pipeline.strong.interface_fluxes and pipeline.recipe):
        return
    valued, solution = with_stand_ins(as_typed(pipeline))[0], dict(pipeline.recipe.exact)
    where = "between regions, as far as can be told with names that have no value"
    if not open_names(solution.values(), valued.strong):
        with collecting_warnings(silent=True):
            sampler = sampler_of(manufactured(valued, solution))
            gap = Candidate(sampler, solution, usual_until(pipeline)).flux_jump()
        if not gap:
            return
        where = gap.where
    raise ProblemError(
        f"The flux of the manufactured solution jumps {where}, and the data alone cannot hold a "
        "source on an interface. Give a solution whose flux is continuous."
    )


def flat_parts(pipeline: Pipeline, entry: int, unknown: str) -> Sides | None:
    """The flat sides that make up the place where an entry of `boundary` decides an unknown."""
    sampler, typed = sampler_of(pipeline), pipeline.strong.boundary[entry]
    slots = (slot for slot in conditions_by_slot(pipeline.strong, typed) if slot.unknown == unknown)
    facets = np.unique(np.concatenate([sampler.partition.decided(entry, slot) for slot in slots]))
    if not typed.place.is_rest and len(facets) and (normal := _flat_normal(sampler, facets)):
        return {typed.place.text: normal}
    parts, left_over = {}, facets
    for name in sampler.mesh.boundaries:
        own = np.intersect1d(sampler.places.boundary(Place(name, (name,))), facets)
        if np.isin(own, left_over).any() and (normal := _flat_normal(sampler, own)):
            parts[name], left_over = normal, np.setdiff1d(left_over, own)
    if not len(left_over):
        return parts
    return {typed.place.text: normal} if (normal := _flat_normal(sampler, facets)) else None


def _flat_normal(sampler: Sampler, facets: np.ndarray) -> list[float] | None:
    normals = facet_normals(sampler.mesh, sampler.places.facets(facets))
    if np.ptp(normals, axis=0).max() > _FLAT:
        return None
    mean = normals.mean(axis=0)
    return list(np.where(abs(mean - mean.round()) < 1e-13, mean.round(), mean).tolist())
