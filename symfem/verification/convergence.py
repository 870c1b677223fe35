"""`convergence`: errors and rates of the problem as it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from ..base.errors import ProblemError, collecting_warnings, listing, warn
from ..base.options import Options
from ..base.parallel import run_all
from ..evaluation.discrete_solution import DiscreteSolution
from ..evaluation.norms import exact_formulas, read_norm
from ..forms.operator_structure import time_orders
from ..pipeline import Pipeline
from .convergence_study import Row, series_of
from .error_norms import ErrorNorms, floors_of, measure
from .orders import space_orders, step_orders, time_order_of
from .plan import SIZE_OPTIONS, free_unknowns, listed_options
from .refinement_sequence import Level, cells_text, mesh_size
from .richardson import Extrapolation, extrapolated
from .sampling import rms
from .series import ErrorSeries


def converge(pipeline: Pipeline, exact: Any, norm: Any, given: Mapping[str, Any]) -> ErrorSeries:
    """Without an exact solution, each run is compared with the next finer one."""
    norm, strong = read_norm(norm, "norm"), pipeline.strong
    name, values, variable = _study_of(pipeline, given)
    formulas = exact_formulas(exact, strong) if exact is not None or strong.exact else {}
    if not formulas and len(values) < 3:
        raise ProblemError(
            "With no exact solution, runs are compared with one another, and a rate takes three. "
            f"Add to {name}, or give exact."
        )
    runs, sized = _solved(pipeline, given)
    names = list(formulas or strong.shown)
    with collecting_warnings(silent=True):
        free = free_unknowns(pipeline, runs[-1])
    keys, key = tuple((each, norm) for each in names), (", ".join(names), norm)
    if not formulas:
        sized.sort(key=lambda row: -row[0])
        _check_ratios([size for size, _, _ in sized])
    rows = []
    for (size, count, states), finer in pairwise([*sized, sized[-1]] if formulas else sized):
        references = formulas or dict.fromkeys(names, states)
        norms = ErrorNorms(keys, tuple(references.items()), free)
        errors = _combined(measure(pipeline, states if formulas else finer[2], norms), norm)
        sizes = {each: float(rms(states.nodal_values(each)[-1])) for each in names}
        floor = _combined(floors_of(states, keys, sizes, 1e-13), norm)
        rows.append(Row(size, count, {key: errors}, {key: floor}))
    return series_of(variable, key, rows, _expected(pipeline, runs[-1], variable, names, norm))


def converge_quantity(
    pipeline: Pipeline, value: Callable[[Options, DiscreteSolution], Any], given: Mapping[str, Any]
) -> Extrapolation:
    runs, sized = _solved(pipeline, given)
    sizes, counts, solved = zip(*sized, strict=True)
    return extrapolated(sizes, [*map(value, runs, solved)], _study_of(pipeline, given)[2], counts)


def _study_of(pipeline: Pipeline, given: Mapping[str, Any]) -> tuple[str, list[Any], str]:
    """The option that is a list, its values, and whether it refines "space" or "time"."""
    name, values = _varied(given, pipeline.strong.frame.dim)
    variable = "space" if name in ("cells", "refine") else "time"
    if variable == "time" and not any(time_orders(pipeline.strong).values()):
        raise ProblemError(f"The problem has no time derivative, so {name} cannot be studied.")
    return name, values, variable


def _solved(
    pipeline: Pipeline, given: Mapping[str, Any]
) -> tuple[list[Options], list[tuple[float, str, DiscreteSolution]]]:
    (name, values, variable), given = _study_of(pipeline, given), dict(given)
    executor = given.pop("executor", None)
    runs = [pipeline.options(given | {name: value}) for value in values]
    labels = (f"{name}={value}" for value in values)
    tasks = list(zip(labels, (partial(pipeline.trajectory, run) for run in runs), strict=True))
    solved = map(pipeline.states, runs, run_all(tasks, executor))
    sized = [(*_size(pipeline, r, s, variable), s) for r, s in zip(runs, solved, strict=True)]
    if len({size for size, _, _ in sized}) < len(sized):
        raise ProblemError(f"Two of the runs in {name}={values!r} have the same size.")
    return runs, sized


def _check_ratios(sizes: Sequence[float]) -> None:
    """The gap between two runs is a fixed share of the error only under a fixed ratio."""
    ratios = [coarse / fine for coarse, fine in pairwise(sizes)]
    if max(ratios) > 1.15 * min(ratios):
        warn(
            "partial-result",
            "With no exact solution, runs are compared with one another, and the rates are off "
            "unless each is finer by the same factor. Double them, as in [8, 16, 32], or give "
            "exact.",
        )


def _varied(given: Mapping[str, Any], dim: int) -> tuple[str, list[Any]]:
    lists = listed_options(given, dim)
    if len(lists) != 1:
        found = f"Here {listing(lists)} are." if lists else "Write, say, cells=[8, 16, 32]."
        raise ProblemError(f"One of {listing(SIZE_OPTIONS)} must be a list. {found}")
    return lists.popitem()


def _size(
    pipeline: Pipeline, options: Options, states: DiscreteSolution, variable: str
) -> tuple[float, str]:
    if variable == "time":
        until = options.clock.elapsed(states.time_of(states.step_at()))
        return options.dt or until / (options.steps or 1), str(states.trajectory.stats["steps"])
    if pipeline.domain is None:
        raise ProblemError("There is no domain to refine. Make steps or dt the list.")
    level = Level(pipeline.mesh_sources(options)["cells"], options.refine)  # type: ignore[arg-type]
    return mesh_size(states.space.mesh), cells_text(level, states.space.mesh, pipeline.domain)


def _combined(by_unknown: Mapping[Any, float], norm: str) -> float:
    return max(by_unknown.values()) if norm == "max" else math.hypot(*by_unknown.values())


def _expected(
    pipeline: Pipeline, options: Options, variable: str, names: Sequence[str], norm: str
) -> float | None:
    strong = pipeline.strong
    if variable == "space":
        orders = space_orders(strong, pipeline.layout(options), options)
        return min(orders.get((name, "H1" if norm == "H1" else "L2"), 0.0) for name in names)
    theta = options.fixed_theta
    orders = step_orders(strong, time_order_of(0.5 if theta is None else theta))
    return min(orders[name, "L2"] for name in names)
