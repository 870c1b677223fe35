"""Degenerate problems in time, and runs that make no headway."""

import os
import re
import warnings
from math import erf, erfc, exp, pi, sqrt

import numpy as np
import pytest
from problems import ends, line
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import symfem as sf
from symfem.fem.discrete_problem import DiscreteProblem
from symfem.kernels.regularisation import is_kink, jump_signals
from symfem.solvers.step_monitor import WINDOW, StepMonitor

MOST_EVALUATIONS = 60_000


@pytest.fixture(autouse=True)
def work(monkeypatch):
    """A run that would never end fails instead, by its count of residuals and matrices."""
    count = [0]

    def counted(method):
        def call(*arguments):
            count[0] += 1
            assert count[0] < MOST_EVALUATIONS, "the run does not end"
            return method(*arguments)

        return call

    for name in ("force", "matrix"):
        monkeypatch.setattr(DiscreteProblem, name, counted(getattr(DiscreteProblem, name)))
    return count


def ode(equation, start):
    return sf.Problem(equation, initial=f"u = {start}")


def advised(message, options):
    """The options that a message advises."""
    if found := re.search(r"Leave out (.*?) for the default", message):
        return {k: v for k, v in options.items() if k not in re.split(", | and ", found[1])}
    return options | {"until": float(re.search(r"until=(\S+) to look", message)[1])}


STEFAN = sf.Problem(
    "c*T_t = T_xx",
    unknowns="T",
    domain=sf.Interval(0, 10),
    boundary=ends("T = 1", "T = 0"),
    initial="T = 0",
    given={"c": "if(T > 0.5, 1, 8) + if(abs(T - 0.5) < 0.01, 500, 0)"},
)


@pytest.mark.slow
def test_an_apparent_heat_capacity_gives_stefans_solution():
    options = {"until": 10, "steps": 100, "theta": 1}
    with pytest.raises(sf.SolveError, match=r"where T = .* at x = ") as failure:
        STEFAN.solve(**options)
    assert advised(str(failure.value), options) == {"until": 10}
    assert STEFAN.solve(until=10)(0.5) == pytest.approx(0.645, abs=3e-3)


@pytest.mark.slow
def test_richards_equation_with_a_saturated_zone():
    soil = {
        "theta": "0.078 + 0.352S",
        "S": "(1 + (3.6max(-h, 0))^1.56)^(-m)",
        "m": "1 - 1/1.56",
        "K": "0.2496sqrt(S)*(1 - (1 - S^(1/m))^m)^2",
    }
    problem = line(
        "diff(theta, t) = (K*(h_x + 1))_x",
        ends("h_x = 0", "h = 0.01"),
        unknowns="h",
        given=soil,
        initial="h = -1",
    )
    assert problem.solve(until=0.25, cells=50).integrate("theta") == pytest.approx(0.320, abs=3e-3)


@pytest.mark.parametrize(
    "peak",
    [
        "if(abs(u - 0.5) < 0.001, 500, 0)",
        "if(0.5 < u < 0.50001, 100000, 0)",
        "1000exp(-(1000(u - 0.5))^2)/sqrt(pi)",
    ],
)
def test_no_step_skips_a_latent_heat(peak):
    problem = ode(f"(1 + {peak})*u' = 1", 0)  # the peak holds a heat of 1
    assert problem.solve(until=3)() == pytest.approx(2, abs=1e-4)
    with pytest.warns(sf.SymfemWarning, match=r"latent heat. Leave out steps for"):
        problem.solve(until=3, steps=7)
    with pytest.raises(sf.SolveError, match=r"latent heat. Leave out scheme for"):
        problem.solve(until=3, scheme="RK45")


@pytest.mark.parametrize(
    "peak",
    [
        "if(0 < u < 1e-4, 1e4, 0)",
        "if(0.5 < u < 0.5 + 1e-9, 1e9, 0)",
        "1e7*exp(-(1e7*(u - 0.5))^2)/sqrt(pi)",
    ],
)
def test_a_latent_heat_at_zero_or_narrower_than_the_tolerance(peak):
    assert ode(f"(1 + {peak})*u' = -1", 1).solve(until=3)() == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("steps", [10, 13])
def test_a_fixed_step_from_within_a_latent_heat_warns(steps):
    problem = ode("(1 + if(0 < u < 0.01, 100, 0))*u' = -1", 0.1)
    with pytest.warns(sf.SymfemWarning, match="latent heat"):
        problem.solve(until=0.3, steps=steps)


def test_fixed_steps_over_an_infinite_source_warn():
    with pytest.warns(sf.SymfemWarning, match=r"pass over t = 1.31, .* Leave out steps"):
        ode("u' = 1/(1.31 - t)^2", 1).solve(until=2, steps=7)


def test_a_kink_in_a_potential_is_told_from_a_jump():
    def are_kinks(equation):
        forms = line(equation, initial="u = 0").discretize(cells=2)._discrete.forms
        return {is_kink(signal, forms) for signal in jump_signals(forms)}

    assert are_kinks("u_t = diff(max(u - 1, 0) + min(u, 0), x, 2)") == {True}
    assert are_kinks("u_t = u_xx - sign(u)") == are_kinks("u_t = (sign(u_x))_x") == {False}


@pytest.mark.parametrize("as_system", [True, False])
def test_the_enthalpy_form_gives_neumanns_solution(as_system):
    def balance(k):
        return exp(-(k**2)) * (1 / erf(k) - 0.5 / erfc(k)) - k * sqrt(pi)

    melting = "min(H, 0) + max(H - 1, 0)"
    if as_system:
        equations, more = ["H_t = T_xx", f"T = {melting}"], {"unknowns": ["H", "T"]}
    else:
        equations, more = "H_t = T_xx", {"unknowns": "H", "given": {"T": melting}}
    boundary = ends("T = 1", "T = -0.5") if as_system else ends("H = 2", "H = -0.5")
    solution = line(equations, boundary, initial="H = -0.5", **more).solve(until=0.04, cells=20)
    right = 1 - erf(0.25) / erf(brentq(balance, 0.1, 2))
    assert solution.evaluate("T", 0.1) == pytest.approx(right, abs=0.06)


def test_a_porous_medium_from_compact_data_gives_barenblatts_solution():
    problem = sf.Problem(
        "u_t = (u^m)_xx",
        domain=sf.Interval(-8, 8),
        given={"m": 1.5},
        initial="u = max(1 - x^2/15, 0)^2",
    )
    assert problem.solve(until=1).error("max(1 - x^2/15/2^0.8, 0)^2/2^0.4") < 3e-3


def test_a_dead_core_forms_under_a_root():
    problem = line("u_t = u_xx - 100sqrt(u)", {"all": "u = 1"}, initial="u = 1")
    solution = problem.solve(until=0.5)
    assert solution([0.1, 0.5]) == pytest.approx([(1 - 1 / sqrt(12)) ** 4, 0], abs=1e-3)


def test_a_root_is_not_continued_far():
    assert ode("u' = -sqrt(u)", 1).solve(until=3)() == pytest.approx(0, abs=1e-6)
    with pytest.raises(sf.SolveError, match="root of u has no value"):
        ode("u' = -1 - sqrt(u)", 1).solve(until=3)
    sink = line("u_t = u_xx - 1 - sqrt(u)", {}, initial="u = 1")
    with pytest.warns(sf.SymfemWarning, match=r"write max\(u, 0\)"):
        sink.solve(until=0.7, cells=2)
    clipped = line("u_t = u_xx - 1 - sqrt(max(u, 0))", {}, initial="u = 1")
    assert clipped.solve(until=0.7, cells=2)(0) == pytest.approx(1.3 - np.log(4), abs=1e-4)


def test_fast_p_laplace_flow_dies_out():
    problem = line("u_t = (abs(u_x)^(-0.5)*u_x)_x", initial="u = sin(pi*x)")
    assert problem.solve(until=0.5, cells=20).error("0") < 1e-6


def test_a_mass_that_vanishes_on_half_the_domain():
    k = brentq(lambda k: np.tan(k / 2) + k / 2, 3.2, 6)
    mode = f"if(x < 0.5, sin({k}x), {2 * np.sin(k / 2)}(1 - x))"
    solution = line("if(x < 0.5, 1, 0)*u_t = u_xx", initial=f"u = {mode}").solve(until=0.1)
    assert solution.error(f"exp(-{k**2}t)*{mode}") < 1e-4


@pytest.mark.slow
def test_a_mass_that_turns_negative_is_told_to_be_lumped():
    problem = line("diff(u^2, t) = u_xx", ends("u = 1", "u = 0"), initial="u = 0")
    with pytest.raises(sf.SolveError, match='Use mass="lumped" with degree=1'):
        problem.solve(until=2, cells=10)
    assert problem.solve(until=2, cells=10, mass="lumped", degree=1).error("1 - x") < 1e-3


def test_sliding_along_a_jump_on_a_mesh():
    problem = line("u_t = u_xx - 8sign(u)", ends("u = 1", "u = 0"), initial="u = 1 - x")
    with pytest.warns(sf.SymfemWarning, match=r"spread over \|u\| < 0.001"):
        assert problem.solve(until=3, cells=40).error("max(1 - 2x, 0)^2") < 2e-3
    with pytest.raises(sf.SolveError, match=r"no headway .* at x = .* leave out rtol"):
        problem.solve(until=3, cells=40, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"steps": 5, "theta": 1}, {"scheme": "BDF"}], ids=str)
def test_no_step_jumps_a_pole(options):
    problem = line("u_t = u_xx - 100u/(u + 0.01)", {"left": "u = 1"}, initial="u = 1")
    assert problem.solve(until=1, cells=50, **options)(1) == pytest.approx(0, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*unstable")
@pytest.mark.parametrize("options", [{"steps": 3, "theta": 0}, {"scheme": "RK23", "rtol": 0.5}])
def test_an_explicit_step_over_a_pole_ends_the_run(options):
    with pytest.raises(sf.SolveError, match="pole"):
        ode("u' = -100u/(u + 0.0001)", 1).solve(until=1, **options)


def test_a_stiff_problem_stops_an_explicit_scheme():
    problem = line("u_t = 1000u_xx + 1000", initial="u = 0")
    with pytest.raises(sf.SolveError, match=r"at x = .* stiff. Leave out scheme"):
        problem.solve(until=1, scheme="RK45")
    assert problem.solve(until=1)(0.5) == pytest.approx(0.125)


@pytest.mark.parametrize(
    ("time_at", "until", "is_costly", "is_hopeless"),
    [
        (lambda n: n, 1e5, False, False),
        (lambda n: n, 1e7, True, False),
        (lambda n: n, 1e10, True, True),
        (lambda n: n**3, 1e15, False, False),
        (lambda n: 1 - 1 / n, 2, True, True),
    ],
)
def test_the_steps_that_are_left_are_foreseen(time_at, until, is_costly, is_hopeless):
    pace = StepMonitor(until)
    for n in range(1, 200 * WINDOW + 1):
        pace.step(time_at(n), 5 * n)
    assert (pace.is_costly, pace.is_hopeless) == (is_costly, is_hopeless)


@pytest.mark.parametrize("options", [{}, {"scheme": "RK45"}], ids=str)
def test_a_long_sound_run_goes_on(options):
    """It would take millions of evaluations, and is still going when the test's count ends it."""
    swing = sf.Problem("u'' = -u", initial=["u = 1", "u' = 0"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(globals(), "MOST_EVALUATIONS", 10_000)
        with pytest.raises(AssertionError, match="does not end"):
            swing.solve(until=1e5, **options)


# Hostile problems. Each gives its equation, its start, an end time, and the solution as a function
# of time, which is NaN once it has ceased to exist.


def blow_up(a, b):
    p, life = 1 + b, 1 / (b * a**b)
    return (
        f"u' = u^{p}",
        a,
        2 * life,
        lambda t: a * (1 - t / life) ** (-1 / b) if t < life else np.nan,
    )


def sliding(a, b):
    return f"u' = {b / 4} - {b}sign(u)", a, 3 * a / b, lambda t: max(a - 0.75 * b * t, 0)


def extinction(a, b):
    q = b / 3
    return f"u' = -u^{1 - q}", a, 2 * a**q / q, lambda t: max(a**q - q * t, 0) ** (1 / q)


def quenching(a, b):
    life = a**2 / (2 * b)
    return f"u' = -{b}/u", a, 2 * life, lambda t: sqrt(2 * b * (life - t)) if t < life else np.nan


def jumping_rate(a, b):
    formula = f"u' = if(u < {2 * a}, {b}, {b / 50})"
    return formula, a, 3 * a / b, lambda t: min(a + b * t, 2 * a + (b * t - a) / 50)


def latent_heat(a, b):
    width = 10 ** (-2 * b)
    heats, levels = [0, a, 2 * a + width, 9 * a], [a, 2 * a, 2 * a + width, 9 * a]
    formula = f"if({2 * a} < u < {2 * a + width}, {1 + a / width}, 1)*u' = 1"
    return formula, a, 3 * a + width, lambda t: np.interp(t, heats, levels)


def singular_source(a, b):
    formula = f"u' = {b}/({a} - t)^2"
    return formula, 1, 1.7 * a, lambda t: 1 + b / (a - t) - b / a if t < a else np.nan


def stiff(a, b):
    return f"u' = -{10 ** (7 + b)}(u - cos(t)) - sin(t)", 1, a, np.cos


def saturation(a, b):
    k = 10 ** (-2 * b)
    exact = solve_ivp(
        lambda t, w: -1 / (np.exp(w) + k),
        (0, 2 * a),
        [np.log(a)],
        "LSODA",
        dense_output=True,
        rtol=1e-10,
        atol=1e-10,
    )
    return f"u' = -u/(u + {k})", a, 2 * a, lambda t: np.exp(exact.sol(t)[0])


KINDS = [
    blow_up,
    sliding,
    extinction,
    quenching,
    jumping_rate,
    latent_heat,
    singular_source,
    stiff,
    saturation,
]
SCHEMES = [
    {},
    {"scheme": "RK45"},
    {"steps": 400, "theta": 1},
    {"scheme": "BDF"},
    {"scheme": "LSODA"},
    {"scheme": "Radau"},
    {"scheme": "DOP853"},
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SYMFEM_TRIALS", 9))))
def test_a_hostile_problem_is_solved_or_its_advice_works(seed, work):
    random = np.random.default_rng(seed)
    equation, start, until, exact = KINDS[seed % len(KINDS)](*random.uniform(0.5, 2, 2).round(2))
    options = {"until": until, **SCHEMES[random.integers(len(SCHEMES))]}
    on_mesh = random.random() < 0.4  # with no flux at the ends, it stays the same everywhere
    for _ in range(4):
        work[0] = 0
        problem, where, cells = ode(equation, start), (), {}
        if on_mesh:
            typed = equation.replace("u'", "u_t").replace(" = ", " = u_xx + ")
            problem, where, cells = line(typed, {}, initial=f"u = {start}"), (0.3,), {"cells": 3}
        try:
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always", sf.SymfemWarning)
                value = problem.solve(**options, **cells)(*where)
        except sf.SolveError as error:
            message = str(error)
            assert re.search(r"t = \S+, where u = \S+" + " at x = " * on_mesh, message)
            if "smooth it" in message and "sign(u)" in equation:
                equation = equation.replace("sign(u)", "tanh(1000u)")
            else:
                # Only a solution that ends is told to stop earlier.
                assert "Leave out" in message or np.isnan(exact(options["until"])), message
                options = advised(message, options)
            continue
        if advice := [str(w.message) for w in doubts if "Leave out" in str(w.message)]:
            options = advised(advice[0], options)
            continue
        slack = 2e-2 if "steps" in options else 2e-3
        assert value == pytest.approx(exact(options["until"]), rel=slack, abs=slack), options
        return
    pytest.fail("the advice goes round in circles")
