"""What an estimate of the error costs, and the time to eight digits beside SciPy's `solve_bvp`."""

import time
from typing import NamedTuple

import numpy as np
from measure import hardware, print_header, print_row
from scipy.integrate import solve_bvp
from scipy.optimize import brentq
from scipy.special import airy, erf

import symfem as sf

DIGITS = 1e-8


def quickest(work, repeats=5):
    """`work` is given the number of the run, and states its problem anew."""
    times = []
    for run in range(repeats):
        start = time.perf_counter()
        work(run)
        times.append(time.perf_counter() - start)
    return min(times)


def poisson(domain, run, equation="-lap(u) = {k}*exp(x)"):
    text = equation.format(k=2 + run / 8)  # a new formula, so that no stage is cached
    return sf.Problem(text, domain=domain, boundary={"all": "u = 0"})


def heat(run):
    conditions = {"boundary": {"all": "u = 0"}, "initial": "u = sin(pi*x)"}
    return sf.Problem(f"u_t = {1 + run / 8}*u_xx", domain=sf.Interval(), **conditions)


def checks() -> None:
    print_header("Solve", "With `check=False`", "By default", "Ratio")
    for title, solve in {
        "Linear, interval": lambda k, **o: poisson(sf.Interval(), k).solve(**o),
        "Bratu, interval": lambda k, **o: poisson(sf.Interval(), k, "-u'' = {k}*exp(u)").solve(**o),
        "Heat, interval": lambda k, **o: heat(k).solve(until=0.2, **o),
        "P2, 256² boxes": lambda k, **o: poisson(sf.Rectangle(), k).solve(cells=256, degree=2, **o),
    }.items():
        plain = quickest(lambda k, solve=solve: solve(k, check=False))
        checked = quickest(lambda k, solve=solve: solve(k + 5))
        print_row(title, f"{plain:.3f} s", f"{checked:.3f} s", f"{checked / plain:.1f}")


def estimates() -> None:
    print_header("Square", "Solve", "Estimate", "Ratio")
    for cells, degree in (40, 2), (128, 2), (256, 1), (64, 3):

        def solve(run, cells=cells, degree=degree):
            return poisson(sf.Rectangle(), run).solve(cells=cells, degree=degree, check=False)

        solving, solutions = quickest(solve, 3), [solve(run) for run in range(3, 6)]
        estimating = quickest(lambda run, solutions=solutions: solutions[run].estimate(), 3)
        times = (f"{seconds:.3f} s" for seconds in (solving, estimating))
        print_row(f"P{degree}, {cells}² boxes", *times, f"{estimating / solving:.1f}")


class TwoPoint(NamedTuple):
    equation: str
    ends: tuple[float, float]
    curvature: object
    exact: object


def _airy(x):
    def pair(points):
        return np.array(airy(10 * np.asarray(points, float)))[[0, 2]]

    return np.linalg.solve(pair([-1, 1]).T, [1, 1]) @ pair(x)


_BRATU = brentq(lambda s: s - np.sqrt(6) * np.cosh(s / 4), 0, 4.5)
TWO_POINT = [
    TwoPoint("u'' = -2500u", (0, 1), lambda x, u, v: -2500 * u, lambda x: np.sin(50 * x)),
    TwoPoint("0.001u'' = x*u", (-1, 1), lambda x, u, v: 1000 * x * u, _airy),
    TwoPoint("1e-4u'' = u'", (0, 1), lambda x, u, v: 1e4 * v, lambda x: 1 - np.exp(1e4 * (x - 1))),
    TwoPoint(
        "1e-4u'' = -x*u'", (-1, 1), lambda x, u, v: -1e4 * x * v, lambda x: erf(x / 2e-4**0.5)
    ),
    TwoPoint(
        "u'' = -3exp(u)",
        (0, 1),
        lambda x, u, v: -3 * np.exp(u),
        lambda x: -2 * np.log(np.cosh((x - 0.5) * _BRATU / 2) / np.cosh(_BRATU / 4)),
    ),
]


def two_point(case: TwoPoint) -> None:
    left, right = case.exact(np.array(case.ends, float)).tolist()
    x = np.linspace(*case.ends, 200_001)
    exact = case.exact(x)

    def error(values):
        return np.linalg.norm(values - exact) / np.linalg.norm(exact)

    def ours(run):
        ends = {"left": f"u = {left!r}", "right": f"u = {right!r}"}
        problem = sf.Problem(case.equation, domain=sf.Interval(*case.ends), boundary=ends)
        return problem.solve(tolerance=DIGITS)

    def theirs(tolerance):
        return solve_bvp(
            lambda x, y: np.array([y[1], case.curvature(x, *y)]),
            lambda a, b: np.array([a[0] - left, b[0] - right]),
            np.linspace(*case.ends, 101),
            np.zeros((2, 101)),
            tol=tolerance,
            max_nodes=10**5,
        )

    # Its tolerance bounds a residual, so it gets the loosest that proves to give the digits.
    trials = ((10.0**-k, error(theirs(10.0**-k).sol(x)[0])) for k in range(1, 13))
    tolerance, reached = next(trial for trial in trials if trial[1] <= DIGITS)
    print_row(
        f"`{case.equation}`",
        f"{quickest(ours):.3f} s",
        f"{error(ours(0)(x)):.0e}",
        f"{quickest(lambda run: theirs(tolerance)):.3f} s",
        f"{reached:.0e}",
    )


if __name__ == "__main__":
    print(f"{hardware()}.")
    for part in checks, estimates:
        print()
        part()
    print()
    print_header("Equation", "symfem", "Error", "`solve_bvp`", "Error")
    for case in TWO_POINT:
        two_point(case)
