"""When a solution is checked or refined, and what is said of it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..base.errors import Diagnostic, SolveError, SymfemError, listing
from ..base.options import Options
from ..base.work import OutOfWork, metered
from ..fem.diagnostics import cell_peclet_number
from ..kernels.features import data_of
from ..kernels.forms import CompiledForm
from ..kernels.start import InitialData
from .comparison import singular_vertices
from .estimator import Assessment, Estimator
from .job import eigenvalues_of
from .loop import Attempt, Limits, Outcome, adapt, whereabouts

# In units of `work`.
SMALL_JOB = 0.5
DEFAULT_MESH = Limits(2.5, 4.0)
_TOLERANCE = Limits(60.0, 150.0)
# An estimate of 8% may stand for an error of 10%.
_DOUBTFUL, _SUSPECT, _MANY_TIMES = 0.08, 0.005, 10
_FEW_UNKNOWNS, _FEW_UNKNOWNS_WORK = 1000, 10.0
_EXPLICIT = ("forward-euler", "RK23", "RK45", "DOP853")
_KEPT_TIMES = 40


def budget_of(estimator: Estimator, has_default_mesh: bool) -> float:
    """For a check that nobody asked for. With few unknowns it costs about what the run did."""
    if estimator.solution.space.size <= _FEW_UNKNOWNS:
        return _FEW_UNKNOWNS_WORK
    return DEFAULT_MESH.each if has_default_mesh else SMALL_JOB


def checked(first: Attempt, has_default_mesh: bool) -> Attempt:
    """The solution that a call without `tolerance` returns."""
    estimator, options = first.estimator, first.estimator.options
    budget = np.inf if options.check else budget_of(estimator, has_default_mesh)
    is_ill_posed = any(doubt.code in ("no-limit", "negative-diffusion") for doubt in first.doubts)
    if options.check is False or is_ill_posed or estimator.work() > budget:
        return first
    # A finer mesh would make explicit steps unstable.
    is_explicit = options.scheme in _EXPLICIT or (options.theta is not None and options.theta < 0.5)
    may_refine = has_default_mesh and not (is_explicit or estimator.is_courant_limited)
    goal = _SUSPECT if not may_refine else 1e-3 if estimator.solution.space.dim == 1 else 1e-2
    found = first
    try:
        with metered(3 * budget):
            outcome = Outcome(first, estimator.assess(goal))
        if may_refine:
            unrefined, outcome = outcome, adapt(first, goal, DEFAULT_MESH, owns_steps=False)
            if outcome.is_unbounded:  # refining only made the peak taller
                outcome = unrefined._replace(obstacle=outcome.obstacle, is_unbounded=True)
        found, message = outcome.attempt, _complaint(outcome)
    except OutOfWork:
        return first
    except SymfemError as error:
        message = f"{error} Solve with check=False to do without."
    return found._replace(
        doubts=[*found.doubts, *[Diagnostic("unresolved", message)] * bool(message)]
    )


def _complaint(outcome: Outcome) -> str:
    """The warning, if there is to be one."""
    (estimator, doubts), whole, obstacle, is_unbounded = outcome
    if not (obstacle or whole.error > _SUSPECT):
        return ""
    solution, spatial = estimator.solution, whole
    given = _given_steps(estimator.options) if solution.times is not None else []
    if given and solution.space.dim:
        with suppress(SymfemError):
            spatial = estimator.in_space(whole)
    said = _amount(estimator, whole)
    mend = f"Leave out {listing(given)} and solve" if given else "Solve"
    mend += " with tolerance=1e-3, or with check=False if that error is meant."
    if is_unbounded:
        mend = "Smooth the data there, or solve with check=False if that is meant."
        return f"{said}, and no mesh can mend that, since {obstacle.rstrip('.')}. {mend}"
    if not solution.space.dim or (spatial.error < whole.error / 2 and not obstacle):
        is_news = whole.error > _DOUBTFUL and all(doubt.code != "time-step" for doubt in doubts)
        return f"{said}, and comes from the time steps. {mend}" if is_news else ""
    place = f"The mesh is too coarse {whereabouts(spatial)}"
    if singular_vertices(solution.space.mesh, spatial.indicators)[1].sum() > 0.5:
        place += ", where the solution is steep or singular"
    mend = _against_oscillation(estimator) + mend
    if obstacle:
        return f"{said}. {place}, and was not refined further, since {obstacle.rstrip('.')}. {mend}"
    if whole.error > _DOUBTFUL:
        return f"{said}. {place}. {mend}"
    attainable = spatial.attainable
    if estimator.job.n_modes:  # an eigenvalue errs by the square of its mode's slopes
        attainable = 10 * attainable ** (2 - 2 / (max(solution.space.degrees) + 1))
    if spatial.error <= max(_SUSPECT, _MANY_TIMES * attainable):
        return ""
    return (
        f"{said}, many times what this mesh could achieve. Locking, a nearby resonance and "
        f"waves that travel far do that. {place}. {mend}"
    )


def _against_oscillation(estimator: Estimator) -> str:
    solution, options = estimator.solution, estimator.options
    is_plain = (
        options.method == "fem" and options.stabilization == "none" and not estimator.job.n_modes
    )
    if not is_plain or (discrete := estimator.job.system(solution)).forms.crosses_facets:
        return ""
    state = [*solution.trajectory.states[-1], discrete.zeros(), discrete.zeros()]
    if (number := cell_peclet_number(discrete, state, solution.time_of(-1))) <= 1:
        return ""
    cause = f"The cell Péclet number is {number:.2g}" if number < 1e15 else "Nothing diffuses"
    return (
        f'{cause}, so plain Galerkin oscillates at layers and shocks: stabilization="supg" or '
        'element="discontinuous" prevents that. '
    )


def _given_steps(options: Options) -> list[str]:
    names = "steps", "dt", "theta", "scheme", "rtol", "atol"
    return [name for name in names if getattr(options, name) is not None]


def percent(error: float) -> str:
    """A relative error, for messages."""
    if error >= 0.995:
        return "over 100%"
    return f"{100 * error:.2g}%" if error >= 1e-3 else f"{error:.1e}"


def _amount(estimator: Estimator, assessment: Assessment) -> str:
    step, field = np.unravel_index(assessment.relative.argmax(), assessment.relative.shape)
    solution, size = estimator.solution, percent(assessment.error)
    if estimator.job.n_modes:
        value = eigenvalues_of(solution)[step]
        return f"The error of the eigenvalue {value:.6g} is estimated at {size}"
    when = (
        ""
        if solution.times is None
        else f" at t = {solution.time_of(assessment.comparison.steps[step]):.4g}"
    )
    norm, scale = assessment.comparison.sizes[step, field], 1 / assessment.weights[step, field]
    size += " of its norm"
    if scale > 1.5 * norm:
        size = f"{assessment.error * scale:.2g} in L2, where its norm is {norm:.2g}"
    return f"The error of {solution.strong.names[field]}{when} is estimated at {size}"


def starting_options(
    options: Options, dim: int, forms: CompiledForm, start: InitialData | None
) -> Options:
    """The steps' tolerance, and the times to keep, for a run under `tolerance`."""
    assert options.tolerance is not None
    if not forms.uses_time or start is None:
        return options
    # Radau's method controls an estimate of order 3, and is of order 5.
    step_tolerance = min(0.3 * options.tolerance**0.8, 1e-4)
    options = replace(options, step_tolerance=step_tolerance, projects_start=True)
    if dim and options.until is not None and not options.times and options.fixed_theta is None:
        # Every step would include the first instants, whose layers thin as the mesh is refined.
        times = np.linspace(options.clock.start, options.until, _KEPT_TIMES + 1).tolist()
        is_rough = data_of(forms, start)[2].jumps or bool(start.masses)
        options = replace(options, times=tuple(times[is_rough:]))
    return options


def degree_for(tolerance: float, dim: int) -> int:
    digits = -np.log10(tolerance)
    return int(np.clip(round(digits * (0, 0.6, 0.5, 0.45)[dim] + 1), 2, (2, 6, 5, 4)[dim]))


def to_tolerance(first: Attempt) -> tuple[Attempt, str]:
    """The best solution, and if that misses the tolerance, a message that says why."""
    goal = first.estimator.options.tolerance
    assert goal is not None
    try:
        best, assessment, obstacle, _ = adapt(first, goal, _TOLERANCE, owns_steps=True)
    except (SolveError, OutOfWork) as error:
        cause = str(error) or "Even an estimate of the error would take too long."
        return first, f"tolerance={goal:g} was not reached. {cause}"
    if not obstacle:
        return best, ""
    return best, (
        f"tolerance={goal:g} was not reached, since {obstacle.rstrip('.')}. "
        f"{_amount(best.estimator, assessment)}."
    )
