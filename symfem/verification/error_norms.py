"""Measuring a run against the solution that it should give."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy

from ..base.graph import Choice, stage
from ..base.trajectory import steady_trajectory
from ..evaluation.discrete_solution import DiscreteSolution
from ..evaluation.norms import error
from ..forms.operator_structure import SolutionFormulas
from ..kernels.start import Profile
from ..language.lowering import Lowering
from ..language.symbols import TIME
from ..mesh.geometry import signed_measures
from ..pipeline import Pipeline, solution
from .convergence_study import Key
from .refinement_sequence import mesh_size
from .sampling import Site, rms

ROUNDING = 1e-11
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class ErrorNorms:
    """`truths` are typed formulas or other runs. Of the `free` unknowns, means are matched."""

    keys: tuple[Key, ...]
    truths: tuple[tuple[str, sympy.Expr | DiscreteSolution], ...]
    free: frozenset[str] = frozenset()

    def errors(self, states: DiscreteSolution) -> dict[Key, float]:
        truths, last = dict(self.truths), states.step_at()
        with np.errstate(all="ignore"):
            return {
                (name, norm): error(states, name, truths[name], norm, last, name in self.free)
                for name, norm in self.keys
            }


def sizes_of(site: Site, exact: SolutionFormulas, until: float) -> dict[str, float]:
    """The typical size of each unknown. One that is 0 is judged by the largest."""
    lower, points = Lowering(site.strong.frame, piecewise=True), site.inside(200, until)
    sizes = {
        name: float(rms(site.values(lower.components(f), points))) for name, f in exact.items()
    }
    return {name: size or max(sizes.values()) or 1.0 for name, size in sizes.items()}


def root_volume(states: DiscreteSolution) -> float:
    """The L2 norm of 1."""
    if not states.space.dim:
        return 1.0
    mesh, power = states.space.mesh, states.strong.frame.radial_power
    radii = mesh.points[mesh.cells, 0].mean(axis=1)
    weights = 2 * power * np.pi * radii**power if power else 1
    return float(np.sqrt((weights * abs(signed_measures(mesh.points, mesh.cells))).sum()))


def floors_of(
    states: DiscreteSolution,
    keys: tuple[Key, ...],
    sizes: Mapping[str, float],
    noise: float = ROUNDING,
) -> dict[Key, float]:
    """Rounding is magnified by the condition number, which grows as the cells shrink."""
    space, by_norm = states.space, {"max": 1.0, "L2": root_volume(states)}
    if space.dim:
        spacing = mesh_size(space.mesh) / max(space.degrees)
        across = np.ptp(space.mesh.points, axis=0).max() / spacing
        is_beam = any(field.element.continuity for field in space.fields)
        noise = max(noise, _EPSILON * ((across / 3) ** 4 if is_beam else across**2))
        by_norm["H1"] = by_norm["L2"] / spacing
    return {(name, norm): noise * sizes[name] * by_norm[norm] for name, norm in keys}


def interpolant(blank: DiscreteSolution, exact: SolutionFormulas, t: float) -> DiscreteSolution:
    """The formulas at one time, on the space of `blank`, as a steady solution."""
    strong, lower = blank.strong, Lowering(blank.strong.frame, piecewise=True)
    values = np.zeros(blank.space.size, complex if strong.is_complex else float)
    formulas = (
        f for u in strong.unknowns for f in lower.components(exact[u.name], len(u.components))
    )
    for formula, component in zip(formulas, blank.space.components, strict=True):
        profile = Profile(at_time(formula, t), strong.frame)
        values[component.span] = blank.context.interpolate(profile, component)
    return replace(blank, trajectory=steady_trajectory(values))


def at_time(formula: sympy.Expr, t: float) -> sympy.Expr:
    """Of a lowered formula."""
    return formula.xreplace({TIME: sympy.Rational(repr(float(t)))})


# The run may have been made in another process or by another solver, so it is handed in.
@stage(Choice((solution, "states"), lambda sources: 1), "gauge", keep=1)
def study(states: DiscreteSolution, gauge: ErrorNorms) -> dict[Key, float]:
    """One row of a study: the errors of one run."""
    return gauge.errors(states)


def measure(pipeline: Pipeline, states: DiscreteSolution, gauge: ErrorNorms) -> dict[Key, float]:
    return pipeline.get(study, states=states, gauge=gauge)
