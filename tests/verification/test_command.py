"""Programs as solvers, cell averages and the maximum norm."""

import shlex
import subprocess
import sys

import numpy as np
import pytest

import symfem as sf
from symfem.io.formats.gmsh_writer import gmsh_text

BAR = sf.Problem("-u'' + u = 1", domain=sf.Interval(), boundary={"all": "u = 0"})
# For u = exp(x)*sin(2x), in plain Python, with the digits that C's %g writes.
PROGRAM = """
import math, os, sys
assert os.listdir() == ["log.txt"]
n, reaction = int(sys.argv[1]), float(sys.argv[3])
x = [k / n for k in range(n + 1)]
a, b = [0.0], [0.0]
for s in x[1:-1]:
    pivot = 2 + reaction / n**2 - a[-1]
    f = 4 * math.exp(s) * (math.sin(2 * s) - math.cos(2 * s))
    a, b = a + [1 / pivot], b + [(f / n**2 + b[-1]) / pivot]
u = [math.e * math.sin(2)]
for p, q in zip(a[::-1], b[::-1]):
    u.insert(0, p * u[0] + q)
open(sys.argv[2], "w").write("x,u\\n" + "".join("%g,%g\\n" % row for row in zip(x, u)))
"""
EXACT = "exp(x)*sin(2x)"


@pytest.fixture
def python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(source, words="{cells} {output}"):
        (tmp_path / "my solver.py").write_text(source)
        return f"{shlex.quote(sys.executable)} -IS 'my solver.py' {words}"

    return command


def test_a_program_passes_and_its_fault_is_named(python):
    assert BAR.verify(EXACT, command=python(PROGRAM, "{cells} {output} 1"), order=2).passed
    report = BAR.verify(EXACT, command=python(PROGRAM, "{cells} {output} 1.5"), order=2)
    assert report.suspects[0] == ("u", pytest.approx(1.5, abs=0.01)), report


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("print('no licence'); raise SystemExit(3)", "(?s)status 3.*no licence"),
        ("print('done')", "(?s)wrote nothing.*done"),
        ("import time; time.sleep(60)", "stopped after 1 s"),
    ],
)
def test_a_program_that_gives_no_result(python, source, words):
    with pytest.raises(sf.SolveError, match=words):
        BAR.verify(command=python(source), timeout=1 if "sleep" in source else None)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solver {cells}", "needs {output}"),
        ("solver {cell} {output}", "not {cell}"),
        ("./absent {cells} {output}", "Cannot run"),
        ("solver 'a", "cannot be split"),
    ],
)
def test_a_command_that_cannot_work(command, words):
    with pytest.raises(sf.ProblemError, match=words):
        BAR.verify(command=command)


def test_no_shell_reads_the_words(python):
    with pytest.raises(sf.SolveError, match=r"'\$HOME', ';', '\*'"):
        BAR.verify(command=python("import sys; print(sys.argv)", "{cells} {output} $HOME ; *"))


@pytest.mark.slow
def test_a_generated_test_runs_the_command(python, tmp_path):
    (tmp_path / "bar.toml").write_text(
        'equation = "-u\'\' + u = 1"\ndomain = { interval = [0, 1] }\nboundary = { all = "u = 0" }'
    )
    flags = ["--exact", EXACT, "--order", "2", "--command", python(PROGRAM, "{cells} {output} -1")]
    subprocess.run([sys.executable, "-m", "symfem", "testgen", "bar.toml", *flags], check=True)
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "test_bar.py"], capture_output=True, text=True
    )
    assert run.returncode == 1 and "The term u has the wrong sign" in " ".join(run.stdout.split())


@pytest.mark.parametrize(
    ("shape", "cell_type"),
    [
        (sf.Interval(), None),
        (sf.Rectangle(), None),
        (sf.Rectangle(), "quadrilateral"),
        (sf.Box(), None),
        (sf.Box(), "hexahedron"),
    ],
)
def test_the_mesh_of_a_case_is_read_by_others(shape, cell_type, tmp_path):
    meshio = pytest.importorskip("meshio")
    mesh, path = shape.mesh(2, cell_type), tmp_path / "case.msh"
    path.write_text(gmsh_text(mesh))
    theirs = meshio.read(path, "gmsh")
    assert set(theirs.field_data) == {*mesh.boundaries, "domain"}
    assert theirs.cells[-1].data.tolist() == mesh.cells.tolist()
    problem = sf.Problem(
        "-lap(u) = 0",
        domain=sf.read_mesh(path, native=True),
        boundary={"left": "u = 0", "right": "u = 1"},
    )
    assert problem.solve(check=False).error("x") < 1e-12


def test_sides_without_a_name_get_a_group(tmp_path):
    meshio = pytest.importorskip("meshio")
    grid = sf.Rectangle().mesh(3)
    (tmp_path / "case.msh").write_text(gmsh_text(sf.Mesh(grid.points, grid.cells)))
    assert len(meshio.read(tmp_path / "case.msh", "gmsh").cells_dict["line"]) == 12


def test_averages_are_not_values():
    def averages(case):
        ends = np.linspace(0, 1, case.cells + 1)
        return (ends[1:] + ends[:-1]) / 2, np.diff(np.exp(ends)) * case.cells + case.cells**-4.0

    assert BAR.verify("exp(x)", averages, order=4, values="averages").passed
    assert not BAR.verify("exp(x)", averages, order=4).passed


def test_the_maximum_norm_sees_one_bad_point():
    def solver(case):
        x = (np.arange(case.cells) + 0.5) / case.cells
        return x, np.exp(x) + (x == x[0]) / case.cells**1.5

    assert BAR.verify("exp(x)", solver, order=2).passed
    report = BAR.verify("exp(x)", solver, order=2, norm="max")
    assert report.verdict == "fail" and report.studies[0].rates[-1] == pytest.approx(1.5)
