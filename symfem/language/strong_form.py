"""The strong form: the equations and conditions as they were typed, in SymPy."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import sympy

from ..base.options import Choices
from ..base.places import Place
from . import operators as op
from .energy import Energy
from .formulas import read_formula
from .open_slopes import data_calls, slots_of
from .operators import Named, rank
from .plain_text import plain_text
from .scope import Definition, Scope, Unknown
from .symbols import Frame, Jet


@dataclass(frozen=True)
class Equation:
    """The top-level terms of each side, in the order in which they were typed."""

    left: tuple[sympy.Expr, ...]
    right: tuple[sympy.Expr, ...]
    role: str = field(compare=False)  # `the equation`, `the condition on "left"`
    pins: tuple[tuple[str, sympy.Expr], ...] = ()  # `u(0) = 1` pins x to 0
    is_derived: bool = field(default=False, compare=False)  # from an energy, and not typed

    @property
    def terms(self) -> tuple[sympy.Expr, ...]:
        """Those of the left side minus the right side."""
        return (*self.left, *(-term for term in self.right))

    @property
    def residual(self) -> sympy.Expr:
        return sympy.Add(*self.terms)

    @property
    def rank(self) -> int:
        return max(map(rank, self.terms), default=0)

    def __str__(self) -> str:
        sides = (" + ".join(map(plain_text, side)) or "0" for side in (self.left, self.right))
        return " = ".join(sides).replace("+ -", "- ")


@dataclass(frozen=True)
class BoundaryEntry:
    place: Place
    conditions: tuple[Equation, ...]
    periodic: bool = False
    far: frozenset[str] = frozenset()  # on an interface, the unknowns whose region n points into


@dataclass(frozen=True)
class StrongForm:
    """Every formula here is typed: see `operators`."""

    frame: Frame
    unknowns: tuple[Unknown, ...]
    equations: tuple[Equation, ...]
    boundary: tuple[BoundaryEntry, ...]
    initial: tuple[Equation, ...]
    exact: tuple[tuple[str, sympy.Expr], ...]
    # The condition of each place that is one, for boundaries and for values by region.
    place_conditions: tuple[tuple[Place, sympy.Basic], ...]
    # Each name that is given by region, with its places; all but the last have a `Region` symbol.
    regions: tuple[tuple[str, tuple[Place, ...]], ...]
    is_complex: bool
    # For each unknown or for none: a formula whose jump between cells is a source on that facet.
    # It is the exact solution's `flux·n`, with the flux as `forms/fluxes.py` gives it.
    interface_fluxes: tuple[sympy.Expr, ...] = ()
    given: tuple[Definition, ...] = ()
    open_functions: tuple[tuple[str, tuple[str, ...]], ...] = ()
    open_vectors: frozenset[str] = frozenset()
    doubts: tuple[str, ...] = field(default=(), compare=False)
    energy: Energy | None = None  # whose Euler-Lagrange equations these are
    discretisation: Choices = Choices()  # noqa: RUF009
    noises: tuple[str, ...] = ()  # a name for each `random()`
    companions: tuple[tuple[str, ...], ...] = ()  # each an unknown, and it times λ, λ² and so on
    within: tuple[tuple[str, Place], ...] = ()  # the unknowns that live in a region
    weights: tuple[tuple[str, sympy.Expr], ...] = ()  # that their equations were multiplied by
    hidden: frozenset[str] = frozenset()  # the unknowns that stand for totals and reactions
    totals: tuple[tuple[sympy.Expr, sympy.Expr], ...] = ()  # each with its unknown
    # The operands of each sum and product as they were typed, with its sign.
    orders: tuple[tuple[tuple[sympy.Expr, ...], str], ...] = field(default=(), compare=False)

    @property
    def components(self) -> tuple[Jet, ...]:
        """The scalar components of all unknowns. Equations and slots are numbered like these."""
        return tuple(jet for unknown in self.unknowns for jet in unknown.components)

    @property
    def names(self) -> list[str]:
        return [unknown.name for unknown in self.unknowns]

    @property
    def shown(self) -> list[str]:
        """The unknowns that the user declared."""
        return [name for name in self.names if name not in self.hidden]

    @property
    def uniform(self) -> list[str]:
        """The unknowns that are numbers."""
        return [unknown.name for unknown in self.unknowns if unknown.is_number]

    def formulas(self) -> Iterator[sympy.Basic]:
        conditions = (condition for entry in self.boundary for condition in entry.conditions)
        for equation in (*self.equations, *conditions, *self.initial):
            yield from (*equation.left, *equation.right)
        yield from (formula for _, formula in self.exact)
        if self.energy:
            yield self.energy.typed

    def definitions(self) -> list[Named]:
        """Each given name that is used, in the order of `given`; a function once for each call."""
        order = {definition.name: k for k, definition in enumerate(self.given)}
        used = {name for formula in self.formulas() for name in formula.atoms(Named)}
        given = (named for named in used if named.name in order)
        return sorted(given, key=lambda named: (order[named.name], plain_text(named)))

    @property
    def used_given(self) -> set[str]:
        """The given names that some formula or place uses."""
        formulas = (*self.formulas(), *(condition for _, condition in self.place_conditions))
        names = {named.name for formula in formulas for named in formula.atoms(Named)}
        names |= {slots_of(call)[0] for formula in formulas for call in data_calls(formula)}
        return names & {definition.name for definition in self.given}

    def scope(self) -> Scope:
        unknowns = {unknown.name: unknown for unknown in self.unknowns}
        given = {definition.name: definition for definition in self.given}
        return Scope(self.frame, unknowns, given, dict(self.open_functions), set(self.open_vectors))

    def read(self, value: Any, role: str, on_boundary: bool = False) -> sympy.Expr:
        """Another formula in this problem's names."""
        return read_formula(value, role, self.scope(), on_boundary).xreplace(dict(self.totals))

    def operator_only(self) -> StrongForm:
        """Without what has no bearing on the weak form, so that a change there keeps it cached."""
        return replace(self, initial=(), exact=(), given=(), noises=(), orders=())


def zero_on_axis(strong: StrongForm) -> Iterator[Jet]:
    """A vector's radial component, and the angular one, which is a scalar with a curl."""
    whole = sympy.Tuple(*(equation.residual for equation in strong.equations))
    for unknown in strong.unknowns if strong.frame.symmetry else ():
        if unknown.rank or whole.has(op.Curl(unknown.typed, 2)):
            yield unknown.components[0]
