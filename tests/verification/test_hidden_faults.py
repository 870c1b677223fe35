"""Verdicts on faults that hide where little is sampled: at points, on seams, in brief moments."""

import numpy as np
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


@pytest.mark.parametrize(
    ("exact", "verdict"),
    [("-log(x^2 + y^2)/(4pi)", "pass"), ("-log(x^2 + y^2)", "fail"), ("0", "fail")],
)
def test_a_stated_solution_must_have_the_strength_of_a_point_source(exact, verdict):
    problem = line("-lap(u) = delta(x, y)", domain=sf.Disk(1), exact=exact)
    assert problem.verify().verdict == verdict


@pytest.mark.parametrize(("exact", "verdict"), [("max(t - 5, 0)", "pass"), ("0", "fail")])
def test_a_stated_solution_is_judged_after_a_late_switch(exact, verdict):
    assert (
        sf.Problem("u' = if(t < 5, 0, 1)", initial="u = 0", exact=exact).verify().verdict == verdict
    )


@pytest.mark.parametrize(("conservative", "verdict"), [(True, "pass"), (False, "fail")])
def test_flux_across_named_regions_is_tested(conservative, verdict):
    mesh = sf.Mesh(np.linspace(0, 1, 5), [(k, k + 1) for k in range(4)], regions=list("aabb"))

    def solver(case):
        x = np.sort(case.mesh.points[:, 0])
        h, middles, inner = x[1] - x[0], (x[1:] + x[:-1]) / 2, np.arange(1, len(x) - 1)
        k, source = np.where(middles < 0.5, 1.0, 10.0), case.functions.source(middles)
        if not conservative:
            k, source = np.ones_like(k), source / k
        matrix, load = np.eye(len(x)), case.functions.exact(x)
        matrix[inner, inner - 1], matrix[inner, inner + 1] = -k[:-1], -k[1:]
        matrix[inner, inner], load[inner] = k[:-1] + k[1:], h**2 * (source[:-1] + source[1:]) / 2
        return x, np.linalg.solve(matrix, load)

    problem = line("-(k*u')' = 1", domain=mesh, given={"k": {"a": 1, "b": 10}})
    assert problem.verify(solver=solver).verdict == verdict


def test_values_on_the_boundary_alone_prove_nothing():
    ends_only = np.array([0.0, 1.0])
    with pytest.raises(sf.ProblemError, match="all lie on the boundary"):
        line("-u'' = 1").verify(solver=lambda case: (ends_only, case.functions.exact(ends_only)))


@pytest.mark.parametrize(("start", "verdict"), [(1, "pass"), (0, "fail")])
def test_a_wrong_start_is_seen_though_a_long_run_forgets_it(start, verdict):
    def midpoint(case):
        dt, value = case.until / case.steps, start * case.functions.initial()
        for k in range(case.steps):
            value = ((1 - dt / 2) * value + dt * case.functions.source((k + 0.5) * dt)) / (
                1 + dt / 2
            )
        return value

    assert sf.Problem("u' + u = 1").verify(solver=midpoint, until=40).verdict == verdict
