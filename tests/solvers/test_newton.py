"""Newton's method on steady problems: poles, hard starts, and failures whose advice works."""

import numpy as np
import pytest
from problems import ends, line, square
from scipy.integrate import quad
from scipy.optimize import brentq

import symfem as sf
from symfem.solvers.newton import Newton

FED = {"left": "u = 1"}
SILICON = {"q": 1.602e-19, "eps": 1.04e-10, "ni": 1e16, "Vt": 0.02585}


@pytest.mark.parametrize(
    ("uptake", "options"),
    [
        ("100u/(u + 0.01)", {}),
        ("100u/(u + 0.01)", {"method": "fd"}),
        ("100u*(u + 0.01)^a", {}),
        ("100u/abs(u + 0.01)", {}),
        ("100u*(u + 3)/(u^2 + 3.01u + 0.03)", {}),
        ("if(u < 0.999, 100u/(u + 0.01), 99.0089)", {}),
    ],
)
def test_saturating_uptake_stays_on_this_side_of_its_pole(uptake, options):
    given = {"a": -1} if "^a" in uptake else {}
    solution = line(f"u'' = {uptake}", FED, given=given).solve(**options)
    # From the first integral, u'^2/2 = 100(u - 0.01 log(1 + 100u)).
    halfway = quad(lambda u: (200 * (u - 0.01 * np.log1p(100 * u))) ** -0.5, 0.5, 1)[0]
    assert solution(halfway) == pytest.approx(0.5, abs=3e-3)
    assert abs(solution(1)) < 1e-12 and solution.values.min() > -1e-12


@pytest.mark.parametrize("method", ["fem", "shooting"])
def test_a_pole_in_a_condition(method):
    solution = line("u'' = 0", ends("u = 1", "-u' = 100u/(u + 0.01)")).solve(method=method)
    assert solution(1) == pytest.approx(np.roots([1, 99.01, -0.01]).max())


def test_a_step_passes_no_number_of_a_tangents_poles():
    solution = line("-u'' + tan(u) = 100", {}).solve(cells=4)
    assert solution.values == pytest.approx(np.arctan(100))


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("coth(u) - 1/u", 1 / np.tanh(-2) + 0.5),
        ("u/(1 - exp(-u))", -2 / (1 - np.exp(2))),
        ("if(u > 0.5, 1/u, 0)", 0),
        ("abs(u)^a*u", -np.sqrt(2)),
    ],
)
def test_what_only_looks_like_a_pole_is_passed(term, value):
    given = {"a": -0.5} if "^a" in term else {}
    problem = line(f"-u'' + 9u + {term} = {value - 18:.15f}", {}, given=given)
    assert problem.solve(cells=4, guess=1).values == pytest.approx(-2)


def test_robin_conditions_tell_the_side_of_a_pole():
    problem = line("u'' = exp(12 - 3800/(u - 46))", {"all": "dn(u) = 350 - u"})
    # The sink hardly varies, and half of it leaves by each end.
    assert problem.solve()(0) == pytest.approx(350 - np.exp(12 - 3800 / 303.7) / 2, abs=2e-3)


def test_total_variation_on_the_square():
    problem = square(
        "u - f - 0.003div(grad(u)/sqrt(dot(grad(u), grad(u)) + 1e-8)) = 0",
        {},
        given={"f": "if(0.2 < x < 0.8 and 0.2 < y < 0.8, 1, 0)"},
    )
    solution = problem.solve()
    assert solution.integrate("u") == pytest.approx(0.36)
    # A plateau sinks by 0.003 perimeter/area = 0.02; a continuous element smears its edge.
    assert solution(0.5, 0.5) == pytest.approx(0.98, abs=0.015)


def test_total_variation_on_a_line():
    problem = line(
        "u - f - 0.03(u'/sqrt(u'^2 + 1e-10))' = 0", {}, given={"f": "if(0.2 < x < 0.8, 1, 0)"}
    )
    assert problem.solve(cells=100)([0, 0.5]) == pytest.approx(
        [0.03 / 0.2, 1 - 0.06 / 0.6], abs=2e-3
    )


def test_a_double_layer_is_that_of_gouy_and_chapman():
    solution = line("u'' = 400sinh(u)", {"left": "u = 6"}).solve(cells=400, degree=2)
    assert solution(0.05) == pytest.approx(4 * np.arctanh(np.tanh(1.5) / np.e), rel=1e-3)


@pytest.mark.parametrize(("ni", "donors"), [(1e16, 5e22), (1e-3, 5e22), (1e-20, 2e23)])
def test_a_pn_junction_in_si_units(ni, donors):
    left, right = (0.02585 * np.arcsinh(n / (2 * ni)) for n in (-5e22, donors))
    problem = line(
        "-eps*u'' = q*(N - 2ni*sinh(u/Vt))",
        ends(f"u = {left}", f"u = {right}"),
        domain=sf.Interval(-1e-6, 1e-6),
        given=SILICON | {"ni": ni, "N": f"if(x < 0, -5e22, {donors})"},
    )
    # The first integrals of the two sides give the same field at the junction.
    middle = (donors * (right - 0.02585) + 5e22 * (left + 0.02585)) / (donors + 5e22)
    assert problem.solve()([-5e-7, 0, 5e-7]) == pytest.approx([left, middle, right], abs=0.02)


@pytest.mark.filterwarnings("ignore::symfem.SymfemWarning")
def test_zero_is_a_start_where_the_fixed_values_would_overflow():
    u = line("u'' = 1e6*sinh(u)", {"left": "u = 800"}).solve(method="fd", cells=10).values
    assert u[0] == 800 and 100 * np.diff(u, 2) == pytest.approx(1e6 * np.sinh(u[1:-1]))


@pytest.mark.parametrize(
    ("equation", "middle"),
    [
        ("-(abs(u')*u')' = 1", 0.5**1.5 / 1.5),
        ("-(sqrt(u'^2)*u')' = 1", 0.5**1.5 / 1.5),
        ("-(abs(u')^(-1/2)*u')' = 1", 0.5**3 / 3),
        ("-(u'^9)' = 1e-9", 0.09 * 0.5 ** (10 / 9)),
        ("-(u^3*u')' = 1", 0.5**0.25),
        ("-(u^1.5*u')' = 1", (2.5 / 8) ** 0.4),
    ],
)
def test_degenerate_diffusion(equation, middle):
    assert line(equation).solve()(0.5) == pytest.approx(middle, rel=1e-3)


def test_pseudo_time_leaves_a_branch_that_has_ended(monkeypatch):
    monkeypatch.setattr("symfem.solvers.globalisation.Descent.most_iterations", 1)
    monkeypatch.setattr("symfem.solvers.steady._Search._continuation", lambda *_: None)
    solution = line("-u'' + u = 2exp(u/(1 + u/5))", {}).solve(cells=4)
    hot = brentq(lambda u: u - 2 * np.exp(u / (1 + u / 5)), 10, 1000)
    assert solution.values == pytest.approx(hot)


@pytest.mark.parametrize("source", ["4exp(u)", "3/(1 - u)^2"])
def test_beyond_a_fold_the_refusal_is_prompt_and_says_where(source, monkeypatch):
    refresh, count = Newton._refresh, []
    monkeypatch.setattr(Newton, "_refresh", lambda *a: count.append(refresh(*a)))
    with pytest.raises(sf.SolveError, match=r"worst where u = .* at x = 0\.5.*fold"):
        line(f"-u'' = {source}").solve(cells=20)
    assert len(count) < 600


def test_the_advice_to_give_a_guess():
    problem = line("-u'' + log(u - 5) = 0", {})
    with pytest.raises(sf.SolveError, match=r"log\(.*give a guess"):
        problem.solve(cells=4)
    assert problem.solve(cells=4, guess=7).values == pytest.approx(6)


def test_the_advice_for_a_thin_layer():
    problem = line("u'' = 1e4*log(1e4*u)", FED)
    with pytest.raises(sf.SolveError, match='more cells or quadrature="trapezoid"'):
        problem.solve(cells=3)
    assert problem.solve(cells=3, quadrature="trapezoid")(1) == pytest.approx(1e-4, rel=1e-3)
    assert problem.solve(cells=3000)(1) == pytest.approx(1e-4)


def test_the_advice_for_a_dead_core():
    with pytest.raises(sf.SolveError, match=r"max\(u, 0\)"):
        line("u'' = 48sqrt(u)", FED).solve(cells=4)
    solution = line("u'' = 48sqrt(max(u, 0))", FED).solve()
    assert solution.error("max(1 - 2x, 0)^4", "max") < 1e-3


def test_the_advice_for_a_nearly_singular_problem():
    problem = line("c*u'' - x*u' + u = 1", domain=sf.Interval(-1, 1), given={"c": 0.01})
    with pytest.raises(sf.SolveError, match=r"singular.*Change a coefficient") as refusal:
        problem.solve()
    assert "fix its value" not in str(refusal.value)
    changed = line("0.01u'' - x*u' + 1.1u = 1.1", domain=sf.Interval(-1, 1))
    assert changed.solve(cells=400)(0) == pytest.approx(1)


@pytest.mark.parametrize(
    ("problem", "words", "middle"),
    [
        (line("u'' + 1e9*(u' + 1) = 0", ends("u = 1", "u = 0")), "stuck near", 0.5),
        (line("-u'' + 1e4*u = 0", ends("u = 1", "u = 0")), "sensitive", 0),
    ],
    ids=range(2),
)
@pytest.mark.filterwarnings("ignore::symfem.SymfemWarning")
def test_where_shooting_fails_the_default_method_works(problem, words, middle):
    with pytest.raises(sf.SolveError, match=f"{words}.*default method"):
        problem.solve(method="shooting")
    assert problem.solve()(0.5) == pytest.approx(middle, abs=1e-6)


def test_the_advice_to_shoot_from_a_guess():
    problem = line("u'' = log(u')", ends("u = 0", "u = 1"))
    with pytest.raises(sf.SolveError, match="Give a guess"):
        problem.solve(method="shooting")
    assert problem.solve(method="shooting", guess="1.2x").error("x") < 1e-9


def test_shooting_checks_the_condition_that_it_starts_from():
    with pytest.raises(sf.SolveError, match="at the end 0"):
        line("u'' = 0", ends("u'^2 = -1", "u = 0")).solve(method="shooting")
