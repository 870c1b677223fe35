"""Manufactured data as OpenFOAM's kinds of block: sources, patch conditions and fields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import sympy

from ...base.errors import ProblemError
from ...forms.operator_structure import operator_terms, with_solution
from ...language import operators as op
from ...language.derivatives import partial_derivative
from ...language.lowering import Lowering
from ...language.strong_form import StrongForm
from ...language.symbols import Jet, jets_in
from .data import DataSubject
from .fields import Datum, field_routine, normal_values, on_flat_side
from .program import Routine
from .vocabulary import Vocabulary, identifier

BlockKind = Literal["source", "sink", "exact", "initial", "value", "mixed"]


@dataclass(frozen=True)
class FoamBlock:
    """A "sink" subtracts its datum. "mixed" has the routines c and ratio of dn(u) + ratio*u = c."""

    kind: BlockKind
    field: str
    is_vector: bool
    remarks: tuple[str, ...]
    routines: tuple[Routine, ...]


class _Robin(NamedTuple):
    """a*u + b*dn(u) = data, for each component."""

    a: sympy.Expr
    b: sympy.Expr
    data: tuple[sympy.Expr, ...]


def foam_blocks(subject: DataSubject, words: Vocabulary) -> Iterator[FoamBlock]:
    if not subject.strong.frame.dim:
        raise ProblemError("OpenFOAM needs a domain, and this problem has none.")
    for datum in subject.data():
        unknown = datum.unknown
        if unknown.rank > 1:
            raise ProblemError(f"An export to OpenFOAM cannot have the matrix {unknown.name}.")
        kind, remarks, data = _block_of(datum, subject)
        routines = tuple(field_routine(words, part) for part in data)
        field = identifier(unknown.name)
        yield FoamBlock(kind, field, bool(unknown.rank), (datum.purpose, *remarks), routines)


def _block_of(datum: Datum, subject: DataSubject) -> tuple[BlockKind, list[str], list[Datum]]:
    if datum.kind == "boundary":
        return _patch(datum, subject)
    if datum.kind == "source" and _is_reversed(datum, subject):
        return "sink", ["OpenFOAM's equations have the other sign, so this adds -source."], [datum]
    return "initial" if datum.kind == "velocity" else datum.kind, [], [datum]


def _is_reversed(datum: Datum, subject: DataSubject) -> bool:
    """Whether the equation has the form -u_t + ..., or with no rate +lap(u) + ...."""
    strong, own = subject.strong, datum.unknown.components[0]
    equation = strong.equations[strong.names.index(own.unknown)]
    lower = Lowering(strong.frame, piecewise=True)
    left = lower.components(sympy.Add(*operator_terms(equation)))[0]
    jets = [jet for jet in jets_in(left) if jet.base == own]
    rates = [jet for jet in jets if jet.time_order and not jet.space]
    leading = max(rates, key=lambda jet: jet.time_order, default=None)
    curvature = own.with_derivatives(2 * strong.frame.letters[0])
    weight = partial_derivative(left, leading) if leading else -partial_derivative(left, curvature)
    weight = weight.xreplace(dict(subject.numbers))
    # Unknowns and coordinates count as positive, as densities and temperatures are.
    variables = (s for s in weight.free_symbols if s.is_real)
    weight = weight.xreplace({s: sympy.Dummy(positive=True) for s in variables})
    branches = sympy.piecewise_fold(weight)
    values = [pair.expr for pair in branches.args] if branches.is_Piecewise else [weight]
    return all(value.is_negative for value in values)


def _patch(datum: Datum, subject: DataSubject) -> tuple[BlockKind, list[str], list[Datum]]:
    strong, remarks = subject.strong, []
    assert datum.entry is not None
    normal = subject.sides.get(strong.boundary[datum.entry].place.text, ())
    robin = _as_robin(datum, strong, normal)
    if robin is None:
        is_natural = all(row.is_natural for row in datum.conditions)
        typed = op.NormalDerivative(datum.unknown.typed) if is_natural else datum.unknown.typed
        exact = with_solution(strong, dict(strong.exact)).components(typed)
        data = on_flat_side(replace(datum, formulas=tuple(exact)), strong, normal).formulas
        robin = _Robin(sympy.Integer(not is_natural), sympy.Integer(is_natural), data)
        remarks = [
            "STAND-IN: that is not of the form a*u + b*dn(u) = c. In its place this block sets "
            f"the exact solution's {'normal gradient' if is_natural else 'value'}."
        ]
    a, b, data = robin
    if b.xreplace(dict(subject.numbers)) == 0:
        return "value", remarks, [replace(datum, formulas=tuple(c / a for c in data))]
    name = datum.unknown.name
    remarks.append(f"It is solved for dn({name}) + ratio*{name}.")
    ratio = replace(datum, name=f"{datum.name}_ratio", formulas=(a / b,))
    return "mixed", remarks, [replace(datum, formulas=tuple(c / b for c in data)), ratio]


def _as_robin(datum: Datum, strong: StrongForm, normal: Sequence[float]) -> _Robin | None:
    components, values = datum.unknown.components, normal_values(strong, normal)
    if len(datum.conditions) != len(components):
        return None
    outward = [n.xreplace(values) for n in strong.frame.normal]
    axis = next(k for k, n in enumerate(outward) if n != 0)
    weights, data = set(), []
    for jet, row, g in zip(components, datum.conditions, datum.formulas, strict=True):
        left, slopes = row.left.xreplace(values), [*map(jet.with_derivatives, strong.frame.letters)]
        a = partial_derivative(left, jet)
        b = sympy.factor_terms(partial_derivative(left, slopes[axis])) / outward[axis]
        if a.has(Jet) or b.has(Jet):
            return None
        along_normal = sum(n * slope for n, slope in zip(outward, slopes, strict=True))
        offset = sympy.expand(left - a * jet - b * along_normal)  # as in h*(T - 300)
        if offset.has(Jet):
            return None
        weights.add((a, b))
        data.append(g - offset)
    (a, b), *others = weights
    return None if others or a == b == 0 else _Robin(a, b, tuple(data))
