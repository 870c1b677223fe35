import numpy as np
import pytest
from problems import UNIT, ends, line, rate, square
from scipy.special import jn_zeros

import symfem as sf

ELASTIC = {"unknowns": {"u": "vector"}, "given": {"sigma": "2sym(grad(u)) + 3div(u)*Id"}}
STOKES = {"unknowns": {"u": "vector", "p": "scalar"}}


@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (line("-(u*u')' = -1", ends("u = 0", "u = 1")), "x"),
        (line("-u'' + log(u) = log(1 + x)", ends("u = 1", "u = 2")), "1 + x"),
        (line("-u'' + u^3 = 8", {}), "2"),
        (line("-u'' = 0", ends("u' = -1e4", "-u' = 1e-8*u^4")), "1000 + 1e4*(1 - x)"),
        (line("-(u'^2*u')' = 3(1 - 2x)^2*2"), "x(1 - x)"),
        (line("-1e-20*u'' + 1e-2*u^2 = 1e-38*x^2", ends("u = 0", "u = 1e-18")), "1e-18*x"),
    ],
    ids=range(6),
)
def test_newton_needs_no_guess_and_no_units(problem, exact):
    solution = problem.solve(cells=6, degree=2)
    assert solution.error(exact, "max") < 1e-8 * abs(solution.values).max()


def test_an_earlier_solution_on_another_mesh_is_a_guess():
    bratu = line("-u'' = c*exp(u)", given={"c": 2.2})
    upper = bratu.solve(cells=7, guess="12x(1 - x)")
    assert bratu.replace(given={"c": 2}).solve(degree=3, guess=upper)(0.5) == pytest.approx(
        2.8955312655
    )


def test_a_failure_says_how_far_it_got():
    with pytest.raises(sf.SolveError, match=r"iteration.*% of the way.*guess"):
        line("-u'' = 4exp(u)").solve(cells=20)


def test_each_piece_of_a_mesh_has_its_own_constant():
    mesh = sf.Mesh([0, 0.5, 1, 2, 2.5, 3], [[0, 1], [1, 2], [3, 4], [4, 5]])
    problem = line("-u'' = 0", {"x = 0": "u = 5", "x > 1.5": "u' = 1"}, domain=mesh)
    with pytest.warns(sf.SymfemWarning, match="mean"):
        assert problem.solve().values == pytest.approx([5, 5, 5, -0.5, 0, 0.5])


def test_a_constant_shared_by_two_fields():
    problem = line(["-u'' + u - w = 1", "-w'' + w - u = -1"], {}, unknowns=["u", "w"])
    with pytest.warns(sf.SymfemWarning, match="u and w"):
        assert problem.solve(cells=4).error({"u": "1/2", "w": "-1/2"}) < 1e-12


def test_a_curved_boundary_may_upset_the_balance_a_little():
    problem = sf.Problem("lap(u) = 4", domain=sf.Disk(1), boundary={"all": "dn(u) = 2"})
    with pytest.warns(sf.SymfemWarning, match="spread evenly"):
        assert problem.solve(cells=20).error("x^2 + y^2 - 1/2") < 0.01


@pytest.mark.checked
def test_a_resonance_is_not_passed_in_silence():
    with pytest.warns(sf.SymfemWarning, match="estimated at"):
        line("-u'' - pi^2*u = 1").solve()
    assert line("-u'' - 9u = 1").solve(degree=2)(0.5) == pytest.approx(
        (1 / np.cos(1.5) - 1) / 9, rel=1e-7
    )


def test_elasticity_with_tractions_and_rollers():
    boundary = {"left": "u[0] = 0", "bottom": "u[1] = 0", "right": "sigma*n = [16, 0]"}
    solution = square("-div(sigma) = 0", boundary, **ELASTIC).solve(cells=3)
    assert solution(1, 1) == pytest.approx([5, -3])
    assert solution.values.shape == (16, 2)
    assert solution.evaluate("sigma", 0.3, 0.4) == pytest.approx(np.diag([16, 0]), abs=1e-12)
    assert solution.integrate("sigma*n", on="left") == pytest.approx([-16, 0], abs=1e-12)


@pytest.mark.parametrize(
    "problem",
    [
        square(
            "-div(sigma) = 0", {"left": "sigma*n = [-1, 0]", "right": "sigma*n = [1, 0]"}, **ELASTIC
        ),
        square("-div(sigma) = [0, 1]", {"left": "u[0] = 0"}, **ELASTIC),
        square("-div(sigma) = 0", {"x = 0 and y = 0": "u = 0"}, **ELASTIC),
        line("u'''' = 1", {"left": "u = 0"}),
    ],
    ids=range(4),
)
def test_a_body_that_is_free_to_move(problem):
    with pytest.raises(sf.ProblemError, match="free to move"):
        problem.solve(cells=4)


@pytest.mark.parametrize(
    ("outlet", "pressure"), [("u = [y(1 - y), 0]", "1 - 2x"), ("dn(u) - p*n = 0", "2 - 2x")]
)
def test_channel_flow(outlet, pressure):
    problem = square(
        ["-lap(u) + grad(p) = 0", "div(u) = 0"],
        {"right": outlet, "rest": "u = [y(1 - y), 0]"},
        **STOKES,
    )
    assert problem.solve(cells=3).error({"u": "[y(1 - y), 0]", "p": pressure}) < 1e-12


def test_stokes_refuses_an_unstable_pair_and_inflow_with_no_way_out():
    problem = square(
        ["-lap(u) + grad(p) = 0", "div(u) = 0"],
        {"left": "u = [y(1 - y), 0]", "rest": "u = 0"},
        **STOKES,
    )
    with pytest.raises(sf.ProblemError, match="Taylor-Hood"):
        problem.solve(degree=1)
    with pytest.raises(sf.ProblemError, match=r"differ by 0\.166667"):
        problem.solve(cells=4)


def test_a_fluid_at_rest_converges_though_its_velocity_is_only_rounding():
    problem = square(["grad(u)*u - lap(u) + grad(p) = [0, -1]", "div(u) = 0"], **STOKES)
    assert problem.solve(cells=4).error({"u": "[0, 0]", "p": "1/2 - y"}) < 1e-12


@pytest.mark.parametrize("left", ["u = 1", "u' = 1", "u - 2u' = -1", "u' = u^2"])
@pytest.mark.filterwarnings("ignore:.*so guess had no effect")  # some cases are linear
def test_differences_are_of_second_order_and_shooting_is_exact(left):
    problem = line(
        "-((1 + x^2)*u')' + u' + 4u = (4 - 2x - x^2)*exp(x)",
        ends(left, "u' + u = 2e"),
        exact="exp(x)",
    )
    errors = (
        problem.solve(method="fd", cells=n, guess="1 + x").error(norm="max") for n in (80, 160)
    )
    assert rate(*errors) == pytest.approx(2, abs=0.06)
    shot = problem.solve(method="shooting", guess="1.2 + x")
    assert shot.error() < 1e-9 and shot.stats["slope"] == pytest.approx(1)


def test_an_inner_row_is_the_difference_equation_itself():
    system = line("-x*u'' + 2u' + 3u = x").discretize(method="fd", cells=4)
    assert system.stiffness().toarray()[2] == pytest.approx([0, -12, 19, -4, 0])
    assert system.load()[2] == 0.5


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (line("-u'' = 1", {}), "no one solution"),
        (line("-u'' + 1e4*u = 0", ends("u = 1", "u = 0")), "sensitive"),
    ],
    ids=range(2),
)
def test_shooting_says_when_it_cannot_be_trusted(problem, words):
    with pytest.raises(sf.SolveError, match=words):
        problem.solve(method="shooting")


K = np.arange(1, 5) * np.pi


@pytest.mark.parametrize("cells", [20, 200])
@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (line("-u'' = lambda*u"), K**2),
        (line("u'' + lambda*u = 0", {}), (K - np.pi) ** 2),
        (line("u_tt = 4u_xx"), 4 * K**2),
        (line("-u'' + 2u' = lambda*u"), K**2 + 1),
        (line("-u'' + i*u = lambda*u"), K**2 + 1j),
        (line("-lap(u) = lambda*u", symmetry="cylindrical"), jn_zeros(0, 4) ** 2),
        (
            line("-u'' = lambda*u", {"left, right": "periodic"}),
            [0, K[1] ** 2, K[1] ** 2, K[3] ** 2],
        ),
    ],
    ids=range(7),
)
def test_modes(problem, expected, cells):
    assert problem.modes(4, cells=cells, degree=4).eigenvalues == pytest.approx(
        expected, rel=1e-7, abs=1e-6
    )


def test_modes_repeat_and_are_found_near_a_value():
    drum = square("-lap(u) = k*u")
    assert drum.modes(6, "k", cells=10, degree=3).eigenvalues / np.pi**2 == pytest.approx(
        [2, 5, 5, 8, 10, 10], rel=1e-4
    )
    nearest = drum.modes(1, "k", near=80, cells=12, degree=3)
    assert nearest[0].error("sin(2pi*x)*sin(2pi*y)") < 1e-3


def test_buckling_and_a_free_beam():
    column = line("u'''' + lambda*u'' = 0", {"all": ["u = 0", "u'' = 0"]})
    assert column.modes(2).eigenvalues == pytest.approx(K[:2] ** 2, rel=1e-6)
    free = line("u_tt + u'''' = 0", {}).modes(3, cells=40).eigenvalues
    assert free == pytest.approx([0, 0, 4.730040745**4], rel=1e-6, abs=1e-4)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (line("-u'' = 1"), "neither"),
        (line("-u'' = exp(lambda)*u"), "power|polynomial"),
        (line("-u'' = lambda*u + 1"), "no source"),
        (line("-u'' + u^3 = lambda*u"), "linear"),
        (line("-u'' = lambda*u", domain=UNIT[1].mesh(3)), "only 2"),
    ],
    ids=range(5),
)
def test_what_has_no_modes(problem, words):
    with pytest.raises(sf.ProblemError, match=words):
        problem.modes()


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (line("lap(u) = 0", ends("u = 0", "u = 1"), symmetry="cylindrical"), "axis"),
        (square("-lap(u) = 1", {"x = 0 and y = 0": "u = 0"}), "at a point"),
    ],
    ids=range(2),
)
def test_what_is_too_concentrated_for_the_mesh_warns(problem, words):
    with pytest.warns(sf.SymfemWarning, match=words):
        problem.solve()


def test_a_value_on_the_axis_that_takes_no_flux_is_fine():
    problem = line("lap(u) = u/r^2", ends("u = 0", "u = 1"), symmetry="cylindrical")
    assert problem.solve().error("r") < 1e-10


@pytest.mark.parametrize("size", [1, 1e-4])
def test_a_sliding_lid_has_data_that_are_only_rounding(size):
    problem = square(
        ["grad(u)*u + grad(p) = lap(u)", "div(u) = 0"],
        {"left, right": "periodic", "bottom": "u = 0", "top": "u = [1, 0]"},
        domain=sf.Rectangle((0, size), (0, size)),
        **STOKES,
    )
    assert problem.solve(cells=4)["u"](size / 3, size / 4) == pytest.approx([0.25, 0], abs=1e-10)


def test_a_pressure_drives_a_flow_as_a_traction():
    walls = {"top, bottom": "u = 0", "right": "p = 0"}
    problem = square(["lap(u) = grad(p)", "div(u) = 0"], {"left": "p = 8", **walls}, **STOKES)
    with pytest.raises(sf.ProblemError, match="Set that flux"):
        problem.solve(cells=4)
    driven = problem.replace(boundary={"left": "dn(u) - p*n = -8n", **walls})
    assert driven.solve(cells=4)["u"](0.5, 0.5) == pytest.approx([1, 0], abs=1e-10)


def test_a_radial_term_typed_out_is_no_advection():
    assert line("u_xx + 2/x*u_x = -6", {"right": "u = 0"}).solve().error("1 - x^2") < 1e-3


def test_a_manufactured_jump_in_flux_needs_a_facet():
    problem = line("-u'' = 1").manufacture("abs(x - 1/3)")
    assert problem.solve().error() < 1e-10
    with pytest.warns(sf.SymfemWarning, match="inside cells"):
        problem.solve(cells=7)


def test_a_weak_robin_term_beside_a_stiff_material_still_fixes_the_level():
    problem = line(
        "-(k*u')' = 0", ends("k*u' = -1", "u' + u/1000 = 0"), given={"k": "if(x < 1/2, 1e6, 1)"}
    )
    assert problem.solve(cells=10)(1) == pytest.approx(1000, rel=1e-5)


def test_the_level_of_the_pressure_is_free_in_a_pipe_with_convection():
    """Poiseuille's flow, whose pressure falls by 4 times the viscosity in a unit of length."""
    pipe = sf.Problem(
        ["(u·∇)u - 0.1*lap(u) + grad(p) = 0", "div(u) = 0"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=sf.Rectangle((0, 1), (0, 2)),
        symmetry="cylindrical",
        boundary={"right": "u = 0", "bottom, top": "u = [0, 1 - r^2]"},
    ).solve(cells=4, check=False)
    assert pipe["p"](0.5, [0, 1, 2]) == pytest.approx([0.4, 0, -0.4], abs=1e-9)
