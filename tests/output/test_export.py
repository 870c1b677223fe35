import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from output.exported import call_of, load, run

import symfem as sf

RUN = ["numpy", "c", "fortran", "matlab", pytest.param("cpp", marks=pytest.mark.slow)]
SEGMENT, BACKWARDS = [[0.3], [1.1]], [[0.9], [0.2]]
CLOCKWISE = [[0.2, 0.1], [0.4, 1.3], [1.1, 0.35]]
SKEWED = [[0.1, 0.2, 0.0], [0.3, 1.1, 0.2], [1.0, 0.1, 0.3], [0.4, 0.5, 0.9]]
KITE = [[0.1, 0.0], [0.0, 1.1], [1.5, 1.4], [2.0, 0.2]]
BRICK = [[x + y * z / 5, y + x * z / 7, z - x * y / 6] for z in (0, 1) for x, y in KITE]
T = 0.7
ELASTICITY = {"mu": 2, "lambda": 3, "sigma": "2*mu*sym(grad(u)) + lambda*div(u)*Id"}
FUNCTIONS = (
    "mod(-3x, 0.7) + mod(5x, -2) + sign(x - 0.6) + heaviside(0.5 - x) + floor(-4x) + ceil(3x)"
    " + abs(x - 1/2)^(3/2) + min(x, 1/2, x^2) + max(x, 0.6) + atan2(x - 1, -x) + erf(x) + erfc(2x)"
    " + besselj(1, 3x) + bessely(0, x) + cot(x) + sec(x) + sech(x) + coth(x) + acot(x) + asinh(x)"
    " + if(x > 0.6 and not x > 0.9, sqrt(x - 0.6), 1/3) + 2^x + x^k + e + 1e22*x/(3e21 + x)"
    " + if(zero > 0 or x = 7, 1/zero, log10(x)) + besseli(0, 1)"
)

# The equation, the one cell, further arguments of Problem, and options.
CASES = {
    "rod": (
        "u_t - (c*u_x)_x = x/c + sin(x - t)",
        SEGMENT,
        {"given": {"c": "1 + x^2*t^2"}, "boundary": {"all": "c*u_x + 2u = t"}},
        {"degree": 2},
    ),
    "lumped and by trapezoids": (
        "(1 + x)*u_t = (exp(x)*u_x)_x - u + x^2",
        BACKWARDS,
        {"boundary": {"all": "dn(u) + u_t = 1"}},
        {"mass": "lumped", "quadrature": "trapezoid"},
    ),
    "beam": (
        "w_tt + w_t/4 + (EI*w_xx)_xx - w_x = 1 + t",
        BACKWARDS,
        {"unknowns": "w", "given": {"EI": 3}, "boundary": {"all": ["w_xx = 2", "w_xxx = w"]}},
        {},
    ),
    "point source in a ball": (
        "u_t - lap(u) + 3*delta(r - 1/2)*u = r*delta(r - 0.6 - t/7)",
        SEGMENT,
        {"symmetry": "spherical"},
        {"degree": 7},
    ),
    "functions": (f"-u'' + u = {FUNCTIONS}", SEGMENT, {"given": {"k": 1.5, "zero": 0}}, {}),
    "anisotropy": (
        "u_t - div(A*grad(u)) + dot(b, grad(u)) + k*u = 2",
        CLOCKWISE,
        {
            "given": {"A": [[2, 0.5], [-0.3, 1]], "b": [1, -2], "k": {"x > 1/10": 4, "rest": 9}},
            "boundary": {"all": "dot(A*grad(u), n) + exp(x)*u = dot(b, n)*cos(y)"},
        },
        {"degree": 2},
    ),
    "quadrilateral": (
        "u_t - div((1 + u^2)*grad(u)) + u_x = exp(y) + delta(x - 1.2)*delta(y - 0.9)",
        KITE,
        {"boundary": {"all": "dn(u) + u = x*n[1]"}},
        {"degree": 2},
    ),
    "hexahedron": (
        "u_tt - div(sigma) = [0, x, -1]",
        BRICK,
        {"unknowns": {"u": "vector"}, "given": ELASTICITY, "boundary": {"all": "sigma*n = -z*n"}},
        {"quadrature": 3},
    ),
    "low rule": ("u_t - lap(u) + x*u = exp(y)", CLOCKWISE, {}, {"degree": 3, "quadrature": 3}),
    "flow": (
        ["u_t + grad(u)*u + grad(p) = lap(u)/10 + [sin(y), t]", "div(u) = 0"],
        CLOCKWISE,
        {"unknowns": {"u": "vector", "p": "scalar"}},
        {},
    ),
    "elastic waves": (
        "u_tt - div(sigma) = [0, x, -1]",
        SKEWED,
        {"unknowns": {"u": "vector"}, "given": ELASTICITY, "boundary": {"all": "sigma*n = -z*n"}},
        {"mass": "lumped"},
    ),
    "radiation": (
        "-div(sqrt(1 + u^2)*grad(u)) + x*u = exp(z)",
        SKEWED,
        {"boundary": {"all": "dn(u) = 1 - u^4"}},
        {"degree": 2},
    ),
    "pipe": ("-lap(u) = z", CLOCKWISE, {"symmetry": "cylindrical"}, {"quadrature": "simpson"}),
    "complex": (
        "i*u_t + u_xx + k*abs(u)^2*u + if(x < 1/2, 1, k)*conj(u) + sin(u)^2 = sqrt(k)*exp(i*x*t)"
        " + arg(k + x) + re(k)*im(k)*x + (-1)^(1/3)",
        SEGMENT,
        {"given": {"k": 2 - 0.5j}, "boundary": {"all": "dn(u) = i*k*u"}},
        {},
    ),
    "awkward names": (
        [
            "end_t - (K*end_x)_x + k*int = I*ν + xi*h + matrix*lambda + x0",
            "int_t - int_xx = sin*end*int + np + j*q + phi + dp*given + é + values + pi + ж",
        ],
        SEGMENT,
        {
            "unknowns": ["end", "int"],
            "given": {
                name: 1 + k / 8
                for k, name in enumerate(
                    re.findall(r"\w+", "K k I ν xi h matrix lambda x0 sin np j q phi dp given")
                    + re.findall(r"\w+", "é values pi ж")
                )
            },
            "title": 'coding: none */ /* """" ??/\n%{\n=# \u202e\0 \\N' + " long" * 60 + "\\",
        },
        {},
    ),
}


def one_cell(vertices):
    cell_type = "quadrilateral" if vertices is KITE else "hexahedron" if vertices is BRICK else None
    return sf.Mesh(vertices, [range(len(vertices))], cell_type=cell_type)


def exported_totals(problem, vertices, options, language, folder, program, **known):
    """By role, the sum of what the routines give for the cell and for all its facets."""
    namespace = load(problem.export("numpy", **options))
    known |= {"vertices": np.squeeze(vertices), "t": T}
    names = [n for n in namespace if re.match(r"(element|boundary_\w+|point_\d|system)_[a-z]+$", n)]
    calls = [
        call_of(namespace, name, known | {"facet": facet})
        for name in names
        for facet in range(
            (6 if vertices is BRICK else len(vertices)) if name.startswith("boundary") else 1
        )
    ]
    results = run(language, problem.export(language, **options), calls, folder, program)
    totals = {}
    for call, result in zip(calls, results, strict=True):
        role = call.routine.rpartition("_")[2]
        totals[role] = totals.get(role, 0) + result
    return totals


def assert_same_as_assembled(problem, vertices, options, *where, numeric=None, **known):
    system = (numeric or problem).discretize(**options)
    # On an interval symfem numbers from left to right, and a routine from its first vertex.
    order = np.arange(len(system.points))
    if vertices is BACKWARDS:
        order = np.argsort(-system.points[:, 0], kind="stable")
    if vertices is KITE:  # a mesh numbers the edges by their vertices
        order = np.array([0, 1, 2, 3, 4, 6, 7, 5, 8])
    state = np.cos(1.0 + np.arange(len(order))) * (1 + 0.3j if "i*" in repr(problem) else 1)
    totals = exported_totals(problem, vertices, options, *where, values=state[order], **known)
    assert totals.keys() >= {"stiffness", "load"} or totals.keys() >= {"residual", "jacobian"}
    assert ("mass" in totals) == bool(system.mass().nnz)
    for role, total in totals.items():
        ours = getattr(system, role)(*[state] * (role in ("residual", "jacobian")), t=T)
        ours = ours[order] if ours.ndim == 1 else ours.toarray()[np.ix_(order, order)]
        np.testing.assert_allclose(total, ours, rtol=0, atol=1e-12 * abs(ours).max(), err_msg=role)


@pytest.mark.parametrize("language", RUN)
@pytest.mark.parametrize("case", CASES)
def test_routines_agree_with_the_assembler(case, language, tmp_path, program):
    equation, vertices, arguments, options = CASES[case]
    problem = sf.Problem(equation, domain=one_cell(vertices), **arguments)
    assert_same_as_assembled(problem, vertices, options, language, tmp_path, program)


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from(["2", "x", "t", "exp(-x*t)", "u", "cos(u)"]), min_size=4, max_size=4),
    st.sampled_from([SEGMENT, BACKWARDS, CLOCKWISE]),
    st.integers(1, 3),
    st.sampled_from([None, 1, 4, "midpoint"]),
)
def test_random_equations_agree_with_the_assembler(factors, vertices, degree, quadrature):
    equation = "u_t - div((3 + {})*grad(u)) + {}*u_x + {}*u = {}".format(*factors)
    problem = sf.Problem(equation, domain=one_cell(vertices))
    options = {"degree": degree, "quadrature": quadrature}
    assert_same_as_assembled(problem, vertices, options, "numpy", None, None)


@pytest.mark.parametrize("language", RUN)
def test_known_matrices_of_a_triangle(language, tmp_path, program):
    problem = sf.Problem("u_t - lap(u) = 1", domain=sf.Rectangle())
    vertices = [[1.0, 1], [4, 2], [2, 5]]
    totals = exported_totals(problem, vertices, {}, language, tmp_path, program)
    assert 22 * totals["stiffness"] == pytest.approx(
        np.array([[13, -10, -3], [-10, 17, -7], [-3, -7, 10]])
    )
    assert totals["mass"] == pytest.approx(5.5 / 12 * (1 + np.eye(3)))
    assert totals["load"] == pytest.approx([5.5 / 3] * 3)


def test_known_stiffness_of_a_beam():
    routines = load(sf.Problem("EI*u'''' = 0", domain=sf.Interval()).export("numpy"))
    h = 2
    expected = [
        [12, 6 * h, -12, 6 * h],
        [6 * h, 4 * h * h, -6 * h, 2 * h * h],
        [-12, -6 * h, 12, -6 * h],
        [6 * h, 2 * h * h, -6 * h, 4 * h * h],
    ]
    assert routines["element_stiffness"]([1, 3], EI=5) == pytest.approx(
        5 / h**3 * np.array(expected)
    )


@pytest.mark.parametrize("language", RUN)
def test_open_names_and_named_regions_are_arguments(language, tmp_path, program):
    mesh = sf.Mesh(SEGMENT, [[0, 1]], regions={"steel": [0]})
    problem = sf.Problem(
        "-(a(u)*u')' - b(x)*u'' + c*m*u = f(x)", domain=mesh, given={"m": {"steel": 2, "rest": 5}}
    )
    numeric = problem.replace(given={"a": "sin(u)", "b": "exp(x)", "c": 0.25, "f": "cos(x)"})
    known = {"a": "sin", "a_u": "cos", "b": "exp", "b_x": "exp", "f": "cos", "c": 0.25}
    assert_same_as_assembled(
        problem, SEGMENT, {}, language, tmp_path, program, numeric=numeric, in_steel=True, **known
    )


@pytest.mark.parametrize("language", RUN)
def test_ordinary_differential_equations(language, tmp_path, program):
    problem = sf.Problem(["2x'' + x'^3 + x*y = t", "y'' + 5y' = x"], unknowns=["x", "y"])
    state = {"values": np.array([2.0, 3]), "rates": np.array([-1.0, 4])}
    totals = exported_totals(problem, [], {}, language, tmp_path, program, **state)
    assert totals["mass"] == pytest.approx(np.diag([2, 1]))
    assert totals["damping"] == pytest.approx(np.diag([3, 5]))
    assert totals["residual"] == pytest.approx([5 - T, 18])
    assert totals["jacobian"] == pytest.approx(np.array([[3, 2], [-1, 0]]))


@pytest.mark.parametrize("language", RUN)
def test_steps_at_their_edge(language, tmp_path, program):
    problem = sf.Problem("u' = heaviside(u) + 10*sign(u) + mod(u - 1, 300) + floor(1e12*t + u)/1e9")
    totals = exported_totals(problem, [], {}, language, tmp_path, program, values=np.zeros(1))
    assert totals["residual"] == pytest.approx([-999.5])


MANUFACTURED = {
    "wave": sf.Problem(
        "u_tt + u^3 = div((2 + x)*grad(u))",
        domain=sf.Rectangle(),
        boundary={"left": "u = 0", "top": "dn(u) + u = 0"},
    ),
    "flow": sf.Problem(
        ["grad(p) = lap(u)", "div(u) = 0"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=sf.Rectangle(),
        boundary={"left, bottom": "u = 0"},
    ),
    "beam": sf.Problem("u'''' = 1", domain=sf.Interval(), boundary={"left": ["u' = 0", "u = 0"]}),
    "ball": sf.Problem("u_t = lap(u)", domain=sf.Interval(), symmetry="spherical"),
    "layers": sf.Problem(
        "-(k*u')' = 0",
        domain=sf.Interval(),
        boundary={"left, right": "u = 0"},
        given={"k": {"x < 1/2": 1, "rest": 4}},
    ),
}


@pytest.mark.parametrize("language", RUN)
@pytest.mark.parametrize("case", MANUFACTURED)
def test_manufactured_data_equal_the_functions(case, language, tmp_path, program):
    made = MANUFACTURED[case].manufacture()
    namespace, functions = load(made.export("numpy")), made.functions
    point = {"wave": [0.3, 0.8, T], "flow": [0.3, 0.8], "ball": [0.0, T]}.get(case, [0.3])
    dim = len(point) - (T in point)
    known = dict(zip("xy", point, strict=False)) | {"r": 0.0, "t": T, "n_x": 0.6, "n_y": -0.8}
    known["n_r"] = known["n_x"]
    wanted = {"exact": (functions.exact, point, {}), "source": (functions.source, point, {})}
    for name in ("initial", "velocity")[: {"wave": 2, "ball": 1}.get(case, 0)]:
        wanted[name] = getattr(functions, name), point[:dim], {}
    for place, function in functions.boundary.items():
        normal = {"normal": (0.6, -0.8)[:dim]} if place == "rest" else {}
        wanted[f"boundary_{place.replace(', ', '_')}"] = function, point, normal
    expected = {
        name + suffix: function(*at, **keywords)
        for name, (entry, at, keywords) in wanted.items()
        for suffix, function in (
            {f"_{u}": f for u, f in entry.items()} if isinstance(entry, dict) else {"": entry}
        ).items()
    }
    calls = [call_of(namespace, name, known) for name in expected]
    results = run(language, made.export(language), calls, tmp_path, program)
    for result, (name, value) in zip(results, expected.items(), strict=True):
        assert result == pytest.approx(value, rel=1e-11, abs=1e-13), name


def test_numpy_data_take_arrays():
    problem = sf.Problem("u_t = u_xx", domain=sf.Interval(), boundary={"left, right": "u = 0"})
    routines = load(problem.manufacture("x^20 + 3t").export("numpy"))
    assert routines["exact"](np.array([1, 100]), 2) == pytest.approx([7, 1e40])
    assert routines["source"](np.zeros((2, 3)), 0) == pytest.approx(np.full((2, 3), 3))
    assert not [name for name in routines if "rest" in name]


@pytest.mark.parametrize("language", RUN)
def test_interface_routine_gives_the_flux_from_inside(language, tmp_path, program):
    problem = sf.Problem("-(if(x < 1/2, 1, 4)*u')' = 0", domain=sf.Interval()).manufacture("x")
    namespace = load(problem.export("numpy"))
    calls = [
        call_of(namespace, "interface_load", {"vertices": np.array(ends), "facet": facet})
        for ends, facet in (([0, 0.5], 0), ([0.5, 1], 1))
    ]
    left, right = run(language, problem.export(language), calls, tmp_path, program)
    assert [*left, *right] == pytest.approx([0, 1, -4, 0])


@pytest.mark.parametrize("case", CASES)
def test_layout_of_the_text(case):
    equation, vertices, arguments, options = CASES[case]
    problem = sf.Problem(equation, domain=one_cell(vertices), **arguments)
    assert max(map(len, problem.export("fortran", **options).splitlines())) <= 100
    # Julia is not run, so check what can be seen: blocks close, and lines end outside brackets
    # only where a statement does.
    code = re.sub(r"(?m)^ *#.*\n", "", problem.export("julia", **options))
    assert code.isascii()
    assert len(re.findall(r"(?m)^ *(module|function|for) ", code)) == len(
        re.findall(r"\bend\b", code)
    )
    assert code.count("(") == code.count(")")
    assert not re.search(r"(?m)^ *[-+*/?:&|] ", code)


def test_header_states_the_problem_and_names_are_kept():
    problem = sf.Problem(
        "-(kappa*T')' = lambda", unknowns="T", domain=sf.Interval(), boundary={"left": "T = 0"},
        given={"kappa": 0.1, "lambda": 2}, title="A rod",
    )  # fmt: skip
    source = problem.export("numpy", degree=2)
    for text in ("A rod", "= lambda", 'T = 0 on "left"', "T at xi = 0, 1/2, 1"):
        assert text in load(source)["__doc__"]
    assert (load(source)["kappa"], load(source)["lambda_"]) == (0.1, 2)
    assert "for " not in source.partition("import numpy")[2]


@pytest.mark.parametrize(
    ("equation", "language", "options", "message"),
    [
        ("-u'' = 1", "fortan", {}, 'Did you mean "fortran"'),
        ("-u'' = 1", "c", {"method": "fd"}, "finite element routines"),
        ("-u'' = besselk(0, x)", "c", {}, "C has no besselk"),
        ("-u'' = besselj(1/2, x)", "fortran", {}, "whole order"),
        ("-u'' = erf(i + x)", "matlab", {}, "erf of a complex number"),
        ("u_t + u_xxxx = 0", "julia", {"mass": "lumped"}, "row sums"),
    ],
)
def test_refusals(equation, language, options, message):
    with pytest.raises(sf.ProblemError, match=message):
        sf.Problem(equation, domain=sf.Interval()).export(language, **options)
