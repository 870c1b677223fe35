"""What each term of the weak form adds to the matrices of one cell, in the user's names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from ...base.errors import ProblemError
from ...elements.cell_map import CellMap
from ...forms.families import high_orders
from ...forms.form import Form, Integral, weak_residual
from ...forms.linearisation import Role, eigenproblem, is_linear_without_data
from ...forms.own_names import KeptNames
from ...forms.weak_form import WeakEquation, WeakFormulation, WeakTerm
from ...language import operators as op
from ...language.derivatives import is_linear, partial_derivative
from ...language.symbols import Jet, Parameter, jets_in
from .cell_integrals import Integrator
from .cells import Basis, Support
from .combination import Combination
from .totals import Method, Term, Totals, sorted_terms

EIGENVALUE = "lambda"
_MOST_FUNCTIONS = 3  # of the coordinates in a coefficient, times the dimension
_MOST_TERMS = 6  # of an entry, beyond which an integral says more than its closed form


@dataclass(frozen=True)
class Contribution:
    """One block of one matrix: the rows of an equation, and the columns of the unknown `trial`."""

    equation: WeakEquation
    term: WeakTerm
    position: int  # of the term, among those of all equations
    role: Role
    trial: str | None
    terms: tuple[Term, ...]
    method: Method
    matrix: Combination
    is_integral: bool = False  # too intricate to be written out, so that `matrix` is empty

    @property
    def jets(self) -> list[Jet]:
        """Its test and trial functions."""
        return [jet for term in self.terms for jet in (term.test, term.trial) if jet is not None]


def is_eigenproblem(residual: Form) -> bool:
    """Linear, steady and without data, with an open lambda on a term of lower order."""
    terms = [pair for integral in residual.integrals for pair in integral.terms]
    found = {s for _, term in terms for s in term.free_symbols if s.name == EIGENVALUE}
    if len(found) != 1 or isinstance(eigenvalue := found.pop(), Jet | Parameter):
        return False
    can_buckle = any(len(test.space) > 1 for test, _ in terms)
    for test, term in terms:
        slope = partial_derivative(term, eigenvalue)
        if not is_linear_without_data(term):
            return False
        if slope != 0 and test.along and not can_buckle:  # a conductivity, or Lamé's constant
            return False
    try:
        eigenproblem(residual, EIGENVALUE)
    except ProblemError:
        return False
    return all(fixed.value == 0 for bc in residual.bcs for fixed in bc.fixed)


@dataclass(frozen=True)
class TermByTerm:
    weak: WeakFormulation
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    time_order: int
    has_eigenvalue: bool

    def integrals(
        self, equation: WeakEquation, term: WeakTerm, as_functions: bool
    ) -> tuple[Integral, ...]:
        """Of this term alone, by the same pass as makes the kernels."""
        kept = KeptNames(self.weak.strong.frame, self.numbers, as_functions)
        alone = replace(equation, terms=(replace(term, coefficient=kept(term.coefficient)),))
        strong = replace(self.weak.strong, interface_fluxes=())
        return self.shifted(weak_residual(WeakFormulation(strong, (alone,), ()))).integrals

    def shifted(self, residual: Form) -> Form:
        names = {s.name for formula in residual.formulas() for s in formula.free_symbols}
        is_shifted = self.has_eigenvalue and EIGENVALUE in names
        return eigenproblem(residual, EIGENVALUE) if is_shifted else residual

    def contributions(self, cell: CellMap, basis: Basis, method: Method) -> list[Contribution]:
        found = []
        terms = ((equation, term) for equation in self.weak.equations for term in equation.terms)
        for position, (equation, term) in enumerate(terms):
            if whole := self._as_whole(equation, term, cell):
                for role, trial in whole:
                    own = tuple(t._replace(role=role) for t in whole[role, trial])
                    found.append(
                        Contribution(
                            equation, term, position, role, trial, own, method, Combination(), True
                        )
                    )
                continue
            named = dict(self.blocks(equation, term, as_functions=True))
            for (role, trial), own in self.blocks(equation, term, as_functions=False):
                result = _integrated(own, named.get((role, trial), own), cell, basis, method)
                found.append(Contribution(equation, term, position, role, trial, *result))
        return [part for part in found if part.matrix.longest_sum or part.is_integral]

    def _as_whole(
        self, equation: WeakEquation, term: WeakTerm, cell: CellMap
    ) -> dict[tuple[Role, str | None], list[Term]]:
        """A flux that is nonlinear in tensors says more in one piece than written out."""
        is_tensorial = (
            term.coefficient.has(op.Det, op.Inverse, op.Norm, op.NamedFlux)
            or term.coefficient.count(op.Transpose) > 1
        )
        is_intricate = is_tensorial or equation.unknown.name in high_orders(self.weak.strong)
        if cell.dim < 2 or not is_intricate or term.coefficient.has(op.Delta):
            return {}
        pairs = [pair for part in self.integrals(equation, term, True) for pair in part.terms]
        jets = jets_in(sympy.Tuple(*(formula for _, formula in pairs)))
        if any(jet.time_order for jet in jets) or all(is_linear(f, jets_in(f)) for _, f in pairs):
            return {}
        own = [Term("nonlinear", test, None, formula) for test, formula in pairs]
        return {("nonlinear", None): own, **{("slope", jet.unknown): own for jet in jets}}

    def blocks(
        self, equation: WeakEquation, term: WeakTerm, as_functions: bool
    ) -> Iterator[tuple[tuple[Role, str | None], tuple[Term, ...]]]:
        blocks = defaultdict(list)
        for integral in self.integrals(equation, term, as_functions):
            if integral.measure.kind == "cells":
                for part in sorted_terms(integral.terms, self.time_order):
                    trial = None if part.trial is None else part.trial.unknown
                    blocks[part.role, trial].append(part)
        return ((key, tuple(parts)) for key, parts in blocks.items())


def on_cell(terms: Sequence[Term], cell: CellMap, basis: Basis, method: Method) -> Combination:
    """The matrix of terms that have one role."""
    totals = Totals(method)
    totals.add(terms, Support.whole(cell), basis)
    return totals.sums[terms[0].role]


def _integrated(
    written_out: tuple[Term, ...],
    by_name: tuple[Term, ...],
    cell: CellMap,
    basis: Basis,
    method: Method,
) -> tuple[tuple[Term, ...], Method, Combination]:
    """A closed form if there is a short one. A rule, or an integral, reads best with the names."""
    role = written_out[0].role

    def matrix(terms: tuple[Term, ...], way: Method) -> Combination:
        return on_cell(terms, cell, basis, way)

    if role != "mass" and cell.dim and method.rule(cell.reference):
        return by_name, method, matrix(by_name, method)
    whole = sympy.Tuple(*(term.coefficient for term in written_out))
    functions = [f for f in whole.atoms(sympy.Function) if f.has(*method.frame.coordinates)]
    may_be_short = len(functions) * cell.dim <= _MOST_FUNCTIONS
    if may_be_short and _is_short(closed := matrix(written_out, method)):
        return written_out, method, closed
    unevaluated = replace(method, integrator=Integrator(closed_forms=False))
    return by_name, unevaluated, matrix(by_name, unevaluated)


def _is_short(matrix: Combination) -> bool:
    if any(formula.has(sympy.Integral) for formula in matrix.parts):
        return False
    is_algebraic = not any(formula.has(sympy.Function) for formula in matrix.parts)
    return is_algebraic or matrix.longest_sum <= _MOST_TERMS
