"""Coupled fields and flows, in SI units, by block multigrid and by fronts."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import symfem as sf

CUBE = sf.Box((0, 1e-3), (0, 1e-3), (0, 1e-3))


@pytest.fixture(params=["block multigrid", "multifrontal"])
def method(request, monkeypatch):
    cost = np.inf if request.param == "block multigrid" else 0
    monkeypatch.setattr("symfem.linalg.linear.direct_cost", lambda *_: cost)
    return request.param


@pytest.mark.parametrize("in_time", [False, True])
def test_a_coupling_that_is_small_by_its_units_alone(method, in_time):
    exact = {"n": "1e21(x^2 + y*z)", "phi": "1e6(x*y - z^2)"}
    problem = sf.Problem(
        ["n_t " * in_time + "-div(3.6e-3grad(n)) = 0", "-div(1e-10grad(phi)) = 1.6e-19n"],
        unknowns=["n", "phi"],
        domain=CUBE,
        boundary={"all": ["n = 0", "phi = 0"]},
    ).manufacture(exact)
    solution = problem.solve(
        cells=7, degree=2, **{"until": 1e-5, "steps": 1, "theta": 1} if in_time else {}
    )
    assert in_time or method in solution.stats["linear_solver"]
    for name, size in ("n", 2e15), ("phi", 1):
        assert solution[name].error(norm="max") < 1e-10 * size


@pytest.mark.parametrize("rate", ["", "1e3u_t "])
def test_an_enclosed_flow_under_a_far_larger_hydrostatic_pressure(method, rate):
    exact = {"u": "[y^2, z^2, x^2]", "p": "-1e4(z - 5e-4)"}
    problem = sf.Problem(
        [f"{rate}-1e-3lap(u) + grad(p) = [0, 0, 0]", "div(u) = 0"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=CUBE,
        boundary={"all": "u = 0"},
    ).manufacture(exact)
    solution = problem.solve(cells=6, **{"until": 1e-3, "steps": 1, "theta": 1} if rate else {})
    assert rate or method in solution.stats["linear_solver"]
    assert solution["u"].error(norm="max") < 1e-13 and solution["p"].error(norm="max") < 1e-9


def test_the_threads_of_blas_are_left_as_they_were():
    problem = sf.Problem("-k*lap(u) = 1", domain=CUBE, boundary={"all": "u = 0"}, given={"k": 1})
    before = threadpool_info()
    with ThreadPoolExecutor(2) as executor:
        problem.sweep({"k": [1, 2, 3]}, executor, cells=11)
    problem.solve(cells=11)
    assert threadpool_info()[: len(before)] == before


def test_the_heated_cavity_gives_de_vahl_davis_nusselt_number():
    momentum = "dot(grad(u), u) - 0.71lap(u) + grad(p) = [0, 7100T]"
    solution = sf.Problem(
        [momentum, "div(u) = 0", "dot(u, grad(T)) = lap(T)"],
        unknowns={"u": "vector", "p": "scalar", "T": "scalar"},
        domain=sf.Rectangle((0, 1), (0, 1)),
        boundary={"all": "u = 0", "left": "T = 1", "right": "T = 0"},
    ).solve(cells=32, degree={"u": 2, "p": 1, "T": 2})
    assert solution["T"].flux("left") == pytest.approx(2.245, abs=5e-4)
