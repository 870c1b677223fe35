"""Each system is made from a chosen solution, and its matrix by scikit-fem or by hand."""

from functools import cache

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import block_array, block_diag, csr_array, diags_array, eye_array, kronsum
from scipy.sparse.linalg import LinearOperator, cg
from skfem.helpers import ddot, div, grad
from skfem.models.elasticity import linear_elasticity
from skfem.models.poisson import laplace, mass

from symfem.base.errors import SingularMatrix, SolveError, SymfemWarning
from symfem.linalg.dissection import Connectivity
from symfem.linalg.fronts import Analysis
from symfem.linalg.linear import LinearSolver
from symfem.linalg.matrices import is_symmetric
from symfem.linalg.multigrid import Multigrid
from symfem.linalg.structure import Structure

MESHES = {1: skfem.MeshLine, 2: skfem.MeshTri, 3: skfem.MeshTet}
ELEMENTS = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}


def mesh_of(dim, cells):
    axis = np.linspace(0, 1, cells + 1) ** 1.1
    return skfem.MeshLine(axis) if dim == 1 else MESHES[dim].init_tensor(*[axis] * dim)


@cache
def scalar(dim, cells, degree=1, fixed=True):
    """Stiffness, mass and convection on the free nodes, and their structure."""
    mesh = mesh_of(dim, cells)
    basis = skfem.Basis(mesh, ELEMENTS[dim][degree - 1]())
    free = basis.complement_dofs(basis.get_dofs()) if fixed else np.arange(basis.N)
    forms = laplace, mass, skfem.BilinearForm(lambda u, v, _: u.grad[0] * v)
    matrices = [csr_array(form.assemble(basis))[free][:, free] for form in forms]

    def prolongation():
        edges, vertices = mesh.facets if dim == 2 else mesh.edges, eye_array(mesh.nvertices).tocsr()
        whole = block_array([[vertices], [(vertices[edges[0]] + vertices[edges[1]]) / 2]])
        return whole.tocsr()[free][:, free[free < mesh.nvertices]]

    numbers = np.full(basis.N, -1)
    numbers[free] = np.arange(len(free))
    cells = Connectivity(numbers[basis.element_dofs], mesh.p[:, mesh.t].swapaxes(0, 1), len(free))
    analysis = cache(lambda: Analysis(cells)) if dim > 1 else None
    return *matrices, Structure(dim, 1, prolongation if degree > 1 else None, analysis=analysis)


@cache
def elastic(cells, held):
    """A cube with the components `held` fixed at x = 0."""
    mesh = mesh_of(3, cells)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP1()), intorder=1)
    free = np.flatnonzero(~((mesh.p[0] == 0)[:, None] & np.isin(range(3), held)))
    shifts = [np.tile(axis, mesh.nvertices) for axis in np.eye(3)]
    motions = np.transpose(shifts + [np.cross(axis, mesh.p.T).ravel() for axis in np.eye(3)])
    matrix = csr_array(linear_elasticity(1e11, 8e10).assemble(basis))[free][:, free]
    return matrix, Structure(3, 3, None, lambda: motions[free])


@cache
def stokes(cells, viscosity=1.0, pinned=True):
    velocity = skfem.Basis(mesh_of(2, cells), skfem.ElementVector(skfem.ElementTriP2()))
    pressure = velocity.with_element(skfem.ElementTriP1())
    free = velocity.complement_dofs(velocity.get_dofs())
    viscous = skfem.BilinearForm(lambda u, v, _: ddot(grad(u), grad(v))).assemble(velocity)
    bound = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, pressure)
    bound = bound[int(pinned) :][:, free]
    matrix = block_array([[viscosity * viscous[free][:, free], -bound.T], [bound, None]])
    return csr_array(matrix), len(free)


def chosen(size):
    return 1 + np.sin(np.linspace(0, 7, size)) + 0.1 * np.random.default_rng(1).random(size)


def assert_solves(solver, matrix, units=1.0, accuracy=1e-9):
    expected = chosen(matrix.shape[0])
    assert np.abs(solver.solve(matrix @ (units * expected)) / units - expected).max() < accuracy


CASES = [
    (1, 2, 1, "dense"),
    (1, 200, 1, "tridiagonal"),
    (1, 200, 2, "sparse LU"),
    (2, 4, 1, "dense"),
    (2, 16, 1, "banded"),
    (2, 20, 2, "sparse LU"),
    (2, 160, 1, "CG with multigrid"),
    (2, 80, 2, "CG with multigrid"),
    (3, 18, 1, "CG with Jacobi"),
    (3, 9, 2, "CG with Jacobi"),
]


@pytest.mark.parametrize("factor", [1.0, -1e-20, 1e11])
@pytest.mark.parametrize(("dim", "cells", "degree", "method"), CASES)
def test_laplacians_in_any_units(dim, cells, degree, method, factor):
    stiffness, _, _, structure = scalar(dim, cells, degree)
    solver = LinearSolver(factor * stiffness, structure)
    assert_solves(solver, factor * stiffness, accuracy=3e-10)
    assert solver.method == method


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize(
    ("reaction", "speed"), [(-300, 0), (0, 5), (0, 3000), (40j, 0), (-300 + 5j, 1)]
)
@pytest.mark.parametrize(("dim", "cells", "degree"), [case[:3] for case in CASES])
def test_indefinite_nonsymmetric_and_complex(dim, cells, degree, reaction, speed, check):
    stiffness, masses, convection, structure = scalar(dim, cells, degree)
    matrix = stiffness + reaction * masses + speed * convection
    assert_solves(LinearSolver(matrix, structure, check=check), matrix, accuracy=1e-8)


@pytest.mark.parametrize(("dim", "cells", "degree"), [case[:3] for case in CASES])
def test_unusual_right_sides(dim, cells, degree):
    matrix, _, _, structure = scalar(dim, cells, degree)
    solver, size = LinearSolver(matrix, structure), matrix.shape[0]
    for units in 1 + 2j, 1e300, 1e-290:
        assert_solves(solver, matrix, units)
    assert not solver.solve(np.zeros(size, int)).any()
    for bad in np.inf, np.nan:
        assert not np.isfinite(solver.solve(np.full(size, bad))).any()


@pytest.mark.parametrize("speed", [0, 3])
@pytest.mark.parametrize(("dim", "cells", "degree"), [case[:3] for case in CASES])
def test_pure_neumann_is_singular_even_with_a_compatible_load(dim, cells, degree, speed):
    stiffness, _, convection, structure = scalar(dim, cells, degree, fixed=False)
    matrix = 0.37 * stiffness + speed * convection
    with pytest.raises(SingularMatrix, match="fix its value"):
        LinearSolver(matrix, structure).solve(matrix @ chosen(matrix.shape[0]))


@pytest.mark.parametrize(("dim", "cells"), [(2, 160), (3, 18)])
def test_one_floating_piece_is_singular(dim, cells):
    matrix = csr_array(block_diag([scalar(dim, cells)[0], scalar(dim, 3, fixed=False)[0]]))
    with pytest.raises(SingularMatrix):
        LinearSolver(matrix, Structure(dim)).solve(matrix @ chosen(matrix.shape[0]))


def test_a_constant_without_energy_is_no_null_vector():
    stiffness, masses, _, structure = scalar(2, 160)
    matrix = stiffness - stiffness.sum() / masses.sum() * masses
    assert_solves(LinearSolver(matrix, structure), matrix)


@pytest.mark.parametrize(("dim", "cells", "degree"), [case[:3] for case in CASES[-4:]])
def test_a_tight_tolerance_is_met_by_iterating(dim, cells, degree):
    matrix, _, _, structure = scalar(dim, cells, degree)
    solver, expected = LinearSolver(matrix, structure), chosen(matrix.shape[0])
    assert np.abs(solver.solve(matrix @ expected, 1e-14) - expected).max() < 1e-12
    assert solver.method.startswith("CG")


def test_multigrid_uses_the_rigid_motions():
    matrix, structure = elastic(12, (0, 1, 2))
    cycle, expected = Multigrid(matrix, 3, None, structure.near_null()), chosen(matrix.shape[0])
    solution, failed = cg(
        matrix,
        matrix @ expected,
        rtol=1e-10,
        maxiter=40,
        M=LinearOperator(matrix.shape, cycle, dtype=float),
    )
    assert not failed
    assert solution == pytest.approx(expected, abs=1e-7)


def test_coupled_unknowns_with_a_free_level_are_singular():
    stiffness, masses, _, _ = scalar(3, 12, fixed=False)
    blocks = [[stiffness + masses, -2 * masses], [-2 * masses, stiffness + 4 * masses]]
    matrix = csr_array(block_array(blocks))
    with pytest.raises(SingularMatrix):
        LinearSolver(matrix, Structure(3, 0)).solve(matrix @ chosen(matrix.shape[0]))


@pytest.mark.parametrize("cells", [3, 12])
def test_elasticity(cells):
    matrix, structure = elastic(cells, (0, 1, 2))
    assert_solves(LinearSolver(matrix, structure), matrix)
    for held in (), (0,), (1, 2):
        with pytest.raises(SingularMatrix):
            LinearSolver(*elastic(cells, held))


@pytest.mark.parametrize("viscosity", [1.0, 1e-20, 1e21])
@pytest.mark.parametrize("cells", [3, 16])
def test_stokes(cells, viscosity):
    matrix, velocities = stokes(cells, viscosity)
    units = np.where(np.arange(matrix.shape[0]) < velocities, 1, viscosity)
    assert_solves(LinearSolver(matrix, Structure(2, 0)), matrix, units)
    with pytest.raises(SingularMatrix):
        LinearSolver(stokes(cells, viscosity, pinned=False)[0], Structure(2, 0))


def cantilever(cells):
    h = 1 / cells
    block = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    block *= np.outer([1, h, 1, h], [1, h, 1, h])
    dofs = 2 * np.arange(cells)[:, None] + np.arange(4)
    places = np.repeat(dofs, 4), np.tile(dofs, 4).ravel()
    matrix = csr_array((np.tile(block.ravel(), cells), places))[2:, 2:]
    return LinearSolver(matrix, Structure(1)).solve(np.eye(1, 2 * cells, 2 * cells - 2)[0])[-2]


def test_a_fine_beam_is_solved_and_a_finer_one_warns():
    assert cantilever(1000) == pytest.approx(1 / 3, rel=1e-3)
    with pytest.warns(SymfemWarning, match="nearly singular"):
        cantilever(2500)


def test_a_million_cells_on_an_interval():
    size = 10**6 - 1
    matrix = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()
    solution = LinearSolver(matrix, Structure(1)).solve(np.full(size, 1e-12))
    assert solution.max() == pytest.approx(1 / 8, rel=1e-5)


@pytest.mark.parametrize(("dim", "cells", "degree"), [*[case[:3] for case in CASES], (2, 40, 2)])
def test_updates_near_and_far(dim, cells, degree):
    stiffness, masses, convection, structure = scalar(dim, cells, degree)
    solver = LinearSolver(stiffness, structure)
    changes = -2 * masses, convection, 3j * masses, -2 * stiffness, -900 * masses, 0 * masses
    for change in changes:
        solver.update(stiffness + change)
        assert_solves(solver, stiffness + change, accuracy=1e-8)


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize(("dim", "cells", "degree"), [(2, 160, 1), (2, 80, 2)])
@pytest.mark.parametrize(("reaction", "speed"), [(0, 0), (400, 0), (40j, 0), (-300, 0), (0, 5)])
def test_many_right_sides_are_factorised(dim, cells, degree, reaction, speed, check):
    stiffness, masses, convection, structure = scalar(dim, cells, degree)
    matrix = -1e-20 * (stiffness + reaction * masses + speed * convection)
    solver = LinearSolver(matrix, structure, solves=200, check=check)
    assert_solves(solver, matrix)
    assert_solves(solver, matrix, 2j)
    assert not np.isfinite(solver.solve(np.full(matrix.shape[0], np.inf))).any()
    assert solver.method == ("multifrontal LU" if speed else "multifrontal LDL")


def test_many_right_sides_of_a_singular_matrix():
    with pytest.raises(SingularMatrix):
        LinearSolver(scalar(2, 160, fixed=False)[0], Structure(2), solves=200)


def test_multigrid_is_quick_and_repeats_itself_exactly():
    matrix, _, _, structure = scalar(2, 80, 2)
    first, second, rhs = LinearSolver(matrix, structure), LinearSolver(matrix, structure), chosen
    assert np.array_equal(first.solve(rhs(matrix.shape[0])), second.solve(rhs(matrix.shape[0])))
    assert 0 < first.iterations < 25


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 150), st.integers(0, 30), st.booleans())
def test_rows_and_columns_in_wild_units(size, band, check):
    random = np.random.default_rng(size)
    dense = np.triu(np.tril(random.uniform(-1, 1, (size, size)), band), -band)
    dense += (2 * band + 2) * np.eye(size)
    rows, columns = 10.0 ** random.choice([-20, 0, 11], (2, size))
    matrix = csr_array(rows[:, None] * dense * columns)
    assert_solves(LinearSolver(matrix, check=check), matrix, 1 / columns)


def test_degenerate_matrices():
    assert LinearSolver(csr_array((0, 0))).solve(np.zeros(0)).shape == (0,)
    assert LinearSolver(csr_array([[0, 2], [4, 0]])).solve(np.array([2, 8])).tolist() == [2, 1]
    for singular in np.zeros((3, 3)), np.ones((3, 3)), np.ones((120, 120)):
        with pytest.raises(SingularMatrix):
            LinearSolver(csr_array(singular), check=False)
    with pytest.raises(SolveError, match="not a number"):
        LinearSolver(csr_array([[np.nan]]))


def test_the_matrix_is_left_as_it_was():
    for case in (2, 20, 2), (2, 80, 2):
        stiffness, _, _, structure = scalar(*case)
        matrix = stiffness @ eye_array(stiffness.shape[0]).tocsr()  # its columns are not sorted
        before = matrix.copy()
        assert_solves(LinearSolver(matrix, structure), matrix)
        assert np.array_equal(matrix.indices, before.indices)
        assert np.array_equal(matrix.data, before.data)


def test_symmetry():
    stiffness, masses, convection, _ = scalar(2, 16)
    assert is_symmetric(1e-20 * stiffness)
    assert not is_symmetric(1e-20 * (stiffness + 1e-6 * convection))
    assert not is_symmetric(csr_array(block_diag([1e11 * stiffness, 1e-20 * convection])))
    assert is_symmetric(stiffness + 1j * masses)
    assert not is_symmetric(stiffness + 1j * masses, conjugate=True)
    assert is_symmetric(stiffness + 1j * convection, conjugate=True)


@pytest.mark.parametrize("threads", [2, 3])
def test_an_iteration_gives_the_same_digits_on_any_number_of_threads(threads, monkeypatch):
    line = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(18, 18))
    matrix = csr_array(kronsum(kronsum(line, line), line))
    expected = np.random.default_rng(0).random(18**3)
    alone = LinearSolver(matrix, Structure(3)).solve(matrix @ expected)
    monkeypatch.setattr("symfem.linalg.linear.thread_count", lambda shares: threads)
    solver = LinearSolver(matrix, Structure(3))
    assert np.array_equal(solver.solve(matrix @ expected), alone)
    assert solver.method == "CG with Jacobi"
    assert np.abs(alone - expected).max() < 1e-9
