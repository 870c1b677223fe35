"""The routine of one matrix or vector: closed formulas where they are short, or else a loop."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import sympy

from ...elements.cell import Axes
from ...elements.finite_element import polynomial_integral
from ...language.symbols import Inside, Jet, jets_in
from .cell import ExportedCell
from .program import Assign, Loop, Routine, Statement, Zeros, pruned, variables_read
from .terms import Part, RoutineTerm

_MOST_ROWS_IN_FORMULAS = 12
_A_HAIR = sympy.Rational(1, 10**6)  # of the way to the centre, as in the assembler


def integral_routine(
    cell: ExportedCell, part: Part, name: str, purpose: str, in_time: bool
) -> Routine:
    builder = _Builder(cell, part)
    body = pruned(builder.body())
    used = variables_read(body)
    arguments = (
        *[cell.vertices] * bool(cell.dim),
        *[cell.facet] * builder.on_facets,
        *[cell.words.time] * in_time,
        *(state for state in cell.states if state in used),
        *cell.words.inputs_of(body),
    )
    return Routine(name, purpose, arguments, builder.result, body)


class _Builder:
    def __init__(self, cell: ExportedCell, part: Part) -> None:
        self.cell, self.part, self.words = cell, part, cell.words
        self.on_facets = part.measure.kind in ("boundary", "interface")
        name, rank = ("matrix", 2) if part.is_matrix else ("vector", 1)
        self.result = self.words.own(name, self.words.scalar, (cell.size,) * rank)
        self.i, self.j, self.q = (self.words.own(letter, "index") for letter in "ijq")

    def body(self) -> list[Statement]:
        if not self.cell.dim:
            steps = self._without_space()
        elif self.part.measure.kind == "point":
            steps = self._at_source()
        elif self._has_short_formulas():
            steps = self._in_formulas()
        else:
            steps = self._by_quadrature()
        geometry = self.cell.geometry() if self.cell.dim else []
        return [*geometry, Zeros(self.result), *steps]

    def _entry(self, term: RoutineTerm, row: Any, column: Any) -> Any:
        columns = [] if term.trial is None else [self.cell.row(term.trial, column)]
        return self.result.at(self.cell.row(term.test, row), *columns)

    def _is_lumped(self, term: RoutineTerm) -> bool:
        if not term.lumped or term.trial is None or term.test.space or term.trial.space:
            return False
        self.cell.elements[term.test.unknown].check_lumping()
        return self.cell.elements[term.test.unknown] == self.cell.elements[term.trial.unknown]

    def _without_space(self) -> list[Statement]:
        totals: dict[Any, sympy.Expr] = defaultdict(int)
        for term in self.part.terms:
            totals[self._entry(term, 0, 0)] += self.words.translated(term.coefficient)
        jets = _jets(self.part.terms)
        unknowns = (Assign(self.words.variable(jet), self._state(jet, 0)) for jet in jets)
        shared, values = self.words.with_common_parts(list(totals.values()))
        return [*unknowns, *shared, *map(Assign, totals, values)]

    def _state(self, jet: Jet, function: Any) -> sympy.Expr:
        return self.cell.states[jet.time_order].at(self.cell.row(jet, function))

    def _has_short_formulas(self) -> bool:
        varying = (Jet, *self.words.strong.frame.coordinates)
        return (
            not self.on_facets
            and self.cell.reference_cell.is_simplex
            and self.cell.size <= _MOST_ROWS_IN_FORMULAS
            and all(t.exact_from is not None for t in self.part.terms)
            and not any(t.coefficient.has(*varying) for t in self.part.terms)
        )

    def _in_formulas(self) -> list[Statement]:
        """An entry is a sum of exact reference integrals, times factors with the geometry."""
        measure = self.words.own("measure")
        factors: dict[tuple[RoutineTerm, Axes, Axes], sympy.Expr] = defaultdict(int)
        for term in self.part.terms:
            tests = self.cell.chain_rule(term.test)
            trials = {(): 1} if term.trial is None else self.cell.chain_rule(term.trial)
            for (a, first), (b, second) in product(tests.items(), trials.items()):
                factor = self.words.translated(term.coefficient) * first * second
                factors[self._block(term), a, b] += factor
        shared, values = self.words.with_common_parts(
            [measure * sympy.factor_terms(factor) for factor in factors.values()], name_all=True
        )
        totals: dict[Any, sympy.Expr] = defaultdict(int)
        for key, value in zip(factors, values, strict=True):
            for entry, integral in self._reference_integrals(*key):
                totals[entry] += integral * value
        entries = sorted(totals, key=lambda entry: entry.args[1:])
        results = (Assign(entry, totals[entry]) for entry in entries if totals[entry] != 0)
        return [Assign(measure, abs(self.cell.determinant)), *shared, *results]

    def _block(self, term: RoutineTerm) -> RoutineTerm:
        """What terms have in common if they go into the same entries in the same way."""
        trial = None if term.trial is None else term.trial.base
        return RoutineTerm(term.test.base, trial, sympy.S.One, 0, None, self._is_lumped(term))

    def _reference_integrals(
        self, block: RoutineTerm, a: Axes, b: Axes
    ) -> Iterator[tuple[Any, Any]]:
        def functions(jet: Jet, axes: Axes) -> list[tuple[Any, sympy.Expr]]:
            element = self.cell.elements[jet.unknown]
            scales = element.pullback(self.cell.determinant)
            return list(zip(element.basis(axes), scales, strict=True))

        trials = [(1, 1)] if block.trial is None or block.lumped else functions(block.trial, b)
        for i, (test, test_scale) in enumerate(functions(block.test, a)):
            for j, (trial, trial_scale) in enumerate(trials):
                entry = self._entry(block, i, i if block.lumped else j)
                integral = polynomial_integral(test * trial, self.cell.reference_cell)
                yield entry, integral * test_scale * trial_scale

    def _at_source(self) -> list[Statement]:
        cell = self.cell
        location = map(self.words.translated, self.part.measure.location)
        return [
            *map(Assign, self.words.coordinates, location),
            *cell.located(),
            *self._at_point(self.part.terms, sympy.S.One),
        ]

    def _by_quadrature(self) -> list[Statement]:
        cell, words = self.cell, self.words
        measure, weight = words.own("measure"), words.own("weight")
        steps, size = [], abs(cell.determinant)
        if self.on_facets:
            steepness = words.own("steepness")
            steps, size = cell.facet_geometry(steepness), size * steepness
        is_end = self.on_facets and cell.dim == 1
        steps.append(Assign(measure, size))
        at_point: list[Statement] = []
        if not cell.reference_cell.is_simplex:
            steps, at_point = [], [*cell.jacobian(), *steps]
        for rule, terms in ({0: self.part.terms} if is_end else _by_rule(self.part.terms)).items():
            table, n_points = cell.rule(rule, self.on_facets)
            row = (n_points * cell.facet if self.on_facets else 0) + (0 if is_end else self.q)
            body = [
                *(Assign(xi, table.at(row, a)) for a, xi in enumerate(cell.reference)),
                *at_point,
                *([] if is_end else [Assign(weight, measure * table.at(row, cell.dim))]),
                *cell.position(),
                *self._at_point(terms, sympy.S.One if is_end else weight),
            ]
            steps += body if is_end else [Loop(self.q, n_points, tuple(body))]
        return steps

    def _at_point(self, terms: Sequence[RoutineTerm], weight: sympy.Expr) -> list[Statement]:
        """Adds the integrand at the current point, times the weight, to the result."""
        terms = _merged(terms)
        jets = _jets(terms)
        sides = (jet for term in terms for jet in (term.test, term.trial) if jet is not None)
        coefficients = [self.words.translated(term.coefficient) for term in terms]
        shared, values = self.words.with_common_parts(coefficients, name_all=True)
        steps = [*self._inside(terms), *self.cell.tabulation([*sides, *jets])]
        return [*steps, *self._unknowns(jets), *shared, *self._sums(terms, values, weight)]

    def _inside(self, terms: Sequence[RoutineTerm]) -> Iterator[Statement]:
        symbols = {symbol for term in terms for symbol in term.coefficient.atoms(Inside)}
        for symbol in sorted(symbols, key=str):
            axis = self.cell.letters.index(symbol.name)
            x, centre = self.words.coordinates[axis], self.cell.centre[axis]
            step = sympy.Mul(_A_HAIR, centre - x, evaluate=False)
            yield Assign(self.words.variable(symbol), x + step)

    def _unknowns(self, jets: list[Jet]) -> list[Statement]:
        sums: dict[int, list[Statement]] = defaultdict(list)
        for jet in jets:
            share = self._state(jet, self.i) * self.cell.basis(jet).at(self.i)
            step = Assign(self.words.variable(jet), share, adds=True)
            sums[self.cell.n_basis(jet.unknown)].append(step)
        starts = (Zeros(self.words.variable(jet)) for jet in jets)
        return [*starts, *(Loop(self.i, count, tuple(body)) for count, body in sums.items())]

    def _sums(
        self, terms: Sequence[RoutineTerm], coefficients: list[sympy.Expr], weight: sympy.Expr
    ) -> Iterator[Statement]:
        """One nest of loops for each size of block."""
        cell, i, j = self.cell, self.i, self.j
        nests: dict[tuple[int, ...], dict[Any, sympy.Expr]] = defaultdict(lambda: defaultdict(int))
        for term, coefficient in zip(terms, coefficients, strict=True):
            value, rows = coefficient * cell.basis(term.test).at(i), cell.n_basis(term.test.unknown)
            if term.trial is None or self._is_lumped(term):
                nests[rows,][self._entry(term, i, i)] += value
            else:
                counts: tuple[int, ...] = rows, cell.n_basis(term.trial.unknown)
                nests[counts][self._entry(term, i, j)] += value * cell.basis(term.trial).at(j)
        for counts, totals in nests.items():
            body: tuple[Statement, ...] = tuple(
                Assign(entry, weight * total, adds=True) for entry, total in totals.items()
            )
            for index, count in reversed(list(zip((i, j), counts, strict=False))):
                body = (Loop(index, count, body),)
            yield from body


def _jets(terms: Sequence[RoutineTerm]) -> list[Jet]:
    return jets_in(sympy.Tuple(*(term.coefficient for term in terms)))


def _merged(terms: Sequence[RoutineTerm]) -> list[RoutineTerm]:
    """One term for each pair of derivatives."""
    totals: dict[RoutineTerm, sympy.Expr] = defaultdict(int)
    for term in terms:
        key = RoutineTerm(term.test, term.trial, sympy.S.One, 0, None, term.lumped)
        totals[key] += term.coefficient
    return [replace(term, coefficient=total) for term, total in totals.items() if total != 0]


def _by_rule(terms: Sequence[RoutineTerm]) -> dict[int | str, list[RoutineTerm]]:
    """Terms that are integrated exactly share one rule, since any that is high enough will do."""
    degrees = (term.rule if term.exact_from is None else term.exact_from for term in terms)
    highest = max((degree for degree in degrees if isinstance(degree, int)), default=0)
    groups = defaultdict(list)
    for term in terms:
        groups[term.rule if term.exact_from is None else highest].append(term)
    return groups
