import html
import re
from xml.etree import ElementTree

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from typesetting import assert_compiles, read_latex

import symfem as sf
from symfem.output.latex_text import ascii_latex, escape_latex
from symfem.output.notation import Notation

x, y, k = sympy.symbols("x y k")
LINE = sf.Interval(0, 1)
AWKWARD = r"50% of a_b & \input{x} #1 {$} ~^ <b>é ü ß α Ω 热传导 *x* [a](b) " + "w" * 120


def latex(formula):
    return ascii_latex(Notation()(formula).latex)


def statement(equation, **arguments):
    """The first displayed formula, in a terminal."""
    text = str(sf.Problem(equation, **{"domain": LINE, **arguments}).derive())
    return text.split("\n\n")[2].removesuffix("(1)").strip()


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("-(k(x)*u')' = f(x)", "−(k(x) u′)′ = f(x)"),
        ("(k(u)*u')' + u'^2 = 0", "(k(u) u′)′ + (u′)² = 0"),
        ("u_t = (c*u_x)_x + 0.25e-3", "∂u/∂t = ∂/∂x(c ∂u/∂x) + 0.00025"),
        ("-eps*u'' + Tmag*u = local + mu1", "−ε u″ + Tmag u = local + μ₁"),
        ("u*(1 - u) = u''", "u (1 − u) = u″"),
    ],
)
def test_equations_keep_their_names_order_and_grouping(typed, shown):
    assert statement(typed) == shown


def test_a_flux_is_bracketed_in_latex():
    source = sf.Problem("-(k(x)*u')' = f(x)", domain=LINE).derive().latex()
    assert r"-(k(x)\,u')' = f(x)" in source


def test_names_are_not_read_as_modifiers():
    assert latex(sympy.Symbol("Tmag")) == r"\mathit{Tmag}"
    assert latex(sympy.Symbol("eps")) == r"\varepsilon"
    assert Notation()(sympy.Symbol("lambda_1") * x**2).text == "λ₁ x²"


FORMULAS = st.recursive(
    st.sampled_from([x, y, k, sympy.pi, *map(sympy.S, [2, -3, "1/2", "-7/3"])]),
    lambda inner: st.one_of(
        st.builds(sympy.Add, inner, inner, inner),
        st.builds(sympy.Mul, inner, inner),
        st.builds(lambda a, b: a / (2 + b**2), inner, inner),
        st.builds(
            lambda a, n: (1 + a**2) ** sympy.S(n), inner, st.sampled_from([-2, "1/2", "-3/2", 3])
        ),
        st.builds(lambda a: sympy.sin(a) ** 2 - sympy.exp(sympy.cos(a) / 2), inner),
    ),
    max_leaves=25,
)


@settings(max_examples=100)
@given(FORMULAS)
def test_latex_means_what_the_formula_does(formula):
    point = {x: 0.3, y: -0.7, k: 1.1}
    read = read_latex(latex(formula))
    assert complex(read.subs(point)) == pytest.approx(complex(formula.subs(point)), rel=1e-9)


@pytest.fixture(scope="module")
def awkward():
    mesh = sf.Rectangle().mesh(1)
    sides = {AWKWARD: mesh.boundaries["left"], "in_let $1": mesh.boundaries["right"]}
    return sf.Problem(
        "-div(k*grad(u)) + température*u = 热 + a_very_long_name_of_a_source_1",
        domain=sf.Mesh(
            mesh.points,
            mesh.cells,
            {"<i>&}": [0], "b": [1]},
            {n.translate({60: None, 62: None}): f for n, f in sides.items()},
        ),
        boundary={AWKWARD.translate({60: None, 62: None}): "u = 0", "in_let $1": "k*dn(u) = 1"},
        given={"k": {"b": 1, "rest": 2}},
        title=AWKWARD,
    ).derive()


def test_any_text_compiles_as_text(awkward, program, tmp_path):
    assert r"\input" not in awkward.latex()
    assert_compiles(program("pdflatex"), awkward.latex(), tmp_path)
    assert escape_latex("é_α") == r"\'{e}\_\ensuremath{\alpha}"


def test_html_is_well_formed_and_keeps_text_as_text(awkward, tmp_path):
    awkward.save(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    body = ElementTree.fromstring(page[page.index("<body>") : page.index("</html>")])
    assert body.find("h1").text == AWKWARD
    assert body.findall(".//{http://www.w3.org/1998/Math/MathML}math")
    assert not re.search(
        r"<script|<link|src=|\\[a-z]+", re.sub(r"<p>.*|<h1>.*|<title>.*", "", page)
    )


def test_markdown_leaves_text_and_mathematics_alone(awkward):
    from markdown_it import MarkdownIt

    source = awkward.markdown()
    rendered = html.unescape(MarkdownIt().render(source))
    formulas = re.findall(r"\$\$\n(.*?)\n\$\$", source, re.DOTALL)
    assert len(formulas) > 10
    assert all(formula in rendered for formula in formulas)
    assert f"<h1>{AWKWARD}</h1>" in re.sub("</?span>", "", rendered)


def long_sum(count):
    return " + ".join(f"{n}*sin({n}x + a{n})*exp(-x^{n}/{n + 1})" for n in range(2, count))


@pytest.mark.parametrize(
    "equation",
    [
        f"-u'' = {long_sum(25)}",
        f"-(({long_sum(12)})*u')' + u/({long_sum(9)}) = sqrt({long_sum(9)})",
        f"-u'' + exp({long_sum(8)})*u = if(x < 1/2, {long_sum(8)}, x^({long_sum(8)}))",
        "-u'' = " + "*".join(f"(x - {n}.125)" for n in range(20)) + " + 1.23456789e250",
    ],
    ids=["sum", "flux, quotient and root", "exponents and cases", "product"],
)
@pytest.mark.slow
def test_long_formulas_stay_on_the_page(equation, program, tmp_path):
    derivation = sf.Problem(equation, domain=LINE).derive()
    assert_compiles(program("pdflatex"), derivation.latex(), tmp_path)


def test_a_fragment_fits_into_a_plain_article(program, tmp_path):
    fragment = (
        sf.Problem("u_t + u*u_x = (k*u_x)_x + f(x)", domain=LINE)
        .derive(degree=2)
        .latex(fragment=True)
    )
    assert "documentclass" not in fragment
    opening = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    assert_compiles(program("pdflatex"), opening + fragment + r"\end{document}", tmp_path)
