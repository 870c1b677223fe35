import ast
import gc
import io
import weakref
from pathlib import Path

import pytest
from problems import UNIT, ends, line, scrambled, square

import symfem as sf
from symfem.base import progress

PACKAGE = Path(sf.__file__).parent
LAYERS = [
    {"errors", "files", "limits", "progress", "graph", "threads", "drawing"},
    {"language", "options"},
    {"symbolic"},
    {"kernels"},
    {"mesh"},
    {"assembly"},
    {"solvers"},
    {"evaluation"},
    {"verification"},
    {"output"},
    {"results"},
    {"layout", "shooting", "pipeline"},
    {"jobs"},
    {"problem"},
    {"loading"},
    {"__init__"},
    {"commands"},
    {"cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
SYMBOLIC = ("strong_form", "weak_form", "element", "kernels")


def imports():
    """Each module's part of the package, with every module that it imports, late ones too."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((parts[1], alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = [
                    *parts[: -node.level if node.level else 0],
                    *filter(None, (node.module or "").split(".")),
                ]
                yield from ((parts[1], [*base, alias.name]) for alias in node.names)


def test_imports_run_one_way():
    own = {
        (part, module[1] if module[1] in LEVEL else "__init__")
        for part, module in imports()
        if module[0] == "symfem" and module[1] != "__version__"
    }
    assert len(own) > 50
    assert {(part, used) for part, used in own if LEVEL[used] > LEVEL[part]} == set()


def test_only_the_right_layers_know_sympy_and_lambdify():
    assert not {part for part, module in imports() if module[0] == "sympy"} & {
        "assembly",
        "solvers",
    }
    callers = {
        p.parent.name for p in PACKAGE.rglob("*.py") if "lambdify(" in p.read_text(encoding="utf-8")
    }
    assert callers == {"kernels"}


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
    problem = line("-0.001u'' + u' = 1")
    for _ in range(2):
        with pytest.warns(sf.SymfemWarning, match="Péclet") as caught:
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
