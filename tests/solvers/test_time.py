import numpy as np
import pytest
from problems import UNIT, ends, line, rate, square

import symfem as sf
from symfem.base import limits

ADAPTIVE = [{}, {"scheme": "RK45"}, {"scheme": "BDF"}, {"scheme": "Radau"}, {"scheme": "LSODA"}]
FIXED = [
    {"steps": 7},
    {"steps": 7, "theta": 1},
    {"steps": 7, "theta": 0.7, "time_data": "sampled"},
    {"steps": 400, "theta": 0},
]


@pytest.mark.parametrize("options", ADAPTIVE + FIXED, ids=str)
@pytest.mark.parametrize("method", ["fem", "fd"])
def test_moving_fixed_values_keep_their_mass_coupling(options, method):
    problem = line("u_t - u_xx = 1 + x", ends("u = t", "u_x + u = 3t"), initial="u = 0")
    rtol = None if "steps" in options else 1e-9
    assert (
        problem.solve(until=1, cells=4, method=method, rtol=rtol, **options).error("(1 + x)*t")
        < 1e-8
    )


@pytest.mark.parametrize(
    "options", [*ADAPTIVE, {"steps": 5}, {"steps": 5, "scheme": "newmark"}], ids=str
)
def test_and_so_they_do_in_second_order_with_damping(options):
    problem = line(
        "u_tt + u_t - u_xx = (1 + x)*(2t + 3)",
        ends("u = t^2 + t", "u_x = t^2 + t"),
        initial=["u = 0", "u_t = 1 + x"],
    )
    solution = problem.solve(until=1, cells=3, rtol=None if "steps" in options else 1e-9, **options)
    assert solution.error("(1 + x)*(t^2 + t)") < 1e-7
    assert [solution.evaluate(name, 0.5) for name in ("u_t", "u_tt")] == pytest.approx(
        [4.5, 3], abs=1e-4
    )


# Each is exact in space, with a mass or a coupling that a careless scheme loses an order on.
IN_SPACE_EXACTLY = {
    "varying mass": (
        line(
            "(1 + t)*u_t - (1 + t*x)*u_xx = (1 + t)*x*cos(t)",
            {"all": "u = x*sin(t)"},
            initial="u = 0",
        ),
        "x*sin(t)",
    ),
    "nonlinear mass": (
        line("u*u_t = u_xx + sin(t)*cos(t) + 2cos(t)", {}, initial="u = 2"),
        "2 + sin(t)",
    ),
    "algebraic field": (
        line(["u_t = w_xx - w", "w = u^2"], {}, unknowns=["u", "w"], initial="u = 1"),
        {"u": "1/(1 + t)", "w": "1/(1 + t)^2"},
    ),
    "mixed orders": (
        sf.Problem(
            ["q'' = -2q + p", "(1 + t)*p' = (1 + t)*q'"],
            unknowns=["q", "p"],
            initial=["q = 1", "q' = 0", "p = 1"],
        ),
        {"q": "cos(t)", "p": "cos(t)"},
    ),
    "drag": (sf.Problem("u'' = 1 - u'*abs(u')", initial=["u = 0", "u' = 0"]), "log(cosh(t))"),
    "complex": (
        line("i*u_t + u_xx + abs(u)^2*u = 0", {"all": "periodic"}, initial="u = 1 + i"),
        "(1 + i)*exp(2i*t)",
    ),
}


@pytest.mark.parametrize("name", IN_SPACE_EXACTLY)
@pytest.mark.parametrize(
    ("options", "order"), [({}, 2), ({"time_data": "sampled"}, 2), ({"theta": 1}, 1)], ids=str
)
def test_orders_of_the_theta_scheme(name, options, order):
    problem, exact = IN_SPACE_EXACTLY[name]
    mesh = {} if name in ("mixed orders", "drag") else {"cells": 2}
    errors = (
        problem.solve(until=1, steps=steps, **mesh, **options).error(exact) for steps in (40, 80)
    )
    assert rate(*errors) == pytest.approx(order, abs=0.12)


@pytest.mark.parametrize("name", IN_SPACE_EXACTLY)
def test_the_default_meets_its_tolerance(name):
    problem, exact = IN_SPACE_EXACTLY[name]
    assert problem.solve(until=3).error(exact) < 5e-6


@pytest.mark.parametrize("scheme", ["Radau", "LSODA", "RK45"])
def test_scipys_methods_take_complex_states(scheme):
    solution = line("i*u_t = -u_xx", initial="u = sin(pi*x)").solve(
        until=0.1, cells=6, degree=3, scheme=scheme
    )
    assert solution.error("exp(-i*pi^2*t)*sin(pi*x)") < 1e-4


def test_scipys_methods_refuse_a_singular_mass():
    with pytest.raises(sf.ProblemError, match="default scheme"):
        IN_SPACE_EXACTLY["algebraic field"][0].solve(until=1, scheme="BDF")


def test_unsteady_stokes_has_a_pressure_from_the_start():
    problem = square(
        ["u_t - lap(u) + grad(p) = [1 + t - y^2*sin(t) - 2cos(t), 0]", "div(u) = 0"],
        {"all": "u = [y^2*cos(t), 0]"},
        unknowns={"u": "vector", "p": "scalar"},
        initial="u = [y^2, 0]",
        exact={"u": "[y^2*cos(t), 0]", "p": "(x - 1/2)*(1 + t)"},
    )
    solution = problem.solve(cells=3, until=1)
    assert max(solution.error(t=[0, 1])) < 1e-6
    errors = (problem.solve(cells=3, until=1, steps=steps)["u"].error() for steps in (20, 40))
    assert rate(*errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("options", ADAPTIVE, ids=str)
@pytest.mark.parametrize(
    ("source", "total"),
    [
        ("if(5 < t < 5.00001, 1e5, 0)", 1),
        ("if(mod(t, 2) < 0.01, 100, 0)", 5),
        ("exp(-((t - 5)/1e-4)^2)/(1e-4*sqrt(pi))", 1),
        ("max(0, 1 - 1000abs(t - 7))*1000", 1),
    ],
)
def test_no_pulse_is_stepped_over(source, total, options):
    assert sf.Problem(f"u' = {source}", initial="u = 0").solve(
        until=10, **options
    )() == pytest.approx(total, rel=1e-4)


def test_a_switched_boundary_value():
    problem = line("u_t = u_xx", {"all": "u = if(t < 1, 0, 1)"}, initial="u = 0")
    assert problem.solve(until=1.1)(0.5) == pytest.approx(1 - 0.4745, abs=2e-4)


@pytest.mark.parametrize("options", ADAPTIVE[:3], ids=str)
@pytest.mark.parametrize("size", [1e-12, 1e9])
def test_tolerances_follow_the_units(size, options):
    problem = sf.Problem(
        ["a' = s - a", "b' = -b"],
        unknowns=["a", "b"],
        initial=["a = 0", "b = 1"],
        given={"s": size},
    )
    assert problem.solve(until=2, **options)["a"]() / size == pytest.approx(
        1 - np.exp(-2), rel=2e-5
    )


def test_a_long_decay_keeps_its_relative_accuracy():
    assert sf.Problem("u' = -u", initial="u = 1").solve(until=15)() / np.exp(-15) == pytest.approx(
        1, rel=1e-5
    )


def test_steps_are_counted_and_land_on_kept_times():
    problem = sf.Problem("u' = 1", initial="u = 0")
    assert problem.solve(until=1, dt=0.1).stats["steps"] == 10
    assert problem.solve(until=1, dt=0.3).times == pytest.approx([0, 0.3, 0.6, 0.9, 1])
    for options in ({"dt": 0.3}, {}, {"scheme": "RK45"}):
        solution = problem.solve(until=1, times=[0, 0.5, 1], **options)
        assert solution.times.tolist() == [0, 0.5, 1]
        assert solution.values == pytest.approx([0, 0.5, 1])
    with pytest.raises(sf.ProblemError, match="not kept"):
        solution(t=0.4)


def test_a_long_run_keeps_fewer_steps_and_says_so(monkeypatch):
    monkeypatch.setattr(limits, "KEPT_BYTES", 1000)
    with pytest.warns(sf.SymfemWarning, match="one in"):
        solution = sf.Problem("u' = 1", initial="u = 0").solve(until=1, steps=1001)
    assert len(solution.times) < 70 and solution.times[[0, -1]].tolist() == [0, 1]
    assert solution.values == pytest.approx(solution.times)


@pytest.mark.parametrize("cells", [10, 3000])
def test_stability_limits_against_the_eigenvalues_of_the_stencil(cells):
    h, top, bottom = 1 / cells, -np.cos(np.pi / cells), np.cos(np.pi / cells)
    fastest, slowest = (6 * (1 - c) / (h**2 * (2 + c)) for c in (top, bottom))
    system = line("u_t = u_xx").discretize(cells=cells)
    assert system.stable_step() == pytest.approx(2 / fastest, rel=1e-8, abs=0)
    assert system.stable_step(0.25) == pytest.approx(4 / fastest, rel=1e-8, abs=0)
    assert system.stable_step(0.5) == np.inf
    assert system.spectral_radius(0.1, 1) == pytest.approx(1 / (1 + 0.1 * slowest))


def test_an_unstable_run_warns_and_goes_on_until_it_overflows():
    problem = sf.Problem("u' = -30u", initial="u = 1")
    with pytest.warns(sf.SymfemWarning, match="limit is 0.0666667"):
        assert problem.solve(until=1, dt=0.1, theta=0)() == pytest.approx(1024)
    with pytest.warns(sf.SymfemWarning), pytest.raises(sf.SolveError, match="overflow"):
        problem.solve(until=200, dt=0.1, theta=0)
    with pytest.warns(sf.SymfemWarning, match="limit is 0"):
        line("u_tt = u_xx", initial=["u = x(1 - x)", "u_t = 0"]).solve(
            until=0.1, steps=10, theta=0, cells=4
        )


@pytest.mark.parametrize("options", [{}, {"scheme": "RK45"}, {"steps": 10, "theta": 1}], ids=str)
def test_blow_up_is_an_error(options):
    with pytest.raises(sf.SolveError, match="blow"):
        sf.Problem("u' = u^2", initial="u = 1").solve(until=2, **options)


def test_data_that_move_without_a_time_derivative():
    assert line("-u'' = 2t").solve(until=2, times=[0, 1, 2]).values[:, 50] == pytest.approx(
        [0, 0.25, 0.5]
    )


def test_the_wrong_sign_of_diffusion_warns():
    with pytest.warns(sf.SymfemWarning, match="negative"):
        line("u_t + u_xx = 0", initial="u = sin(pi*x)").solve(until=0.01, steps=2, cells=4)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {}, "until"),
        ({"initial": None}, {"until": 1}, "no initial value for u"),
        ({"equation": "u_tt = u_xx"}, {"until": 1}, "no initial value for u_t"),
        ({"initial": ["u = 0", "u_t = 0"]}, {"until": 1}, "no initial u_t"),
        ({"equation": "u_t^2 = u_xx"}, {"until": 1}, "linear in"),
        ({"equation": "u_t + u_x = 0"}, {"until": 1}, "inflow"),
        ({}, {"until": -1}, "above 0"),
        ({}, {"until": 1, "steps": 2, "dt": 0.5}, "not both"),
        ({}, {"until": 1, "steps": 2.5}, "whole number"),
        ({}, {"until": 1, "times": [2]}, "after until"),
        ({}, {"until": 1, "scheme": "crank-nicholson"}, 'mean "crank-nicolson"'),
        ({}, {"until": 1, "scheme": "RK45", "steps": 5}, "own steps"),
        ({}, {"until": 1, "scheme": "backward-euler", "theta": 0.5}, "contradict"),
        ({}, {"untill": 1}, 'mean "until"'),
        ({"domain": UNIT[1].mesh(3)}, {"until": 1, "cells": 4}, "refine"),
    ],
)
def test_bad_runs_name_their_cause(change, options, words):
    with pytest.raises(sf.ProblemError, match=words):
        line("u_t = u_xx", initial="u = 0").replace(**change).solve(**options)


def test_chattering_ends_in_an_error():
    with pytest.raises(sf.SolveError, match="switches back and forth"):
        sf.Problem("u' = if(u < 1, 1, -1)", initial="u = 0").solve(until=2)


def test_the_fastest_modes_of_a_beam_do_not_stall_the_default():
    # The shape under a load at the tip is 97% first mode, which is back after one period.
    beam = line(
        "u_tt + u'''' = 0", {"left": "u = u' = 0"}, initial=["u = x^2*(3 - x)/2", "u_t = 0"]
    )
    with pytest.warns(sf.SymfemWarning, match="relaxed"):
        solution = beam.solve(until=2 * np.pi / 1.875104069**2, cells=20)
    assert 0.94 < solution(1) < 1


def test_a_pendulum_held_by_a_constraint():
    pendulum = sf.Problem(
        ["x'' = -L*x", "y'' = -L*y - 1", "x^2 + y^2 = 1"],
        unknowns=["x", "y", "L"],
        initial=["x = 1", "y = 0", "x' = 0", "y' = 0"],
    )
    assert pendulum.solve(until=1.8540746773)["x"]() == pytest.approx(0, abs=1e-4)


def test_phases_separate_with_a_potential_that_dies_away():
    problem = line(
        ["c_t = m_xx", "m = c^3 - c - c_xx/1000"],
        {},
        unknowns=["c", "m"],
        initial="c = tanh(10(1/2 - x))",
    )
    assert problem.solve(until=3, degree=2).error({"c": "tanh((1/2 - x)*sqrt(500))"}) < 1e-3


def test_an_equation_that_is_singular_at_the_start():
    emden = sf.Problem("u'' + 2/t*u' + u^5 = 0", initial=["u = 1", "u' = 0"])
    assert emden.solve(until=3)() == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize("stiffness", ["if(t < 1, 1e13, 0)", "1e13*exp(-100t)"])
def test_stiffness_that_is_switched_off(stiffness):
    problem = sf.Problem("u' + k*(u - sin(t)) = cos(t)", initial="u = 0", given={"k": stiffness})
    assert problem.solve(until=9)() == pytest.approx(np.sin(9), abs=1e-5)


def test_stiffness_that_another_unknown_switches_off():
    problem = sf.Problem(
        ["u' = if(s < 1, -1e13*u, 1)", "s' = 1"], unknowns=["u", "s"], initial=["u = 0", "s = 0"]
    )
    assert problem.solve(until=9, atol=1e-8)["u"]() == pytest.approx(8, abs=1e-4)


def test_slowly_changing_matrices_of_a_large_system_are_kept():
    rod = line("u_t = (1 + t)*u_xx/pi^2", {"all": "u = 0"}, initial="u = sin(pi*x)")
    solution = rod.solve(until=0.3, cells=1500)
    assert solution(0.5) == pytest.approx(np.exp(-0.3 - 0.3**2 / 2), rel=1e-6)
    assert solution.stats["factorisations"] < 0.7 * solution.stats["steps"]
