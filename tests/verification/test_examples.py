"""The examples that verify other people's solvers."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_a_scikit_fem_solver():
    pytest.importorskip("skfem")
    names = runpy.run_path(str(EXAMPLES / "verify_scikit_fem.py"))
    assert (names["report"].verdict, names["faulty"].verdict) == ("pass", "fail")
    assert [s.rates[-1] for s in names["report"].studies] == pytest.approx([3, 2], abs=0.1)


def test_a_c_program(program):
    program("gcc")
    report = runpy.run_path(str(EXAMPLES / "verify_c_program.py"))["report"]
    assert report.verdict == "pass"
    assert report.studies[0].rates[-1] == pytest.approx(2, abs=0.05)
