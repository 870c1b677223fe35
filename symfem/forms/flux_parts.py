"""Conditions on a part of a flux: its normal or tangential part, or what ties leave free.

A projection B picks the part. The condition gives y = B flux, and the boundary term gets B⁺y.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..language import operators as op
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.strong_form import Equation
from ..language.symbols import Frame, Jet, Normal, jets_in, space_order
from ..language.tensor_algebra import crossed
from .conditions import BoundaryCondition, NaturalCondition
from .families import CONFORMING
from .fluxes import BoundaryFlux
from .natural import determine_fluxes
from .probes import Probes, nearly
from .tidying import tidy

# Of length 1, and along no axis.
_OBLIQUE = {2: ("3/5", "4/5"), 3: ("2/7", "3/7", "6/7")}


class LoweredFlux(NamedTuple):
    typed: BoundaryFlux
    slots: tuple[Jet, ...]
    entries: tuple[sympy.Expr, ...]


class _Projection(NamedTuple):
    slots: tuple[Jet, ...]
    matrix: sympy.Matrix  # on the fluxes, with their signs in the boundary term
    typed: sympy.Expr | None  # the part, unless it is the whole or a second spelling


def pseudo_inverse(matrix: sympy.Matrix, frame: Frame) -> sympy.Matrix:
    """Where the rows are independent, or the matrix keeps lengths as `cross(n, ·)` does."""
    values = Probes(frame, ()).at(matrix, (2, 2, 2))
    if nearly(values @ values.T @ values, values):
        return matrix.T
    gram = matrix * matrix.T
    if np.linalg.matrix_rank(values) < len(values):
        raise ProblemError("Some conditions of one place repeat one another. Give each once.")
    if nearly(np.diag(np.diag(values @ values.T)), values @ values.T):
        return matrix.T * sympy.diag(*(1 / entry for entry in gram.diagonal()))
    return matrix.T * gram.adjugate(method="laplace") / gram.det(method="laplace")


class FluxParts:
    """Collects what the conditions of one place say of such parts."""

    def __init__(
        self,
        frame: Frame,
        fluxes: Sequence[LoweredFlux],
        bc: BoundaryCondition,
        is_gradient: Callable[[Jet], bool],
        families: Mapping[str, str],
    ) -> None:
        self.frame, self.fluxes, self.bc, self.families = frame, fluxes, bc, families
        self.is_gradient = is_gradient
        self.signs = {slot: flux.typed.sign for flux in fluxes for slot in flux.slots}
        self.entries = {s: e for f in fluxes for s, e in zip(f.slots, f.entries, strict=True)}
        self.values: dict[Jet, sympy.Expr] = {}
        self.taken: list[tuple[Equation, _Projection]] = []

    @cached_property
    def projections(self) -> list[_Projection]:
        frame, found = self.frame, []
        normal, n = sympy.Matrix(frame.normal), op.vector("n", frame.normal)
        for typed, slots, _ in (f for f in self.fluxes if len(f.slots) == frame.dim > 1):
            columns = [
                crossed(np.array(frame.normal), e, frame) for e in np.eye(frame.dim, dtype=int)
            ]
            across = sympy.Matrix(np.array(columns, object).reshape(frame.dim, -1).T)
            whole = sympy.eye(frame.dim)
            found += [
                _Projection(slots, whole, None),
                _Projection(slots, normal.T, op.Dot(typed.flux, n)),
                _Projection(slots, across, op.Cross(n, typed.flux, frame.dim)),
                _Projection(slots, whole - normal * normal.T, None),
                _Projection(slots, normal * normal.T, None),
            ]
        for tie in self.bc.linear:
            matrix = tie.matrix(Lowering(frame, piecewise=True))
            if not (matrix.has(Normal) or tie.slots[0].space) and set(tie.slots) <= set(self.signs):
                for free in matrix.nullspace():
                    pairs = zip(free, tie.slots, strict=True)
                    part = sympy.Add(*(c * self.signs[s] * self.entries[s] for c, s in pairs))
                    found.append(_Projection(tie.slots, free.T, part))
                if len(frees := matrix.nullspace()) > 1:
                    found.append(_Projection(tie.slots, sympy.Matrix.hstack(*frees).T, None))
        return found

    def part(self, projection: _Projection) -> sympy.Matrix:
        signed = [self.signs[slot] * self.entries[slot] for slot in projection.slots]
        return projection.matrix * sympy.Matrix(signed)

    def take(self, condition: Equation, rows: list[sympy.Expr]) -> bool:
        """Whether the condition sets some part, which is then noted."""
        fitting = [p for p in self.projections if p.matrix.rows == len(rows)]
        attempts = chain(
            ((p, self._multiple(self.part(p), sympy.Matrix(rows))) for p in fitting),
            ((p, self._moment(p, rows[0])) for p in fitting if p.slots[0].space and len(rows) == 1),
        )
        projection, value = next(((p, v) for p, v in attempts if v is not None), (None, None))
        if projection is None:
            return False
        own, held = self._numbers(projection.slots, projection.matrix), self._held(projection.slots)
        gain = np.linalg.matrix_rank(np.vstack([held, own]), 1e-9) - np.linalg.matrix_rank(
            held, 1e-9
        )
        is_weak = any(set(item.slots) & set(projection.slots) for item in self.bc.weak)
        is_twice = any(p.slots == projection.slots for _, p in self.taken)
        if not gain or ((is_weak or is_twice) and abs(held @ own.T).max() > 1e-9):
            raise ProblemError(
                f'On "{self.bc.place}", {condition} is one condition too many: another one there '
                "already decides that direction."
            )
        shares = pseudo_inverse(projection.matrix, self.frame) * value
        normal = sympy.Matrix(self.frame.normal)
        if self._is_tangential(projection.slots) and self._is_there(normal.T * shares):
            shares -= normal * normal.T * shares  # no such flux has a normal part
            if not self._is_there(shares):
                return False
        for slot, share in zip(projection.slots, shares, strict=True):
            self.values[slot] = self.values.get(slot, 0) + self.signs[slot] * share
        self.taken.append((condition, projection))
        return True

    def _is_there(self, column: sympy.Matrix) -> bool:
        values = Probes(self.frame, jets_in(column)).values(column)
        return not abs(values).max() <= 1e-13

    def _is_tangential(self, slots: Sequence[Jet]) -> bool:
        """As the flux of a curl is."""
        if len(slots) != self.frame.dim or not any(f.slots == slots for f in self.fluxes):
            return False
        flux = sympy.Matrix([self.entries[slot] for slot in slots])
        return self._is_there(flux) and not self._is_there(flux.T * sympy.Matrix(self.frame.normal))

    def _slopes(self, column: sympy.Matrix, gradients: list[Jet]) -> sympy.Matrix:
        return sympy.Matrix([[partial_derivative(e, jet) for jet in gradients] for e in column])

    def _multiple(self, part: sympy.Matrix, rows: sympy.Matrix) -> sympy.Matrix | None:
        """The part's value, if the condition is a multiple of it and terms without gradients."""
        gradients = list(filter(self.is_gradient, jets_in(part.col_join(rows))))
        probes, above, below = (
            Probes(self.frame, gradients),
            *(self._slopes(c, gradients) for c in (part, rows)),
        )
        wanted, given = probes.values(above), probes.values(below)
        k = int(abs(given[2]).argmax())
        if not self._is_felt(wanted) or not nearly(
            wanted[2] * given[2].flat[k], given[2] * wanted[2].flat[k]
        ):
            return None
        oblique = map(sympy.Rational, _OBLIQUE.get(self.frame.dim, "1"))
        anywhere = dict(zip(self.frame.normal, oblique, strict=True))
        ratio = sympy.Rational(
            Fraction((wanted[2].flat[k] / given[2].flat[k]).real).limit_denominator(100)
        )
        if not nearly(float(ratio) * given, wanted):
            ratio = tidy((above[k] / below[k]).xreplace(anywhere))
            if ratio.has(*gradients) or not nearly(probes.values(ratio * below), wanted):
                return None
        return (part - ratio * rows).xreplace(dict.fromkeys(gradients, sympy.S.Zero))

    @staticmethod
    def _is_felt(slopes: np.ndarray) -> bool:
        """All symbols are near 1 in a probe, so only rounding is this small."""
        return bool(abs(slopes).max() > 1e-13)

    def _moment(self, projection: _Projection, row: sympy.Expr) -> sympy.Matrix | None:
        """The bending moment under any condition that sets the second normal derivative."""
        moment, slot = self.part(projection)[0], projection.slots[0]
        if projection.matrix != sympy.Matrix([self.frame.normal]) or space_order(row) != 2:
            return None
        gradients = list(filter(self.is_gradient, jets_in(moment + row)))
        found = determine_fluxes([row], {slot: moment}, gradients, self.frame)
        if found:
            self.bc = replace(self.bc, pivot=found.pivot)
        return sympy.Matrix([found.fluxes[slot]]) if found else None

    def _numbers(
        self, slots: Sequence[Jet], matrix: sympy.Matrix, onto: Sequence[Jet] = ()
    ) -> np.ndarray:
        """The matrix at one normal, with a column for each slot of `onto`."""
        values = Probes(self.frame, ()).at(matrix, (2, 2, 2)).real
        return values @ np.array([[a == b for b in onto or slots] for a in slots], float)

    def _held(self, slots: Sequence[Jet]) -> np.ndarray:
        """The directions among these slots that have a condition so far."""
        lower, rows = Lowering(self.frame, piecewise=True), [np.zeros((1, len(slots)))]
        rows += [np.array([[item.slot == slot for slot in slots]], float) for item in self.bc.fixed]
        for item in self.bc.linear:
            matrix = (
                sympy.Matrix([self.frame.normal]) if item.slots[0].space else item.matrix(lower)
            )
            rows.append(self._numbers(item.slots, matrix, slots))
        rows += [self._numbers(p.slots, p.matrix, slots) for _, p in self.taken]
        return np.vstack(rows)

    def added_to(self, bc: BoundaryCondition) -> BoundaryCondition:
        given = {item.slot for item in bc.natural}
        if given & set(self.values):
            raise ProblemError(f'On "{bc.place}", two conditions set the same flux.')
        natural = (
            NaturalCondition(slot, self.signs[slot], self.entries[slot], value)
            for slot, value in self.values.items()
        )
        parts = tuple(c for c, p in self.taken if p.matrix != sympy.eye(self.frame.dim))
        pivot = bc.pivot * self.bc.pivot
        refusal = bc.refusal or f'On "{bc.place}" a condition does not set the normal derivative.'
        bc = replace(
            bc, natural=(*bc.natural, *natural), partial=parts, pivot=pivot, refusal=refusal
        )
        return replace(bc, implied=tuple(self._implied(given)))

    def _implied(self, given: set[Jet]) -> Iterator[sympy.Expr]:
        for projection in self.projections:
            slots, matrix, typed = projection
            if (
                typed is None
                or given & set(slots)
                or self.families[slots[0].unknown] in CONFORMING.values()
            ):
                continue
            if slots[0].space and any(item.slot == slots[0].base for item in self.bc.fixed):
                continue  # a twisting moment does no work where the values are fixed
            held, part = self._held(slots), self.part(projection)
            if held.any() and abs(held @ self._numbers(slots, matrix).T).max() < 1e-9:
                gradients = list(filter(self.is_gradient, jets_in(part)))
                slopes = self._slopes(part, gradients)
                if gradients and self._is_felt(Probes(self.frame, gradients).values(slopes)):
                    yield typed
