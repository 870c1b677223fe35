"""Small inputs of kinds that have gone wrong in other software."""

import numpy as np
import pytest
import sympy
from problems import UNIT, ends, line, rate, scrambled, square

import symfem as sf

STEP = {"k": "if(x < 1/2, 1, 10)"}


def test_captured_name():
    assert line("-(E*u')' = 1", given={"E": 2}).solve()(0.5) == pytest.approx(1 / 16)


@pytest.mark.parametrize("source", ["x.real", "print(1)", "__import__('os')"])
def test_text_run_as_code(source, capsys):
    with pytest.raises(sf.ProblemError, match="column"):
        line(f"-u'' = {source}").solve()
    assert not capsys.readouterr().out


@pytest.mark.parametrize("method", ["fem", "fd"])
@pytest.mark.parametrize(
    "k", [STEP["k"], {"x < 1/2": 1, "rest": 10}, "1 + 9heaviside(x - 1/2)", "1 + 9floor(2x)"]
)
def test_lost_jump(k, method):
    problem = line("-(k*u')' = 0", ends("u = 0", "u = 1"), given={"k": k})
    assert problem.solve(method=method)(0.5) == pytest.approx(10 / 11)


def test_jump_outside_a_derivative():
    with pytest.raises(sf.ProblemError) as error:
        line("-k*u'' = 1", given=STEP).solve()
    assert "(k*u')'" in str(error.value) and "u'' = -1/k" in str(error.value)


def test_rounded_decimals():
    problem = line("-u'' + 0.1u + 0.2u - 0.3u = (x - 1.1)^5")
    assert problem.element_matrices(vertices=[0, 1]).stiffness == sympy.Matrix([[1, -1], [-1, 1]])
    expected = ((1.1**7 + 0.1**7) / -2 + 0.6**7) / 42
    assert problem.solve(cells=2)(0.5) == pytest.approx(expected, rel=1e-13)


def test_costly_expansion():
    problem = square("-div(grad(u)/sqrt(1 + dot(grad(u), grad(u)))) = f").manufacture(
        "sin(x^2 + y)*cos(x*y)"
    )
    assert rate(*(problem.solve(cells=n).error() for n in (16, 32))) == pytest.approx(2, abs=0.1)


def test_integral_without_end():
    matrices = square("-div(sqrt(1 + x^3 + y^2)*grad(u)) = 0").element_matrices(
        vertices=[(0, 0), (1, 0), (0, 1)]
    )
    assert matrices.stiffness.has(sympy.Integral)


def test_wrong_closed_form():
    a, h, t = sympy.symbols("a h t")
    load = line("u_t - u'' = x/(1 + x^2*t^2)").element_matrices(vertices=[a, a + h]).load
    assert complex(load[0].subs({a: 0.5, h: 0.25, t: 0.7}).evalf()) == pytest.approx(
        0.06227562, abs=1e-8
    )


def test_misleading_latex():
    assert "(k(x)u')'" in _bare(line("-(k(x)*u')' = f(x)").derive().latex())


def _bare(latex):
    for decoration in (r"\left", r"\right", r"\bigl", r"\bigr", r"\,", "{", "}", " "):
        latex = latex.replace(decoration, "")
    return latex


@pytest.mark.parametrize("equation", ["u_t = u_xx", "u_t - u_xx = 0", "2u_xx = 2u_t"])
def test_form_of_input(equation):
    solution = line(equation, initial="u = sin(pi*x)").solve(until=0.1, degree=3, cells=20)
    assert solution(0.5) == pytest.approx(np.exp(-0.1 * np.pi**2), rel=1e-7)


@pytest.mark.parametrize("equation", ["-lap(u) = 4", "-u_rr - u_r/r = 4", "-(r*u_r)_r/r = 4"])
@pytest.mark.parametrize("place", ["right", "all"])
def test_lost_metric(equation, place):
    solution = line(equation, {place: "u = 0"}, symmetry="cylindrical").solve(cells=3, degree=2)
    assert solution.error("1 - r^2") < 1e-13


def test_constants_among_arrays():
    problem = square("-div([[1, 0], [0, 1 + x]]*grad(u)) = 0", {"all": "u = x"})
    assert problem.solve(cells=4).error("x") < 1e-14


@pytest.mark.parametrize("options", [{}, {"steps": 20}, {"scheme": "BDF"}])
def test_branch_not_taken(options):
    problem = line("u_t = u_xx", {"left": "u = if(t > 0, sin(t)/t, 1)"}, initial="u = 1")
    solution = problem.solve(until=1, cells=10, **options)
    assert solution(0) == pytest.approx(np.sin(1))
    assert np.sin(1) < solution(1) < 1


def test_point_source():
    assert line("-u'' = delta(x - 1/2)").solve()(0.5) == pytest.approx(1 / 4)


@pytest.mark.parametrize(("condition", "exact"), [("u' = 1", "x"), ("2u' = 1", "x/2")])
def test_slope_or_flux(condition, exact):
    assert line("-(2u')' = 0", ends("u = 0", condition)).solve().error(exact) < 1e-12


def test_hidden_default():
    problem = line("(u - u')' = 0", {"left": "u = 1"})
    assert problem.solve(degree=3).error("exp(x)") < 1e-9
    assert "zero" in str(problem.derive()) and "flux" in str(problem.derive())
    assert problem.replace(boundary=ends("u = 1", "u' = 0")).solve().error("1") < 1e-10


def test_null_space():
    with pytest.raises(sf.ProblemError, match=r"sources and fluxes .* differ by 1\."):
        line("-u'' = 1", {"all": "u' = 0"}).solve()


def test_null_space_compatible():
    with pytest.warns(sf.SymfemWarning, match="mean was set to 0"):
        solution = line("-u'' = cos(pi*x)", {"all": "u' = 0"}).solve(degree=3)
    assert solution.error("cos(pi*x)/pi^2") < 1e-10


@pytest.mark.parametrize("place", ["lfet", "x = 2"])
def test_empty_place(place):
    with pytest.raises(sf.ProblemError, match="left and right"):
        line("-u'' = 1", {place: "u = 0"}).solve()


@pytest.mark.parametrize("seed", [0, 1])
def test_normals(seed):
    around, across = 200, 16
    radii, angles = np.meshgrid(
        np.linspace(1, 2, across + 1), np.linspace(0, 2 * np.pi, around, endpoint=False)
    )
    points = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    here = np.arange(len(points)).reshape(radii.shape)
    there = np.roll(here, -1, axis=0)
    corners = [part.ravel() for part in (here[:, :-1], here[:, 1:], there[:, 1:], there[:, :-1])]
    cells = np.concatenate(
        [np.column_stack(corners[:3]), np.column_stack([corners[0], *corners[2:]])]
    )
    ring = scrambled(
        sf.Mesh(points, cells, boundaries={"inner": np.column_stack([here[:, 0], there[:, 0]])}),
        seed,
    )
    boundary = {"inner": "dn(u) = -1", "x^2 + y^2 = 4": "u = log(2)"}
    assert (
        sf.Problem("lap(u) = 0", domain=ring, boundary=boundary)
        .solve()
        .error("log(x^2 + y^2)/2", "max")
        < 5e-4
    )


def test_fourth_order():
    solution = line("u'''' = 24", {"all": ["u = 0", "u' = 0"]}).solve(cells=4)
    x = np.linspace(0, 1, 5)
    assert solution.values == pytest.approx(x**2 * (1 - x) ** 2, abs=1e-14)


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"scheme": name} for name in ("RK23", "RK45", "DOP853", "BDF", "Radau", "LSODA")),
        *(
            {"scheme": name, "steps": 2000}
            for name in ("forward-euler", "backward-euler", "crank-nicolson")
        ),
    ],
    ids=str,
)
def test_mass_matrix_ignored(options):
    solution = line("2u_t = u_xx", initial="u = sin(pi*x)").solve(
        until=0.1, cells=6, degree=2, **options
    )
    assert solution(0.5) == pytest.approx(np.exp(-0.05 * np.pi**2), rel=2e-4)


def test_clashing_start():
    problem = line("u_t = u_xx", initial="u = 1")
    solution = problem.solve(until=0.1)
    assert solution(0.5) == pytest.approx(0.4745, abs=2e-4)
    assert solution.values.min() >= 0
    assert (np.diff(solution.values[-1][:51]) > 0).all()
    with pytest.warns(sf.SymfemWarning, match="mismatch"):
        problem.solve(until=0.1, steps=5)


def test_positivity():
    problem = line("u_t = u_xx", initial="u = max(0, 1 - 20abs(x - 1/2))")
    options = {"cells": 20, "dt": 1e-4, "until": 2e-3, "scheme": "backward-euler"}
    assert problem.solve(mass="lumped", **options).values.min() >= 0
    assert problem.solve(**options).values.min() < -1e-3


def test_stale_value():
    problem = line("u_t = u_xx", initial="u = a*sin(pi*x)", given={"a": 1})
    once, twice = (p.solve(until=0.1) for p in (problem, problem.replace(given={"a": 2})))
    assert np.array_equal(twice.values, 2 * once.values)


@pytest.mark.parametrize(("norm", "order"), [("L2", 2), ("H1", 1)])
def test_flattering_nodes(norm, order):
    study = line("-u'' = f").manufacture("sin(3x + 1)").convergence(norm=norm, cells=[8, 16, 32])
    assert study.rates[-1] == pytest.approx(order, abs=0.01)


@pytest.mark.checked
@pytest.mark.parametrize("method", ["fem", "fd"])
def test_unresolved_layer(method):
    with pytest.warns(sf.SymfemWarning, match="error of u is estimated at .* too coarse"):
        line("-0.01u'' + u' = 0", ends("u = 0", "u = 1")).solve(cells=10, method=method)


def test_orphan_node(tmp_path):
    nodes = ["9 9 0", "0 0 0", "1 0 0", "1 1 0", "0 1 0", "0.5 0.5 0"]
    cells = ["2 3 6", "3 4 6", "4 5 6", "5 2 6"]
    (tmp_path / "orphan.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n"
        + "".join(f"{k} {node}\n" for k, node in enumerate(nodes, 1))
        + "$EndNodes\n$Elements\n4\n"
        + "".join(f"{k} 2 2 1 1 {cell}\n" for k, cell in enumerate(cells, 1))
        + "$EndElements\n"
    )
    solution = square("-lap(u) = 1", domain=sf.read_mesh(tmp_path / "orphan.msh")).solve()
    assert solution(0.5, 0.5) == pytest.approx(1 / 12)


def test_point_location():
    grid, c, s = UNIT[2].mesh(7), np.cos(0.4), np.sin(0.4)
    mesh = sf.Mesh(grid.points @ [[c, s], [-s, c]], grid.cells)
    solution = square("lap(u) = 0", {"all": "u = x - 2y"}, domain=mesh).solve()
    assert solution(*mesh.points.T) == pytest.approx(mesh.points @ [1, -2], abs=1e-13)
    with pytest.raises(sf.ProblemError, match=r"\(5, 5\)"):
        solution(5, 5)


def test_complex_from_a_condition():
    assert line("-u'' - u = 0", ends("u = 1", "u' = i*u")).solve(degree=3).error("exp(i*x)") < 1e-9
