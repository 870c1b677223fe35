import pickle

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from problems import UNIT, ends, line, meaning, same, square
from sympy import Piecewise, Rational, cos, exp, pi, sin, sqrt

import symfem as sf

x, y, t, a, k = sympy.symbols("x y t a k")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2x + 3 x y", 2 * x + 3 * x * y),
        ("x(1 - x)^2", x * (1 - x) ** 2),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("x**-2", x**-2),
        ("x/y/2", x / (2 * y)),
        ("0.1 + 0.2 - 0.3", 0),
        ("1.5e-3x", Rational(3, 2000) * x),
        ("2e^x", 2 * exp(x)),
        ("pi(1 - x)", pi * (1 - x)),
        ("k (1 + x)", k * (1 + x)),
        ("sin (x) cos(y)", sin(x) * cos(y)),
        ("2πx² − x⁻¹ · y", 2 * pi * x**2 - y / x),
        ("eˣ + √x + ½y", exp(x) + sqrt(x) + y / 2),
        ("μ - µ + mu", sympy.Symbol("mu")),
        ("b₁ + T_inf", sympy.Symbol("b1") + sympy.Symbol("T_inf")),
        ("E*I*gamma*lambda", sympy.prod(sympy.symbols("E I gamma lambda"))),
        ("i^2", -1),
        ("(x^2*y^3)_xy", 6 * x * y**2),
        ("diff(x^4*y, x, 2, y)", 12 * x**2),
        ("∂²(x^3 y)/∂x∂y", 3 * x**2),
        ("Δ(x^2*y) - ∇²(x^2*y) + ∇·(y∇(x^2))", 2 * y),
        ("grad([x*y, y^2])[0, 1]", x),
        ("div([[x, x*y], [0, 0]])[0]", 1 + x),
        ("([[1, 2], [3, 4]]*[x, y])[1]", 3 * x + 4 * y),
        ("([x, y]*[[1, 2], [3, 4]])[1]", 2 * x + 4 * y),
        ("([[0, 1], [0, 0]]*[[0, 0], [1, 0]])[0, 0]", 1),
        ("inner(sym([[0, 2], [0, 0]]), transpose([[0, 0], [x, 0]])) + tr(Id)", x + 2),
        ("[x, y]·[y, 1]", x * y + y),
        ("dot([i, 0], [i, 0])", -1),
        ("log(8, 2) + ln(e)", 4),
    ],
)
def test_formulas_mean_what_they_do_on_paper(text, expected):
    assert same(meaning(text), expected)


def test_conditions_have_their_mathematical_meaning():
    chained = meaning("if(0 < x <= 1 and not y = 2, 5, 7)")
    points = [(0, 0), (1, 0), (2, 0), (1, 2)]
    assert [chained.subs({x: p, y: q}) for p, q in points] == [7, 5, 7, 7]


def test_given_formulas_are_differentiated_and_functions_applied():
    given = {"c": "d^2", "d": "x*y", "a(s)": "s^3 + c"}
    assert same(
        meaning("c_x + c(x, y) + a(2x)", **given), 2 * x * y**2 + 2 * (x * y) ** 2 + 8 * x**3
    )


def test_a_declared_name_wins():
    assert meaning("e + i + pi + q_x + sin", e=1, i=2, pi=3, q_x=4, sin=5) == 15


@pytest.mark.parametrize(
    ("text", "spot", "words"),
    [
        ("-u'' = 1/2x", "1/2x", "two ways"),
        ("-u'' = e^2x", "e^2x", "two ways"),
        ("-u'' = x.real", ".", "no meaning"),
        ("-u'' = (1 + x", "(", "not closed"),
        ("-u'' = 1 2", "2", "sign is missing"),
        ("-u'' = sin x", "sin", "brackets"),
        ("-u'' = 1,5", ",", "Decimals"),
        ("-u'' = |x|", "|", "abs"),
        ("-u_yy = 1", "u_yy", "variables are x, t"),
        ("du/dt = u''", "du/dt", "u_t"),
        ("-u'' = c(2x)", "c(2x)", r"c\*"),
        ("-u'' = c'(u)", "c'(u)", "derivative|prime"),
        ("-u'' = jump(x)", "jump(x)", "reserved"),
        ("-u'' = dn(u)", "dn(u)", "boundary"),
        ("-u'' = u(0, 1)", "u(0, 1)", "present time"),
        ("-u'' = x < 1", "-u'' = x < 1", "no equation"),
        ("-u'' = 1/0", "0", "divides by zero"),
        ("-u'' = sin(x, 1)", "sin(x, 1)", "1 argument"),
    ],
)
def test_errors_underline_the_spot(text, spot, words):
    with pytest.raises(sf.ProblemError, match=words) as error:
        line(text, given={"c": 2})
    shown, underline = str(error.value).splitlines()[-2:]
    assert shown[underline.index("^") : len(underline)] == spot


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("-lap(u) + grad(u) = 0", "scalar, where a vector"),
        ("-div(grad(u)) = grad(u)*grad(u)", r"dot\(a, b\)"),
        ("-lap(u) = [1, 2, 3][0]", "needs 2"),
        ("-lap(u) = grad(u)[2]", "from 0 to 1"),
        ("-u'' = 1", "only on an interval"),
        ("grad(u) = [1, 0]", "tested like its unknown"),
    ],
)
def test_ranks_are_checked(text, words):
    with pytest.raises(sf.ProblemError, match=words):
        square(text)


@pytest.mark.parametrize(
    ("typo", "meant"), [("sinn(x)", "sin"), ("uxx", "u_xx"), ("pix", "pi*x"), ("Kappa", "kappa")]
)
def test_near_misses_warn_and_are_repeated_on_solving(typo, meant):
    with pytest.warns(sf.SymfemWarning) as caught:
        problem = line(f"-u'' = {typo}", given={"kappa": 1})
    assert f'"{meant}"' in str(caught[0].message)
    with pytest.raises(sf.ProblemError) as error:
        problem.solve()
    assert f'"{meant}"' in str(error.value)


def test_solving_lists_all_that_is_missing():
    with pytest.raises(sf.ProblemError, match="f, g and k have no value"):
        line("-(k(x)*u')' = f", {"all": "u = g"}).solve()


def test_sympy_objects_are_read_like_text_whatever_their_assumptions():
    real_x, u = sympy.Symbol("x", positive=True), sympy.Function("u")(x)
    step = Piecewise((1, real_x < Rational(1, 2)), (10.0, True))
    equation = sympy.Eq(-sympy.Derivative(k * u.diff(x), x), 0)
    boundary = ends(sympy.Eq(u.subs(x, 0), 0), sympy.Eq(10 * u.diff(x).subs(x, 1), 1))
    solution = line(equation, boundary, given={k: step}).solve(cells=2)
    assert solution.values == pytest.approx([0, 0.5, 0.55])


def test_a_point_in_a_condition_must_agree_with_its_place():
    problem = line("u_t = u_xx", ends("u(0, t) = 1", "u_x(1, t) = 2"), initial="u(x, 0) = 1 + 2x")
    assert problem.solve(until=1, steps=1)(1) == pytest.approx(3)
    with pytest.raises(sf.ProblemError, match="taken at x = 1"):
        line("-u'' = 1", ends("u(1) = 0", "u = 0")).solve()
    with pytest.raises(sf.ProblemError, match="starts at 0"):
        problem.replace(initial="u(x, 1) = 0").solve(until=1)


def test_the_normal_is_not_confused_with_an_open_n():
    with pytest.raises(sf.ProblemError, match="normal"):
        line("-u'' = x^n", ends("u = 0", "u' = n"))
    with pytest.raises(sf.ProblemError, match="normal"):
        line("-u'' = 0", ends("u = 0", "u = sin(n)")).solve()


def test_a_problem_is_immutable_and_pickles():
    given = {"k": {"x < 1/2": 1, "rest": 10}}
    problem = line("-(k*u')' = 0", ends("u = 0", "u = 1"), given=given)
    given["k"]["rest"] = 1
    with pytest.raises(AttributeError):
        problem.title = "changed"
    copy = pickle.loads(pickle.dumps(problem)).replace(title="a copy")
    assert pickle.loads(pickle.dumps(copy.solve()))(0.5) == pytest.approx(10 / 11)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"equation": ["u = 1", "u = 2"]}, "2 equation"),
        ({"equation": "-T'' = 1"}, "unknown u is in no equation|T"),
        ({"equation": None}, "0 equation"),
        ({"domain": (0, 1)}, "Interval"),
        ({"boundary": "u = 0"}, "dict"),
        ({"boundary": {"left": 0}}, "no equation"),
        ({"given": {"x": 1}}, "coordinate"),
        ({"given": {"u": 1}}, "twice"),
        ({"given": {"2k": 1}}, "letter"),
        ({"given": {"f": float("nan")}}, "finite"),
        ({"given": {"f": abs}}, "argument"),
        ({"given": {"f": object()}}, "not a formula"),
        ({"symmetry": "cylindric"}, 'mean "cylindrical"'),
        ({"symmetry": "spherical", "domain": UNIT[2]}, "interval"),
        ({"unknowns": {"u": "tensor"}}, "scalar"),
        ({"exact": {"w": "x"}}, "no unknown"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, words):
    with pytest.raises(sf.ProblemError, match=words):
        sf.Problem(**{"equation": "-u_xx = 1", "domain": UNIT[1], **arguments})


trees = st.recursive(
    st.sampled_from([x, y, a, sympy.Integer(2), Rational(3, 4)]),
    lambda parts: st.one_of(
        st.builds(lambda p, q: p + q, parts, parts),
        st.builds(lambda p, q: p - q, parts, parts),
        st.builds(lambda p, q: p * q, parts, parts),
        st.builds(lambda p, q: p / (1 + q**2), parts, parts),
        st.builds(lambda p, f: f(p), parts, st.sampled_from([sin, cos, sympy.atan, sympy.erf])),
    ),
    max_leaves=8,
)


@given(trees)
def test_text_and_derivatives_agree_with_sympy(tree):
    point = {x: 0.3, y: 0.7, a: 1.1}
    for formula, expected in [
        (str(tree), tree),
        (tree, tree),
        (f"({tree} + x*y)_xy", tree.diff(x, y) + 1),
    ]:
        assert float(meaning(formula).subs(point)) == pytest.approx(
            float(expected.subs(point)), abs=1e-12
        )


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("u' = -u(t - 1)", "no delays"),
        (sympy.E * sympy.Function("u")(t).diff(t) - 1, "own constant"),
    ],
)
def test_what_may_be_misread_warns(equation, words):
    with pytest.warns(sf.SymfemWarning, match=words):
        sf.Problem(equation, given={"E": 2})
