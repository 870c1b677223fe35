"""`Solution.flux`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import sympy

from ..adaptivity.estimator import Estimator
from ..base.errors import ProblemError
from ..base.trajectory import State
from ..evaluation.discrete_solution import DiscreteSolution, facets_of
from ..fem.assembler import Assembler
from ..fem.discrete_problem import Discretisation
from ..fem.integration_domain import facet_domains
from ..fem.reactions import total_flux
from ..fem.system import AssembledSystem
from ..forms.facet_terms import FacetTerms
from ..kernels.kernel import Kernel, Slot
from ..language.lowering import Lowering
from ..language.symbols import Jet
from ..solvers.rates import with_rates
from .running import PipelineJob


def fluxes(
    estimator: Estimator, states: DiscreteSolution, name: str, on: Any, steps: list[int]
) -> np.ndarray:
    """Shape (n_steps,), or (n_steps, dim) for a vector."""
    job, strong = estimator.job, states.strong
    assert isinstance(job, PipelineJob)
    own = [flux for flux in job.pipeline.weak.fluxes if (flux.unknown, flux.slot) == (name, "")]
    if not own or not states.space.dim:
        raise ProblemError(
            f"{name} has no flux, since no term of its equation is integrated by parts. For what a "
            'flow carries across, integrate that, as in integrate("dot(u, n)", on=...).'
        )
    if states.field(name).element.piola:
        raise ProblemError(
            f"With {states.field(name).element.family} elements, {name} has no reactions to sum. "
            f'Integrate the formula instead, as in integrate("dot({name}, n)", on=...).'
        )
    facets, forms, options = facets_of(states, on, name), job.forms()[0], estimator.options
    # Differences are these elements under the trapezoid rule, but for terms of their own order.
    rules = Discretisation("fem", options.mass == "lumped", options.quadrature)
    discrete = AssembledSystem(
        forms,
        states.context,
        Discretisation("fem", True, "trapezoid") if options.method == "fd" else rules,
    )
    assert discrete.boundary is not None
    slots = (
        Slot(k) for k, jet in enumerate(strong.components) if jet.unknown not in strong.uniform
    )
    held = np.concatenate([*map(discrete.boundary.fixed_facets, slots)])
    if len(np.setdiff1d(facets, np.union1d(states.context.places_of(name).exterior, held))):
        raise ProblemError(
            f'"{on}" lies inside the domain and fixes no value, so nothing reacts there. Integrate '
            "the flux's formula on it instead."
        )
    jets = [jet for jet in strong.components if jet.unknown == name]
    formulas = Lowering(strong.frame, piecewise=True).components(own[0].flux, len(jets))
    rows = []
    for step in steps:
        state, t = list(states.trajectory.states[step]), states.time_of(step)
        if job.n_modes:
            value = states.trajectory.stats["eigenvalue"]
            state = [*discrete.at_rest(state[0])[:-1], -value * state[0]]
        else:
            state = list(with_rates(discrete, state, t))
        totals = (
            total_flux(
                discrete,
                state,
                t,
                strong.components.index(jet),
                facets,
                partial(forms.boundary_load, jet, own[0].sign * formula),
            )
            for jet, formula in zip(jets, formulas, strict=True)
        )
        layers = (_in_layers(job, discrete, jet, facets, state, t) for jet in jets)
        rows.append([own[0].sign * (a + b) for a, b in zip(totals, layers, strict=True)])
    weight = dict(strong.weights).get(name, sympy.S.One)
    weight = Kernel([-weight if weight.could_extract_minus_sign() else weight], strong.frame)
    return (
        np.reshape(rows, (len(steps), *states.field(name).shape)) / weight(states.context.at())[0]
    )


def _in_layers(
    job: PipelineJob,
    discrete: AssembledSystem,
    jet: Jet,
    facets: np.ndarray,
    state: State,
    t: float,
) -> Any:
    """A value that is imposed weakly may be missed by far, where the flow goes out."""
    weak, context, total = job.pipeline.weak, discrete.context, 0.0
    index = weak.strong.components.index(jet)
    assert discrete.boundary is not None
    for number, bc in enumerate(weak.bcs):
        for condition in (c for c in bc.weak if jet in c.slots):
            load = discrete.forms.boundary_load(jet, FacetTerms(weak).in_layer(condition, jet))
            own = np.intersect1d(discrete.boundary.facets(number, Slot(index)), facets)
            domains = facet_domains(context, context.places.facets(own))
            total += Assembler(load, context, domains, None)(state, t).sum()
    return total
