"""A manufactured solution and its data, as functions of the coordinates and then t."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import sympy

from ...base.errors import listing
from ...base.places import Place
from ...forms.operator_structure import conditions_by_slot, time_orders
from ...language.derivatives import total_derivative
from ...language.lowering import Lowering
from ...language.symbols import TIME
from .program import Assign, Routine, Statement, Zeros, pruned, variables_read
from .vocabulary import Vocabulary

_TINY_RADIUS = sympy.Rational(1, 10**100)
Sides = Mapping[str, tuple[int, ...]]  # the outward normal of each flat side


def place_label(place: Place, entry: int) -> str:
    """For the names of routines: `boundary_left_top`, or `boundary_2` for a second condition."""
    return f"boundary_{'_'.join(place.names) or entry + 1}"


def field_routines(words: Vocabulary, sides: Sides, in_time: bool) -> Iterator[Routine]:
    strong = words.strong
    lower = Lowering(strong.frame, piecewise=True)
    exact, orders = dict(strong.exact), time_orders(strong)
    for unknown, equation in zip(strong.unknowns, strong.equations, strict=True):
        name, size = unknown.name, len(unknown.components)
        suffix = f"_{name}" * (len(strong.unknowns) > 1)
        source = lower.components(sympy.Add(*equation.right), size)
        purpose = f"The data on the right side of the equation for {name}."
        yield _field(words, f"source{suffix}", purpose, source, in_time)
        if name not in exact:
            continue
        solution = lower.components(exact[name], size)
        yield _field(words, f"exact{suffix}", f"The solution {name}.", solution, in_time)
        for label, rate in (("initial", ""), ("velocity", "_t"))[: max(orders.values())]:
            start = [entry.xreplace({TIME: sympy.S.Zero}) for entry in solution]
            purpose = f"{name}{rate} at t = 0."
            yield _field(words, label + suffix, purpose, start, in_time=not strong.frame.dim)
            solution = [total_derivative(entry, TIME) for entry in solution]
    yield from _boundary_fields(words, sides, in_time)


def _boundary_fields(words: Vocabulary, sides: Sides, in_time: bool) -> Iterator[Routine]:
    """By place and unknown. Several data for one unknown make a vector, values before slopes."""
    strong = words.strong
    for number, entry in enumerate(strong.boundary):
        flat = map(sympy.Integer, sides.get(entry.place.text, ()))
        normal = dict(zip(strong.frame.normal, flat, strict=False))
        conditions = conditions_by_slot(strong, entry)
        slots = sorted(conditions, key=lambda slot: (len(slot.along), slot.component or 0))
        for unknown in strong.names:
            if own := [slot for slot in slots if slot.unknown == unknown]:
                name = place_label(entry.place, number) + f"_{unknown}" * (len(strong.names) > 1)
                purpose = f'The right side g on "{entry.place}", for {listing(own)}.'
                data = [conditions[slot].data.xreplace(normal) for slot in own]
                yield _field(words, name, purpose, data, in_time)


def _off_axis(words: Vocabulary, formulas: list[sympy.Expr]) -> list[sympy.Expr]:
    """What is divided by the radius has a limit on the axis, which a tiny radius gives."""
    frame = words.strong.frame
    if not frame.symmetry:
        return formulas
    r = frame.coordinates[0]
    powers = sympy.Tuple(*formulas).atoms(sympy.Pow)
    if not any(power.base.has(r) and power.exp.is_negative for power in powers):
        return formulas
    return [formula.xreplace({r: sympy.Max(r, _TINY_RADIUS)}) for formula in formulas]


def _field(
    words: Vocabulary, name: str, purpose: str, formulas: list[sympy.Expr], in_time: bool
) -> Routine:
    formulas = list(map(words.translated, _off_axis(words, formulas)))
    shared, values = words.with_common_parts(formulas)
    result = words.own("value", words.scalar, (len(values),) * (len(values) > 1))
    results: list[Statement] = [Assign(result, values[0])]
    if result.shape:
        results = [Zeros(result), *(Assign(result.at(k), value) for k, value in enumerate(values))]
    body = pruned([*words.region_tests(words.coordinates), *shared, *results], [result])
    normal = list(map(words.variable, words.strong.frame.normal))
    normal = [] if variables_read(body).isdisjoint(normal) else normal
    arguments = (*words.coordinates, *[words.time] * in_time, *normal, *words.inputs_of(body))
    return Routine(words.names.of(name), purpose, arguments, result, body, "field")
