import numpy as np
import pytest
from problems import ends, line, square

import symfem as sf

PLATE = square("div(k*grad(u)) = 6", {"all": "u = x^2 + x*y"}, given={"k": 3}).solve(
    cells=4, degree=2
)
ROD = line("u_t = u_xx", ends("u = 2t", "u_x = 2"), initial="u = x^2").solve(
    until=1, steps=4, cells=2, degree=2
)


def test_shapes_follow_the_arguments():
    assert isinstance(PLATE(0.3, 0.2), float)
    assert PLATE(np.zeros((3, 1)), np.zeros(5)).shape == (3, 5)
    assert PLATE.evaluate("grad(u)", [0.3, 1], 0.2) == pytest.approx(
        np.array([[0.8, 0.3], [2.2, 1]])
    )
    assert PLATE([], []).shape == (0,)
    assert (ROD.points.shape, ROD.values.shape, PLATE.values.shape) == ((5, 1), (5, 5), (81,))
    assert ROD([0, 1], t=[0, 0.5]) == pytest.approx(np.array([[0, 1], [1, 2]]))


def test_any_formula_in_the_problems_names():
    assert PLATE.evaluate("k*u_xy + y", 0.3, 0.2) == pytest.approx(3.2)
    assert ROD.evaluate("u_t + t", 0.3, t=0.25) == pytest.approx(2.25)


def test_integrals_over_the_domain_a_region_and_a_boundary():
    assert PLATE.integrate("u") == pytest.approx(1 / 3 + 1 / 4)
    assert PLATE.integrate("u_y", over="x > 1/2") == pytest.approx(3 / 8)
    assert PLATE.integrate("k*dn(u)", on="left") == pytest.approx(-1.5)
    assert PLATE.integrate("k*dn(u)", on="all") == pytest.approx(6)
    assert PLATE.integrate("1", on="y = 0 and x < 1/2") == pytest.approx(0.5)
    assert ROD.integrate("dn(u)", on="right") == pytest.approx(2)


def test_norms_of_a_known_gap():
    errors = [PLATE.error("x^2 + x*y + 2x", norm) for norm in ("L2", "H1", "max")]
    assert errors == pytest.approx([2 / np.sqrt(3), 2, 2])


def test_results_cannot_be_changed_behind_the_cache():
    with pytest.raises(ValueError, match="read-only"):
        PLATE.values[0] = 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: PLATE(0.5), r"\(x, y\)"),
        (lambda: PLATE(0.5, 0.5, t=1), "no t"),
        (lambda: PLATE("a", 0.5), "real numbers"),
        (lambda: PLATE["p"], "no unknown"),
        (lambda: PLATE.error(), "no exact"),
        (lambda: PLATE.error("x", "L3"), "L2"),
        (lambda: PLATE.evaluate("q*u", 0, 0), "q has no value"),
        (lambda: PLATE.evaluate("u_xxx", 0, 0), "degree=3"),
        (lambda: PLATE.integrate("dn(u)"), "boundary"),
        (lambda: PLATE.integrate("u", on="x = 2"), "left"),
    ],
)
def test_bad_requests_name_their_cause(call, words):
    with pytest.raises(sf.ProblemError, match=words):
        call()
