"""An operator that is not elliptic is named as the cause of a low rate, and no other is."""

import pytest
from problems import square

from symfem.verification.plan import VerificationPlan
from symfem.verification.rate_diagnostics import not_elliptic

VECTOR = {"unknowns": {"u": "vector"}}


def test_the_verdict_names_it():
    tangential = {"left, right": "u[1] = 0", "top, bottom": "u[0] = 0"}
    problem = square("-div(grad(u) - transpose(grad(u))) + u = 0", tangential, **VECTOR)
    report = problem.verify(cells=[8, 16, 32])
    assert report.verdict == "inconclusive" and "not elliptic" in report.reason


@pytest.mark.parametrize(
    ("equations", "arguments", "is_elliptic"),
    [
        ("u = u_xx", {}, False),
        ("u = div(div(u)*Id)", VECTOR, False),
        ("u = div(sym(grad(u)))", VECTOR, True),
        ("0 = div((1 + u^2)*grad(u))", {}, True),
        (["1e-14*lap(u) = w", "lap(w) + lap(u) = u"], {"unknowns": "u, w"}, True),
    ],
)
def test_the_principal_symbol(equations, arguments, is_elliptic):
    plan = VerificationPlan(square(equations, {}, **arguments)._pipeline, None, {}, False)
    assert (not_elliptic(plan.in_space) is None) == is_elliptic
