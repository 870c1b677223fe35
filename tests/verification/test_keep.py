"""Solutions that keep equations and walls as typed. Differences of values are the witness."""

import numpy as np
import pytest
import sympy

import symfem as sf
from symfem.cli import main

FLOW = {"u": "vector", "p": "scalar"}
STOKES = ["-lap(u) + grad(p) = 0", "div(u) = 0"]
S = np.linspace(0.1, 0.9, 5)
GRID = np.meshgrid(S, S)


def slope(f, axis, *at, h=1e-4):
    def shifted(by):
        return f(*(x + by * (k == axis) for k, x in enumerate(at)))

    return (8 * (shifted(h) - shifted(-h)) - shifted(2 * h) + shifted(-2 * h)) / (12 * h)


def assert_solenoidal(f, *at, dim=2):
    terms = [slope(f, k, *at)[..., k] for k in range(dim)]
    assert abs(sum(terms)).max() < 1e-8 * abs(terms[0]).max()


def stokes(boundary, domain=None, **more):
    return sf.Problem(
        STOKES, unknowns=FLOW, domain=domain or sf.Rectangle(), boundary=boundary, **more
    )


def gas(**boundary):
    return sf.Problem(
        [
            "rho_t + div(rho*u) = 0",
            "(rho*u)_t + div(rho*outer(u, u) + p*Id - tau) = 0",
            "(rho*E)_t + div((rho*E + p)*u - tau*u - k*grad(T)) = 0",
        ],
        unknowns={"rho": "scalar", "u": "vector", "T": "scalar"},
        domain=sf.Rectangle(),
        boundary=boundary,
        initial=["rho = 1.2", "u = [100, 0]", "T = 300"],
        given={"p": "rho*R*T", "E": "cv*T + dot(u, u)/2", "R": 287, "cv": 718, "k": 0.026}
        | {"tau": "mu*(2sym(grad(u)) - 2/3*div(u)*Id)", "mu": 1.8e-5},
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_a_flow_is_free_of_divergence_unless_told_otherwise(dim):
    problem = stokes({"all": "u = 0"}, (sf.Rectangle, sf.Box)[dim - 2]())
    made, at = problem.manufacture(), np.meshgrid(*[S] * dim)
    assert made.source["p"] == 0
    assert_solenoidal(made.functions.exact["u"], *at, dim=dim)
    assert problem.manufacture(keep=[]).source["p"] != 0


def test_a_flow_round_an_axis_and_a_periodic_one():
    pipe = stokes({"right": "u = 0"}, symmetry="cylindrical").manufacture(keep=["right"])
    u = pipe.functions.exact["u"]
    assert_solenoidal(lambda r, z: r[..., None] * u(r, z), *GRID)
    assert abs(u(1.0, S)).max() < 1e-12 and abs(u(1e-9, S)[:, 0]).max() < 1e-7
    couette = stokes({"left, right": "periodic", "bottom": "u = 0", "top": "u = [2, 0]"})
    u = couette.manufacture(keep=["bottom, top"]).functions.exact["u"]
    assert_solenoidal(u, *GRID)
    assert np.allclose(u(S, 1.0), [2, 0]) and np.allclose(u(S, 0.0), 0)
    assert np.allclose(u(0.0, S), u(1.0, S))


def test_walls_an_inlet_and_a_cylinder():
    domain = sf.Rectangle((0, 2), (0, 1)) - sf.Disk(0.2, (1.3, 0.5), name="hole")
    problem = stokes({"bottom, hole": "u = 0", "top": "dot(u, n) = 0"}, domain)
    made = problem.manufacture(keep=["hole", "bottom", "top"])
    u = made.functions.exact["u"]
    assert_solenoidal(u, *GRID)
    size = abs(u(*GRID)).max()
    assert abs(u(1.3 + 0.2 * np.cos(7 * S), 0.5 + 0.2 * np.sin(7 * S))).max() < 1e-12 * size
    assert abs(u(S, 0.0)).max() + abs(u(S, 1.0)[:, 1]).max() < 1e-12 * size
    assert abs(slope(u, 1, S, 1.0)[:, 0]).max() < 1e-7 * size  # slip takes no shear
    channel = stokes({"left": "u = [sin(pi*y), 0]", "bottom, top": "u = 0"})
    u = channel.manufacture(keep=["left", "bottom", "top"]).functions.exact["u"]
    assert_solenoidal(u, *GRID)
    assert np.allclose(u(0.0, S), np.column_stack([np.sin(np.pi * S), 0 * S]))


def test_a_wall_with_slip_in_space():
    made = stokes({"bottom": "dot(u, n) = 0", "top": "u = 0"}, sf.Box()).manufacture(
        keep=["bottom"]
    )
    u = made.functions.exact["u"]
    assert abs(slope(u, 2, *GRID, 0.0)[..., :2]).max() + abs(u(*GRID, 0.0)[..., 2]).max() < 1e-7
    assert made.functions.boundary["bottom"]["u"](0.3, 0.4, 0.0).shape == (4,)


def test_a_beam_whose_slope_is_typed_along_the_normal():
    beam = sf.Problem("u'''' = 1", domain=sf.Interval(), boundary={"all": ["u = 0", "dn(u) = 0"]})
    assert beam.verify().passed


def test_robin_radiation_and_an_unmentioned_side():
    problem = sf.Problem(
        "T_t = div((1 + T/300)*grad(T))",
        unknowns="T",
        domain=sf.Rectangle(),
        boundary={"left": "T = 500", "right": "-(1 + T/300)*dn(T) = 1e-9*(T^4 - 300^4)"},
        initial="T = 300",
    )
    made = problem.manufacture(keep=["left", "right", "top"])
    T = made.functions.exact
    assert np.allclose(T(0.0, S, S), 500) and np.allclose(slope(T, 1, S, 1.0, S), 0, atol=1e-6)
    wall = T(1.0, S, S)
    assert np.allclose(-(1 + wall / 300) * slope(T, 0, 1.0, S, S), 1e-9 * (wall**4 - 300**4))
    assert made.conditions["left"][0].rhs == 500
    assert abs(slope(T, 1, S, 0.0, S)).min() > 0  # the bottom was not listed


@pytest.mark.slow
def test_a_gas_keeps_its_mass_and_its_walls():
    problem = gas(bottom=["u = 0", "T = 300"], top=["dot(u, n) = 0", "dn(T) = 0", "dn(rho) = 0"])
    made = problem.manufacture(keep=["rho", "bottom", "top"])
    rho, u, T = made.functions.exact.values()
    at = (*GRID, 1e-3 * GRID[0].T)
    flux = lambda *at: rho(*at)[..., None] * u(*at)  # noqa: E731
    terms = [slope(rho, 2, *at, h=1e-7), *(slope(flux, k, *at)[..., k] for k in (0, 1))]
    assert abs(sum(terms)).max() < 1e-6 * abs(terms[0]).max() and made.source["rho"] == 0
    assert rho(*at).min() > 0.5 and 200 < T(*at).min() < T(*at).max() < 400
    assert abs(u(S, 0.0, S)).max() + abs(u(S, 1.0, S)[:, 1]).max() < 1e-9
    assert np.allclose(T(S, 0.0, S), 300) and abs(slope(T, 1, S, 1.0, S)).max() < 1e-6


def test_an_equation_that_defines_an_unknown():
    problem = sf.Problem(
        ["-w'' = 1", "w + u'' = u^3"],
        unknowns=["u", "w"],
        domain=sf.Interval(),
        boundary={"all": ["u = 0", "w = 0"]},
    )
    exact, x = problem.manufacture(keep=["w", "left"]).exact, sympy.Symbol("x")
    residual = exact["w"] + exact["u"].diff(x, 2) - exact["u"] ** 3
    assert abs(residual.subs(x, 0.3)) < 1e-12 < abs(exact["w"].subs(x, 0.3))
    assert abs(exact["w"].subs(x, 0)) + abs(exact["u"].subs(x, 0)) < 1e-12


def test_new_given_values_get_new_data():
    problem = sf.Problem(
        "-u'' = 1", domain=sf.Interval(), boundary={"all": "u = a"}, given={"a": 2}
    )
    made = problem.manufacture(keep=["all"]).replace(given={"a": 3})
    assert made.solve(cells=8, degree=6).error() < 1e-8


def test_verify_hands_out_what_is_kept():
    problem, seen = stokes({"bottom, top": "u = 0", "left": "u = [y*(1 - y), 0]"}), []

    def solver(case):
        seen.append(abs(case.functions.source["p"](*GRID)).max())
        seen.append(abs(case.functions.boundary["top"]["u"](S, 1.0)).max())
        solution = case.problem.solve(cells=case.cells, check=False)
        return {name: solution[name] for name in FLOW}

    assert problem.verify(solver=solver, keep=["top"]).passed
    assert max(seen) < 1e-11


def test_a_solver_of_an_equation_with_no_weak_form():
    problem = sf.Problem(
        "u_xx^3 + u_xx - u = 0",
        domain=sf.Interval(),
        boundary={"left": "u^3 = 1", "right": "u = 2"},
    )
    with pytest.raises(sf.ProblemError):
        problem.weak_form()

    def solver(case, factor=1):
        from scipy.optimize import root

        x, data = np.linspace(0, 1, case.cells + 1), case.functions

        def residual(u):
            c = np.diff(u, 2) * case.cells**2
            ends = u[0] ** 3 - data.boundary["left"](0.0), u[-1] - data.boundary["right"](1.0)
            return [*ends, *(c**3 + c - factor * u[1:-1] - data.source(x[1:-1]))]

        return x, root(residual, data.exact(x), tol=1e-13).x

    assert problem.verify(solver=solver, order=2).passed
    assert problem.verify(solver=lambda case: solver(case, 1.1), order=2).verdict == "fail"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"keep": ["tpo"]}, 'Did you mean "top"'),
        ({"keep": 3}, "lists unknowns and places"),
        ({"keep": ["u"]}, "No solution was found that keeps"),
        ({"keep": ["top", "left"]}, "agree where they meet"),
        ({"exact": {"u": "[x, y]", "p": "x"}, "keep": ["p"]}, r"misses .*div\(u\) = 0"),
        ({"exact": {"u": "[x, -y]", "p": "x"}, "keep": ["p", "left"]}, 'on "left"'),
    ],
)
def test_what_cannot_be_kept_is_refused(arguments, message):
    cavity = stokes({"top": "u = [1, 0]", "rest": "u = 0"})
    for call in cavity.manufacture, cavity.verify:
        with pytest.raises(sf.ProblemError, match=message):
            call(**arguments)
    assert cavity.manufacture({"u": "[x, y]", "p": "x"}).source["p"] == 2


def test_from_the_command_line(tmp_path, capsys):
    path = tmp_path / "rod.toml"
    path.write_text(
        'equation = "-u_xx = 1"\ndomain = { interval = [0, 1] }\nboundary = { all = "u = 5" }'
    )
    flags = ["--within", "u=[4,7]", "--keep", "left", "-o", str(tmp_path / "data.py")]
    assert main(["export", str(path), "--to", "numpy", *flags]) == 0
    exec((tmp_path / "data.py").read_text(), module := {})
    values = module["exact"](np.linspace(0, 1, 21))
    assert values[0] == pytest.approx(5) and 4 <= values.min() < values.max() <= 7
    assert main(["testgen", str(path), *flags[:4], "-o", str(tmp_path / "test_rod.py")]) == 0
    assert pytest.main(["-q", "-p", "no:cacheprovider", str(tmp_path / "test_rod.py")]) == 0


def test_a_regularised_lid_and_the_inflow_of_a_pipe():
    lid = stokes({"top": "u = [16x^2*(1 - x)^2, 0]", "rest": "u = 0"})
    u = lid.manufacture(keep=["all", "p"]).functions.exact["u"]
    assert_solenoidal(u, *GRID)
    assert u(S, 1.0)[:, 0] == pytest.approx(16 * S**2 * (1 - S) ** 2)
    pipe = stokes({"right": "u = 0", "bottom": "u = [0, 1 - r^2]"}, symmetry="cylindrical")
    made = pipe.manufacture(keep=["right", "bottom", "p"])
    assert made.functions.exact["u"](S, 0.0)[:, 1] == pytest.approx(1 - S**2)


def test_a_constraint_that_gets_a_source_is_told():
    with pytest.warns(sf.SymfemWarning, match=r"keeps div\(u\) = 0, so it has a source"):
        stokes({"left": "u = [y*(1 - y), 0]", "rest": "u = 0"}).manufacture(keep=["all"])


@pytest.mark.parametrize("h", [0.01, 5, 5000])
def test_heat_flows_through_a_kept_cooled_wall(h):
    ends = {"left": "T = 300", "right": f"-T' = {h}*(T - 400)"}
    rod = sf.Problem("-T'' = 1", unknowns="T", domain=sf.Interval(), boundary=ends)
    exact = rod.manufacture(keep=["right"]).functions.exact
    assert -slope(exact, 0, 1.0) == pytest.approx(h * (exact(1.0) - 400), rel=1e-6)
    assert abs(slope(exact, 0, 1.0)) > 0.1 and 290 < exact(1.0) < 410


def test_the_rest_may_be_kept_though_it_is_not_typed():
    rod = sf.Problem("-u'' = 1", domain=sf.Interval(), boundary={"left": "u = 0"})
    exact = rod.manufacture(keep=["rest"]).functions.exact
    assert abs(slope(exact, 0, 1.0)) < 1e-9 < abs(exact(0.0))
