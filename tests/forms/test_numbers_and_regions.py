"""Unknown numbers, integrals, values at points, unknowns in regions, and polynomial eigenvalues."""

import numpy as np
import pytest
from problems import ends, line, square
from pytest import approx
from scipy.sparse.linalg import spsolve

import symfem as sf

UC = {"u": "scalar", "c": "number"}
AB = {"A": "scalar in x < 1", "B": "scalar in x > 1"}
MEAN = square(["-lap(u) + c = x", "integrate(u) = 0"], {}, unknowns=UC)
TANK = line(
    ["u_t = u_xx", "c_t = -integrate(dn(u), on=right)"],
    {"right": "u = c"},
    unknowns=UC,
    initial=["u = x^2", "c = 1"],
)
VOLTERRA = line("u' + 2u + 5integrate(u, x, 0, x) = 1", {"left": "u = 0"})


def layers(interface, dim=1):
    domain = sf.Interval(0, 2) if dim == 1 else sf.Rectangle((0, 2), (0, 1))
    boundary = {"left": "A = 1", "right": "B = 0", "x = 1": interface}
    return sf.Problem(
        ["-lap(A) = 0", "-2lap(B) = 0"], unknowns=AB, domain=domain, boundary=boundary
    )


def test_a_multiplier_keeps_the_mean():
    solution = MEAN.solve(cells=2, degree=3)
    assert solution["c"]() == approx(0.5)
    assert solution["u"].error("x^2/4 - x^3/6 - 1/24") < 1e-13


def test_a_floating_electrode_from_a_file(tmp_path):
    (tmp_path / "p.toml").write_text(
        """equation = ["lap(u) = 0", 'integrate(dn(u), on="x = 1 and y >= 1/2") = 1']
unknowns = { u = "scalar", U = "number" }
domain = { rectangle = [[0, 1], [0, 1]] }
[boundary]
bottom = "u = 0"
"x = 1 and y >= 1/2" = "u = U"
"""
    )
    solution = sf.load(tmp_path / "p.toml").solve(tolerance=1e-5)
    assert solution["U"]() == approx(1.082233, abs=1.5e-5)
    assert solution["u"].flux("bottom") == approx(-1)


def test_volterras_equation():
    assert VOLTERRA.solve(tolerance=1e-7).error("exp(-x)*sin(2x)/2") < 1e-7


def test_a_value_at_an_inner_point():
    dawson = line("u' + 2x*u = 1", {"x = 0": "u = 0"}, domain=sf.Interval(-5, 5))
    assert dawson.solve(tolerance=1e-8)(1) == approx(0.538079506913, abs=1e-8)


@pytest.mark.parametrize(
    ("equations", "boundary", "number"),
    [
        (["-c*u'' = 1", "u(0.5) = 0.25"], {"all": "u = 0"}, 0.5),
        (["-u'' = c", "u'(1) = -2"], {"all": "u = 0"}, 4),
        (["-u'' = 1", "integrate(u) = 1"], ends("u = 0", "u = c"), 11 / 6),
        (["-u'' = 2", "c = integrate((u - integrate(u))^2)"], {"all": "u = 0"}, 1 / 180),
        (["-u'' = 0", "c = 3 - 2integrate(u', on=right)"], ends("u = 0", "2u = c"), 1.5),
        (["-u'' = 0", "c = integrate(u, x, 0.75, 0.25)"], ends("u = 0", "u = 1"), -0.25),
    ],
)
def test_numbers_on_an_interval(equations, boundary, number):
    assert line(equations, boundary, unknowns=UC).solve(degree=2, cells=4)["c"]() == approx(number)


def test_an_integral_stays_hidden():
    string = line("-(1 + stretch)*u'' = 8/3", given={"stretch": "integrate(u'^2)"})
    solution = string.solve(degree=2, cells=2)
    assert (solution(0.5), solution.evaluate("stretch")) == approx((0.25, 1 / 3))


@pytest.mark.parametrize("steps", [{}, {"steps": 100}])
def test_a_stirred_tank_keeps_the_total(steps):
    run = TANK.solve(until=5, degree=2, cells=4, **steps)
    assert run["c"].values + run.integrate("u", t=run.times) == approx(4 / 3)
    assert run["c"]() == approx(2 / 3, abs=1e-6)


@pytest.mark.parametrize(("dim", "cells"), [(2, 50), (2, 140), (3, 17)])
@pytest.mark.parametrize("boundary", [{}, {"left": "u = 1"}])
def test_the_bordered_solver_agrees_with_superlu(boundary, dim, cells):
    problem = MEAN.replace(boundary=boundary, domain=sf.Box() if dim == 3 else sf.Rectangle())
    solution, system = problem.solve(cells=cells), problem.discretize(cells=cells)
    assert "bordered" in solution.stats["linear_solver"]
    state = np.append(solution["u"].values, solution["c"].values)
    assert abs(system.residual(state)[system.free]).max() < 1e-12
    if cells == 50 and not boundary:
        assert state == approx(spsolve(system.stiffness().tocsc(), system.load()), abs=1e-10)


@pytest.mark.parametrize(
    ("dim", "interface"),
    [
        (1, ["-A' = 4*(A - B)", "A' = 2B'"]),
        (1, ["-dn(A) = 4*(A - B)", "-2dn(B) = 4*(B - A)"]),
        (2, ["-2dn(B) = 4*(B - A)", "dn(A) + 2dn(B) = 0"]),
        (2, ["-dn(A) = 4*(A - B)", "dot(grad(A) - 2grad(B), n) = 0"]),
    ],
)
def test_a_contact_resistance(dim, interface):
    solution, point = layers(interface, dim).solve(cells=4), (1, 0.3)[:dim]
    assert (solution["A"](*point), solution["B"](*point)) == approx((3 / 7, 2 / 7))
    assert (solution["A"].flux("x = 1"), solution["B"].flux("x = 1")) == approx((-4 / 7, 4 / 7))
    assert solution["A"](*(1.2, 0.3)[:dim]) == 0 and solution.integrate("A") == approx(5 / 7)


@pytest.mark.parametrize(
    ("interface", "value"),
    [(["A = B"], 1 / 3), (["A = B", "dn(A) + 2dn(B) = 1"], 2 / 3), (["A = B", "A' = 2B'"], 1 / 3)],
)
def test_perfect_contact(interface, value):
    assert layers(interface).solve(cells=2)["B"](1) == approx(value)


def test_fluxes_that_both_point_out_are_not_equated():
    with pytest.raises(sf.ProblemError, match="own region"):
        layers(["A = B", "dn(A) = 2dn(B)"], 2)


CONJUGATE = sf.Problem(
    ["-lap(u) + grad(p) = 0", "div(u) = 0", "dot(u, grad(T)) - lap(T) = 0"],
    unknowns={"u": "vector in y < 1", "p": "scalar in y < 1", "T": "scalar"},
    domain=sf.Rectangle((0, 2), (0, 2)),
    boundary={"left, right": ["u = [y*(1 - y), 0]", "T = g"], "rest": ["u = 0", "T = g"]},
    given={"g": "x + if(y < 1, y^3/6 - y^4/12, y/6 - 1/12)"},
)


def test_a_flow_beside_a_solid():
    solution = CONJUGATE.solve(cells=4, degree={"u": 2, "p": 1, "T": 4})
    assert solution["T"].error("g") < 1e-12 and solution["p"].error("2 - 2x") < 1e-11


@pytest.mark.parametrize(
    "problem", [MEAN, TANK, VOLTERRA, CONJUGATE, layers(["-A' = 4*(A - B)^3", "A' = 2B'"])]
)
def test_each_is_verified_derived_and_estimated(problem):
    assert problem.verify().passed
    assert "The discrete system" in str(problem.derive())
    made, name = problem.manufacture(), problem._pipeline.strong.names[0]
    solution = made.solve(cells=8, **({"until": 0.1} if problem is TANK else {}))[name]
    assert 0.5 < solution.estimate() / solution.error() < 2


def test_an_eigenvalue_that_multiplies_slopes():
    problem = line("u'' = 2.56u", ends("c*u' + u = 0", "(c - 1)*u' + u = 0"))
    found = problem.modes(2, eigenvalue="c", degree=4, cells=8).eigenvalues
    assert found == approx([0.5 - 0.193631j, 0.5 + 0.193631j], abs=1e-6)


def test_polynomial_eigenvalues():
    damped = line("lambda^2*u + 0.5lambda*u = u''").modes(1, near=3j, tolerance=1e-7)
    assert damped.eigenvalues == approx([-0.25 + 1j * np.sqrt(np.pi**2 - 1 / 16)])
    assert abs(damped[0].values).max() == approx(1)
    leaky = line("-u'' = k^2*u", ends("u = 0", "u' = 0.5i*k*u"))
    found = leaky.modes(1, eigenvalue="k", near=1.5, degree=4, cells=8).eigenvalues
    assert found == approx([np.pi / 2 - 1j * np.arctanh(0.5)])
    cubes = line("-u'' = lambda^3*u").modes(3, degree=4, cells=8).eigenvalues ** 3
    assert cubes == approx([np.pi**2] * 3)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(
    ("second", "contact", "a", "b"),
    [
        ("2lap(B) = 0", "A = B", 1 / 3, 1 / 3),
        ("0 = -2lap(B)", ["A = B", "dn(A) + 2dn(B) = 0"], 1 / 3, 1 / 3),
        ("div(-2grad(B)) = 0", "B = K*A", 1 / 11, 5 / 11),
        ("2lap(B) = 0", ["B = K*A", "dn(A) + 2dn(B) = 0"], 1 / 11, 5 / 11),
        ("lap(B) = 0", ["A = B", "dn(A) + 2dn(B) = 0"], 1 / 3, 1 / 3),
    ],
)
def test_tied_layers_are_resistances_in_series(second, contact, a, b, dim):
    problem = layers(contact, dim).replace(equation=["-lap(A) = 0", second], given={"K": 5})
    solution, point = problem.solve(cells=4), (1, 0.5)[:dim]
    assert (solution["A"](*point), solution["B"](*point)) == approx((a, b))
    assert abs(solution["B"].flux("right")) == approx(b * (1 + ("2" in second)))


def test_a_partition_coefficient_keeps_the_total():
    problem = sf.Problem(
        ["A_t = A_xx", "2B_xx = B_t"],
        unknowns=AB,
        domain=sf.Interval(0, 2),
        boundary={"x = 1": "B = 5A"},
        initial=["A = 1 + cos(pi*x/2)", "B = 5"],
    )
    assert problem.solve(until=20, degree=3)["A"](0) == approx(1 + 1 / (3 * np.pi), rel=1e-5)
    assert problem.verify().passed


def test_an_unknown_is_zero_outside_its_region_on_boundaries_and_at_points():
    totals = ["integrate(A + B, on=top)", "A(1.01, 0.5)", "B(1, 0.5)", "integrate(A*B, on='x = 1')"]
    solution = sf.Problem(
        ["A - lap(A) = 1", "B - lap(B) = 2", "lap(u) = 0"]
        + [
            f"{name} = {total}".replace("'", '"')
            for name, total in zip("cdfg", totals, strict=True)
        ],
        unknowns=AB | {"u": "scalar"} | dict.fromkeys("cdfg", "number"),
        domain=sf.Rectangle((0, 2), (0, 1)),
        boundary={"top": "dn(u) = A", "bottom": "u = 0"},
    ).solve(cells=4, check=False)
    assert [solution[name]() for name in "cdfg"] == approx([3, 0, 2, 2])
    assert solution.integrate("A + B", on="top") == approx(3)
    assert solution["u"].flux("bottom") == approx(-1)


def test_periodic_sides_stay_within_a_region():
    strip = sf.Problem(
        "-lap(A) = 2",
        unknowns={"A": AB["A"]},
        domain=sf.Rectangle((0, 2), (0, 1)),
        boundary={"left": "A = 0", "top, bottom": "periodic"},
    )
    assert strip.solve(cells=4, degree=2)(1, 0.5) == approx(1)
    ring = layers("A = B").replace(boundary={"left, right": "periodic"})
    with pytest.raises(sf.ProblemError, match="join one region to another"):
        ring.solve()


@pytest.mark.parametrize(("at", "mass"), [(0.95, 1), (1.05, 0)])
def test_a_point_mass_keeps_to_its_region(at, mass):
    problem = sf.Problem(
        "A_t = A_xx",
        unknowns={"A": AB["A"]},
        domain=sf.Interval(0, 2),
        initial=f"A = delta(x - {at})",
    )
    assert problem.solve(until=1, cells=8, check=False).integrate("A") == approx(mass)


def test_a_point_mass_on_the_axis_is_refused():
    with pytest.raises(sf.ProblemError, match="on the axis"):
        line("u_t = lap(u)", {}, symmetry="spherical", initial="u = delta(r)").solve(until=1)


@pytest.mark.parametrize("load", [0, 3])
def test_an_electrode_behind_a_resistance(load):
    equations, boundary = (
        ["u'' = 0", "c + Z*integrate(dn(u), on=right) = 1"],
        {"left": "u = 0", "right": "u = c"},
    )
    problem = line(equations, boundary, unknowns=UC, given={"Z": load})
    assert problem.solve()["c"]() == approx(1 / (1 + load))


def test_stop_on_an_unknown_without_a_rate():
    problem = line(["u_t = u_xx + 1", "c = integrate(u)^3"], {}, unknowns=UC, initial="u = 0")
    assert problem.solve(until=9, stop="c > 8").times[-1] == approx(2)


def test_a_double_eigenvalue_at_zero():
    values = line("-u'' = lambda^2*u", {}).modes(4).eigenvalues
    assert sorted(abs(values)) == approx([0, 0, np.pi, np.pi], abs=1e-3)


def test_a_number_is_drawn_over_time():
    solution = TANK.solve(until=1, check=False)
    ax = solution["c"].plot()
    assert ax.get_xlabel().strip("$") == "t"
    assert ax.lines[0].get_ydata()[[0, -1]] == approx([1, solution["c"]()])


def test_a_derivation_typesets_the_place_of_an_integral():
    problem = MEAN.replace(equation=["-lap(u) + c = x", 'integrate(u, on="x = 1 and y > 1/2") = 0'])
    assert r"\text{x" not in problem.derive().latex()
