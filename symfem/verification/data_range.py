"""The range of values that a problem's own data give each unknown."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from math import floor, log10

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..forms.conditions import initial_values
from ..forms.operator_structure import conditions_by_slot
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.operators import Named, Operator
from ..language.symbols import Jet, jets_in
from .sampling import Points, Sampler

_AROUND_ONE_VALUE = 0.25

Within = Mapping[str, tuple[float, float]]  # by unknown, the values to cover


def data_ranges(sampler: Sampler, until: float) -> Within:
    """From initial, fixed and ambient values. Data that are all 0 say nothing of a range."""
    found: dict[str, list[float]] = {}
    for jet, formula, points in () if sampler.strong.is_complex else _stated(sampler, until):
        with suppress(ProblemError):
            values = sampler.values([formula], points).real
            found.setdefault(jet.unknown, []).extend(values[np.isfinite(values)])
    ranges = {}
    for name, stated in found.items():
        if stated and 1e-14 < (size := max(map(abs, stated))) < 1e14:
            low, high = min(stated), max(stated)
            is_one_value = high - low < 1e-3 * size
            margin = _AROUND_ONE_VALUE * size * is_one_value
            unit = 10.0 ** floor(log10(high - low + 2 * margin)) / 20
            ranges[name] = round((low - margin) / unit) * unit, round((high + margin) / unit) * unit
    return ranges


def states_of(sampler: Sampler) -> Iterator[sympy.Expr]:
    """Given names for the values of several unknowns, such as a pressure, that stand in a flux.

    They are to stay positive, unless they are not at the start.
    """
    strong, starts = sampler.strong, {}
    with suppress(ProblemError):
        starts = initial_values(strong) if strong.initial else {}
    lower = Lowering(strong.frame, piecewise=True)
    typed = sympy.Tuple(*(equation.residual for equation in strong.equations))
    derived = sympy.Tuple(*(n for n in typed.atoms(Operator) if not isinstance(n, Named)))
    for named in sorted(derived.atoms(Named), key=str) if not strong.is_complex else ():
        formula, *others = lower.components(named)
        jets = jets_in(formula)
        if not others and len({j.unknown for j in jets}) > 1 and not any(j.along for j in jets):
            with suppress(ProblemError):
                start = [formula.xreplace(starts)] if {*jets} <= {*starts} else [sympy.S.One]
                points = sampler.inside(400, 0.0)
                if (sampler.values(start, points).real > 0).all():
                    yield formula


def _stated(sampler: Sampler, until: float) -> Iterator[tuple[Jet, sympy.Expr, Points]]:
    strong, inside = sampler.strong, sampler.inside(400, until)
    with suppress(ProblemError):
        starts = initial_values(strong).items()
        yield from ((j, f, replace(inside, t=0 * inside.t)) for j, f in starts if not j.along)
    for index, entry in enumerate(strong.boundary):
        for slot, condition in conditions_by_slot(strong, entry).items():
            value = _at_rest(condition.left - condition.data)
            if value and len(facets := sampler.partition.decided(index, slot)):
                yield *value, sampler.on_facets(facets, until)


def _at_rest(residual: sympy.Expr) -> tuple[Jet, sympy.Expr] | None:
    """The value at which a condition holds with no flux: the fixed one, or Robin's ambient one."""
    still = residual.xreplace({jet: sympy.S.Zero for jet in jets_in(residual) if jet.along})
    if len(jets := jets_in(still)) != 1:
        return None
    slope = partial_derivative(still, jets[0])
    if slope == 0 or slope.has(Jet):
        return None
    return jets[0], -still.xreplace({jets[0]: sympy.S.Zero}) / slope
