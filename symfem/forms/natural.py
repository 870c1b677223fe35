"""Natural (Neumann and Robin) conditions, solved for the flux in the weak form's boundary term."""

from __future__ import annotations

import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ..language.derivatives import partial_derivative
from ..language.symbols import Frame, Jet, Region, jets_in
from .open_slopes import with_slopes_named

_PROBES = 6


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
    fields = dict.fromkeys(jet.with_derivatives("t" * jet.time_order) for jet in gradients)
    axes = list(zip(frame.letters, frame.normal, strict=True))
    return [{field.with_derivatives(field.along + x): n for x, n in axes} for field in fields]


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


class Probes:
    """Random values for the gradients, a unit normal, and everything else.

    Whatever is not a polynomial in the symbols counts as a variable of its own, and each branch
    is taken at random, so that an identity found here holds for all values and not just near them.
    """

    def __init__(self, frame: Frame, gradients: Iterable[sympy.Symbol]) -> None:
        self.gradients, self.normal = frozenset(gradients), frame.normal
        self.random = random.Random(0)
        self.samples: dict[tuple[sympy.Basic, int], sympy.Basic] = {}
        self.directions = [self.direction(k) for k in range(_PROBES)]

    def direction(self, k: int) -> dict[sympy.Symbol, sympy.Float]:
        sizes = (self.random.uniform(0.3, 1) for _ in self.normal)
        vector = np.array([size * (-1) ** (k >> j) for j, size in enumerate(sizes)])
        unit = map(sympy.Float, vector / np.linalg.norm(vector))
        return dict(zip(self.normal, unit, strict=True))

    def values(self, matrix: sympy.Matrix) -> np.ndarray:
        """One matrix of numbers for each probe."""
        return np.array([self.at(matrix, (k, k, k)) for k in range(_PROBES)])

    def at(self, matrix: sympy.Matrix, draw: tuple[int, int, int]) -> np.ndarray:
        """`draw` picks the values of the gradients, of the normal, and of all else."""
        numbers = [complex(self.substituted(with_slopes_named(entry), draw)) for entry in matrix]
        return np.array(numbers).reshape(matrix.shape)

    def substituted(self, node: sympy.Basic, draw: tuple[int, int, int]) -> sympy.Basic:
        if node in self.gradients:
            return self.sample(node, draw[0]) * (-1) ** draw[0]
        if node in self.normal:
            return self.directions[draw[1]][node]
        if node.is_number or node is sympy.true:
            return node
        is_arithmetic = node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
        is_branch = isinstance(node, sympy.functions.elementary.piecewise.ExprCondPair)
        if is_arithmetic or is_branch or node.has(*self.gradients, *self.normal):
            value = node.func(*(self.substituted(argument, draw) for argument in node.args))
            return self.sample(value, draw[2]) if isinstance(value, AppliedUndef) else value
        return self.sample(node, draw[2])

    def sample(self, node: sympy.Basic, k: int) -> sympy.Basic:
        if (node, k) not in self.samples:
            if isinstance(node, Relational | Region | sympy.logic.boolalg.BooleanFunction):
                # The first two probes take every branch and none.
                self.samples[node, k] = sympy.S(k == 0 if k < 2 else self.random.random() < 0.5)
            else:
                self.samples[node, k] = sympy.Float(self.random.uniform(0.6, 1.6))
        return self.samples[node, k]

    def ignores(self, matrix: sympy.Matrix, what: str) -> bool:
        """Whether the matrix is the same for every "gradient", or for every "normal"."""
        if not matrix.has(*(self.gradients if what == "gradient" else self.normal)):
            return True
        for k in range(_PROBES):
            other = ((k + 1) % _PROBES, k, k) if what == "gradient" else (k, (k + 1) % _PROBES, k)
            if not close(self.at(matrix, (k, k, k)), self.at(matrix, other)):
                return False
        return True


def close(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.all(abs(first - second) <= 1e-12 * (abs(first) + abs(second))))
