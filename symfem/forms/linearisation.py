"""Linearisation: a residual's data, linear and nonlinear terms, and the Jacobian of the last.

Terms are classified by differentiating, never by their look. What does not change during a run
is set apart here, so that it is assembled once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import factorial
from typing import Literal

import sympy

from ..base.errors import ProblemError
from ..language.derivatives import is_linear, partial_derivative
from ..language.symbols import TIME, Jet, Parameter, jets_in
from .form import Form, Integral, Measure

PartKind = Literal["data", "linear", "nonlinear", "jacobian"]
# The equations are `mass U' + stiffness U + nonlinear = load`, and `slope` is ∂nonlinear/∂U.
Role = Literal["mass", "damping", "stiffness", "nonlinear", "slope", "load"]
Entry = tuple[Jet, Jet | None, sympy.Expr]
_MOST_PRODUCTS = 8


@dataclass(frozen=True)
class FormPart:
    """`factor(t)` times a vector or a matrix, whose entries are `(test, trial, coefficient)`.

    The residual is the sum of the "data" and "nonlinear" vectors, and of each "linear" matrix times
    the time derivative `order` of the unknowns. A "jacobian" matrix is a derivative of the rest by
    that order. Only in the highest order may a "linear" matrix depend on the unknowns.
    """

    measure: Measure
    kind: PartKind
    order: int
    factor: sympy.Expr
    entries: tuple[Entry, ...]

    def is_mass(self, top: int) -> bool:
        return self.kind == "linear" and self.order == top > 0

    def takes_chosen_rule(self, top: int) -> bool:
        """The mass and the terms between cells are integrated by the default rule in any case."""
        return not self.is_mass(top) and self.measure.kind not in ("interface", "facets")


def linearise(residual: Form) -> tuple[FormPart, ...]:
    top = residual.time_order
    if top > 2:
        raise ProblemError(
            f"The equation is of order {top} in time. Orders 1 and 2 can be solved: "
            "write it as a system, with a new unknown for a derivative."
        )
    groups: dict[tuple[Measure, PartKind, int, sympy.Expr], list[Entry]] = defaultdict(list)
    for integral in residual.integrals:
        for test, term in integral.terms:
            if (fastest := _of_order(term, top)) and not is_linear(term, fastest):
                raise ProblemError(
                    f"The equation must be linear in its highest time derivative, {fastest[0]}."
                )
            for kind, trial, coefficient in classified(term, top):
                for factor, rest in separate_time(coefficient).items():
                    if rest != 0:
                        order = trial.time_order if trial is not None else 0
                        groups[integral.measure, kind, order, factor].append((test, trial, rest))
    return tuple(FormPart(*key, tuple(entries)) for key, entries in groups.items())


def classified(term: sympy.Expr, top: int) -> Iterator[tuple[PartKind, Jet | None, sympy.Expr]]:
    fastest = _of_order(term, top)
    inertia = {jet: partial_derivative(term, jet) for jet in fastest}
    summands = [p for s in sympy.Add.make_args(_without(term, fastest)) for p in _parted(s)]
    nonlinear = sympy.Add(*(s for s in summands if not is_linear(s, jets_in(s))))
    affine = sympy.Add(*(s for s in summands if is_linear(s, jets_in(s))))
    yield "data", None, _without(affine, jets_in(affine))
    for jet in jets_in(affine):
        yield "linear", jet, partial_derivative(affine, jet)
    for jet, coefficient in inertia.items():
        yield "linear", jet, coefficient
    yield "nonlinear", None, nonlinear
    varying = nonlinear + sympy.Add(*(jet * coefficient for jet, coefficient in inertia.items()))
    for jet in jets_in(varying):
        if jet not in inertia:
            yield "jacobian", jet, partial_derivative(varying, jet)


def _parted(summand: sympy.Expr) -> Iterator[sympy.Expr]:
    """Takes out an unknown that is linear within a bracket, as p is in r*(u*u_r - p/r).

    Only linear terms are searched for a level that nothing fixes.
    """
    jets = jets_in(summand)
    if len({jet.unknown for jet in jets}) > 1 and not is_linear(summand, jets):
        for name in dict.fromkeys(jet.unknown for jet in jets):
            slopes = {j: partial_derivative(summand, j) for j in jets if j.unknown == name}
            if is_linear(summand, [*slopes]) and not sympy.Tuple(*slopes.values()).has(Jet):
                yield from (slope * jet for jet, slope in slopes.items())
                summand = _without(summand, [*slopes])
    yield summand


def by_role(
    kind: PartKind, order: int, coefficient: sympy.Expr, top: int
) -> tuple[Role, sympy.Expr]:
    """The textbook's name for a part, and its coefficient there."""
    if kind == "linear":
        return "mass" if order == top > 0 else "damping" if order else "stiffness", coefficient
    if kind == "jacobian":
        # A mass that depends on the unknowns has a derivative, but that is no part of R's.
        return "slope", _without(coefficient, _of_order(coefficient, top))
    return ("load", -coefficient) if kind == "data" else ("nonlinear", coefficient)


def _of_order(term: sympy.Expr, top: int) -> list[Jet]:
    return [jet for jet in jets_in(term) if jet.time_order == top > 0]


def _without(term: sympy.Expr, jets: list[Jet]) -> sympy.Expr:
    return term.xreplace(dict.fromkeys(jets, sympy.S.Zero))


def separate_time(term: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    """The term as a sum of `g(t)*h`, by g. Only the h of g = 1 may still depend on time."""
    if term.has(Jet) or not term.has(TIME):
        return {sympy.S.One: term}
    found: dict[sympy.Expr, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    for summand in sympy.Add.make_args(term):
        for factor, rest in _products(summand) or [(sympy.S.One, summand)]:
            found[factor] += rest
    return found if len(found) <= _MOST_PRODUCTS else {sympy.S.One: term}


def _products(term: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr]] | None:
    """Powers and exponentials of sums are left whole: expanded, they lose digits or overflow."""
    if not term.has(TIME):
        return [(sympy.S.One, term)]
    if not term.is_Mul and all(s == TIME or isinstance(s, Parameter) for s in term.free_symbols):
        return [(term, sympy.S.One)]
    if isinstance(term, sympy.sin | sympy.cos) and not term.has(sympy.I):
        space, time = sympy.expand_mul(term.args[0]).as_independent(TIME, as_Add=True)
        if all(s == TIME or (isinstance(s, Parameter) and s.is_real) for s in time.free_symbols):
            slope = sympy.cos(space) if isinstance(term, sympy.sin) else -sympy.sin(space)
            return [(sympy.cos(time), term.func(space)), (sympy.sin(time), slope)]
    if not (term.is_Add or term.is_Mul):
        return None
    first, rest = map(_products, term.as_two_terms())
    if first is None or rest is None:
        return None
    found = first + rest if term.is_Add else [(g * k, h * m) for g, h in first for k, m in rest]
    return found if len(found) <= 4 * _MOST_PRODUCTS else None


def eigenproblem(residual: Form, eigenvalue: str) -> Form:
    """`K u - λ M u` as `K u + M u_t`, whose modes decay at the rates λ."""
    symbols = {s for i in residual.integrals for _, term in i.terms for s in term.free_symbols}
    found = [s for s in symbols if s.name == eigenvalue and not isinstance(s, Jet)]
    if not found:
        if residual.time_order:
            return residual
        raise ProblemError(
            f'The problem holds neither "{eigenvalue}" nor a time derivative. Write it as in '
            '-lap(u) = lambda*u, or name the eigenvalue with eigenvalue="k".'
        )
    if residual.time_order:
        raise ProblemError(
            f'A problem with the eigenvalue "{eigenvalue}" cannot also have a time derivative.'
        )

    chains = {chain[0]: chain for chain in residual.companions}

    def linear(term: sympy.Expr) -> sympy.Expr:
        """λᵏu as λw, where w stands for λᵏ⁻¹u."""
        total, slope, at_zero = sympy.S.Zero, term, {found[0]: sympy.S.Zero}
        for power in range(max(map(len, chains.values())) + 1):
            part = slope.xreplace(at_zero) / factorial(power)
            others = {
                jet: type(jet)(
                    own[power - 1], jet.component, bool(jet.is_real), jet.along, jet.shift
                )
                for jet in jets_in(part)
                if 1 < power <= len(own := chains.get(jet.unknown, ()))
            }
            total += part.xreplace(others) * found[0] ** (min(power, 1) if others else power)
            slope = partial_derivative(slope, found[0])
        return total if slope == 0 else term

    def shifted(term: sympy.Expr) -> sympy.Expr:
        term = linear(term) if chains else term
        slope = partial_derivative(term, found[0])
        if slope.has(found[0]) or _without(slope, jets_in(slope)) != 0:
            raise ProblemError(
                f'"{eigenvalue}" must multiply the unknowns as a polynomial, and with differences '
                "to the first power. Only on an interval can it multiply a slope in a condition."
            )
        rates = {jet: jet.with_derivatives(jet.along + "t") for jet in jets_in(slope)}
        return term.xreplace({found[0]: sympy.S.Zero}) - slope.xreplace(rates)

    integrals = (
        Integral(i.measure, tuple((test, shifted(term)) for test, term in i.terms))
        for i in residual.integrals
    )
    return replace(residual, integrals=tuple(integrals))


def data_part(formula: sympy.Expr) -> sympy.Expr:
    """Its value where every unknown is 0."""
    return formula.xreplace(dict.fromkeys(jets_in(formula), sympy.S.Zero))


def is_linear_without_data(formula: sympy.Expr) -> bool:
    return is_linear(formula, jets_in(formula)) and data_part(formula) == 0
