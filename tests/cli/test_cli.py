import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import symfem as sf
from symfem.cli import main
from symfem.cli.bare import bare_problem
from symfem.cli.flags import OPTION_FLAGS
from symfem.language.options import OPTION_NAMES

# u = x(1 - x)/k, which linear elements hold exactly at their nodes.
ROPE = """\
equation = "-k*u'' = 2"
domain = { interval = [0, 1] }
exact = "x*(1 - x)/k"
[given]
k = 1
spare = 3
[boundary]
"left, right" = "u = 0"
[solve]
cells = 4
"""
DECAY = 'equation = "u\' = -u"\ninitial = "u = 1"\n'
STRING = """\
equation = "-u'' = lambda*u"
domain = { interval = [0, "pi"] }
boundary = { all = "u = 0" }
solve = { cells = 20, degree = 3 }
"""
# Bratu's equation has no solution with a factor above 3.514.
NO_SOLUTION = """\
equation = "-u'' = 10*exp(u)"
domain = { interval = [0, 1] }
boundary = { all = "u = 0" }
"""
DIFFERENCES = """\
import os
import numpy as np

def solve(case, factor=1.0):
    print("solving")
    os.write(1, b"from a program\\n")
    x = np.linspace(0, 1, case.cells + 1)
    matrix = (2 * np.eye(len(x)) - np.eye(len(x), k=1) - np.eye(len(x), k=-1)) * case.cells**2
    load = factor * case.functions.source(x)
    matrix[[0, -1]] = np.eye(len(x))[[0, -1]]
    load[[0, -1]] = case.functions.exact(x[[0, -1]])
    return x, np.linalg.solve(matrix, load)

def leaving(case):
    raise SystemExit(0)

def crashing(case):
    return np.linalg.solve(np.zeros((2, 3)), np.ones(2))

def faulty(case):
    return solve(case, 1.01)
"""


class Ending(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    files = {"rope": ROPE, "decay": DECAY, "string": STRING, "bratu": NO_SOLUTION}
    for name, text in files.items():
        Path(f"{name}.toml").write_text(text)
    Path("differences.py").write_text(DIFFERENCES)
    yield tmp_path
    sys.modules.pop("differences", None)


@pytest.fixture
def symfem(capfd):
    def call(words, *more):
        return Ending(main([*words.split(), *more]), *capfd.readouterr())

    return call


def process(*words, **settings):
    command = [sys.executable, "-m", "symfem", *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **settings)


def test_every_option_is_a_flag():
    assert tuple(OPTION_FLAGS) == OPTION_NAMES


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from symfem.cli import main\n"
        "assert main(['--help']) == main(['verify', '--help']) == main(['--version']) == 0\n"
        "assert not {'numpy', 'sympy', 'scipy'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "testgen" in done.stdout and "--time-data" in done.stdout
    assert done.stdout.endswith(f"symfem {sf.__version__}\n")


def test_flags_override_the_file(symfem):
    ending = symfem("solve rope.toml --cells 2 --degree u=2 --set k=2 --json")
    x = np.linspace(0, 1, 5)
    assert (ending.status, ending.err) == (0, "")
    assert ending.json["unknowns"]["u"]["values"] == pytest.approx(x * (1 - x) / 2)
    assert ending.json["errors"]["L2"] < 1e-14


def test_a_value_may_start_with_a_minus_sign(symfem):
    ending = symfem("solve --guess -x rope.toml --json --set", "k = -max(1, 2)")
    assert ending.json["unknowns"]["u"]["values"][2] == pytest.approx(-1 / 8)


def test_options_in_time(symfem):
    ending = symfem("solve decay.toml --until 1/2 --times 0.25,0.5 --steps 2 --theta 1 --json")
    assert ending.json["time"] == 0.5
    assert ending.json["unknowns"]["u"]["values"] == pytest.approx(1 / 1.25**2)


def test_complex_values_in_json(symfem):
    ending = symfem("solve rope.toml --set k=i --json")
    assert ending.json["unknowns"]["u"]["values"][2] == pytest.approx({"real": 0, "imag": -0.25})


def test_solve_writes_values_and_pictures(symfem):
    assert (
        symfem("solve rope.toml -o u.csv").status == symfem("solve rope.toml -o u.png").status == 0
    )
    x, u = np.loadtxt("u.csv", delimiter=",", skiprows=1).T
    assert len(x) == 5 and u == pytest.approx(x * (1 - x))
    assert Path("u.png").read_bytes().startswith(b"\x89PNG")


def test_an_open_lambda_is_an_eigenvalue(symfem):
    eigenvalues = symfem("solve string.toml --json").json["eigenvalues"]
    assert eigenvalues == pytest.approx([1, 4, 9, 16, 25, 36], rel=1e-4)
    ending = symfem("solve string.toml --count 2 --near 11 --mode 1 -o mode.csv --json")
    assert sorted(ending.json["eigenvalues"]) == pytest.approx([9, 16], rel=1e-5)
    x, u = np.loadtxt("mode.csv", delimiter=",", skiprows=1).T
    assert abs(u) == pytest.approx(abs(np.sin(4 * x)), abs=0.01)


def test_a_warning_is_a_plain_line(symfem):
    Path("heat.toml").write_text(
        'equation = "u_t = u_xx"\ndomain.interval = [0, 1]\ninitial = "u = x"'
    )
    ending = symfem("solve heat.toml --until 0.1 --steps 3 --theta 0 --json")
    assert ending.status == 0
    assert ending.err.splitlines() == [f"symfem: warning: {w}" for w in ending.json["warnings"]]
    assert "unstable" in ending.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("slove rope.toml", 'Did you mean "solve"'),
        ("rope.toml", "symfem run rope.toml"),
        ("solve", "required"),
        ("solve rope", 'Did you mean "rope.toml"'),
        ("solve u_t=u_xx", "takes a problem file"),
        ("solve rope.toml --cels 4", 'Did you mean "--cells"'),
        ("solve rope.toml -cells 4", 'Did you mean "--cells"'),
        ("solve rope.toml --time_data=sampled", 'Did you mean "--time-data"'),
        ("solve rope.toml --cells", "expected one argument"),
        ("solve rope.toml --cells -4", "whole number"),
        ("solve rope.toml --times 1 2", "commas"),
        ("solve decay.toml --until 0,5", "one number"),
        ("solve rope.toml --set k", "NAME=VALUE"),
        ("solve rope.toml --set k=0,5", "NAME=VALUE"),
        ("solve rope.toml --set K=2", 'Did you mean "k"'),
        ("solve rope.toml --set spare=2", 'does not use "spare"'),
        ("solve rope.toml --set cells=2", "--cells"),
        ("solve rope.toml --mode 1", "eigenvalue"),
        ("solve string.toml --mode 6", "from 0 to 5"),
        ("solve bratu.toml -o none/u.csv", "no folder"),
        ("solve bratu.toml -o u.cvs", 'Did you mean ".csv"'),
        ("run bratu.toml -o report.pdf", ".html"),
        ("derive u_t = u_xx", "in quotes"),
        ("derive u_t=u_xx)", "^"),
        ("derive rope.toml --dim 2", "bare equation"),
        ("export rope.toml", "--to"),
        ("export rope.toml --to fortan", 'Did you mean "fortran"'),
        ("verify rope.toml --solver differences", "MODULE:FUNCTION"),
        ("verify rope.toml --solver diferences:solve", 'Did you mean "differences"'),
        ("verify rope.toml --solver differences:slove", 'Did you mean "solve"'),
        ("verify rope.toml --solver differences:solve --results a.csv", "not both"),
        ("verify rope.toml -o report.doc", ".json"),
        ("new rope", "exists already"),
    ],
)
def test_bad_input(symfem, folder, words, message):
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    ending = symfem(words)
    assert (ending.status, ending.out) == (2, "")
    assert message in ending.err and "Traceback" not in ending.err
    assert message in symfem(words, "--json").json["error"]["message"]
    assert {path: path.read_bytes() for path in folder.glob("*.*")} == before


def test_a_solve_that_fails(symfem):
    ending = symfem("solve bratu.toml --json -o u.csv")
    assert (ending.status, ending.json["error"]["kind"]) == (1, "SolveError")
    assert not Path("u.csv").exists()


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_no_input_is_overwritten(symfem, link):
    link("rope.toml", "rope.html")
    sf.Problem("u - lap(u) = 1", domain=sf.Rectangle()).solve(cells=2).save("a_0000.vtu")
    Path("plate.toml").write_text('equation = "u - lap(u) = 2"\ndomain.mesh = "a_0000.vtu"')
    Path("table.json").write_text("x,u\n0,0\n")
    for words in (
        "run rope.toml",
        "export rope.toml --to c -o ./rope.toml",
        "solve plate.toml -o a_0000.vtu",
        "solve plate.toml -o a.pvd",
        "testgen rope.toml --solver differences:solve -o differences.py",
        "verify rope.toml --results table.json -o table.json",
    ):
        ending = symfem(words)
        assert ending.status == 2 and "it is an input" in ending.err, words
    assert Path("rope.toml").read_text() == ROPE


@pytest.mark.parametrize(
    ("equations", "dim", "unknowns"),
    [
        ("-u'' = f(x)", 1, "u"),
        ("u_t = u''", 1, "u"),
        ("-y'' + y = 1", 1, "y"),
        ("T_t + u*T_x = (k*T_x)_x", 1, "T"),
        ("u_t + (u^2/2)_x = 0", 1, "u"),
        ("-diff(w, x, 2) = 1", 1, "w"),
        ("-Δφ = 1", 2, "phi"),
        ("-div(k*grad(h)) = f", 2, "h"),
        ("u_xx + u_yy = 1", 2, "u"),
        ("-lap(u) = z", 3, "u"),
        ("u_t = -u", 0, "u"),
        ("x'' + x = 0", 0, "x"),
        ("y'' + y = sin(t)", 0, "y"),
        ("a_t = b_xx; b_t = a_xx", 1, "a b"),
        ("-div(sym(grad(u))) = [0, 1]", 2, "u[0] u[1]"),
        ("-lap(u) + grad(p) = 0; div(u) = 0", 2, "u[0] u[1] p"),
    ],
)
def test_what_a_bare_equation_is_taken_for(equations, dim, unknowns):
    strong = bare_problem(equations.split(";"), None, None, {})._pipeline.strong
    assert strong.frame.dim == dim
    assert [jet.name for jet in strong.components] == unknowns.split()


@pytest.mark.parametrize("equation", ["-u'' = f(x)", "-u''=f(x)", "-omega*u''=1", "-h*u'' = 1"])
def test_an_equation_may_start_with_a_minus_sign(symfem, equation):
    expected = sf.Problem(equation, domain=sf.Interval()).derive(degree=2)
    assert symfem("derive --degree 2", equation) == (0, f"{expected}\n", "")


def test_derive_takes_a_dimension_and_unknowns(symfem):
    assert symfem("derive -lap(a)=lap(b) --dim 1 --unknowns b --set a=x^3 -o b.tex").status == 0
    expected = sf.Problem("-lap(a)=lap(b)", domain=sf.Interval(), unknowns="b", given={"a": "x^3"})
    assert Path("b.tex").read_text() == expected.derive().latex()


@pytest.mark.parametrize(
    "equation", ["-u'' = f(x)", "u_tt = u_xx", "u'''' = 1", "-lap(u) + u^3 = 0", "u_t = -u"]
)
def test_a_bare_equation_is_verified(symfem, equation):
    ending = symfem("verify --json", equation)
    assert (ending.status, ending.json["verdict"]) == (0, "pass")


def test_a_solver_in_this_folder_is_judged(symfem):
    good = symfem("verify rope.toml --solver differences:solve --order 2 --json")
    assert (good.status, good.json["verdict"]) == (0, "pass")
    assert "solving" in good.err and "from a program" in good.err
    bad = symfem("verify rope.toml --solver differences.py:faulty --order 2 --json -o bad.json")
    assert (bad.status, bad.json["verdict"]) == (1, "fail")
    assert json.loads(Path("bad.json").read_text())["verdict"] == "fail"


def test_an_exception_in_a_solver_is_reported_as_its_own(symfem):
    ending = symfem("verify rope.toml --solver differences:crashing")
    line = DIFFERENCES.splitlines().index("def crashing(case):") + 2
    assert ending.status == 1 and "Unexpected" not in ending.err
    assert "Your solver raised LinAlgError" in ending.err
    assert f"differences.py, line {line}:" in ending.err


def test_a_solver_that_exits_does_not_pass(symfem):
    assert symfem("verify rope.toml --solver differences:leaving").status == 1


@pytest.mark.parametrize(("power", "verdict"), [(2, "pass"), (1, "fail")])
def test_tables_of_results_are_judged(symfem, power, verdict):
    names = []
    for cells in 8, 16, 32, 64:
        x = np.linspace(0, 1, cells + 1)
        names.append(f"u{cells}.csv")
        np.savetxt(names[-1], np.c_[x, np.exp(x) + np.sin(math.pi * x) / cells**power])
    ending = symfem("verify rope.toml --json --exact exp(x) --order 2 --results", *names)
    assert ending.json["verdict"] == verdict


def test_generated_tests_pass(symfem):
    assert symfem("testgen rope.toml --solver differences:solve --order 2").status == 0
    done = subprocess.run([sys.executable, "-m", "pytest", "test_rope.py"], capture_output=True)
    assert done.returncode == 0, done.stdout
    assert "exists already" in symfem("testgen rope.toml").err


def test_export_and_graph(symfem):
    problem = sf.load("rope.toml")
    assert symfem("graph rope.toml").out == problem.graph.mermaid()
    assert symfem("export rope.toml --to c --degree 2").out == problem.export("c", degree=2)
    assert symfem("export rope.toml --to julia --exact sin(x) -o rope.jl").status == 0
    assert Path("rope.jl").read_text() == problem.manufacture("sin(x)").export("julia")


def test_the_starter_file_runs(symfem):
    assert symfem("new", "my rod").status == 0
    ending = symfem("run", "my rod.toml")
    assert (ending.status, ending.err) == (0, "")
    assert "∫" in ending.out and "pass" in ending.out.lower()
    assert "<h1>my rod</h1>" in Path("my rod.html").read_text(encoding="utf-8")


def test_run_goes_on_after_a_failure(symfem):
    unsolved = symfem("run bratu.toml --json")
    assert unsolved.status == 1 and "verification" in unsolved.json
    assert "Not solved" in Path("bratu.html").read_text(encoding="utf-8")
    endless = symfem("run decay.toml --json")
    assert endless.status == 2 and "until" in endless.json["solution"]["error"]
    assert endless.json["verification"]["verdict"] == "pass"


def test_run_finds_modes(symfem):
    ending = symfem("run string.toml --count 2 --json")
    assert ending.status == 0
    assert ending.json["solution"]["eigenvalues"] == pytest.approx([1, 4])


def test_a_console_that_has_only_ascii():
    running = process("derive", "-θ*u'' = 1", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    out, err = running.communicate()
    assert (running.returncode, err) == (0, b"")
    assert b"theta u' v' dx" in out and b"?" not in out


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")
def test_a_closed_pipe_is_no_error():
    with process("solve", "rope.toml") as running:
        running.stdout.close()
        assert running.stderr.read() == b""
        assert running.wait() == 141


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")
def test_ctrl_c_ends_cleanly(folder):
    def heed_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    before = set(folder.iterdir())
    words = "run decay.toml --until 1 --steps 50000000 --times 1"
    running = process(*words.split(), preexec_fn=heed_ctrl_c)
    running.stdout.readline()
    running.send_signal(signal.SIGINT)
    _, err = running.communicate()
    assert (running.returncode, err) == (130, b"symfem: error: Interrupted.\n")
    assert set(folder.iterdir()) == before
