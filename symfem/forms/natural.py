"""Natural (Neumann and Robin) conditions, solved for the flux in the weak form's boundary term."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np
import sympy

from ..language.derivatives import partial_derivative
from ..language.numbers import SizeCheck
from ..language.symbols import Frame, Jet, jets_in
from .probes import Probes, close

_LARGE = 300


@dataclass(frozen=True)
class Determined:
    """Flux by slot. Where `pivot` is 0 the conditions are tangential, and determine nothing."""

    fluxes: dict[Jet, sympy.Expr]
    pivot: sympy.Expr = sympy.S.One


def determine_fluxes(
    conditions: Sequence[sympy.Expr],
    fluxes: Mapping[Jet, sympy.Expr],
    gradients: Sequence[Jet],
    frame: Frame,
) -> Determined | None:
    """Solve `conditions = 0` for as many of `fluxes`, or return None if they do not decide that.

    The free quantities on a boundary are the normal derivatives d. With P = ∂conditions/∂d, a flux
    is determined when its own ∂/∂d is a combination of the rows of P.
    """
    if (verbatim := _verbatim(conditions, fluxes, gradients)) is not None:
        return verbatim
    probes, directions = Probes(frame, gradients), _normal_directions(gradients, frame)
    given = sympy.Matrix(conditions)
    slopes = _along(given, directions)
    numbers = probes.values(slopes)
    if not directions:
        return None
    if max(map(_rank, numbers)) < len(conditions):
        with_data = probes.values(slopes.row_join(given))
        agree = all(_rank(a) == _rank(b) for a, b in zip(numbers, with_data, strict=True))
        return _one_by_one(conditions, fluxes, directions, probes) if agree else None
    rows = {slot: _along(sympy.Matrix([flux]), directions) for slot, flux in fluxes.items()}
    slots = [slot for slot, row in rows.items() if _in_row_space(probes.values(row), numbers)]
    if len(slots) != len(conditions):
        return None
    wanted = sympy.Matrix([fluxes[slot] for slot in slots])
    pivots = _pivot_columns(max(numbers, key=_rank))
    square, directions = slopes[:, pivots], [directions[k] for k in pivots]
    ratio = _ratio(_along(wanted, directions), square, probes, frame)
    found = None if ratio is None else _without_gradients(wanted, ratio * given, probes)
    if found is not None:
        return Determined(dict(zip(slots, found, strict=True)))
    if not probes.ignores(square, "gradient"):
        return None
    found, pivot = _with_normal_derivatives(wanted, given, square, directions, probes, frame)
    return Determined(dict(zip(slots, found, strict=True)), pivot)


def _verbatim(
    conditions: Sequence[sympy.Expr], fluxes: Mapping[Jet, sympy.Expr], gradients: Sequence[Jet]
) -> Determined | None:
    """A shortcut for large fluxes, such as a finite strain's, that the conditions spell out."""
    found, check = {}, SizeCheck()
    if max((check.measure(flux)[0] for flux in fluxes.values()), default=0) < _LARGE:
        return None
    for condition, (slot, flux), sign in product(conditions, fluxes.items(), (1, -1)):
        if not (value := flux - sign * condition).has(*gradients):
            found[slot] = value
    return Determined(found) if len(found) == len(conditions) else None


_Direction = dict[Jet, sympy.Expr]


def _one_by_one(
    conditions: Sequence[sympy.Expr],
    fluxes: Mapping[Jet, sympy.Expr],
    directions: list[_Direction],
    probes: Probes,
) -> Determined | None:
    """Dependent conditions, if each states a flux of its own: a curl's has no normal component."""
    found: dict[Jet, sympy.Expr] = {}
    for condition, (slot, flux) in product(conditions, fluxes.items()):
        wanted, given = sympy.Matrix([flux]), sympy.Matrix([condition])
        above, below = (probes.values(_along(side, directions)) for side in (wanted, given))
        k = int(abs(below).sum(axis=(0, 1)).argmax())
        ratio = _constant_ratio(above[..., [k]], below[..., [k]])
        if ratio is None or ratio[0] == 0:
            continue
        if (value := _without_gradients(wanted, ratio * given, probes)) is not None:
            found[slot] = value[0]
    return Determined(found) if len(found) == len(conditions) else None


def _normal_directions(gradients: Sequence[Jet], frame: Frame) -> list[_Direction]:
    """How the gradients change with each normal derivative."""
    if frame.dim == 1:
        return [{jet: sympy.S.One} for jet in gradients]
    kinds = dict.fromkeys((j.with_derivatives("t" * j.time_order), len(j.space)) for j in gradients)
    return [
        {
            (jet := field.with_derivatives(field.along + "".join(axes))): normal_share(jet, frame)
            for axes in product(frame.letters, repeat=order)
        }
        for field, order in kinds
    ]


def normal_share(jet: Jet, frame: Frame) -> sympy.Expr:
    """How much of the normal derivative of its order there is in a derivative along the axes."""
    return sympy.Mul(*(frame.normal[frame.letters.index(x)] for x in jet.space))


def _along(column: sympy.Matrix, directions: list[_Direction]) -> sympy.Matrix:
    def slope(row: int, k: int) -> sympy.Expr:
        pairs = directions[k].items()
        return sympy.Add(*(n * partial_derivative(column[row], jet) for jet, n in pairs))

    return sympy.Matrix(len(column), len(directions), slope)


def _rank(matrix: np.ndarray) -> int:
    for axis in (1, 0):
        sizes = abs(matrix).max(axis=axis, keepdims=True, initial=0)
        matrix = matrix / np.where(sizes > 0, sizes, 1)
    return int(np.linalg.matrix_rank(matrix, tol=1e-10)) if matrix.size else 0


def _in_row_space(rows: np.ndarray, matrices: np.ndarray) -> bool:
    pairs = zip(rows, matrices, strict=True)
    return bool(rows.any()) and all(_rank(np.vstack([m, row])) == _rank(m) for row, m in pairs)


def _pivot_columns(matrix: np.ndarray) -> list[int]:
    chosen: list[int] = []
    for column in range(matrix.shape[1]):
        if _rank(matrix[:, [*chosen, column]]) > len(chosen):
            chosen.append(column)
    return chosen


def _ratio(
    above: sympy.Matrix, below: sympy.Matrix, probes: Probes, frame: Frame
) -> sympy.Matrix | None:
    """`above * below⁻¹`, if that depends on neither the gradients nor, on a surface, the normal."""
    if (constant := _constant_ratio(probes.values(above), probes.values(below))) is not None:
        return constant
    ratio = above * _inverse(below)
    if not probes.ignores(ratio, "gradient") or (
        frame.dim != 1 and not probes.ignores(ratio, "normal")
    ):
        return None
    anywhere = dict.fromkeys(probes.gradients, sympy.S.One) | _first_axis(frame)
    return ratio.xreplace(anywhere).applyfunc(sympy.factor_terms)


def _constant_ratio(above: np.ndarray, below: np.ndarray) -> sympy.Matrix | None:
    """The usual case, where a condition is the flux itself times a simple number."""
    if min(map(_rank, below)) < below.shape[1]:
        return None
    guess = (above[0] @ np.linalg.inv(below[0])).real
    fractions = [Fraction(entry).limit_denominator(100) for entry in guess.flat]
    if not close(np.array(fractions, dtype=float).reshape(guess.shape) @ below, above):
        return None
    return sympy.Matrix(*guess.shape, [sympy.Rational(*f.as_integer_ratio()) for f in fractions])


def _inverse(matrix: sympy.Matrix) -> sympy.Matrix:
    if matrix.is_diagonal():
        return sympy.diag(*(1 / entry for entry in matrix.diagonal()))
    return matrix.adjugate(method="laplace") / matrix.det(method="laplace")


def _first_axis(frame: Frame) -> dict[sympy.Symbol, sympy.Expr]:
    return {n: sympy.Integer(k == 0) for k, n in enumerate(frame.normal) if frame.dim > 1}


def _without_gradients(
    flux: sympy.Matrix, zero: sympy.Matrix, probes: Probes
) -> sympy.Matrix | None:
    """`flux - zero`, if the gradients cancel in it."""
    present = (jet for jet in probes.gradients if flux.has(jet) or zero.has(jet))
    for jet in sorted(present, key=str):
        slopes = (probes.values(_along(side, [{jet: sympy.S.One}])) for side in (flux, zero))
        if not close(*slopes):
            return None
    for value in (sympy.S.Zero, sympy.S.One):
        rest = (flux - zero).xreplace(dict.fromkeys(probes.gradients, value))
        if not rest.has(sympy.nan, sympy.zoo):
            return rest
    return None


def _with_normal_derivatives(
    flux: sympy.Matrix,
    conditions: sympy.Matrix,
    slopes: sympy.Matrix,
    directions: list[_Direction],
    probes: Probes,
    frame: Frame,
) -> tuple[sympy.Matrix, sympy.Expr]:
    """Put in the normal derivatives that the conditions set. Tangential ones stay in the flux."""
    if probes.ignores(slopes, "normal"):
        slopes = slopes.xreplace(_first_axis(frame))
    corrections = _inverse(slopes) * conditions
    corrected = {
        jet: sympy.expand_mul(jet - n * correction, deep=False)
        for direction, correction in zip(directions, corrections, strict=True)
        for jet, n in direction.items()
    }
    determinant = slopes.det(method="laplace")
    tangential = frame.dim > 1 and determinant.has(*frame.normal) and not jets_in(determinant)
    return flux.xreplace(corrected), determinant if tangential else sympy.S.One
