"""A derivation as a chapter: what it prints is read back, and compared with what is solved."""

import random
import re
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy
from typesetting import assert_compiles, read_latex

import symfem as sf
from symfem.output.derivation import record
from symfem.output.document import Display, Figure, Grid, Paragraph, Reference
from symfem.output.latex import _rows
from symfem.output.renderers import figure_svg

GALLERY = Path(__file__).resolve().parents[2] / "derivations"
LINE, PLANE, VECTOR = sf.Interval(0, 2), sf.Rectangle((0, 2), (0, 1)), {"u": "vector"}
HOOKE = {"sigma": "2*mu*sym(grad(u)) + lambda*div(u)*Id", "mu": 3, "lambda": 5}


class Chapter:
    def __init__(self, problem, **options):
        self.derivation = problem.derive(**options)
        self.blocks, self.text = (
            self.derivation._document.blocks,
            " ".join(str(self.derivation).split()),
        )

    def section(self, title):
        (own,) = (s for s in self.derivation._document.sections() if s.title == title)
        return own.blocks

    def after(self, words, blocks=None):
        """The formulas that follow the first paragraph with these words, as lists of sides."""
        blocks = iter(blocks or self.blocks)
        next(
            b for b in blocks if isinstance(b, Paragraph) and any(words in str(s) for s in b.spans)
        )
        formulas = next(b for b in blocks if isinstance(b, Display)).formulas
        parts = (part for f in formulas for part in re.split(r",? *\\qquad ", f.latex))
        return [re.split(r" = | \\le ", part.strip()) for part in parts]


def number(latex):
    return np.array(read_latex(latex), complex)


def on_its_own_mesh(problem, **options):
    with mock.patch.object(record, "explain_example", wraps=record.explain_example) as spy:
        chapter = Chapter(problem, **options)
    return chapter, problem.replace(domain=spy.call_args.args[1].example.space.mesh)._with(
        defaults={}
    )


def assert_worked_is_solved(problem, **options):
    chapter, small = on_its_own_mesh(problem, **options)
    options = {
        k: v for k, v in problem._pipeline.defaults.items() if k in ("degree", "quadrature", "mass")
    } | options
    system, blocks = small.discretize(**options), chapter.section("A worked assembly")
    solved = {"M": system.mass, "C": system.damping, "K": system.stiffness, "F": system.load}
    table = next(b for b in blocks if isinstance(b, Grid)).rows[1:]
    dofs = [[int(k) for k in row[-1].text.split(",")] for row in table]
    sums = {}
    for *labels, value in chapter.after("each cell has", blocks):
        for letter, cell in re.findall(r"(\w)\^\{T_\{(\d)\}\}", "".join(labels)):
            total, own = sums.setdefault(letter, 0j * np.eye(len(system.points))), dofs[int(cell)]
            total[np.ix_(own, [0] if letter == "F" else own)] += number(value)
    for (line,) in chapter.after("no cell add", blocks) if "no cell add" in chapter.text else ():
        letter, index, value = re.fullmatch(
            r"(\w)_\{([\d,]+)\} \\mathrel\{\+\}= (.*)", line
        ).groups()
        sums.setdefault(letter, 0j * np.eye(len(system.points)))
        sums[letter][(*map(int, index.split(",")), 0)[:2]] += number(value)
    for letter, value in chapter.after("The sums are", blocks):
        ours = solved[letter]()
        ours = ours[:, None] if letter == "F" else ours.toarray()
        close = pytest.approx(ours, abs=1e-3 * abs(ours).max())
        assert number(value) == close and sums[letter][:, : ours.shape[1]] == close
    if "solution is" not in " ".join(str(b.spans[0]) for b in blocks if isinstance(b, Paragraph)):
        return False
    solution = small.solve(**options)._states.trajectory.states[0, 0]
    fixed = chapter.after("conditions fix", blocks) if "conditions fix" in chapter.text else []
    printed = {
        int(label[3:-1]): number(value)
        for label, value in fixed + chapter.after("solution is", blocks)
    }
    assert [printed[k] for k in range(len(solution))] == pytest.approx(solution, rel=1e-3, abs=1e-9)
    return True


@pytest.mark.parametrize(
    "name",
    ["beam", "convection-diffusion", "elasticity", "poisson", "product-rule", "heat", "wave"],
)
def test_the_worked_assemblies_of_the_gallery(name):
    has_solution = assert_worked_is_solved(sf.load(GALLERY / f"{name}.toml"))
    assert has_solution == (name not in ("heat", "wave"))


@pytest.mark.parametrize("seed", range(8))
def test_worked_assemblies_at_random(seed):
    draw = random.Random(seed)
    domain, degree = draw.choice([(LINE, 1), (LINE, 2), (PLANE, 1)])
    k, f = draw.choice(["2", "1 + x", "exp(x/2)"]), draw.choice(["1", "x^2", "sin(x)"])
    right = draw.choice(["u = 3", "k*dn(u) = 2", "-k*dn(u) = 4*(u - 1)"])
    problem = sf.Problem(
        f"-div(k*grad(u)) + {draw.choice(['0', 'u', '3*u_x'])} = {f}",
        domain=domain,
        boundary={"left": draw.choice(["u = 0", "u = 1 + x"]), "right": right},
        given={"k": k},
    )
    assert assert_worked_is_solved(problem, degree=degree)


def test_a_bar_of_any_length():
    boundary = {"left": "u = 0", "right": "E*A*u' = P"}
    bar = sf.Problem("-(E*A*u')' = 0", domain=sf.Interval(0, "L"), boundary=boundary)
    chapter = Chapter(bar)
    assert "Ω = (0, L)" in chapter.text and "P v(L)" in chapter.text and "E A/h" in chapter.text
    tip = chapter.after("The solution is")[-1][1]
    assert read_latex(tip.replace("E", "Y")) == sympy.sympify("P*L/(Y*A)")
    A, E, L = sympy.symbols("A E L")
    assert bar.global_matrices(cells=2).stiffness[1, 1] == 4 * E * A / L
    with pytest.raises(sf.ProblemError, match="L has no value"):
        bar.replace(given={"E": 1, "A": 1, "P": 1}).solve()
    assert bar.verify().passed
    valued = bar.replace(given={"E": 2, "A": 1, "P": 1, "L": "2*a", "a": 1.5})
    assert valued.solve()(3) == pytest.approx(1.5) and "L = 2 a" in Chapter(valued).text
    assert [s(s.points.max()) for s in valued.sweep({"a": [1, 2]})] == pytest.approx([1, 2])


def test_named_bounds_in_the_plane():
    plate = sf.Rectangle(("-a", "a"), (0, "b"))
    boundary = {"x = a": "u = 1", "left": "u = 0"}
    problem = sf.Problem("-lap(u) = 0", domain=plate, boundary=boundary)
    assert "(−a, a) × (0, b)" in Chapter(problem).text
    assert problem.replace(given={"a": 2, "b": 1}).solve()(1, 0.5) == pytest.approx(0.75)
    holed = problem.replace(domain=plate - sf.Disk(0.2, (0, 0.5)), given={"a": 2, "b": 1})
    assert holed.solve(cells=8)(2, 0.5) == pytest.approx(1)
    for given, message in ({"a": -1, "b": 1}, "must ascend"), ({"a": "x", "b": 1}, "a constant"):
        with pytest.raises(sf.ProblemError, match=message):
            problem.replace(given=given)


@pytest.mark.parametrize(
    ("equation", "options"),
    [
        ("3*u_t = 2*u_xx", {}),
        ("u_t = 2*u_xx - 5*u", {"mass": "lumped"}),
        ("u_t = 2*u_xx", {"method": "fd"}),
        ("u_t + 9*u_x = u_xx/50", {}),
        ("u_t + u_x = u_xx", {"method": "fd"}),
        ("u_t = 2*u_xx", {"degree": 2}),
        ("u_t = 2*u_xx", {"degree": 3}),
    ],
)
def test_the_stable_step_is_that_of_the_matrices(equation, options):
    ring = sf.Problem(equation, domain=LINE, boundary={"all": "periodic"})
    words = "therefore stable if" if "degree" in options else "So the stable step"
    ((_, limit),) = Chapter(ring, **options).after(words)
    step = read_latex(limit.replace("min", "Min")).subs("h", 2 / 60)
    assert float(step) == pytest.approx(
        ring.discretize(cells=60, **options).stable_step(), rel=0.01
    )


def test_newmarks_effective_stiffness_takes_the_solvers_step():
    problem = sf.Problem("u_tt + 3*u_t + 7*u = 1 + t", initial=["u = 1", "u_t = 2"])
    _, (_, stiffness), (_, load) = Chapter(problem, scheme="newmark").after("effective stiffness")

    def value(latex):
        latex = re.sub(r"\^\{n( \+ 1)?\}", "", latex).replace(r"\Delta t", "d")
        values = {"M": 1, "C": 3, "K": 7, "d": 0.1, "U": 1, "W": 2, "A": 1 - 6 - 7, "F": 1.1}
        return float(read_latex(latex).subs(values))

    step = problem.solve(until=0.1, steps=1, scheme="newmark")
    assert value(load) / value(stiffness) == pytest.approx(step())


@pytest.mark.parametrize(
    ("equation", "arguments"),
    [
        ("-div([[2, 1], [1, 3]]*grad(u)) + x*u = 1", {}),
        ("-div([[2, 1], [0, 3]]*grad(u)) = 1", {}),
        ("-lap(u) + u_x = 1", {}),
        ("-(1 + x)*lap(u) = 1", {}),
        ("-div((1 + u^2)*grad(u)) = 1", {}),
        ("-div((1 + u_x^2 + u_y^2)*grad(u)) + u^3 = 1", {}),
        (["-lap(u) + w = 0", "-lap(w) + u = 1"], {"unknowns": ["u", "w"]}),
        (["-lap(u) + 2w = 0", "-lap(w) + u = 1"], {"unknowns": ["u", "w"]}),
        ("-div(sigma) = 0", {"unknowns": VECTOR, "given": HOOKE}),
    ],
)
def test_symmetry_is_that_of_the_matrix(equation, arguments):
    problem = sf.Problem(equation, domain=PLANE, **arguments)
    system = problem.discretize(cells=2)
    matrix = system.jacobian(np.random.default_rng(0).random(len(system.points))).toarray()
    text = Chapter(problem).text
    assert (
        ("is symmetric" in text) == np.allclose(matrix, matrix.T) == ("not symmetric" not in text)
    )


def test_b_and_d_give_the_assembled_stiffness():
    corners = np.array([(0.2, 0.1), (1.5, 0.4), (0.6, 1.3)])
    mesh = sf.Mesh(corners, [[0, 1, 2]])
    problem = sf.Problem("-div(sigma) = 0", unknowns=VECTOR, domain=mesh, given=HOOKE)
    chapter, (x, y) = Chapter(problem), corners.T
    values = {f"b_{k}": y[(k + 1) % 3] - y[k - 1] for k in range(3)}
    values |= {f"c_{k}": x[k - 1] - x[(k + 1) % 3] for k in range(3)}
    area = np.linalg.det(corners[1:] - corners[0]) / 2

    def matrix(words):
        latex = chapter.after(words)[0][1].replace(r"\lvert T\rvert", "T")
        formula = read_latex(latex.replace(r"\lambda", "l").replace(r"\mu", "m"))
        return np.array(formula.subs(values | {"T": area, "l": 5, "m": 3}), float)

    B, D = matrix("it is constant"), matrix("stresses")
    assert area * B.T @ D @ B == pytest.approx(problem.discretize().stiffness().toarray())


@pytest.mark.parametrize(
    ("arguments", "size"),
    [
        ({"domain": sf.Box()}, 3),
        ({"domain": PLANE, "symmetry": "cylindrical"}, 3),
        ({"domain": PLANE}, 2),
    ],
)
def test_the_moduli_are_hookes(arguments, size):
    chapter = Chapter(
        sf.Problem("-div(sigma) = 0", unknowns=VECTOR, given=HOOKE, **arguments), degree=2
    )
    latex = chapter.after("stresses")[0][1].replace(r"\lambda", "5").replace(r"\mu", "3")
    D = number(latex).real
    assert D[:size, :size] == pytest.approx(5 + 6 * np.eye(size))
    assert D[size:] == pytest.approx(3 * np.eye(len(D))[size:]) and "⋱" not in chapter.text


def test_a_kronecker_product_is_the_assembled_matrix():
    mesh = sf.Mesh([(0, 0), (1, 0), (0, 1)], [[0, 1, 2]])
    problem = sf.Problem("-2*lap(u) = [1, 3]", unknowns=VECTOR, domain=mesh)
    chapter, system = Chapter(problem, degree=2), problem.discretize(degree=2)
    for words, solved in (
        ("stiffness matrix", system.stiffness().toarray()),
        ("load vector", system.load()[:, None]),
    ):
        left, right = (
            chapter.after(words)[0][-1].replace(r"\lvert T\rvert", "0.5").split(r"\otimes")
        )
        assert np.kron(number(left), number(right)) == pytest.approx(solved)


@pytest.mark.parametrize(
    ("domain", "options"),
    [
        (LINE, {"degree": 2}),
        (PLANE, {}),
        (PLANE, {"degree": 2}),
        (PLANE, {"cell_type": "quadrilateral"}),
    ],
)
def test_the_printed_rule_has_its_degree(domain, options):
    chapter = Chapter(sf.Problem("u_t = lap(u)", domain=domain), **options)
    degree = int(re.search(r"The rule of degree (\d+)", chapter.text)[1])
    rows = next(b for b in chapter.blocks if isinstance(b, Grid)).rows[1:]
    x, *_, weights = np.array([[number(entry.latex).real for entry in row] for row in rows]).T
    is_triangle = domain == PLANE and "cell_type" not in options
    assert weights @ x**degree == pytest.approx(
        1 / (degree + 1) / (degree + 2) ** is_triangle, rel=1e-5
    )


def test_a_system_has_its_blocks_and_its_pair():
    text = Chapter(sf.load(GALLERY / "stokes.toml")).text
    assert "ψ₀ = 1 − ξ − η" in text and "Taylor and Hood" in text and "K_pu 0" in text
    assert "Once the equation of p is multiplied by −1" in text and "‖u − u_h‖ = O(h³)" in text


def test_the_order_of_typing_is_kept():
    text = Chapter(sf.Problem("rho*c*u_t = ((z0 + k*a)*u_x)_x", domain=LINE)).text
    assert "ρ c ∂u/∂t" in text and "z₀ + k a" in text and "c ρ" not in text and "a k" not in text


def test_no_symbol_has_two_meanings():
    names = ["J", "N", "B", "D", "T", "M", "K", "h", "q", "w", "a", "g", "psi", "epsilon", "s", "L"]
    given = HOOKE | dict.fromkeys(names, 1)
    problem = sf.Problem(
        f"u_tt - div(sigma) = {'*'.join(names)}*[1, 0]", unknowns=VECTOR, domain=PLANE, given=given
    )
    with mock.patch.object(record, "explain_properties", wraps=record.explain_properties) as spy:
        problem.derive()
    chosen = list(spy.call_args.args[0].own.chosen.values())
    assert len(set(chosen)) == len(chosen) > 20 and not set(chosen) & set(given)


def test_references_lead_to_what_has_that_number(program, tmp_path):
    chapter = Chapter(sf.load(GALLERY / "burgers.toml"))
    numbered = [b.reference for b in chapter.blocks if isinstance(b, Display | Figure)]
    spans = (span for b in chapter.blocks if isinstance(b, Paragraph) for span in b.spans)
    referred = {span for span in spans if isinstance(span, Reference)}
    assert len(set(numbered)) == len(numbered) and len(referred) > 8 and referred <= set(numbered)
    for figure in (block for block in chapter.blocks if isinstance(block, Figure)):
        assert figure.reference in referred and len(ElementTree.fromstring(figure_svg(figure))) > 4
    assert chapter.derivation.markdown().count('src="data:image/svg+xml') == 3
    fragments = (
        sf.load(GALLERY / f"{n}.toml").derive().latex(fragment=True) for n in ("burgers", "poisson")
    )
    source = r"\documentclass{article}\usepackage{amsmath}\begin{document}" + "".join(fragments)
    for _ in range(2):
        assert_compiles(program("pdflatex"), source + r"\end{document}", tmp_path)
    assert not re.search("undefined|multiply", (tmp_path / "test.log").read_text(errors="replace"))


def test_no_page_break_parts_a_matrix_from_its_equals_sign():
    matrix = r"\begin{bmatrix}" + r"1 \cr " * 30 + r"\end{bmatrix}"
    rows = [
        *_rows(
            [
                [r"& a \longrightarrow"],
                ["& K", rf"& \quad {{}}= {matrix}", rf"& \quad {{}}+ {matrix}"],
            ]
        )
    ]
    assert [row.startswith(r" \\*") for row in rows] == [False, True, True, False]


def test_the_name_of_a_side_stays_text_in_a_figure(program, tmp_path):
    square = PLANE.mesh(1)
    name = r"</text>}\input{x}%$"
    mesh = sf.Mesh(square.points, square.cells, boundaries={name: square.boundaries["left"]})
    derivation = sf.Problem("-lap(u) = 1", domain=mesh, boundary={name: "u = 0"}).derive()
    assert_compiles(program("pdflatex"), derivation.latex(), tmp_path)
    assert "</text>}" not in derivation._html_body()


def text_of(equation, boundary, domain=LINE, given=None, **options):
    problem = sf.Problem(equation, domain=domain, boundary=boundary, given=given)
    return " ".join(str(problem.derive(**options)).split())


def test_a_column_that_buckles_is_an_eigenproblem():
    """Pinned at both ends, it buckles at π² = 9.8696; four cells are a little stiffer."""
    text = text_of("u'''' + lambda*u'' = 0", {"all": ["u = 0", "u'' = 0"]}, sf.Interval())
    assert 9.8696 < float(re.search(r"on this mesh are λ = ([\d.]+\d)", text)[1]) < 9.9


def test_a_stable_step_is_not_promised_where_it_fails():
    heat = {"scheme": "forward-euler", "mass": "lumped"}
    assert "2/k)" in text_of("u_t = u_xx - k*u", {"all": "u = 0"}, **heat)
    assert "leaves out the ends" in text_of("u_t = u_xx", {"all": "dn(u) + 99u = 0"}, **heat)
    assert "leaves out the ends" not in text_of("u_t = u_xx", {"all": "u = 0"}, **heat)


@pytest.mark.parametrize(("rule", "has_order"), [("midpoint", False), ("simpson", True), (2, True)])
def test_a_coarse_rule_is_promised_no_order(rule, has_order):
    text = text_of("-u'' + u = x", {"all": "u = 0"}, degree=2, quadrature=rule)
    assert ("O(h³)" in text) == has_order != ("too coarse" in text)


def test_a_worked_assembly_keeps_an_interface_where_it_is():
    given = {"k": {"x < 1/3": 1, "rest": 4}}
    text = text_of("-(k*u')' = 1", {"all": "u = 0"}, sf.Interval(), given)
    assert "into three segments" in text and "each cell has" in text


def test_a_singular_worked_system_is_called_so():
    assert "The matrix is singular" in text_of("-u'' = x - 1/2", {}, sf.Interval())


@pytest.mark.parametrize("sign", ["", "-"])
def test_the_moduli_are_positive_however_the_equation_is_signed(sign):
    sigma = "E/(1 - nu^2)*((1 - nu)*sym(grad(u)) + nu*div(u)*Id)"
    problem = sf.Problem(
        f"{sign}div(sigma) = 0", unknowns={"u": "vector"}, domain=PLANE, given={"sigma": sigma}
    )
    text = " ".join(str(problem.derive(degree=2)).split())
    assert "⎡ 2 2 ν 0⎤ D = E/(2 (1 − ν) (1 + ν))" in text
    assert ("= −∫_T Bᵀ D B" in text) == (not sign)


def test_a_file_with_a_named_bound_and_conditions(tmp_path):
    path = tmp_path / "rod.toml"
    path.write_text(
        'equation = "-u_xx = 2"\ndomain = { interval = [0, "L"] }\n[given]\nL = 4\n'
        '[boundary]\nLeft = "u = 0"\nright = "u = 0"\n'
    )
    assert sf.load(path).solve()(2) == pytest.approx(4)
