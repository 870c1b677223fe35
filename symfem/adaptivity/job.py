"""What adaptivity needs of a problem, and what solving it costs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import comb
from typing import Protocol

import numpy as np

from ..base.options import Options
from ..base.trajectory import steady_trajectory
from ..evaluation.discrete_solution import DiscreteSolution
from ..fem.system import AssembledSystem
from ..kernels.forms import CompiledForm
from ..kernels.start import InitialData
from ..mesh.mesh import Mesh


class Job(Protocol):
    """A problem to solve, or one whose modes are wanted."""

    @property
    def n_modes(self) -> int:
        """0 for a solution."""

    def solve(self, mesh: Mesh | None, options: Options, spare: int = 0) -> DiscreteSolution:
        """Modes take the place of kept times, with `spare` more of them than were asked for."""

    def system(self, solution: DiscreteSolution) -> AssembledSystem:
        """Galerkin's, on the space of that solution."""

    def forms(self) -> tuple[CompiledForm, InitialData | None]:
        """Those of the finite element method."""


def eigenvalues_of(modes: DiscreteSolution) -> np.ndarray:
    return modes.trajectory.stats["eigenvalues"]


def mesh_of(solution: DiscreteSolution) -> Mesh | None:
    return solution.space.mesh if solution.space.dim else None


def work(solution: DiscreteSolution, cells: float, degrees: Sequence[int], steps: float) -> float:
    """About what a `Meter` would count in such a run, with these sizes and adaptive steps."""
    space, dim = solution.space, solution.space.dim

    def volume(n_cells: float, each: Sequence[int]) -> float:
        pairs = zip(space.fields, each, strict=True)
        nodes = (
            (lambda p: comb(p + dim, dim))
            if space.mesh._cell.is_simplex
            else lambda p: (p + 1) ** dim
        )
        entries = n_cells * sum(field.count * nodes(p) for field, p in pairs) ** 2
        # Factors fill in, and more so in space.
        return entries * max(entries / 1e6, 1) ** (0, 0, 0.05, 0.2)[dim]

    new = volume(cells, degrees)
    growth = new / volume(len(space.mesh.cells), [field.element.degree for field in space.fields])
    once = new * (4e-8, 4e-8, 1e-7, 1e-7)[dim] * (2 if solution.strong.is_complex else 1)
    overhead, spent = solution.trajectory.work
    if "eigenvalues" in solution.trajectory.stats:
        return 0.02 + 4 * once
    if solution.times is None:  # Newton's method will have a good start
        once *= 6 if dim == 1 else 1  # there the mesh costs more than the matrix
        return 5e-3 + once * (3 if solution.trajectory.stats.get("newton_iterations") else 1)
    return once + max(steps * (8e-4 + once / 8), overhead + spent * growth)


def only_mode(modes: DiscreteSolution, index: int) -> DiscreteSolution:
    vector, value = modes.trajectory.states[index, 0], eigenvalues_of(modes)[index]
    return replace(modes, trajectory=steady_trajectory(vector, eigenvalue=value.item()))


def starts_singular(job: Job) -> bool:
    """From a point mass, the first instants have no norm that a mesh could converge to."""
    start = job.forms()[1]
    return bool(start and start.masses)
