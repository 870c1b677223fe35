"""A matrix as a sum of formulas times matrices of numbers, which keeps its common factors in sight."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from math import comb, prod

import sympy

Index = tuple[int, int]
_MOST_TERMS = 200
_MOST_TIDIED = 150  # entries


class Combination:
    def __init__(self) -> None:
        self.parts: dict[sympy.Expr, dict[Index, sympy.Rational]] = {}

    def add(self, formula: sympy.Expr, numbers: Mapping[Index, sympy.Rational]) -> None:
        scale, rest = formula.as_coeff_Mul(rational=True)
        part = self.parts.setdefault(rest, {})
        for index, number in numbers.items():
            part[index] = part.get(index, 0) + scale * number

    @classmethod
    def of(cls, *summands: Combination) -> Combination:
        total = cls()
        for formula, numbers in (part for summand in summands for part in summand.parts.items()):
            total.add(formula, numbers)
        return total

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> Combination:
        result = Combination()
        for formula, numbers in self.parts.items():
            result.add(change(formula), numbers)
        return result

    def renamed(self, names: Mapping[sympy.Basic, sympy.Expr]) -> Combination:
        return self.mapped(lambda formula: formula.xreplace(names))

    def entries(self) -> dict[Index, sympy.Expr]:
        """Those that are not 0 at first sight."""
        terms = defaultdict(list)
        for formula, numbers in self.parts.items():
            for index, number in numbers.items():
                terms[index].append(number * formula)
        sums = {index: sympy.Add(*summands) for index, summands in terms.items()}
        return {index: total for index, total in sums.items() if total != 0}

    def matrix(self, rows: Sequence[int], columns: Sequence[int]) -> sympy.ImmutableMatrix:
        entries = self.entries()
        if len(set(entries.values())) <= _MOST_TIDIED:
            entries = {index: tidy(entry) for index, entry in entries.items()}
        return _matrix(entries, rows, columns)

    def groups(
        self, rows: Sequence[int], columns: Sequence[int]
    ) -> list[tuple[sympy.Expr, sympy.ImmutableMatrix]]:
        """Formulas times matrices of whole numbers, no two of which are proportional."""
        sums: dict[sympy.ImmutableMatrix, list[sympy.Expr]] = defaultdict(list)
        for formula, numbers in self.parts.items():
            shown = sorted(i for i, n in numbers.items() if n and i[0] in rows and i[1] in columns)
            if shown:
                first = numbers[shown[0]]
                scaled = {index: number / first for index, number in numbers.items()}
                sums[_matrix(scaled, rows, columns)].append(first * formula)
        groups = []
        for numbers, formulas in sums.items():
            if (total := tidy(sympy.Add(*formulas))) != 0:
                number, rest = total.as_coeff_Mul(rational=True)
                groups.append(common_factor(numbers.applyfunc(partial(_times, number, rest))))
        return groups


def _times(number: sympy.Rational, formula: sympy.Expr, entry: sympy.Rational) -> sympy.Expr:
    return scaled(number * entry, formula)


def _matrix(
    entries: Mapping[Index, sympy.Expr], rows: Sequence[int], columns: Sequence[int]
) -> sympy.ImmutableMatrix:
    flat = [entries.get((i, j), sympy.S.Zero) for i in rows for j in columns]
    return sympy.ImmutableMatrix(len(rows), len(columns), flat)


def common_factor(matrix: sympy.ImmutableMatrix) -> tuple[sympy.Expr, sympy.ImmutableMatrix]:
    """`h/6` and `[[2, 1], [1, 2]]`. A minus sign is taken out where the whole diagonal has one."""
    split = {entry: _factors(entry) for entry in matrix if entry != 0}
    if not split:
        return sympy.S.One, matrix
    number = abs(reduce(sympy.gcd, (number for number, _ in split.values())))
    telling = [e for e in (matrix.diagonal() if matrix.is_square else matrix) if e != 0]
    if telling and all(split[entry][0] < 0 for entry in telling):
        number = -number
    bases = dict.fromkeys(base for _, powers in split.values() for base in powers)
    shared = {base: min(powers.get(base, 0) for _, powers in split.values()) for base in bases}

    def rest(entry: sympy.Expr) -> sympy.Expr:
        own, powers = split.get(entry, (0, {}))
        return own / number * sympy.Mul(*(b ** (powers.get(b, 0) - k) for b, k in shared.items()))

    return scaled(number, sympy.Mul(*(base**k for base, k in shared.items()))), matrix.applyfunc(
        rest
    )


def scaled(number: sympy.Expr, formula: sympy.Expr) -> sympy.Expr:
    """The product, without SymPy's habit of multiplying out `(a + b)/2`."""
    return sympy.Mul(number, formula, evaluate=not formula.is_Add or number in (0, 1))


def _factors(entry: sympy.Expr) -> tuple[sympy.Rational, dict[sympy.Expr, int]]:
    number, powers = sympy.S.One, defaultdict(int)
    for factor in sympy.Mul.make_args(entry):
        base, exponent = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
        if base.is_Add and base.could_extract_minus_sign() and all(map(_is_negative, base.args)):
            base, number = -base, number * (-1) ** exponent
        if factor.is_Rational:
            number *= factor
        else:
            powers[base] += int(exponent)
    return number, powers


def _is_negative(term: sympy.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


@lru_cache(maxsize=1024)
def tidy(formula: sympy.Expr) -> sympy.Expr:
    """With common factors taken out, and multiplied out only where that makes it shorter.

    What stands inside a function or an integral is left as it is.
    """
    if formula.is_Atom or _term_count(formula) > _MOST_TERMS:
        return formula
    names = {
        node: sympy.Symbol(f"#{k:03}") for k, node in enumerate(dict.fromkeys(_opaque(formula)))
    }
    plain = formula.xreplace(names)
    forms = [sympy.factor_terms(form, clear=True) for form in (sympy.expand(plain), plain)]
    best = min(map(sympy.together, forms), key=_length)
    number, rest = best.as_coeff_Mul()
    return scaled(number, rest.xreplace({name: node for node, name in names.items()}))


def _length(formula: sympy.Expr) -> int:
    return (
        sum(map(_length, formula.args))
        if formula.args
        else 1 + bool(formula.is_Rational and formula.q > 1) - (formula == -1)
    )


def _is_arithmetic(node: sympy.Expr) -> bool:
    return bool(
        node.is_Add
        or node.is_Mul
        or (node.is_Pow and node.exp.is_Integer and (node.exp > 0 or node.base.is_Atom))
    )


def _opaque(node: sympy.Expr) -> Iterable[sympy.Expr]:
    if _is_arithmetic(node):
        return (inner for argument in node.args for inner in _opaque(argument))
    return (
        []
        if node.is_Atom or (node.is_Pow and node.base.is_Rational and node.exp.is_Rational)
        else [node]
    )


def _term_count(node: sympy.Expr) -> int:
    """At most so many terms come from multiplying out."""
    if not _is_arithmetic(node):
        return 1
    if node.is_Pow:
        return comb(_term_count(node.base) + abs(int(node.exp)) - 1, abs(int(node.exp)))
    return (sum if node.is_Add else prod)(map(_term_count, node.args))


def multiplied_out(formula: sympy.Expr) -> dict[sympy.Expr, sympy.Rational]:
    """Each product in a sum, with its rational coefficient."""
    terms = [formula]
    if _term_count(formula) <= _MOST_TERMS:
        terms = _products(formula)
    found: dict[sympy.Expr, sympy.Rational] = defaultdict(int)
    for number, rest in (term.as_coeff_Mul(rational=True) for term in terms):
        found[rest] += number
    return found


def _products(node: sympy.Expr) -> list[sympy.Expr]:
    if node.is_Add:
        return [term for part in node.args for term in _products(part)]
    if node.is_Mul:
        return reduce(lambda a, b: [p * q for p in a for q in b], map(_products, node.args))
    return [node]
