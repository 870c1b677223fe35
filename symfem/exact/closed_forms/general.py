"""General solutions of linear ordinary differential equations.

Constant coefficients go by the roots of the characteristic polynomial.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import product
from math import factorial

import sympy
from sympy.utilities.iterables import strongly_connected_components

from ...forms.linearisation import data_part
from ...language.derivatives import partial_derivative
from ...language.generic import generic_values
from ...language.symbols import TIME, Jet, jets_in
from .algebra import NoClosedForm, collected, derivative, is_zero, separated, tidy, with_solution
from .pieces import Span

Coefficients = Sequence[sympy.Expr]  # of u, u', u'', ...
_WAVES = (sympy.sin, sympy.cos, sympy.sinh, sympy.cosh)
_HARMLESS_EXPONENT = 10


class GeneralSolution:
    """Of a system on one smooth piece.

    `formulas` are linear in `constants`. Those of a coupled system repeat one another, so there
    may be more of them than `dimension`, that of the space of solutions.
    """

    def __init__(
        self, equations: Sequence[sympy.Expr], unknowns: Sequence[Jet], span: Span
    ) -> None:
        self.span, self.x = span, span.variable
        self.constants: list[sympy.Symbol] = []
        self.formulas: dict[sympy.Symbol, sympy.Expr] = {}
        self.dimension = 0
        numbers = range(len(unknowns))
        needs = [(k, unknowns.index(jet.base)) for k in numbers for jet in jets_in(equations[k])]
        for block in strongly_connected_components((list(numbers), needs)):
            known = [with_solution(equations[k], self.formulas) for k in block]
            self._add_block(known, [unknowns[k] for k in block])

    def _add_block(self, equations: list[sympy.Expr], unknowns: list[Jet]) -> None:
        """The block is P(D) u = f with D the derivative, and u = adj P(D) w if det P(D) w = f."""
        d, size = sympy.Dummy(), len(unknowns)
        operator, forcing = sympy.zeros(size), []
        for row, equation in enumerate(equations):
            for jet in jets_in(equation):
                coefficient = partial_derivative(equation, jet)
                operator[row, unknowns.index(jet.base)] += coefficient * d ** len(jet.along)
            forcing.append(-data_part(equation))
        if size > 1 and operator.has(self.x):
            raise NoClosedForm
        determinant = _coefficients(operator.det(method="berkowitz"), d)
        if not determinant:
            raise NoClosedForm
        self.dimension += len(determinant) - 1
        potentials = [self._solve(determinant, entry) for entry in forcing]
        adjugate = operator.adjugate(method="berkowitz") if size > 1 else sympy.ones(1)
        self.formulas |= dict.fromkeys(unknowns, sympy.S.Zero)
        for (row, unknown), (column, w) in product(enumerate(unknowns), enumerate(potentials)):
            for order, coefficient in enumerate(_coefficients(adjugate[row, column], d)):
                self.formulas[unknown] += coefficient * derivative(w, [self.x] * order)

    def _constant(self) -> sympy.Symbol:
        self.constants.append(sympy.Dummy(f"C{len(self.constants)}"))
        return self.constants[-1]

    def _solve(self, a: Coefficients, forcing: sympy.Expr) -> sympy.Expr:
        """Of `sum(a[k] * u^(k)) = forcing`."""
        x, order = self.x, len(a) - 1
        if order == 0:
            return forcing / a[0]
        monic = [tidy(coefficient / a[-1]) for coefficient in a]
        is_constant = not sympy.Tuple(*monic).has(x)
        if is_constant and (found := particular_solution(monic, forcing / a[-1], x)) is not None:
            return found + sum(self._constant() * f for f in homogeneous_basis(monic, self.span))
        if a[0] == 0:
            return self._integral(self._solve(a[1:], forcing)) + self._constant()
        if inner := self._integrated_operator(a):
            return self._solve(inner, self._integral(forcing) + self._constant())
        basis = homogeneous_basis(monic, self.span) if is_constant else self._basis(monic)
        general = sympy.Add(*(self._constant() * function for function in basis))
        particular = self._polynomial_solution(a, forcing)
        if particular is None:
            particular = self._by_variation(basis, forcing / a[-1])
        return general + particular

    def _integrated_operator(self, a: Coefficients) -> Coefficients | None:
        """The operator whose derivative this one is, if there is one."""
        inner = [a[-1]]
        for coefficient in a[-2::-1]:
            inner.append(coefficient - inner[-1].diff(self.x))
        return [tidy(entry) for entry in inner[-2::-1]] if is_zero(inner[-1]) else None

    def _basis(self, monic: Coefficients) -> list[sympy.Expr]:
        x, order = self.x, len(monic) - 1
        if order <= 2:
            # u = factor * v takes away the derivative next to the highest.
            factor = sympy.exp(-self._integral(monic[-2] / order))
            if order == 1:
                return [factor]
            invariant = tidy(monic[0] - monic[1].diff(x) / 2 - monic[1] ** 2 / 4)
            if not invariant.has(x):
                normal_form = [invariant, sympy.S.Zero, sympy.S.One]
                return [factor * v for v in homogeneous_basis(normal_form, self.span)]
        u = sympy.Function("u")(x)
        equation = sympy.together(sum(a * u.diff(x, k) for k, a in enumerate(monic)))
        general = sympy.dsolve(sympy.expand_mul(sympy.numer(equation)), u).rhs
        constants = sorted(general.free_symbols - equation.free_symbols, key=str)
        if general.has(sympy.Order, sympy.Integral) or len(constants) != order:
            raise NoClosedForm
        return [general.diff(constant) for constant in constants]

    def _polynomial_solution(self, a: Coefficients, forcing: sympy.Expr) -> sympy.Expr | None:
        """Variation of constants would hide one in integrals of Bessel functions, for example."""
        x = self.x
        if not all(formula.is_rational_function(x) for formula in (*a, forcing)):
            return None
        degree = max(sympy.degree(sympy.numer(sympy.together(forcing)), x), 0) + len(a)
        unknowns = sympy.symbols(f"p:{degree}", cls=sympy.Dummy)
        trial = sympy.Add(*(unknown * x**k for k, unknown in enumerate(unknowns)))
        miss = sympy.together(sum(c * trial.diff(x, k) for k, c in enumerate(a)) - forcing)
        for values in sympy.linsolve(list(separated(sympy.numer(miss), x).values()), unknowns):
            solution = trial.xreplace(dict(zip(unknowns, values, strict=True)))
            return solution.xreplace(dict.fromkeys(unknowns, sympy.S.Zero))
        return None

    def _by_variation(self, basis: list[sympy.Expr], forcing: sympy.Expr) -> sympy.Expr:
        size, particular = len(basis), sympy.S.Zero
        wronskian = sympy.Matrix(size, size, lambda k, j: basis[j].diff(self.x, k))
        determinant = sympy.simplify(wronskian.det(method="berkowitz"))
        for j, function in enumerate(basis):
            cofactor = wronskian.cofactor(size - 1, j, "berkowitz") if size > 1 else 1
            particular += function * self._integral(cofactor * forcing / determinant)
        return particular

    def _integral(self, integrand: sympy.Expr) -> sympy.Expr:
        parts = separated(integrand, self.x).items()
        return collected(sympy.Add(*(c * self._antiderivative(f) for f, c in parts)), self.x)

    def _antiderivative(self, function: sympy.Expr) -> sympy.Expr:
        found = particular_solution([sympy.S.Zero, sympy.S.One], function, self.x)
        if found is None:
            found = sympy.integrate(function, self.x, conds="none")
        if found.has(sympy.Integral):
            raise NoClosedForm
        real = found.replace(lambda e: isinstance(e, sympy.log) and e.has(self.x), self._real_log)
        return sympy.Add(*(c * f for f, c in separated(real, self.x).items() if f != 1))

    def _real_log(self, logarithm: sympy.log) -> sympy.Expr:
        """SymPy integrates 1/(x - 2) to log(x - 2), which is not real below 2."""
        argument = logarithm.args[0]
        at_start = argument.xreplace({self.x: self.span.low})
        if at_start.is_positive or at_start.is_negative:
            return sympy.log(argument / at_start) + sympy.log(abs(at_start))
        is_negative = argument.xreplace({self.x: self.span.middle}).is_negative
        return sympy.log(-argument) if is_negative else logarithm


def _coefficients(polynomial: sympy.Expr, d: sympy.Symbol) -> list[sympy.Expr]:
    """From the lowest power to the highest that is there."""
    terms = separated(polynomial, d).items()
    by_power = {sympy.degree(f, d): c for f, c in terms if not is_zero(c)}
    return [by_power.get(k, sympy.S.Zero) for k in range(max(by_power, default=-1) + 1)]


def homogeneous_basis(coefficients: Sequence[sympy.Expr], span: Span) -> list[sympy.Expr]:
    """Of `sum(a[k] * u^(k)) = 0`. Real coefficients give real functions."""
    x, basis = span.variable, []
    is_real = not sympy.Tuple(*coefficients).has(sympy.I)
    for (growth, frequency), multiplicity in _roots(coefficients).items():
        waves = [sympy.exp(sympy.I * frequency * x)]
        if is_real and frequency != 0:
            pair = [sympy.cos(frequency * x), sympy.sin(frequency * x)]
            waves = pair if _typical(frequency) > 0 else []
        size = sympy.exp(growth * (x - _anchor(growth, span)))
        basis += [x**k * size * wave for k in range(multiplicity) for wave in waves]
    return basis


def _roots(coefficients: Sequence[sympy.Expr]) -> Counter[tuple[sympy.Expr, ...]]:
    """By real and imaginary part. Cardano's formulas are not used: nobody could read the result."""
    found: Counter[tuple[sympy.Expr, ...]] = Counter()
    for factor, multiplicity in sympy.Poly(coefficients[::-1], sympy.Dummy()).factor_list()[1]:
        if factor.degree() == 2 and not factor.as_expr().has(sympy.I):
            roots = _quadratic_roots(*factor.all_coeffs())
        else:
            roots = [*map(_parts, sympy.roots(factor, multiple=True, cubics=False, quartics=False))]
        if len(roots) < factor.degree():
            raise NoClosedForm
        found.update(roots * multiplicity)
    return found


def _quadratic_roots(a: sympy.Expr, b: sympy.Expr, c: sympy.Expr) -> list[tuple[sympy.Expr, ...]]:
    """Where open constants decide between waves and exponentials, either form holds for all."""
    discriminant, centre = sympy.expand(b**2 - 4 * a * c), -b / (2 * a)
    if _typical(discriminant) < 0:
        return [(centre, side * sympy.sqrt(-discriminant) / (2 * a)) for side in (1, -1)]
    roots = [centre + side * sympy.sqrt(discriminant) / (2 * a) for side in (1, -1)]
    if discriminant.is_number and b.is_number and abs(a * c) < b**2 / 10**4:
        # In floating point the small root would be the difference of two large numbers.
        large = max(roots, key=abs)
        roots = [large, c / (a * large)]
    return [(root, sympy.S.Zero) for root in roots]


def _typical(formula: sympy.Expr) -> sympy.Expr:
    """Its real part, with every open constant near 1."""
    return sympy.re(formula.xreplace(generic_values(formula.free_symbols)).evalf())


def _parts(number: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """The real and imaginary part. A root that may be either by its open constants stays whole."""
    parts = sympy.Tuple(*number.as_real_imag())
    undecided = parts.atoms(sympy.re, sympy.im, sympy.arg, sympy.atan2)
    return (number, sympy.S.Zero) if any(part.free_symbols for part in undecided) else parts.args


def _anchor(growth: sympy.Expr, span: Span) -> sympy.Expr:
    """Where an exponential is made 1. In space that is at its largest, so it cannot overflow."""
    if span.variable == TIME:
        return span.low
    if growth.is_number and abs(growth) * max(abs(span.low), abs(span.high)) < _HARMLESS_EXPONENT:
        return sympy.S.Zero
    return span.high if _typical(growth) > 0 else span.low


def particular_solution(
    coefficients: Sequence[sympy.Expr], forcing: sympy.Expr, x: sympy.Symbol
) -> sympy.Expr | None:
    """None unless the forcing is made of polynomials, exponentials, sines and cosines."""
    by_exponent = _exponentials(forcing, x)
    if by_exponent is None:
        return None
    is_real = not sympy.Tuple(forcing, *coefficients).has(sympy.I)
    total = sympy.S.Zero
    for exponent, polynomial in by_exponent.items():
        growth, phase = exponent.as_independent(sympy.I, as_Add=True)
        angle = sympy.expand_mul(phase / sympy.I)
        wave = sympy.cos(angle) + sympy.I * sympy.sin(angle) if is_real else sympy.exp(phase)
        amplitude = _amplitude(coefficients, exponent.diff(x), polynomial, x)
        total += amplitude * sympy.exp(growth) * wave
    return collected(total, x)


def _exponentials(formula: sympy.Expr, x: sympy.Symbol) -> dict[sympy.Expr, sympy.Expr] | None:
    """The formula as a sum of `polynomial * exp(exponent)`, with exponents linear in x."""
    formula = formula.replace(
        lambda e: isinstance(e, _WAVES) and e.has(x), lambda e: e.rewrite(e.func, sympy.exp)
    )
    found: dict[sympy.Expr, sympy.Expr] = defaultdict(int)
    for function, coefficient in separated(formula, x).items():
        exponent = sympy.S.Zero
        for factor in sympy.Mul.make_args(function):
            base, power = factor.as_base_exp()
            if not base.has(x) and factor != 1:
                exponent += power * sympy.log(base)
            elif factor.is_polynomial(x):
                coefficient *= factor
            else:
                return None
        if exponent.diff(x).has(x):
            return None
        found[sympy.expand_mul(exponent)] += coefficient
    return found


def _amplitude(
    coefficients: Sequence[sympy.Expr], rate: sympy.Expr, polynomial: sympy.Expr, x: sympy.Symbol
) -> sympy.Expr:
    """The q with `p(D + rate) q = polynomial`, since p(D) e^(rate x) = e^(rate x) p(D + rate)."""
    s = sympy.Dummy()
    symbol = sympy.Add(*(a * s**k for k, a in enumerate(coefficients)))
    slopes = (symbol.diff(s, k).xreplace({s: rate}) for k in range(len(coefficients)))
    shifted = [tidy(slope / factorial(k)) for k, slope in enumerate(slopes)]
    resonance = next(k for k, value in enumerate(shifted) if not is_zero(value))
    lowest, *higher = shifted[resonance:]
    total, rest = sympy.S.Zero, polynomial
    while rest != 0:
        total += (step := rest / lowest)
        rest = collected(-sympy.Add(*(a * step.diff(x, k) for k, a in enumerate(higher, 1))), x)
    for _ in range(resonance):
        total = sympy.Add(*(c * sympy.integrate(f, x) for f, c in separated(total, x).items()))
    return total
