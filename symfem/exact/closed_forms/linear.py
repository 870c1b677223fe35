"""Linear problems in one variable: a general solution on each piece, fitted to the conditions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import sympy
from sympy.polys.matrices import DomainMatrix

from ...language.derivatives import is_linear
from ...language.generic import generic_values
from ...language.symbols import jets_in
from . import algebra
from .algebra import NOT_FINITE, NoClosedForm, Number, Sum, Values, with_solution
from .classical import Classical, Condition, OneSidedLimit
from .general import GeneralSolution

_ONE = sympy.S.One


def is_linear_problem(problem: Classical) -> bool:
    return all(is_linear(formula, jets_in(formula)) for formula in problem.formulas)


def solve_linear(problem: Classical) -> list[Values]:
    """By piece, the only candidate. Whether it meets all the conditions is for the check to say."""
    generals = [
        GeneralSolution(list(map(span.branch, problem.equations)), problem.unknowns, span)
        for span in problem.pieces
    ]
    constants = [constant for general in generals for constant in general.constants]
    rows = [row for c in problem.conditions for row in _rows(c, problem, generals)]
    keys = [*constants, _ONE]
    system = sympy.Matrix(len(rows), len(keys), lambda i, j: rows[i].get(keys[j], 0))
    kept_rows, kept_columns = _pivots(system[:, :-1])
    if len(kept_rows) != sum(general.dimension for general in generals):
        raise NoClosedForm
    values = dict.fromkeys(constants, sympy.S.Zero)
    if kept_rows:
        solved = _solved(system.extract(kept_rows, [*kept_columns, len(constants)]))
        values |= {constants[k]: value for k, value in zip(kept_columns, solved, strict=True)}
    return [
        {
            u: algebra.collected(f.xreplace(values), problem.variable)
            for u, f in general.formulas.items()
        }
        for general in generals
    ]


def _rows(
    condition: Condition, problem: Classical, generals: Sequence[GeneralSolution]
) -> Iterator[Sum]:
    """The condition by constant. One whose function has no limit there gets a row to make it 0."""
    row: Sum = defaultdict(int)
    for trace in condition:
        general = generals[problem.pieces_at(trace)[0]]
        formula = with_solution(general.span.branch(trace.formula), general.formulas)
        parts = (
            algebra.separated(formula, *general.constants) if general.constants else {_ONE: formula}
        )
        for constant, function in parts.items():
            if (value := _limit(function, trace)).has(*NOT_FINITE):
                yield {constant: _ONE}
            else:
                row[constant] += value
    yield row


def _limit(function: sympy.Expr, trace: OneSidedLimit) -> sympy.Expr:
    x = trace.variable
    value = function.xreplace({x: trace.point})
    if value.has(*NOT_FINITE):
        value = algebra.collected(function, x).xreplace({x: trace.point})
    if value.has(*NOT_FINITE):
        value = sympy.limit(function, x, trace.point, "+" if trace.side > 0 else "-")
    return value


def _pivots(matrix: sympy.Matrix) -> tuple[list[int], list[int]]:
    """The rows and columns of a largest regular part, found by elimination in numbers.

    Only cancellation makes an entry zero, since exp(-500) is as good a pivot as any.
    """
    generic = matrix.xreplace(generic_values(matrix.free_symbols))
    pivots: dict[int, tuple[int, list[Number]]] = {}
    for number, entries in enumerate(generic.tolist()):
        row = list(map(algebra.evaluated, entries))
        for column, (_, earlier) in pivots.items():
            share = row[column] / earlier[column]
            differences = ((a - share * b, a) for a, b in zip(row, earlier, strict=True))
            row = [entry * int(abs(entry) > 1e-50 * abs(a)) for entry, a in differences]
        if any(row):
            pivots[next(k for k, entry in enumerate(row) if entry)] = number, row
    return [number for number, _ in pivots.values()], list(pivots)


def _solved(system: sympy.Matrix) -> list[sympy.Expr]:
    """The c with `system @ (c, 1) = 0`. Whatever is not rational is treated as a symbol."""
    roots = (power for power in system.atoms(sympy.Pow) if not power.exp.is_Integer)
    irrational = {*system.atoms(sympy.Function, sympy.NumberSymbol), *roots, sympy.I}
    hidden = {part: sympy.Dummy() for part in sympy.ordered(irrational)}
    exact = DomainMatrix.from_Matrix(system.xreplace(hidden)).to_field()
    solution = exact[:, :-1].to_dense().lu_solve(-exact[:, -1].to_dense())
    return list(solution.to_Matrix().xreplace({dummy: part for part, dummy in hidden.items()}))
