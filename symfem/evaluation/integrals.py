"""Integrals of formulas over the domain, a region or a part of the boundary."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..base.places import Place
from ..elements.quadrature import default_degree
from ..fem.integration_domain import IntegrationDomain, facet_domains
from ..kernels.open_names import require_values
from ..kernels.places import PlaceTest, compile_place
from ..language.lowering import Lowering
from ..language.places import read_place
from ..language.reading import place_condition
from .discrete_solution import DiscreteSolution


def domains_of(
    states: DiscreteSolution, on: Any = None, over: Any = None
) -> list[IntegrationDomain]:
    if not states.space.dim:
        raise ProblemError("There is no domain to integrate over.")
    if on is not None and over is not None:
        raise ProblemError("Integrate either on a boundary or over a region, not both.")
    if on is None and over is None:
        return [IntegrationDomain(states.context)]
    places = states.context.places
    mesh = places.mesh
    place = read_place(over, mesh.regions) if on is None else read_place(on, mesh.boundaries)
    if place.is_rest:
        raise ProblemError(
            '"rest" has a meaning only among other entries. Name the place, or give a condition.'
        )
    if on is None:
        return [
            IntegrationDomain(
                states.context, np.flatnonzero(places.region(place, _test(states, place)))
            )
        ]
    facets = places.boundary(place, _test(states, place))
    if not len(facets):
        raise places.nowhere(place)
    if states.strong.frame.symmetry:
        facets = np.setdiff1d(facets, places.axis())
    return facet_domains(states.context, places.facets(facets))


def _test(states: DiscreteSolution, place: Place) -> PlaceTest | None:
    if place.names:
        return None
    condition = place_condition(place, states.strong.scope())
    require_values([Lowering(states.strong.frame)(condition)], states.strong)
    return compile_place(condition, states.strong.frame)


def integral(
    states: DiscreteSolution, typed: sympy.Expr, domains: list[IntegrationDomain], steps: list[int]
) -> np.ndarray:
    """Shape (n_steps, *shape). It carries the weight of any symmetry."""
    compiled = states.compile_typed(states.strong.frame.weight * typed)
    space, kernel = states.space, compiled.kernel
    needed = kernel.degree(space.degrees, states.context.parameters)
    degree = default_degree(needed, max(space.degrees) + 1, space.dim, len(space.mesh.cells))
    totals = []
    for step in steps:
        state, t, total = states.state(step, kernel), states.time_of(step), np.zeros(len(needed))
        for domain in domains:
            for _, sample in domain.blocks(domain.rule(degree)):
                total = total + [
                    sample.integral(values) for values in sample.values(kernel, state, t)
                ]
        totals.append(total)
    return np.array(totals).reshape(len(steps), *compiled.shape)
