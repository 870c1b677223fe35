"""A manufactured solution and its data, as functions of the coordinates and then t."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import sympy

from ...errors import ProblemError
from ...language.lowering import Lowering
from ...language.operators import Delta
from ...language.places import Place
from ...language.strong_form import Equation
from ...language.symbols import TIME, Jet
from ...symbolic.conditions import initial_values
from .program import Assign, Routine, Statement, Zeros, pruned, variables_read
from .vocabulary import Vocabulary

Sides = Mapping[str, tuple[int, ...]]  # the outward normal of each flat side


def place_label(place: Place, entry: int) -> str:
    """For the names of routines: `boundary_left_top`, or `boundary_2` for a second condition."""
    return f"boundary_{'_'.join(place.names) or entry + 1}"


def field_routines(words: Vocabulary, sides: Sides, in_time: bool) -> Iterator[Routine]:
    strong = words.strong
    lower = Lowering(strong.frame, piecewise=True)
    exact, starts = dict(strong.exact), initial_values(strong)
    for unknown, equation in zip(strong.unknowns, strong.equations, strict=True):
        name, size = unknown.name, len(unknown.components)
        suffix = f"_{name}" * (len(strong.unknowns) > 1)
        if name in exact:
            solution = lower.components(exact[name], size)
            yield _field(words, f"exact{suffix}", f"The solution {name}.", solution, in_time)
        purpose = f"The data on the right side of the equation for {name}."
        yield _field(words, f"source{suffix}", purpose, _data(equation, lower), in_time)
        for label, rate in (("initial", ""), ("velocity", "t")):
            jets = [jet.with_derivatives(rate) for jet in unknown.components]
            if all(jet in starts for jet in jets):
                values = [starts[jet].xreplace({TIME: sympy.S.Zero}) for jet in jets]
                purpose = f"{name}{'_t' * bool(rate)} at t = 0."
                yield _field(words, label + suffix, purpose, values, in_time=not strong.frame.dim)
    yield from _boundary_fields(words, sides, in_time)


def _boundary_fields(words: Vocabulary, sides: Sides, in_time: bool) -> Iterator[Routine]:
    frame = words.strong.frame
    for number, entry in enumerate(words.strong.boundary):
        normal = map(sympy.Integer, sides.get(entry.place.text, ()))
        lower = Lowering(frame, dict(zip(frame.normal, normal, strict=False)), piecewise=True)
        for k, condition in enumerate(entry.conditions, 1):
            name = place_label(entry.place, number) + f"_{k}" * (len(entry.conditions) > 1)
            purpose = f'The data g in the condition {with_data(condition, "g")} on "{entry.place}".'
            yield _field(words, name, purpose, _data(condition, lower), in_time)


def with_data(equation: Equation, name: str) -> str:
    """The equation as text, with a name in place of the terms that hold no unknown."""
    kept = tuple(term for term in equation.terms if term.has(Jet))
    return str(Equation(kept, (sympy.Symbol(name),), equation.role))


def _data(equation: Equation, lower: Lowering) -> list[sympy.Expr]:
    size = len(lower.components(sympy.Add(*(term for term in equation.terms if term.has(Jet)))))
    data = sympy.Add(*(-term for term in equation.terms if not term.has(Jet)))
    if data.has(Delta):
        raise ProblemError(
            f"The data of {equation.role} hold a point source, which is no function."
        )
    return lower.components(data, size)


def _field(
    words: Vocabulary, name: str, purpose: str, formulas: list[sympy.Expr], in_time: bool
) -> Routine:
    shared, values = words.with_common_parts(list(map(words.translated, formulas)))
    result = words.own("value", words.scalar, (len(values),) * (len(values) > 1))
    results: list[Statement] = [Assign(result, values[0])]
    if result.shape:
        results = [Zeros(result), *(Assign(result.at(k), value) for k, value in enumerate(values))]
    body = pruned([*words.region_tests(words.coordinates), *shared, *results], [result])
    normal = list(map(words.variable, words.strong.frame.normal))
    arguments = (
        *words.coordinates,
        *[words.time] * in_time,
        *normal * (not variables_read(body).isdisjoint(normal)),
        *words.inputs_of(body),
    )
    return Routine(words.names.of(name), purpose, arguments, result, body, "field")
