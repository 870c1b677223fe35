import gc
import io
import weakref

import pytest
from problems import UNIT, ends, line, scrambled, square

import symfem as sf
from symfem.base import progress
from symfem.fem.cell_values import CellValues
from symfem.linalg.linear import LinearSolver

SYMBOLIC = ("strong_form", "weak_form", "element", "kernels")


def test_every_public_name_exists():
    assert all(callable(getattr(sf, name)) for name in sf.__all__)


def test_a_new_number_or_mesh_reruns_no_symbolic_stage():
    problem = square(
        "-div(k*grad(u)) = f", ends("u = 0", "u_x = g"), given={"k": 1, "f": 0, "g": 1}
    )
    assert problem.solve(cells=2)(1, 0) == pytest.approx(1)
    assert problem.replace(given={"k": "1/3", "g": 2.5}).solve(cells=3, degree=2)(
        1, 0
    ) == pytest.approx(2.5)
    assert problem.replace(domain=scrambled(UNIT[2].mesh(2))).solve()(1, 0) == pytest.approx(1)
    assert [problem.graph.runs[name] for name in (*SYMBOLIC, "solution")] == [1, 1, 1, 1, 3]
    problem.replace(given={"k": "1 + x"}).solve(cells=2)
    assert problem.graph.runs["weak_form"] == 2


def test_a_stage_runs_only_when_asked_for_and_once():
    problem = line("u_t = u_xx", initial="u = 0")
    assert problem.graph.runs["weak_form"] == 0
    for _ in range(2):
        problem.solve(until=1, steps=2)
    problem.replace(initial="u = x(1 - x)", exact="0").solve(until=1, steps=2)
    assert [
        problem.graph.runs[name] for name in ("weak_form", "system", "solution", "derivation")
    ] == [1, 1, 2, 0]
    assert "weak_form --> element" in problem.graph.mermaid()


def test_a_cached_result_warns_again():
    problem = line("-u'' = cos(pi*x)", {})
    for _ in range(2):
        with pytest.warns(sf.SymfemWarning, match="mean") as caught:
            problem.solve()
    assert caught[0].filename == __file__


def test_caches_are_bounded():
    problem = line("-u'' = 1")
    first = weakref.ref(problem.solve(cells=2)._states.space.mesh)
    for cells in range(3, 12):
        problem.solve(cells=cells)
    gc.collect()
    assert first() is None


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_progress_bar_shows_in_a_terminal_only(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    sf.Problem("u' = 1", initial="u = 0").solve(until=1, steps=3)
    assert ("Stepping" in screen.getvalue()) == is_terminal


def test_blocks_of_cells_and_solvers_are_freed_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        problem = sf.Problem("-lap(u) + 1.25u = x", domain=sf.Rectangle())
        before = sum(isinstance(each, CellValues | LinearSolver) for each in gc.get_objects())
        problem.solve(cells=5)
        after = sum(isinstance(each, CellValues | LinearSolver) for each in gc.get_objects())
    finally:
        gc.enable()
    assert after <= before
