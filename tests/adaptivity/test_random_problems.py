"""Estimates and tolerances against true errors."""

import os
import warnings

import numpy as np
import pytest
from adaptivity.known_solutions import KINDS, case_of

import symfem as sf
from symfem.adaptivity import policy
from symfem.adaptivity.loop import Limits

SEEDS = range(int(os.environ.get("SYMFEM_TRIALS", len(KINDS))))


def run(case, **options):
    if case.eigenvalues is None:
        return case.problem.solve(**case.options, **options)
    return case.problem.modes(len(case.eigenvalues), **options)


def true_errors(case, result, t=None):
    """By unknown or eigenvalue that is not 0: the error, and the size that it is relative to."""
    if case.eigenvalues is not None:
        sizes = np.where(case.eigenvalues > 0, case.eigenvalues, case.eigenvalues.max())
        return abs(result.eigenvalues - case.eigenvalues), sizes
    names = result._states.strong.names
    errors = np.array([result[name].error(t=t) for name in names])
    exact = case.problem._pipeline.strong.exact
    zeros = {name: "[0, 0]" if result._states.field(name).rank else "0" for name, _ in exact}
    return errors, np.array([result[name].error(zeros[name], t=t) for name in names])


def judged(seed):
    """The ratios of estimates to errors, the relative error, and whether there was a warning."""
    case = case_of(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sf.SymfemWarning)
        result = run(case, **case.size, check=True)
    errors, sizes = true_errors(case, result)
    if case.eigenvalues is None:
        estimates = np.array([result[name].estimate() for name in result._states.strong.names])
    else:
        estimates = result.estimate()
    return (
        (estimates / errors.clip(1e-300))[errors > 1e-10 * sizes],
        (errors / sizes).max(),
        bool(caught),
    )


@pytest.mark.slow
def test_estimates_are_within_a_factor_of_two_and_large_errors_are_warned_of():
    found = {seed: judged(seed) for seed in SEEDS}
    assert [seed for seed, (_, error, warned) in found.items() if error > 0.1 and not warned] == []
    small = {seed: ratios for seed, (ratios, error, _) in found.items() if error <= 0.1}
    off = {seed: ratios for seed, ratios in small.items() if (abs(np.log2(ratios)) > 1).any()}
    assert len(small) > len(found) / 2 and len(off) <= 0.05 * len(small), off


def shortfall(seed):
    """The true error over the tolerance, or None if the run said that it was not reached."""
    case, tolerance = case_of(seed), 10.0 ** -(3 + seed // len(KINDS) % 6)
    try:
        result = run(case, tolerance=tolerance)
    except sf.SolveError as error:
        assert "was not reached" in str(error) and error.solution is not None
        return None
    times = getattr(result, "times", None)
    kept = [None] if times is None else times[:: -max(len(times) // 4, 1)]
    return max(np.divide(*true_errors(case, result, t)).max() for t in kept) / tolerance


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tolerance_is_met_or_said_not_to_be(seed, monkeypatch):
    monkeypatch.setattr(policy, "_TOLERANCE", Limits(2, 4))
    ratio = shortfall(seed)
    assert ratio <= 2 if ratio is not None else seed >= len(KINDS)
