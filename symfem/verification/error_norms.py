"""Error norms of a run, and the level below which they are rounding."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import sympy

from ..base.graph import Choice, stage
from ..base.trajectory import steady_trajectory
from ..evaluation.discrete_solution import DiscreteSolution
from ..evaluation.norms import error, root_volume
from ..forms.families import high_orders
from ..forms.operator_structure import SolutionFormulas
from ..kernels.start import Profile
from ..language.lowering import Lowering
from ..language.symbols import TIME
from ..linalg.matrices import EPSILON
from ..pipeline import Pipeline, solution
from .refinement_sequence import mesh_size
from .series import Key

ROUNDING = 1e-11


@dataclass(frozen=True)
class ErrorNorms:
    """`references` are typed formulas or other runs. `free` unknowns are taken modulo means."""

    keys: tuple[Key, ...]
    references: tuple[tuple[str, sympy.Expr | DiscreteSolution], ...]
    free: frozenset[str] = frozenset()

    def errors(self, states: DiscreteSolution) -> dict[Key, float]:
        references, last = dict(self.references), states.step_at()
        with np.errstate(all="ignore"):
            return {
                (name, norm): error(states, name, references[name], norm, last, name in self.free)
                for name, norm in self.keys
            }


def floors_of(
    states: DiscreteSolution, keys: tuple[Key, ...], sizes: Mapping[str, float], noise: float
) -> dict[Key, float]:
    """The rounding level of each error: `noise`, or epsilon times the condition number."""
    space, by_norm = states.space, {"max": 1.0, "L2": root_volume(states)}
    if space.dim:
        spacing = mesh_size(space.mesh) / max(*space.degrees, 1)
        across = np.ptp(space.mesh.points, axis=0).max() / spacing
        bending = (across / 3 if space.dim == 1 else across) ** 4  # penalties cost more digits
        noise = max(noise, EPSILON * (bending if high_orders(states.strong) else across**2))
        by_norm["H1"] = by_norm["L2"] / spacing
    return {(name, norm): noise * sizes[name] * by_norm[norm] for name, norm in keys}


def interpolant(empty: DiscreteSolution, exact: SolutionFormulas, t: float) -> DiscreteSolution:
    """The nodal interpolant of the formulas at one time, on the space of `empty`."""
    strong, lower = empty.strong, Lowering(empty.strong.frame, piecewise=True)
    values = np.zeros(empty.space.size, complex if strong.is_complex else float)
    parts = (lower.components(exact[u.name], len(u.components)) for u in strong.unknowns)
    profiles = {k: Profile(at_time(f, t), strong.frame) for k, f in enumerate(chain(*parts))}
    for index, own in empty.context.interpolate(profiles).items():
        values[empty.space.components[index].span] = own
    return replace(empty, trajectory=steady_trajectory(values))


def at_time(formula: sympy.Expr, t: float) -> sympy.Expr:
    """Of a lowered formula."""
    return formula.xreplace({TIME: sympy.Rational(repr(float(t)))})


# The run may have been made in another process or by another solver, so it is handed in.
@stage(Choice((solution, "states"), lambda sources: 1), "norms", keep=1)
def study(states: DiscreteSolution, norms: ErrorNorms) -> dict[Key, float]:
    """One row of a study: the errors of one run."""
    return norms.errors(states)


def measure(pipeline: Pipeline, states: DiscreteSolution, norms: ErrorNorms) -> dict[Key, float]:
    return pipeline.get(study, states=states, norms=norms)
