"""Studies of a problem as it is, against errors that are known in closed form."""

import numpy as np
import pytest

import symfem as sf

PARABOLA = sf.Problem("-u'' = 2", domain=sf.Interval(0, 1), boundary={"all": "u = 0"})
DECAY = sf.Problem("u' = -u", initial="u = 1", exact="exp(-t)")


def test_errors_are_those_of_the_interpolant():
    h = 1 / np.array([2, 4, 12])
    study = PARABOLA.convergence("x(1 - x)", cells=[2, 4, 12])
    assert (study.variable, study.unknown, study.norm, study.expected) == ("space", "u", "L2", 2)
    assert study.sizes == pytest.approx(h)
    assert study.errors == pytest.approx(h**2 / np.sqrt(30))
    assert study.rates == pytest.approx([2, 2])
    slopes = PARABOLA.convergence("x(1 - x)", norm="H1", cells=2, refine=[0, 1])
    assert slopes.errors == pytest.approx(h[:2] / np.sqrt(3))
    assert slopes.expected == 1


def test_rounding_gives_no_rate():
    study = PARABOLA.convergence("x(1 - x)", norm="max", cells=[4, 8, 16])
    assert np.isnan(study.rates).all()
    assert "rounding" in str(study)


def test_without_an_exact_solution_runs_are_compared():
    study = PARABOLA.convergence(cells=[4, 8, 16, 32])
    # The next finer run adds hats of height h²/4.
    assert study.errors == pytest.approx(study.sizes**2 / 4 / np.sqrt(3))
    assert study.rates == pytest.approx([2, 2])


def test_steps_are_studied():
    steps = np.array([10, 20, 40])
    study = DECAY.convergence(steps=steps, until=1, theta=1)
    assert (study.variable, study.expected) == ("time", 1)
    assert study.errors == pytest.approx((1 + 1 / steps) ** -steps - np.exp(-1))
    assert DECAY.convergence(dt=[0.1, 0.05], until=1).rates == pytest.approx([2], abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 8}, "must be a list"),
        ({"cells": [4, 8], "refine": [0, 1]}, "Here cells and refine are"),
        ({"cells": [4, 8]}, "a rate takes three"),
        ({"cells": [4, 4, 8]}, "same size"),
        ({"steps": [1, 2, 4]}, "no time derivative"),
        ({"cells": [2, 4, 8], "norm": "L3"}, "norm is"),
    ],
)
def test_bad_studies_are_refused(options, message):
    with pytest.raises(sf.ProblemError, match=message):
        PARABOLA.convergence(**options)


@pytest.mark.parametrize("seed", range(5))
def test_a_power_law_is_extrapolated_at_any_ratios(seed):
    random = np.random.default_rng(seed)
    sizes, order = random.permutation(np.cumprod(random.uniform(0.4, 0.8, 4))), random.uniform(1, 4)
    study = sf.extrapolate(sizes, 7 - 3 * sizes**order)
    gap = 3 * sizes.min() ** order
    assert (study.extrapolated, study.rates[-1], study.gci) == pytest.approx(
        (7, order, 1.25 * gap / (7 - gap))
    )


def test_the_worked_example_of_celik_and_others():
    """J. Fluids Eng. 130 (2008) 078001, table 1, the first column."""
    study = sf.extrapolate([1, 1.5, 2], [6.063, 5.972, 5.863])
    assert (study.rates[-1], study.extrapolated) == pytest.approx((1.53, 6.1685), abs=6e-3)
    assert study.gci == pytest.approx(0.022, abs=5e-4)


@pytest.mark.parametrize(
    ("values", "words", "has_limit"),
    [
        ([2, 1, 1.2, 1.1], "oscillate", False),
        ([0, 1, 3, 9], "draw together", False),
        ([2, 1.5, 1.1, 1], "asymptotic", True),
    ],
)
def test_runs_that_cannot_be_trusted(values, words, has_limit):
    with pytest.warns(sf.SymfemWarning, match=words):
        study = sf.extrapolate([8, 4, 2, 1], values)
    assert np.isfinite(study.gci) == has_limit
    assert "value" in repr(study) and "value" in study._repr_html_()


def test_the_index_of_a_quantity_bounds_its_error():
    problem = sf.Problem("-u'' + u = 1", domain=sf.Interval(), boundary={"all": "u = 0"})
    study = problem.convergence(quantity=lambda s: s.flux("left"), cells=[32, 8, 16], degree=1)
    error = abs(study.values[-1] / -np.tanh(0.5) - 1)
    assert study.gci == pytest.approx(1.25 * error, rel=0.01)
