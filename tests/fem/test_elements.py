from itertools import product
from math import factorial, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import UNIT, ends, line, rate, scrambled, square

import symfem as sf
from symfem.elements.cell import simplex
from symfem.elements.families import Lagrange
from symfem.elements.quadrature import cell_rule
from symfem.elements.tabulation import tabulate

ELEMENTS = list(product((1, 2, 3), (1, 2, 3, 4)))


@pytest.mark.parametrize(("dim", "degree"), list(product((1, 2, 3), range(11))))
def test_rules_integrate_every_monomial_of_their_degree(dim, degree):
    rule = cell_rule(simplex(dim), degree)
    for powers in (p for p in product(range(degree + 1), repeat=dim) if sum(p) <= degree):
        exact = prod(map(factorial, powers)) / factorial(sum(powers) + dim)
        assert rule.weights @ np.prod(rule.points**powers, axis=1) == pytest.approx(
            exact, rel=1e-12
        )


@pytest.mark.parametrize(("dim", "degree"), [*ELEMENTS, (1, 8), (2, 6)])
def test_each_function_is_one_at_its_node_and_zero_at_the_others(dim, degree):
    element = Lagrange(simplex(dim), degree)
    values = tabulate(element, 0, np.array(element.nodes)[:, 1:] / degree)[0]
    assert values == pytest.approx(np.eye(len(values)), abs=1e-9)


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
def test_rates(dim, degree, shuffle):
    phase = ["x", "x + 2y/3", "x + 2y/3 - z/2"][dim - 1]
    square_of_wavenumber = [1, 1 + 4 / 9, 1 + 4 / 9 + 1 / 4][dim - 1]
    equation = f"-div((1 + x)*grad(u)) + u_x = (1 + x)*{square_of_wavenumber}*sin({phase} + 1)"
    exact = f"sin({phase} + 1)"
    boundary = {"right": f"u_x + u = cos({phase} + 1) + {exact}", "rest": f"u = {exact}"}
    errors = []
    for cells in [(4, 8), (4, 8), (3, 6) if degree > 1 else (6, 12)][dim - 1]:
        mesh = UNIT[dim].mesh(cells)
        problem = sf.Problem(
            equation, domain=scrambled(mesh) if shuffle else mesh, boundary=boundary, exact=exact
        )
        solution = problem.solve(degree=degree)
        errors.append([solution.error(norm=norm) for norm in ("L2", "H1")])
    assert rate(*np.array(errors)) == pytest.approx([degree + 1, degree], abs=0.12)


@given(st.sampled_from(ELEMENTS), st.integers(0, 99))
def test_a_polynomial_of_the_degree_is_reproduced_on_any_numbering(element, seed):
    dim, degree = element
    plane = ["1 + x", "1 + x - 2y", "1 + x - 2y + z"][dim - 1]
    laplacian = f"{degree * (degree - 1) * [1, 5, 6][dim - 1]}*({plane})^{max(degree - 2, 0)}"
    mesh = scrambled(UNIT[dim].mesh(2), seed, jiggle=0.1)
    problem = sf.Problem(
        f"lap(u) = {laplacian}", domain=mesh, boundary={"all": f"u = ({plane})^{degree}"}
    )
    assert problem.solve(degree=degree).error(f"({plane})^{degree}") < 1e-11


def test_nodes_run_left_to_right_or_vertices_first():
    nodes = line("-u'' = 1", domain=scrambled(UNIT[1].mesh(4))).solve(degree=3).points
    assert nodes[:, 0] == pytest.approx(np.linspace(0, 1, 13))
    mesh = scrambled(UNIT[2].mesh(2))
    assert square("-lap(u) = 1", domain=mesh).solve(degree=3).points[:9] == pytest.approx(
        mesh.points
    )


def test_matrices_are_signed_as_typed_with_rows_for_test_functions():
    system = line("3u_tt + 5u_t + u_x = u_xx + 2", {}).discretize(cells=1)
    assert system.mass().toarray() == pytest.approx(np.array([[2, 1], [1, 2]]) / 2)
    assert system.damping().toarray() == pytest.approx(np.array([[2, 1], [1, 2]]) * 5 / 6)
    assert system.stiffness().toarray() == pytest.approx(np.array([[0.5, -0.5], [-1.5, 1.5]]))
    assert system.load() == pytest.approx([1, 1])
    system.stiffness().data[:] = 0
    assert system.residual([0, 1]) == pytest.approx([-1.5, 0.5])


def test_the_jacobian_is_the_derivative_of_the_residual():
    problem = square(
        [
            "-div((1 + w^2)*grad(u)) + abs(u)*w_x = exp(u*w)",
            "-lap(w) + max(u, w) = dot(grad(u), grad(u))",
        ],
        {"all": ["dn(u) = u^4", "w = 0"]},
        unknowns=["u", "w"],
    )
    system = problem.discretize(cells=2, degree={"u": 2})
    values, direction = np.random.default_rng(1).uniform(-1, 1, (2, len(system.points)))
    difference = (
        system.residual(values + 1e-6 * direction) - system.residual(values - 1e-6 * direction)
    ) / 2e-6
    assert system.jacobian(values) @ direction == pytest.approx(difference, abs=1e-7)
    assert (len(system.dofs("u")), len(system.dofs("w")), len(system.free)) == (25, 9, 26)


def test_lumping_takes_row_sums_and_refuses_zero_ones():
    lumped = line("u_t = u_xx").discretize(cells=1, degree=2, mass="lumped").mass().toarray()
    assert lumped == pytest.approx(np.diag([1, 4, 1]) / 6)
    with pytest.raises(sf.ProblemError, match="not all positive"):
        square("u_t = lap(u)").discretize(cells=2, degree=2, mass="lumped")


def test_a_named_rule_leaves_the_mass_matrix_exact():
    system = line("u_t + u = x^2").discretize(cells=1, quadrature="trapezoid")
    assert system.mass().toarray() == pytest.approx(np.array([[2, 1], [1, 2]]) / 6)
    assert system.stiffness().toarray() == pytest.approx(np.eye(2) / 2)
    assert system.load() == pytest.approx([0, 0.5])


def test_polynomial_data_are_exact_also_with_a_given_exponent():
    load = line("u = x^m", {}, given={"m": 25}).discretize(cells=1).load()
    assert load == pytest.approx([1 / 26 - 1 / 27, 1 / 27], rel=1e-12)


def test_values_by_named_region():
    grid = UNIT[2].mesh(4)
    labels = np.where(grid.points[grid.cells].mean(axis=1)[:, 0] < 0.5, "steel", "foam")
    mesh = sf.Mesh(grid.points, grid.cells, regions=labels, boundaries=grid.boundaries)
    problem = square(
        "div(k*grad(u)) = 0",
        ends("u = 0", "u = 1"),
        domain=mesh,
        given={"k": {"steel": 1, "foam": 10}},
    )
    assert problem.solve(refine=1)(0.5, 0.3) == pytest.approx(10 / 11)
    for values, words in [
        ({"steel": 1}, "no value"),
        ({"stel": 1, "rest": 2}, '"steel"'),
        ({"all": 1, "foam": 2}, "twice"),
    ]:
        with pytest.raises(sf.ProblemError, match=words):
            problem.replace(given={"k": values}).solve()


def test_a_region_that_cuts_cells_warns_and_the_default_mesh_avoids_it():
    problem = line("(k*u')' = 0", ends("u = 0", "u = 1"), given={"k": {"x < 1/3": 1, "rest": 2}})
    assert problem.solve()(1 / 3) == pytest.approx(0.5)
    with pytest.warns(sf.SymfemWarning, match="cuts through"):
        problem.solve(cells=4)


@pytest.mark.parametrize(
    "boundary", [{"all": "periodic"}, {"left, right": "periodic", "bottom, top": "periodic"}]
)
def test_periodic_corners_chain(boundary):
    exact = "sin(2pi*x + 1)*cos(2pi*y + 2)"
    solution = square(f"-lap(u) + u = (8pi^2 + 1)*{exact}", boundary).solve(cells=8, degree=4)
    assert solution.error(exact) < 1e-4
    assert np.ptp(solution([0, 0, 1, 1], [0, 1, 0, 1])) < 1e-12


@pytest.mark.parametrize(
    ("symmetry", "dim", "source", "exact", "volume"),
    [("spherical", 1, 6, "r^2", 4 * np.pi / 3), ("cylindrical", 2, 6, "r^2 + z^2", np.pi)],
)
def test_symmetry_carries_its_weight(symmetry, dim, source, exact, volume):
    boundary = (
        {"right": "dn(u) = 2", "rest": f"u = {exact}"} if dim == 2 else {"right": "u_r + u = 3"}
    )
    problem = sf.Problem(
        f"lap(u) = {source}", domain=UNIT[dim], symmetry=symmetry, boundary=boundary
    )
    solution = problem.solve(cells=2, degree=2)
    assert solution.error(exact) < 1e-12
    assert solution.integrate("1") == pytest.approx(volume)


def test_point_sources_scale_move_and_multiply_the_unknown():
    assert line("-u'' = delta(2x - 1)").solve()(0.5) == pytest.approx(1 / 8)
    assert line("-u'' + 4u*delta(x - 1/2) = delta(x - 1/2)").solve()(0.5) == pytest.approx(1 / 8)
    assert line("u_t = delta(x - t)").discretize(cells=1).load(0.25) == pytest.approx([0.75, 0.25])
    heated = square("-lap(u) + u = 3delta(x - 0.3)*delta(y - 0.4)", {}).solve(cells=5)
    assert heated.integrate("u") == pytest.approx(3)


def test_a_term_that_is_not_finite_is_named_with_its_point():
    with pytest.raises(sf.ProblemError, match=r"log\(.*\) has no finite value where x = "):
        line("-u'' = 1 + sin(x)*log(x - 2)").solve()


@pytest.mark.parametrize(
    ("source", "mean"),
    [
        ("log(6.02e23)", np.log(6.02e23)),
        ("if(x < 2 and t > -1, 10^20, 0)", 1e20),
        ("-2mod(x + 3, 3)", -1),
        ("(abs(x - 2)^3)''", 9),
        ("erf(0x + 9) + besselj(1, x)'", 1 + 0.4400505857449335),
        ("e*exp(1)", 2 * np.e),
    ],
)
def test_kernels_escape_the_traps_of_lambdify(source, mean):
    assert line(f"u = {source}", {}, given={"e": 2}).discretize(
        cells=4
    ).load().sum() == pytest.approx(mean)


def test_every_shared_mesh_reproduces_a_quadratic(shared_meshes, recwarn):
    paths = [path for path in shared_meshes.iterdir() if path.suffix not in (".md", ".json")]
    assert len(paths) >= 9
    for path in paths:
        mesh = sf.read_mesh(path)
        exact = "1 + x^2 - 3x*y + 2y^2" + " + y*z" * (mesh.points.shape[1] == 3)
        problem = sf.Problem("lap(u) = 6", domain=mesh, boundary={"all": f"u = {exact}"})
        solution = problem.solve(degree=2)
        assert solution.error(exact, "max") < 1e-11 * abs(solution.values).max(), path.name
