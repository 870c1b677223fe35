"""Every problem here has a solution in its element space, so any wrong sign shows at once."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import UNIT, ends, line, scrambled, square

import symfem as sf

# For u = 1 + 2x + x², whose slopes are 2 and 4, with k = 2 + x.
LEFT = [
    "u = 1",
    "3u - 1 = 2",
    "u' = 2",
    "dn(u) = -2",
    "k*u' = 4",
    "-k*dn(u) = 4u",
    "u' + u^3 = 3",
    "k*u'*n = -4",
]
RIGHT = ["u = 4", "u' = u", "dn(u) + u = 8", "-k*u_x = 3(u - 8)", "(k*u)' = 16"]


@pytest.mark.parametrize("left", LEFT)
@pytest.mark.parametrize("right", RIGHT)
@pytest.mark.filterwarnings("ignore:.*so guess had no effect")  # some cases are linear
def test_every_kind_of_condition_at_either_end(left, right):
    problem = line("-(k*u')' + u = x^2 - 2x - 5", ends(left, right), given={"k": "2 + x"})
    assert problem.solve(cells=3, degree=2, guess="1 + 3x").error("(1 + x)^2") < 1e-11


@pytest.mark.parametrize(
    "equation",
    [
        "k*u'' = 4 + 2x",
        "k*(u'' + u') = k*(4 + 2x)",
        "(u'' - 2)/k = 0",
        "u*u'' = 2(1 + x)^2",
        "(k*u)'' = 8 + 6x",
        "L = 2",
        "div(k*grad(u)) - u' = 4 + 2x",
    ],
)
@pytest.mark.filterwarnings("ignore:.*so guess had no effect")  # some cases are linear
def test_a_factor_outside_goes_through_the_product_rule(equation):
    problem = line(equation, ends("u = 1", "u' = 4"), given={"k": "2 + x", "L": "lap(u)"})
    assert problem.solve(cells=3, degree=2, guess="1 + 3x").error("(1 + x)^2") < 1e-10


def test_a_factor_with_a_kink_is_no_jump():
    problem = line(
        "k*u'' = 2k", ends("u = 0", "u = 1"), given={"k": "if(x < 1/2, 1, 2x) + abs(x - 1/4)"}
    )
    assert problem.solve(cells=4, degree=2).error("x^2") < 1e-13


@pytest.mark.parametrize(
    "condition", ["dot(K*grad(u), n) = 2x + 6", "u_x = 2 + y", "dn(u) + u_y = 3 + y"]
)
def test_a_tensor_that_is_not_symmetric(condition):
    # u = 2x + x*y, and on the right K grad(u) = (2(2 + y) + x, ...) with x = 1.
    condition = condition.replace("2x + 6", "5 + 2y")
    boundary = {"right": condition, "rest": "u = 2x + x*y"}
    problem = square("div(K*grad(u)) = 1", boundary, given={"K": [[2, 1], [0, 3]]})
    assert problem.solve(cells=3, degree=2).error("2x + x*y") < 1e-13


def test_cross_derivatives():
    boundary = {"top": "dn(u) = x", "rest": "u = x*y"}
    assert square("u_xx + u_xy + 2u_yy = 1", boundary).solve(cells=3, degree=2).error("x*y") < 1e-13


def test_a_nonlinear_flux_takes_itself_or_the_slope():
    for condition in ("(1 + u'^2)*u' = 10", "u' = 2"):
        problem = line("((1 + u'^2)*u')' = 0", ends("u = 0", condition))
        assert problem.solve(cells=3).error("2x") < 1e-11


def test_conditions_of_a_system_are_solved_together():
    boundary = ends(["u = 0", "w = 1"], ["u' + w' = 5", "u' - w' = -1"])
    problem = line(["(2u' + w')' = 0", "(u' + 3w')' = 0"], boundary, unknowns=["u", "w"])
    assert problem.solve(cells=2).error({"u": "2x", "w": "1 + 3x"}) < 1e-13


def test_a_mixed_form_takes_both_conditions_on_one_unknown():
    problem = line(["w'' = 24", "u'' = w"], {"all": ["u = 0", "u' = 0"]}, unknowns=["u", "w"])
    assert problem.solve(cells=2, degree=4)["u"].error("x^2*(1 - x)^2") < 1e-12


@pytest.mark.parametrize(
    "right",
    [
        ["u = 1", "u' = 3"],
        ["u = 1", "u'' = 6"],
        ["u'' = 6", "u''' = 6"],
        ["B*u'' + u' = 15", "(B*u'')' - u = 17"],
    ],
)
@pytest.mark.parametrize(("equation", "load"), [("(B*u'')''", "12"), ("B*u'''' - u''", "-6x")])
def test_each_end_of_a_beam(equation, load, right):
    mesh = scrambled(UNIT[1].mesh(4), jiggle=0.05)
    problem = line(
        f"{equation} = {load}", ends("u = u' = 0", right), given={"B": "1 + x"}, domain=mesh
    )
    assert problem.solve().error("x^3") < 1e-11


def test_a_rate_in_a_condition_is_mass_on_the_boundary():
    problem = line("u_t = u_xx", ends("u_x = 0", "u_x + 3u_t = 8"), initial="u = x^2")
    assert problem.discretize(cells=1).mass().toarray()[1, 1] == pytest.approx(1 / 3 + 3)
    assert problem.solve(until=1, degree=2, cells=2).error("x^2 + 2t") < 1e-10


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (
            lambda: square("-lap(u) = 1", {"left": "u_y = 0", "rest": "u = 0"}),
            r"flux is dot\(grad\(u\), n\)",
        ),
        (lambda: line("-u'' = 1", ends("u = 0", "u^2 = 4")), "linear in the values"),
        (lambda: line("-u'' = 1", ends("u = 0", "u'' = 4")), "does not determine"),
        (lambda: line("-u'' = 1", ends("u = 0", "u'^2 = 4")), "does not determine"),
        (lambda: line("-u'' = 1", {"left": ["u = 0", "u' = 0"]}), "one condition"),
        (lambda: line("-u'' = 1", {"all": "u = 0", "left": "u = 1"}), '"rest"'),
        (
            lambda: line("u'''' = 1", ends("u = u' = 0", ["u = 0", "u''' = 0"])),
            "does not determine",
        ),
        (lambda: line("u' = 1", ends("u = 0", "u' = 1")), "no flux"),
        (lambda: line("u' = 1", ends("u = 0", "u = 5")), "inflow"),
        (lambda: line("u''' = 1"), "third order"),
        (lambda: square("lap(lap(lap(u))) = 1"), "system"),
        (lambda: line("u''^2 = 1"), "Write second derivatives"),
        (lambda: line("-u'' + (b*u)' = 1", given={"b": "sign(x - 1/2)"}), "lose the jump"),
        (lambda: square("-lap(u) = delta(x - 1/2)"), r"delta\(x - a, y - b\)"),
        (lambda: line("-u'' = delta(x - 2)"), "outside"),
        (lambda: square("-lap(u) = 1", {"left, top": "periodic"}), "opposite"),
    ],
)
def test_what_fits_no_rule_is_refused(problem, words):
    with pytest.raises(sf.ProblemError, match=words):
        problem().solve(cells=4)


def test_the_later_entry_wins_and_the_rest_yields():
    def corner(boundary):
        return square("lap(u) = 0", boundary).solve(cells=2)(0, 0)

    assert corner({"left": "u = 1", "bottom": "u = 2"}) == 2
    assert corner({"bottom": "u = 2", "left": "u = 1"}) == 1
    assert corner({"left": "u = 1", "rest": "u = 2"}) == 1


def test_a_place_by_condition_allows_for_rounding():
    port = {"x = 0.5 and 0.1 <= y <= 0.2": "u = 1", "rest": "u = 0"}
    solution = square("lap(u) = 0", port, domain=sf.Rectangle((0, 0.5), (0, 0.3))).solve(
        cells=(5, 30)
    )
    assert (solution.values == 1).sum() == 11
    with pytest.warns(sf.SymfemWarning, match="ends inside"):
        square("lap(u) = 0", {"x = 0 and y < 0.6": "u = 1"}).solve(cells=4)


def test_a_value_may_be_fixed_at_one_point():
    boundary = {"x = 0 and y = 0": "u = 3", "all": "dn(u) = n[0]"}
    assert square("lap(u) = 0", boundary).solve(cells=3).error("3 + x") < 1e-12


numbers = st.floats(0.5, 3).map(lambda value: round(value, 2))


@given(numbers, numbers, numbers, st.sampled_from([1, 2, 3]), st.integers(0, 9))
def test_robin_data_of_a_linear_solution(k, alpha, slope, dim, seed):
    gradient = np.arange(1, dim + 1) * slope
    exact = " + ".join(f"{g}*{x}" for g, x in zip(gradient, "xyz", strict=False))
    problem = sf.Problem(
        "-div(k*grad(u)) + u = w",
        domain=scrambled(UNIT[dim].mesh(2), seed, jiggle=0.1),
        boundary={"all": "-k*dn(u) = alpha*(u - w) - k*dot(g, n)"},
        given={"k": k, "alpha": alpha, "w": exact, "g": gradient},
    )
    assert problem.solve().error("w") < 1e-12


@pytest.mark.parametrize("method", ["fem", "fd"])
def test_a_slope_meets_the_material_inside_the_domain(method):
    # At x = 1 itself the formula starts a new period, with k = 1; just inside, k = 10.
    problem = line(
        "(k*u')' = 0", ends("u = 0", "u' = 1"), given={"k": "if(mod(2x, 1) < 1/2, 1, 10)"}
    )
    assert problem.solve(cells=4, method=method)(1) == pytest.approx(5.5)


def test_a_manufactured_problem_follows_a_new_number_but_keeps_a_new_condition():
    made = line("-(k*u')' = 1", given={"k": 1}).manufacture("x^2")
    assert made.replace(given={"k": 5}).solve(cells=2, degree=2).error("x^2") < 1e-13
    assert made.replace(boundary={"all": "u = 0"}).solve(cells=2, degree=2).error("x^2 - x") < 1e-13
