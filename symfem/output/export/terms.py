"""Sorting a residual into matrices and vectors, each term with the assembler's rule."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import sympy

from ...elements.quadrature import default_degree
from ...forms.form import Form, Measure
from ...forms.linearisation import FormPart, linearise
from ...kernels.degrees import polynomial_degree
from ...language.branches import piecewise, with_strong_zeros
from ...language.options import Options
from ...language.symbols import Inside, Jet, jets_in

ROLES = ("mass", "damping", "stiffness", "load", "residual", "jacobian")


@dataclass(frozen=True)
class RoutineTerm:
    """`coefficient` times derivatives of a test function and, in a matrix, of a trial function."""

    test: Jet
    trial: Jet | None
    coefficient: sympy.Expr
    rule: int | str
    exact_from: int | None  # the degree of the integrand, if the rule integrates it exactly
    lumped: bool = False


@dataclass(frozen=True)
class Part:
    """What one routine computes."""

    measure: Measure
    role: str
    terms: tuple[RoutineTerm, ...]

    @property
    def is_matrix(self) -> bool:
        return self.role not in ("load", "residual")


def parts_of(
    residual: Form,
    degrees: Mapping[str, int],
    numbers: Mapping[sympy.Symbol, sympy.Expr],
    options: Options,
) -> list[Part]:
    """Those of the cells come first, and are there even if they are zero."""
    pieces, top = linearise(residual), residual.time_order
    is_linear = all(piece.kind != "nonlinear" for piece in pieces)
    roles = [*ROLES[:top], *(("stiffness", "load") if is_linear else ("residual", "jacobian"))]
    found: dict[Measure, dict[str, list[RoutineTerm]]] = defaultdict(lambda: defaultdict(list))
    found[Measure("cells")].update({role: [] for role in roles})
    rules = _Rules(residual, degrees, numbers, options)
    poles = _divisors(sympy.Tuple(*residual.formulas()))
    for piece in pieces:
        for term in rules.terms(piece):
            if term.coefficient.has(Jet):
                term = replace(term, coefficient=with_strong_zeros(term.coefficient))
            if piece.kind == "jacobian":
                term = replace(term, coefficient=_guarded(term.coefficient, poles))
            for role, share in _shares(piece, term, top, is_linear):
                if share.coefficient != 0:
                    found[_place_of(piece.measure, residual)][role].append(share)
    return [
        Part(measure, role, tuple(by_role[role]))
        for measure, by_role in found.items()
        for role in ROLES
        if role in by_role
    ]


def _divisors(formula: sympy.Basic) -> set[sympy.Expr]:
    """Those that some state may turn to zero."""
    bases = (power.base for power in formula.atoms(sympy.Pow) if power.exp.is_negative)
    return {base for base in bases if base.has(Jet) and not base.is_positive}


def _guarded(slope: sympy.Expr, poles: set[sympy.Expr]) -> sympy.Expr:
    """A Jacobian's terms count as 0 where they divide by zero and the residual does not."""

    def guarded(term: sympy.Expr) -> sympy.Expr:
        if not term.is_Mul:
            return term
        own = {factor.base for factor in term.args if factor.is_Pow and factor.exp.is_negative}
        risky = sympy.And(*(sympy.Ne(base, 0) for base in own & _divisors(term) - poles))
        return piecewise([(term, risky), (0, True)])

    return sympy.bottom_up(slope, guarded) if _divisors(slope) - poles else slope


def _place_of(measure: Measure, residual: Form) -> Measure:
    """Only "rest" stands for different facets for different unknowns."""
    if measure.kind == "boundary" and not residual.bcs[measure.entry].place.is_rest:
        return replace(measure, slot=None)
    return measure


def _shares(
    piece: FormPart, term: RoutineTerm, top: int, is_linear: bool
) -> Iterator[tuple[str, RoutineTerm]]:
    """The routines that a term goes into, and in which form."""
    if piece.kind == "data" and is_linear:
        yield "load", replace(term, coefficient=-term.coefficient)
    elif term.trial is None:
        yield "residual", term
    elif piece.order == top > 0:
        yield "mass", term
    else:
        # A mass that depends on the unknowns has a derivative, but that is no part of R's.
        fastest = {jet: 0 for jet in jets_in(term.coefficient) if jet.time_order == top > 0}
        matrix = "damping" if piece.order else "stiffness" if is_linear else "jacobian"
        yield matrix, replace(term, coefficient=term.coefficient.xreplace(fastest) * sympy.S.One)
        if piece.kind == "linear" and not is_linear:
            yield "residual", replace(term, trial=None, coefficient=term.coefficient * term.trial)


@dataclass(frozen=True)
class _Rules:
    """Chooses each piece's rule as the assembler does on a coarse mesh."""

    residual: Form
    degrees: Mapping[str, int]
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    options: Options

    def terms(self, piece: FormPart) -> Iterator[RoutineTerm]:
        needed = [self._integrand_degree(*entry) for entry in piece.entries]
        is_mass = piece.kind == "linear" and piece.order == self.residual.time_order > 0
        rule = self.options.quadrature
        if rule is None or is_mass or piece.measure.kind == "interface":
            dim = self.residual.strong.frame.dim
            rule = default_degree(needed, max(self.degrees.values()), dim, n_cells=1)
        lumped = is_mass and self.options.mass == "lumped"
        for (test, trial, coefficient), degree in zip(piece.entries, needed, strict=True):
            is_exact = isinstance(rule, int) and degree is not None and degree <= rule
            exact_from = degree if is_exact else None
            yield RoutineTerm(test, trial, piece.factor * coefficient, rule, exact_from, lumped)

    def _integrand_degree(
        self, test: Jet, trial: Jet | None, coefficient: sympy.Expr
    ) -> int | None:
        varying = (*self.residual.strong.frame.coordinates, *coefficient.atoms(Inside))
        known = dict.fromkeys(varying, 1) | {jet: self._degree(jet) for jet in jets_in(coefficient)}
        values = {symbol.name: value for symbol, value in self.numbers.items()}
        own = polynomial_degree(coefficient, known, values)
        sides = (self._degree(jet) for jet in (test, trial) if jet is not None)
        return None if own is None else own + sum(sides)

    def _degree(self, jet: Jet) -> int:
        return max(self.degrees[jet.unknown] - len(jet.space), 0)
