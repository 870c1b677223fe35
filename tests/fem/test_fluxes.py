"""Reactions, against the divergence theorem and closed forms."""

import numpy as np
import pytest
from problems import ends, line

import symfem as sf

SQUARE = sf.Rectangle((0, 1), (0, 2))
SIDES = "left", "right", "bottom", "top"


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("shape", [sf.Disk(1), SQUARE, sf.Box()], ids=repr)
def test_the_flux_of_a_unit_source_is_minus_the_volume(shape, degree):
    solution = sf.Problem("-lap(u) = 1", domain=shape, boundary={"all": "u = 0"}).solve(
        cells=3, degree=degree
    )
    assert solution.flux("all") == pytest.approx(-solution.integrate("1"), abs=1e-13)


def test_sides_that_share_corners_get_their_own_flux():
    problem = sf.Problem(
        "-div(3grad(u)) = -6", domain=SQUARE, boundary={"all": "u = x^2 + 5y + x*y"}
    )
    solution = problem.solve(cells=3, degree=2)
    assert [solution.flux(side) for side in SIDES] == pytest.approx([-6, 18, -16.5, 16.5])


@pytest.mark.parametrize(
    "options", [{}, {"steps": 5}, {"mass": "lumped", "quadrature": 1}], ids=str
)
def test_mixed_conditions_balance_the_source(options):
    boundary = {"left, bottom": "u = t*y", "right": "(1 + u^2)*dn(u) = sin(y) - u^3"}
    problem = sf.Problem(
        "u_t - div((1 + u^2)*grad(u)) = 3", domain=SQUARE, boundary=boundary, initial="u = 0"
    )
    solution = problem.solve(cells=4, until=0.2, **options)
    parts = [solution.flux(side) for side in SIDES]
    assert parts[3] == 0 and sum(parts) == pytest.approx(solution.flux("all"))
    if not options:
        assert sum(parts) == pytest.approx(solution.integrate("u_t") - 6, abs=1e-12)
        assert parts[1] == pytest.approx(solution.integrate("sin(y) - u^3", on="right"))


@pytest.mark.parametrize("method", ["fem", "fd", "shooting"])
def test_the_flux_reads_as_it_was_typed(method):
    for equation in "-(2u')' = 2", "(2u')' = -2":
        solution = line(equation, ends("u = 0", "u = 1")).solve(cells=4, method=method)
        assert [solution.flux("left"), solution.flux("x = 1")] == pytest.approx([-3, 1])


def test_a_solid_carries_its_weight_and_a_channel_its_pressure():
    solid = sf.Problem(
        "-div(sigma) = [0, -2]",
        unknowns={"u": "vector"},
        domain=SQUARE,
        boundary={"left": "u = 0"},
        given={"sigma": "2sym(grad(u)) + div(u)*Id"},
    )
    assert solid.solve(cells=3).flux("left") == pytest.approx([0, 4], abs=1e-12)
    channel = sf.Problem(
        ["u_t - lap(u) + grad(p) = [3, 0]", "div(u) = 0"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=SQUARE,
        boundary={"left, right": "periodic", "top, bottom": "u = 0"},
        initial="u = [1.5y*(2 - y), 0]",
    ).solve(cells=3, until=0.1, times=[0.05, 0.1])
    assert channel["u"].flux("top", t=[0.05, 0.1])[:, 0] == pytest.approx([-3, -3])
    with pytest.raises(sf.ProblemError, match="Pick one"):
        channel.flux("top")
    with pytest.raises(sf.ProblemError, match="p has no flux"):
        channel["p"].flux("top")


def test_symmetry_beams_and_modes():
    shell = sf.Problem(
        "lap(u) = 0",
        domain=sf.Interval(1, 2),
        boundary=ends("u = 1", "u = 0"),
        symmetry="spherical",
    )
    assert shell.solve(cells=8, degree=4).flux("left") == pytest.approx(8 * np.pi, rel=1e-10)
    beam = line("u'''' = 1", {"left": ["u = 0", "u' = 0"]}).solve(cells=2)
    assert beam.flux("left") == pytest.approx(1)  # the shear, -u'''
    mode = line("-u'' = lambda*u").modes(1, cells=8, degree=4)[0]
    assert mode.flux("left") == pytest.approx(-np.pi, rel=1e-6)
