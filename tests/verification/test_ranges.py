"""Manufactured solutions in the range that a real code can run, and through each branch."""

import numpy as np
import pytest
from scipy.linalg import solve_banded
from sympy.core.function import AppliedUndef

import symfem as sf

STEEL = sf.Problem(
    "-(k*T')' = 0",
    unknowns="T",
    domain=sf.Interval(0, 0.01),
    boundary={"left": "T = 1200", "right": "T = 300"},
    given={"k": "if(T < 1073, 54 - 0.0333*(T - 273), 27.36)"},
)


def picard(lower, upper):
    def solver(case):
        x, data = np.linspace(0, 0.01, case.cells + 1), case.functions
        load = data.source(x) * x[1] ** 2
        load[[0, -1]] = data.boundary["left"](0.0), data.boundary["right"](0.01)
        u = np.linspace(*load[[0, -1]], len(x))
        for _ in range(60):
            middle = (u[1:] + u[:-1]) / 2
            k = np.where(middle < 1073, lower * (54 - 0.0333 * (middle - 273)), upper * 27.36)
            bands = [[0, 0, *-k[1:]], [1, *(k[1:] + k[:-1]), 1], [*-k[:-1], 0, 0]]
            u = solve_banded((1, 1), bands, load)
        return x, u

    return solver


@pytest.mark.parametrize("within", [None, {"T": (300, 1200)}])
@pytest.mark.parametrize(("lower", "upper"), [(1, 1), (1, 10), (1.5, 1)])
def test_each_branch_of_a_conductivity_is_tested(lower, upper, within):
    report = STEEL.verify(solver=picard(lower, upper), order=2, within=within)
    assert report.verdict == ("pass" if lower == upper else "fail"), report
    assert "not tested" not in report.reason


def test_a_branch_out_of_reach_is_named():
    report = STEEL.verify(solver=picard(1, 10), order=2, within={"T": (300, 900)})
    assert report.passed and "1073" in report.reason and "not tested" in report.reason


@pytest.mark.parametrize("ends", [(300, 1200), (-1, 1), (1e-9, 3e-9)])
def test_a_solution_covers_its_range(ends):
    problem = sf.Problem("u_t = lap(u)", domain=sf.Rectangle(), initial="u = 0")
    values = problem.manufacture(within={"u": ends}).functions.exact(
        *np.mgrid[0:1:9j, 0:1:9j, 0:0.01:2j]
    )
    assert ends[0] <= values.min() and values.max() <= ends[1]
    rod = sf.Problem("-u'' = 1", domain=sf.Interval(), boundary={"left": "u = 0"})
    values = rod.manufacture(within={"u": ends}).functions.exact(np.linspace(0, 1, 99))
    assert 0.9 < np.ptp(values) / np.ptp(ends) <= 1


def test_a_wall_at_300_kelvin():
    problem = sf.Problem(
        ["-mu*u'' + (p/(287T))*u*u' = 0", "-0.026T'' + 1005*(p/(287T))*u*T' = mu*u'^2"],
        unknowns=["u", "T"],
        domain=sf.Interval(),
        boundary={"all": ["u = 1", "T = 300"]},
        given={"mu": 1.8e-5, "p": 1e5},
    )
    assert abs(problem.manufacture().functions.exact["T"](np.linspace(0, 1, 9)) - 300).max() <= 75


@pytest.mark.parametrize(
    ("data", "ends"),
    [
        ({"boundary": {"left": "u = 900", "right": "-u_x = 5*(u - 290)"}}, (290, 900)),
        ({"boundary": {"all": "u = 0"}, "initial": "u = -2e-6*sin(pi*x)"}, (-2e-6, 0)),
    ],
)
def test_the_default_range_is_that_of_the_data(data, ends):
    problem = sf.Problem(
        "u_t = u_xx" if "initial" in data else "u_xx = 0", domain=sf.Interval(), **data
    )
    values = problem.manufacture().functions.exact(np.linspace(0, 1, 99), 0.0)
    margin = np.ptp(ends) / 30
    assert ends[0] - margin <= values.min() and values.max() <= ends[1] + margin
    assert np.ptp(values) > np.ptp(ends) / 5  # in time, at the start alone


def test_a_neo_hookean_solid_typed_entry_by_entry():
    given = {"a": "1 + u[0]_x", "b": "u[0]_y", "c": "u[1]_x", "d": "1 + u[1]_y", "J": "a*d - b*c"}
    given |= {"s": "(2log(J) - 1)/J", "P": "[[a + s*d, b - s*c], [c - s*b, d + s*a]]"}
    boundary = {"left": "u = 0", "right": "u = [0.5, 0]"}
    solid = sf.Problem(
        "-div(P) = 0",
        unknowns={"u": "vector"},
        domain=sf.Rectangle(),
        boundary=boundary,
        given=given,
    )
    assert solid.verify().verdict == "pass"


@pytest.mark.parametrize("within", [(1, 2), {"v": (1, 2)}, {"T": (2, 1)}, {"T": 3}])
def test_a_range_that_is_none(within):
    with pytest.raises(sf.ProblemError, match="lowest and a highest"):
        STEEL.manufacture(within=within)


def test_the_data_come_with_their_condition():
    def data(condition):
        problem = STEEL.replace(boundary={"all": condition}, given={"k": 2, "h": 5})
        (equation,) = problem.manufacture("7").conditions["all"]
        return equation.lhs.subs(equation.lhs.atoms(AppliedUndef).pop(), 7).doit(), equation.rhs

    assert data("-k*dn(T) = h*(T - 300)") == (1465, 1465)
    assert data("-k*dn(T) = h*T - h*300") == (-35, -35)


def test_the_elements_are_blamed_for_darcy_flow():
    darcy = sf.Problem(
        ["u + grad(p) = 0", "div(u) = 1"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=sf.Rectangle(),
        boundary={"all": "p = 0"},
    )
    assert "raviart-thomas" in darcy.verify().reason
    assert darcy.verify(element={"u": "raviart-thomas", "p": "discontinuous"}).passed


@pytest.mark.parametrize("sides", [{"all": "m = 0"}, {"all": "periodic"}])
@pytest.mark.parametrize(
    "initial", [None, ["rho = if(x < 0.5, 1, 0.125)", "m = 0", "E = if(x < 0.5, 2.5, 0.25)"]]
)
def test_a_gas_has_a_positive_pressure(sides, initial):
    made = sf.Problem(
        ["rho_t + m_x = 0", "m_t + (m^2/rho + p)_x = 0", "E_t + ((E + p)*m/rho)_x = 0"],
        unknowns=["rho", "m", "E"],
        domain=sf.Interval(),
        boundary=sides,
        initial=initial,
        given={"p": "0.4*(E - m^2/(2*rho))"},
    ).manufacture()
    at = np.meshgrid(np.linspace(0, 1, 40), np.linspace(0, 30, 300))
    rho, m, energy = (f(*at) for f in made.functions.exact.values())
    assert (energy > m**2 / (2 * rho)).all() and rho.min() > 0
    assert not initial or rho.max() < 1


def test_a_better_balance_of_terms_is_no_reason_to_leave_the_range():
    problem = sf.Problem(
        "-T'' + 1e-30*T^4 + 1e-28*T^3 + 1e-29*T^3*T' + 1e-26*T^2 = 0",
        unknowns="T",
        domain=sf.Interval(),
        boundary={"left": "T = 300", "right": "T = 400"},
    )
    values = problem.manufacture().functions.exact(np.linspace(0, 1, 50))
    assert values.min() >= 300 and values.max() <= 400


def test_within_holds_at_all_times_or_says_so():
    heat = sf.Problem("u_t = u_xx", domain=sf.Interval(), boundary={"left": "u = 3"})
    at = np.meshgrid(np.linspace(0, 1, 40), np.linspace(0, 200, 2000))
    values = heat.manufacture(within={"u": (5, 6)}).functions.exact(*at)
    assert values.min() >= 5 and values.max() <= 6
    with pytest.warns(sf.SymfemWarning, match="out of the range in within: it runs from 3"):
        heat.manufacture(within={"u": (5, 6)}, keep=["left"])
