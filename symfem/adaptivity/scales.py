"""What each unknown's error is measured against: its norm, unless that means nothing."""

from __future__ import annotations

import numpy as np

from ..base.options import Options
from ..evaluation.discrete_solution import DiscreteSolution
from ..evaluation.norms import root_volume
from .comparison import Comparison
from .job import Job, starts_singular

_ROUNDING = 1e-11


def scales(job: Job, options: Options, comparison: Comparison) -> np.ndarray:
    """Shape (n_steps, n_fields). An unknown may be 0, or have died away, at some times or all."""
    solution, sizes, errors = comparison.solution, comparison.sizes, comparison.l2
    space, trajectory = solution.space, solution.trajectory
    heights = np.array([abs(trajectory.states[:, 0, s]).max(axis=1) for s in space.blocks.spans]).T
    tallest, ever = heights[comparison.steps].max(axis=0), heights.max(axis=0)
    if trajectory.peaks is not None:
        ever = space.blocks.sizes(trajectory.peaks)
    if starts_singular(job):
        ever = tallest
    # The peak of a time that was not compared is judged by the heights of the solution.
    volume = root_volume(solution)
    peaks = np.maximum(sizes.max(axis=0), 0.3 * volume * ever * (ever > 10 * tallest))
    if solution.times is not None:
        is_asked = options.tolerance is not None
        floors = np.where(sizes < 0.3 * errors, 1.0, 1e-6 if is_asked else 1e-2)
        if not (is_asked or options.times):
            floors[:-1] = 1
        sizes = np.maximum(sizes, floors * peaks)
    # A multiplier that is 0 is all error, in this solution or in the better one.
    degrees = np.array([field.element.degree for field in space.fields])
    is_zero = np.minimum(peaks, volume * ever) < 0.3 * errors.max(axis=0)
    is_zero &= degrees < degrees.max()
    if (is_tiny := (peaks < _ROUNDING * peaks.max()) & (errors.max(axis=0) > 0)).any():
        is_zero |= is_tiny & _is_rounding(job, comparison.better)
    return np.maximum(np.where(is_zero, peaks.max(), sizes), 1e-300)


def _is_rounding(job: Job, solution: DiscreteSolution) -> np.ndarray:
    """Whether an unknown's terms vanish beside the others in each equation, whatever the units."""
    discrete, blocks = job.system(solution), solution.space.blocks
    states, t = solution.trajectory.states[:, 0], solution.time_of(-1)
    state, orders = discrete.at_rest(states[-1]), range(discrete.time_order + 1)
    matrices = [discrete.matrix(k, state, t) / (abs(t) or 1) ** k for k in orders]
    heights = abs(states).max(axis=0)
    totals = abs(discrete.force(state, t)) + sum(abs(matrix) @ heights for matrix in matrices)
    terms = []
    for span in blocks.spans:
        own = np.zeros_like(states[0])
        own[span] = states[abs(states[:, span]).max(axis=1).argmax(), span]
        terms.append(np.max([blocks.sizes(matrix @ own) for matrix in matrices], axis=0))
    return (np.array(terms) <= _ROUNDING * blocks.sizes(totals)).all(axis=1)
