"""Consistent boundary fluxes: reactions from the residual, which balance the sources to rounding.

They converge at twice the order of the gradient.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.trajectory import State
from ..kernels.forms import CompiledIntegral
from ..kernels.kernel import Slot
from .assembler import Assembler
from .discrete_problem import DiscreteProblem
from .integration_domain import IntegrationDomain, facet_domains


def total_flux(
    discrete: DiscreteProblem,
    state: State,
    t: float,
    index: int,
    facets: np.ndarray,
    pointwise: Callable[[], CompiledIntegral],
) -> Any:
    """Of one component through some facets, with the sign that it has in the residual.

    `pointwise` integrates the flux's own formula. Where a node is shared with another side that is
    held, each side gets that, and a share by area of what the reaction has beyond it.
    """
    boundary, context, slot = discrete.boundary, discrete.context, Slot(index)
    assert boundary is not None
    span = discrete.space.components[index].span
    values = np.flatnonzero(discrete.space.is_value[span])

    def domains(numbers: np.ndarray) -> list[IntegrationDomain]:
        return facet_domains(context, context.places.facets(numbers))

    total = 0.0
    for part in (discrete.data, discrete.nonlinear, *discrete.linear):
        for form, assembler in part.terms:
            if (
                form.measure == "boundary"
                and form.slot is not None
                and any(entry.test == slot for entry in form.entries)
                and isinstance(assembler, Assembler)
            ):
                own = domains(np.intersect1d(discrete.facets_of(form), facets))
                found = assembler.over(own)(state, t)
                found = found @ state[form.order] if assembler.is_matrix else found
                factor = form.factor(context.at(t=t))[0] if form.factor else 1
                total += factor * found[span][values].sum()
    if not discrete.space.components[index].field.element.is_continuous:
        ends = domains(np.intersect1d(boundary.periodic_facets, facets))
        return total + Assembler(pointwise(), context, ends, None)(state, t)[span].sum()
    held = np.union1d(boundary.fixed_facets(slot), boundary.periodic_facets)
    sides = np.intersect1d(held, facets), np.setdiff1d(held, facets)
    here, there = (_areas(discrete, index, domains(side))[values] for side in sides)
    reactions = -discrete.residual(state, t)[span][values]
    if not (is_shared := (here > 0) & (there > 0)).any():
        return total + reactions[here > 0].sum()
    near, far = (
        Assembler(pointwise(), context, domains(side), None)(state, t)[span][values][is_shared]
        for side in sides
    )
    shares = here[is_shared] / (here + there)[is_shared]
    shared = near + shares * (reactions[is_shared] - near - far)
    return total + reactions[(here > 0) & ~is_shared].sum() + shared.sum()


def _areas(discrete: DiscreteProblem, index: int, domains: list[IntegrationDomain]) -> np.ndarray:
    """For each node of a component, the area of those facets that it lies on."""
    dofmap = discrete.space.components[index].field.dofmap
    areas = np.zeros(dofmap.size)
    for domain in domains:
        on_facet = dofmap.levels[:, domain.facet] == 0
        for sample in domain.blocks(1):
            nodes = sample.numbers(dofmap)[on_facet]
            np.add.at(
                areas,
                nodes,
                np.broadcast_to(np.atleast_2d(sample.measure).mean(axis=0), nodes.shape),
            )
    return areas
