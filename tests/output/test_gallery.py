"""The gallery is up to date, fits its pages, and holds problems that can be solved."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from typesetting import assert_compiles

import symfem as sf

FOLDER = Path(__file__).resolve().parents[2] / "derivations"
BUILD = runpy.run_path(str(FOLDER / "build.py"))
PROBLEMS = sorted(FOLDER.glob("*.toml"))
each_problem = pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
STALE = "The gallery is out of date. Run: python derivations/build.py"


def test_the_index_lists_ten_or_more_and_nothing_is_left_over():
    assert len(PROBLEMS) >= 10
    assert (FOLDER / "README.md").read_text(encoding="utf-8") == BUILD["index"](PROBLEMS), STALE
    generated = {path.stem for path in (*FOLDER.glob("*.md"), *FOLDER.glob("*.tex"))}
    assert generated == {"README", *(path.stem for path in PROBLEMS)}


@each_problem
def test_documents_are_up_to_date(path):
    for target, text in BUILD["documents"](path).items():
        assert target.read_text(encoding="utf-8") == text, STALE


@each_problem
def test_documents_compile_with_no_overfull_line(path, program, tmp_path):
    source = path.with_suffix(".tex").read_text(encoding="ascii")
    assert_compiles(program("pdflatex"), source, tmp_path)


@pytest.mark.checked
@each_problem
def test_problems_can_be_solved(path):
    problem = sf.load(path)
    solution = problem.solve()
    first = solution["u"] if path.stem in ("stokes", "reaction-diffusion") else solution
    assert np.isfinite(first.values).all()
    assert abs(first.values).max() > 0
    if problem.exact is not None:
        assert solution.error() < 1e-2
