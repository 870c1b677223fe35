"""The kinds of condition, on the boundary and at the start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import sympy

from ..base.errors import ProblemError
from ..base.places import Place
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.operators import Delta, Named
from ..language.plain_text import plain_text
from ..language.retiming import START
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from ..language.symbols import Jet, Normal, jets_in
from .continuity import Continuity, ContinuousLowering
from .fluxes import BoundaryFlux


@dataclass(frozen=True)
class DirichletCondition:
    """`slot = value`. A slot is a component of an unknown or, in fourth order, its slope."""

    slot: Jet
    value: sympy.Expr
    condition: Equation


@dataclass(frozen=True)
class NaturalCondition:
    """`flux = value`, which turns the boundary term into `sign*value` times the slot's test."""

    slot: Jet
    sign: int
    flux: sympy.Expr
    value: sympy.Expr


@dataclass(frozen=True)
class LinearCondition:
    """Lowered `residuals` that must be 0. They are linear in the values of some of `slots`."""

    slots: tuple[Jet, ...]
    residuals: tuple[sympy.Expr, ...]
    typed: tuple[Equation, ...]

    def matrix(self, lower: Lowering) -> sympy.Matrix:
        rows = map(lower, self.residuals)
        return sympy.Matrix([[partial_derivative(row, jet) for jet in self.slots] for row in rows])


@dataclass(frozen=True)
class BoundaryCondition:
    """One boundary's essential and natural conditions, lowered with given names kept."""

    entry: BoundaryEntry
    fixed: tuple[DirichletCondition, ...] = ()
    natural: tuple[NaturalCondition, ...] = ()
    pivot: sympy.Expr = sympy.S.One  # 0 where the conditions run along the boundary
    refusal: str = ""  # what to say there
    tied: LinearCondition | None = None  # on the degrees of freedom, as slip is
    weak: tuple[LinearCondition, ...] = ()  # by penalty, on what jumps between cells
    partial: tuple[Equation, ...] = ()  # those that set one part of a flux, or set it indirectly
    implied: tuple[sympy.Expr, ...] = ()  # the typed parts of fluxes that are left at 0

    @property
    def linear(self) -> tuple[LinearCondition, ...]:
        return (self.tied, *self.weak) if self.tied else self.weak

    @property
    def is_plain(self) -> bool:
        """Whether each condition is for one slot."""
        return not (self.linear or self.partial)

    @property
    def slots(self) -> list[Jet]:
        """All that it decides."""
        simple = [item.slot for item in self.fixed] + [item.slot for item in self.natural]
        return list(dict.fromkeys([*simple, *(s for item in self.linear for s in item.slots)]))

    @property
    def place(self) -> Place:
        return self.entry.place


def flux_slots(strong: StrongForm, flux: BoundaryFlux) -> list[Jet]:
    own = (jet for jet in strong.components if jet.unknown == flux.unknown)
    return [jet.with_derivatives(axis) for jet in own for axis in flux.slot or [""]]


def solved_for_one(residual: sympy.Expr, lower: Lowering) -> tuple[Jet, sympy.Expr] | None:
    """`a*u - b = 0` as `(u, b/a)`, if it holds one unknown quantity, and that linearly."""
    if any(name.has(Jet) for name in residual.atoms(Named)):
        residual = lower.in_full(residual)
    jets = jets_in(residual)
    if len(jets) != 1 or (slope := partial_derivative(residual, jets[0])).has(Jet) or slope == 0:
        return None
    data = -residual.xreplace({jets[0]: sympy.S.Zero})
    if slope.has(Normal):  # on an interval, dn(u) = g*n
        return jets[0], sympy.factor_terms(data) / slope
    return jets[0], sympy.expand_mul(data, deep=False) / slope


def scalar_conditions(condition: Equation, lower: Lowering) -> list[sympy.Expr]:
    """One residual for each component of the condition."""
    if condition.residual.has(Delta):
        raise ProblemError(f"A point source belongs in the equation, not in {condition.role}.")
    return [entry for entry in lower.components(condition.residual) if entry != 0]


@lru_cache(maxsize=32)
def assumed_at_start(strong: StrongForm) -> tuple[Continuity, ...]:
    lower = ContinuousLowering(strong.frame)
    for condition in strong.initial:
        lower(condition.residual)
    return tuple(lower.assumed)


def require_start_at(strong: StrongForm, numbers: Mapping[sympy.Symbol, sympy.Expr]) -> None:
    """`u(x, 1) = ...` says when the run starts."""
    lower, start = Lowering(strong.frame, numbers), numbers.get(START, 0)
    for _, value in (pin for condition in strong.initial for pin in condition.pins):
        if (gap := lower(value)) != 0 and not (gap.is_number and abs(gap) < 1e-14 * abs(start)):
            raise ProblemError(
                f"Time starts at {float(start):g}, so an initial condition cannot be taken at t = "
                f"{plain_text(gap + start)}. Give that as the option start."
            )


def initial_values(strong: StrongForm) -> dict[Jet, sympy.Expr]:
    """`u` or `u_t`, component by component, to its lowered formula at the start."""
    lower = ContinuousLowering(strong.frame)
    found: dict[Jet, sympy.Expr] = {}
    for condition in strong.initial:
        for residual in (entry for entry in lower.components(condition.residual) if entry != 0):
            solved = solved_for_one(residual, lower)
            if solved is None or solved[0].space:
                raise ProblemError(
                    f"Cannot use the initial condition {condition}. It must give one unknown or "
                    "its rate as a formula in the coordinates, as u = sin(x) or u_t = 0 do."
                )
            if solved[0] in found:
                raise ProblemError(f"There are two initial conditions for {solved[0]}.")
            found[solved[0]] = solved[1]
    return found
