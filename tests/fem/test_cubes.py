"""Quadrilaterals and hexahedra."""

import pickle
from itertools import product

import basix
import numpy as np
import pytest
import sympy
from problems import UNIT, twisted
from sympy import Rational

import symfem as sf
from symfem.elements.cell import CELL_TYPES
from symfem.elements.families import Lagrange
from symfem.elements.lattice import lattice_points
from symfem.elements.tabulation import tabulate

NAMES = {2: "quadrilateral", 3: "hexahedron"}
ZERO = {"all": "u = 0"}
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
KITE = [(0, 0), (2, 0), ("3/2", "3/2"), (0, 1)]


@pytest.mark.parametrize(("name", "degree"), list(product(CELL_TYPES, (1, 2, 3, 5))))
def test_each_element_is_that_of_basix(name, degree):
    cell = CELL_TYPES[name]
    kind = getattr(basix.CellType, name.replace("segment", "interval"))
    theirs = basix.create_element(
        basix.ElementFamily.P, kind, degree, basix.LagrangeVariant.equispaced
    )
    nodes = lattice_points(cell, degree)
    order = abs(nodes[:, None] - theirs.points).sum(axis=2).argmin(axis=1)
    assert sorted(order) == list(range(theirs.dim))
    points = np.random.default_rng(0).random((7, cell.dim)) / cell.dim
    table, element = theirs.tabulate(2, points)[..., 0][..., order], Lagrange(cell, degree)
    for count in range(3):
        for ours, axes in zip(
            tabulate(element, count, points), cell.derivatives(count), strict=True
        ):
            row = basix.index(*(axes.count(k) for k in range(cell.dim)))
            assert ours == pytest.approx(table[row], abs=1e-9)
    if degree < 3:
        point = [*map(Rational, points[0]), *[0] * (3 - cell.dim)]
        exact = [float(p(*point)) for p in element.basis()]
        assert exact == pytest.approx(table[0, 0], abs=1e-12)


@pytest.mark.parametrize(("dim", "degree"), [*product((2, 3), (1, 2, 3)), (2, 7), (3, 5)])
def test_polynomials_of_the_degree_are_reproduced_in_any_numbering(dim, degree):
    exact = f"(1 + x - y/2{' + z/3' * (dim == 3)})^{degree}"
    problem = sf.Problem(
        "-div((2 + x)*grad(u)) + u_y = 0",
        domain=twisted(dim, 4 if dim == 2 else 2),
        boundary={"left": "u = 0", "rest": "dn(u) + u = 0"},
    )
    solution = problem.manufacture(exact).solve(degree=degree, quadrature=2 * degree + 6)
    assert solution.error(exact) < 1e-8 and solution.error(exact, "H1") < 1e-7
    points = np.random.default_rng(1).random((dim, 30))
    values = (1 + np.array([1, -1 / 2, 1 / 3])[:dim] @ points) ** degree
    assert solution(*points) == pytest.approx(values, rel=1e-7)
    if degree == 2:
        assert solution.evaluate("u_xy", *points) == pytest.approx(-1, rel=1e-6)


@pytest.mark.parametrize(("dim", "degree"), list(product((2, 3), (1, 2, 3))))
def test_verify_shows_the_full_order_on_twisted_cells(dim, degree):
    boundary = {"left": "u = 0", "rest": "dn(u) = 0"}
    problem = sf.Problem("-lap(u) + u = 1", domain=twisted(dim, 2), boundary=boundary)
    report = problem.verify(degree=degree)
    assert report.passed, report.reason
    assert report.studies[0].rates[-1] == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.parametrize("dim", [2, 3])
def test_refining_keeps_the_groups_and_the_volume(dim):
    coarse = twisted(dim, 2)
    mesh = sf.Mesh(coarse.points, coarse.cells, {"a": [0]}, coarse.boundaries, cell_type=NAMES[dim])
    fine = pickle.loads(pickle.dumps(mesh.refine(2)))
    sf.Mesh(fine.points, fine.cells, fine.regions, fine.boundaries, cell_type=NAMES[dim])
    assert len(fine.points) == 9**dim
    sizes = []
    for each in mesh, fine:
        ones = sf.Problem("u = 1", domain=each).solve()
        sizes.append(
            [ones.integrate("1"), ones.integrate("x", on="top"), ones.integrate("y", over="a")]
        )
    assert sizes[1] == pytest.approx(sizes[0]) and sizes[0][:2] == pytest.approx([1, 0.5])


def test_estimates_tolerances_modes_and_periods():
    options = {"cell_type": "quadrilateral"}
    waves = sf.Problem(
        "-lap(u) = 5pi^2*sin(2pi*x + 1)*sin(pi*y)",
        domain=UNIT[2],
        boundary={"left, right": "periodic", "rest": "u = 0"},
        exact="sin(2pi*x + 1)*sin(pi*y)",
    )
    coarse = waves.solve(cells=6, degree=2, **options)
    assert coarse.estimate() == pytest.approx(coarse.error(), rel=0.1)
    fine = waves.solve(tolerance=1e-7, **options)
    assert fine.error() < 0.5e-7 and fine.mesh.cells.shape[1] == 4
    membrane = sf.Problem("-lap(u) = lambda*u", domain=twisted(2, 3), boundary=ZERO)
    assert membrane.modes(2, tolerance=1e-7).eigenvalues == pytest.approx(
        np.array([2, 5]) * np.pi**2, rel=2e-7
    )


def test_taylor_hood_holds_poiseuille_flow():
    flow = sf.Problem(
        ["-lap(u) + grad(p) = 0", "div(u) = 0"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=twisted(2, 3),
        boundary={"left, top, bottom": "u = [y*(1 - y), 0]"},
        exact={"u": "[y*(1 - y), 0]", "p": "2 - 2x"},
    )
    solution = flow.solve()
    assert solution.error() < 1e-10
    assert solution["u"].flux("all") == pytest.approx([0, 0], abs=1e-10)


def test_multigrid_serves_a_large_system():
    problem = sf.Problem(
        "-lap(u) = 3pi^2*sin(pi*x)*sin(pi*y)*sin(pi*z)", domain=UNIT[3], boundary=ZERO
    )
    solution = problem.solve(cells=20, degree=2, cell_type="hexahedron")
    assert solution(0.5, 0.5, 0.5) == pytest.approx(1, abs=1e-4)
    assert solution.stats["linear_iterations"] > 0


def test_the_bilinear_element():
    problem = sf.Problem("u_t - lap(u) = 1", domain=UNIT[2])
    matrices = problem.element_matrices(vertices=SQUARE)
    assert list(6 * matrices.stiffness[0, :]) == [4, -1, -2, -1]
    assert list(36 * matrices.mass[0, :]) == [4, 2, 1, 2]
    a, b = sympy.symbols("a b", positive=True)
    stiffness = problem.element_matrices(vertices=[(0, 0), (a, 0), (a, b), (0, b)]).stiffness
    assert sympy.simplify(stiffness[0, 0] - (a / b + b / a) / 3) == 0
    general = problem.element_matrices(cell_type="quadrilateral").stiffness
    values = dict(zip(sympy.symbols("x_0 y_0 x_1 y_1 x_3 y_3"), (0, 0, 1, 0, 0, 1), strict=True))
    assert general.subs(values) == matrices.stiffness


def _numbers(matrix):
    """With any integrals over the unit square by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(20)

    def value(integral):
        function = sympy.lambdify(integral.variables, integral.function)
        return weights @ function(*np.meshgrid(*[(nodes + 1) / 2] * 2)) @ weights / 4

    return np.array(
        matrix.replace(
            lambda node: isinstance(node, sympy.Integral), lambda node: sympy.Float(value(node))
        ),
        float,
    )


@pytest.mark.parametrize("quadrature", [None, 3, "trapezoid"])
def test_exact_matrices_of_a_kite_are_those_that_are_solved(quadrature):
    mesh = sf.Mesh(np.array(sympy.Matrix(KITE), float), [range(4)], cell_type="quadrilateral")
    problem = sf.Problem("u_t - lap(u) + u_x = x*y", domain=mesh, boundary={"all": "dn(u) + u = x"})
    exact = problem.global_matrices(quadrature=quadrature)
    system = problem.discretize(quadrature=quadrature or 30)
    assert exact.stiffness.has(sympy.Integral) == (quadrature is None)
    assert _numbers(exact.stiffness) == pytest.approx(system.stiffness().toarray(), abs=1e-9)
    assert _numbers(exact.mass) == pytest.approx(system.mass().toarray())
    assert _numbers(exact.load).ravel() == pytest.approx(system.load())


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (3, 1)])
def test_exact_matrices_of_a_grid_are_those_that_are_solved(dim, degree):
    equation = "-div(if(x < 1/4, 1, 2)*grad(u)) = sin(pi*x) + delta(x - 1/3)*delta(y - 1/5)"
    equation += "*delta(z - 1/2)" * (dim == 3)
    problem = sf.Problem(equation, domain=UNIT[dim], boundary={"top": "dn(u) = x"})
    options = {"cells": (4, 1, 1)[:dim], "degree": degree, "cell_type": NAMES[dim]}
    exact, system = problem.global_matrices(**options), problem.discretize(**options)
    assert np.array(exact.stiffness, float) == pytest.approx(system.stiffness().toarray())
    assert np.array(exact.load, float).ravel() == pytest.approx(system.load(), abs=1e-6)


def test_a_jump_within_a_square_is_integrated_exactly():
    problem = sf.Problem("u = if(x + y < 1/2, 1, 0)", domain=UNIT[2])
    assert sum(problem.element_matrices(vertices=SQUARE).load) == sympy.Rational(1, 8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: sf.Mesh(SQUARE, [(0, 1, 3, 2)], cell_type="quadrilateral"),
            r"Cell 0, .* \(1, 0\).* tangled",
        ),
        (
            lambda: sf.Mesh(
                [*SQUARE[:2], (0.3, 0.3), (0, 1)], [range(4)], cell_type="quadrilateral"
            ),
            "over 180",
        ),
        (lambda: sf.Mesh(SQUARE, [(0, 1, 2, 2)], cell_type="quadrilateral"), "must differ"),
        (lambda: sf.Mesh(SQUARE, [range(4), (1, 2, 3, 0)], cell_type="quadrilateral"), "repeats"),
        (lambda: sf.Mesh(SQUARE, [range(4)]), 'give cell_type="quadrilateral"'),
        (lambda: sf.Mesh(SQUARE, [range(4)], cell_type="hexahedron"), "need 3 coordinates"),
        (lambda: sf.Mesh(SQUARE, [range(4)], cell_type="quad"), '"quadrilateral"'),
        (lambda: sf.Disk(1).mesh(4, "quadrilateral"), "meshed with triangles"),
        (lambda: sf.Problem("u = 1", domain=UNIT[2]).solve(cell_type="hexahedron"), "a box"),
        (
            lambda: sf.Problem("u = 1", domain=UNIT[2].mesh(2)).solve(cell_type="quadrilateral"),
            "has triangles",
        ),
        (
            lambda: sf.Problem("u = 1", domain=UNIT[2]).element_matrices(
                vertices=np.array(SQUARE)[[0, 1, 3, 2]]
            ),
            "tangled",
        ),
    ],
)
def test_bad_cells_are_refused(call, message):
    with pytest.raises(sf.ProblemError, match=message):
        call()


def test_a_folded_mesh_is_warned_of():
    with pytest.warns(sf.SymfemWarning, match="folded"):
        sf.Mesh([*SQUARE, (0.4, 0), (0.4, 1)], [range(4), (1, 4, 5, 2)], cell_type="quadrilateral")
