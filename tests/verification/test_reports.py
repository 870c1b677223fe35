"""A report in each of its forms, files of results, and generated tests."""

import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import symfem as sf
from symfem.api.verifying import generate_tests, verify_results

TITLE = '<b>50% & $x_1$ \\input{a} """\nraise SystemExit'
ROD = sf.Problem("-u'' + u = 1", domain=sf.Interval(0, 1), boundary={"all": "u = 0"}, title=TITLE)


@pytest.fixture(scope="module")
def report():
    return ROD.verify()


def test_json_has_null_for_a_missing_rate(report):
    assert json.loads(report.json())["studies"][0]["errors"] == list(report.studies[0].errors)
    exact = json.loads(ROD.verify("x").json(), parse_constant=pytest.fail)
    assert (exact["verdict"], set(exact["studies"][0]["rates"])) == ("exact", {None})


def test_text_and_html_show_every_error_and_keep_text_as_text(report, tmp_path):
    report.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for error in report.studies[0].errors:
        assert f"{error:.3e}" in str(report)
        assert f"{error:.3e}" in page
    assert "<b>" not in page
    assert "data:image/png" in page


def test_latex_compiles(report, tmp_path, program):
    report.save(tmp_path / "report.tex")
    command = [program("pdflatex"), "-halt-on-error", "-interaction=batchmode", "report.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_the_plot_has_the_errors_and_the_expected_slope(report, tmp_path):
    study = report.studies[0]
    ax = study.plot(Figure().add_subplot())
    errors, guide = ax.lines[:2]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert list(errors.get_ydata()) == list(study.errors)
    assert np.polyfit(*np.log(guide.get_data()), 1)[0] == pytest.approx(2)
    report.save(tmp_path / "report.png")
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(sf.ProblemError, match=r"\.json"):
        report.save(tmp_path / "report.doc")


def results(folder, error, digits="%.17g"):
    exact, paths = ROD.manufacture().functions.exact, []
    for cells in 32, 8, 64, 16:
        x = np.linspace(0, 1, cells + 1)
        paths.append(folder / f"{cells}.csv")
        values = exact(x) + error(1 / cells) * np.sin(np.pi * x)
        np.savetxt(paths[-1], np.column_stack([values, x]), digits, ",", header="u,x", comments="")
    return paths


@pytest.mark.parametrize(
    ("error", "digits", "verdict"),
    [
        (lambda h: h**2, "%.17g", "pass"),
        (lambda h: h, "%.17g", "fail"),
        (lambda h: h**2 + 0.01, "%.17g", "fail"),
        (lambda h: 0, "%.17g", "exact"),
        (lambda h: h**2 / 100, "%g", "pass"),
    ],
)
def test_files_of_results_are_judged(tmp_path, error, digits, verdict):
    report = verify_results(ROD._pipeline, results(tmp_path, error, digits), None, {})
    assert report.verdict == verdict, report
    assert report.studies[0].sizes == pytest.approx([1 / 8, 1 / 16, 1 / 32, 1 / 64])


def test_bad_files_of_results_are_refused(tmp_path):
    first, *_ = results(tmp_path, lambda h: h)
    (tmp_path / "wide.csv").write_text("0.5,1,2\n0.75,2,3\n")
    for paths, message in [
        ([first], "two meshes"),
        ([first, first], "same size"),
        ([first, tmp_path / "wide.csv"], "needs 2: x and u"),
    ]:
        with pytest.raises(sf.ProblemError, match=message):
            verify_results(ROD._pipeline, paths, None, {})


SOLVER = """
import numpy as np

def solve(case):
    x, h = np.linspace(0, 1, case.cells + 1), 1 / case.cells
    one = np.eye(len(x))
    matrix = (2 * one - np.roll(one, 1, 1) - np.roll(one, -1, 1)) / h**2 + {reaction} * one
    load = case.functions.source(x)
    matrix[[0, -1]], load[[0, -1]] = one[[0, -1]], case.functions.boundary["all"](x[[0, -1]])
    return x, np.linalg.solve(matrix, load)
"""


def run_tests(folder, source):
    (folder / "test_generated.py").write_text(source, encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "-q"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_generated_tests_state_their_own_mesh_and_pass(tmp_path):
    grid = sf.Rectangle().mesh(2)
    is_left = grid.points[grid.cells].mean(axis=1)[:, 0] < 0.5
    mesh = sf.Mesh(grid.points, grid.cells, np.where(is_left, "a", "b").tolist(), grid.boundaries)
    problem = ROD.replace(
        equation="u_t = div(k*grad(u)) - c*u",
        domain=mesh,
        boundary={"left": "u = 0"},
        given={"k": {"a": 1, "b": 2.5}},
    )
    run = run_tests(
        tmp_path, generate_tests(problem._pipeline, problem._arguments, "sin(x + 2y - t)", None, {})
    )
    assert "4 passed" in run.stdout, run.stdout


@pytest.mark.parametrize(("reaction", "outcome"), [(1, "3 passed"), (1.1, "3 failed")])
@pytest.mark.slow
def test_generated_tests_judge_a_solver(tmp_path, reaction, outcome):
    (tmp_path / "mine.py").write_text(SOLVER.format(reaction=reaction))
    run = run_tests(tmp_path, generate_tests(ROD._pipeline, ROD._arguments, None, "mine:solve", {}))
    assert outcome in run.stdout, run.stdout
    assert ("L2 error  " in run.stdout) == ("failed" in outcome)


def test_a_solver_name_is_not_code():
    with pytest.raises(sf.ProblemError, match="cannot import"):
        generate_tests(ROD._pipeline, ROD._arguments, None, "os; print(1):solve", {})
