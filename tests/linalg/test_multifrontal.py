"""Random systems on unstructured meshes, against dense solves."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array
from scipy.spatial import Delaunay

import symfem as sf
from symfem.base.errors import SingularMatrix
from symfem.linalg import direct, fronts
from symfem.linalg.dissection import Connectivity
from symfem.linalg.fronts import Analysis
from symfem.linalg.linear import LinearSolver
from symfem.linalg.multifrontal import Multifrontal
from symfem.linalg.structure import Structure

KINDS = ["definite", "indefinite", "general", "complex symmetric", "complex", "saddle", "weak"]


def random_system(random, kind, dim, n_points, pieces=1, fixed=0.1):
    """Two or three unknowns at each point; in a saddle point, the last is a multiplier."""
    clouds = [random.random((n_points // pieces, dim)) ** 2 + 2 * k for k in range(pieces)]
    cells = np.vstack([Delaunay(c).simplices + k * len(c) for k, c in enumerate(clouds)])
    points, count = np.vstack(clouds), 3 if kind == "saddle" else 2
    dofs = np.vstack([cells.T + k * len(points) for k in range(count)])
    local = random.standard_normal((len(cells), len(dofs), len(dofs)))
    if "complex" in kind:
        local = local + 1j * random.standard_normal(local.shape)
    if kind in ("definite", "saddle"):
        local = local @ local.mT
    if kind in ("indefinite", "complex symmetric"):
        local = local + local.mT
    if kind == "saddle":
        local[:, -dim - 1 :, -dim - 1 :] = 0
        local[:, -dim - 1 :] *= -3.7
    if kind == "weak":
        local *= 1 - (1 - 1e-13) * np.eye(len(dofs))
    rows, columns = np.broadcast_arrays(dofs.T[:, :, None], dofs.T[:, None])
    matrix = csr_array((local.ravel(), (rows.ravel(), columns.ravel())))
    is_free = np.tile(random.random(len(points)) >= fixed, count)
    kept, numbers = np.flatnonzero(is_free), np.where(is_free, np.cumsum(is_free) - 1, -1)
    analysis = Analysis(Connectivity(numbers[dofs], points[cells].transpose(1, 2, 0), len(kept)))
    each = len(kept) // count
    blocks = tuple((slice(k * each, (k + 1) * each), Structure(dim)) for k in range(count))
    return matrix[kept][:, kept], Structure(dim, 0, blocks=blocks, analysis=lambda: analysis)


@pytest.fixture(autouse=True)
def on_small_systems_too(monkeypatch):
    monkeypatch.setattr(direct, "_LEAST_FRONTAL_SIZE", {2: 0, 3: 0})
    monkeypatch.setattr(fronts, "_LEAST_TO_SHARE", 1e6)
    monkeypatch.setattr("symfem.linalg.multifrontal.thread_count", lambda shares: 3)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SYMFEM_TRIALS", 28))))
def test_random_systems_in_wild_units_match_a_dense_solve(seed):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    dim, pieces, check = random.integers(2, 4), random.integers(1, 3), random.random() < 0.5
    matrix, structure = random_system(random, kind, dim, random.integers(150, 350), pieces)
    rhs = random.standard_normal(matrix.shape[0])
    expected = np.linalg.solve(matrix.toarray(), rhs)
    rows, columns = np.ones((2, len(rhs)))
    for span, _ in structure.blocks:
        rows[span], columns[span] = 10.0 ** random.integers(-12, 12, 2)
    wild = csr_array(diags_array(rows) @ matrix @ diags_array(columns))
    solver = LinearSolver(wild, structure, check=check)
    assert abs(columns * solver.solve(rows * rhs) - expected).max() < 1e-8 * abs(expected).max()
    is_symmetric = kind not in ("general", "complex", "weak")
    assert solver.method == ("multifrontal LDL" if is_symmetric else "multifrontal LU")


@pytest.mark.parametrize("kind", ["general", "complex", "indefinite"])
def test_the_transpose_and_a_second_matrix_with_another_pattern(kind):
    random = np.random.default_rng(0)
    matrix, structure = random_system(random, kind, 3, 300)
    expected = random.random(matrix.shape[0])
    for each in matrix, matrix * 2, csr_array(diags_array(matrix.diagonal())):
        factors = Multifrontal(each / 50, structure.analysis(), kind == "indefinite")
        assert np.allclose(factors.solve(each.T @ expected / 50, transposed=True), expected)


@pytest.mark.parametrize("fault", ["row", "rank", "piece"])
@pytest.mark.parametrize("kind", KINDS[:6])
def test_a_singular_system_is_refused(kind, fault):
    random = np.random.default_rng(1)
    matrix, structure = random_system(random, kind, 2, 200, pieces=1 + (fault == "piece"))
    null = random.uniform(1, 2, matrix.shape[0])
    if fault == "row":
        matrix = csr_array(diags_array(1.0 * (np.arange(len(null)) != 77)) @ matrix)
    else:
        is_moved = np.ones(len(null), bool)
        if fault == "piece":
            from scipy.sparse.csgraph import connected_components

            is_moved = connected_components(abs(matrix))[1] == 0
        matrix = csr_array(matrix - diags_array(is_moved * (matrix @ null) / null))
    with pytest.raises(SingularMatrix):
        LinearSolver(matrix, structure).solve(matrix @ random.random(len(null)))


def test_a_singular_panel_in_a_regular_matrix():
    random = np.random.default_rng(2)
    matrix, structure = random_system(random, "general", 2, 300)
    tree, dense = structure.analysis().tree, matrix.toarray()
    leaf = tree.order[: tree.starts[1]]
    row = leaf[np.count_nonzero(np.delete(dense[leaf], leaf, axis=1), axis=1).argmax()]
    dense[row, leaf] = 0
    solver, expected = (
        LinearSolver(csr_array(dense), structure, check=False),
        random.random(len(dense)),
    )
    assert abs(solver.solve(dense @ expected) - expected).max() < 1e-9
    assert solver.method == "multifrontal LU"


def test_the_digits_do_not_depend_on_the_threads(monkeypatch):
    matrix, structure = random_system(np.random.default_rng(3), "general", 3, 400)
    together = LinearSolver(matrix, structure).solve(np.ones(matrix.shape[0]))
    monkeypatch.setattr("symfem.linalg.multifrontal.thread_count", lambda shares: 1)
    assert np.array_equal(LinearSolver(matrix, structure).solve(np.ones(len(together))), together)


def test_factors_that_would_not_fit_are_refused_first(monkeypatch):
    monkeypatch.setattr("symfem.linalg.multifrontal.factor_bytes", lambda *_: 2**50)
    matrix, structure = random_system(np.random.default_rng(4), "general", 2, 200)
    with pytest.raises(sf.ProblemError, match=r"Factorising a matrix of .* would need"):
        LinearSolver(matrix, structure)


def test_periodic_ties_keep_the_dissection_valid():
    problem = sf.Problem(
        "-lap(u) + u_x + u = (8pi^2 + 1)*sin(2pi*(x + y)) + 2pi*cos(2pi*(x + y))",
        domain=sf.Rectangle((0, 1), (0, 1)),
        boundary={"left, right": "periodic", "top, bottom": "periodic"},
    )
    solution = problem.solve(cells=16, degree=3)
    assert solution.stats["linear_solver"] == "multifrontal LU"
    assert solution.error("sin(2pi*(x + y))") < 2e-4


@pytest.mark.skipif(sys.platform == "win32", reason="signals")
def test_ctrl_c_ends_a_factorisation_before_its_end():
    program = """
import symfem as sf
from symfem.linalg.multifrontal import _Factorisation as F
import itertools, time
front, count = F.front, itertools.count()
def slowly(*arguments):
    if not next(count):
        print("started", flush=True)
    time.sleep(1)
    front(*arguments)
F.front = slowly
sf.Problem("-lap(u) = 900u + 1", domain=sf.Rectangle((0, 1), (0, 1))).solve(cells=150)
"""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    options["env"] = os.environ | {"OMP_NUM_THREADS": "2"}
    with subprocess.Popen([sys.executable, "-c", program], **options) as run:
        assert run.stdout.readline() == "started\n"
        time.sleep(0.1)
        run.send_signal(signal.SIGINT)
        assert "in slowly" in (trace := run.communicate()[1]) and "KeyboardInterrupt" in trace
