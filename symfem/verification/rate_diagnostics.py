"""Causes of a low rate that lie in the problem or its solution, and not in the solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import sympy

from ..base.errors import SymfemError
from ..elements.mixed import MixedElement
from ..evaluation.discrete_solution import DiscreteSolution
from ..evaluation.norms import root_volume
from ..forms.element_choice import saddle_pairs
from ..forms.families import CONFORMING, families_of
from ..forms.operator_structure import SolutionFormulas, as_typed, fluxes_of, lowered_operator
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.strong_form import StrongForm
from ..language.symbols import jets_in, space_order
from .admissibility import Candidate
from .discontinuities import in_time
from .error_norms import ErrorNorms, at_time, interpolant
from .refinement_sequence import mesh_size
from .sampling import Sampler, rms


def rough_in_space(
    empties: Sequence[DiscreteSolution], exact: SolutionFormulas, until: float
) -> str | None:
    """A lack of regularity or of resolution. `empties` stand for the last two meshes."""
    finest = empties[-1]
    candidate = Candidate(Sampler(finest.strong, finest.numbers, finest.space.mesh), exact, until)
    return _cut_cells(candidate) or _slow_interpolant(empties, candidate) or _unresolved(candidate)


def unsuited_pair(strong: StrongForm, layout: MixedElement) -> str | None:
    """Taylor-Hood elements need a viscosity, which Darcy's flow has not."""
    lower, families = Lowering(strong.frame, piecewise=True), families_of(strong)
    for p, u in saddle_pairs(strong):
        rows = lower.components(strong.equations[strong.names.index(u)].residual)
        if families[u] == "lagrange" and max(map(space_order, rows)) < 2:
            return (
                f"Lagrange elements of degree {layout[u].degree} for {u} and {layout[p].degree} "
                f"for {p} are no optimal pair where {u} does not diffuse. Use "
                f'element={{"{u}": "raviart-thomas", "{p}": "discontinuous"}}.'
            )
    return None


def _cut_cells(candidate: Candidate) -> str | None:
    fluxes = [e for flux in fluxes_of(candidate.strong) for e in candidate.entries(flux.typed)]
    for surface in candidate.cuts(fluxes):
        return (
            "A coefficient or the solution has a jump or a kink inside cells, such as "
            f"{surface.before.where()}, which lowers the rate of any solver. Use meshes "
            "whose cells end there."
        )
    return None


def _slow_interpolant(empties: Sequence[DiscreteSolution], candidate: Candidate) -> str | None:
    """Whether even the interpolant converges slowly, which bounds what any solver can do."""
    lower, until = Lowering(candidate.strong.frame, piecewise=True), candidate.until
    frozen = {
        name: as_typed(at_time(entry, until) for entry in lower.components(formula))
        for name, formula in candidate.exact.items()
    }
    norms = ErrorNorms(tuple((name, "L2") for name in frozen), tuple(frozen.items()))
    advice = "Give a smoother exact solution, or none, or finer meshes."
    try:
        errors = [norms.errors(interpolant(empty, frozen, 0.0)) for empty in empties]
    except SymfemError:
        return f"The exact solution is singular. {advice}"
    sizes, volume = candidate.typical_sizes(), root_volume(empties[-1])
    refinement = np.log(mesh_size(empties[0].space.mesh) / mesh_size(empties[-1].space.mesh))
    for key, field in zip(norms.keys, empties[-1].space.fields, strict=True):
        if (
            refinement
            and not field.element.is_uniform
            and errors[-1][key] > 1e-13 * sizes[key[0]] * volume
        ):
            rate = np.log(errors[0][key] / errors[-1][key]) / refinement
            if rate < field.element.degree + 0.9 - bool(field.element.piola):
                return (
                    f"Even the interpolant of {key[0]} converges only at the rate {rate:.2f}: the "
                    f"solution is not smooth, or these meshes do not resolve it. {advice}"
                )
    return None


def _unresolved(candidate: Candidate) -> str | None:
    """Whether the source, and so some coefficient, varies wildly within a cell."""
    sampler, sources = candidate.sampler, candidate.sources()
    points = sampler.inside(2000, candidate.until)
    centres = replace(points, x=sampler.mesh.points[sampler.mesh.cells[points.cells]].mean(axis=1))
    here, there = (sampler.values(sources, where) for where in (points, centres))
    if rms(here - there) > 0.2 * rms(here):
        return "The coefficients vary too much within a cell for these meshes. Give finer ones."
    return None


def not_elliptic(candidate: Candidate) -> str | None:
    """Whether the principal symbol is singular everywhere, along an axis or a diagonal."""
    sampler, frame = candidate.sampler, candidate.strong.frame
    lower = Lowering(frame, piecewise=True)
    rows = [e for q in candidate.strong.equations for e in lower.components(sympy.Add(*q.left))]
    rows = [row for row in rows if space_order(row) == 2]
    jets = [jet for jet in jets_in(sympy.Tuple(*rows)) if len(jet.space) == 2]
    if not jets or set(families_of(candidate.strong).values()) & set(CONFORMING.values()):
        return None
    slopes = [candidate.entries(partial_derivative(row, jet))[0] for row in rows for jet in jets]
    values = np.nan_to_num(sampler.values(slopes, sampler.inside(20, candidate.until)))
    directions = np.array([d for d in product((-1, 0, 1), repeat=sampler.dim) if any(d)])
    powers = [directions[:, [*map(frame.letters.index, jet.space)]].prod(axis=1) for jet in jets]
    columns = [[jet.base == base for jet in jets] for base in {jet.base: 0 for jet in jets}]
    symbol = np.einsum("rjp,jd,cj->dprc", values.reshape(len(rows), len(jets), -1), powers, columns)
    for axis in 2, 3:  # takes out the units of the unknowns and of the equations
        symbol /= np.maximum(abs(symbol).max(axis=(0, axis), keepdims=True), 1e-300)
    if np.linalg.svd(symbol, compute_uv=False)[..., -1].max(axis=1).min() > 1e-10:
        return None
    return (
        "The operator is not elliptic: some gradients cause no flux, or none that has a "
        "divergence. Nodal elements can converge more slowly on such an operator in any solver."
    )


def rough_in_time(candidate: Candidate, counts: Sequence[int]) -> str | None:
    sampler, until, entries = candidate.sampler, candidate.until, candidate.solution()
    switching = sympy.Tuple(*entries, *lowered_operator(candidate.strong))
    for surface in in_time(sampler, [switching], until):
        return (
            f"A coefficient or the solution switches at t = {surface.before.t[0]:.6g}, within a "
            "step. Give an until before that."
        )

    def third_differences(count: int) -> float:
        points = sampler.inside(1, until)[np.zeros(count + 1, int)]
        values = sampler.values(entries, replace(points, t=np.linspace(0, until, count + 1)))
        return float(np.nan_to_num(abs(np.diff(values, 3))).max())

    count = min(max(counts[-1], 4), 512)
    if third_differences(count) < 6 * third_differences(2 * count):
        return "The exact solution is not smooth in time, or these steps do not resolve it."
    return None
