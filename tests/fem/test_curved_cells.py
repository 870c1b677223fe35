"""Cells that follow curves, against closed forms."""

import pickle
from itertools import product
from math import log, pi

import numpy as np
import pytest

import symfem as sf
from symfem.mesh.bisection import bisect
from symfem.mesh.curving import curved_to
from symfem.mesh.geometry import least_stretch

BESSEL = 5.78318596294678
ZERO = {"all": "u = 0"}
PLATE = sf.Rectangle((-1, 1), (-1, 1)) - sf.Disk(0.4, (0.1, 0), name="hole")
RING = sf.Disk(2, name="outer") - sf.Disk(1, name="inner")


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_eigenvalue_of_a_disk_converges_at_twice_the_degree(degree):
    membrane = sf.Problem("-lap(u) = lambda*u", domain=sf.Disk(1), boundary=ZERO)
    coarse, fine = (
        membrane.modes(1, cells=n, degree=degree).eigenvalues[0] - BESSEL for n in (6, 12)
    )
    assert np.log2(abs(coarse / fine)) > 2 * degree - 0.3


@pytest.mark.parametrize(
    ("shape", "fixed", "degree"), list(product("dp", (True, False), (1, 2, 3, 4)))
)
def test_verify_shows_the_full_order(shape, fixed, degree):
    boundary = {"all" if shape == "d" else "hole": "u = 0" if fixed else "dn(u) = 0"}
    domain = sf.Disk(1) if shape == "d" else PLATE
    report = sf.Problem("-lap(u) + u = 1", domain=domain, boundary=boundary).verify(degree=degree)
    assert report.passed, report.reason
    assert report.studies[0].rates[-1] > degree + 0.75


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_true_problem_is_solved_to_full_order_and_its_error_is_known(degree):
    """Unlike manufactured data, these hold only on the circles themselves."""
    boundary = {"inner": "dn(u) = -1", "outer": "u = log(2)"}
    problem = sf.Problem("lap(u) = 0", domain=RING, boundary=boundary, exact="log(x^2 + y^2)/2")
    coarse, fine = (problem.solve(cells=4, refine=k, degree=degree) for k in (1, 2))
    assert np.log2(coarse.error() / fine.error()) > degree + 0.7
    assert coarse.estimate() == pytest.approx(coarse.error(), rel=0.3)


def test_a_tolerance_follows_the_curves():
    boundary = {"inner": "u = 0", "outer": "u = log(2)"}
    solution = sf.Problem("lap(u) = 0", domain=RING, boundary=boundary).solve(tolerance=1e-9)
    assert solution.error("log(x^2 + y^2)/2") < 2e-9 * solution.error("0")
    assert solution.flux("outer") == pytest.approx(2 * pi, rel=1e-9)
    angles = np.linspace(0, 7, 50)
    for radius in 1, 1.001, 1.999, 2:
        values = solution(radius * np.cos(angles), radius * np.sin(angles))
        assert values == pytest.approx(log(radius), abs=1e-7)
    assert pickle.loads(pickle.dumps(solution))(0, 2) == solution(0, 2)
    for x in 0.99, 2.01:
        with pytest.raises(sf.ProblemError, match="outside"):
            solution(x * 0.6, x * 0.8)


def test_an_inclusion_keeps_its_interface():
    wire = sf.Problem(
        "-div(k*grad(u)) = 4",
        domain=sf.Disk(2) | sf.Disk(1, name="core"),
        given={"k": {"core": 4, "rest": 1}},
        boundary=ZERO,
    )
    solution = wire.solve(cells=8, degree=4)
    assert solution([0, 0.6, 1.5], [0, 0.8, 0]) == pytest.approx([3.25, 3, 1.75], abs=1e-6)
    assert solution.integrate("1", over="core") == pytest.approx(pi, rel=1e-8)
    assert solution.integrate("1", on="core") == pytest.approx(2 * pi, rel=1e-8)
    assert wire.verify(degree=2).passed


def test_second_derivatives_and_normals_on_curved_cells():
    solution = sf.Problem("-lap(u) = 1", domain=sf.Ellipse((2, 1)), boundary=ZERO).solve(
        cells=16, degree=5
    )
    assert [solution.evaluate(f, 1.2, 0.79) for f in ("u_xx", "u_xy", "u_yy")] == pytest.approx(
        [-0.2, 0, -0.8], abs=1e-4
    )
    assert solution.integrate("dot([x, y], n)", on="all") == pytest.approx(4 * pi, rel=1e-9)
    assert solution.flux("all") == pytest.approx(-solution.integrate("1"), rel=1e-12)


def test_only_cells_on_a_curve_leave_the_affine_path():
    mesh = curved_to(PLATE.mesh(20).refine(), 3)
    assert mesh._is_mapped.sum() == len(mesh.boundaries["hole"])


@pytest.mark.parametrize("seed", range(4))
def test_no_bisection_leaves_a_cell_tangled(seed):
    random, mesh = np.random.default_rng(seed), (PLATE - sf.Ellipse((0.3, 0.02), (0, 0.7))).mesh(2)
    for _ in range(5):
        mesh = bisect(
            mesh, random.integers(4, size=len(mesh.cells)) * (random.random(len(mesh.cells)) < 0.1)
        )[0]
        curved = curved_to(mesh, 2 + seed)
        assert least_stretch(curved, curved._curved.cells).min() > 0.1
    assert sf.integrate("1", mesh) == pytest.approx(4 - pi * 0.166, rel=1e-9)


def test_exact_matrices_say_that_their_cells_are_straight():
    with pytest.warns(sf.SymfemWarning, match="straight cells"):
        sf.Problem("-lap(u) = 1", domain=sf.Disk(1)).global_matrices(2, 2)


@pytest.mark.parametrize("cells", [5, 8])
def test_an_interface_is_integrated_from_inside_its_shape(cells):
    solution = sf.Problem(
        "-div(k*grad(u)) = f",
        domain=sf.Disk(2, name="coat") | sf.Disk(1, name="core"),
        given={"f": {"core": 1, "rest": 0}, "k": {"core": 10, "rest": 1}},
        boundary={"coat": "u = 0"},
    ).solve(cells=cells, degree=3)
    found = [solution.integrate(f, on="core") for f in ("dot(n, [x, y])", "k*dn(u)", "k")]
    assert found == pytest.approx(np.pi * np.array([2, -1, 20]), rel=1e-3)


def test_a_cross_section_has_one_normal_however_the_cells_are_numbered():
    grid = sf.Rectangle().mesh(4)
    cells = np.random.default_rng(0).permutation(grid.cells)
    lines = {"middle": [(k, k + 5) for k in (2, 7, 12, 17)], "bent": [(2, 7), (7, 8), (8, 3)]}
    solution = sf.Problem("u = x", domain=sf.Mesh(grid.points, cells, boundaries=lines)).solve()
    assert abs(solution.integrate("dn(u)", on="middle")) == pytest.approx(1)
    assert solution.integrate("u", on="bent") == pytest.approx(0.46875)
    with pytest.warns(sf.SymfemWarning, match="cannot be told apart"):
        solution.integrate("dn(u)", on="bent")


@pytest.mark.parametrize(
    "place", ["x^2 + y^2 > 3.99 or x^2 + y^2 < 1.01", "abs(abs(x^2 + y^2 - 2.5) - 1.5) < 1e-8"]
)
def test_a_place_is_looked_for_on_the_curve_and_not_on_its_chords(place):
    ring = sf.Problem("-lap(u) = 1", domain=sf.Disk(2) - sf.Disk(1), boundary={place: "u = 0"})
    exact = (1 - 1.5**2 + 3 * np.log2(1.5)) / 4
    assert ring.solve(cells=8, degree=4)(1.5, 0) == pytest.approx(exact, rel=1e-4)
