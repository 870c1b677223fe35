"""The cycle must be definite, and need about as many iterations on a fine mesh as on a coarse."""

import sys

import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array, eye_array, kronsum
from scipy.sparse.linalg import LinearOperator, cg

import symfem as sf
from symfem.elements.cell import simplex
from symfem.elements.families import Lagrange
from symfem.fem.dofmap import build_dofmap
from symfem.linalg.multigrid import Multigrid


def differences(count, *conductivities):
    line = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(count, count))
    matrix = conductivities[0] * line
    for conductivity in conductivities[1:]:
        matrix = kronsum(matrix, conductivity * line)
    return csr_array(matrix)


def iterations(matrix, dim):
    expected, steps = np.random.default_rng(0).random(matrix.shape[0]), []
    cycle = LinearOperator(matrix.shape, Multigrid(matrix, dim), dtype=float)
    solution, _ = cg(matrix, matrix @ expected, rtol=1e-10, M=cycle, callback=steps.append)
    assert np.abs(solution - expected).max() < 1e-6
    return len(steps)


@pytest.mark.parametrize("conductivities", [(1, 1, 1), (1, 1, 1000), (1000, 1, 1000)])
def test_iterations_hardly_grow_in_space(conductivities):
    coarse, fine = (iterations(differences(count, *conductivities), 3) for count in (12, 48))
    assert fine < 1.6 * coarse < 40  # without coarse levels they would grow fourfold


def test_iterations_hardly_grow_in_the_plane():
    coarse, fine = (iterations(differences(count, 1, 1), 2) for count in (40, 320))
    assert fine < 1.6 * coarse < 20


@pytest.mark.parametrize(("dim", "counts"), [(2, (20, 80)), (3, (12, 24))])
def test_multigrid_works_without_the_private_parts_of_pyamg(dim, counts, monkeypatch):
    import pyamg

    # Its own public functions hold on to the module that they imported.
    monkeypatch.setattr(pyamg, "amg_core", None)
    monkeypatch.setitem(sys.modules, "pyamg.amg_core", None)
    coarse, fine = (iterations(differences(count, *[1] * dim), dim) for count in counts)
    assert fine < 1.6 * coarse < 40


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_cycle_is_symmetric_and_definite_for_any_conductances(dim, seed):
    links = -differences(30 if dim == 2 else 10, *[1] * dim)
    links.data = (links.data > 0) * 10 ** np.random.default_rng(seed).uniform(-3, 3, links.nnz)
    links = links + links.T
    matrix = csr_array(diags_array(links.sum(axis=1) + 1e-3) - links)
    cycle = Multigrid(matrix, dim)
    inverse = np.array([cycle(unit) for unit in np.eye(matrix.shape[0])])
    root = np.linalg.cholesky(matrix.toarray())
    preconditioned = root.T @ inverse @ root
    assert np.abs(preconditioned - preconditioned.T).max() < 1e-8
    eigenvalues = np.linalg.eigvalsh(preconditioned)
    assert 0 < eigenvalues.min() < eigenvalues.max() < 2


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mass_matrix_needs_no_coarse_level(dim):
    matrix = abs(differences(12, *[1] * dim))
    assert iterations(csr_array(matrix + 2 * dim * eye_array(12**dim)), dim) < 10


@pytest.mark.parametrize("shape", [sf.Disk(1), sf.Box()])
@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_first_coarse_level_holds_the_linear_functions(shape, degree):
    mesh = shape.mesh(3)
    nodes = build_dofmap(mesh, Lagrange(simplex(mesh.points.shape[1]), degree))
    hats = nodes.linear_functions()
    assert np.abs(hats @ mesh.points - nodes.points).max() < 1e-14
    assert np.abs(hats.sum(axis=1) - 1).max() < 1e-14
    assert hats.data.min() > 0


LARGE = {"domain": sf.Box(), "boundary": {"all": "u = x^2 + y*z"}}


@pytest.mark.parametrize(
    ("equation", "solver"),
    [
        ("-div((1 + x)*grad(u)) = -2 - 4*x", "CG with multigrid"),
        ("-lap(u) + 20*u_x = 40*x - 2", "GCR with multigrid"),
        ("-lap(u) + 30*i*u = 30*i*(x^2 + y*z) - 2", "GCR with multigrid"),
        ("-lap(u) + u^2 = (x^2 + y*z)^2 - 2", "CG with multigrid"),
    ],
)
def test_a_quadratic_is_reproduced_on_a_large_mesh(equation, solver):
    solution = sf.Problem(equation, **LARGE).solve(cells=15, degree=2)
    x, y, z = np.random.default_rng(0).random((3, 50))
    assert np.abs(solution(x, y, z) - (x**2 + y * z)).max() < 1e-9
    assert solution.stats["linear_solver"] == solver
