"""Verdicts do not depend on the units of a problem."""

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
