"""Random formulas of the whole language against mpmath: residuals, Jacobians, exported code."""

import os
import warnings
from collections import Counter
from random import Random

import numpy as np
from kernels.formula_trees import Evaluation, Undefined, mp, random_formula

import symfem as sf

TRIALS = int(os.environ.get("SYMFEM_TRIALS", 120))
NAMES = ["u", "u", "w", "t", "a"]
STATES = [0.0, 1.0, -1.0, 2.0, 21.0, 0.5, 1e-9, 800.0, -750.0, 1e25, 1e-40]


def reference(tree, point, by, random):
    """For the value and the slope: what it is and how far rounding may move it, or None.

    Also whether every part is a double of moderate size, as exported code needs.
    """
    exact = Evaluation(point, by, lambda: 0)
    found = exact(tree)
    noisy = [Evaluation(point, by, lambda: random.uniform(-1e-14, 1e-14))(tree) for _ in range(5)]
    # What underflows is lost, and a large factor may then make up to 1e-15 of it.
    floor = 1e-14 if min(exact.sizes, default=1) < 1e-140 else 1e-80
    results = []
    for value, others in zip(found, zip(*noisy, strict=True), strict=True):
        spread = mp.fsum(abs(other - value) for other in others)
        is_sound = spread <= 1e-7 * abs(value) and abs(value) < 1e300
        tolerance = float(100 * spread + 1e-11 * abs(value) + floor)
        results.append((complex(value), tolerance) if is_sound else None)
    return *results, all(1e-70 < size < 1e70 for size in exact.sizes)


def cases(tree, given, is_complex, random):
    """Points at which the formula has a value that doubles can be held to."""
    for _ in range(6):
        point = given | {
            name: random.choice(STATES) if random.random() < 0.3 else random.uniform(-2, 3)
            for name in "uwt"
        }
        if is_complex:
            point |= {name: complex(point[name], random.uniform(-2, 2)) for name in "uw"}
        try:
            value, slope, is_moderate = reference(tree, point, "u", random)
            other = reference(tree, point, "w", random)[1]
        except Undefined:
            continue
        if value:
            yield point, value, [slope, other] if slope and other else [], is_moderate


def compare(seed, counts):
    random = Random(seed)
    is_complex = random.random() < 0.2
    tree = random_formula(random, random.choice([2, 3, 3, 4]), NAMES + ["i"] * is_complex)
    given = {"a": random.choice([2, -3, 0.3, 19, 2e-5])}
    if not (chosen := list(cases(tree, given | {"i": 1j}, is_complex, random))):
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            equations = [f"u_t + {tree} = 0", "w_t = u^2 + t*a" + " + i*u" * is_complex]
            problem = sf.Problem(
                equations, initial=["u = 0", "w = 0"], given=given, unknowns=["u", "w"]
            )
        system, exported = problem.discretize(), {}
    except sf.ProblemError:
        counts["refused"] += 1  # a constant beyond the limits, or undefined in an idle branch
        return
    exec(problem.export("numpy"), exported)
    for point, value, slopes, is_moderate in chosen:
        state, t = np.array([point["u"], point["w"]]), point["t"]
        found = [("value", system.residual(state, t)[0], value)]
        if slopes:
            found += zip(["slope"] * 2, system.jacobian(state, t).toarray()[0], slopes, strict=True)
        if is_moderate:
            with np.errstate(all="ignore"):
                found.append(("exported value", exported["system_residual"](t, state)[0], value))
                row = exported["system_jacobian"](t, state)[0]
            found += zip(["exported slope"] * 2, row, slopes, strict=False)
        for what, result, (expected, tolerance) in found:
            assert abs(result - expected) <= tolerance, (
                f"seed {seed}: {what} of {tree} at {point} is {result}, not {expected}"
            )
            counts[what] += 1


def test_random_formulas_agree_with_mpmath():
    counts = Counter()
    for seed in {*range(TRIALS), 808, 809, 2626}:
        compare(seed, counts)
    print(counts)
    assert counts["refused"] < TRIALS / 10
    assert min(counts[what] for what in ("value", "slope", "exported slope")) > TRIALS
