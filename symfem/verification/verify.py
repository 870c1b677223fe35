"""`verify`: which studies and checks there are, and in what order."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ..base.errors import ProblemError, SymfemError, collecting_warnings, listing
from ..base.progress import progress
from ..fem.diagnostics import check_before
from ..forms.element_choice import require_no_totals
from ..kernels.open_names import open_names
from ..mesh.fitted import FittedGrid
from ..mesh.mesh import Mesh
from ..pipeline import Pipeline
from .command import Command
from .eigenpairs import check_modes
from .error_norms import interpolant
from .external_solver import ExternalSolver
from .manufactured import Recipe
from .manufacturing import as_typed, open_coefficients, sampler_of, with_stand_ins
from .own_solver import OwnSolver, check_exactness
from .plan import ManufacturedProblem, VerificationPlan, empty_solution, uses_time
from .stated_solution import check_stated
from .suspects import diagnose, of_the_start
from .verdicts import CheckResult, Diagnosis, Finding, StudyResult


def judge(
    pipeline: Pipeline,
    exact: Any,
    solver: Any,
    given: Mapping[str, Any],
    problem_with: Callable[[Any], Any],
) -> CheckResult:
    """`problem_with` gives the user's problem under a recipe, for another solver's cases."""
    if solver is not None and not callable(solver):
        raise ProblemError(f"solver is a function that takes a case, not {solver!r}.")
    given = dict(given)
    command, timeout = given.pop("command", None), given.pop("timeout", None)
    if command is not None and solver is not None:
        raise ProblemError("Give a solver or a command, not both.")
    if command is None and timeout is not None:
        raise ProblemError("timeout is for a command.")
    typed, is_external = as_typed(pipeline), solver is not None or command is not None
    if is_external:
        require_coefficients(typed)
    valued, stand_ins = with_stand_ins(typed)
    with collecting_warnings(silent=True), progress("Verifying") as report:
        plan = VerificationPlan(valued, exact, given, is_external, typed)
        plan.problem_with = problem_with
        if exact is None and pipeline.recipe:
            plan.adopt(dict(pipeline.recipe.exact))
        if command is not None:  # it was built with the data that export wrote
            if plan.exact is None:
                plan.adopt_exported()
            solver = Command(command, timeout, plan)
        if not (plan.time_order or valued.domain):
            raise ProblemError(
                "There is neither a domain nor a time derivative: nothing to verify."
            )
        results, external = [], ExternalSolver(plan, solver) if is_external else None
        for result in _external(plan, external) if external else _own(plan):
            results.append(result)
            report(len(results) / 4)
        checks = [result for result in results if isinstance(result, Finding)]
        studies = [result for result in results if isinstance(result, StudyResult)]
        diagnosis = external and external.wrong_start and of_the_start(*external.wrong_start)
        in_space = [s for study in studies for s in study.series if s.variable == "space"]
        if external and in_space and external.has_failed and not diagnosis:
            diagnosis = diagnose(external, in_space)
        checks += _checks_of_problem(pipeline, plan)
        checks += filter(None, [check_modes(plan, stand_ins)])
        remarks = tuple(_remarks(plan, stand_ins))
    trials = tuple(reversed(studies))
    return CheckResult(trials, tuple(checks), remarks, pipeline.title, diagnosis or Diagnosis())


def require_coefficients(pipeline: Pipeline) -> None:
    require_no_totals(pipeline.strong, "Data for another solver")
    if names := [*open_coefficients(pipeline.strong), *getattr(pipeline.domain, "_open_names", ())]:
        raise ProblemError(
            f"Another solver needs known coefficients. Add {listing(names)} to given."
        )


def _own(plan: VerificationPlan) -> Iterator[StudyResult | Finding | None]:
    if ill_posed := _ill_posed(plan):
        yield ill_posed
        return
    if plan.time_order:
        own = OwnSolver(plan, plan.in_time)
        yield own.time_study()
        yield own.check_adaptive()
    if plan.pipeline.domain:
        yield OwnSolver(plan, plan.in_space).space_study(plan.meshes)
        yield check_exactness(plan)


def _ill_posed(plan: VerificationPlan) -> Finding | None:
    """Negative diffusion, under which no study would end: adaptive steps follow the blow-up."""
    if not (plan.time_order and plan.coarse):
        return None
    problem, options = plan.in_time, replace(plan.on(plan.coarse), method="fem")
    with suppress(SymfemError), collecting_warnings(silent=True) as warnings:
        start = interpolant(empty_solution(problem.pipeline, options), problem.exact, 0.0)
        discrete = problem.pipeline.system(options)
        check_before(discrete, discrete.at_rest(start.trajectory.states[0, 0]))
        for warning in (d.message for d in warnings if d.code == "negative-diffusion"):
            return Finding("fail" if discrete.is_linear else "inconclusive", warning)
    return None


def _external(
    plan: VerificationPlan, external: ExternalSolver
) -> Iterator[StudyResult | Finding | None]:
    """A solver that was handed the user's own solution is asked for no other."""
    studies = []
    if plan.time_order:
        studies.append(external.time_study())
        yield studies[-1]
        yield external.check_start()
    # With a fault in time, no number of steps might keep that error out of the way.
    if plan.pipeline.domain and all(study.finding.verdict != "fail" for study in studies):
        studies.append(external.space_study())
        yield studies[-1]
        if plan.exact is None and studies[-1].finding.verdict != "fail":
            yield from map(partial(_in_branch, external), plan.in_branches())
            yield external.check_linear()
            yield external.check_uniform() if plan.time_order else None


def _in_branch(external: ExternalSolver, branch: tuple[str, ManufacturedProblem]) -> Finding:
    finding = external.space_study(branch[1]).finding
    return finding._replace(reason=f"With a solution for which {branch[0]}: {finding.reason}")


def _checks_of_problem(pipeline: Pipeline, plan: VerificationPlan) -> Iterator[Finding]:
    """Manufactured data are always consistent; the user's own need not be."""
    is_made_to_fit = pipeline.recipe and pipeline.recipe.parts == Recipe.parts
    if pipeline.strong.exact and not is_made_to_fit:
        is_imported = isinstance(pipeline.domain, Mesh)
        yield check_stated(sampler_of(pipeline), plan.asked.until, is_imported)
    if plan.free and not pipeline.recipe and (reason := _imbalance(pipeline, plan)):
        yield Finding(
            "fail", f"The manufactured problem converges, but not the one typed. {reason}"
        )


def _imbalance(pipeline: Pipeline, plan: VerificationPlan) -> str | None:
    """The compatibility condition of a pure Neumann problem: sources and fluxes must balance."""
    if plan.is_external or open_names(
        pipeline.residual(plan.options.method).formulas(), plan.strong
    ):
        return None
    options = plan.on(plan.meshes.levels[plan.meshes.n_required - 1])
    if uses_time(pipeline):
        options = replace(options, until=plan.until, steps=1, theta=1.0)
    try:
        pipeline.trajectory(options)
    except SymfemError as error:
        return str(error) if error._code == "incompatible-data" else None
    return None


def _remarks(plan: VerificationPlan, stand_ins: Mapping[str, str]) -> Iterator[str]:
    if stand_ins:
        values = listing(f"{name} = {value}" for name, value in stand_ins.items())
        yield f"Names without a value were tried as {values}."
    if plan.free:
        yield f"Nothing fixes the level of {listing(sorted(plan.free))}, so means were matched."
    if plan.gauged:
        yield f"Nothing fixes the gauge of {listing(sorted(plan.gauged))}, so curls were compared."
    for field in (field for field in plan.layout.fields if field.element.piola):
        derivative = "curl" if field.element.piola == "covariant" else "divergence"
        yield f"The H1 error of {field.name} is that of its {derivative}."
    if isinstance(plan.pipeline.domain, FittedGrid):
        yield "The grids were stretched so that cells end where a coefficient jumps or bends."
    if plan.exact is not None:
        return
    yield from plan.chooser.unmet_wishes()
    missed = plan.chooser.missed_branches
    if untested := [
        name for name in missed if not (plan.is_external and plan.chooser.branches[name])
    ]:
        yield f"No solution had {listing(untested, 'or')}, so that branch is not tested."
    if not plan.chooser.is_aligned:
        yield (
            "A coefficient has a jump or a kink inside cells, so the solution was made flat there. "
            "Other solutions converge more slowly unless the cells end at it."
        )
    elif plan.chooser.is_flat_at_jumps:
        yield (
            "The solution is flat where a coefficient jumps, so the flux across that jump is "
            "not tested."
        )
    if faint := plan.chooser.balance.negligible_terms(plan.chooser.scales):
        terms = listing(f"{term} ({share:.0e})" for term, share in list(faint.items())[:3])
        yield f"Beside the largest term, {terms} weighed so little that rates test it only weakly."
