"""A mesh's own name is its group, even where it also reads as a keyword, a condition or a list."""

import copyreg
import io
import pickle

import numpy as np
import pytest

import symfem as sf
from symfem.base.places import Place

NAMES = ["rest", "all", "Rest", "ALL", "T=300", "x < 2", "inlet, outlet", "a,", "p≥0"]
GRID = sf.Rectangle().mesh(4)


def square(left="left", region="steel"):
    sides = {left: GRID.boundaries["left"], "right": GRID.boundaries["right"]}
    is_left = GRID.points[GRID.cells].mean(axis=1)[:, 0] < 0.5
    return sf.Mesh(GRID.points, GRID.cells, {region: is_left, "other": ~is_left}, sides)


def ramp(name):
    """u = x, as top and bottom are insulated."""
    return sf.Problem("lap(u) = 0", domain=square(name), boundary={name: "u = 0", "right": "u = 1"})


@pytest.mark.parametrize("name", NAMES)
def test_a_boundary(name):
    for problem in ramp(name), pickle.loads(pickle.dumps(ramp(name))):
        solution = problem.solve()
        assert solution.error("x") < 1e-12
        assert solution.integrate("1", on=name) == pytest.approx(1)
        assert solution.integrate("1", on=[name, "right"]) == pytest.approx(2)
    assert name in str(problem.weak_form())
    compile(problem.manufacture("x*y").export("numpy"), "exported", "exec")


@pytest.mark.parametrize("name", NAMES)
def test_a_region(name):
    solution = sf.Problem(
        "div(k*grad(u)) = 0",
        domain=square(region=name),
        boundary={"left": "u = 0", "right": "u = 1"},
        given={"k": {name: 1, "REST": 3}},
    ).solve()
    assert solution(0.5, 0.3) == pytest.approx(3 / 4)  # two resistances in series
    assert solution.integrate("1", over=name) == pytest.approx(1 / 2)


def test_the_advice_spells_the_keyword_so_that_it_works():
    problem = sf.Problem("u = k", domain=square(region="rest"), given={"k": {"rest": 1}})
    with pytest.raises(sf.ProblemError, match='Add "REST"'):
        problem.solve()
    mended = problem.replace(given={"k": {"rest": 1, "REST": 1}})
    assert mended.solve()(0.9, 0.5) == pytest.approx(1)
    clashing = ramp("rest").replace(boundary={"rest": "u = 0", "all": "u = x"})
    with pytest.raises(sf.ProblemError, match='Use "REST"'):
        clashing.solve()
    assert clashing.replace(boundary={"rest": "u = 0", "REST": "u = x"}).solve().error("x") < 1e-12


@pytest.mark.parametrize("name", ["rest", "all"])
def test_manufacturing_keeps_the_group_apart_from_the_other_sides(name):
    made = ramp(name).manufacture("1 + x + 2*y")
    assert made.solve().error() < 1e-12
    data, others = made.functions.boundary, "REST" if name == "rest" else "rest"
    assert list(data) == [name, "right", others]
    assert data[name](np.array([0.0]), np.array([0.5])) == pytest.approx(2)
    assert data[others](np.array([0.4]), np.array([1.0]), normal=(0, 1)) == pytest.approx(2)
    assert "rest of the boundary" not in str(ramp(name).derive())


class FirstRelease(pickle.Pickler):
    """It stored a place as its attributes, read without the mesh and with keywords as text."""

    def reducer_override(self, value):
        if not isinstance(value, Place):
            return NotImplemented
        names = tuple(name.strip() for name in value.text.split(","))
        return copyreg.__newobj__, (Place,), {"text": value.text, "names": names}


def test_problems_that_the_first_release_pickled():
    by_keyword = sf.Problem("lap(u) = 0", domain=square(), boundary={"rest": "u = x"})
    for problem in by_keyword, ramp("rest"), ramp("inlet, outlet"):
        FirstRelease(stored := io.BytesIO()).dump(problem)
        assert pickle.loads(stored.getvalue()).solve().error("x") < 1e-12
