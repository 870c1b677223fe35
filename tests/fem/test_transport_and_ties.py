"""Upwinding and limiters, and conditions that tie values together."""

import numpy as np
import pytest
from problems import line, square
from pytest import approx

import symfem as sf

BROKEN = {"element": "discontinuous"}
RING = {"all": "periodic"}


@pytest.mark.parametrize("factor", ["1", "-1", "i", "(1 + i)"])
def test_supg_does_not_depend_on_a_common_factor(factor):
    problem = line(f"{factor}*(u_x - 0.001u_xx - 1) = 0")
    solution = problem.solve(cells=10, stabilization="supg")
    assert solution([0.3, 0.7, 0.8]) == approx([0.3, 0.7, 0.8], abs=2e-4)


@pytest.mark.parametrize("factor", ["1", "-2", "i"])
def test_values_are_imposed_where_the_flow_comes_in(factor):
    equation, start = f"{factor}*(u_t + u_x) = 0", "u = sin(x)"
    wave = line(equation, {"left": "u = -sin(t)"}, initial=start)
    assert wave.solve(until=1.5, cells=8, degree=2, **BROKEN).error("sin(x - t)") < 1e-4
    with pytest.raises(sf.ProblemError):
        line(equation, {"right": "u = 0"}, initial=start).solve(until=1, cells=8, **BROKEN)


def test_degree_zero_is_the_upwind_difference():
    system = line("u_t + 2u_x = 0", RING, initial="u = 0").discretize(cells=4, degree=0, **BROKEN)
    assert system.stiffness().toarray() == approx(2 * (np.eye(4) - np.roll(np.eye(4), 1, axis=0)))


@pytest.mark.parametrize("steps", [{}, {"steps": 40}])
def test_the_limiter_keeps_the_mass(steps):
    problem = line("(1 + 20x)*u_t + u_x = 0", RING, initial="u = if(0.2 < x < 0.4, 1, 0)")
    solution = problem.solve(until=3, cells=20, **BROKEN, **steps)
    assert solution.integrate("(1 + 20x)*u") == approx(1.4, abs=1e-11)
    assert solution.values.min() > -0.05 and solution.values.max() < 1.05


@pytest.mark.slow
def test_shallow_water_stays_in_its_basin():
    basin = square(
        ["h_t + div(q) = 0", "q_t + div(outer(q, q)/h + h^2/2*Id) = 0"],
        {"all": "dot(q, n) = 0"},
        unknowns={"h": "scalar", "q": "vector"},
        initial=["h = 1 + 1e-4cos(pi*x)", "q = 0"],
    )
    solution = basin.solve(until=1, cells=(12, 1), degree=2, **BROKEN)
    assert solution.integrate("h") == approx(1, abs=1e-13)
    assert solution["h"].error("1 - 1e-4cos(pi*x)") < 3e-7


@pytest.mark.parametrize("advection", ["41800T_x", "(41800T)_x"])
def test_the_flux_of_a_layer_that_is_not_resolved_balances_the_heat(advection):
    ends = {"left": "T = 300", "right": "T = 350"}
    pipe = line(f"{advection} - 0.6T_xx = 1e5", ends, unknowns="T").solve(cells=20, **BROKEN)
    assert pipe.flux("right") == approx(41800 * 50 - 1e5 + 0.6e5 / 41800, rel=1e-8)


def test_a_smooth_pulse_is_not_limited_away():
    pulse = line("u_t + u_x = 0", RING, initial="u = exp(-400(x - 0.5)^2)")
    assert pulse.solve(until=1, degree=2, cells=100, **BROKEN)(0.5) == approx(1, abs=1e-3)


@pytest.mark.checked
def test_oscillation_is_warned_of_with_its_cures():
    with pytest.warns(sf.SymfemWarning, match='stabilization="supg" or element="discontinuous"'):
        line("u_x - 1e-3u_xx = 1").solve(cells=20)


@pytest.mark.parametrize("angle", [0.3, 1.2, 2.5])
def test_a_turned_body_on_rollers_gives_the_turned_answer(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    grid = sf.Rectangle().mesh(3)

    def solved(matrix, walls):
        mesh = sf.Mesh(grid.points @ matrix.T, grid.cells, boundaries=grid.boundaries)
        given = {"s": "2sym(grad(u)) + div(u)*Id", "f": str((matrix @ [1, 2]).tolist())}
        problem = sf.Problem(
            "-div(s) = f", unknowns={"u": "vector"}, domain=mesh, boundary=walls, given=given
        )
        return problem.solve(degree=2)(*matrix @ [0.7, 0.4])

    plain = solved(np.eye(2), {"left": "u[0] = 0", "bottom, right": "u[1] = 0"})
    turned = solved(turn, {"left, bottom": "dot(u, n) = 0", "right": "cross(n, u) = 0"})
    assert turned == approx(turn @ plain, rel=1e-9)


@pytest.mark.parametrize("right", [["v = 1e-7", "u = 1e7v"], ["u + 1e7v = 2", "u - 1e7v = 0"]])
def test_tied_unknowns_may_differ_in_their_units(right):
    boundary = {"left": ["u = 0", "v = 0"], "right": right}
    solution = line(["-u_xx = 0", "-v_xx = 0"], boundary, unknowns="u, v").solve(cells=2)
    assert (solution["u"](1), solution["v"](1)) == approx((1, 1e-7), rel=1e-9)


def test_flow_in_a_pipe_is_poiseuilles():
    pipe = square(
        ["-lap(u) + grad(p) = 0", "div(u) = 0"],
        {"bottom": "u = [0, 1 - r^2]", "right": "u = 0"},
        unknowns={"u": "vector", "p": "scalar"},
        symmetry="cylindrical",
    )
    flow = pipe.solve(cells=3)
    assert flow["u"].error("[0, 1 - r^2]") < 1e-11 and flow["p"].error("4*(1 - z)") < 1e-10
