"""Tensor operators against NumPy, and derivatives by names against differences."""

import numpy as np
import pytest
from problems import UNIT, line, meaning, square
from pytest import approx

import symfem as sf

VECTOR = {"u": "vector"}
NEO_HOOKEAN = {
    "F": "Id + grad(u)",
    "W": "(inner(F, F) - tr(Id))/2 - log(det(F)) + log(det(F))^2",
}


def value(formula, dim, **arrays):
    given = {name: str(array.tolist()) for name, array in arrays.items()}
    return np.array(meaning(formula, dim, **given), float)


def sample(dim, seed=0):
    random = np.random.default_rng(seed)
    matrices = np.eye(dim) + random.uniform(-0.3, 0.3, (2, dim, dim)).round(3)
    return *matrices, *random.uniform(-1, 1, (2, dim)).round(3)


@pytest.mark.parametrize("dim", [2, 3])
def test_operators(dim):
    F, G, a, b = sample(dim)
    inverse, deviator = np.linalg.inv(F), G - np.trace(G) / dim * np.eye(dim)
    expected = {
        "det(F*G)": np.linalg.det(F @ G),
        "dot(a, inv(F)*b)": a @ inverse @ b,
        "inner(outer(a, b), F)": a @ F @ b,
        "norm(dev(G)) + norm(a)": np.linalg.norm(deviator) + np.linalg.norm(a),
        "cross(a, b)" if dim == 2 else "cross(a, b)[2]": a[0] * b[1] - a[1] * b[0],
    }
    for formula, number in expected.items():
        assert value(formula, dim, F=F, G=G, a=a, b=b) == approx(number)


DENSITIES = {
    "log(det(F))^2 + inner(F, F)": lambda F, a: np.log(np.linalg.det(F)) ** 2 + (F * F).sum(),
    "tr(inv(transpose(F)*F))": lambda F, a: np.trace(np.linalg.inv(F.T @ F)),
    "exp(norm(F*a)) + F[0, 1]^3": lambda F, a: np.exp(np.linalg.norm(F @ a)) + F[0, 1] ** 3,
    "inner(sym(F*F), outer(a, F*a))": lambda F, a: a @ (F @ F + F.T @ F.T) @ F @ a / 2,
    "norm(dev(F))^3": lambda F, a: np.linalg.norm(F - np.trace(F) * np.eye(len(F)) / len(F)) ** 3,
}


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("density", DENSITIES)
def test_a_derivative_by_a_matrix(density, dim):
    F, G, a, _ = sample(dim, seed=1)
    given = {name: str(array.tolist()) for name, array in {"F": F, "G": G, "a": a}.items()}
    ours = float(meaning("inner(diff(W, F), G)", dim, W=density, **given))
    ahead, behind = (DENSITIES[density](F + step * G, a) for step in (1e-5, -1e-5))
    assert ours == approx((ahead - behind) / 2e-5, rel=1e-7)


def test_an_energy_and_its_equation_give_one_solution():
    more = {"unknowns": VECTOR, "given": NEO_HOOKEAN | {"P": "diff(W, F)", "g": "[0.1, 0.05]"}}
    energy = square(
        "minimize integrate(W) - integrate(dot(g, u), on=top)", {"left": "u = 0"}, **more
    )
    typed = square("div(P) = 0", {"left": "u = 0", "top": "P*n = g"}, **more)
    assert energy.solve(cells=3).values == approx(typed.solve(cells=3).values, abs=1e-11)


def test_an_energy_over_a_region():
    problem = line("minimize integrate(u'^2/2) - integrate(u, over='x < 0.5')")
    assert problem.solve(cells=4)(0.5) == approx(1 / 16)


def test_a_saddle_is_warned_of():
    strut = sf.Problem(
        "minimize integrate(W)",
        unknowns=VECTOR,
        domain=sf.Rectangle((0, 10), (0, 1)),
        boundary={"left": "u = 0", "right": "u = [-1, 0]"},
        given=NEO_HOOKEAN,
    )
    with pytest.warns(sf.SymfemWarning, match="not least"):
        strut.solve(cells=(10, 1), degree=2, cell_type="quadrilateral")


def test_loads_are_stepped_through_a_large_turn():
    """A square whose sides are turned by 150° turns rigidly."""
    turn = "[[cos(a), -sin(a)], [sin(a), cos(a)]]*[x, y] - [x, y]"
    given = NEO_HOOKEAN | {"a": "5pi/6", "g": turn}
    problem = square("minimize integrate(W)", {"left": "u = g"}, unknowns=VECTOR, given=given)
    assert problem.solve(cells=2).error("g") < 1e-9


def test_a_matrix_unknown():
    problem = square("S - lap(S) = [[1, 2], [3, 4]]", {}, unknowns={"S": "matrix"})
    assert problem.solve(cells=2)(0.3, 0.4) == approx(np.array([[1, 2], [3, 4]]))


def test_a_plane_matrix_under_symmetry():
    def posed(formula):
        return sf.Problem(
            f"u = {formula}*[1, 1]",
            unknowns=VECTOR,
            domain=sf.Rectangle((1, 2), (0, 1)),
            symmetry="cylindrical",
            given={"K": "[[2, 0], [0, 3]]"},
        )

    assert posed("det(K)").solve(cells=1)(1.5, 0.5) == approx([6, 6])
    with pytest.raises(sf.ProblemError, match="3 × 3"):
        posed("det(K*(Id + grad(u)))").solve(cells=1)


def test_the_order_of_a_convection_is_warned_of():
    with pytest.warns(sf.SymfemWarning, match="is the gradient of"):
        sf.Problem("dot(u, grad(u)) = lap(u)", unknowns=VECTOR, domain=UNIT[2]).weak_form()


def test_a_derivative_by_a_symmetric_matrix_is_symmetric():
    given = {"E": "sym(grad(u))", "U": "E[0, 0]^2 + E[1, 1]^2 + 2E[0, 1]^2"}
    shear = square("u = [0.1x + 0.2y, 0]", {}, unknowns=VECTOR, given=given).solve(cells=1)
    assert shear.evaluate("diff(U, E)", 0.5, 0.4) == approx(np.array([[0.2, 0.2], [0.2, 0]]))


def test_an_energy_that_goes_round_the_name_is_warned_of():
    given = {"strain": "sym(grad(u))", "W": "inner(strain, strain) + div(u)^2"}
    with pytest.warns(sf.SymfemWarning, match="not typed through strain"):
        square("div(diff(W, strain)) = 0", unknowns=VECTOR, given=given).weak_form()


def test_a_radial_vector_has_no_gradient_on_an_interval():
    with pytest.raises(sf.ProblemError, match="hoop terms"):
        line("div(div(grad(grad(u)))) = 1", symmetry="cylindrical").weak_form()


def test_sympy_can_print_a_transpose():
    problem = sf.Problem(
        "-div(S) = 0",
        unknowns={"u": "vector"},
        domain=sf.Rectangle(),
        given={"S": "grad(u) + transpose(inv(Id + grad(u)))"},
    )
    assert ".T" in str(problem._pipeline.strong.definitions()[0])
