import numpy as np
import pytest
import sympy
from problems import UNIT, line, square

import symfem as sf
from symfem.elements.cell import simplex
from symfem.elements.families import Lagrange
from symfem.elements.tabulation import tabulate
from symfem.solvers import eigenvalues, pencil


@pytest.mark.parametrize(
    "problem",
    [
        line("-u'' + 0.9i*u + u' = lambda*u"),
        line("u'''' = k*u", {}),
        square(
            ["-lap(u) + grad(p) = lambda*u", "div(u) = 0"], unknowns={"u": "vector", "p": "scalar"}
        ),
    ],
    ids=["complex", "free beam", "Stokes"],
)
def test_verify_checks_modes(problem):
    report = problem.verify()
    assert report.verdict == "pass"
    assert "modes()" in repr(report)


def without_the_nearest(pairs):
    rest = np.argsort(abs(pairs.values))[1:]
    return pencil.Pairs(pairs.values[rest], pairs.vectors[:, rest])


@pytest.mark.parametrize(
    ("owner", "name", "spoil"),
    [
        (pencil.ShiftInvert, "all_pairs", without_the_nearest),
        (pencil.ShiftInvert, "nearest_pairs", without_the_nearest),
        (pencil.ShiftInvert, "all_pairs", lambda pairs: pairs._replace(values=pairs.values * 1.01)),
        (eigenvalues, "find_modes", lambda found: (found[0].real, found[1])),
        (eigenvalues, "find_modes", lambda found: (found[0], found[1][::-1])),
    ],
    ids=["dense misses one", "Arnoldi misses one", "values off", "parts cut", "modes swapped"],
)
def test_a_fault_in_the_eigensolver_fails(owner, name, spoil, monkeypatch):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: spoil(right(*arguments)))
    report = line("-u'' + 0.9i*u = lambda*u").verify()
    assert report.verdict == "fail"
    assert "modes()" in report.reason


def coarsest_cells(report):
    return round(1 / report.studies[0].sizes[0])


@pytest.mark.slow
def test_a_beam_with_a_jump_at_an_awkward_position_starts_coarse():
    beam = line(
        "u_tt + (B*u_xx)_xx = 0",
        {"left": ["u = 0", "u_x = 0"]},
        initial=["u = 0", "u_t = 0"],
        given={"B": "if(x < 0.299, 4, 1)"},
    )
    report = beam.verify(until=0.05)
    assert report.verdict == "pass"
    assert coarsest_cells(report) <= 10


@pytest.mark.parametrize(
    ("dim", "inside"), [(1, "0.299 < x < 1/pi"), (2, "y < 0.34"), (2, "x < 0.299"), (3, "z < 0.3")]
)
def test_grids_are_stretched_to_any_jump(dim, inside):
    problem = sf.Problem(
        "-div(k*grad(u)) = 1",
        domain=UNIT[dim],
        boundary={"left": "u = 0"},
        given={"k": f"if({inside}, 4, 1)"},
    )
    report = problem.verify()
    assert report.verdict == "pass"
    assert "stretched" in report.reason and "flat" not in report.reason
    assert coarsest_cells(report) <= {1: 10, 2: 5, 3: 3}[dim]


def test_the_highest_degree_needs_no_extended_precision(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    assert line("-u'' + u = 1").verify(degree=10).passed


@pytest.mark.parametrize(("dim", "degree"), [(1, 10), (2, 6), (3, 4)])
def test_high_degrees_are_tabulated_to_rounding(dim, degree):
    element = Lagrange(simplex(dim), degree)
    point = [sympy.QQ(k, 64) for k in (49, 5, 7)[:dim]]
    functions = [element.basis()]
    for order in range(3):
        exact = np.array([[float(p(*point, *[0] * (3 - dim))) for p in row] for row in functions])
        found = tabulate(element, order, np.array([list(map(float, point))]))[:, 0]
        assert abs(found - exact).max() < 1e-14 * abs(exact).max()
        functions = [
            [p.diff(p.ring.gens[axis]) for p in row] for row in functions for axis in range(dim)
        ]
