"""A manufactured solution and its data, as functions of the coordinates and then t."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import sympy

from ...base.errors import listing
from ...base.places import Place
from ...forms.operator_structure import (
    ScalarCondition,
    every_condition,
    operator_terms,
    time_orders,
)
from ...language import operators as op
from ...language.derivatives import total_derivative
from ...language.lowering import Lowering
from ...language.scope import Unknown
from ...language.strong_form import BoundaryEntry, Equation, StrongForm
from ...language.symbols import TIME
from .program import Assign, Routine, Statement, Zeros, pruned, variables_read
from .vocabulary import Vocabulary

_TINY_RADIUS = sympy.Rational(1, 10**100)
Sides = Mapping[str, Sequence[float]]  # the outward normal of each flat side


@dataclass(frozen=True)
class Datum:
    """One function of the manufactured data. `entry` numbers the place of a boundary's."""

    kind: Literal["source", "exact", "initial", "velocity", "boundary"]
    name: str
    unknown: Unknown
    purpose: str
    formulas: tuple[sympy.Expr, ...]
    in_time: bool
    entry: int | None = None
    conditions: tuple[ScalarCondition, ...] = ()


def place_label(place: Place, entry: int) -> str:
    """For the names of routines: `boundary_left_top`, or `boundary_2` for a second condition."""
    return f"boundary_{'_'.join(place.names) or entry + 1}"


def with_data_named(equation: Equation, name: str, strong: StrongForm) -> str:
    """All terms with an unknown on the left, and on the right a name that the user has not."""
    taken = {*strong.names, *(definition.name for definition in strong.given)}
    taken |= {s.name for term in operator_terms(equation) for s in term.free_symbols}
    right = sympy.Symbol(name + "_" * (name in taken))
    return str(replace(equation, left=operator_terms(equation), right=(right,)))


def field_routines(words: Vocabulary, sides: Sides, in_time: bool) -> Iterator[Routine]:
    return (field_routine(words, datum) for datum in data_of(words.strong, sides, in_time))


def data_of(strong: StrongForm, sides: Sides, in_time: bool) -> Iterator[Datum]:
    for unknown, equation in zip(strong.unknowns, strong.equations, strict=True):
        yield from _interior_data(strong, unknown, equation, in_time)
    for number, entry in enumerate(strong.boundary):
        for unknown in strong.unknowns:
            if conditions := _conditions_of(strong, entry, unknown):
                name = place_label(entry.place, number) + suffix_of(unknown, strong)
                purpose = f'The right side of {_shown(conditions, strong)} on "{entry.place}".'
                data = tuple(condition.data for condition in conditions)
                datum = Datum("boundary", name, unknown, purpose, data, in_time, number, conditions)
                yield on_flat_side(datum, strong, sides.get(entry.place.text, ()))


def suffix_of(unknown: Unknown, strong: StrongForm) -> str:
    return f"_{unknown.name}" * (len(strong.unknowns) > 1)


def normal_values(strong: StrongForm, normal: Sequence[float]) -> dict[sympy.Symbol, sympy.Expr]:
    entries = (sympy.Integer(int(n)) if n == int(n) else sympy.Float(n, 17) for n in normal)
    return dict(zip(strong.frame.normal, entries, strict=False))


def on_flat_side(datum: Datum, strong: StrongForm, normal: Sequence[float]) -> Datum:
    values = normal_values(strong, normal)
    return replace(datum, formulas=tuple(formula.xreplace(values) for formula in datum.formulas))


def _interior_data(
    strong: StrongForm, unknown: Unknown, equation: Equation, in_time: bool
) -> Iterator[Datum]:
    lower, exact = Lowering(strong.frame, piecewise=True), dict(strong.exact)
    name, size, suffix = unknown.name, len(unknown.components), suffix_of(unknown, strong)
    by_rows = " The entries go row by row." * (unknown.rank == 2)
    source = tuple(lower.components(sympy.Add(*equation.right), size))
    purpose = f"The right side of {with_data_named(equation, 'source', strong)}.{by_rows}"
    yield Datum("source", f"source{suffix}", unknown, purpose, source, in_time)
    if name not in exact:
        return
    solution = tuple(lower.components(exact[name], size))
    purpose = f"The solution {name}.{by_rows}"
    yield Datum("exact", f"exact{suffix}", unknown, purpose, solution, in_time)
    kinds: tuple[Literal["initial", "velocity"], ...] = ("initial", "velocity")
    for kind in kinds[: max(time_orders(strong).values())]:
        start = tuple(entry.xreplace({TIME: sympy.S.Zero}) for entry in solution)
        purpose = f"{name}{'_t' * (kind == 'velocity')} at t = 0.{by_rows}"
        yield Datum(kind, kind + suffix, unknown, purpose, start, not strong.frame.dim)
        solution = tuple(total_derivative(entry, TIME) for entry in solution)


def _conditions_of(
    strong: StrongForm, entry: BoundaryEntry, unknown: Unknown
) -> tuple[ScalarCondition, ...]:
    return tuple(
        row for slot, row in every_condition(strong, entry) if slot.unknown == unknown.name
    )


def _left_sides(condition: Equation, strong: StrongForm) -> list[sympy.Expr]:
    return Lowering(strong.frame, piecewise=True).components(sympy.Add(*operator_terms(condition)))


def _shown(rows: Sequence[ScalarCondition], strong: StrongForm) -> str:
    """`k*dn(u) = g`, or each component by itself if they are not those of one condition."""
    if [row.left for row in rows] == _left_sides(rows[0].condition, strong):
        return with_data_named(rows[0].condition, "g", strong)
    equations = []
    for row in rows:
        lefts, condition = _left_sides(row.condition, strong), row.condition
        if lefts[1:]:
            whole = sympy.Add(*operator_terms(condition))
            left = op.Component(whole, lefts.index(row.left))
            condition = replace(condition, left=(left,), right=())
        equations.append(with_data_named(condition, "g", strong))
    return listing(f"{text}[{k}]" if rows[1:] else text for k, text in enumerate(equations))


def _off_axis(words: Vocabulary, formulas: Sequence[sympy.Expr]) -> Sequence[sympy.Expr]:
    """What is divided by the radius has a limit on the axis, which a tiny radius gives."""
    frame = words.strong.frame
    if not frame.symmetry:
        return formulas
    r = frame.coordinates[0]
    powers = sympy.Tuple(*formulas).atoms(sympy.Pow)
    if not any(power.base.has(r) and power.exp.is_negative for power in powers):
        return formulas
    return [formula.xreplace({r: sympy.Max(r, _TINY_RADIUS)}) for formula in formulas]


def field_routine(words: Vocabulary, datum: Datum) -> Routine:
    formulas = list(map(words.translated, _off_axis(words, datum.formulas)))
    shared, values = words.with_common_parts(formulas)
    result = words.own("value", words.scalar, (len(values),) * (len(values) > 1))
    results: list[Statement] = [Assign(result, values[0])]
    if result.shape:
        results = [Zeros(result), *(Assign(result.at(k), value) for k, value in enumerate(values))]
    body = pruned([*words.region_tests(words.coordinates), *shared, *results], [result])
    normal = () if variables_read(body).isdisjoint(words.normal) else words.normal
    times = [words.time] * datum.in_time
    arguments = (*words.coordinates, *times, *normal, *words.inputs_of(body))
    name = words.names.of(datum.name, datum.entry)
    return Routine(name, datum.purpose, arguments, result, body, "field")
