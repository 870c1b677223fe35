"""Nédélec's, Raviart and Thomas's and discontinuous elements, and the gauge."""

from itertools import product

import basix
import numpy as np
import pytest
from problems import UNIT, scrambled, square
from pytest import approx

import symfem as sf
from symfem.elements.cell import simplex
from symfem.elements.moments import Nedelec, RaviartThomas
from symfem.elements.tabulation import tabulate

VECTOR = {"u": "vector"}
WALL = {"all": "cross(n, u) = 0"}
each_space = pytest.mark.parametrize(("dim", "degree"), list(product((2, 3), (1, 2, 3))))


def shuffled(dim):
    return scrambled(UNIT[dim].mesh(3 if dim == 2 else 2), jiggle=0.08)


def vector(dim, *entries):
    return f"[{', '.join(entries[:dim])}]".replace("z", "z" if dim == 3 else "0")


@each_space
@pytest.mark.parametrize(("family", "name"), [(Nedelec, "N1E"), (RaviartThomas, "RT")])
def test_the_spaces_and_their_traces_are_those_of_basix(family, name, dim, degree):
    ours, cell = family(simplex(dim), degree), ("triangle", "tetrahedron")[dim - 2]
    theirs = basix.create_element(
        getattr(basix.ElementFamily, name),
        getattr(basix.CellType, cell),
        degree,
        basix.LagrangeVariant.legendre,
    )
    points = np.random.default_rng(0).random((40, dim)) / dim
    own = tabulate(ours, 0, points).reshape(-1, ours.size)
    other = theirs.tabulate(0, points)[0].transpose(2, 0, 1).reshape(-1, theirs.dim)
    change = np.linalg.lstsq(other, own)[0]
    assert other @ change == approx(own, abs=1e-9) and np.linalg.matrix_rank(change) == theirs.dim
    entities = basix.topology(theirs.cell_type)[dim - 1]
    for vertices, closure in zip(entities, theirs.entity_closure_dofs[dim - 1], strict=True):
        # Only the functions of a facet and its edges have a trace on it.
        inside = [
            dof
            for k in range(dim)
            for entity, dofs in zip(ours.cell.entities(k), ours.entity_dofs(k), strict=True)
            if set(entity) <= set(vertices)
            for dof in dofs
        ]
        assert len(inside) == len(closure)
        assert abs(np.delete(change[closure], inside, axis=1)).max() < 1e-9


@each_space
@pytest.mark.parametrize(
    ("element", "derivative"), [("nedelec", "curl"), ("raviart-thomas", "div")]
)
def test_interpolation_commutes_with_the_derivative(element, derivative, dim, degree):
    """A field without curl or divergence has none once it is interpolated, as at the start."""
    k = degree + 2
    gradient = f"grad((1 + x + 2y{' - z' * (dim == 3)})^{k}/50)"
    swirl = f"curl({vector(3, f'y^{k}*z', f'x*z^{k}', f'x^{k}*y') if dim == 3 else f'x^{k}*y^2'})"
    field = gradient if derivative == "curl" else swirl
    problem = sf.Problem("u_t = 0", unknowns=VECTOR, domain=shuffled(dim), initial=f"u = {field}")
    start = problem.solve(until=1, steps=1, element=element, degree=degree)
    assert 1e-6 < start.error(field, t=0) < 1
    assert start.integrate(f"norm({derivative}(u))^2", t=0) < 1e-18


@each_space
def test_nedelec_elements_pass_the_patch_test(dim, degree):
    factor = f"(1 + x - y/2)^{degree - 1}"
    exact = f"{factor}*{vector(dim, '1 - y', '2 + x', '3')}"
    boundary = {"left, top": "cross(n, u) = 0", "rest": "cross(n, curl(u)) = 0"}
    problem = sf.Problem(
        "curl((2 + x)*curl(u)) + u = 0", unknowns=VECTOR, domain=shuffled(dim), boundary=boundary
    )
    assert problem.manufacture(exact).solve(degree=degree).error(exact) < 1e-9


@each_space
def test_mixed_elements_give_a_flux_of_their_space(dim, degree):
    u = f"(1 + x - y/2)^{degree}"
    problem = sf.Problem(
        ["s + grad(u) = 0", "div(s) = div(-grad(g))"],
        unknowns={"s": "vector", "u": "scalar"},
        domain=shuffled(dim),
        boundary={"left": "dot(s, n) = -dot(grad(g), n)", "rest": "u = g"},
        given={"g": u},
    )
    solution = problem.solve(element={"s": "raviart-thomas", "u": "discontinuous"}, degree=degree)
    assert solution["s"].error("-grad(g)") < 1e-9


@pytest.mark.parametrize(("dim", "degree"), [(1, 3), (2, 1), (2, 2), (3, 2)])
@pytest.mark.parametrize("options", [{"element": "discontinuous"}, {"stabilization": "supg"}])
def test_stabilised_transport_passes_the_patch_test(options, dim, degree):
    exact = f"(1 + x{' - y/2' * (dim > 1)})^{degree}"
    domain = shuffled(dim) if dim > 1 else sf.Interval().mesh(3)
    boundary = {"left": "u = 0", "rest": "dn(u) + u = 0"}
    problem = sf.Problem("(2u)_x - div((1 + x)*grad(u)) = 0", domain=domain, boundary=boundary)
    assert problem.manufacture(exact).solve(degree=degree, **options).error(exact) < 1e-9


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (2, 4), (3, 3)])
def test_plates_pass_the_patch_test(dim, degree):
    exact = f"(1 + x - y/2)^{degree}"
    problem = sf.Problem(
        "div(div(M)) = 0",
        domain=shuffled(dim),
        boundary={"left": ["u = 0", "dn(u) = 0"], "rest": ["u = 0", "dot(M*n, n) = 0"]},
        given={"M": "0.7grad(grad(u)) + 0.3lap(u)*Id"},
    )
    assert problem.manufacture(exact).solve(degree=degree).error(exact) < 1e-8


def test_modes_leave_out_the_gradients_also_with_periodic_sides():
    guide = sf.Problem(
        "curl(curl(u)) = lambda*u",
        unknowns=VECTOR,
        domain=sf.Rectangle((0, "2pi"), (0, "pi")),
        boundary={"left, right": "periodic", "rest": "cross(n, u) = 0"},
    )
    assert guide.modes(5, cells=6, degree=3).eigenvalues == approx([1, 1, 1, 2, 2], rel=1e-4)


def test_magnetostatics_has_coulombs_gauge():
    field = "[sin(pi*y), sin(pi*x)]"
    problem = square(f"curl(curl(u)) = pi^2*{field}", WALL, unknowns=VECTOR)
    assert problem.solve(cells=6, degree=3).error(field) < 3e-4


def test_a_moving_conductor_is_not_taken_for_a_source_with_divergence():
    problem = square("curl(curl(u)) - cross([5, 0], curl(u)) = 0", WALL, unknowns=VECTOR)
    solution = problem.manufacture("[sin(pi*y), sin(pi*x)]").solve(cells=8, degree=3)
    assert solution.error(norm="H1") < 1e-3


def test_a_small_mass_is_no_gauge():
    wall = {"all": "cross(n, u) = cross(n, [2x, 0])"}
    problem = square("curl(curl(u)) + 1e-7u = 1e-7*[2x, 0]", wall, unknowns=VECTOR)
    assert problem.solve(cells=8, degree=3).error("[2x, 0]") < 1e-4


def test_a_nonlinear_term_that_vanishes_at_rest_is_no_gauge():
    exact = "grad(sin(pi*x)*sin(pi*y))/3 + [sin(pi*y), 0]"
    problem = square("curl(curl(u)) + dot(u, u)*u/100 = 0", WALL, unknowns=VECTOR)
    assert problem.manufacture(exact).solve(cells=8, degree=2).error() < 0.02


@pytest.mark.parametrize("pulse", ["t", "t*(1 - t)"])
def test_a_current_that_ends_in_the_air_is_refused(pulse):
    equation = f"if(x < 0.5, 1, 0)*u_t + curl(curl(u)) = [{pulse}*if(0.6 < x < 0.8, 1, 0), 0]"
    problem = square(equation, WALL, unknowns=VECTOR, initial="u = 0")
    with pytest.raises(sf.ProblemError, match="is a gradient"):
        problem.solve(cells=10, until=1, steps=4)


def test_elements_that_cannot_be_trusted_are_warned_of():
    maxwell = square("curl(curl(u)) + u = [1, 0]", WALL, unknowns=VECTOR)
    with pytest.warns(sf.SymfemWarning, match="nedelec"):
        maxwell.solve(cells=2, element="lagrange")


@pytest.mark.parametrize("robin", ["dot(q, n) = 2*(T - 3)", "T = 3 + dot(q, n)/2"])
def test_robins_condition_in_a_mixed_problem(robin):
    problem = square(
        ["q + grad(T) = 0", "div(q) = 0"],
        {"left": "T = 0", "right": robin, "rest": "dot(q, n) = 0"},
        unknowns={"q": "vector", "T": "scalar"},
    )
    solution = problem.solve(cells=2, element={"q": "raviart-thomas", "T": "discontinuous"})
    assert solution["q"].error("[-2, 0]") < 1e-12


def test_a_plate_stands_on_its_corners():
    corners = {f"x = {x} and y = {y}": "u = 0" for x in (0, 1) for y in (0, 1)}
    plate = square("div(div(0.7grad(grad(u)) + 0.3lap(u)*Id)) = 1", corners)
    assert plate.solve(cells=4, degree=4)(0.5, 0.5) == approx(0.0255, abs=2e-5)


def test_the_normal_part_of_a_curls_flux_is_left_out():
    def solved(flux):
        boundary = {"top": f"cross(n, curl(u)) = {flux}"}
        return square("curl(curl(u)) + u = 0", boundary, unknowns=VECTOR).solve(cells=2).values

    assert solved("[1, 5]") == approx(solved("[1, 0]"), abs=1e-12)
