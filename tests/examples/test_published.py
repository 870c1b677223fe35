"""Benchmarks with answers from the literature. Those with a problem file are run from it."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import symfem as sf

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.checked
BRATU = sf.Problem(
    "-u'' = lambda*exp(u)", domain=sf.Interval(0, 1), boundary={"all": "u = 0"}, given={"lambda": 2}
)


def test_nafems_t2():
    problem = sf.Problem(
        "-(k*T')' = 0",
        unknowns="T",
        domain=sf.Interval(0, 0.1),
        boundary={"left": "T = 1000", "right": "-k*T' = eps*sigma*(T^4 - 300^4)"},
        given={"k": 55.563, "eps": 0.98, "sigma": 5.67e-8},
    )
    assert problem.solve()(0.1) == approx(926.9707453684, abs=1e-8)


def test_nafems_t4():
    problem = sf.Problem(
        "-div(52*grad(T)) = 0",
        unknowns="T",
        domain=sf.Rectangle((0, 0.6), (0, 1)),
        boundary={"bottom": "T = 100", "right, top": "-52*dn(T) = 750*T"},
    )
    assert problem.solve(cells=(48, 80), degree=4, check=False)(0.6, 0.2) == approx(
        18.25375654, rel=1e-6
    )


def test_torsion():
    problem = sf.Problem("-lap(u) = 1", domain=sf.Rectangle(), boundary={"all": "u = 0"})
    assert problem.solve(cells=64).values.max() == approx(0.073657185490792, abs=1e-12)
    solution = problem.solve(cells=32, degree=4)
    assert 4 * solution.integrate("u") == approx(0.1405770150, abs=1e-9)
    assert solution(0.5, 0.5) == approx(0.0736713533, abs=1e-10)


def test_cube():
    problem = sf.Problem("-lap(u) = 1", domain=sf.Box(), boundary={"all": "u = 0"})
    assert problem.solve(cells=8, degree=4)(0.5, 0.5, 0.5) == approx(0.0562128298, rel=1e-5)


def test_damped_wave():
    problem = sf.Problem(
        "-lap(u) - 100u + 200i*u = 0",
        domain=sf.Rectangle(),
        boundary={"all": "u = exp(-i*kappa*y)"},
        given={"kappa": "sqrt(100 - 200i)"},
    )
    values = problem.solve(cells=32, degree=4)([0.3, 0.5], 0.25)
    assert values == approx(-0.1399992691 + 0.0053865334j, abs=1e-7)


def test_l_shape():
    problem = sf.load(EXAMPLES / "l-shape.toml")
    first, second, third = problem.modes(3).eigenvalues
    assert first == approx(9.6397238440, rel=1e-4)
    assert second == approx(15.19725192, rel=1e-7)
    assert third == approx(2 * np.pi**2, rel=1e-10)


def test_the_first_eigenvalue_of_the_l_shape_converges_with_order_four_thirds():
    problem = sf.load(EXAMPLES / "l-shape.toml")
    values = np.array(
        [problem.modes(1, cells=4, refine=k, check=False).eigenvalues[0] for k in (1, 2)]
    )
    coarse, fine = values - 9.6397238440
    assert np.log2(coarse / fine) == approx(4 / 3, abs=0.01)


def test_cantilever():
    roots = sf.load(EXAMPLES / "cantilever.toml").modes(3).eigenvalues ** 0.25
    assert roots == approx([1.875104069, 4.694091133, 7.854757438], rel=1e-7)


@pytest.mark.parametrize("options", [{"degree": 4}, {"method": "shooting"}])
def test_bratu_on_both_branches(options):
    assert BRATU.solve(**options)(0.5) == approx(0.3289524213, abs=1e-9)
    assert BRATU.solve(guess="3*sin(pi*x)", **options)(0.5) == approx(2.8955312655, abs=1e-9)


@pytest.mark.parametrize("beyond", [3.514, 4, 10])
def test_bratu_ends_at_the_fold(beyond):
    assert 1 < BRATU.replace(given={"lambda": 3.513}).solve(degree=2)(0.5) < 1.19
    with pytest.raises(sf.SolveError, match="guess"):
        BRATU.replace(given={"lambda": beyond}).solve(degree=2)


def test_fisher():
    problem = sf.Problem(
        "u_t = u_xx + u*(1 - u)",
        domain=sf.Interval(-20, 20),
        boundary={"all": "u = front"},
        initial="u = front",
        given={"front": "(1 + exp(x/sqrt(6) - 5t/6))^-2"},
    )
    assert problem.solve(until=2, degree=4, rtol=1e-10, check=False)(0) == approx(
        0.7075011827, abs=1e-9
    )


def test_robertson():
    problem = sf.Problem(
        ["a' = -0.04a + 1e4*b*c", "b' = 0.04a - 1e4*b*c - 3e7*b^2", "c' = 3e7*b^2"],
        unknowns=["a", "b", "c"],
        initial=["a = 1", "b = 0", "c = 0"],
    )
    solution = problem.solve(until=40, rtol=1e-10, check=False)
    state = [solution[name]() for name in "abc"]
    assert state == approx([0.7158270687, 9.185534765e-6, 0.2841637457], rel=1e-9, abs=0)


def test_cook():
    assert sf.load(EXAMPLES / "cook.toml").solve()(48, 52)[1] == approx(23.97, abs=0.005)


def test_kovasznay():
    problem = sf.load(EXAMPLES / "kovasznay.toml")
    coarse, fine = problem.solve(cells=(12, 16), check=False), problem.solve()
    assert np.log2(coarse["u"].error() / fine["u"].error()) == approx(3, abs=0.1)
    assert np.log2(coarse["p"].error() / fine["p"].error()) > 1.9
    rate, (x, y) = 20 - np.sqrt(400 + 4 * np.pi**2), fine["p"].points.T
    decay, angle = np.exp(rate * x), 2 * np.pi * y
    velocity = np.column_stack(
        [1 - decay * np.cos(angle), rate * decay * np.sin(angle) / 2 / np.pi]
    )
    assert fine["u"](x, y) == approx(velocity, abs=1e-3)
    assert np.ptp(fine["p"].values - (1 - decay**2) / 2) < 5e-3


def test_cavity():
    y = np.linspace(0, 1, 2001)
    speeds = sf.load(EXAMPLES / "cavity.toml").solve()["u"](0.5, y)[:, 0]
    assert speeds.min() == approx(-0.2140, abs=5e-5)
    assert y[speeds.argmin()] == approx(0.458, abs=5e-4)


def test_the_rod_file():
    assert sf.load(EXAMPLES / "rod.toml").solve()(1) == approx(np.pi / 4, abs=1e-4)


@pytest.mark.slow
def test_flow_past_a_cylinder():
    flow = sf.load(EXAMPLES / "cylinder.toml").solve()
    assert -500 * flow["u"].flux("cylinder") == approx([5.57953523, 0.01061895], rel=1e-5)
    assert flow["p"](0.15, 0.2) - flow["p"](0.25, 0.2) == approx(0.11752017, rel=5e-5)


def test_a_strip_with_a_hole():
    strip = sf.load(EXAMPLES / "plate-with-hole.toml").solve()
    assert strip.evaluate("sigma[0, 0]", 0, 0.5) == approx(
        4.35, abs=0.05
    )  # Howland's series gives 4.32


def test_a_cooled_block_loses_the_heat_of_its_core():
    block = sf.load(EXAMPLES / "cooled-block.toml").solve()
    assert block.flux("bore") == approx(-100 * np.pi * 0.7**3 / 3, rel=1e-3)
