"""Transmission conditions: continuity of the flux across plane material interfaces."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ..forms.operator_structure import (
    SolutionFormulas,
    as_typed,
    by_conditions,
    fluxes_of,
    with_solution,
)
from ..language.derivatives import one_side, partial_derivative
from ..language.generic import generic_floats
from ..language.lowering import Lowering
from ..language.numbers import exact_number
from ..language.strong_form import StrongForm
from ..language.switches import STAIRS, switches
from ..language.symbols import TIME, Frame, Jet, Region, jets_in
from .sampling import Sampler

Numbers = Mapping[sympy.Symbol, sympy.Expr]
_MOST_OPEN_BRANCHES = 5
_MOST_FACES = 4
_DIGITS = 40


class Plane(NamedTuple):
    """Where the coordinate `axis` is `position`, which may hold parameters."""

    axis: sympy.Symbol
    position: sympy.Expr


def plane_of(signal: sympy.Expr, frame: Frame) -> Plane | None:
    """The zeros of a formula, if they are a plane across one axis that stays in its place."""
    axes = [x for x in frame.coordinates if signal.has(x)]
    if len(axes) != 1 or signal.has(TIME, Jet, sympy.Piecewise, *STAIRS):
        return None
    slope = partial_derivative(signal, axes[0])
    if slope.has(axes[0]) or slope == 0:
        return None
    return Plane(axes[0], -signal.xreplace({axes[0]: sympy.S.Zero}) / slope)


def _with_branches(formula: sympy.Expr) -> sympy.Expr:
    """With every step written as a comparison."""
    formula = formula.replace(sympy.sign, lambda s: sympy.Piecewise((1, s > 0), (-1, True)))
    return formula.replace(sympy.Heaviside, lambda s, *_: sympy.Piecewise((1, s > 0), (0, True)))


def _on_side(formula: sympy.Expr, plane: Plane, side: int) -> sympy.Expr:
    return one_side(formula, plane.axis, {plane.axis: plane.position}, side)


def _facing(plane: Plane, frame: Frame) -> dict[sympy.Symbol, sympy.Expr]:
    axes = zip(frame.normal, frame.coordinates, strict=True)
    return {n: sympy.Integer(x == plane.axis) for n, x in axes}


def may_jump(flux: sympy.Expr, frame: Frame) -> bool:
    """Whether `flux·n` of a known solution may differ between two cells. In doubt, it does."""
    stairs = (node for node in flux.atoms(*STAIRS) if node.has(*frame.coordinates))
    if flux.has(Region) or any(stairs):
        return True
    flux = _with_branches(flux)
    for signal in (s for s in switches(flux) if s.has(*frame.coordinates)):
        plane = plane_of(signal, frame)
        if plane is None or not partial_derivative(signal, plane.axis).is_number:
            return True
        across = flux.xreplace(_facing(plane, frame))
        if not _agree(*(_on_side(across, plane, side) for side in (-1, 1))):
            return True
    return False


def _agree(first: sympy.Expr, second: sympy.Expr) -> bool:
    """Equality by random testing, on every branch that the numbers leave open."""
    pair = sympy.Tuple(first, second)
    relations = sorted(pair.atoms(Relational), key=sympy.default_sort_key)
    if pair.has(AppliedUndef) or len(relations) > _MOST_OPEN_BRANCHES:
        return bool(first == second)
    point = generic_floats(pair.free_symbols, _DIGITS)
    for truths in product((sympy.true, sympy.false), repeat=len(relations)):
        branch = pair.xreplace(dict(zip(relations, truths, strict=True)))
        a, b = (side.xreplace(point).evalf(_DIGITS) for side in branch)
        if not (a.is_finite and b.is_finite and abs(a - b) <= 1e-25 * (abs(a) + abs(b) + 1e-9)):
            return False
    return True


def with_kinks(
    strong: StrongForm, smooth: SolutionFormulas, planes: Iterable[Plane], numbers: Numbers
) -> SolutionFormulas | None:
    """The solution, with the kink at each plane that makes linear fluxes continuous.

    The planes lie across one axis. None where the fluxes do not decide the bends.
    """
    frame, exact = strong.frame, dict(smooth)
    for plane in sorted(planes, key=lambda plane: float(plane.position.xreplace(numbers))):
        bends = _bends(strong, exact, plane, numbers)
        if bends is None:
            return None
        lower, beyond = Lowering(frame, piecewise=True), plane.axis - plane.position
        for unknown in strong.unknowns:
            entries = lower.components(exact[unknown.name])
            for jet, size in bends.items():
                if jet.unknown == unknown.name:
                    bend = size * beyond ** len(jet.space) / sympy.factorial(len(jet.space))
                    kink = sympy.Piecewise((0, plane.axis < plane.position), (bend, True))
                    entries[jet.component or 0] += kink
            exact[unknown.name] = as_typed(entries)
    return exact


def _bends(
    strong: StrongForm, exact: SolutionFormulas, plane: Plane, numbers: Numbers
) -> dict[Jet, sympy.Expr] | None:
    """The jump of each derivative along the axis that a flux may be matched by."""
    frame, fluxes, letter = strong.frame, fluxes_of(strong), plane.axis.name

    def sides(lower: Lowering) -> list[sympy.Matrix]:
        entries = (by_conditions(e, strong) for flux in fluxes for e in flux.components(lower))
        across = [_with_branches(entry).xreplace(_facing(plane, frame)) for entry in entries]
        limits = ([_on_side(entry, plane, side) for entry in across] for side in (-1, 1))
        return [_decided(sympy.Matrix(limit), numbers) for limit in limits]

    slots = [slot for flux in fluxes for slot in flux.slots]
    # A shear goes with the third derivative, and a moment with the second.
    orders = (2 if s.along else 3 if s.with_derivatives(letter) in slots else 1 for s in slots)
    jets = [s.with_derivatives(letter * order) for s, order in zip(slots, orders, strict=True)]
    general = sides(Lowering(frame, piecewise=True))[1]
    slopes = sympy.Matrix([[partial_derivative(entry, jet) for jet in jets] for entry in general])
    below, above = sides(with_solution(strong, exact))
    is_plain = not sympy.Tuple(slopes, below, above).has(Jet, Region, Relational, *STAIRS)
    has_rates = any(jet.time_order for jet in jets_in(general))
    if has_rates or not is_plain or slopes.xreplace(numbers).det(method="laplace") == 0:
        return None
    gaps = (below - above).applyfunc(sympy.factor_terms)
    if slopes.is_diagonal():
        return {jet: gaps[k] / slopes[k, k] for k, jet in enumerate(jets)}
    sizes = slopes.adjugate(method="laplace") * gaps / slopes.det(method="laplace")
    return dict(zip(jets, sizes, strict=True))


def _decided(matrix: sympy.Matrix, numbers: Numbers) -> sympy.Matrix:
    """With the comparisons made that hold nothing but given numbers."""
    relations = (r for r in matrix.atoms(Relational) if r.free_symbols <= numbers.keys())
    return matrix.xreplace({relation: relation.xreplace(numbers) for relation in relations})


def with_slabs_as_conditions(sampler: Sampler) -> StrongForm:
    """The problem, with a condition on one coordinate for each region that is made of slabs."""
    strong, found = sampler.strong, {}
    for place in (place for _, places in strong.regions for place in places[:-1] if place.names):
        inside = sampler.places.indicators[place.text]
        for x, along in zip(strong.frame.coordinates, sampler.mesh.points.T, strict=True):
            if (condition := _slabs(x, along[sampler.mesh.cells], inside)) is not None:
                found[place] = condition
    return replace(strong, place_conditions=(*strong.place_conditions, *found.items()))


def _slabs(x: sympy.Symbol, corners: np.ndarray, inside: np.ndarray) -> sympy.Basic | None:
    """`corners` holds each cell's vertices along x."""
    order = np.argsort(corners.mean(axis=1), kind="stable")
    low, high, inside = corners.min(axis=1)[order], corners.max(axis=1)[order], inside[order]
    changes = np.flatnonzero(inside[1:] != inside[:-1]) + 1
    slack = 1e-12 * np.ptp(corners)
    overlap = (high[:k].max() > low[k:].min() + slack for k in changes)
    if not 0 < len(changes) <= _MOST_FACES or any(overlap):
        return None
    faces = [exact_number(float(f"{low[k:].min():.14g}")) for k in changes]
    after = [sympy.true, *(x > face for face in faces)]
    before = [*(x < face for face in faces), sympy.true]
    slabs = zip(after, before, [0, *changes], strict=True)
    return sympy.Or(*(a & b for a, b, first in slabs if inside[first]))
