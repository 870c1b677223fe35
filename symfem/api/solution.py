"""A computed solution, to evaluate, measure, draw and save."""

from __future__ import annotations

import copy
import html
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..adaptivity.comparison import Comparison
from ..adaptivity.estimator import Estimator
from ..adaptivity.job import mesh_of, only_mode
from ..adaptivity.policy import percent
from ..base.errors import ProblemError, listing
from ..base.files import PathLike
from ..evaluation.discrete_solution import (
    CompiledExpression,
    DiscreteSolution,
    domains_of,
    integral,
)
from ..evaluation.norms import error, exact_formulas, read_norm, root_volume
from ..forms.totals import is_uniform
from ..language.options import is_sequence
from ..language.statement import unknown_name
from ..mesh.mesh import Mesh

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution:
    """Call it with coordinates to evaluate it. `solution["p"]` picks one of several unknowns.

    Wherever `t` is taken it is a kept time, by default the last, or a list of them, which puts a
    time axis first. A vector's components lie along the last axis.
    """

    def __init__(
        self,
        states: DiscreteSolution,
        name: str | None = None,
        estimator: Estimator | None = None,
        mode: int | None = None,
    ) -> None:
        self._states, self._estimator, self._mode = states, estimator, mode
        self._picked = name or (states.strong.shown[0] if len(states.strong.shown) == 1 else None)

    @classmethod
    def _of(cls, estimator: Estimator) -> Solution:
        return cls(estimator.solution, None, estimator)

    def __getitem__(self, name: str) -> Solution:
        name = unknown_name(name, self._states.strong.shown, "the solution")
        return Solution(self._states, name, self._estimator, self._mode)

    __iter__ = None  # or Python would try solution[0], solution[1], ...

    @property
    def _name(self) -> str:
        if self._picked is None:
            names = self._states.strong.shown
            raise ProblemError(
                f'The solution holds {listing(names)}. Pick one, as in solution["{names[0]}"].'
            )
        return self._picked

    @property
    def points(self) -> np.ndarray:
        """The nodes, of shape (n_nodes, dim)."""
        fields = self._states.space.fields
        share_nodes = len({field.nodes.element for field in fields}) == 1
        return (fields[0] if share_nodes else self._states.field(self._name)).points.copy()

    @property
    def mesh(self) -> Mesh | None:
        """The mesh that was used, or None without a domain."""
        return mesh_of(self._states)

    @property
    def times(self) -> np.ndarray | None:
        """The kept times, or None for a steady solution."""
        return self._states.times

    @property
    def values(self) -> np.ndarray:
        """At the nodes, led by a time axis if there are `times`. The array is read-only."""
        values = self._states.nodal_values(self._name)
        values = values if self._states.has_nodes(self._name) else values[:, 0]
        return values[0] if self.times is None else values

    @property
    def stats(self) -> dict[str, Any]:
        """`"steps"`, and the counts of the solver that was used."""
        return copy.deepcopy(self._states.trajectory.stats)

    def __call__(self, *coordinates: Any, t: Any = None) -> Any:
        unknown = self._states.strong.scope().unknowns[self._name]
        compiled = self._states.compile_typed(unknown.typed)
        shape = self._states.field(self._name).shape
        return self._evaluate(compiled._replace(shape=shape), coordinates, t)

    def evaluate(self, formula: Any, *coordinates: Any, t: Any = None) -> Any:
        """Any formula in the problem's names, such as `"k*u_x"`, at numbers or arrays."""
        return self._evaluate(self._states.compile(formula), coordinates, t)

    def _evaluate(self, compiled: CompiledExpression, coordinates: tuple[Any, ...], t: Any) -> Any:
        letters = self._states.strong.frame.letters
        if letters and not coordinates and all(map(is_uniform, compiled.kernel.formulas)):
            mesh = self._states.space.mesh
            return self._evaluate(compiled, tuple(mesh.points[mesh.cells[0]].mean(axis=0)), t)
        if not letters and len(coordinates) == 1 and t is None:
            return self._evaluate(compiled, (), coordinates[0])
        if len(coordinates) != len(letters):
            call = ", ".join([*letters, *(["t=..."] if self.times is not None else [])])
            raise ProblemError(
                f"This solution is evaluated at ({call}), not at {len(coordinates)} coordinate(s)."
            )
        axes = _coordinate_arrays(coordinates)
        shape = axes[0].shape if axes else ()
        points = np.column_stack([axis.ravel() for axis in axes]) if axes else np.zeros((1, 0))

        def at_steps(steps: list[int]) -> np.ndarray:
            values = self._states.at_points(compiled, points, steps)
            return values.reshape(len(steps), *shape, *compiled.shape)

        return self._at_times(at_steps, t)

    def _at_times(self, at_steps: Callable[[list[int]], np.ndarray], t: Any) -> Any:
        if is_sequence(t):
            return at_steps([self._states.step_at(time) for time in t])
        result = at_steps([self._states.step_at(t)])[0]
        return result if np.ndim(result) else result.item()

    def integrate(self, formula: Any, *, on: Any = None, over: Any = None, t: Any = None) -> Any:
        """Over the domain, `over` a region, or `on` a boundary, where n is the normal."""
        typed = self._states.strong.read(formula, "the formula", on_boundary=on is not None)
        domains = domains_of(self._states, typed, on, over)
        return self._at_times(lambda steps: integral(self._states, typed, domains, steps), t)

    def flux(self, on: Any, t: Any = None) -> Any:
        """The total through a place of what a natural condition would set, such as `k*dn(u)`.

        Where values are fixed it is the reaction, taken from the residual.
        """
        from .fluxes import fluxes

        arguments = self._require_estimator(), self._states, self._name, on
        return self._at_times(lambda steps: fluxes(*arguments, steps), t)

    def error(self, exact: Any = None, norm: str = "L2", *, t: Any = None) -> Any:
        """The distance from `exact`: in "L2", in "H1" (of the gradient) or "max" (at the nodes)."""
        norm = read_norm(norm, "norm")
        formulas = exact_formulas(exact, self._states.strong, self._picked)

        def combined(step: int) -> float:
            errors = [error(self._states, name, f, norm, step) for name, f in formulas.items()]
            return max(errors) if norm == "max" else math.hypot(*errors)

        return self._at_times(lambda steps: np.array([combined(step) for step in steps]), t)

    def estimate(self, norm: Any = "L2", t: Any = None) -> Any:
        """What `error` would give if the true solution were known.

        In place of a norm it takes a function of a solution, and gives the error of its result.
        """
        estimator, names = self._require_estimator(), self._states.strong.names
        if callable(norm):
            if t is not None:
                raise ProblemError("A quantity chooses its own time, as in lambda s: s(0.5, t=1).")
            return self._error_of(norm)
        norm = read_norm(norm, "norm")
        if norm == "H1" and not self._states.space.dim:
            raise ProblemError('There is no domain, and so no gradient. Use "L2" or "max".')

        def at_steps(steps: list[int]) -> np.ndarray:
            if self._mode is None:
                errors = estimator.errors(steps, norm)
            else:
                errors = estimator.errors(estimator.sampled_steps(), norm)[[self._mode]]
            if self.times is None and estimator.relative_error is None:
                estimator.assess(0)  # for printing; the better solution is at hand
            chosen = [self._picked] if self._picked else self._states.strong.shown
            errors = errors[:, [*map(names.index, chosen)]]
            if norm == "L2":
                errors = errors / [
                    1 if self._states.has_nodes(name) else root_volume(self._states)
                    for name in chosen
                ]
            return errors.max(axis=1) if norm == "max" else np.hypot.reduce(errors, axis=1)

        return self._at_times(at_steps, t)

    def _require_estimator(self) -> Estimator:
        if self._estimator is None:
            raise ProblemError("Only a result of solve, sweep or modes has fluxes and estimates.")
        return self._estimator

    def _errors_by_cell(self, steps: list[int]) -> dict[str, np.ndarray]:
        """By unknown, the root mean square in each cell, of shape (n_steps, n_cells)."""
        estimator, names = self._require_estimator(), self._states.strong.names
        compared = sorted(set(steps))
        if self._mode is not None:  # modes are compared all at once
            steps, compared = [self._mode], estimator.sampled_steps()
        comparison, factor = estimator.comparison(compared)
        return {
            name: factor * np.array([_in_cells(comparison, step, field) for step in steps])
            for field, name in enumerate(names)
            if name == self._picked or (not self._picked and name in self._states.drawn)
        }

    def _error_of(self, quantity: Callable[[Solution], Any]) -> Any:
        estimator, own = self._require_estimator(), np.asarray(quantity(self))
        comparison, factor = estimator.comparison(
            list(range(len(estimator.solution.trajectory.states)))
        )
        better = (
            comparison.better if self._mode is None else only_mode(comparison.better, self._mode)
        )
        if estimator.options.stop is not None and self.times is not None:
            better = estimator.stopped(better)
        theirs = Estimator(estimator.job, estimator.plain_galerkin, better)
        other = np.asarray(quantity(Solution(better, self._picked, theirs)))
        if own.shape != other.shape or own.dtype.kind not in "iufc":
            raise ProblemError(
                "A quantity is a number, or an array whose shape does not depend on the mesh, such "
                "as lambda s: s(0.5)."
            )
        gaps = factor * abs(own - other)
        return gaps if gaps.ndim else float(gaps)

    def plot(
        self, formula: Any = None, *, t: Any = None, kind: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the solution, a formula in its names or the error. It returns Matplotlib axes."""
        from ..output.plots import plot_solution

        return plot_solution(self._states, self._picked, formula, t, kind, ax, self._errors_by_cell)

    def animate(self, path: PathLike, formula: Any = None, *, kind: str | None = None) -> None:
        """Write a film of the kept times: `.gif`, or `.mp4` where FFmpeg is installed."""
        from ..output.films import write_film

        write_film(self._states, self._picked, path, formula, kind)

    def save(self, path: PathLike) -> None:
        """Write the nodal values as `.csv`, `.npz`, `.vtu` or `.pvd`."""
        from ..io.result_files import save_solution

        save_solution(self._states, self._picked, path)

    def _ranges(self, briefly: bool = False) -> list[str]:
        """Of each unknown, at the last time."""
        states, lines, digits = self._states, [], 4 if briefly else 6
        for name in [self._picked] if self._picked else states.strong.shown:
            last, field = states.nodal_values(name)[-1], states.field(name)
            if states.context.cells_of(name) is not None:
                last = last[
                    ~states.context.is_outside[field.span][:: field.count][field.nodes.values]
                ]
            shown, label = (abs(last), f"|{name}|") if np.iscomplexobj(last) else (last, name)
            if briefly:  # what the largest value's digits would not show counts as 0
                shown = np.where(abs(shown) < 5e-5 * abs(shown).max(), 0.0, shown)
            span = f"from {shown.min():.{digits}g} to {shown.max():.{digits}g}"
            spread = f"{label} {span}" + f" on {len(last):,} nodes" * (not briefly)
            lines.append(spread if states.has_nodes(name) else f"{name} = {last[0]:.{digits}g}")
        return lines

    def __repr__(self) -> str:
        when = ""
        if self.times is not None:
            steps = self.stats["steps"]
            when = f" at t = {self.times[-1]:g}" + f", after {steps:,} steps" * bool(steps)
        return f"Solution{when}: {'; '.join(self._ranges())}{self._accuracy()}"

    def _accuracy(self) -> str:
        """From what is known already, since printing must not start a solve."""
        if self._estimator is None:
            return ""
        if (error := self._estimator.relative_error) is None:
            return ". Error not estimated"
        if self._mode is not None:
            return f". Estimated relative error of the worst eigenvalue: {percent(error)}"
        is_one = self.times is None and len(self._states.strong.shown) == 1
        return (
            f". {'Estimated' if is_one else 'Largest estimated'} relative error: {percent(error)}"
        )

    def _repr_html_(self) -> str:
        from ..output.plots import solution_html

        return f"<p>{html.escape(repr(self))}</p>{solution_html(self._states, self._picked)}"


def _in_cells(comparison: Comparison, step: int, field: int) -> np.ndarray:
    row = comparison.steps.index(step)
    if not comparison.solution.space.dim:
        return comparison.l2[row, [field]]
    weights = np.zeros((len(comparison.steps), len(comparison.solution.space.fields)))
    weights[row, field] = 1
    return comparison.error_by_cell(weights)


def _coordinate_arrays(coordinates: tuple[Any, ...]) -> list[np.ndarray]:
    try:
        if any(map(np.iscomplexobj, coordinates)):
            raise TypeError
        return list(np.broadcast_arrays(*(np.asarray(axis, float) for axis in coordinates)))
    except (TypeError, ValueError):
        raise ProblemError(
            "Coordinates are real numbers, or arrays of them with shapes that broadcast."
        ) from None
