"""Verdicts on our own solver: rates from theory, and the causes that are named."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import symfem as sf

ROOT = Path(__file__).parents[2]
FILES = sorted([*ROOT.glob("examples/*.toml"), *ROOT.glob("derivations/*.toml")])
ROD, SQUARE, ZERO = sf.Interval(0, 1), sf.Rectangle(), {"all": "u = 0"}
POISSON = sf.Problem("-u'' = 1", domain=ROD, boundary={"left": "u = 0"})
HEAT = sf.Problem(
    "u_t - (c*u_x)_x = x/c",
    domain=ROD,
    boundary={"left, right": "c*u_x = t"},
    initial="u = 0",
    given={"c": "1 + x^2*t^2"},
    exact="atan(x*t)",
)


def rates_of(report):
    return {(s.variable, s.unknown, s.norm): s.rates[-1] for s in report.studies}


def test_space_and_time_are_studied_apart():
    report = HEAT.verify()
    assert (report.verdict, report.passed) == ("pass", True)
    expected = {("space", "u", "L2"): 2, ("space", "u", "H1"): 1, ("time", "u", "L2"): 2}
    assert rates_of(report) == pytest.approx(expected, abs=0.05)
    assert [study.expected for study in report.studies] == [2, 1, 2]
    assert HEAT.graph.runs["study"] > 0


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("domain", [ROD, SQUARE, sf.Box()])
def test_each_degree_has_its_rates(domain, degree):
    problem = sf.Problem("-lap(u) + u = 1", domain=domain, boundary={"left": "u = 0"})
    report = problem.verify(degree=degree)
    assert report.verdict == "pass"
    assert list(rates_of(report).values()) == pytest.approx([degree + 1, degree], abs=0.15)


@pytest.mark.parametrize(
    ("options", "in_space", "in_time"),
    [
        ({"scheme": "backward-euler"}, 2, 1),
        ({"theta": 0}, 2, 1),
        ({"method": "fd", "time_data": "sampled"}, 2, 2),
        ({"degree": 3, "quadrature": "simpson", "scheme": "BDF"}, 3, 2),
    ],
)
def test_expected_rates_follow_the_options(options, in_space, in_time):
    report = HEAT.verify(**options)
    assert report.verdict == "pass"
    assert (report.studies[0].expected, report.studies[-1].expected) == (in_space, in_time)


def halves():
    grid = SQUARE.mesh(4)
    is_left = grid.points[grid.cells].mean(axis=1)[:, 0] < 0.5
    return sf.Mesh(grid.points, grid.cells, np.where(is_left, "a", "b").tolist())


KINDS = {
    "stiff": {
        "equation": ["a' = -0.04a + 1e4 b c", "b' = 0.04a - 1e4 b c - 3e7 b^2", "c' = 3e7 b^2"],
        "unknowns": ["a", "b", "c"],
    },
    "vibrating beam": {"equation": "u_tt + u_xxxx = 0", "boundary": {"left": "u = u_x = 0"}},
    "stepped beam": {
        "equation": "(k*u'')'' = 1",
        "boundary": {"left": "u = u' = 0"},
        "given": {"k": {"x < 1/2": 1, "rest": 4}},
    },
    "periodic layers": {
        "equation": "-(if(x < 1/4, 1, 3)*u')' + u = 1",
        "boundary": {"left, right": "periodic"},
    },
    "transport": {"equation": "u_t + u_x = 0", "boundary": {"left": "u = 0"}},
    "thin layer": {"equation": "-1e-9*u'' + u' = 0", "boundary": ZERO},
    "complex": {"equation": "i*u_t + u_xx + 2abs(u)^2*u = 0"},
    "point source": {
        "equation": "-u'' = delta(x - 1/2)",
        "boundary": ZERO,
        "exact": "min(x, 1 - x)/2",
    },
    "free level": {"equation": "-u'' = cos(pi*x)"},
    "named regions": {
        "equation": "-div(k*grad(u)) = 1",
        "domain": halves(),
        "boundary": ZERO,
        "given": {"k": {"a": 1, "b": 10}},
    },
    "disk": {
        "equation": "-lap(u) = 4",
        "domain": sf.Disk(1),
        "boundary": {"x > 0": "u = 0", "rest": "dn(u) = -2"},
        "exact": "1 - x^2 - y^2",
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_problem_passes(kind):
    report = sf.Problem(**{"domain": None if kind == "stiff" else ROD} | KINDS[kind]).verify()
    assert report.verdict == "pass", report


SLOW = ("rubber-cube", "shock-tube", "solitons", "cook-rubber", "thick-tube", "free-edge")


@pytest.mark.parametrize(
    "path",
    [p for p in FILES if p.stem not in SLOW],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
@pytest.mark.slow
def test_each_problem_file_passes(path):
    report = sf.load(path).verify()
    assert report.passed, report


def test_there_are_problem_files():
    assert len(FILES) > 10


def test_errors_at_rounding_level_give_no_rate():
    for report in POISSON.verify("1 + 2x"), HEAT.verify("x*t"), POISSON.verify("1e9*x^2", degree=2):
        assert (report.verdict, report.passed) == ("exact", True)
        assert all(np.isnan(study.rates).all() for study in report.studies)


def test_a_tiny_solution_is_not_taken_for_rounding():
    assert POISSON.verify("1e-20*sin(3x + 1)").verdict == "pass"


@pytest.mark.parametrize(
    ("problem", "arguments", "cause"),
    [
        (POISSON, {"exact": "x^1.2"}, "not smooth"),
        (POISSON, {"exact": "sin(40x)", "cells": [2, 4, 8]}, "do not resolve"),
        (
            sf.Problem("-(if(x < 1/2, 1, 9)*u')' = 1", domain=ROD, boundary=ZERO),
            {"cells": [5, 11, 21, 41]},
            "cells",
        ),
    ],
)
def test_a_low_rate_with_another_cause_is_inconclusive(problem, arguments, cause):
    report = problem.verify(**arguments)
    assert (report.verdict, report.passed) == ("inconclusive", False)
    assert cause in report.reason


@pytest.mark.parametrize(
    ("changes", "missed"),
    [
        ({"exact": "x(2 - x)"}, "misses the equation, -u_xx = 1, by 1"),
        ({"exact": "x - x^2/2 + 3"}, 'misses the condition on "left", u = 0, by 3'),
        ({"exact": "2x - x^2/2"}, "where no condition is given, by 1"),
        ({"exact": "x - x^2/2 + if(x < 1/2, x, 1/2)"}, "flux that jumps by 1"),
        ({"equation": "-u'' = 2delta(x - 1/2)", "exact": "min(x, 1/2)"}, "point source"),
        (
            {"equation": "u_t = u_xx", "initial": "u = 0", "exact": "exp(-pi^2*t/4)*sin(pi*x/2)"},
            "misses the initial condition",
        ),
    ],
)
def test_a_wrong_stated_solution_is_told_what_it_misses(changes, missed):
    report = POISSON.replace(**changes).verify()
    assert report.verdict == "fail"
    assert missed in report.reason
    assert report.reason.count("The stated exact solution") == 1


def test_data_that_admit_no_solution_fail():
    report = sf.Problem("-u'' = 1", domain=ROD).verify()
    assert report.verdict == "fail"
    assert "must balance" in report.reason


def test_negative_diffusion_fails():
    report = sf.Problem("u_t = -u_xx", domain=ROD, boundary=ZERO).verify()
    assert report.verdict == "fail"
    assert "Check the sign" in report.reason


def test_a_rate_that_ripples_hold_down_at_first_is_waited_for():
    problem = sf.Problem(
        "u_tt - div((1 + x^2)*grad(u)) + u_x = 1",
        domain=sf.Rectangle((1, 3), (1, 2)),
        boundary={"right": "-(1 + x^2)*dn(u) = u", "top": "u = 0"},
    )
    assert problem.verify().verdict == "pass"


def test_open_names_are_given_values_and_named():
    problem = sf.Problem("-(k(x)*u')' + c*u = f(x)", domain=ROD, boundary={"left": "u = g"})
    report = problem.verify()
    assert report.verdict == "pass"
    assert "c = 2/5 and k = " in report.reason
    with pytest.raises(sf.ProblemError, match="Add c and k to given"):
        problem.verify(solver=print)


def test_given_sizes_and_an_executor_are_used():
    with ThreadPoolExecutor(2) as pool:
        report = HEAT.verify(cells=[10, 20, 40], steps=[20, 40, 80], until=2, executor=pool)
    assert report.verdict == "pass"
    assert report.studies[0].sizes == pytest.approx([0.1, 0.05, 0.025])
    assert report.studies[-1].sizes == pytest.approx([0.1, 0.05, 0.025])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": (1, 2, 3)}, "order is"),
        ({"degre": 2}, 'Did you mean "degree"'),
        ({"cells": [8]}, "two runs or more"),
        ({"solver": "mine"}, "solver is a function"),
        ({"exact": "A*x"}, "A has no value"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(sf.ProblemError, match=message):
        POISSON.verify(**options)
