"""What was silently unresolved is now right or warned of, and `tolerance` gives its digits."""

import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from math import erf, log, pi

import numpy as np
import pytest
from problems import ends, line

import symfem as sf
from symfem.adaptivity import loop, policy

pytestmark = pytest.mark.checked
SQUARE, ZERO = sf.Rectangle((0, 1), (0, 1)), {"all": "u = 0"}
L_SHAPE = sf.Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
AIRY = sf.Problem("0.001u'' = x*u", domain=sf.Interval(-1, 1), boundary={"all": "u = 1"})
TIMOSHENKO = sf.Problem(
    ["-(1e6(w' - q))' = 1", "-q'' - 1e6(w' - q) = 0"],
    unknowns=["w", "q"],
    domain=sf.Interval(0, 1),
    boundary={"left": ["w = 0", "q = 0"]},
)


def test_default_meshes_refine_themselves():
    assert AIRY.solve()(0) == pytest.approx(8.8224932318, rel=2e-3)
    assert len(AIRY.solve(check=False).mesh.cells) == 100
    layers = sf.Problem("-1e-6lap(u) + u = 1", domain=SQUARE, boundary=ZERO).solve()
    assert (
        layers.error("(1 - cosh(1000x - 500)/cosh(500))*(1 - cosh(1000y - 500)/cosh(500))") < 0.01
    )
    heated = line("u_t = 1e-5*u_xx", {"left": "u = 100"}, initial="u = 0").solve(until=1)
    assert heated(0.003) == pytest.approx(100 - 100 * erf(0.003 / 4e-5**0.5), abs=0.2)


@pytest.mark.parametrize("centre", [0, 0.01])
def test_a_narrow_start_keeps_its_total(centre):
    start = f"u = exp(-(x - {centre})^2/2e-6)/sqrt(2e-6pi)"
    solution = sf.Problem("u_t = u_xx", domain=sf.Interval(-1, 1), initial=start).solve(until=0.1)
    assert solution.integrate("u") == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    "source",
    [
        "exp(-((x - 0.31)^2 + (y - 0.42)^2)/1e-7)/(1e-7pi)",
        "if((x - 0.31)^2 + (y - 0.42)^2 < 1e-6, 1e6/pi, 0)",
        "if(0.3095 < x < 0.3105 and 0.4195 < y < 0.4205, 1e6, 0)",
    ],
)
def test_a_source_between_all_points_is_found(source):
    with pytest.warns(sf.SymfemWarning, match=r"near x = 0\.[23]\d*, y = 0\.[34]"):
        sf.Problem(f"-lap(u) = {source}", domain=SQUARE, boundary=ZERO).solve(cells=10)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (TIMOSHENKO, {"cells": 100}, r"estimated at 8\d%"),
        (TIMOSHENKO, {"cells": 3000}, "many times what this mesh could achieve"),
        (line("-0.001u'' + u' = 1"), {"cells": 50}, "too coarse near x = 0.99"),
        (line("-u'' - pi^2*u = 1"), {"cells": 100}, "estimated at"),
        (line("-u'' = exp(-1e8(x - 0.503)^2)"), {"cells": 100}, "near x = 0.505"),
        (line("-u'' = if(0.5001 < x < 0.5002, 1, 0)"), {"cells": 100}, "near x = 0.505"),
        (
            line("u_t = u_xx", initial="u = sin(pi*x)"),
            {"until": 1, "steps": 9, "theta": 1},
            "steps",
        ),
        (
            line("u_t + (u^2/2)_x = 0", {"all": "periodic"}, initial="u = 0.5 + 0.4sin(2pi*x)"),
            {"cells": 40, "until": 1},
            "estimated at",
        ),
    ],
)
def test_a_doubtful_answer_warns_and_keeps_its_mesh(problem, options, words):
    with pytest.warns(sf.SymfemWarning, match=words):
        solution = problem.solve(**options)
    assert len(solution.mesh.cells) == options.get("cells", len(solution.mesh.cells))


def test_the_advice_mends_locking():
    assert TIMOSHENKO.solve(cells=100, tolerance=1e-3)["w"](1) == pytest.approx(0.1250005, rel=1e-3)


def test_burgers_slope_and_no_false_warning_on_a_graded_mesh():
    problem = sf.Problem(
        "u_t + u*u_x = (0.01/pi)*u_xx",
        domain=sf.Interval(-1, 1),
        boundary=ZERO,
        initial="u = -sin(pi*x)",
    )
    solution = problem.solve(until=1.6037 / pi, times=[1.6037 / pi], tolerance=1e-4)
    assert solution.evaluate("u_x", 0) == pytest.approx(-152.0051616, rel=3e-3)
    points = np.linspace(-1, 1, 101)[:, None] ** 3
    graded = sf.Mesh(points, np.arange(100)[:, None] + [0, 1])
    assert problem.replace(domain=graded).solve(until=1.6037 / pi, rtol=1e-4).estimate() < 0.01


def test_ten_digits_on_an_interval():
    solution = AIRY.solve(tolerance=1e-11)
    assert solution(0) == pytest.approx(8.8224932318, rel=2e-11) and len(solution.points) < 2000


def test_the_first_eigenvalue_of_the_l_shape():
    modes = sf.Problem("-lap(u) = lambda*u", domain=L_SHAPE, boundary=ZERO).modes(1, tolerance=1e-8)
    error = modes.eigenvalues[0] - 9.6397238440219
    assert 0 < error < 1e-7 and 0.5 < modes.estimate()[0] / error < 2


@pytest.mark.parametrize(("degree", "tolerance"), [(1, 1e-4), (2, 2e-6), (3, 1e-7)])
def test_the_rate_at_a_corner_is_the_optimal_one(degree, tolerance):
    exact = "(x^2 + y^2)^(1/3)*sin(2/3*(atan2(-x - y, y - x) + 3pi/4))"
    problem = sf.Problem(
        "lap(u) = 0", domain=L_SHAPE, boundary={"all": f"u = {exact}"}, exact=exact
    )
    coarse, fine = (
        problem.solve(cells=2, degree=degree, tolerance=t) for t in (30 * tolerance, tolerance)
    )
    rate = log(coarse.error(norm="H1") / fine.error(norm="H1")) / log(
        len(fine.points) / len(coarse.points)
    )
    assert rate > 0.9 * degree / 2


def test_norms_times_and_quantities():
    problem = line("u_t = u_xx", initial="u = sin(pi*x)", exact="exp(-pi^2*t)*sin(pi*x)")
    solution = problem.solve(until=0.2, cells=20, steps=20)
    for norm in "L2", "H1", "max":
        times = [0.05, 0.2]
        assert solution.estimate(norm, t=times) == pytest.approx(
            solution.error(norm=norm, t=times), rel=0.02
        )
    errors = abs(
        solution.flux("left", t=[0.03, 0.1]) + pi * np.exp(-(pi**2) * np.array([0.03, 0.1]))
    )
    assert solution.estimate(lambda s: s.flux("left", t=[0.03, 0.1])) == pytest.approx(
        errors, rel=0.02
    )
    assert pickle.loads(pickle.dumps(solution)).estimate() == pytest.approx(
        solution.error(), rel=0.02
    )
    with pytest.raises(sf.ProblemError, match="does not depend on the mesh"):
        solution.estimate(lambda s: s.values)


def test_a_mode_and_a_free_body_have_estimates():
    modes = line("-u'' = lambda*u", {}).modes(3, cells=30)
    assert modes.estimate() == pytest.approx(
        abs(modes.eigenvalues - np.array([0, 1, 4]) * pi**2), rel=0.01, abs=1e-9
    )
    assert modes[1].estimate("H1") == pytest.approx(modes[1].error("cos(pi*x)", "H1"), rel=0.02)


def test_rounding_does_not_pass_for_a_beams_error():
    modes = line("u'''' = lambda*u", {"all": ["u = 0", "u'' = 0"]}).modes(1, cells=100)
    assert modes.estimate() == pytest.approx(abs(modes.eigenvalues - pi**4), rel=0.2)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (line("u = abs(x - 0.3)^(-0.6)", {}), {}, "near x = 0.3.*not square-integrable"),
        (
            sf.Problem("-lap(u) = 1", domain=SQUARE, boundary={"x = 0 and y = 0": "u = 0"}),
            {},
            "does not converge",
        ),
        (
            line("u_t = u_xx", initial="u = sin(pi*x)"),
            {"until": 0.1, "steps": 3},
            "Leave out steps",
        ),
        (AIRY, {"tolerance": 1e-14, "degree": 10}, "rounding"),
    ],
)
def test_a_tolerance_that_cannot_be_met_says_why(problem, options, words):
    with warnings.catch_warnings(), pytest.raises(sf.SolveError, match=words) as failure:
        warnings.filterwarnings("ignore", ".*fixed at a point")
        problem.solve(**{"tolerance": 1e-4} | options)
    assert isinstance(failure.value.solution, sf.Solution)


def test_a_limit_on_work_gives_the_best_solution(monkeypatch):
    monkeypatch.setattr(policy, "_TOLERANCE", loop.Limits(0.02, 0.1))
    problem = sf.Problem("-1e-8lap(u) + u = 1", domain=SQUARE, boundary=ZERO)
    with pytest.raises(sf.SolveError, match="too long") as failure:
        problem.solve(tolerance=1e-6, degree=1)
    assert failure.value.solution(0.5, 0.5) == pytest.approx(1, abs=0.05)


def test_a_mesh_keeps_its_regions_and_boundaries():
    grid = SQUARE.mesh(4)
    centres = grid.points[grid.cells].mean(axis=1)
    mesh = sf.Mesh(
        grid.points,
        grid.cells,
        {"core": np.flatnonzero(centres.max(axis=1) < 0.5)},
        grid.boundaries,
    )
    given = {"k": {"core": 30, "rest": 1}}
    problem = sf.Problem(
        "div(k*grad(u)) = 0", domain=mesh, boundary=ends("u = 0", "u = 1"), given=given
    )
    solution = problem.solve(tolerance=1e-5)
    assert len(solution.mesh.cells) > 64 and solution.integrate("1", over="core") == pytest.approx(
        0.25
    )
    assert solution.flux("left") == pytest.approx(-solution.flux("right"))


def test_a_sweep_adapts_in_other_processes_and_checks_use_no_cache():
    problem = line("-D*u'' + u' = 0", ends("u = 0", "u = 1"), given={"D": 1})
    with ProcessPoolExecutor(1) as executor:
        solutions = problem.sweep({"D": [0.01, 1e-4]}, executor, tolerance=1e-6)
    assert [s(1 - d) for s, d in zip(solutions, [0.01, 1e-4], strict=True)] == pytest.approx(
        [np.exp(-1)] * 2, rel=1e-5
    )
    problem.solve().estimate("H1")
    assert [problem.graph.runs[name] for name in ("kernels", "mesh", "solution")] == [1, 1, 1]


def test_an_unknown_in_small_units_is_judged_by_itself():
    problem = sf.Problem(
        ["-c'' = 0", "-1e-16V'' + V = 0"],
        unknowns=["c", "V"],
        domain=sf.Interval(0, 1e-5),
        boundary={"left": ["c = 1e16", "V = 1"], "right": ["c = 2e16", "V = 0"]},
    )
    assert problem.solve(tolerance=1e-6)["V"](1e-8) == pytest.approx(np.exp(-1), rel=1e-5)


def test_an_unknown_that_is_only_rounding_is_not():
    problem = sf.Problem(
        ["-u'' = exp(x)", "-v'' + v = exp(x) + u", "-w'' = u - v"],
        unknowns=["u", "v", "w"],
        domain=sf.Interval(0, 1),
        boundary={"all": ["u = 0", "v = 0", "w = 0"]},
    )
    assert abs(problem.solve(tolerance=1e-6)["w"].values).max() < 1e-12


def test_a_decay_early_in_a_long_run_is_resolved():
    rod = sf.Problem("u_t = u_xx", domain=sf.Interval(), boundary=ZERO, initial="u = sin(20pi*x)")
    solution = rod.solve(until=0.1)
    t = solution.times[abs(solution.times - 3e-4).argmin()]
    assert solution(0.025, t=t) == pytest.approx(np.exp(-400 * pi**2 * t), rel=5e-3)


def test_a_wave_that_is_kept_only_where_it_vanishes():
    start = ["u = sin(pi*x)", "u_t = 0"]
    string = sf.Problem("u_tt = u_xx", domain=sf.Interval(), boundary=ZERO, initial=start)
    assert len(string.solve(times=[0.5]).mesh.cells) == 100
    assert abs(string.solve(times=[0.5], tolerance=1e-3).values).max() < 1e-3


def test_a_pressure_that_is_zero_gives_no_warning():
    shear = sf.Problem(
        ["u_t - lap(u) + grad(p) = 0", "div(u) = 0"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=SQUARE,
        boundary={"left, right": "periodic", "top, bottom": "u = 0"},
        initial="u = [sin(pi*y), 0]",
    )
    assert shear.solve(until=0.1, cells=6)["p"].error("0") < 1e-3


@pytest.mark.parametrize("options", [{"method": "fd"}, {"quadrature": "trapezoid"}])
def test_the_error_of_a_flux_under_other_rules(options):
    solution = sf.Problem("-u'' = 2", domain=sf.Interval(), boundary=ZERO).solve(
        cells=10, **options
    )
    assert solution.estimate(lambda s: s.flux("left")) < 1e-10


def test_a_quenched_disk_needs_no_fine_mesh():
    from scipy.special import j1, jn_zeros

    disk = sf.Problem("u_t = lap(u)", domain=sf.Disk(1), boundary=ZERO, initial="u = 1")
    solution, roots = disk.solve(times=[0, 0.1], tolerance=1e-4), jn_zeros(0, 20)
    centre = (2 / (roots * j1(roots)) * np.exp(-0.1 * roots**2)).sum()
    assert solution(0, 0) == pytest.approx(centre, rel=1e-4) and len(solution.mesh.cells) < 500
    assert solution(0.9, 0, t=0) == pytest.approx(1)


def test_two_bodies_in_contact_share_their_heat_exactly():
    bodies = sf.Problem(
        "c*u_t = lap(u)",
        domain=sf.Rectangle((0, 1), (0, 0.3)),
        given={"c": "if(x < 0.371, 4, 1)"},
        initial="u = if(x < 0.371, 1, 0)",
    )
    solution = bodies.solve(times=[0.05], tolerance=1e-3)
    assert solution.integrate("c*u") == pytest.approx(4 * 0.371 * 0.3, rel=1e-9)
