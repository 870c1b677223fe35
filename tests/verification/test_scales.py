"""Verdicts on solutions that hide at a scale that is seldom sampled."""

import pytest
from problems import ends, line

import symfem as sf


@pytest.mark.parametrize(("decay", "verdict"), [("1e8", "pass"), ("2e8", "fail")])
def test_a_stated_solution_is_judged_while_its_transient_lasts(decay, verdict):
    problem = line(
        "u_t = 1e-4*u_xx",
        {"all": "u = 300"},
        domain=sf.Interval(0, 1e-6),
        initial="u = 300 + 10sin(pi*x/1e-6)",
        exact=f"300 + 10exp(-{decay}*pi^2*t)*sin(pi*x/1e-6)",
    )
    assert problem.verify().verdict == verdict


def test_consolidation_keeps_its_order_in_time():
    problem = line(
        ["(M*u_x - p)_x = 0", "S*p_t + u_xt = (k*p_x)_x"],
        ends(["p = 0", "M*u_x - p = -1e5"], "u = 0"),
        unknowns=["u", "p"],
        domain=sf.Interval(0, 5),
        given={"M": 1e7, "S": 1e-9, "k": 1e-14},
    )
    assert problem.verify().verdict == "pass"


@pytest.mark.parametrize(
    ("symmetry", "exact", "verdict"),
    [
        ("spherical", "1/r", "fail"),
        ("cylindrical", "1 + log(r)", "fail"),
        ("spherical", "1", "pass"),
    ],
)
def test_a_stated_solution_may_not_hide_a_source_on_the_axis(symmetry, exact, verdict):
    problem = line("lap(u) = 0", {"right": "u = 1"}, symmetry=symmetry, exact=exact)
    assert problem.verify().verdict == verdict


@pytest.mark.parametrize("exact", ["sin(pi*r)/r*exp(-pi^2*t)", "(1 - r^2)*t"])
def test_but_a_regular_one_passes_there(exact):
    made = line("u_t = lap(u)", {"right": "u = 0"}, symmetry="spherical", exact=exact)
    source = "0" if "sin" in exact else "1 - r^2 + 6t"
    assert "satisfies" in str(made.replace(equation=f"u_t = lap(u) + {source}").verify())


def test_runs_that_are_compared_with_one_another_need_a_fixed_ratio():
    with pytest.warns(sf.SymfemWarning, match="same factor"):
        line("-u'' = 1").convergence(cells=[10, 15, 20, 40])
