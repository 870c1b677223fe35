import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symfem as sf

x = sympy.Symbol("x")
UNIT = sf.Interval(0, 1)


def test_quartic_through_five_points():
    expected = -(x**4) / 4 + 9 * x**3 / 2 - 117 * x**2 / 4 + 81 * x - 75
    assert sf.lagrange([2, 3, 4, 5, 6], np.array([2.0, 6, 5, 5, 6])) == expected


def test_decimals_are_exact():
    cubic = sf.lagrange(range(1975, 1991, 5), [72.8, 74.2, 75.2, 76.4])
    assert cubic.subs(x, 1983) == sympy.Rational("74.8096")


def test_points_may_be_formulas():
    h = sympy.Symbol("h")
    assert sympy.expand(sf.lagrange(["-h", 0, h], [0, 1, 0])) == 1 - x**2 / h**2
    arch = sf.lagrange([0, "pi/2", "pi"], [0, 1, 0])
    assert sympy.expand(arch - 4 * x * (sympy.pi - x) / sympy.pi**2) == 0
    assert sympy.expand(sf.lagrange([0, "sqrt(2)"], [1j, 2 + 1j])) == sympy.sqrt(2) * x + sympy.I
    assert sf.lagrange([3], [7]) == 7


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(-50, 50), st.fractions(-9, 9), min_size=1, max_size=8))
def test_polynomial_passes_through_its_points(points):
    polynomial = sf.lagrange(list(points), list(points.values()))
    assert sympy.degree(polynomial, x) < len(points)
    assert all(polynomial.subs(x, node) == value for node, value in points.items())


@pytest.mark.parametrize(
    ("xs", "ys", "message"),
    [
        ([1, 0.5, "1/2"], [1, 2, 3], "1/2 twice"),
        ([1, 2], [1], "2 entries and ys has 1"),
        ([], [], "one or more"),
        (3, [1], "list"),
        ([[1, 2]], [1], "list"),
        ([1, 2], [1, "x"], "variable of the polynomial"),
        ([1, 2], [1, math.nan], "finite"),
    ],
)
def test_bad_points_are_refused(xs, ys, message):
    with pytest.raises(sf.ProblemError, match=message):
        sf.lagrange(xs, ys)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("trapezoid", 0.3588750366607815),
        ("midpoint", 0.3592734236701878),
        ("simpson", 0.3591406280003857),
        (None, math.e / 2 - 1),
    ],
)
def test_composite_rules(rule, expected):
    value = sf.integrate("x*exp(x)/(x+1)^2", UNIT, cells=10, quadrature=rule)
    assert value == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("formula", "domain", "expected"),
    [
        (2, sf.Interval(1, 4), 6),
        (x**2, UNIT, 1 / 3),
        ("exp(i*x)", sf.Interval(0, "pi"), 2j),
        ("if(x < 1/3, 3, 0)", UNIT, 1),
        ("sin(x)*y", sf.Rectangle((0, "pi"), (0, 2)), 4),
        ("[x, 1, x*y*z^7]", sf.Box(), [1 / 2, 1, 1 / 32]),
        ("x*y", sf.Mesh([(0, 0), (0, 1), (1, 0)], [(0, 1, 2)]), 1 / 24),
        ("1", sf.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]), 3),
    ],
)
def test_default_rule(formula, domain, expected):
    assert sf.integrate(formula, domain) == pytest.approx(expected, rel=1e-12)


def test_degree_of_the_rule_is_honoured():
    assert sf.integrate("x^4", UNIT, cells=1, quadrature=3) == pytest.approx(7 / 36)
    assert sf.integrate("x^4", UNIT, cells=1, quadrature=0) == pytest.approx(1 / 16)


@pytest.mark.parametrize(
    ("formula", "domain", "options", "message"),
    [
        ("k*x", UNIT, {}, "holds k"),
        ("t*y", UNIT, {}, "y and t"),
        ("x", (0, 1), {}, "Interval"),
        ("x", UNIT.mesh(2), {"cells": 3}, "refine"),
        ("x", UNIT, {"quadrature": "simson"}, "simpson"),
        ("1/x", UNIT, {"quadrature": "trapezoid"}, "no finite value"),
    ],
)
def test_bad_integrals_are_refused(formula, domain, options, message):
    with pytest.raises(sf.ProblemError, match=message):
        sf.integrate(formula, domain, **options)
