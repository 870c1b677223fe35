import json
import re

import numpy as np
import pytest
import sympy
from output.exported import load, printed
from output.exported_data import data_at, ngsolve_mesh, parsed_functions, ufl_mesh
from sympy import Matrix, Rational, cos, exp, sin

import symfem as sf
from symfem.cli import main

x, y, z, t = sympy.symbols("x y z t", real=True)
FOR_DATA = ["ufl", "ngsolve", "moose", "openfoam"]
ALL = ["numpy", "c", "cpp", "fortran", "matlab", "julia", *FOR_DATA]
EVALUATED = ["ufl", "ngsolve", "moose", pytest.param("cpp", marks=pytest.mark.slow)]


def assert_data(language, made, expected, point, *where, **known):
    at = dict(zip((x, y, z), point, strict=False)) | {t: known.get("t", 0)}
    values = data_at(language, made, list(expected), point, *where, **known)
    for value, (name, formula) in zip(values, expected.items(), strict=True):
        entries = formula if isinstance(formula, Matrix | list) else [formula]
        numbers = [complex(sympy.S(entry).xreplace(at)) for entry in entries]
        assert value == pytest.approx(numbers, rel=1e-10, abs=1e-12), name


def plate(equation="T_t = k*lap(T)", domain=None, given=(), **boundary):
    given = {"k": 0.5, "h": 3, **dict(given)}
    domain = domain or sf.Rectangle()
    return sf.Problem(equation, unknowns="T", domain=domain, given=given, boundary=boundary)


def gas():
    """Compressible Navier-Stokes with Sutherland's viscosity: the problem, and its data."""
    axes, s = [x, y, z], z - t
    rho, T = 1 + sin(x + 2 * y + s) / 5, 3 + cos(2 * x - y + s)
    u = Matrix([sin(x * y + s), cos(x - y) * exp(s), x * sin(y + s)])
    problem = sf.Problem(
        [
            "rho_t + div(rho*u) = 0",
            "diff(rho*u, t) + div(rho*outer(u, u)) + grad(p) = div(tau)",
            "diff(rho*E, t) + div((rho*E + p)*u) = div(tau*u) + div(k*grad(T))",
        ],
        unknowns={"rho": "scalar", "u": "vector", "T": "scalar"},
        domain=sf.Box(),
        boundary={"left": ["rho = 1", "u = 0", "T = 1"], "right": "(tau - p*Id)*n = 0"},
        given={
            **{"R": 2, "gamma": 1.5, "k": 0.25, "mu": "T^(3/2)/(T + 1)", "p": "rho*R*T"},
            "E": "R*T/(gamma - 1) + dot(u, u)/2",
            "tau": "mu*(2*sym(grad(u)) - 2/3*div(u)*Id)",
        },
    )

    def div(vector):
        return sum(entry.diff(axis) for entry, axis in zip(vector, axes, strict=True))

    slopes, one, energy = u.jacobian(axes), sympy.eye(3), rho * (4 * T + u.dot(u) / 2)
    viscous = T ** Rational(3, 2) / (T + 1) * (slopes + slopes.T - 2 * div(u) / 3 * one)
    stress = viscous - 2 * rho * T * one
    flux, heat = rho * u * u.T - stress, Matrix([T]).jacobian(axes).T / 4
    return problem.manufacture({"rho": str(rho), "u": str(list(u)), "T": str(T)}), {
        "source_rho": rho.diff(t) + div(rho * u),
        "source_u": [(rho * u[k]).diff(t) + div(flux.row(k)) for k in range(3)],
        "source_T": energy.diff(t) + div(energy * u - stress * u - heat),
        "exact_u": u,
        "initial_T": T.subs(t, 0),
        "boundary_right_u": stress.col(0),
    }


@pytest.mark.slow
def test_compressible_flow(tmp_path, program):
    made, expected = gas()
    for language in ("numpy", "cpp", "ufl", "ngsolve", "moose"):
        assert_data(language, made, expected, [1.0, 0.3, 0.6], tmp_path, program, t=0.7)
    assert len(made.export("openfoam")) < 60_000


@pytest.mark.parametrize("language", EVALUATED)
def test_a_wave_with_awkward_names(language, tmp_path, program):
    names = ["ν", "e", "pi", "mesh", "ufl", "ngs", "lambda", "c0", "value", "z", "class", "std"]
    made = sf.Problem(
        f"u_tt - ({' + '.join(names)})*lap(u) - u^3 = 0",
        domain=sf.Rectangle(),
        given={name: 2.0**-k for k, name in enumerate(names)},
        boundary={"right": "-dn(u) = 2*(u - 300)"},
        title="coding: none */ \"\"\" ''' \n[] ${x} \u202e\0 \\",
    ).manufacture("sin(x - 2y + t) - x^2")
    u = sin(x - 2 * y + t) - x**2
    expected = {
        "source": u.diff(t, 2) - (2 - 2.0**-11) * (u.diff(x, 2) + u.diff(y, 2)) - u**3,
        "initial": u.subs(t, 0),
        "velocity": u.diff(t).subs(t, 0),
        "boundary_right": -u.diff(x) - 2 * (u - 300),
    }
    assert_data(language, made, expected, [1.0, 0.3], tmp_path, program, t=0.7)


@pytest.mark.parametrize("language", EVALUATED)
def test_functions_and_branches(language, tmp_path, program):
    at = 0.3
    terms = {
        "sign(x - 0.6) + heaviside(0.5 - x) + abs(x - 1/2)^(3/2)": -1 + 1 + 0.2**1.5,
        "min(x, 1/2, x^2) + max(x, 0.6) + atan2(x - 1, -x)": 0.69 + np.arctan2(-0.7, -0.3),
        "-x^2 + 2^(-x) + (x - 1)^3 + 1/(x - 1)^2": -0.09 + 2**-at - 0.343 + 1 / 0.49,
        "tanh(x - 1) + asinh(-x) + atanh(x)": np.tanh(-0.7) - np.arcsinh(at) + np.arctanh(at),
        "acosh(1 + x) + log10(x) + pi*e": np.arccosh(1.3) + np.log10(at) + np.pi * np.e,
        "if(x > 0.6 and not x > 0.9, sqrt(x - 0.6), 1/3) + if(x <= 0.4 or x = 7, 2, 5)": 7 / 3,
        "if(x != 1/2, 1e-5, 0) + if(x = 1/2, 3, 0) + if(x >= 0.2, 4, 0) + w": 4.00001 + 8,
    }
    if language != "ufl":
        terms["mod(-3x, 0.7) + floor(-4x) + ceil(3x)"] = 0.5 - 2 + 1
    given = {"w": {"x < 1/5": 1, "x < 1/2": 8, "rest": 2}}
    problem = sf.Problem(f"-u'' + ({' + '.join(terms)})*u = 0", domain=sf.Interval(), given=given)
    expected = {"source": sum(terms.values())}
    assert_data(language, problem.manufacture("1"), expected, [at], tmp_path, program)


@pytest.mark.parametrize("language", ["ufl", "ngsolve"])
def test_functions_of_plain_python_numbers(language):
    terms = "abs(k) + sign(k) + max(k, t) + erf(t) + atan2(k, t) + tanh(k) + if(k = 1, sqrt(k), t)"
    problem = sf.Problem(f"u_t - u_xx + ({terms})*u = 0", domain=sf.Interval(), given={"k": -2})
    expected = {"source": 1 + 2 * t + sympy.erf(t) + sympy.atan2(-2, t) - sympy.tanh(2)}
    assert_data(language, problem.manufacture("1"), expected, [0.3], None, None, t=0.7)


@pytest.mark.parametrize("language", EVALUATED)
def test_cylindrical_coordinates(language, tmp_path, program):
    problem = sf.Problem("-lap(u) = 0", domain=sf.Rectangle(), symmetry="cylindrical")
    made, u = problem.manufacture("cos(r)*exp(z)"), cos(x) * exp(y)
    expected = {"source": -(x * u.diff(x)).diff(x) / x - u.diff(y, 2)}
    assert_data(language, made, expected, [0.4, 0.3], tmp_path, program)
    assert language == "cpp" or "r is the mesh's x and z is the mesh's y" in made.export(language)


@pytest.mark.parametrize("language", ["ufl", "ngsolve"])
def test_complex_data_and_arguments(language):
    library = pytest.importorskip(language)
    mesh = sf.Mesh([[0], [0.5], [1]], [[0, 1], [1, 2]], regions={"steel": [0]})
    given = {"m": {"steel": 2, "rest": 5}, "k": 2 - 1j}
    equation = "i*u_t + u_xx + k*abs(u)^2*conj(u) + (m + a + f(x))*u = 0"
    made = sf.Problem(equation, domain=mesh, given=given).manufacture("x*exp(i*t)")
    u = x * exp(sympy.I * t)
    expected = {"source": -u + (2 - 1j) * x**2 * u.conjugate() + (2 + 7 + sin(x)) * u}
    known = {"t": 0.7, "in_steel": 1.0, "a": 7.0, "f": library.sin}
    assert_data(language, made, expected, [0.3], None, None, **known)


def test_a_table_and_its_slope_are_arguments():
    given = {"k(u)": sf.Table([0, 1, 2], [1, 2, 4], kind="smooth")}
    problem = sf.Problem("-(k(u)*u')' = 0", domain=sf.Interval(), given=given)
    data = load(problem.manufacture("x^2").export("numpy", part="data"))
    assert data["source"](0.5, k=np.exp, k_u=np.exp) == pytest.approx(-3 * np.exp(0.25))


def test_ngsolve_converges_with_the_data():
    ngs = pytest.importorskip("ngsolve")
    problem = plate("-k*lap(T) = 0", left="T = 0", right="k*dn(T) + h*T = 0")
    data = load(problem.manufacture("sin(2x + y)*exp(y)").export("ngsolve"))
    data["k"] = k = ngs.Parameter(7)
    errors = []
    for cells in (8, 16):
        mesh = ngsolve_mesh(2, cells)
        space = ngs.H1(mesh, order=2, dirichlet="left")
        (u, v), found = space.TnT(), ngs.GridFunction(space)
        matrix = ngs.BilinearForm(k * u.Deriv() * v.Deriv() * ngs.dx + 3 * u * v * ngs.ds("right"))
        load_vector = ngs.LinearForm(
            data["source"]() * v * ngs.dx
            + data["boundary_right"]() * v * ngs.ds("right")
            + data["boundary_rest"]() * v * ngs.ds("top|bottom")
        )
        found.Set(data["boundary_left"](), ngs.BND)
        residual = load_vector.Assemble().vec - matrix.Assemble().mat * found.vec
        found.vec.data += matrix.mat.Inverse(space.FreeDofs(), "sparsecholesky") * residual
        exact = ngs.sin(2 * ngs.x + ngs.y) * ngs.exp(ngs.y)
        errors.append(ngs.Integrate((found - exact) ** 2, mesh, order=8) ** 0.5)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.1)


def test_ngsolve_gets_the_outward_flux_at_each_end_of_an_interval():
    ngs, mesh = pytest.importorskip("ngsolve"), ngsolve_mesh(1, 2)
    flux = load(plate(domain=sf.Interval()).manufacture("x^2 + 4x").export("ngsolve"))
    ends = [flux[f"boundary_{side}"](0) * ngs.ds(side) for side in ("left", "right")]
    assert [ngs.Integrate(end, mesh) for end in ends] == pytest.approx([-2, 3])


def test_ufl_takes_the_meshs_normal():
    ufl = pytest.importorskip("ufl")
    data, mesh = load(plate(domain=sf.Disk(1)).manufacture("x*y").export("ufl")), ufl_mesh(2)
    flux = data["boundary_rest"](mesh, 0.0)((0.6, 0.8), {ufl.FacetNormal(mesh): (0.6, 0.8)})
    assert flux == pytest.approx(0.48)


def test_moose_gets_a_function_for_each_flat_side(tmp_path, program):
    mesh = sf.Mesh(
        [[0, 0], [4, 0], [0, 3]],
        [[0, 1, 2]],
        boundaries={"wall": [[0, 2]], "floor": [[0, 1]], "the 'slope'": [[1, 2]]},
    )
    made = plate(domain=mesh, wall="T = 0").manufacture("x^2 + 3y")
    expected = {"boundary_floor": -1.5, "boundary_the_slope": 0.6 * x + 1.2}
    assert_data("moose", made, expected, [2.0, 1.5], tmp_path, program)
    assert {*parsed_functions(made.export("moose"))} == {
        *("source", "exact", "initial", "boundary_wall", *expected)
    }


def test_a_wall_with_slip_has_all_of_its_traction():
    made = sf.Problem(
        ["grad(p) = lap(u)", "div(u) = 0"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=sf.Box(),
        boundary={"right": "dot(u, n) = 0"},
    ).manufacture({"u": "[5, 2x, 3x]", "p": "1"})
    wall = load(made.export("numpy", part="data"))["boundary_right_u"]
    assert wall(1, 0, 0) == pytest.approx([5, *np.cross([1, 0, 0], [-1, 2, 3])])
    assert "dot(u, n) = g[0]" in wall.__doc__
    assert "[2] = g[3]" in " ".join(wall.__doc__.split())


@pytest.mark.parametrize("language", ALL)
def test_each_datum_states_its_equation(language):
    problem = plate(left="-k*dn(T) = h*T - h*300", right="-k*dn(T) = h*(T - 300)")
    source = problem.manufacture("x*y").export(language, part="data")
    assert "right side of T_t - lap(T)*k = source." in source
    assert 'right side of -k*dn(T) - T*h = g on "left".' in source
    assert 'right side of -k*dn(T) - (-300 + T)*h = g on "right".' in source
    assert "element" not in source.replace("symfem_element", "")


@pytest.mark.slow
def test_two_headers_keep_their_own_data_in_one_program(tmp_path, program):
    files = {f"{n}.hpp": plate().manufacture(f"{n}*x").export("cpp", part="data") for n in (2, 3)}
    files["other.cpp"] = '#include "2.hpp"\ndouble other() { return symfem::exact(1, 0, 0); }'
    files["main.cpp"] = """#include "3.hpp"
        #include <cstdio>
        double other();
        int main() { std::printf("%g %g", other(), symfem::exact(1, 0, 0)); }"""
    commands = [["g++", "-std=c++17", "main.cpp", "other.cpp", "-o", "driver"], ["driver"]]
    assert list(printed(files, commands, tmp_path, program)) == [2, 3]


STEEL = sf.Mesh([[0], [0.5], [1]], [[0, 1], [1, 2]], regions={"steel": [0]})


@pytest.mark.parametrize(
    ("language", "equation", "arguments", "message"),
    [
        ("moose", "-a*u'' = 0", {}, "cannot pass: the value of a"),
        ("openfoam", "-u'' + f(x)*u = 0", {}, r"the function f\(x\)"),
        ("moose", "-u'' + k(u) = 0", {"given": {"k(u)": np.exp}}, r"the function k\(u\)"),
        ("openfoam", "-u'' + m*u = 0", {"given": {"m": {"steel": 1, "rest": 2}}}, '"steel"'),
        ("moose", "-u'' + i*u = 0", {}, "MOOSE has no complex numbers"),
        ("openfoam", "-u'' + i*u = 0", {}, "OpenFOAM has no complex numbers"),
        ("moose", "-u'' + erf(u) = 0", {}, "MOOSE has no erf"),
        ("ngsolve", "-u'' + besselj(0, u) = 0", {}, "NGSolve has no besselj"),
        ("ufl", "-u'' + floor(x)*u = 0", {}, "UFL has no floor"),
        ("openfoam", "-u'' + besselk(0, 1 + u) = 0", {}, "OpenFOAM has no besselk"),
        ("cpp", "-(m*u')' = 0", {"given": {"m": {"steel": 1, "rest": 2}}}, "flux .* jumps"),
        ("moose", "-lap(u) = 0", {"domain": sf.Disk(1)}, "depend on the normal"),
        ("c", "-u'' + integrate(u) = 0", {}, "integrals"),
    ],
)
def test_refusals(language, equation, arguments, message):
    made = sf.Problem(equation, **{"domain": STEEL} | arguments).manufacture("x^2")
    with pytest.raises(sf.ProblemError, match=message):
        made.export(language, part="data")


def test_misuse():
    with pytest.raises(sf.ProblemError, match=r"Call manufacture\(\) first"):
        plate().export("moose")
    with pytest.raises(sf.ProblemError, match='part is "data", not'):
        plate().export("c", part="date")
    with pytest.warns(sf.SymfemWarning, match="degree had no effect"):
        plate().manufacture("x").export("ufl", degree=2)
    for language in ("ufl", "ngsolve", "openfoam"):
        with pytest.raises(sf.ProblemError, match="needs a domain"):
            sf.Problem("u' = u").manufacture("t").export(language)


@pytest.mark.parametrize("flags", [["--to", "numpy", "--part", "data"], ["--to", "moose"]])
def test_the_command_line_manufactures_for_data(flags, tmp_path, capsys):
    file = tmp_path / "bar.toml"
    file.write_text('equation = "-u_xx + u = 1"\ndomain = { interval = [0, 1] }\n')
    assert main(["export", str(file), *flags, "--json"]) == 0
    source = json.loads(capsys.readouterr().out)["source"]
    assert re.search(r"def source\(|\[source\]", source)
    assert "stiffness" not in source
