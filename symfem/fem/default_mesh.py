"""The defaults that depend on the problem: each unknown's element, and the number of cells."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from math import ceil, lcm, prod

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..forms.weak_form import WeakFormulation
from ..kernels.events import EventLocator, only_along, switch_signals
from ..kernels.kernel import Input
from ..language.lowering import Lowering
from ..language.numbers import nearest_double
from ..language.options import Options
from ..language.statement import unknown_name
from ..language.strong_form import StrongForm
from ..language.symbols import jets_in
from ..mesh.fitted import FittedGrid
from ..mesh.shapes import Shape
from .space import FieldElement, MixedElement

_DEFAULT_CELLS = {1: 100, 2: 40, 3: 10}
_LARGEST_MULTIPLE = {1: 2000, 2: 120, 3: 20}


def layout_of(strong: StrongForm, weak: WeakFormulation | None, options: Options) -> MixedElement:
    """`weak` is None for the methods that have none."""
    if isinstance(options.degree, tuple):
        asked = {
            unknown_name(name, strong.names, "degree"): degree for name, degree in options.degree
        }
    else:
        asked = dict.fromkeys(strong.names if options.degree else [], options.degree or 1)
    hermite = {e.unknown.name for e in weak.equations if e.is_fourth_order} if weak else set()
    for name in hermite:
        if asked.get(name, 3) > 3:
            raise ProblemError(
                f"The equation of {name} is of fourth order, so its elements are Hermite cubics. "
                "Leave out degree."
            )
    if options.method == "shooting":
        hermite = set(strong.names)
    degrees = {name: 3 if name in hermite else asked.get(name, 1) for name in strong.names}
    for multiplier, constrained in saddle_pairs(weak) if weak else ():
        if constrained not in asked:
            degrees[constrained] = max(degrees[constrained], degrees[multiplier] + 1)
        if degrees[constrained] <= degrees[multiplier]:
            higher = max(degrees[constrained], 2)
            raise ProblemError(
                f"Degree {degrees[constrained]} for {constrained} with degree "
                f"{degrees[multiplier]} for {multiplier} is an unstable pair (it fails the "
                f"inf-sup condition), and {multiplier} would oscillate. Use Taylor-Hood "
                f'elements: degree={{"{constrained}": {higher}, "{multiplier}": {higher - 1}}}.'
            )
    fields = (
        FieldElement(u.name, len(u.components), degrees[u.name], u.name in hermite, u.is_vector)
        for u in strong.unknowns
    )
    return MixedElement(tuple(fields))


@lru_cache(maxsize=32)
def saddle_pairs(weak: WeakFormulation) -> tuple[tuple[str, str], ...]:
    """Each unknown that only enforces a constraint, as p does `div(u) = 0`, with its partner."""
    lower, pairs = Lowering(weak.strong.frame, piecewise=True), []
    for equation in weak.equations if len(weak.equations) > 1 else ():
        jets = jets_in(sympy.Tuple(*lower.components(equation.equation.residual)))
        if not equation.fluxes and all(jet.unknown != equation.unknown.name for jet in jets):
            pairs += [(equation.unknown.name, jet.unknown) for jet in jets if jet.space]
    return tuple(dict.fromkeys(pairs))


def default_cells(
    shape: Shape, strong: StrongForm, numbers: Mapping[sympy.Symbol, sympy.Expr]
) -> int | tuple[int, ...]:
    """Roughly square cells, which end where the problem has a jump or the edge of a place."""
    usual = _DEFAULT_CELLS[shape._dim]
    if not shape._sides:
        return usual
    lengths = [float(high - low) for low, high in shape._bounds]
    mean = prod(lengths) ** (1 / len(lengths))
    wanted = (min(max(usual * length / mean, 4), 10 * usual) for length in lengths)
    pairs = zip(wanted, aligning_multiples(shape, strong, numbers), strict=True)
    counts = tuple(
        lcm(multiple, 2) * ceil(count / lcm(multiple, 2) - 1e-9) for count, multiple in pairs
    )
    return counts if len(counts) > 1 else counts[0]


def aligning_multiples(
    shape: Shape, strong: StrongForm, numbers: Mapping[sympy.Symbol, sympy.Expr]
) -> tuple[int, ...]:
    """By axis: with a multiple of so many cells, jumps lie on facets. 1 if none does that."""
    multiples, largest = [], _LARGEST_MULTIPLE[shape._dim]
    for axis, shares in enumerate(jump_shares(shape, strong, numbers)):
        if isinstance(shape, FittedGrid):
            shares = shape.on_uniform_grid(axis, shares)
        fractions = {Fraction(share).limit_denominator(largest): share for share in shares}
        multiple = lcm(*(f.denominator for f, share in fractions.items() if abs(f - share) < 1e-9))
        multiples.append(multiple if multiple <= largest else 1)
    return tuple(multiples)


def jump_shares(
    shape: Shape, strong: StrongForm, numbers: Mapping[sympy.Symbol, sympy.Expr]
) -> Iterator[np.ndarray]:
    """By axis: where the problem has a jump or the edge of a place, as shares of the side."""
    frame, lower = strong.frame, Lowering(strong.frame, piecewise=True)
    equations = (*strong.equations, *(c for entry in strong.boundary for c in entry.conditions))
    formulas = [entry for equation in equations for entry in lower.components(equation.residual)]
    formulas += [entry for flux in strong.interface_fluxes for entry in lower.components(flux)]
    formulas += [lower(condition) for _, condition in strong.place_conditions]
    values = {
        symbol.name: np.float64(nearest_double(value).real) for symbol, value in numbers.items()
    }
    for axis, (x, bounds) in enumerate(zip(frame.coordinates, shape._bounds, strict=True)):
        low, high = map(float, bounds)
        events = EventLocator(only_along(switch_signals(formulas, x), x), Input("x", axis), frame)
        found = events.between(low, high, lambda needed: values[needed[1]])
        yield (found - low) / (high - low)
