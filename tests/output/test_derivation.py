"""What a derivation says, against the mathematics and against what is solved."""

import re
import shutil

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from typesetting import assert_compiles, read_latex

import symfem as sf
from symfem.forms.variation import changes_of, variation
from symfem.language.lowering import Lowering
from symfem.language.open_slopes import with_derivatives
from symfem.language.symbols import jets_in
from symfem.output.document import Display

LINE, SQUARE = sf.Interval(0, 1), sf.Rectangle()
x, t = sympy.symbols("x t")


def text(equation, options=None, **arguments):
    """With each formula and paragraph on one line."""
    derivation = sf.Problem(equation, **{"domain": LINE, **arguments}).derive(**options or {})
    return " ".join(str(derivation).split())


def displayed(derivation):
    blocks = derivation._document.blocks
    return [f.latex for block in blocks if isinstance(block, Display) for f in block.formulas]


def printed_matrices(derivation, size):
    """The sums of the parts of M, K and F, as a reader would copy them from the page."""
    sums = {"M": sympy.zeros(size, size), "K": sympy.zeros(size, size), "F": sympy.zeros(size, 1)}
    label = re.compile(r"([MKF])(?:_\{([\d,]+)\})?\^\{(?:\\mathrm\{e\}|\(\d+\))\}")
    for formula in displayed(derivation):
        *labels, value = formula.split(r"\longrightarrow\quad")[-1].strip().split(" = ")
        found = [label.fullmatch(part) for part in labels]
        if labels and all(found) and not label.match(value):
            for letter, index in (match.groups() for match in found):
                if index is None:
                    sums[letter] += read_latex(value)
                else:
                    sums[letter][(*map(int, index.split(",")), 0)[:2]] += read_latex(value)
    return sums


def assert_same(printed, values, assembled):
    assembled = assembled.toarray() if hasattr(assembled, "toarray") else assembled[:, None]
    np.testing.assert_allclose(np.array(printed.subs(values), float), assembled, atol=1e-11)


COEFFICIENTS = st.sampled_from(["2", "k", "(1 + x)", "(k + x*t)", "(3 - x^2)"])
TERMS = ["{}*u_t", "-({}*u_x)_x", "-{}*u_xx", "{}*u_x", "{}*u", "{}", "{}*(u - 2)"]
SUMS = st.lists(st.tuples(st.sampled_from(TERMS), COEFFICIENTS), min_size=1, max_size=4).map(
    lambda terms: "u_t - u_xx + " + " + ".join(f"({term.format(c)})" for term, c in terms) + " = 0"
)
OPTIONS = st.fixed_dictionaries(
    {
        "mass": st.sampled_from(["consistent", "lumped"]),
        "quadrature": st.sampled_from([None, None, "trapezoid", "midpoint", "simpson", 3]),
    }
)
VALUES = {"x_0": 0.5, "y_0": 0.25, "h": 0.75, "k": 1.5, "t": 0.5}


@settings(max_examples=30)
@given(SUMS, st.integers(1, 2), OPTIONS)
def test_printed_element_matrices_equal_the_assembled_ones(equation, degree, options):
    problem = sf.Problem(equation, domain=sf.Interval(0.5, 1.25), given={"k": 1.5})
    printed = printed_matrices(problem.derive(degree=degree, **options), degree + 1)
    system = problem.discretize(cells=1, degree=degree, **options)
    assert_same(printed["M"], VALUES, system.mass(0.5))
    assert_same(printed["K"], VALUES, system.stiffness(0.5))
    assert_same(printed["F"], VALUES, system.load(0.5))


@pytest.mark.parametrize("degree", [1, 2])
def test_printed_triangles_equal_the_assembled_ones(degree):
    triangle = sf.Mesh([(0.5, 0.25), (1.25, 0.25), (0.5, 1.0)], [[0, 1, 2]])
    problem = sf.Problem("-div(x*grad(u)) + y*u_x + x*u = y", domain=triangle)
    printed = printed_matrices(problem.derive(degree=degree), 3 * degree)
    system = problem.discretize(degree=degree)
    assert_same(printed["K"], VALUES, system.stiffness())
    assert_same(printed["F"], VALUES, system.load())


@settings(max_examples=15)
@given(SUMS, st.sampled_from(["fem", "fd"]))
def test_printed_rows_equal_the_assembled_ones(equation, method):
    problem = sf.Problem(equation, domain=sf.Interval(0.5, 2), given={"k": 1.5})
    row = next(f for f in displayed(problem.derive(method=method)) if r"\dot{u}_{i}" in f)
    row = row.replace("x_{i - 1/2}", "(x_i - h/2)").replace("x_{i + 1/2}", "(x_i + h/2)")
    left, right = map(read_latex, row.split(" = "))
    state, rates, places = np.array([1, -2, 0.5]), np.array([3, 1, -1]), ("behind", "i", "ahead")
    values = {f"u_{place}": value for place, value in zip(places, state, strict=True)}
    values |= {f"rate_{place}": value for place, value in zip(places, rates, strict=True)}
    system = problem.discretize(cells=2, method=method)
    expected = (system.mass(0.5) @ rates + system.residual(state, 0.5))[1]
    assert float((left - right).subs({**VALUES, **values, "x_i": 1.25})) == pytest.approx(expected)


def test_common_factors_are_pulled_out_and_given_names_kept():
    formulas = displayed(sf.Problem("u_t = (k*u_x)_x", domain=LINE, given={"k": 2}).derive())
    mass = r"\frac{h}{6}\thinspace \begin{bmatrix} 2 & 1 \cr 1 & 2 \end{bmatrix}"
    stiffness = r"\frac{k}{h}\thinspace \begin{bmatrix} 1 & -1 \cr -1 & 1 \end{bmatrix}"
    assert all(any(f.endswith(matrix) for f in formulas) for matrix in (mass, stiffness))


def test_a_closed_form_is_shown():
    shown = text("u_t = ((1 + sin(pi*x))*u_x)_x")
    assert "(π h + cos(π x₀) − cos(π x₁))/(π h²)" in shown


def test_an_integral_without_a_closed_form_is_shown():
    shown = text("-div(sqrt(1 + x^3 + y^2)*grad(u)) = 0", domain=SQUARE)
    assert re.search(r"Kᵉ = ∫₀¹ ∫₀\^\(1−ξ\) √\(.*\) dη dξ", shown)


def test_the_product_rule_shows_its_extra_term():
    assert "−a(x) u″ = −(a(x) u′)′ + a′(x) u′" in text("-a(x)*u'' = 1")


def test_each_end_has_its_own_sign():
    shown = text("u_t - (c*u_x)_x = 0", boundary={"left, right": "c*u_x = t"})
    assert "= −t v(0) + t v(1)" in shown


def test_a_boundary_that_is_not_mentioned_gets_zero_total_flux():
    shown = text("(u - u')' = 0", boundary={"left": "u = 1"})
    assert re.search("At the right end, x = 1, no condition is given.*zero flux: u − u′ = 0", shown)


def test_sides_that_are_not_mentioned_are_named():
    shown = text("-lap(u) = 1", domain=SQUARE, boundary={"x = 0": "u = 0", "top": "dn(u) = 1"})
    assert "On “right” and “bottom” no condition is given" in shown


def test_its_own_symbols_give_way_to_the_users():
    shown = text("-(K*u')' + h*v*u = F*phi + xi")
    assert "test function w" in shown
    assert "of length ℓ" in shown
    assert "N₀ = 1 − s" in shown
    assert "A U = L" in shown


@pytest.mark.parametrize(
    ("options", "update"),
    [
        ({"scheme": "forward-euler"}, "M Uⁿ⁺¹ = (M − Δt K) Uⁿ + Δt Fⁿ"),
        ({"theta": 1}, "(M + Δt K) Uⁿ⁺¹ = M Uⁿ + Δt Fⁿ⁺¹"),
        ({"theta": 0.7}, "(M + 0.7 Δt K) Uⁿ⁺¹ = (M − 0.3 Δt K) Uⁿ + Δt (0.7 Fⁿ⁺¹ + 0.3 Fⁿ)"),
        ({"theta": 0.7, "time_data": "sampled"}, "Uⁿ + Δt F^(n+θ)"),
        ({}, "Radau IIA"),
        ({"scheme": "BDF"}, "SciPy’s BDF"),
    ],
)
def test_the_update_is_that_of_the_chosen_scheme(options, update):
    assert update in text("u_t = u_xx + t", options)


@pytest.mark.parametrize(
    ("equation", "error"),
    [
        ("-u'' = 1", "τ = −(h²/12) u⁗ + O(h⁴)"),
        ("u' = 1", "τ = (h²/6) u‴ + O(h⁴)"),
        ("u*u' = 1", "τ = (h² u/6) u‴ + O(h⁴)"),
    ],
)
def test_truncation_errors(equation, error):
    assert error in text(equation, {"method": "fd"})


@pytest.mark.parametrize(
    "term",
    [
        "exp(u)*dot(grad(u), grad(u))",
        "u_x/sqrt(1 + u^2)",
        "k(u)*u_y + if(u > 0, u^2, u)",
        "max(u, x)^2",
    ],
)
def test_the_variation_is_the_derivative(term):
    strong = sf.Problem(f"{term} = 0", domain=SQUARE)._pipeline.strong
    lower, residual = Lowering(strong.frame), strong.equations[0].residual
    changes = changes_of(strong.unknowns[0], "w")
    (change,) = changes.values()
    jets = jets_in(lower(residual))
    state = {jet: 0.3 + n / 7 for n, jet in enumerate(jets)}
    direction = {change.with_derivatives(jet.along): 0.9 - n / 5 for n, jet in enumerate(jets)}

    def value(formula, step=0.0):
        """With the square as the open function k."""
        plain = with_derivatives(lower(formula))
        plain = plain.replace(lambda e: str(e.func) == "k", lambda e: e.args[0] ** 2).doit()
        moved = {
            j: n + step * direction[change.with_derivatives(j.along)] for j, n in state.items()
        }
        return float(plain.xreplace(moved | direction | {strong.frame.coordinates[0]: 0.1}))

    difference = (value(residual, 1e-6) - value(residual, -1e-6)) / 2e-6
    assert value(variation(residual, changes)) == pytest.approx(difference, rel=1e-6)


def test_a_manufactured_problem_shows_how_its_source_was_found():
    problem = sf.Problem("-u'' + u = 0", domain=LINE, boundary={"right": "u' = 0"})
    shown = " ".join(str(problem.manufacture("x^3").derive()).split())
    assert "−u″ + u = f" in shown
    assert "−u″ = −6 x u = x³" in shown
    assert "f = x³ − 6 x" in shown


VECTOR = {"unknowns": {"u": "vector"}, "given": {"sigma": "2*mu*sym(grad(u)) + lambda*div(u)*Id"}}


@pytest.mark.parametrize(
    ("equation", "arguments", "options", "expected"),
    [
        (
            ["S' = -b*S*I", "I' = b*S*I - I"],
            {"domain": None, "unknowns": ["S", "I"]},
            {},
            "M U̇ + K U + G(U) = 0",
        ),
        ("-u'' = lambda*u", {"boundary": {"all": "u = 0"}}, {}, "K U = λ M U"),
        ("-u'' = lambda*exp(u)", {"boundary": {"all": "u = 0"}}, {}, "Newton’s method"),
        (
            "u'' = sqrt(1 + u'^2)",
            {"boundary": {"left": "u = 0"}},
            {"method": "shooting"},
            "u′ = 0 at x = 1",
        ),
        ("-lap(u) = 4", {"symmetry": "cylindrical"}, {}, "On the axis, r = 0, the weight is 0"),
        ("-u'' = P*delta(x - a)", {}, {}, "Fᵢ += P φᵢ(a)"),
        (
            "i*u_t + u_xx + abs(u)^2*u = 0",
            {"boundary": {"left, right": "periodic"}},
            {},
            "boundary terms cancel",
        ),
        ("u'''' = 1", {"boundary": {"left": "u = u' = 0"}}, {}, "zero shear and moment"),
        (
            "-(k*u')' = 0",
            {"given": {"k": {"x < 1/2": 1, "rest": 10}}},
            {},
            "k = {1 if x < 1/2; 10 otherwise}",
        ),
        ("-div(sigma) = 0", dict(domain=sf.Box(), **VECTOR), {"degree": 2}, "B₀ ⋯ B₉"),
        (
            "-div(sigma) = 0",
            dict(domain=SQUARE, boundary={"left": "u[0] = 0"}, **VECTOR),
            {},
            "(σ·n)₁ = 0",
        ),
        (
            "-lap(u) = 1",
            {"domain": sf.Disk(1), "boundary": {"x > 0": "u = 0"}},
            {"degree": 4},
            "On any other part",
        ),
    ],
)
def test_every_kind_of_problem(equation, arguments, options, expected, program, tmp_path):
    assert expected in text(equation, options, **arguments)
    derivation = sf.Problem(equation, **{"domain": LINE, **arguments}).derive(**options)
    assert_compiles(program("pdflatex"), derivation.latex(), tmp_path)


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"lfet": "u = 0"}, 'Did you mean "left"'),
        ({"x = 2": "u = 0"}, "left, right"),
        ({"all": "u = 0", "top": "dn(u) = 1"}, "same part of the boundary"),
        ({"top": "u_x = 1"}, "does not determine the flux"),
    ],
)
def test_conditions_that_cannot_be_solved_are_not_derived(boundary, message):
    problem = sf.Problem("-lap(u) = 1", domain=SQUARE, boundary=boundary)
    for job in (problem.derive, problem.weak_form):
        with pytest.raises(sf.ProblemError, match=message):
            job()


def test_the_weak_form_in_sympy():
    problem = sf.Problem(
        "u_t - (k*u_x)_x = x", domain=LINE, given={"k": 2}, boundary={"left": "u_x = u"}
    )
    weak, u, v = problem.weak_form(), sympy.Function("u")(x, t), sympy.Function("v")(x)
    assert weak.terms == (u.diff(t) * v, 2 * u.diff(x) * v.diff(x), -x * v)
    assert weak.boundaries == {
        "left": (sympy.Eq(-2 * u.diff(x), -2 * u),),
        "right": (sympy.Eq(2 * u.diff(x), 0),),
    }
    assert "zero flux" in " ".join(str(weak).split())


def test_deriving_is_cached_and_needs_no_mesh():
    problem = sf.Problem("u_t = u_xx", domain=LINE)
    with pytest.warns(sf.SymfemWarning, match="had no effect"):
        assert str(problem.derive(steps=4, cells=8)) == str(problem.derive(steps=9, until=2))
    assert problem.graph.runs["derivation"] == 1
    assert problem.graph.runs["mesh"] == 0


def test_saving(tmp_path, program):
    derivation = sf.Problem("-u'' = 1", domain=LINE).derive()
    for name, content in (("a.tex", derivation.latex()), ("a.md", derivation.markdown())):
        derivation.save(tmp_path / name)
        assert (tmp_path / name).read_text(encoding="utf-8") == content
    with pytest.raises(sf.ProblemError, match=r"\.tex, \.md"):
        derivation.save(tmp_path / "a.docx")
    program("pdflatex")
    derivation.save(tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.md", "a.pdf", "a.tex"]


def test_a_pdf_without_pdflatex_says_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    with pytest.raises(sf.ProblemError, match="needs pdflatex"):
        sf.Problem("-u'' = 1", domain=LINE).derive().save(tmp_path / "a.pdf")


def test_the_slope_of_an_open_function_is_in_the_users_symbols():
    terms = sf.Problem("-u_xx + exp((k(2x))_x)*u = 0", domain=LINE).weak_form().terms
    (term,) = (term for term in terms if term.has(sympy.exp))
    assert term.free_symbols == {x}
    with_cubic = term.replace(sympy.Function("k"), lambda s: s**3).doit()
    assert with_cubic.atoms(sympy.exp) == {sympy.exp(24 * x**2)}


def test_a_derivation_is_saved_only_to_a_path():
    with pytest.raises(sf.ProblemError, match="not to None"):
        sf.Problem("-u'' = 1", domain=LINE).derive().save(None)


def test_the_name_of_a_boundary_cannot_steer_the_terminal():
    square = SQUARE.mesh(1)
    mesh = sf.Mesh(square.points, square.cells, boundaries={"in\x1blet": square.boundaries["left"]})
    problem = sf.Problem("-lap(u) = 1", domain=mesh, boundary={"in\x1blet": "u = 0"})
    assert "\x1b" not in str(problem.derive())
