"""Integrals over the reference cell of a coefficient times polynomials.

Polynomials go by the monomial formula. Anything else has a checked closed form, or stays.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from math import prod

import sympy

from ...base.errors import ProblemError
from ...elements.cell import ReferenceCell
from ...elements.finite_element import REFERENCE_COORDINATES, RING, Polynomial, polynomial_integral
from ...elements.quadrature import ExactRule
from ...forms.tidying import multiplied_out
from ...language.open_slopes import substituted
from .cells import Support
from .closed_integrals import Moments
from .combination import Index

_ONE = sympy.S.One
_MOST_WITH_SUMS, _MOST_PRODUCTS = 200, 2000
_MOST_KERNELS = 12
# A coefficient as a sum of kernel(ξ) × constant × polynomial(ξ), by kernel and constant.
_Expansion = dict[tuple[sympy.Expr, sympy.Expr], Polynomial]
_Sum = Mapping[sympy.Expr, sympy.Rational]
Share = tuple[sympy.Expr, dict[Index, sympy.Rational]]


class Nodal(sympy.Symbol):
    """The value of an unknown at a node."""


class Integrator:
    """With `closed_forms` off, only polynomials are integrated."""

    def __init__(self, closed_forms: bool = True) -> None:
        self.moments = Moments() if closed_forms else None

    def shares(
        self,
        coefficient: sympy.Expr,
        products: Mapping[Index, Polynomial],
        support: Support,
        rule: ExactRule | None,
    ) -> list[Share]:
        """The integral of the coefficient times each product, as formulas times numbers."""
        expansion, cell = _expansion(coefficient), support.shape
        if rule is not None:
            return list(_shares(expansion, products, partial(_by_rule, rule=rule, cell=cell)))
        try:
            return list(_shares(expansion, products, partial(self.closed, support=support)))
        except _NoClosedForm:
            return list(_shares(_whole(coefficient), products, partial(_unevaluated, cell=cell)))

    def closed(self, kernel: sympy.Expr, polynomial: Polynomial, support: Support) -> _Sum:
        if kernel == 1:
            return {_ONE: polynomial_integral(polynomial, support.shape)}
        # A closed form in the nodal values would be 0/0 wherever two of them are equal.
        if self.moments is None or kernel.has(Nodal):
            raise _NoClosedForm
        total: dict[sympy.Expr, sympy.Rational] = defaultdict(int)
        for powers, number in polynomial.terms():
            moment = self.moments(kernel, powers[: support.dim], support.position, support.shape)
            if moment is None:
                raise _NoClosedForm
            for formula, share in multiplied_out(moment).items():
                total[formula] += sympy.QQ.to_sympy(number) * share
        return total


class _NoClosedForm(Exception):
    pass


def _shares(
    expansion: _Expansion,
    products: Mapping[Index, Polynomial],
    integral: Callable[[sympy.Expr, Polynomial], _Sum],
) -> Iterator[Share]:
    for (kernel, constant), polynomial in expansion.items():
        sums = {p: integral(kernel, p * polynomial) for p in dict.fromkeys(products.values())}
        by_formula: dict[sympy.Expr, dict[Index, sympy.Rational]] = defaultdict(dict)
        for index, product in products.items():
            for formula, number in sums[product].items():
                by_formula[formula][index] = number
        yield from ((constant * formula, numbers) for formula, numbers in by_formula.items())


def _by_rule(
    kernel: sympy.Expr, polynomial: Polynomial, rule: ExactRule, cell: ReferenceCell
) -> _Sum:
    degrees = (sum(powers) if cell.is_simplex else max(powers) for powers in polynomial.monoms())
    if kernel == 1 and max(degrees, default=0) <= rule.degree:
        return {_ONE: polynomial_integral(polynomial, cell)}
    terms, formula = [], polynomial.as_expr()
    for point, weight in rule.points:
        at = dict(zip(REFERENCE_COORDINATES, point, strict=False))
        value = substituted(kernel, at)
        if value.has(sympy.nan, sympy.zoo, sympy.oo):
            raise ProblemError(
                "A coefficient is not finite at a point of the quadrature rule. "
                'Use a rule with no point there, such as "midpoint".'
            )
        share = weight * formula.xreplace(at)
        terms.append((sympy.expand(share) if share.is_number else share) * value)
    return multiplied_out(sympy.Add(*terms))


def _unevaluated(kernel: sympy.Expr, polynomial: Polynomial, cell: ReferenceCell) -> _Sum:
    number, shape = readable_factors(polynomial)
    variables = REFERENCE_COORDINATES[: cell.dim]
    limits = [
        (s, 0, 1 - sympy.Add(*variables[:k]) * int(cell.is_simplex))
        for k, s in enumerate(variables)
    ]
    return {sympy.Integral(kernel * shape, *reversed(limits)): number}


@lru_cache(maxsize=1024)
def readable_factors(polynomial: Polynomial) -> tuple[sympy.Rational, sympy.Expr]:
    """A number, and a product whose factors read `1 - ξ`, unless that costs a minus sign."""
    number, factors = polynomial.factor_list()
    signs = [-1 if factor.coeff(1) < 0 else 1 for factor, _ in factors]
    number *= prod(sign**power for sign, (_, power) in zip(signs, factors, strict=True))
    sums = [k for k, (factor, power) in enumerate(factors) if len(factor) > 1 and power % 2]
    if number < 0 and sums:
        steepest = max(sums, key=lambda k: max(map(abs, factors[k][0].coeffs())))
        number, signs[steepest] = -number, -signs[steepest]
    pairs = zip(signs, factors, strict=True)
    shape = sympy.Mul(*((sign * factor).as_expr() ** power for sign, (factor, power) in pairs))
    return sympy.QQ.to_sympy(number), shape


def _whole(formula: sympy.Expr) -> _Expansion:
    constant, kernel = formula.as_independent(*REFERENCE_COORDINATES, as_Add=False)
    return {(kernel, constant): RING.one}


class _TooManyProducts(Exception):
    pass


def _expansion(formula: sympy.Expr) -> _Expansion:
    """Sums that do not vary over the cell are left whole, so that `(x - 1000)^8` keeps its digits.

    But a product of many different ones has too many terms that way, and is multiplied out.
    """
    for keeps_sums in (True, False):
        with suppress(_TooManyProducts):
            return _expanded(formula, keeps_sums)
    return _whole(formula)


def _expanded(formula: sympy.Expr, keeps_sums: bool) -> _Expansion:
    if not formula.has(*REFERENCE_COORDINATES):
        number, constant = formula.as_coeff_Mul(rational=True)
        return {(_ONE, constant): RING(number)} if number else {}
    if formula in REFERENCE_COORDINATES:
        return {(_ONE, _ONE): RING(formula)}
    if formula.is_Add:
        constant, varying = formula.as_independent(*REFERENCE_COORDINATES, as_Add=True)
        terms = (constant, *sympy.Add.make_args(varying)) if keeps_sums else formula.args
        return _gathered(item for term in terms for item in _expanded(term, keeps_sums).items())
    if formula.is_Mul:
        return _product([_expanded(factor, keeps_sums) for factor in formula.args], keeps_sums)
    if formula.is_Pow and formula.exp.is_Integer and formula.exp > 0:
        return _product([_expanded(formula.base, keeps_sums)] * int(formula.exp), keeps_sums)
    return _whole(formula)


def _product(factors: list[_Expansion], keeps_sums: bool) -> _Expansion:
    total: _Expansion = {(_ONE, _ONE): RING.one}
    for factor in factors:
        is_large = len(total) * len(factor) > (_MOST_WITH_SUMS if keeps_sums else _MOST_PRODUCTS)
        if is_large or len({kernel for kernel, _ in total}) > _MOST_KERNELS:
            raise _TooManyProducts
        total = _gathered(
            ((k * m, c * d), p * q) for (k, c), p in total.items() for (m, d), q in factor.items()
        )
    return total


def _gathered(items: Iterable[tuple[tuple[sympy.Expr, sympy.Expr], Polynomial]]) -> _Expansion:
    total: _Expansion = {}
    for key, polynomial in items:
        total[key] = total.get(key, RING.zero) + polynomial
    return {key: polynomial for key, polynomial in total.items() if polynomial}
