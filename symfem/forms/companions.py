"""Hidden unknowns that make a polynomial eigenproblem a linear one, with the same eigenvalues."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy
from sympy.core.symbol import Str

from ..base import limits
from ..base.places import ALL
from ..language import operators as op
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.places import read_place
from ..language.statement import Companions
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from ..language.symbols import Jet, UniformJet, jets_in
from .form import Form
from .totals import HiddenUnknowns


def _symbols(formula: sympy.Basic, name: str) -> list[sympy.Symbol]:
    return [s for s in formula.free_symbols if s.name == name and not isinstance(s, Jet)]


def multiplies_slopes(strong: StrongForm, name: str) -> bool:
    """In a condition on an interval. Solving for the flux would then divide by the eigenvalue."""
    conditions = (c for entry in strong.boundary for c in entry.conditions)
    return strong.frame.dim == 1 and any(_slope_in(c, strong, name) for c in conditions)


def _slope_in(condition: Equation, strong: StrongForm, name: str) -> Jet | None:
    row = Lowering(strong.frame, piecewise=True)(condition.residual)
    slopes = [jet for jet in jets_in(row) if jet.space]
    is_one = len(slopes) == 1 and _symbols(partial_derivative(row, slopes[0]), name)
    return slopes[0] if is_one else None


def powers_of(form: Form, name: str) -> tuple[tuple[str, int], ...]:
    """For each unknown that it multiplies to a power above 1, the highest."""
    found: dict[str, int] = {}
    for term in (term for part in form.integrals for _, term in part.terms):
        for symbol in _symbols(term, name):
            slope = partial_derivative(term, symbol)
            for power in range(2, limits.DERIVATIVE_ORDER + 2):
                for jet in jets_in(slope := partial_derivative(slope, symbol)):
                    found[jet.unknown] = max(found.get(jet.unknown, 0), power)
    is_polynomial = max(found.values(), default=0) <= limits.DERIVATIVE_ORDER
    return tuple(found.items()) if is_polynomial else ()


def with_companions(strong: StrongForm, wanted: Companions) -> StrongForm:
    """A number for each such slope, and then w = λu for each further power."""
    more = HiddenUnknowns(strong)
    more.equations = dict(zip(strong.names, strong.equations, strict=True))
    boundary = [new for entry in strong.boundary for new in _entries(entry, more, wanted.name)]
    (eigenvalue, *_), chains = _symbols(sympy.Tuple(*strong.formulas()), wanted.name), []
    for name, power in wanted.powers:
        chain = [more.unknowns[name]]
        for _ in range(power - 1):
            chain.append(new := more.like(chain[0], f"{name}{len(chain)}"))
            right = (eigenvalue * chain[-2].typed,)
            more.equations[new.name] = Equation(
                (new.typed,), right, f"the definition of {new.name}"
            )
        chains.append(tuple(unknown.name for unknown in chain))
    return replace(more.assembled(boundary), companions=tuple(chains))


def _entries(entry: BoundaryEntry, more: HiddenUnknowns, name: str) -> Iterator[BoundaryEntry]:
    strong = more.strong
    if strong.frame.dim > 1 or not any(_slope_in(c, strong, name) for c in entry.conditions):
        yield entry
        return
    ends = ("left", "right") if ALL in entry.place.names else entry.place.names
    for place in [*map(read_place, ends)] or [entry.place]:
        conditions = []
        for condition in entry.conditions:
            if slope := _slope_in(condition, strong, name):
                number, lower = more.fresh("S", UniformJet), Lowering(strong.frame, piecewise=True)
                row = lower(condition.residual).xreplace({slope: number})
                total = op.Integrate(row, Str("on"), Str(place.text))
                more.equations[number.name] = Equation((total,), (), condition.role)
                condition = replace(condition, left=(slope,), right=(number,))
            conditions.append(condition)
        yield BoundaryEntry(place, tuple(conditions))
