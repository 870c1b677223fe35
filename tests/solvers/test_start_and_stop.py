"""Other starts in time, running backward, `stop`, noise and point masses."""

import numpy as np
import pytest
from problems import line
from pytest import approx

import symfem as sf

COOLING = line("u_t = u_xx", initial="u = 1")
FALL = sf.Problem("u'' = -10", initial=["u = 5", "u' = 0"])


@pytest.mark.parametrize("options", [{}, {"steps": 400}, {"scheme": "DOP853"}])
@pytest.mark.parametrize(("start", "until"), [(2, 3), (-1, 0), (3, 1), (0, -1)])
def test_a_run_between_any_two_times(start, until, options):
    problem = sf.Problem("((5 + t)*u')' + u' = 30t + 12t^2", initial=["u = t^3", "u' = 3t^2"])
    solution = problem.solve(start=start, until=until, **options)
    assert (solution.times[0], solution.times[-1]) == (start, until)
    assert (solution(), solution.evaluate("u'")) == approx((until**3, 3 * until**2), abs=2e-3)


def test_black_and_scholes_from_a_file(tmp_path):
    (tmp_path / "call.toml").write_text(
        'equation = "V_t + 0.02x^2*V_xx + 0.05x*V_x - 0.05V = 0"\nunknowns = "V"\n'
        'domain = { interval = [0, 400] }\ninitial = "V(x, 1) = max(x - 100, 0)"\n'
        '[boundary]\nright = "V = 400 - 100exp(-0.05(1 - t))"\n[solve]\nuntil = 0\nstart = 1'
    )
    call = sf.load(tmp_path / "call.toml")
    assert call.solve(tolerance=1e-5)(100) == approx(10.4506, abs=1e-4)
    assert call.verify().passed
    with pytest.raises(sf.ProblemError, match="Time starts at 2"):
        call.solve(start=2)


def test_an_error_gives_the_true_time():
    with pytest.raises(sf.SolveError, match="t = 11"):
        sf.Problem("u' = u^2", initial="u = 1").solve(start=10, until=12)


def test_the_time_of_a_stop_and_its_error():
    coarse = COOLING.solve(until=1, stop="u(0.5) < 0.5", cells=20)
    error = abs(coarse.times[-1] - 0.094686959568)
    assert coarse.estimate(lambda s: s.times[-1]) == approx(error, rel=0.1)
    fine = COOLING.solve(until=1, stop="u(0.5) < 0.5", tolerance=1e-6)
    assert fine.times[-1] == approx(0.094686959568, abs=1e-7)


@pytest.mark.parametrize(
    ("options", "end"),
    [
        ({"stop": "u < 0"}, 1),
        ({"stop": "u' < -5 or t > 3", "scheme": "RK45"}, 0.5),
        ({"stop": "u < 0", "start": 20}, 19),
        ({"stop": "u < 0 and t > 2", "times": [1, 5]}, 2),
        ({"stop": "u < 0", "dt": 0.003}, 1),
    ],
)
def test_stops(options, end):
    assert FALL.solve(until=10, **options).times[-1] == approx(end, abs=1e-5)


def test_stops_that_cannot_serve():
    with pytest.warns(sf.SymfemWarning, match="never held"):
        FALL.solve(until=0.5, stop="u < 0")
    for stop, cause in ("u < 0.5", "at every point"), ("integrate(u) < 2", "at the start"):
        with pytest.raises(sf.ProblemError, match=cause):
            COOLING.solve(until=1, stop=stop)


def test_noise_grows_as_cahn_and_hilliard_say():
    problem = line(
        "u_t = lap(u^3 - u - lap(u))",
        {"all": "periodic"},
        domain=sf.Interval(0, "4sqrt(2)*pi"),
        initial="u = 1e-6random()",
    )
    run = problem.solve(until=20, cells=32)
    first, last = run.integrate("u*exp(i*x/sqrt(2))", t=[0, 20])
    assert abs(last / first) == approx(np.exp(5), rel=1e-3)
    assert run.integrate("u") == approx(run.integrate("u", t=0), rel=1e-9)
    same, other = (problem.solve(until=1e-3, cells=32, seed=k).values[0] for k in (0, 1))
    assert (same == run.values[0]).all() and abs(other - same).max() > 1e-7


def test_a_point_mass_spreads_as_the_heat_kernel():
    problem = line("u_t = u_xx", {}, domain=sf.Interval(-6, 6), initial="u = 2delta(x - 0.13)")
    solution = problem.solve(until=0.5, degree=3, cells=40)
    assert solution.error("2exp(-(x - 0.13)^2/(4t))/sqrt(4pi*t)") < 3e-5


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("u_t = u_xx + random()", "noise in time"),
        ("u_t = u_xx + u(x, t - 1)", "no delays"),
        ("u_t = integrate(u, t, 0, t)", "delays or memory"),
        ("u_t = integrate(exp(x - s)*u, s, 0, 1)", "general integral kernels"),
        ("u_t >= u_xx", "inequalit"),
    ],
)
def test_what_is_out_is_refused_by_name(equation, cause):
    with pytest.raises(sf.ProblemError, match=cause):
        line(equation, initial="u = 0")
