"""Making formulas and matrices readable, with a bounded effort and never by `simplify`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, reduce
from math import comb, prod

import sympy

_MOST_TERMS = 200  # that multiplying out may give


def scaled(number: sympy.Expr, formula: sympy.Expr) -> sympy.Expr:
    """The product, without SymPy's habit of multiplying out `(a + b)/2`."""
    return sympy.Mul(number, formula, evaluate=not formula.is_Add or number in (0, 1))


@lru_cache(maxsize=1024)
def tidy(formula: sympy.Expr) -> sympy.Expr:
    """As one fraction with common factors taken out; multiplied out only if that is shorter."""

    def shortest(plain: sympy.Expr) -> sympy.Expr:
        forms = dict.fromkeys((sympy.expand(plain), plain))
        return min((sympy.factor_terms(sympy.together(f), clear=True) for f in forms), key=_length)

    return _on_arithmetic(formula, shortest)


def canonical(formula: sympy.Expr) -> sympy.Expr:
    """As SymPy itself would hold a tidied formula, so that `==` can be used on it."""
    is_arithmetic = formula.is_Add or formula.is_Mul
    return formula.func(*map(canonical, formula.args)) if is_arithmetic else formula


def expanded(formula: sympy.Expr) -> sympy.Expr:
    return _on_arithmetic(formula, sympy.expand)


def _on_arithmetic(formula: sympy.Expr, change: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
    """What stands inside a function, a root or an integral is left as it is."""
    if formula.is_Atom or term_count(formula) > _MOST_TERMS:
        return formula
    opaque = dict.fromkeys(_opaque(formula))
    names = {node: sympy.Symbol(f"#{k:03}") for k, node in enumerate(opaque)}
    number, rest = change(formula.xreplace(names)).as_coeff_Mul()
    return scaled(number, rest.xreplace({name: node for node, name in names.items()}))


def within_functions(formula: sympy.Expr, names: Mapping[sympy.Basic, sympy.Expr]) -> sympy.Expr:
    """`xreplace` where nothing can cancel: `cos(x₀ + h)` is `cos(x₁)`, but `x₀ + h` stays."""
    return formula.xreplace({node: node.xreplace(names) for node in _opaque(formula)})


def _length(formula: sympy.Expr) -> int:
    if formula.args:
        return sum(map(_length, formula.args))
    return 0 if formula == -1 else 1


def _is_arithmetic(node: sympy.Expr) -> bool:
    is_power = node.is_Pow and node.exp.is_Integer and (node.exp > 0 or node.base.is_Atom)
    return bool(node.is_Add or node.is_Mul or is_power)


def _opaque(node: sympy.Expr) -> Iterable[sympy.Expr]:
    if _is_arithmetic(node):
        return (inner for argument in node.args for inner in _opaque(argument))
    is_surd = node.is_Pow and node.base.is_Rational and node.exp.is_Rational
    return [] if node.is_Atom or is_surd else [node]


def term_count(node: sympy.Expr) -> int:
    """At most so many terms come from multiplying out."""
    if not _is_arithmetic(node):
        return 1
    if node.is_Pow:
        exponent = abs(int(node.exp))
        return comb(min(term_count(node.base), _MOST_TERMS + 1) + exponent - 1, exponent)
    counts = map(term_count, node.args)
    return sum(counts) if node.is_Add else prod(counts)


def multiplied_out(formula: sympy.Expr) -> dict[sympy.Expr, sympy.Rational]:
    """Each product in a sum, with its rational coefficient. Powers of sums are left whole."""
    terms = _products(formula) if term_count(formula) <= _MOST_TERMS else [formula]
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


def sums_in_denominators(formula: sympy.Basic) -> list[sympy.Expr]:
    return [p.base for p in formula.atoms(sympy.Pow) if p.base.is_Add and p.exp.is_negative]


def common_factor(matrix: sympy.ImmutableMatrix) -> tuple[sympy.Expr, sympy.ImmutableMatrix]:
    """`h/6` and `[[2, 1], [1, 2]]`. A minus sign is taken out where the whole diagonal has one."""
    split = {entry: _factors(entry) for entry in matrix if entry != 0}
    if not split:
        return sympy.S.One, matrix
    bases = dict.fromkeys(base for _, powers in split.values() for base in powers)
    shared = {base: min(powers.get(base, 0) for _, powers in split.values()) for base in bases}
    number = abs(reduce(sympy.gcd, (number for number, _ in split.values())))
    varying = [b for b in bases if any(p.get(b, 0) != shared[b] for _, p in split.values())]
    if varying and all(base.is_Symbol for base in varying):
        number = sympy.Rational(1, number.q)  # a beam has EI/h³ [[12, 6h], ...], as in the books
    telling = [e for e in (matrix.diagonal() if matrix.is_square else matrix) if e != 0]
    if telling and all(split[entry][0] < 0 for entry in telling):
        number = -number

    def rest(entry: sympy.Expr) -> sympy.Expr:
        own, powers = split.get(entry, (0, {}))
        return own / number * sympy.Mul(*(b ** (powers.get(b, 0) - k) for b, k in shared.items()))

    factor = scaled(number, sympy.Mul(*(base**k for base, k in shared.items())))
    return factor, matrix.applyfunc(rest)


def _is_mostly_negative(total: sympy.Expr) -> bool:
    """In a tie its number decides, for the books' 1 - nu."""
    votes = sum(sympy.sign(term.as_coeff_Mul()[0]) for term in total.args)
    return bool((votes or total.as_coeff_Add()[0]) < 0)


def _factors(entry: sympy.Expr) -> tuple[sympy.Rational, dict[sympy.Expr, int]]:
    number, powers = sympy.S.One, dict[sympy.Expr, int]()
    for factor in sympy.Mul.make_args(entry):
        base, exponent = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
        if base.is_Add and _is_mostly_negative(base):
            base, number = -base, number * (-1) ** exponent
        if factor.is_Rational:
            number *= factor
        else:
            powers[base] = powers.get(base, 0) + int(exponent)
    return number, powers
