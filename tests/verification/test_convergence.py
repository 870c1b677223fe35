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
