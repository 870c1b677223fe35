"""`symfem verify --results`: judging a solver in any language by the files that it wrote."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from ..base.errors import ProblemError, collecting_warnings
from ..base.files import PathLike
from ..pipeline import Pipeline
from .convergence_study import ConvergenceStudy, FailedRun, Row
from .manufacturing import as_typed, recipe_for
from .plan import VerificationPlan
from .refinement_sequence import RefinementSequence
from .result_tables import Result, read_result_file
from .verdicts import CheckResult, Finding, StudyResult
from .verify import require_coefficients

_SPACINGS_APART = 1.05


def judge_files(
    pipeline: Pipeline, paths: Sequence[PathLike], exact: Any, given: Mapping[str, Any]
) -> CheckResult:
    typed = as_typed(pipeline)
    require_coefficients(typed)
    if typed.domain is None:
        raise ProblemError("Results are one file for each mesh, and this problem has no domain.")
    if len(paths) < 2:
        raise ProblemError("A rate takes the results of two meshes or more; four are better.")
    with collecting_warnings(silent=True):
        plan = VerificationPlan(typed, exact, given, is_external=True)
        plan.exact = dict(recipe_for(typed, exact, given.get("within"), given.get("keep")).exact)
        problem = plan.in_space
        strong, mesh = problem.pipeline.strong, problem.sampler.mesh
        results = [read_result_file(path, strong, mesh, problem.uses_time) for path in paths]
        results.sort(key=lambda result: -result.spacing)
        study = _study(plan, results)
        axes = None if study.finding.is_good else _fitting_axes(plan, results)
    remarks = ["Errors are root mean squares over the points in each file."]
    if axes and not all(result.has_named_axes for result in results):
        raise ProblemError(
            "No header was understood to name the coordinates, and the values fit only if those "
            f"are in the order {axes}. If they are, say so in a header, as in {axes}, u."
        )
    if axes:
        named = ", ".join(strong.frame.letters)
        remarks += [f"The values do fit if the columns named {named} hold {axes}."]
    if study.finding.verdict == "fail":
        remarks += ["The data must be those that export wrote for this same solution."]
        if problem.uses_time:
            remarks += [
                "A low order in time looks the same: steps that do not shrink with the cells, or "
                "a source or a boundary value that is taken at the wrong time level."
            ]
    return CheckResult((study,), (), tuple(remarks), pipeline.title)


def _fitting_axes(plan: VerificationPlan, results: Sequence[Result]) -> str | None:
    """Another order of the coordinate columns, under which the study passes."""
    letters = plan.strong.frame.letters
    for order in list(permutations(range(len(letters))))[1:]:
        with suppress(ProblemError):
            if _study(plan, [_permuted(result, order) for result in results]).finding.is_good:
                return ", ".join(letters[k] for k in np.argsort(order))
    return None


def _permuted(result: Result, order: Sequence[int]) -> Result:
    samples = {n: replace(r, points=r.points[:, order]) for n, r in result.samples.items()}
    return result._replace(samples=samples)


def _study(plan: VerificationPlan, results: Sequence[Result]) -> StudyResult:
    problem, rows = plan.in_space, [_row(plan, result) for result in results]
    if any(coarse.size < _SPACINGS_APART * fine.size for coarse, fine in pairwise(rows)):
        raise ProblemError("Two of the files hold meshes of the same size. Give one for each mesh.")
    orders = {key: order for key, order in plan.space_orders().items() if key[1] == "L2"}
    if problem.uses_time and plan.claimed_in_time:
        # Steps that halve with the cells allow no more than the order in time.
        orders = {key: min(order, plan.claimed_in_time) for key, order in orders.items()}
    sequence = RefinementSequence(rows, len(rows))
    return ConvergenceStudy("space", problem, sequence, orders, partial(map, _checked)).result()


def _row(plan: VerificationPlan, result: Result) -> Row:
    problem, until = plan.in_space, plan.asked.until if result.time is None else result.time
    if problem.uses_time and until is None:
        raise ProblemError(
            "The problem depends on time. Say which time the files hold, with until."
        )
    distances = problem.distances(result.samples, until or 0, plan.free)
    errors = {(name, "L2"): distance for name, distance in distances.items()}
    floors = {key: result.precision * problem.sizes[key[0]] for key in errors}
    count = len(next(iter(result.samples.values())).points)
    return Row(result.spacing, f"{count} points", errors, floors)


def _checked(row: Row) -> Row | FailedRun:
    if np.isfinite(max(row.errors.values())):
        return row
    return FailedRun(Finding("fail", f"The file with {row.label} has values that are not finite."))
