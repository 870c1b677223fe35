"""A matrix as a linear combination of rational matrices, which keeps common factors in sight."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import sympy

from ...forms.tidying import common_factor, expanded, scaled, term_count, tidy, within_functions

Index = tuple[int, int]
Scaled = tuple[sympy.Expr, sympy.ImmutableMatrix]
_MOST_TIDIED = 1000  # terms in all the different entries of a matrix, when multiplied out


class Combination:
    def __init__(self) -> None:
        self.parts: dict[sympy.Expr, dict[Index, sympy.Rational]] = {}

    @classmethod
    def of(cls, *summands: Combination) -> Combination:
        total = cls()
        for formula, numbers in (part for summand in summands for part in summand.parts.items()):
            total.add(formula, numbers)
        return total

    def add(self, formula: sympy.Expr, numbers: Mapping[Index, sympy.Rational]) -> None:
        scale, rest = formula.as_coeff_Mul(rational=True)
        part = self.parts.setdefault(rest, {})
        for index, number in numbers.items():
            part[index] = part.get(index, 0) + scale * number

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> Combination:
        result = Combination()
        for formula, numbers in self.parts.items():
            result.add(change(formula), numbers)
        return result

    def renamed(self, names: Mapping[sympy.Basic, sympy.Expr]) -> Combination:
        """Within functions and integrals."""
        return self.mapped(lambda formula: within_functions(formula, names))

    def multiplied_out(self) -> Combination:
        result = Combination()
        for formula, numbers in self.parts.items():
            number, rest = expanded(formula).as_coeff_Mul()
            for term in sympy.Add.make_args(rest):
                result.add(number * term, numbers)
        return result

    @property
    def longest_sum(self) -> int:
        """How many terms the longest entry has."""
        counts: dict[Index, int] = defaultdict(int)
        for numbers in self.parts.values():
            for index, number in numbers.items():
                counts[index] += number != 0
        return max(counts.values(), default=0)

    def entries(self) -> dict[Index, sympy.Expr]:
        """Those that are not 0 at first sight."""
        terms = defaultdict(list)
        for formula, numbers in self.parts.items():
            for index, number in numbers.items():
                if number:
                    terms[index].append(number * formula)
        sums = {index: sympy.Add(*summands) for index, summands in terms.items()}
        return {index: total for index, total in sums.items() if total != 0}

    def matrix(self, rows: Sequence[int], columns: Sequence[int]) -> sympy.ImmutableMatrix:
        entries = {k: e for k, e in self.entries().items() if k[0] in rows and k[1] in columns}
        if sum(map(term_count, set(entries.values()))) <= _MOST_TIDIED:
            entries = {index: tidy(entry) for index, entry in entries.items()}
        return _matrix(entries, rows, columns)

    def groups(self, rows: Sequence[int], columns: Sequence[int]) -> list[Scaled]:
        """Formulas times matrices of whole numbers, no two of which are proportional."""
        sums: dict[tuple[tuple[Index, sympy.Rational], ...], list[sympy.Expr]] = defaultdict(list)
        for formula, numbers in self.parts.items():
            shown = sorted(k for k, n in numbers.items() if n and k[0] in rows and k[1] in columns)
            if shown:
                first = numbers[shown[0]]
                sums[tuple((k, numbers[k] / first) for k in shown)].append(first * formula)
        groups = []
        for pattern, formulas in sums.items():
            number, rest = tidy(sympy.Add(*formulas)).as_coeff_Mul(rational=True)
            if number:
                entries = {index: scaled(number * share, rest) for index, share in pattern}
                groups.append(common_factor(_matrix(entries, rows, columns)))
        return groups


def _matrix(
    entries: Mapping[Index, sympy.Expr], rows: Sequence[int], columns: Sequence[int]
) -> sympy.ImmutableMatrix:
    flat = [entries.get((i, j), sympy.S.Zero) for i in rows for j in columns]
    return sympy.ImmutableMatrix(len(rows), len(columns), flat)
