"""Exact matrices against the textbooks, against quadrature, and against the assembler."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Matrix, Rational, cos, pi

import symfem as sf

a, b, h, k, t, x0 = sympy.symbols("a b h k t x_0")
LINE, SQUARE = sf.Interval(0, 1), sf.Rectangle()


def same(first, second):
    return sympy.simplify(first - second).is_zero_matrix


def numbers(matrix, values=None):
    """Integrals are evaluated by SymPy's own quadrature."""
    return np.array(matrix.subs(values or {}).evalf(15).tolist(), complex)


def test_linear_elements_on_a_general_interval():
    matrices = sf.Problem("u_t - (k*u_x)_x + b*u_x = 1", domain=LINE).element_matrices()
    assert matrices.mass == h / 6 * Matrix([[2, 1], [1, 2]])
    advection = b / 2 * Matrix([[-1, 1], [-1, 1]])
    assert same(matrices.stiffness, k / h * Matrix([[1, -1], [-1, 1]]) + advection)
    assert matrices.load == Matrix([h / 2, h / 2])
    assert matrices.damping == sympy.zeros(2, 2)


def test_given_values_are_put_in_and_the_users_symbols_are_kept():
    length = sympy.Symbol("h", positive=True)
    problem = sf.Problem("-(k*u')' = 0", domain=LINE, given={"k": 0.1})
    stiffness = problem.element_matrices(vertices=[a, a + length]).stiffness
    assert stiffness == Matrix([[1, -1], [-1, 1]]) / (10 * length)
    assert problem.element_matrices(vertices=[a, a + h]).stiffness[0, 0] == 1 / (10 * h)
    assert problem.element_matrices(vertices=[1, 0.5]).stiffness[0, 0] == Rational(1, 5)


def test_the_general_cell_takes_no_name_of_the_users():
    stiffness = sf.Problem("-(h*u')' + x_0*u = 0", domain=LINE).element_matrices().stiffness
    (length,) = stiffness.free_symbols - {h, x0}
    assert sympy.simplify(stiffness[0, 0] - (h / length + x0 * length / 3)) == 0


@pytest.mark.parametrize(
    ("vertices", "area", "stiffness"),
    [
        (
            [(0, 0), (1, 0), (0, 1)],
            Rational(1, 2),
            Matrix([[2, -1, -1], [-1, 1, 0], [-1, 0, 1]]) / 2,
        ),
        (
            [(0, 0), (0, 1), (1, 0)],
            Rational(1, 2),
            Matrix([[2, -1, -1], [-1, 1, 0], [-1, 0, 1]]) / 2,
        ),
        ([(0, 0), (h, 0), (0, h)], h**2 / 2, Matrix([[2, -1, -1], [-1, 1, 0], [-1, 0, 1]]) / 2),
        (
            [(1, 1), (4, 2), (2, 5)],
            Rational(11, 2),
            Matrix([[13, -10, -3], [-10, 17, -7], [-3, -7, 10]]) / 22,
        ),
    ],
)
def test_one_triangle(vertices, area, stiffness):
    matrices = sf.Problem("u_t = lap(u)", domain=SQUARE).element_matrices(vertices=vertices)
    assert matrices.stiffness == stiffness
    assert matrices.mass == area / 12 * Matrix([[2, 1, 1], [1, 2, 1], [1, 1, 2]])


@pytest.mark.parametrize("vertices", [[(1, 1), (4, 2), (2, 5)], [(1, 1), (2, 5), (4, 2)]])
def test_the_general_triangle_holds_for_either_orientation(vertices):
    problem = sf.Problem("-lap(u) + u_x + x*u = y", domain=SQUARE)
    general, particular = problem.element_matrices(), problem.element_matrices(vertices=vertices)
    values = {
        sympy.Symbol(f"{letter}_{number}"): value
        for number, vertex in enumerate(vertices)
        for letter, value in zip("xy", vertex, strict=True)
    }
    assert general.stiffness.subs(values) == particular.stiffness
    assert general.load.subs(values) == particular.load


@pytest.mark.parametrize(
    ("equation", "element"),
    [
        ("y'' = 0", -Matrix([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / (3 * h)),
        ("y' = 0", Matrix([[-3, 4, -1], [-4, 0, 4], [1, -4, 3]]) / 6),
        ("y = 0", h / 30 * Matrix([[4, 2, -1], [2, 16, 2], [-1, 2, 4]])),
    ],
)
def test_quadratic_elements(equation, element):
    problem = sf.Problem(equation, unknowns="y", domain=LINE)
    assert problem.element_matrices(degree=2).stiffness == element
    expected = sympy.zeros(9, 9)
    for start in range(0, 8, 2):
        expected[start : start + 3, start : start + 3] += element.subs(h, Rational(1, 4))
    assert problem.global_matrices(cells=4, degree=2).stiffness == expected


def test_quadratic_loads_return_the_quadratic_that_made_them():
    equation, q = "y'' + y' + y = q'' + q' + q", {"q": "x*(1 - x)"}
    matrices = sf.Problem(equation, unknowns="y", domain=LINE, given=q).global_matrices(4, 2)
    expected = "-61/320 -209/1920 -81/320 -93/640 -323/960 -123/640 -141/320"
    assert matrices.load[1:-1] == [Rational(entry) for entry in expected.split()]
    solution = matrices.stiffness[1:-1, 1:-1].solve(matrices.load[1:-1, :])
    assert list(solution) == [Rational(n * (8 - n), 64) for n in range(1, 8)]


def test_the_beam():
    matrices = sf.Problem("w_tt + (k*w_xx)_xx = 1", unknowns="w", domain=LINE).element_matrices()
    bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    inertia = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    scale = sympy.diag(1, h, 1, h)
    assert matrices.stiffness == k / h**3 * scale * Matrix(bending) * scale
    assert matrices.mass == h / 420 * scale * Matrix(inertia) * scale
    assert matrices.load == h / 12 * Matrix([6, h, 6, -h])


def test_a_sine_in_the_conductivity_has_a_closed_form():
    problem = sf.Problem("u_t = ((1 + sin(pi*x))*u_x)_x", domain=LINE)
    stiffness = problem.element_matrices(vertices=[a, a + h]).stiffness
    assert not stiffness.has(sympy.Integral)
    entry = 1 / h + (cos(pi * a) - cos(pi * (a + h))) / (pi * h**2)
    assert same(stiffness, entry * Matrix([[1, -1], [-1, 1]]))


def test_the_load_that_sympy_integrates_wrongly():
    load = sf.Problem("u_t = u_xx + x/(1 + x^2*t^2)", domain=LINE).element_matrices().load
    cell = {x0: Rational(1, 2), h: Rational(1, 4)}
    assert numbers(load, {**cell, t: Rational(7, 10)})[0, 0] == pytest.approx(0.06227562, abs=1e-8)
    assert numbers(load, {**cell, t: 0})[0, 0] == pytest.approx(7 / 96)


def test_a_wrong_closed_form_is_not_shown(monkeypatch):
    monkeypatch.setattr(sympy, "integrate", lambda integrand, x: sympy.atan(2 * x))
    load = sf.Problem("-u'' = 1/(1 + x^2)", domain=LINE).element_matrices(vertices=[0, 1]).load
    assert load.has(sympy.Integral)
    assert numbers(load)[1, 0] == pytest.approx(np.log(2) / 2)


def test_an_integral_without_a_closed_form_stays():
    problem = sf.Problem("-div(sqrt(1 + x^3 + y^2)*grad(u)) = 0", domain=SQUARE)
    assert problem.element_matrices().stiffness.has(sympy.Integral)
    entry = problem.element_matrices(vertices=[(0, 0), (1, 0), (0, 1)]).stiffness[1, 1]
    (integrand, (inner, *_), (outer, *_)) = entry.args
    assert entry.limits == ((inner, 0, 1 - outer), (outer, 0, 1))
    assert integrand == sympy.sqrt(1 + outer**3 + inner**2)


@pytest.mark.parametrize(
    "source",
    [
        "x^2*exp(-3x)*cos(2x + 1)",
        "sin(x)^2*cos(3x)",
        "cosh(2x)",
        "sqrt(x)",
        "1/(1 + x)",
        "log(1 + x)",
        "abs(x - 1/3)",
        "mod(3x, 1)",
        "max(x, 1/2)",
        "if(x < 0.3, x, 2)",
        "exp(i*x)",
    ],
)
def test_closed_forms_equal_quadrature(source):
    problem = sf.Problem(f"-u'' = {source}", domain=LINE, exact=source)
    load = problem.element_matrices(vertices=[0, 1]).load
    assert not load.has(sympy.Integral)
    (x,) = problem.exact.free_symbols
    kinks = [0, 0.3, 1 / 3, 0.5, 2 / 3, 1]
    expected = mpmath.quad(sympy.lambdify(x, x * problem.exact, "mpmath"), kinks)
    assert numbers(load)[1, 0] == pytest.approx(complex(expected), rel=1e-12)


def test_a_polynomial_far_from_the_origin_keeps_its_digits():
    load = sf.Problem("-u'' = (x - 1000)^8", domain=LINE).element_matrices().load
    entry = sympy.lambdify((x0, h), load[1])
    assert entry(1000.0, 1.0) == pytest.approx(1 / 10, rel=1e-12)


def test_open_functions_stay_under_the_integral():
    s = sympy.Symbol("s")
    stiffness = sf.Problem("-a(x)*u'' = 0", domain=LINE).element_matrices().stiffness
    given_ = sf.Problem("-(1 + x^2)*u'' = 0", domain=LINE).element_matrices().stiffness
    chosen = stiffness.replace(sympy.Function("a"), sympy.Lambda(s, 1 + s**2)).doit()
    assert same(chosen, given_)


def test_burgers_residual_and_jacobian():
    matrices = sf.Problem("u_t + u*u_x = k*u_xx", domain=LINE).element_matrices()
    first, second = values = sympy.symbols("U_0 U_1")
    advection = (second - first) / 6 * Matrix([2 * first + second, first + 2 * second])
    assert same(matrices.residual, advection + k * (first - second) / h * Matrix([1, -1]))
    assert same(matrices.jacobian, matrices.residual.jacobian(values))
    with pytest.raises(sf.ProblemError, match="nonlinear"):
        _ = matrices.stiffness


def test_lumping_and_rules():
    problem = sf.Problem("u_t = (x^2*u_x)_x + x^3", domain=LINE)
    matrices = problem.element_matrices(vertices=[a, b], mass="lumped", quadrature="trapezoid")
    assert same(matrices.mass, (b - a) / 2 * sympy.eye(2))
    assert same(matrices.stiffness, (a**2 + b**2) / (2 * (b - a)) * Matrix([[1, -1], [-1, 1]]))
    assert same(matrices.load, (b - a) / 2 * Matrix([a**3, b**3]))
    with pytest.raises(sf.ProblemError, match="not all positive"):
        sf.Problem("u_t = lap(u)", domain=SQUARE).element_matrices(degree=2, mass="lumped")


def test_global_matrices_hold_boundary_and_point_terms():
    problem = sf.Problem(
        "-u'' = delta(x - 1/4) + b*delta(x - 1)",
        domain=sf.Interval(0, 2),
        boundary={"left": "u' = a", "right": "u' + k*u = 3"},
    )
    matrices = problem.global_matrices(cells=2)
    assert matrices.stiffness == Matrix([[1, -1, 0], [-1, 2, -1], [0, -1, 1 + k]])
    assert same(matrices.load, Matrix([Rational(3, 4) - a, Rational(1, 4) + b, 3]))
    assert pickle.loads(pickle.dumps(matrices)).load == matrices.load


def test_bounds_stay_exact():
    mass = sf.Problem("u_t = u_xx", domain=sf.Interval(0, "pi")).global_matrices(cells=3).mass
    assert mass[1, :] == pi / 18 * Matrix([[1, 4, 1, 0]])


def test_a_system_without_a_domain():
    matrices = sf.Problem("2u'' + b*u' + k*u = cos(t)").element_matrices()
    assert [m[0] for m in (matrices.mass, matrices.damping, matrices.stiffness)] == [2, b, k]
    assert matrices.load[0] == cos(t)


@pytest.mark.parametrize(
    ("vertices", "message"),
    [([0, 1], "3 vertices"), ([(0, 0), (1, 1), (2, 2)], "flat"), (7, "3 vertices")],
)
def test_bad_vertices_are_refused(vertices, message):
    with pytest.raises(sf.ProblemError, match=message):
        sf.Problem("-lap(u) = 1", domain=SQUARE).element_matrices(vertices=vertices)


def test_a_large_mesh_is_refused():
    with pytest.raises(sf.ProblemError, match="discretize"):
        sf.Problem("-lap(u) = 1", domain=SQUARE).global_matrices(cells=100)


def assert_equal_to_assembled(problem, **options):
    exact, system = problem.global_matrices(**options), problem.discretize(**options)
    state = np.random.default_rng(0).integers(1, 9, len(system.points)) / 8
    values = {sympy.Symbol(f"U_{n}"): Rational(value) for n, value in enumerate(state)}
    values[t] = Rational(1, 2)
    pairs = [
        (exact.mass, system.mass(0.5).toarray()),
        (exact.damping, system.damping(0.5).toarray()),
        (exact.jacobian, system.jacobian(state, 0.5).toarray()),
        (exact.residual, system.residual(state, 0.5)[:, None]),
    ]
    for symbolic, assembled in pairs:
        size = max(1, abs(assembled).max())
        np.testing.assert_allclose(numbers(symbolic.xreplace(values)), assembled, atol=1e-9 * size)


ELASTIC = {"sigma": "2*sym(grad(u)) + 3*div(u)*Id"}


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (
            {
                "equation": "-div(sigma) = [x, 1]",
                "unknowns": {"u": "vector"},
                "domain": SQUARE,
                "given": ELASTIC,
                "boundary": {"right": "sigma*n = [y, 0] - u"},
            },
            {"cells": (2, 1), "degree": 2},
        ),
        (
            {
                "equation": ["(u·∇)u + ∇p = Δu", "∇·u = 0"],
                "unknowns": {"u": "vector", "p": "scalar"},
                "domain": SQUARE,
            },
            {"cells": 1},
        ),
        (
            {
                "equation": "u_t - div(k*grad(u)) = z",
                "domain": sf.Box(),
                "given": {"k": "1 + x"},
                "boundary": {"rest": "dn(u) + u = y"},
            },
            {"cells": 1, "degree": 2},
        ),
        (
            {
                "equation": "-div(k*grad(u)) = delta(x - 0.2, y - 0.7)",
                "domain": SQUARE,
                "given": {"k": {"x < 1/2": 1, "rest": "2 + y"}},
            },
            {"cells": 2, "degree": 3},
        ),
        (
            {"equation": "-lap(u) = sin(pi*x)*cos(y)", "domain": SQUARE},
            {"cells": 2, "quadrature": 4},
        ),
        (
            {
                "equation": "u_t = lap(u) + r",
                "domain": SQUARE,
                "symmetry": "cylindrical",
                "boundary": {"top": "dn(u) = r - u"},
            },
            {"cells": 2, "mass": "lumped"},
        ),
        (
            {
                "equation": "-lap(u) + u = 1",
                "domain": sf.Polygon([(0, 0), (2, 0), (0, 1)]),
                "boundary": {"all": "dn(u) + u^2 = n[0]"},
            },
            {"cells": 1},
        ),
        (
            {
                "equation": "u_tt + x*u_t + ((1 + x)*u_xx)_xx = t*x",
                "domain": LINE,
                "boundary": {"right": ["u_xx = 1", "((1 + x)*u_xx)_x = u"]},
            },
            {"cells": 3},
        ),
        (
            {
                "equation": "i*u_t + u_xx = exp(i*x)",
                "domain": LINE,
                "boundary": {"right": "u_x = i*u"},
            },
            {"cells": 2},
        ),
    ],
)
def test_exact_matrices_equal_the_assembled_ones(problem, options):
    assert_equal_to_assembled(sf.Problem(**problem), **options)


def test_a_manufactured_jump_in_the_flux_is_in_the_load():
    problem = sf.Problem("-div(k*grad(u)) = 0", domain=SQUARE, given={"k": "if(x < 1/2, 1, 10)"})
    assert_equal_to_assembled(problem.manufacture("x^2 + x*y"), cells=2)


COEFFICIENTS = st.sampled_from(["2", "(1 + x)", "(3 + x^2*t)", "exp(x/2)", "(2 + sin(x - t))"])
TERMS = ["{}*u_t", "-({}*u_x)_x", "-{}*u_xx", "{}*u_x", "{}*u", "{}", "{}*u*u_x", "(u^2*u_x)_x*{}"]


@settings(max_examples=20)
@given(
    terms=st.lists(st.tuples(st.sampled_from(TERMS), COEFFICIENTS), min_size=1, max_size=3),
    degree=st.integers(1, 3),
    quadrature=st.sampled_from([None, None, "trapezoid", "simpson", "midpoint", 3, 7]),
    mass=st.sampled_from(["consistent", "lumped"]),
)
def test_random_equations_equal_the_assembled_ones(terms, degree, quadrature, mass):
    equation = "u_t - u_xx + " + " + ".join(f"({term.format(c)})" for term, c in terms) + " = 0"
    problem = sf.Problem(equation, domain=sf.Interval(0.5, 2), boundary={"left": "u_x = u - t"})
    assert_equal_to_assembled(problem, cells=2, degree=degree, quadrature=quadrature, mass=mass)
