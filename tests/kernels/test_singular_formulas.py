"""Formulas that plain doubles get wrong: whole numbers, overflow, 0/0, and many branches."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from scipy import special

import symfem as sf
from symfem.kernels import cancellation
from symfem.kernels.limit import many_digits

X = sympy.Symbol("x")
UNIT = sf.Interval()
ZERO_ENDS = {"all": "u = 0"}


@pytest.fixture(scope="module")
def plane():
    """u = x on a square round the origin."""
    square = sf.Rectangle((-4, 4), (-4, 4))
    return sf.Problem("-lap(u) = 0", domain=square, boundary={"all": "u = x"}).solve(cells=2)


@pytest.mark.parametrize(("left", "right"), [(21, 19), (-3, 2)])
def test_whole_numbers_in_branches_are_not_machine_integers(left, right):
    given = {"k": f"10^if(x < 0.5, {left}, {right})"}
    ends = {"left": "u = 0", "right": "u = 1"}
    rod = sf.Problem("-(k*u')' = 0", domain=UNIT, boundary=ends, given=given)
    assert rod.solve(cells=4)(0.5) == pytest.approx(1 / (1 + 10.0 ** (left - right)))


@pytest.mark.parametrize("k", ["sqrt(u_x^2 + u_y^2{})", "2 + sin(atan2(u_y, u_x))^2*(u_x^2{})"])
def test_a_jacobian_without_a_value_on_a_flat_state_stops_nothing(k):
    def solved(regularisation):
        equation = f"u_t = div(({k.format(regularisation)})*grad(u))"
        problem = sf.Problem(equation, domain=sf.Rectangle(), initial="u = if(x < 0.5, 1, 0)")
        return problem.solve(cells=4, until=0.001)

    solution = solved("")
    assert solution(0.5, 0.5) == pytest.approx(solved(" + 1e-12")(0.5, 0.5), abs=1e-4)
    assert solution.integrate("u") == pytest.approx(3 / 8)


def test_a_start_takes_its_limit_at_a_node():
    ball = sf.Problem(
        "u_t = lap(u)",
        domain=UNIT,
        symmetry="spherical",
        initial="u = sin(r)/r",
        boundary={"right": "u = exp(-t)*sin(1)"},
    )
    assert ball.solve(until=1, cells=10, degree=2)(0.0) == pytest.approx(1 / math.e, rel=1e-4)


def test_fixed_values_and_their_rates_take_their_limits():
    exact = "u = sin(t)/t"
    problem = sf.Problem(
        "u_t = u_xx + (t*cos(t) - sin(t))/t^2",
        domain=UNIT,
        initial="u = 1",
        boundary={"all": exact},
    )
    assert problem.solve(until=1, cells=4)(0.5) == pytest.approx(math.sin(1), rel=1e-4)


def test_a_term_in_the_unknown_takes_its_limit():
    problem = sf.Problem("u_t = u/(exp(u) - 1)", initial="u = 0")
    end = problem.solve(until=1, rtol=1e-9).evaluate("u")
    # The time to reach u is the integral of (e^u - 1)/u.
    assert sum(end**k / (k * math.factorial(k)) for k in range(1, 20)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("formula", "x", "value"),
    [
        ("(1 - cos(x))/x^2", 0, 1 / 2),
        ("(sin(x)/x - 1)/x^2", 0, -1 / 6),
        ("1/x - 1/(exp(x) - 1)", 0, 1 / 2),
        ("x*log(x)", 0, 0),
        ("x*cot(x)", 0, 1),
        ("x*sin(1/x)", 0, 0),
        ("besselj(1, x)/x", 0, 1 / 2),
        ("sin(pi*x)/(x - 1)", 1, -math.pi),
        ("sin(x)/(x - pi)", math.pi, -1),
        ("(1 - x)/sin(pi*x)", 1, 1 / math.pi),
        ("(1 - x)*tan(pi*x/2)", 1, 2 / math.pi),
        ("(x - 1)*cot(pi*x)", 1, 1 / math.pi),
        ("u*(1 - x)/sin(pi*x)", 1, 1 / math.pi),
        ("sin(11pi*x)/sin(pi*x)", 1, 11),
        ("sin(11x)/sin(x)", math.pi, 11),
        ("exp(-tan(pi*x/2))", 1, 0),
        ("(1 + x)^(1/x)", 0, math.e),
        ("cos(x)^(1/x^2)", 0, math.exp(-1 / 2)),
        ("(1 + x)^cot(x)", 0, math.e),
        ("x^(1/log(x^2))", 0, math.exp(1 / 2)),
        ("x^y", 0, 1),
        ("(1 - cos(x^5))/x^10", 0, 1 / 2),
        ("log(1 + x^10)/x^10", 0, 1),
        ("(sin(x)^2 + cos(x)^2 - 1)/x", 0, 0),
        ("erfc(27x)*exp(700x)", 1, special.erfcx(27) * math.exp(-29)),
        ("exp(-750x)*cosh(700x)", 1, math.exp(-50) / 2),
        ("(9x^2 - 1)/(3x - 1)", 1 / 3, 2),
        ("sin(sqrt(x^2 + y^2))/sqrt(x^2 + y^2)", 0, 1),
        ("sin(x*y)/(x*y)", 0, 1),
        ("if(sin(x)/x > 0.5, 3, 4)", 0, 3),
        ("coth(1000(x + 1))", 0.5, 1),
        ("coth(x)", 1e-12, 1e12),
        ("cosh(1000x)/cosh(1001x)", 1, 1 / math.e),
        ("sinh(700x)/sinh(720x)", 1, math.exp(-20)),
        ("log(1 + exp(1000x))", 2, 2000),
        ("exp(1000x)/(1 + exp(1000x))", 1, 1),
        ("besseli(1, 1000x)/besseli(0, 1000x)", 1, 1 - 1 / 2e3 - 1 / 8e6 - 1 / 8e9),
        ("exp(x^2*100)*erfc(10x)", 3, (1 - 1 / 1800 + 3 / 1800**2) / (30 * math.sqrt(math.pi))),
        ("acot(csch(750x))", -1, -math.pi / 2),
        ("y^erfc(800x)", 1, 0),
        ("erfc(30x)^0.01", 1, special.erfcx(30) ** 0.01 * math.exp(-9)),
        ("erfc(-6x)", -1, math.erfc(6)),
        ("atan2(-y, x)", -1, math.pi),
    ],
)
def test_tame_values_are_reached(plane, formula, x, value):
    assert plane.evaluate(formula, x, 0.0) == pytest.approx(value, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("formula", "x"),
    [
        ("sin(x)/x^2", 0),
        ("abs(x)/x", 0),
        ("sin(1/x)", 0),
        ("2log(x)", 0),
        ("x*y/(x^2 + y^2)", 0),
        ("x^2/y", 0),
        ("2/(x - 0.3)", 0.3),
        ("2/(x - pi)", math.pi),
        ("abs(x - pi)/(x - pi)", math.pi),
        ("1/sin(pi*x)", 1),
        ("tan(x)", math.pi / 2),
        ("log(sin(pi*x))", 1),
        ("(1 + x)^(1/x^2)", 0),
        ("(1 - cos(x^50))/x^100", 0),  # beyond the digits at hand
        ("x*sqrt(x)", -1),
        ("x*exp(1000x)", 1),
    ],
)
def test_poles_and_jumps_are_refused(plane, formula, x):
    with pytest.raises(sf.ProblemError, match="no finite value where"):
        plane.evaluate(formula, x, 0.0)


def test_a_piecewise_needs_no_default_branch():
    given = {"f": sympy.Piecewise((X, X <= 1), (2 - X, X <= 2))}
    hat = sf.Problem("-u'' = f", domain=sf.Interval(0, 2), boundary=ZERO_ENDS, given=given)
    assert hat.solve(cells=4)(1.0) == pytest.approx(1 / 3)
    longer = sf.Problem("-u'' = f", domain=sf.Interval(0, 3), boundary=ZERO_ENDS, given=given)
    with pytest.raises(sf.ProblemError, match="none of its conditions holds"):
        longer.solve(cells=3)


def test_a_spline_of_many_points_is_solved():
    knots = [sympy.Rational(k, 20) for k in range(21)]
    spline = sympy.interpolating_spline(1, X, knots, [k % 2 for k in range(21)])
    problem = sf.Problem("-u'' = f", domain=UNIT, boundary=ZERO_ENDS, given={"f": spline})
    # Ten hats of area 1/20, on each of which the Green's function of x = 1/2 is linear.
    centres = np.arange(1, 20, 2) / 20
    expected = np.minimum(centres, 1 - centres).sum() / 40
    assert problem.solve(cells=20)(0.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "x", "value"),
    [
        ("(1 - cos(x))/x^2", 5e-17, 1 / 2),
        ("log(1 + x)/x", 5e-17, 1),
        ("(1 - cos(x))*csc(x)^2", 1e-9, 1 / 2),
        ("log(cos(x))/x^2", 1e-9, -1 / 2),
        ("cos(x)^(1/x^2)", 1e-9, math.exp(-1 / 2)),
        ("sin(11pi*x)/sin(pi*x)", 1 - 1e-13, 11),
        ("(besselk(0, x) - besselk(0, 1/2))/(x - 1/2)", 0.5 + 1e-12, -special.k1(0.5)),
        ("(x^2 - 0.09)/(x - 0.3)", 0.1 + 0.2, 0.6),
        ("if(x >= 0.3, (x - 0.3)/x + 1, 0)", 0.3, 1),
        ("exp(-740x)/(exp(-740x) + exp(-741x))", 1, 1 / (1 + 1 / math.e)),
    ],
)
def test_no_digits_are_lost_beside_a_removable_singularity(plane, formula, x, value):
    assert plane.evaluate(formula, x, 0.0) == pytest.approx(value, rel=1e-9)


def test_cancellation_at_many_points_is_mended_or_reported(plane, monkeypatch):
    monkeypatch.setattr(cancellation, "MOST_LIMITS", 5)
    monkeypatch.setattr(cancellation, "_MOST_MENDED", 20)
    formula, x = "(1 - cos(x))/x^2", 1e-9 * np.arange(1, 31)
    assert plane.evaluate(formula, np.repeat(x[:20], 200), 0.0) == pytest.approx(1 / 2)
    with pytest.warns(sf.SymfemWarning, match="loses digits by cancellation"):
        plane.evaluate(formula, x, 0.0)


def test_each_thread_has_its_own_precision():
    context = many_digits(50)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(many_digits, 100).result().dps == 100
    assert context.dps == 50


def test_an_infinite_term_of_a_jacobian_is_left_out():
    system = sf.Problem("u_t + sqrt(u) + sin(3u) = 0", initial="u = 0").discretize()
    assert system.jacobian([0.0])[0, 0] == 3
    exact = "max(1 - x/sqrt(0.12), 0)^4"
    dead_core = sf.Problem("u'' = 100sqrt(u)", domain=UNIT, boundary={"left": "u = 1"})
    assert dead_core.solve(guess=exact, quadrature="trapezoid").error(exact, "max") < 1e-4


def _exported(problem):
    routines = {}
    exec(problem.export("numpy"), routines)
    return routines


def test_a_given_number_is_the_nearest_double():
    problem = sf.Problem("-u'' = f", domain=UNIT, boundary=ZERO_ENDS, given={"f": "2e-5"})
    assert _exported(problem)["f"] == 2e-5
    assert problem.solve().evaluate("f", 0.5) == 2e-5


def test_an_exported_jacobian_has_a_value_on_a_flat_state():
    problem = sf.Problem("-div((2 + sqrt(u_x^2 + u_y^2))*grad(u)) = 1", domain=sf.Rectangle())
    jacobian = _exported(problem)["element_jacobian"]([(0, 0), (1, 0), (0, 1)], np.zeros(3))
    assert jacobian == pytest.approx(np.array([[2, -1, -1], [-1, 1, 0], [-1, 0, 1]]))


def test_hundreds_of_branches_are_compiled_and_exported():
    steps = [(k, sympy.Rational(k + 1, 220) > X) for k in range(220)]
    given = {"f": sympy.Piecewise(*steps, evaluate=False)}
    problem = sf.Problem("-u'' = f", domain=UNIT, boundary=ZERO_ENDS, given=given)
    assert problem.discretize(cells=220).load().sum() == pytest.approx(219 / 2)
    assert _exported(problem)["element_load"]([1 / 2, 111 / 220]).sum() == pytest.approx(1 / 2)


def test_the_slope_of_the_largest_of_three():
    problem = sf.Problem("u_t + max(7 + t + u, tanh(t), 0.1*u)^3 = 0", initial="u = 0")
    system = problem.discretize()
    for u, t in np.random.default_rng(0).uniform(0, 3, (20, 2)):
        assert system.jacobian([u], t)[0, 0] == pytest.approx(3 * (7 + t + u) ** 2)


def test_the_bernoulli_function_keeps_its_digits_near_zero():
    system = sf.Problem("u_t + u/(exp(u) - 1) = 0", initial="u = 0").discretize()
    assert system.residual([3e-16])[0] == pytest.approx(1)
    assert system.jacobian([0.0])[0, 0] == pytest.approx(-1 / 2)


def test_a_branch_that_is_zero_wins_over_a_factor_without_a_value():
    problem = sf.Problem("u_t + max(u, 0)^a = 0", initial="u = 0", given={"a": 0.5})
    assert problem.discretize().jacobian([-1.0])[0, 0] == 0
    assert _exported(problem)["system_jacobian"](0.0, [-1.0])[0, 0] == 0


def test_a_flux_that_vanishes_slowly_on_a_flat_state():
    problem = sf.Problem("-div(dot(grad(u), grad(u))^-0.4*grad(u)) = 1", domain=sf.Rectangle())
    system = problem.discretize(cells=2)
    flat = np.zeros(len(system.points))
    assert system.residual(flat).sum() == pytest.approx(-1)
    assert np.isfinite(system.jacobian(flat).data).all()


def test_a_sawtooth_is_not_taken_for_a_linear_term():
    system = sf.Problem("u_t + atan(tan(u)) = 0", initial="u = 0").discretize()
    assert system.residual([3.0])[0] == pytest.approx(3 - math.pi)


def test_a_spline_is_continuous_and_may_stand_in_a_condition():
    knots = [sympy.Rational(k, 20) for k in range(21)]
    given = {"k": sympy.interpolating_spline(1, X, knots, [1 + k % 2 for k in range(21)])}
    outside = sf.Problem("-k*u'' = 2k", domain=UNIT, boundary=ZERO_ENDS, given=given)
    assert outside.solve(cells=20, degree=2)(0.5) == pytest.approx(1 / 4)
    compared = sf.Problem("-u'' = if(k > 1.5, 1, 0)", domain=UNIT, boundary=ZERO_ENDS, given=given)
    assert compared.discretize(cells=40).load().sum() == pytest.approx(1 / 2)
