"""A computed solution together with the names that formulas about it may use."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..kernels.forms import compile_places
from ..kernels.kernel import Input, Kernel, Slot
from ..kernels.open_names import require_values
from ..language.lowering import Lowering, entries
from ..language.numbers import nearest_double
from ..language.options import real_number
from ..language.strong_form import StrongForm
from ..language.symbols import jets_in
from ..mesh.locate import locate
from ..mesh.rows import blocks
from ..solvers.trajectory import Trajectory
from .cell_values import AssemblyContext, PointValues, State, numeric_parameters
from .space import FunctionSpace, Subspace


class CompiledExpression(NamedTuple):
    """A formula's components, and its shape: (), (dim,) or (dim, dim)."""

    kernel: Kernel
    shape: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class DiscreteSolution:
    """A step is an index into the kept times; a steady solution has just step 0."""

    strong: StrongForm
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    space: FunctionSpace
    trajectory: Trajectory
    title: str | None = None
    rates: Callable[[State, float], State] | None = None  # completes a state from the equation

    def __reduce__(self) -> tuple[Any, ...]:
        return DiscreteSolution, (
            self.strong,
            self.numbers,
            self.space,
            self.trajectory,
            self.title,
            self.rates,
        )

    @cached_property
    def context(self) -> AssemblyContext:
        parameters = numeric_parameters(
            {symbol.name: nearest_double(value) for symbol, value in self.numbers.items()}
        )
        return AssemblyContext(self.space, parameters, compile_places(self.strong))

    @property
    def times(self) -> np.ndarray | None:
        return self.trajectory.times

    def field(self, name: str) -> Subspace:
        return self.space.fields[self.strong.names.index(name)]

    def nodal_values(self, name: str) -> np.ndarray:
        """Shape (n_steps, n_nodes), or (n_steps, n_nodes, dim) for a vector."""
        layout = self.field(name).layout
        values = self.trajectory.states[:, 0, self.field(name).span][:, :: 1 + layout.hermite]
        return values.reshape(len(values), -1, layout.count) if layout.is_vector else values

    def step_at(self, t: Any = None) -> int:
        """The step of a kept time, by default the last."""
        if t is None:
            return len(self.trajectory.states) - 1
        if self.times is None:
            raise ProblemError("This solution does not depend on time, so it takes no t.")
        wanted = real_number(t, "t")
        step = int(abs(self.times - wanted).argmin())
        if not math.isclose(self.times[step], wanted, rel_tol=1e-9, abs_tol=1e-14 * self.times[-1]):
            raise ProblemError(
                f"t = {wanted:g} was not kept; the nearest time that was is "
                f"{self.times[step]:.10g}. Solve with times=[{wanted:g}, ...] to land on it."
            )
        return step

    def time_of(self, step: int) -> float:
        return 0.0 if self.times is None else float(self.times[step])

    def state(self, step: int, kernel: Kernel) -> State:
        """With as many time derivatives as the kernel uses."""
        state: State = list(self.trajectory.states[step])
        rate = max((needed.rate for needed in kernel.inputs if isinstance(needed, Slot)), default=0)
        if rate >= len(state) and self.rates and self.times is not None:
            state = self.rates(state, self.time_of(step))
        if rate >= len(state):
            raise ProblemError(f"This solution has no time derivative of order {rate}.")
        return state

    def compile(self, formula: Any, on_boundary: bool = False) -> CompiledExpression:
        """Text or a SymPy object in the problem's names."""
        return self.compile_typed(self.strong.read(formula, "the formula", on_boundary))

    def compile_typed(self, typed: sympy.Expr) -> CompiledExpression:
        lowered = Lowering(self.strong.frame, piecewise=True)(typed)
        formulas = entries(lowered)
        require_values(formulas, self.strong)
        for jet in jets_in(sympy.Tuple(*formulas)):
            if len(jet.space) > (degree := self.field(jet.unknown).layout.degree):
                raise ProblemError(
                    f"With degree {degree}, {jet} is 0 in every cell. Solve with "
                    f"degree={len(jet.space)} or more."
                )
        return CompiledExpression(
            Kernel(formulas, self.strong.frame, self.strong.components), np.shape(lowered)
        )

    def at_points(
        self, compiled: CompiledExpression, points: np.ndarray, steps: list[int]
    ) -> np.ndarray:
        """At points (n, dim); the result is (n_steps, n, *shape)."""
        if not self.space.dim:
            values = np.array(
                [compiled.kernel(self._without_space(compiled.kernel, step)) for step in steps]
            )
            return np.broadcast_to(values, (len(steps), len(points)))
        cells, reference = locate(self.space.mesh, points)
        return self.in_cells(compiled, cells, reference, points, steps)

    def in_cells(
        self,
        compiled: CompiledExpression,
        cells: np.ndarray,
        reference: np.ndarray,
        points: np.ndarray,
        steps: list[int],
    ) -> np.ndarray:
        """The same where each point's cell and reference coordinates are known."""
        samples = [
            PointValues(self.context, cells[b], reference[b], points[b]) for b in blocks(len(cells))
        ]
        rows = []
        for step in steps:
            state, t = self.state(step, compiled.kernel), self.time_of(step)
            parts = [
                np.column_stack(
                    [
                        np.broadcast_to(v, (1, len(sample.points)))[0]
                        for v in sample.values(compiled.kernel, state, t)
                    ]
                )
                for sample in samples
            ]
            rows.append(np.concatenate(parts) * 1.0 if parts else np.zeros(0))
        return np.array(rows).reshape(len(steps), len(cells), *compiled.shape)

    def _without_space(self, kernel: Kernel, step: int) -> Callable[[Slot | Input], Any]:
        state, t = self.state(step, kernel), self.time_of(step)
        return lambda needed: (
            state[needed.rate][needed.component]
            if isinstance(needed, Slot)
            else self.context.anywhere(needed, t)
        )
