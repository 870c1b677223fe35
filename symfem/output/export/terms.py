"""Splitting a form into the mass, stiffness, load and so on, with the assembler's quadrature."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import sympy

from ...base.options import Options
from ...elements.mixed import MixedElement
from ...elements.quadrature import default_degree, mapped_degree
from ...forms.form import Form, Measure
from ...forms.linearisation import FormPart, by_role, linearise
from ...kernels.degrees import integrand_degrees
from ...language.branches import piecewise, with_strong_zeros
from ...language.symbols import Jet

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
    mixed: MixedElement,
    numbers: Mapping[sympy.Symbol, sympy.Expr],
    options: Options,
) -> list[Part]:
    """Those of the cells come first, and are there even if they are zero."""
    pieces, top = linearise(residual), residual.time_order
    degrees, cell = {field.name: field.degree for field in mixed.fields}, mixed.cell
    is_linear = all(piece.kind != "nonlinear" for piece in pieces)
    roles = [*ROLES[:top], *(("stiffness", "load") if is_linear else ("residual", "jacobian"))]
    found: dict[Measure, dict[str, list[RoutineTerm]]] = defaultdict(lambda: defaultdict(list))
    found[Measure("cells")].update({role: [] for role in roles})
    values = {symbol.name: value for symbol, value in numbers.items()}
    poles = _divisors(sympy.Tuple(*residual.formulas()))
    for piece in pieces:
        needed = integrand_degrees(piece, residual.frame, degrees, values, cell)
        for term in _with_rule(piece, residual, needed, mixed, options):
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
    role, coefficient = by_role(piece.kind, piece.order, term.coefficient, top)
    share = replace(term, coefficient=coefficient * sympy.S.One)
    if is_linear or role == "mass":
        yield role, share
    elif term.trial is None:
        yield "residual", term
    else:
        yield "damping" if piece.order else "jacobian", share
        if piece.kind == "linear":
            yield "residual", replace(term, trial=None, coefficient=term.coefficient * term.trial)


def _with_rule(
    piece: FormPart, residual: Form, needed: list[int | None], mixed: MixedElement, options: Options
) -> Iterator[RoutineTerm]:
    """The assembler's rule on a coarse mesh."""
    rule, top, cell = options.quadrature, residual.time_order, mixed.cell
    if rule is None or not piece.takes_chosen_rule(top):
        rule = default_degree(needed, max(f.degree for f in mixed.fields), cell.dim, n_cells=1)
        rule = rule if cell.is_simplex else mapped_degree(rule, cell, 1)
    lumped = piece.is_mass(top) and options.mass == "lumped"
    for (test, trial, coefficient), own in zip(piece.entries, needed, strict=True):
        is_exact = cell.is_simplex and isinstance(rule, int) and own is not None and own <= rule
        exact_from = own if is_exact else None
        yield RoutineTerm(test, trial, piece.factor * coefficient, rule, exact_from, lumped)
