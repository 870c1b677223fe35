from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import I, Piecewise, Rational, besseli, cos, exp, log, pi, sin, sinh, sqrt

import symfem as sf
from symfem.exact.closed_forms import search

x, y, r, t, k, q, D = sympy.symbols("x y r t k q D")
UNIT, ZERO, HALF = sf.Interval(0, 1), {"all": "u = 0"}, Rational(1, 2)
PERIODIC = {"left, right": "periodic"}


def solved(equation, boundary=None, domain=UNIT, **arguments):
    return sf.Problem(equation, domain=domain, boundary=boundary, **arguments).closed_form()


def assert_equal(found, expected):
    assert found is not None
    assert found.free_symbols == sympy.S(expected).free_symbols
    for value in ("0.13", "0.47", "0.91"):
        point = {x: value, r: value, t: Rational(value) * 2, y: "0.3", k: "1.7", q: 3, D: "0.2"}
        point = {symbol: Rational(number) for symbol, number in point.items()}
        assert complex(found.subs(point)) == pytest.approx(complex(expected.subs(point)), rel=1e-12)


@pytest.mark.parametrize(
    ("equation", "boundary", "arguments", "expected"),
    [
        (
            "((1 + c*x)*u')' = 0.4",
            {"left": "u = 1", "right": "u = 1.5"},
            {"domain": sf.Interval(0, 5), "given": {"c": 0.05}},
            1 + 8 * x - Rational(79, 2) * log(1 + x / 20) / log(Rational(5, 4)),
        ),
        (
            "u'' + u' + u = x + 1",
            ZERO,
            {},
            x - exp((1 - x) / 2) * sin(sqrt(3) * x / 2) / sin(sqrt(3) / 2),
        ),
        (
            "-D*u'' + u'/2 = 1",
            ZERO,
            {"domain": sf.Interval(0, "pi")},
            2 * x - 2 * pi * (exp(x / (2 * D)) - 1) / (exp(pi / (2 * D)) - 1),
        ),
        ("-u'' = 1", {"left": "u = 0"}, {}, x - x**2 / 2),
        ("-u'' = 0", {"x = 0": "dn(u) + u = 3", "rest": "u = 1"}, {}, 2 - x),
        ("-u'' = 0", {"all": "u = if(x < 1, 0, 5)"}, {}, 5 * x),
        ("-u'' + u = sin(2pi*x)", PERIODIC, {}, sin(2 * pi * x) / (1 + 4 * pi**2)),
        ("u'' + 4u = 0", {"left": "u = 1", "right": "u' = 2i*u"}, {}, exp(2 * I * x)),
        ("-((2 - x)*u')' = 1", ZERO, {}, x + log(1 - x / 2) / log(2)),
        ("x^2*u'' + x*u' = 4u", {"all": "u = x^2"}, {"domain": sf.Interval(1, 2)}, x**2),
        (
            "k*u'''' = q",
            {"left": ["u = 0", "u' = 0"]},
            {},
            q * x**2 * (6 - 4 * x + x**2) / (24 * k),
        ),
        (
            "u'''' = delta(x - 1/2)",
            ZERO,
            {},
            sympy.Min(x, 1 - x) * (3 - 4 * sympy.Min(x, 1 - x) ** 2) / 48,
        ),
        ("-u'' = delta(x - 1)", {"left": "u = 0"}, {}, x),
        (
            "-(c*u')' = 0",
            {"all": "u = 11x"},
            {"given": {"c": {"x < 1/2": 1, "rest": 10}}},
            Piecewise((20 * x, x < HALF), (9 + 2 * x, True)),
        ),
        ("-lap(u) = 4", ZERO, {"symmetry": "cylindrical"}, 1 - r**2),
        (
            "lap(u) = 4u - 4",
            ZERO,
            {"symmetry": "cylindrical"},
            1 - besseli(0, 2 * r) / besseli(0, 2),
        ),
        ("lap(u) = u", {"right": "u = 1"}, {"symmetry": "spherical"}, sinh(r) / (r * sinh(1))),
    ],
)
def test_two_point_problems(equation, boundary, arguments, expected):
    assert_equal(solved(equation, boundary, **arguments), expected)


@pytest.mark.parametrize("size", [1e-2, 1e-9])
def test_boundary_layers_do_not_overflow(size):
    points = np.array([0, 1, np.pi - 1, np.pi])
    found = solved("-D*u'' + u'/2 = 1", ZERO, sf.Interval(0, "pi"), given={"D": size})
    assert sympy.lambdify(x, found)(points) == pytest.approx([0, 2, 2 * np.pi - 2, 0], abs=1e-6)


def test_slow_root_beside_a_layer_keeps_its_digits():
    found = solved("-1e-13*u'' + u' + u = 0", {"all": "u = 1"})
    assert sympy.lambdify(x, found)(0.5) == pytest.approx(np.exp(-0.5), rel=1e-11)


@settings(max_examples=10)
@given(
    st.integers(-3, 3),
    st.integers(1, 4),
    st.sampled_from(["x^2", "exp(-x)", "x*cos(2x)", "abs(x - 1/4)", "delta(x - 1/2)"]),
    st.sampled_from(["u = 1", "dn(u) + 2u = 1"]),
)
def test_formulas_agree_with_the_solver(speed, decay, source, condition):
    problem = sf.Problem(
        f"-u'' + {speed}*u' + {decay}*u = {source}", domain=UNIT, boundary={"right": condition}
    )
    assert problem.solve(cells=32, degree=4).error(problem.closed_form(), "max") < 1e-8


def test_manufactured_jump_in_the_flux():
    layers = sf.Problem("-(if(x < 1/2, 1, 4)*u')' = 0", domain=UNIT, boundary={"left": "u = 0"})
    assert_equal(layers.manufacture("1 + x^2").closed_form(), 1 + x**2)


@pytest.mark.parametrize(
    ("equation", "initial", "expected"),
    [
        ("u' = 0.134u", "u = 5", 5 * exp(Rational("0.134") * t)),
        ("u'' + u = cos(t)", ["u = 0", "u' = 0"], t * sin(t) / 2),
        ("u'' + 2u' + u = 0", ["u = 1", "u' = 0"], (1 + t) * exp(-t)),
        ("u'' + k^2*u = 0", ["u = 0", "u' = q"], q * sin(k * t) / k),
        ("u' = cos(t)*u", "u = 1", exp(sin(t))),
        ("u' = if(t < 1, 1, -u)", "u = 0", Piecewise((t, t < 1), (exp(1 - t), True))),
        ("u' = k*u*(1 - u)", "u = 0.1", 1 / (1 + 9 * exp(-k * t))),
        ("u' = -u^3", "u = -2", -2 / sqrt(1 + 8 * t)),
    ],
)
def test_initial_value_problems(equation, initial, expected):
    assert_equal(solved(equation, domain=None, initial=initial), expected)


def test_systems_give_a_formula_by_name():
    circle = solved(["a' = b", "b' = -a"], None, None, unknowns=["a", "b"], initial=["a=1", "b=0"])
    assert circle == {"a": cos(t), "b": -sin(t)}
    beam = solved(["-u'' = m", "-m'' = 24"], {"all": ["u = 0", "m = 0"]}, unknowns=["u", "m"])
    assert beam == {"u": x**4 - 2 * x**3 + x, "m": 12 * x - 12 * x**2}


@pytest.mark.parametrize(
    ("equation", "expected", "end"),
    [("u' = u^2", 1 / (1 - t), "t = 1\\."), ("u' = -sqrt(u)", (1 - t / 2) ** 2, "t = 2\\.")],
)
def test_a_solution_that_ends_says_when(equation, expected, end):
    with pytest.warns(sf.SymfemWarning, match=end):
        assert_equal(solved(equation, domain=None, initial="u = 1"), expected)


@pytest.mark.parametrize(
    ("equation", "boundary", "initial", "expected"),
    [
        ("u_t = k*u_xx", ZERO, "u = sin(2pi*x)", exp(-4 * pi**2 * k * t) * sin(2 * pi * x)),
        (
            "u_t = u_xx - 2u",
            None,
            "u = 2cos(pi*x)^2",
            exp(-2 * t) * (1 + exp(-4 * pi**2 * t) * cos(2 * pi * x)),
        ),
        (
            "u_t = u_xx + 2",
            {"all": "u = 1"},
            "u = 1 + x*(1 - x) + sin(pi*x)",
            1 + x * (1 - x) + exp(-(pi**2) * t) * sin(pi * x),
        ),
        (
            "u_t - u_xx = 3x*exp(-3t)",
            {"left": "u = 0", "right": "u_x = 1 - exp(-3t)"},
            "u = 0",
            x * (1 - exp(-3 * t)),
        ),
        (
            "u_tt + 2pi*u_t = u_xx",
            ZERO,
            ["u = sin(pi*x)", "u_t = 0"],
            (1 + pi * t) * exp(-pi * t) * sin(pi * x),
        ),
        ("u_t + u_x = 0", PERIODIC, "u = sin(2pi*x)", sin(2 * pi * (x - t))),
    ],
)
def test_modes_on_an_interval(equation, boundary, initial, expected):
    assert_equal(solved(equation, boundary, initial=initial), expected)


def test_modes_on_a_rectangle():
    start = ["u = sin(pi*x)*cos(pi*y/2)", "u_t = 0"]
    found = solved(
        "u_tt = lap(u)", {"left, right": "u = 0"}, sf.Rectangle((0, 1), (0, 2)), initial=start
    )
    assert_equal(found, sin(pi * x) * cos(pi * y / 2) * cos(sqrt(5) * pi * t / 2))


@pytest.mark.parametrize(
    ("equation", "boundary", "arguments"),
    [
        # No solution, or more than one.
        ("-u'' = 1", None, {}),
        ("-u'' = cos(pi*x)", None, {}),
        ("-u'' = pi^2*u", ZERO, {}),
        ("u' = 1", ZERO, {}),
        ("u' = u", None, {"domain": None}),
        ("u' = sqrt(u)", None, {"domain": None, "initial": "u = 0"}),
        ("u_t + u_x = 0", None, {"initial": "u = sin(x)"}),
        # Formulas that pass substitution at almost every point.
        ("-u'' = 1/(x - 1/3)^2", ZERO, {}),
        ("-u'' = abs(k)", ZERO, {}),
        ("u_t = u_xx", ZERO, {"initial": "u = min(x, 1 - x)"}),
        ("u_t = u_xx", ZERO, {"initial": "u = x*(1 - x)"}),
        ("u_t = u_xx", ZERO, {"initial": "u = sin(pi*x) + 1e-9*cos(40pi*x)"}),
        ("u_t = u_xx", ZERO, {"initial": "u = sin(3.14159265*x)"}),
        ("u_t = lap(u)", ZERO, {"initial": "u = cos(pi*r/2)/r", "symmetry": "spherical"}),
        ("-u'' = 1", {"x = 0": "u = 0", "x = 1/2": "u = 0"}, {}),
        # Out of reach.
        ("-u'' = exp(u)", ZERO, {"exact": "x*(1 - x)"}),
        ("-u'' = f(x)", ZERO, {}),
        ("-lap(u) = 1", ZERO, {"domain": sf.Disk(1)}),
    ],
)
def test_no_formula_is_given(equation, boundary, arguments):
    assert solved(equation, boundary, **arguments) is None


@pytest.mark.parametrize("fault", ["1e-14*x*(1 - x)", "1e-14*x", "1e-14*(1 - x)", "0"])
def test_the_check_catches_a_slightly_wrong_formula(fault, monkeypatch):
    problem = sf.Problem("-u'' = 1", domain=UNIT, boundary={"left": "u = 0"})
    added, solve = problem._pipeline.strong.read(fault, "the fault"), search.solve_linear
    monkeypatch.setattr(
        search, "solve_linear", lambda p: [{u: f + added for u, f in solve(p)[0].items()}]
    )
    assert (problem.closed_form() is None) == (fault != "0")


def test_bad_input_is_an_error():
    with pytest.raises(sf.ProblemError, match='Did you mean "left"'):
        solved("-u'' = 1", {"lfet": "u = 0"})


def test_it_works_in_a_thread():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(solved, "-u'' = 2", ZERO).result() == x - x**2
