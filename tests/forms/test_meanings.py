"""What a typed problem means: gradients, continuity by the numbers, and the order of equations."""

import re

import numpy as np
import pytest
from problems import ends, line, square

import symfem as sf

PLATE = {"unknowns": {"w": "scalar", "q": "vector"}, "boundary": {"left": ["w = 0", "q = 0"]}}
SOLID = {"unknowns": {"u": "vector", "T": "scalar"}}
HEATED = ["-div(sym(grad(u))) + 2grad(T) = 0", "-lap(T) = 0"]


@pytest.mark.parametrize(
    "rotation",
    [
        "-div(sym(grad(q))) + 100(grad(w) + q) = [0, 0]",
        "div(sym(grad(q))) = 100grad(w) + 100q",
        "-div(sym(grad(q))) + S*(grad(w) + q) = 0",
        "-div(sym(grad(q))) + Q = 0",
    ],
)
@pytest.mark.parametrize("deflection", ["-div(100(grad(w) + q)) = 1", "-(Q[0])_x - (Q[1])_y = 1"])
def test_a_shear_strain_is_no_pressure(deflection, rotation):
    """A Timoshenko cantilever deflects by 1/8 in bending and 1/200 in shear."""
    given = {"S": 100, "Q": "S*(grad(w) + q)"}
    plate = square([deflection, rotation], given=given, **PLATE)
    assert plate.solve(cells=2, degree=4)["w"](1, 0.3) == pytest.approx(0.13)


def test_a_plate_keeps_its_strain_beside_other_terms():
    shear = "(grad(w) + q + (grad(w) + q)_t)"
    plate = square([f"w_t = div{shear}", f"q_t + 3q + {shear} = lap(q)"], **PLATE)
    bending = square(["w_t = lap(w)", "q_t = lap(q)"], **PLATE)
    assert plate.weak_form().boundaries["right"][1:] == bending.weak_form().boundaries["right"][1:]


def test_a_gradient_with_two_meanings_warns_and_both_can_be_typed():
    """With T = x, the rod has u' = 2T if free of stress, and u' = 2T - 2 under a body force."""
    boundary = {"left": ["u = 0", "T = 0"], "right": "T = 1", "top, bottom": "u[1] = 0"}
    problem = square(HEATED, boundary, **SOLID)

    def tip(problem):
        return problem.solve(cells=2, degree=2)["u"](1, 0.5)[0]

    with pytest.warns(sf.SymfemWarning, match="two things") as caught:
        assert tip(problem) == pytest.approx(1)
    condition, place, force = re.findall('"(.*?)"', str(caught[0].message))
    assert tip(problem.replace(boundary=boundary | {place: condition})) == pytest.approx(1)
    equations = [HEATED[0].replace("grad(T)", "*" + force), HEATED[1]]
    assert tip(problem.replace(equation=equations)) == pytest.approx(-1)


def test_no_warning_where_both_meanings_agree():
    boundary = {"left": ["u = 0", "T = 1"], "right": "T = 0", "top, bottom": "u[1] = 0"}
    solution = square(HEATED, boundary, **SOLID).solve(cells=2, degree=2)
    assert solution["u"](1, 0.5)[0] == pytest.approx(1)


@pytest.mark.parametrize("method", ["fem", "fd"])
@pytest.mark.parametrize(
    ("storage", "good", "bad"),
    [
        ("if(u < 0, 1 - abs(u)^{a}, 1)", 1.5, 0),
        ("if(u < {a}, u, 2u - 1)", 1, 2),
        ("if(u/{a} < 1, u, 2u - 3)", 3, 1),
    ],
)
def test_the_given_numbers_decide_continuity(storage, good, bad, method):
    def problem(typed, **given):
        given["w"] = storage.format(a=typed)
        return line(
            "diff(w, t) = u_xx", {"all": "u = -1"}, initial="u = -1 - x*(1 - x)", given=given
        )

    options = {"cells": 4, "until": 0.1, "steps": 2, "method": method}
    named = problem("a", a=good)
    assert named.solve(**options).values == pytest.approx(problem(good).solve(**options).values)
    runs = named.graph.runs
    for call in (lambda p: p.solve(**options), lambda p: p.derive(method=method)):
        with pytest.raises(sf.ProblemError, match="jumps"):
            call(named.replace(given={"a": bad}))
    assert named.graph.runs == runs
    assert "Newton" in str(named.derive(method=method))


def test_a_number_can_make_a_jump_that_the_symbol_hides():
    problem = line("diff(if(u < 0, u/abs(u)^a, 0), t) = u_xx", given={"a": 0.5})
    assert problem.weak_form().terms
    with pytest.raises(sf.ProblemError, match="jumps"):
        problem.replace(given={"a": 1}).weak_form()


@pytest.mark.parametrize("method", ["fem", "shooting"])
def test_a_factor_is_continuous_by_its_numbers(method):
    problem = line("-k*u'' = 2k", given={"k": "if(x < 1/2, 1, a*x)", "a": 2})
    options = {"degree": 2} if method == "fem" else {"method": method}
    assert problem.solve(**options)(0.5) == pytest.approx(1 / 4)
    flux = problem.replace(equation="-(k*u')' = 1")
    jumping = (problem if method == "fem" else flux).replace(given={"a": 3})
    with pytest.raises(sf.ProblemError, match="jump"):
        jumping.solve(**options)


def test_a_manufactured_moment_is_continuous_by_its_numbers():
    given = {"k": "if(x < 1/2, a*x + 1, 2)", "a": 2}
    beam = line("(k*u'')'' = 1", {"all": ["u = 0", "u' = 0"]}, given=given).manufacture("x^3")
    assert beam.solve(cells=2)(0.5) == pytest.approx(1 / 8)
    with pytest.raises(sf.ProblemError, match="moment"):
        beam.replace(given={"a": 3}).solve(cells=2)


def test_a_start_is_continuous_by_its_numbers():
    problem = line("u_t = 0", {}, initial="u = diff(if(x < 1/2, x, a), x)", given={"a": 0.5})
    assert problem.solve(cells=4, until=1, steps=1)(0.25) == pytest.approx(1)
    with pytest.raises(sf.ProblemError, match="jumps"):
        problem.replace(given={"a": 1}).solve(until=1, steps=1)


@pytest.mark.parametrize(
    ("pose", "condition"),
    [
        (line, "g(u') = 1"),
        (line, "g(dn(u)) = 1"),
        (square, "g(dn(u)) = 1"),
        (square, "g(u, u_x) = 1"),
    ],
)
def test_an_open_function_of_a_slope_determines_no_flux(pose, condition):
    problem = pose("-lap(u) = 1", ends("u = 0", condition))
    for call in (problem.solve, problem.derive, problem.verify):
        with pytest.raises(sf.ProblemError, match="does not determine the flux"):
            call()


def test_an_open_flux_can_be_prescribed():
    problem = line("-(g(u'))' = 0", ends("u = 0", "g(u') = 3"))
    assert problem.weak_form().boundaries["right"][0].rhs == 3


@pytest.mark.parametrize("unknowns", ["u, w", "w, u"])
def test_the_split_biharmonic_problem_in_either_order(unknowns):
    equations, clamped = ["-lap(u) = w", "-lap(w) = 1"], {"all": ["u = 0", "dn(u) = 0"]}
    plate = square(equations, clamped, unknowns=unknowns).solve(cells=8, degree=3)
    assert plate["u"](0.5, 0.5) == pytest.approx(0.00126532, rel=1e-3)  # the clamped square plate
    beam = line(equations, ends(["u = 0", "u' = 0"], ["w = 0", "w' = 0"]), unknowns=unknowns)
    assert beam.solve(cells=2, degree=4)["u"](1) == pytest.approx(1 / 8)
    assert line(equations, clamped, unknowns=unknowns).verify().passed


def test_equations_are_not_exchanged_where_that_leaves_an_unknown_free():
    problem = line(["-u'' = 1", "-w'' = u"], {"all": ["u = 0", "u' = 0"]}, unknowns="u, w")
    with pytest.raises(sf.ProblemError, match="does not determine"):
        problem.solve()


def test_a_curl_with_fixed_tangential_components_is_manufactured():
    curl = "grad(u) - transpose(grad(u))"
    tangential = {"left, right": "u[1] = 0", "top, bottom": "u[0] = 0"}
    problem = square(f"-div({curl}) + u = 0", tangential, unknowns={"u": "vector"})
    for posed in (problem, problem.replace(boundary={"left": "u[1] = 0"})):
        with pytest.warns(sf.SymfemWarning, match='element="nedelec"'):
            solution = posed.manufacture("[x*y + 1, x^2 - y]").solve(cells=2, degree=2)
        assert solution(0.3, 0.4) == pytest.approx(np.array([1.12, -0.31]))
    assert problem.verify(exact="[x*y + 1, x^2 - y]", degree=2).passed
    with pytest.raises(sf.ProblemError, match="does not determine"):
        problem.replace(boundary={"all": f"({curl})*n = n"}).solve()
