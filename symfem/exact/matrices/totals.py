"""Exact assembly: the matrices of a form, on one cell or summed over several."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import sympy

from ...elements.cell import ReferenceCell
from ...elements.finite_element import Polynomial
from ...elements.quadrature import ExactRule
from ...forms.linearisation import Role, by_role, classified
from ...forms.tidying import canonical
from ...language.open_slopes import substituted
from ...language.symbols import Frame, Jet, jets_in
from .cell_integrals import Integrator
from .cells import Basis, Support, smooth_pieces
from .combination import Combination, Index

_ORDER = {"mass": 0, "damping": 1, "stiffness": 1, "nonlinear": 2, "slope": 3, "load": 4}
VECTORS = ("nonlinear", "load")
_START = {sympy.Symbol("t"): sympy.S.Zero}


class Term(NamedTuple):
    """The integrand `coefficient × trial × test`, where each jet stands for basis functions."""

    role: Role
    test: Jet
    trial: Jet | None
    coefficient: sympy.Expr


def sorted_terms(terms: Iterable[tuple[Jet, sympy.Expr]], time_order: int) -> list[Term]:
    """The terms of an `Integral` by the matrix that they belong to."""
    found = []
    for test, term in terms:
        own = []
        for kind, trial, part in classified(term, time_order):
            order = trial.time_order if trial is not None else 0
            role, coefficient = by_role(kind, order, part, time_order)
            if coefficient != 0 and not (role == "slope" and order):
                own.append(Term(role, test, trial, coefficient))
        found += sorted(own, key=lambda term: _ORDER[term.role])
    return found


@dataclass(frozen=True)
class Method:
    """How terms are integrated. `rule` gives the rule on a cell, or None to be exact."""

    frame: Frame
    nodal: Callable[[int, int], sympy.Symbol]  # by the function's number and the order in time
    lumped: bool = False
    rule: Callable[[ReferenceCell], ExactRule | None] = lambda cell: None
    integrator: Integrator = field(default_factory=Integrator)


class Totals:
    """Each role's matrix, to which cells, facets and points are added."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self.sums: dict[Role, Combination] = defaultdict(Combination)

    def add(
        self,
        terms: Iterable[Term],
        support: Support,
        basis: Basis,
        known: Mapping[sympy.Symbol, sympy.Basic] | None = None,
        rule: ExactRule | None = None,
    ) -> None:
        """`known` decides regions and the normal. `rule` takes the place of the method's own."""
        for term in terms:
            coefficient = support.composed(term.coefficient.xreplace(known or {}))
            chosen = rule or self._own_rule(term, support)
            pieces: Iterable[tuple[sympy.Expr, Support]] = [(coefficient, support)]
            if chosen is None:
                pieces = smooth_pieces(coefficient, support, self.method.frame.coordinates)
            for formula, piece in pieces:
                on_reference = self._on_reference(formula, piece, basis)
                self._add_piece(term, on_reference, piece, basis, chosen)

    def _own_rule(self, term: Term, support: Support) -> ExactRule | None:
        """The mass is always integrated exactly."""
        return None if term.role == "mass" or not support.dim else self.method.rule(support.shape)

    def _on_reference(self, formula: sympy.Expr, support: Support, basis: Basis) -> sympy.Expr:
        values = dict(zip(self.method.frame.coordinates, support.position, strict=True))
        for jet in jets_in(formula):
            nodes = (
                factor * self.method.nodal(number, jet.time_order) * shape.as_expr()
                for factor, shapes in basis.derivative(jet, support)
                for number, shape in shapes.items()
            )
            total = sympy.factor_terms(sympy.Add(*nodes)) if jet.space else sympy.Add(*nodes)
            values[jet] = total / support.composed(support.cell.determinant) ** basis.order(jet)
        return substituted(formula, values)

    def _add_piece(
        self,
        term: Term,
        coefficient: sympy.Expr,
        support: Support,
        basis: Basis,
        rule: ExactRule | None,
    ) -> None:
        if coefficient == 0:
            return
        order = basis.order(term.test) + (basis.order(term.trial) if term.trial is not None else 0)
        cell = support.cell
        # Each derivative divides by det J, and two of them leave no trace of its sign.
        sign = cell.orientation ** (order % 2)
        scale = support.size / cell.size * cell.size ** (1 - order) * sign
        for geometry, products in self._products(term, support, basis, order):
            outside, inside = [scale, geometry], coefficient
            if not cell.is_affine:
                outside, inside = [], support.composed(scale) * geometry * coefficient
            for formula, numbers in self.method.integrator.shares(inside, products, support, rule):
                self.sums[term.role].add(sympy.Mul(*outside, formula), numbers)

    def _products(
        self, term: Term, support: Support, basis: Basis, order: int
    ) -> Iterator[tuple[sympy.Expr, dict[Index, Polynomial]]]:
        tests = basis.derivative(term.test, support)
        if term.trial is None:
            yield from ((factor, {(i, 0): p for i, p in rows.items()}) for factor, rows in tests)
        elif self._is_lumped(term, basis, order):
            rows_of, columns_of = (basis.components[jet.base][1] for jet in (term.test, term.trial))
            beside = dict(zip(rows_of, columns_of, strict=True))
            yield from ((f, {(i, beside[i]): p for i, p in rows.items()}) for f, rows in tests)
        else:
            for (f, rows), (g, columns) in product(tests, basis.derivative(term.trial, support)):
                yield f * g, {(i, j): p * q for i, p in rows.items() for j, q in columns.items()}

    def _is_lumped(self, term: Term, basis: Basis, order: int) -> bool:
        if not self.method.lumped or term.role != "mass" or term.trial is None:
            return False
        basis.element(term.test).check_lumping()
        return order == 0 and basis.element(term.test) == basis.element(term.trial)


@dataclass
class ExactSystem:
    """`sums` has a matrix for each role, in plain symbols, and `values` the nodal values.

    A closed form such as `sin(t h)/t` has no value at t = 0. `at_start` fills that gap.
    """

    sums: Mapping[str, Combination]
    values: Sequence[sympy.Symbol]
    is_affine: bool = True
    at_start: ExactSystem | None = None
    written: dict[str, sympy.ImmutableMatrix] = field(default_factory=dict)

    @property
    def is_linear(self) -> bool:
        return not self.sums["nonlinear"].longest_sum

    @property
    def fails_at_start(self) -> bool:
        formulas = (formula for total in self.sums.values() for formula in total.parts)
        return any(map(_has_pole_at_start, formulas))

    def __getitem__(self, name: str) -> sympy.ImmutableMatrix:
        if name not in self.written:
            rows = range(len(self.values))
            matrix = self.total(name).matrix(rows, [0] if name in ("load", "residual") else rows)
            matrix = matrix.applyfunc(canonical if self.is_affine else _with_one_integral)
            if self.at_start is not None:
                entries = map(_with_start, matrix, self.at_start[name])
                matrix = sympy.ImmutableMatrix(*matrix.shape, list(entries))
            self.written[name] = matrix
        return self.written[name]

    def total(self, name: str) -> Combination:
        if name == "jacobian":
            return Combination.of(self.sums["stiffness"], self.sums["slope"])
        if name != "residual":
            return self.sums[name]
        total = Combination.of(self.sums["nonlinear"], self.sums["load"].mapped(lambda f: -f))
        for formula, entries in self.sums["stiffness"].parts.items():
            for (row, column), number in entries.items():
                total.add(formula * self.values[column], {(row, 0): number})
        return total


def _with_one_integral(entry: sympy.Expr) -> sympy.Expr:
    """The chain rule leaves several over one cell, all with det J below."""
    rest, integrands = [], defaultdict(list)
    for term in sympy.Add.make_args(entry):
        factor, integral = term.as_independent(sympy.Integral, as_Add=False)
        if isinstance(integral, sympy.Integral):
            integrands[integral.limits].append(factor * integral.function)
        else:
            rest.append(term)
    for limits, parts in integrands.items():
        total = sympy.Add(*parts)
        is_numeric = len(total.free_symbols) <= len(limits)
        rest.append(sympy.Integral(sympy.factor(total) if is_numeric else total, *limits))
    total = canonical(sympy.Add(*rest))
    # The points of a Gauss rule are roots, which cancel in the sum.
    is_root = total.is_number and not total.has(sympy.Integral, sympy.Function)
    return (
        sympy.Add(*(sympy.expand(sympy.radsimp(term)) for term in sympy.Add.make_args(total)))
        if is_root
        else total
    )


def _has_pole_at_start(formula: sympy.Expr) -> bool:
    below = (power.base for power in formula.atoms(sympy.Pow) if power.exp.is_negative)
    return any(base.is_polynomial() and base.xreplace(_START) == 0 for base in below)


def _with_start(entry: sympy.Expr, start: sympy.Expr) -> sympy.Expr:
    if not _has_pole_at_start(entry) or start.has(sympy.nan, sympy.zoo):
        return entry
    return sympy.Piecewise((entry, sympy.Ne(*_START, 0)), (start, True))
