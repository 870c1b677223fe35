"""A problem from equations alone: the unknowns, the domain and the conditions are guessed."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..api.problem import Problem
from ..base.errors import ProblemError, listing
from ..forms.families import families_of, high_orders
from ..forms.weak_form import WeakEquation
from ..language.functions import FUNCTION_NAMES
from ..language.strong_form import StrongForm
from ..language.tokens import Source, tokenize
from ..mesh.shape import Shape
from ..mesh.shapes import Box, Interval, Rectangle
from .flags import split_items

_VECTOR_CALCULUS = {"grad", "div", "lap", "curl", "∇", "∇·", "Δ"}
_PRIME, _EVERY_AXIS = "'", "∇"


class _Use(NamedTuple):
    """A word of an equation, and what it is differentiated by right there."""

    word: str
    along: str


def bare_problem(
    equations: list[str], dim: str | None, unknowns: str | None, given: Mapping[str, str]
) -> Problem:
    uses = [list(_uses(equation, "the equation")) for equation in equations]
    kinds = _declared(unknowns) if unknowns else dict.fromkeys(_unknowns(uses, given), "scalar")
    everywhere = [use for text in (*equations, *given.values()) for use in _uses(text, "--set")]
    unit_domains = (None, Interval(), Rectangle(), Box())
    domain = unit_domains[_dimension(everywhere, kinds) if dim is None else int(dim)]
    try:
        return Problem(equations, domain=domain, unknowns=kinds, given=given)
    except ProblemError as error:
        if unknowns:
            raise
        try:
            kinds[next(iter(kinds))] = "vector"
            return Problem(equations, domain=domain, unknowns=kinds, given=given)
        except ProblemError:
            raise error from None


def _declared(text: str) -> dict[str, str]:
    pairs = (re.split(r"\s*[=:]\s*", item, maxsplit=1) for item in split_items(text))
    return {name: kind[0] if kind else "scalar" for name, *kind in pairs}


def _uses(text: str, role: str) -> Iterator[_Use]:
    words = [token.text for token in tokenize(Source(text, role))]
    for index, word in enumerate(words[:-1]):
        before = next((w for w in reversed(words[:index]) if w != "("), "")
        if subscript := re.fullmatch(r"(.*?)_([xyzt_]+)", word):
            yield _Use(subscript[1], subscript[2].replace("_", ""))
        elif words[index + 1].startswith(_PRIME):
            yield _Use(word, words[index + 1])
        elif before in ("diff", "∂") and word not in tuple("xyzt"):
            yield _Use(word, "t" if "t" in words[index + 1 : index + 6] else _PRIME)
        else:
            yield _Use(word, _EVERY_AXIS if before in _VECTOR_CALCULUS - {"div", "∇·"} else "")


def _unknowns(equations: list[list[_Use]], given: Mapping[str, str]) -> list[str]:
    """For each equation, the name that it differentiates in time, or else most."""
    found: list[str] = []
    for uses in equations:
        others = [use for other in equations for use in other]
        candidates = [*_by_weight(uses), *_by_weight(others), "u"]
        found.append(next((c for c in candidates if c not in (*found, *given)), "u"))
    if len(set(found)) < len(found):
        raise ProblemError(
            f"There are {len(found)} equations. Name their unknowns, as in --unknowns u,v. "
            "One equation with spaces in it goes in quotes."
        )
    return found


def _by_weight(uses: list[_Use]) -> list[str]:
    weights: Counter[str] = Counter()
    for word, along in uses:
        if along and word.isidentifier() and word not in (*FUNCTION_NAMES, *_VECTOR_CALCULUS):
            weights[word] += len(along) + 10 * ("t" in along) + (word == "u")
    return [word for word, _ in weights.most_common()]


def _dimension(uses: list[_Use], unknowns: Mapping[str, str]) -> int:
    words = {use.word for use in uses} - unknowns.keys()
    along = set("".join(use.along for use in uses))
    letters = words | along
    if "z" in letters:
        return 3
    if "y" in letters or (words & _VECTOR_CALCULUS and _PRIME not in along):
        return 2
    primes_mean_time = "t" not in along and ("t" in words or "x" in unknowns)
    return int("x" in letters or (_PRIME in along and not primes_mean_time))


def with_conditions(problem: Problem) -> tuple[Problem, str]:
    """Fix the values that the order of the equations asks for, and say so. Any data will do."""
    pipeline = problem._pipeline
    jets, boundary = pipeline.residual().jets(), _boundary(problem)
    initial = [
        f"{name}{rate} = 0"
        for name in pipeline.strong.names
        for rate in ("", "_t")[: max(jet.time_order for jet in jets if jet.unknown == name)]
    ]
    places = {
        "on the boundary" if place == "all" else f"on {place}": fixed
        for place, fixed in boundary.items()
    } | {"at t = 0": initial}
    known = [
        f"{listing(condition.removesuffix(' = 0') for condition in fixed)} {place}"
        for place, fixed in places.items()
        if fixed
    ]
    domain = f"On {pipeline.domain!r}" if pipeline.domain else "With no domain"
    words = f"{domain}, for {listing(pipeline.strong.names)}. Prescribed: {listing(known)}."
    return problem.replace(boundary=boundary, initial=initial), words


def _held(equation: WeakEquation, strong: StrongForm) -> list[str]:
    """What is prescribed of an unknown, with a gap for its name."""
    value = "cross(n, {})" if families_of(strong)[equation.unknown.name] == "nedelec" else "{}"
    slope = "{}_x" if strong.frame.dim == 1 else "dn({})"
    return [value, slope][: bool(equation.fluxes) + equation.is_fourth_order]


def _boundary(problem: Problem) -> dict[str, list[str]]:
    pipeline = problem._pipeline
    if not isinstance(pipeline.domain, Shape):
        return {}
    fixed = [
        f"{held.format(equation.unknown.name)} = 0"
        for equation in pipeline.weak.equations
        for held in _held(equation, pipeline.strong)
    ]
    third = [
        f"dn({name}) = 0" for name, order in high_orders(pipeline.strong).items() if order == 3
    ]
    if third:  # as for u_t + u_xxx
        return {"all": fixed, pipeline.domain._side_names[0][1]: third}
    if fixed:
        return {"all": fixed}
    # An equation of first order takes its values where the flow enters: say, at the low sides.
    moving = sorted({jet.unknown for jet in pipeline.residual().jets() if jet.space})
    inflow = ", ".join(low for low, _ in pipeline.domain._side_names)
    return {inflow: [f"{name} = 0" for name in moving]} if moving else {}
