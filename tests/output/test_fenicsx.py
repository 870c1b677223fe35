"""The FEniCSx program: its refusals, its text, and its answers beside symfem's and exact ones."""

import ast
import builtins
import functools
import os
import re
import shutil
import subprocess
import symtable
from pathlib import Path

import numpy as np
import pytest

import symfem as sf
from symfem.output.export.fenicsx.text import reserved

VECTOR, FLOW = {"u": "vector"}, {"u": "vector", "p": "scalar"}
SOLID = {"sigma": "2*mu*sym(grad(u)) + lambda*div(u)*Id", "mu": 1, "lambda": 1.5}
STOKES = ["-lap(u) + grad(p) = 0", "div(u) = 0"]
STEPS = {"until": 1, "steps": 2}


def export(problem, **options):
    return problem.export("fenicsx", **options)


def square(equation="-lap(u) = 1", boundary=None, **more):
    boundary = {"left": "u = 0"} if boundary is None else boundary
    return sf.Problem(equation, boundary=boundary, **{"domain": sf.Rectangle()} | more)


def heat(**more):
    return square("u_t = lap(u)", **{"initial": "u = x"} | more)


def awkward_names():
    """Its names are those of the program's own variables, and its text would end a string."""
    side = 'x"]); raise SystemExit(3) #'
    mesh = sf.Mesh(
        [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.4]],
        [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
        regions={"a'\"b": [0], "é": [1, 2, 3]},
        boundaries={"all": [[0, 1]], side: [[1, 2]], "inner": [[3, 4]]},
    )
    return sf.Problem(
        "-div(state*grad(mesh)) + len*mesh = dx*theta",
        unknowns="mesh",
        title='"""\nraise SystemExit(3)\rraise SystemExit(3) \\',
        domain=mesh,
        boundary={"all": "mesh = 1", side: "dn(mesh) = 2", "inner": "mesh = 0"},
        given={"state": {"a'\"b": 2, "é": 1}, "len": 3, "dx": "x", "theta": 2},
    )


# A problem, its options, and the exact columns of the table where the elements can hold them.
CASES = {
    "heat": lambda: (
        square(
            "u_t - div(k*grad(u)) = x^2 + y - 4*t",
            {"left": "u = t*y", "right": "k*dn(u) + u = t*(5 + y)", "rest": "u = t*(x^2 + y)"},
            given={"k": 2},
            initial="u = 0",
        ),
        {"cells": (5, 4), "degree": 2, "until": 1, "dt": 0.3, "times": [0, 0.5, 1]},
        lambda t, x, y: [t * (x**2 + y)],
    ),
    "elasticity": lambda: (
        square(
            "-div(sigma) = 0",
            {"left": "u[0] = 0", "front": "u[1] = 0", "bottom": "u[2] = 0"}
            | {"right": "sigma*n = [2.6, 0, 0]"},
            domain=sf.Box((0, 2)),
            unknowns=VECTOR,
            given=SOLID,
        ),
        {"cells": (4, 3, 3)},
        lambda x, y, z: [x, -0.3 * y, -0.3 * z],
    ),
    "stokes": lambda: (
        square(STOKES, {"left, right": "u = [y*(1 - y), 0]", "rest": "u = 0"}, unknowns=FLOW),
        {"cells": 4},
        lambda x, y: [y * (1 - y), 0 * x, 1 - 2 * x],
    ),
    "nonlinear": lambda: (
        square(
            "-div(c*(1 + u^2)*grad(u)) = 10",
            {"x = 0 and y <= 0.5": "u = 1", "top": "u = 2", "right": "-c*(1 + u^2)*dn(u) = u^4"},
            given={"c": {"x < 0.5": 1, "rest": 3}},
        ),
        {"cells": 6, "degree": 2},
        None,
    ),
    "awkward names": lambda: (awkward_names(), {"refine": 1, "degree": 3}, None),
    "wave": lambda: (
        square(
            "u_tt + 0.3*u_t = u_xx",
            {"left": "u = sin(3t)", "right": "u_t + u_x = 0"},
            domain=sf.Interval(),
            initial=["u = if(x <= 0.3, x, 1)", "u_t = 1"],
        ),
        {"cells": 10, "start": 1, "until": 2, "steps": 8, "theta": 0.6},
        None,
    ),
    "flow in time": lambda: (
        square(
            ["u_t - lap(u) + grad(p) = 0", "div(u) = 0"],
            {"top": "u = [t*r*(1 - r), 0]", "rest": "u = 0"},
            unknowns=FLOW,
            symmetry="cylindrical",
            initial="u = [r*(1 - r)*z*(1 - z), 0]",
        ),
        {"cells": 4, "times": [0.5, 1], **STEPS},
        None,
    ),
    "manufactured jump": lambda: (
        square("-div(k*grad(u)) = 0", given={"k": "if(x < 1/2, 1, 5)"}).manufacture("x^2 + x*y"),
        {"cells": 4, "degree": 2},
        lambda x, y: [x**2 + x * y],
    ),
    "curved": lambda: (
        square("-lap(u) = 0", {"all": "u = x - 2y"}, domain=sf.Disk(1)),
        {"cells": 4, "degree": 2},
        lambda x, y: [x - 2 * y],
    ),
}

REFUSED = {
    'method="fd"': (lambda: square("-u'' = 1", domain=sf.Interval()), {"method": "fd"}),
    "no domain": (lambda: sf.Problem("u' = -u", initial="u = 1"), STEPS),
    "discontinuous": (square, {"element": "discontinuous"}),
    "(?i)n.d.lec": (lambda: square("curl(curl(u)) + u = [1, 0]", {}, unknowns=VECTOR), {}),
    "(?i)hermite": (lambda: square("u'''' + u = 1", domain=sf.Interval()), {}),
    "order 4": (lambda: square("lap(lap(u)) = 1", {"all": "u = 0"}), {}),
    "supg": (lambda: square("u_x - lap(u) = 1"), {"stabilization": "supg"}),
    "lumped": (heat, {"mass": "lumped", **STEPS}),
    "trapezoid": (square, {"quadrature": "trapezoid"}),
    "quadrature=1": (heat, {"quadrature": 1, **STEPS}),
    "complex": (lambda: square("-lap(u) = i"), {}),
    "matrix": (lambda: square("u = Id", {}, unknowns={"u": "matrix"}), {}),
    "integrals": (lambda: square("-lap(u) = 1 + integrate(u)"), {}),
    "in regions": (lambda: square(unknowns={"u": "scalar in x < 1/2"}), {}),
    "periodic": (lambda: square("u - lap(u) = x", {"left, right": "periodic"}), {}),
    "ties": (lambda: square("u - lap(u) = [1, 0]", {"all": "dot(u, n) = 0"}, unknowns=VECTOR), {}),
    "by region": (
        lambda: heat(initial="u = a", given={"a": {"x < 1/2": 1, "rest": 0}}),
        {"cells": 4, **STEPS},
    ),
    "free to move": (lambda: square("-div(sigma) = 0", {}, unknowns=VECTOR, given=SOLID), {}),
    "k has no value": (lambda: square("-k*lap(u) = 1"), {}),
    "a has no value": (lambda: heat(initial="u = a"), STEPS),
    "no initial value": (lambda: square("u_t = lap(u)"), STEPS),
    "table": (lambda: square("-lap(u) = f(x)", given={"f(x)": sf.Table([0, 1], [1, 2])}), {}),
    "Python function": (lambda: square("-lap(u) = f(x)", given={"f(x)": np.sin}), {}),
    "point source": (lambda: square("-lap(u) = delta(x - 0.5, y - 0.5)"), {}),
    "random": (lambda: heat(initial="u = random()"), STEPS),
    "mod": (lambda: square("-lap(u) = mod(3x, 1)"), {}),
    "besseli": (lambda: square("-lap(u) = besseli(0, x)"), {}),
    "adaptive steps": (heat, {"until": 1}),
    "BDF": (heat, {"until": 1, "scheme": "BDF"}),
    "stop": (heat, {"stop": "t > 0.5", **STEPS}),
    "only some nodes": (
        lambda: square("lap(u) = 0", {"left": "u_t + dn(u) = 1"}, initial="u = 0"),
        STEPS,
    ),
    "lower order": (
        lambda: square(
            ["u_tt = lap(u) + w", "w_t = lap(w)"],
            unknowns=["u", "w"],
            initial=["u = 0", "u_t = 0", "w = x"],
        ),
        STEPS,
    ),
    "both set a condition": (lambda: square(boundary={"left": "u = 0", "x = 0": "u = 1"}), {}),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_it_cannot_have_is_refused_by_name(name):
    problem, options = REFUSED[name]
    problem = problem()
    with pytest.raises(sf.ProblemError, match=name):
        export(problem, **options)


def global_reads(table):
    own = {s.get_name() for s in table.get_symbols() if s.is_global() and s.is_referenced()}
    return own.union(*map(global_reads, table.get_children()))


@pytest.mark.parametrize("name", CASES)
def test_every_name_is_defined_and_the_programs_own_are_reserved(name):
    problem, options, _ = CASES[name]()
    table = symtable.symtable(export(problem, **options), "program.py", "exec")
    defined = {s.get_name() for s in table.get_symbols() if s.is_assigned() or s.is_imported()}
    assert global_reads(table) - defined - set(dir(builtins)) == set()
    from_problem = r"(ds|in|equation_of|state)_.*|.(_.*)?|sigma|mu|weight|the_start|\w+_"
    assert {n for n in defined - reserved() if not re.fullmatch(from_problem, n)} == set()


def test_the_users_text_stays_text():
    source = export(awkward_names())
    assert "SystemExit" in source
    assert not any(isinstance(node, ast.Raise) for node in ast.walk(ast.parse(source)))


def test_the_form_keeps_its_notation_and_names():
    problem, options, _ = CASES["elasticity"]()
    lines = export(problem, **options).splitlines()
    assert {"mu = 1.0", "lambda_ = 1.5", "cells = [4, 3, 3]"} <= set(lines)
    assert any(line.startswith("sigma = ") and "sym(grad(u))" in line for line in lines)
    assert any("inner(sigma, grad(v)) * dx" in line for line in lines)


@pytest.mark.parametrize(
    ("equation", "wanted"),
    [
        ("-lap(u) = 1", '"ksp_type": "cg"'),
        ("lap(u) = 1", "residual = -residual"),
        ("u_x - lap(u) = 1", '"ksp_type": "gmres"'),
        ("-lap(u) - 30*u = 1", "direct_up_to = np.inf"),
    ],
)
def test_the_solver_suits_the_operator(equation, wanted):
    assert wanted in export(square(equation))


@functools.cache
def dolfinx_python():
    named = os.environ.get("SYMFEM_DOLFINX_PYTHON")
    for python in filter(
        None, map(shutil.which, [named or "python3", named or "/usr/bin/python3"])
    ):
        if not subprocess.run([python, "-c", "import dolfinx"], capture_output=True).returncode:
            return Path(python)
    return None


@pytest.fixture
def run(tmp_path):
    """Runs a program. Without DOLFINx the test skips, or fails under .ci/run."""
    if not (python := dolfinx_python()):
        missing = pytest.fail if os.environ.get("SYMFEM_REQUIRE_PROGRAMS") else pytest.skip
        missing("no Python that imports dolfinx; name one in SYMFEM_DOLFINX_PYTHON")
    path = f"{python.parent}{os.pathsep}{os.environ['PATH']}"  # its own mpirun and compiler
    environment = os.environ | {
        "PATH": path,
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "MPIEXEC_TIMEOUT": "300",
    }

    def run(source, processes):
        (tmp_path / "program.py").write_text(source, encoding="utf-8")
        launcher = [shutil.which("mpirun", path=path), "-n", str(processes)]
        command = [*launcher, python, "program.py", "theirs.csv"]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=330
        )

    return run


def read(path):
    """The header, the times and coordinates, and the values, in an order of their own."""
    header = path.read_text().partition("\n")[0].split(",")
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    count = len({*header} & {*"txyzr"})
    table = table[np.lexsort((table[:, :count].T + 1e-3 * np.pi).round(8))]
    return header, table[:, :count].T, table[:, count:].T


def check(name, processes, run, folder, edit=str):
    problem, options, exact = CASES[name]()
    finished = run(edit(export(problem, **options)), processes)
    assert finished.returncode == 0, finished.stderr
    problem.solve(**options).save(folder / "ours.csv")
    (header, points, values), ours = read(folder / "theirs.csv"), read(folder / "ours.csv")
    assert header == ours[0]
    np.testing.assert_allclose(points, ours[1], rtol=0, atol=1e-13)
    # The hoop strain is no polynomial, and the two have different points of quadrature.
    np.testing.assert_allclose(values, ours[2], rtol=0, atol=1e-4 if "r" in header else 1e-8)
    if exact:
        np.testing.assert_allclose(values, exact(*points), rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symfem.SymfemWarning")
@pytest.mark.parametrize(
    ("name", "processes"), [*((name, 2) for name in CASES), *((name, 1) for name in [*CASES][:4])]
)
def test_it_gives_symfems_answers(name, processes, run, tmp_path):
    check(name, processes, run, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heat", "elasticity", "nonlinear"])
def test_so_does_multigrid(name, run, tmp_path):
    check(name, 2, run, tmp_path, lambda text: text.replace("<= direct_up_to", "<= 0"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (lambda: square(STOKES, {"left": "u = [1, 0]", "rest": "u = 0"}, unknowns=FLOW), "differ"),
        (lambda: square("-lap(u) = 50*exp(u)"), "Newton"),
    ],
)
def test_a_problem_with_no_solution_stops_loudly(problem, message, run, tmp_path):
    finished = run(export(problem(), cells=4), 2)
    assert finished.returncode != 0
    assert re.search(f"Error: .*{message}", finished.stderr)
    assert not (tmp_path / "theirs.csv").exists()
