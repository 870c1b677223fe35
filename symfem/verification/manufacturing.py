"""Setting a problem up for manufacturing: a mesh to try formulas on, and values for open names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from math import ceil, lcm
from typing import Any, NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from ..base.errors import ProblemError, collecting_warnings, listing, warn
from ..base.places import Place
from ..evaluation.norms import read_solution_formulas
from ..fem.default_mesh import aligning_multiples
from ..forms.operator_structure import SolutionFormulas, lowered_operator
from ..kernels.open_names import open_names, require_values
from ..language.formulas import formula_of
from ..language.lowering import Lowering
from ..language.options import is_sequence, real_number
from ..language.scope import Definition
from ..language.statement import given_key
from ..language.strong_form import StrongForm
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..pipeline import Pipeline, mesh, strong_form
from .admissibility import Candidate
from .data_range import Within
from .discontinuities import breaks_in
from .keeping import Keep, kept_entries, read_keep, require_kept
from .manufactured import Recipe
from .sampling import Sampler
from .solution_choice import Chooser

_SAMPLER_CELLS = {1: 200, 2: 24, 3: 6}
_LARGEST_MULTIPLE = {1: 1000, 2: 50, 3: 10}  # a study must still be able to halve the cells twice
# Positive, and below 1/2 in case one of them is Poisson's ratio.
_STAND_INS = ("2/5", "3/10", "9/20", "7/20", "1/4", "3/8", "1/3")


def as_typed(pipeline: Pipeline) -> Pipeline:
    return replace(pipeline, recipe=None)


def manufactured(pipeline: Pipeline, exact: SolutionFormulas) -> Pipeline:
    return replace(pipeline, recipe=Recipe(tuple(exact.items())))


def cell_multiples(pipeline: Pipeline) -> tuple[int, ...]:
    """By axis of a grid: with a multiple of so many cells, every discontinuity lies on facets."""
    shape, strong = pipeline.domain, pipeline.strong
    if not isinstance(shape, Shape) or not shape._sides:
        return (1,)
    # Data are replaced, so their jumps need no facet; those of a manufactured solution do.
    lower, exact = Lowering(strong.frame, piecewise=True), strong.exact if pipeline.recipe else ()
    formulas = [*lowered_operator(strong), *(e for _, f in exact for e in lower.components(f))]
    multiples = aligning_multiples(shape, breaks_in(shape, formulas, pipeline))
    return tuple(m if m <= _LARGEST_MULTIPLE[shape._dim] else 1 for m in multiples)


def sampler_of(pipeline: Pipeline) -> Sampler:
    domain = pipeline.domain
    if isinstance(domain, Shape):
        multiples = [lcm(multiple, 2) for multiple in cell_multiples(pipeline)]
        counts = tuple(m * ceil(_SAMPLER_CELLS[domain._dim] / m) for m in multiples)
        domain = pipeline.get(mesh, cells=counts if len(counts) > 1 else counts[0], refine=0)
    return Sampler(pipeline.strong, pipeline.numbers, domain)  # type: ignore[arg-type]


def open_coefficients(strong: StrongForm) -> list[str]:
    """The open names that manufacturing does not replace."""
    lower = Lowering(strong.frame)
    formulas = [*lowered_operator(strong), *(lower(c) for _, c in strong.place_conditions)]
    return open_names(formulas, strong)


def with_stand_ins(pipeline: Pipeline) -> tuple[Pipeline, dict[str, str]]:
    """The problem with a plausible value for each open coefficient, and those values."""
    strong, numbers, values = pipeline.get(strong_form), cycle(_STAND_INS), dict[str, str]()
    data = {entry.name: entry.formals for entry in strong.given if entry.data}
    arguments = dict(strong.open_functions) | data
    if isinstance(shape := pipeline.domain, Shape) and shape._open_names:
        if any(entry.periodic for entry in strong.boundary):
            shape._require_numbers()
        values = {name: str(value) for name, value in shape._stand_ins().items()}
    # A function that is only called with formulas, as in g(u_x), has no variables of its own.
    calls = sympy.Tuple(*strong.formulas()).atoms(AppliedUndef)
    counts = {call.name.partition("[")[0]: len(call.args) for call in calls}
    for name in [name for name in open_coefficients(strong) if name not in values]:
        formals = [f"s{k}" for k in range(counts.get(name, 0)) if name not in arguments]
        formals = [*data.get(name, formals)]
        key = f"{name}({', '.join(formals)})" if formals else name
        if name in tuple("xyzr"):
            require_values([sympy.Symbol(name)], strong)
        growth = " + ".join(f"{variable}^2" for variable in arguments.get(name, formals))
        count = strong.frame.dim if name in strong.open_vectors else 1
        entries = [next(numbers) + (f" + ({growth})/4" if growth else "") for _ in range(count)]
        values[key] = entries[0] if count == 1 else f"[{', '.join(entries)}]"
    added = (
        Definition(*given_key(key), ((None, formula_of(value, f'the stand-in for "{key}"')),))
        for key, value in values.items()
    )
    replaced = {given_key(key)[0] for key in values}
    kept = (entry for entry in pipeline.statement.given if entry.name not in replaced)
    statement = replace(pipeline.statement, given=(*kept, *added))
    return replace(pipeline, statement=statement).with_bounds(), values


def usual_until(pipeline: Pipeline) -> float:
    return abs(real_number(pipeline.defaults.get("until") or 1, "until")) or 1


class Wishes(NamedTuple):
    """What a manufactured solution is asked to do."""

    within: Within
    keep: Keep


def read_wishes(typed: Pipeline, valued: Pipeline, exact: Any, within: Any, keep: Any) -> Wishes:
    """`valued` has stand-ins. A given solution is held only to what is stated."""
    kept = read_keep(keep, sampler_of(valued), typed.strong)
    kept = kept if exact is None else replace(kept, constraints=())
    return Wishes(read_within(within, typed.strong, exact), kept)


def chooser_of(pipeline: Pipeline, until: float | None, may_kink: bool, wishes: Wishes) -> Chooser:
    bounds = pipeline.domain._bounds if isinstance(pipeline.domain, Shape) else None
    usual = until or usual_until(pipeline)
    return Chooser(sampler_of(pipeline), bounds, until, usual, may_kink, *wishes)


def check_kept(pipeline: Pipeline, keep: Keep, exact: SolutionFormulas, until: float) -> None:
    require_kept(sampler_of(pipeline), keep, exact, until, isinstance(pipeline.domain, Mesh))


def read_within(within: Any, strong: StrongForm, exact: Any = None) -> Within:
    if within is None:
        return {}
    if exact is not None:
        raise ProblemError("within steers the choice of a solution, so it does not go with exact.")
    ranges = {}
    for name, ends in within.items() if isinstance(within, Mapping) else [("", ())]:
        pair = [real_number(end, "within") for end in ends] if is_sequence(ends) else []
        if name not in strong.shown or len(pair) != 2 or not pair[0] < pair[1]:
            raise ProblemError(
                f"within gives {listing(strong.shown, 'or')} a lowest and a highest value, as in "
                f'{{"{strong.names[0]}": (300, 1200)}}, not {within!r}.'
            )
        ranges[name] = pair[0], pair[1]
    return ranges


def read_exact(pipeline: Pipeline, exact: Any) -> SolutionFormulas:
    strong = pipeline.strong
    found = read_solution_formulas(exact, strong, "exact")
    found |= dict.fromkeys(sorted(strong.hidden), sympy.S.One)
    if missing := [name for name in strong.names if name not in found]:
        raise ProblemError(f"exact needs a formula for every unknown, also for {listing(missing)}.")
    return found


def recipe_for(pipeline: Pipeline, exact: Any, within: Any = None, keep: Any = None) -> Recipe:
    """With the user's formulas if they can be made to solve the problem, or else our own choice."""
    typed = as_typed(pipeline)
    valued, stand_ins = with_stand_ins(typed)
    with collecting_warnings(silent=True):
        wishes, kept = read_wishes(typed, valued, exact, within, keep), frozenset[str | Place]()
        unmet: list[str] = []
        if exact is None:
            may_kink = not stand_ins and pipeline.defaults.get("method", "fem") == "fem"
            chooser = chooser_of(valued, None, may_kink, wishes)
            solution, until = chooser.general, chooser.until
            unmet += chooser.unmet_wishes()
            kept = kept_entries(chooser.sampler, chooser.kept.keep) if chooser.kept else kept
        else:
            solution, until = read_exact(typed, exact), usual_until(typed)
            kept = kept_entries(sampler_of(valued), wishes.keep) if wishes.keep else kept
        recipe = Recipe(tuple(solution.items()), kept=kept)
        if open_names(list(solution.values()), valued.strong) and not keep:
            return recipe
        valued.require_values(list(solution.values()))
        check_kept(valued, wishes.keep, solution, until)
        candidate = Candidate(sampler_of(manufactured(valued, solution)), solution, until)
        candidate.refuse_if_unfit()
        gap = candidate.flux_jump(only_within_cells=True)
    for message in unmet:
        warn("option", message)
    if gap:
        warn(
            "unresolved",
            f"The flux of this solution jumps {gap.where}, inside the cells of a uniform mesh. "
            "The jump is made up for only on a mesh whose cells end there.",
        )
    return recipe
