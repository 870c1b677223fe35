"""Manufactured data against hand calculations, and the solutions that are picked."""

import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import cos, sin
from sympy.abc import a, k, r, t, x, y

import symfem as sf

ROD, SQUARE = sf.Interval(0, 1), sf.Rectangle()
ZERO = {"all": "u = 0"}


def test_the_moose_source_for_diffusion():
    problem = sf.Problem("a*div(k*grad(u)) = 0", domain=sf.Box())
    assert problem.manufacture("x^3").source == {"u": 6 * a * k * x}


def test_the_moose_source_for_transport():
    problem = sf.Problem("h_t + div([b1, b2]*h) + lap(k*h) = 0", domain=SQUARE, unknowns="h")
    b1, b2 = sympy.symbols("b1 b2")
    expected = -k * t**2 * (x**2 + y**2) * cos(x * y * t)
    expected -= (x * y + b1 * y * t + b2 * x * t) * sin(x * y * t)
    assert sympy.expand(problem.manufacture("cos(x*y*t)").source["h"] - expected) == 0


@pytest.mark.parametrize(
    ("equation", "source"),
    [("u_t = u_xx + 7", x**2 - 2 * t), ("u_xx + x = u_t", 2 * t - x**2), ("0 = u_t", -(x**2))],
)
def test_the_source_stands_on_the_right(equation, source):
    assert sf.Problem(equation, domain=ROD).manufacture("x^2*t").source == {"u": source}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-4, 4), min_size=4, max_size=4))
def test_sources_agree_with_plain_differentiation(c):
    u = c[0] * sin(x + c[1] * t) + c[2] * x**3 * t + c[3]
    made = sf.Problem("u_t + u*u_x = ((1 + u^2)*u_x)_x", domain=ROD).manufacture(u)
    expected = u.diff(t) + u * u.diff(x) - ((1 + u**2) * u.diff(x)).diff(x)
    assert made.functions.source(0.3, 0.7) == pytest.approx(float(expected.subs({x: 0.3, t: 0.7})))


def test_conditions_keep_their_kind_and_unmentioned_sides_get_the_flux():
    boundary = {"left, right": "u = 5", "top": "-dn(u) = 3(u - 1)"}
    problem = sf.Problem("-div(2grad(u)) = 0", domain=SQUARE, boundary=boundary)
    made = problem.manufacture("x^2 + x*y + y")
    data, s = made.functions.boundary, np.array([0.25, 0.5])
    assert data["left, right"](1, s) == pytest.approx(1 + 2 * s)
    assert data["left"](0, s) == pytest.approx(s)
    assert data["top"](s, 1) == pytest.approx(-(s + 1) - 3 * (s**2 + s))
    assert data["bottom"](s, 0) == pytest.approx(-2 * (s + 1))
    assert made.solve(cells=2, degree=2).error() < 1e-12
    with pytest.raises(KeyError, match='Did you mean "left"'):
        data["lfet"]


def test_a_curved_place_takes_the_normal():
    made = sf.Problem("-lap(u) + u = 0", domain=sf.Disk(1), boundary={"all": "dn(u) = 0"})
    flux = made.manufacture("x + 2y").functions.boundary["all"]
    assert flux(0.6, 0.8, normal=(0.6, 0.8)) == pytest.approx(2.2)
    normals = np.array([[1, 0], [0, 1], [0.6, 0.8]])
    assert flux(*normals.T, normal=normals) == pytest.approx([1, 2, 2.2])
    assert flux(*normals.T, normal=normals.T) == pytest.approx([1, 2, 2.2])
    with pytest.raises(sf.ProblemError, match="normal="):
        flux(1, 0)


def test_initial_values_and_velocities():
    data = sf.Problem("u_tt = u_xx", domain=ROD).manufacture("sin(x - 2t)").functions
    assert data.initial(0.3) == pytest.approx(np.sin(0.3))
    assert data.velocity(0.3) == pytest.approx(-2 * np.cos(0.3))
    assert data.exact(np.zeros((2, 3)), 0.5).shape == (2, 3)
    with pytest.raises(sf.ProblemError, match=r"takes \(x, t\)"):
        data.source(0.3)


def test_several_unknowns_give_dicts_and_vectors_lie_along_the_last_axis():
    stokes = sf.Problem(
        ["-lap(u) + grad(p) = 0", "div(u) = 0"],
        domain=SQUARE,
        unknowns={"u": "vector", "p": "scalar"},
        boundary={"left": "u = 0", "rest": "u[1] = 0"},
    )
    made = stokes.manufacture({"u": "[y^2, x*y]", "p": "3x"})
    assert made.source == {"u": sympy.Matrix([1, 0]), "p": x}
    assert made.functions.source["u"](np.zeros(5), 0).shape == (5, 2)
    assert made.functions.boundary["left"]["u"](0, 0.5) == pytest.approx([0.25, 0])
    # On the right, the first component is the traction u0_x - p and the second is the value.
    assert made.functions.boundary["right"]["u"](1, 0.5) == pytest.approx([-3, 0.5])
    assert made.solve(cells=2).error() < 1e-11


def test_a_free_end_of_a_beam_gets_shear_and_moment():
    beam = sf.Problem("(2u'')'' = 0", domain=ROD, boundary={"left": "u = u' = 0"})
    made = beam.manufacture("1 + x + x^3")
    assert made.functions.boundary["left"](0) == pytest.approx([1, 1])
    assert abs(made.functions.boundary["right"](1)) == pytest.approx([12, 12])
    assert made.solve(cells=2).error() < 1e-12


def test_a_new_number_stays_solved():
    problem = sf.Problem("-(k*u')' = 1", domain=ROD, boundary={"left": "u = 0"}, given={"k": 2})
    made = problem.manufacture("x^2 + 1").replace(given={"k": 7})
    assert made.source == {"u": -14}
    assert pickle.loads(pickle.dumps(made)).solve(cells=2, degree=2).error() < 1e-12


@pytest.mark.parametrize("k", [{"x < 1/2": 1, "rest": 10}, "if(x < 1/2, 1, 10)"])
@pytest.mark.parametrize("domain", [ROD, SQUARE])
def test_a_jump_in_flux_becomes_interface_data(k, domain):
    problem = sf.Problem("-div(k*grad(u)) = 1", domain=domain, boundary=ZERO, given={"k": k})
    assert problem.manufacture("x^2 + x").solve(cells=2, degree=2).error() < 1e-12


def test_the_pick_for_layers_bends_so_that_its_flux_is_continuous():
    layers = {"k": {"x < 1/2": 1, "rest": 10}}
    made = sf.Problem("-(k*u')' = 1", domain=ROD, boundary=ZERO, given=layers).manufacture()
    u, h = made.functions.exact, 1e-6
    left, right = (u(0.5) - u(0.5 - h)) / h, (u(0.5 + h) - u(0.5)) / h
    assert abs(left) > 0.1
    assert left == pytest.approx(10 * right, rel=1e-3)


def test_a_kink_of_the_solution_itself_is_made_up_for():
    made = sf.Problem("-u'' = 1", domain=ROD, boundary=ZERO).manufacture("abs(x - 1/4)")
    assert made.solve(cells=4).error() < 1e-12
    with pytest.warns(sf.SymfemWarning, match="inside the cells"):
        made.manufacture("abs(x - 1/pi)")


def test_the_source_is_finite_on_the_axis():
    ball = sf.Problem("-lap(u) = 0", domain=ROD, symmetry="spherical")
    assert ball.manufacture("r^2").source == {"u": -6}
    assert ball.manufacture(cos(r)).functions.source(0) == pytest.approx(3)


def test_a_complex_solution_of_a_real_equation():
    made = sf.Problem("-u'' + u = 0", domain=ROD).manufacture("1 + i*x")
    assert made.solve(cells=2)(1.0) == pytest.approx(1 + 1j)


@pytest.mark.parametrize(
    ("arguments", "exact", "message"),
    [
        ({"boundary": {"left, right": "periodic"}}, "x", "not periodic"),
        ({"boundary": {"left, right": "periodic"}}, "x(1 - x)", "not periodic"),
        ({"symmetry": "cylindrical"}, "sin(r)", "not smooth on the axis"),
        ({}, "if(x < 1/3, 0, 1)", "jumps by 1"),
        ({}, "if(t < 1/3, 0, x)", "in time jumps"),
        ({}, "sqrt(x - 1/2)", "no finite real value"),
        ({}, "x/t", "no finite start"),
        ({}, "u + 1", "cannot use the unknowns"),
    ],
)
def test_an_unfit_solution_is_refused(arguments, exact, message):
    with pytest.raises(sf.ProblemError, match=message):
        sf.Problem("u_t = lap(u)", domain=ROD, **arguments).manufacture(exact)


def test_a_problem_that_is_not_manufactured_has_no_source():
    problem = sf.Problem("-u'' = 1", domain=ROD)
    assert not hasattr(problem, "functions")
    with pytest.raises(sf.ProblemError, match=r"manufacture\(\)"):
        _ = problem.source


def test_the_pick_is_repeatable_and_has_no_zero_datum_or_symmetry():
    def pick():
        return sf.Problem("u_t = u_xx", domain=sf.Interval(-3, 3)).manufacture()

    made, times = pick(), np.linspace(0, 1, 9)
    assert made.exact == pick().exact
    assert abs(made.functions.boundary["left"](-3, times)).max() > 0.02
    assert abs(made.functions.boundary["right"](3, times)).max() > 0.02
    values = made.functions.exact(np.linspace(-3, 3, 21)[:, None], times)
    centred = values - values.mean(axis=0)
    assert np.ptp(centred + centred[::-1]) > 0.3 * np.ptp(values)
    assert np.ptp(centred - centred[::-1]) > 0.3 * np.ptp(values)


def test_the_pick_follows_the_scales_of_the_problem():
    made = sf.Problem("u_t = 1e-11*u_xx", domain=sf.Interval(0, 1e-3)).manufacture()
    rate, bend = (sympy.lambdify((x, t), made.exact.diff(*d)) for d in ((t,), (x, x)))
    grid = np.meshgrid(np.linspace(0, 1e-3, 20), np.linspace(0, 1e5, 50))
    assert 1 / 30 < abs(rate(*grid)).max() / abs(1e-11 * bend(*grid)).max() < 30


@pytest.mark.parametrize(
    ("equation", "low", "high"),
    [
        ("-(sqrt(1 - u)*u')' + log(u) = 0", 0, 1),
        ("-u'' + sqrt(u - 300) = 0", 300, np.inf),
        ("-((u - 4)*u')' + u_t = 0", 4, np.inf),
        ("-u'' + log(-u) = 0", -np.inf, 0),
    ],
)
def test_the_pick_stays_where_the_equation_makes_sense(equation, low, high):
    exact = sf.Problem(equation, domain=ROD, boundary=ZERO).manufacture().functions.exact
    values = exact(*np.meshgrid(np.linspace(0, 1, 50), np.linspace(0, 100, 500)))
    assert low < values.min() < values.max() < high
