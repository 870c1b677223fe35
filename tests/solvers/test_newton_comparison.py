"""Random nonlinear steady problems, solved with default options, against initial value problems.

`(k(w)*|w'|^(p - 2)*w')' = r(w)` is integrated from a point of zero slope until w reaches a chosen
value. That gives the length and the data of a boundary value problem whose solution is known. As r
increases with w, it has no other on this side of the poles. It is then posed in random units.
"""

import os
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import symfem as sf

TRIALS = int(os.environ.get("SYMFEM_TRIALS", 40))

REACTIONS = {
    "w/(w + a)": lambda w, a: w / (w + a),
    "1 - a/(w + a)": lambda w, a: w / (w + a),
    "1 - (a/(w + a))^2": lambda w, a: 1 - (a / (w + a)) ** 2,
    "if(w < 0.9, w/(w + a), 0.9/(0.9 + a))": lambda w, a: min(w, 0.9) / (min(w, 0.9) + a),
    "log(1 + w/a)": lambda w, a: np.log1p(w / a),
    "sqrt(w + a) - sqrt(a)": lambda w, a: np.sqrt(w + a) - np.sqrt(a),
    "w^3 + a*w": lambda w, a: w**3 + a * w,
    "sinh(log(a)*w)/log(a)": lambda w, a: np.sinh(np.log(a) * w) / np.log(a),
    "1 - exp(-w/sqrt(a))": lambda w, a: -np.expm1(-w / np.sqrt(a)),
    "tan(1.57(1 - a)*(w - 1)) + tan(1.57(1 - a))": lambda w, a: (
        np.tan(1.57 * (1 - a) * (w - 1)) + np.tan(1.57 * (1 - a))
    ),
    # These are sources, so w falls from its peak.
    "-1": lambda w, a: -1,
    "-1/(w + a)": lambda w, a: -1 / (w + a),
    "exp(30(w - 1)) - 1": lambda w, a: np.expm1(30 * (w - 1)),
}
# The flux, its conductivity k and its exponent p.
FLUXES = {
    "s": (lambda w: 1, 2),
    "(1 + w^2)*s": (lambda w: 1 + w**2, 2),
    "exp(3w)*s": (lambda w: np.exp(3 * w), 2),
    "w^2*s": (lambda w: w**2, 2),
    "abs(s)*s": (lambda w: 1, 3),
    "s^5": (lambda w: 1, 6),
}


class Case(NamedTuple):
    problem: sf.Problem
    points: np.ndarray
    values: np.ndarray


def draw(random):
    """None if the default mesh would not resolve it."""
    reaction, flux = (str(random.choice(list(table))) for table in (REACTIONS, FLUXES))
    r, (k, p), a = REACTIONS[reaction], FLUXES[flux], 10 ** random.uniform(-4, -0.3)
    if r(0.5, a) > 0:
        first, last = 10 ** random.uniform(-6, -0.3), 1.0
    else:
        first, last = 1 - 10 ** random.uniform(-6, -0.3), random.uniform(0.02, 0.4)

    def slope(w, q):
        return np.sign(q) * abs(q / k(w)) ** (1 / (p - 1))

    def arrives(x, y):
        return y[0] - last

    arrives.terminal = True
    with np.errstate(all="ignore"):
        path = solve_ivp(
            lambda x, y: [slope(*y), r(y[0], a)], (0, 1e7), [first, 0],
            events=arrives, dense_output=True, rtol=1e-8, atol=[1e-16, 1e-26],
        )  # fmt: skip
    length, outflow = path.t[-1], path.y[1, -1]
    points = np.linspace(0, length, 101)
    values = path.sol(points)[0]
    if path.status != 1 or abs(np.diff(values, 2)).max() > 0.004:
        return None

    size, unit, scale = 10 ** random.uniform([-9, -9, -15], [20, 3, 15])
    transfer = abs(outflow) / last * 10 ** random.uniform(0.1, 2)
    given = {"w": "u/U", "s": "X*u_x/U", "q": flux, "U": size, "X": unit, "c": scale, "a": a}
    condition, data = [
        ("u = b*U", {"b": last}),
        ("q = h*(b - w)", {"h": transfer, "b": last + outflow / transfer}),
        ("q = h*(b - w^4)", {"h": transfer / last**3, "b": last**4 + outflow * last**3 / transfer}),
    ][random.integers(3)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SymfemWarning)  # not every formula uses a
        problem = sf.Problem(
            f"c*X*(q)_x = c*({reaction})",
            domain=sf.Interval(0, length * unit),
            boundary={"right": condition},
            given=given | data,
            unknowns=["u"],
        )
    return Case(problem, points * unit, values * size)


@pytest.mark.filterwarnings("ignore::symfem.SymfemWarning")
@pytest.mark.parametrize("seed", range(TRIALS))
def test_default_options_find_the_physical_solution(seed):
    random = np.random.default_rng(seed)
    while (case := draw(random)) is None:
        pass
    found = case.problem.solve()(case.points)
    assert found == pytest.approx(case.values, abs=0.01 * case.values.max())
