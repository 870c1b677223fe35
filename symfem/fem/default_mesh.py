"""The number of cells of a default mesh, chosen so that they end where the data jump."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import ceil, lcm, prod

import numpy as np

from ..kernels.events import EventLocator
from ..mesh.fitted import FittedGrid
from ..mesh.shape import Shape
from .coefficients import EvaluationContext

Shares = Sequence[np.ndarray]
_DEFAULT_CELLS = {1: 100, 2: 40, 3: 10}
_LARGEST_MULTIPLE = {1: 2000, 2: 120, 3: 20}


def default_cells(shape: Shape, jumps: Shares, usual: int = 0) -> int | tuple[int, ...]:
    """Roughly square cells, which end where the problem has a jump or the edge of a place."""
    usual = usual or _DEFAULT_CELLS[shape._dim]
    if not shape._sides:
        return usual
    lengths = [float(high - low) for low, high in shape._bounds]
    mean = prod(lengths) ** (1 / len(lengths))
    wanted = (min(max(usual * length / mean, 4), 10 * usual) for length in lengths)
    pairs = zip(wanted, aligning_multiples(shape, jumps), strict=True)
    counts = tuple(
        lcm(multiple, 2) * ceil(count / lcm(multiple, 2) - 1e-9) for count, multiple in pairs
    )
    return counts if len(counts) > 1 else counts[0]


def aligning_multiples(shape: Shape, jumps: Shares) -> tuple[int, ...]:
    """By axis: with a multiple of so many cells, jumps lie on facets. 1 if none does that."""
    multiples, largest = [], _LARGEST_MULTIPLE[shape._dim]
    for axis, shares in enumerate(jumps):
        if isinstance(shape, FittedGrid):
            shares = shape.on_uniform_grid(axis, shares)
        fractions = {Fraction(share).limit_denominator(largest): share for share in shares}
        multiple = lcm(*(f.denominator for f, share in fractions.items() if abs(f - share) < 1e-9))
        multiples.append(multiple if multiple <= largest else 1)
    return tuple(multiples)


def jump_shares(shape: Shape, planes: Sequence[EventLocator], context: EvaluationContext) -> Shares:
    """By axis: where the planes lie, as shares of the side."""
    bounds = [(float(low), float(high)) for low, high in shape._bounds]
    return [
        (events.between(low, high, context.at()) - low) / (high - low)
        for events, (low, high) in zip(planes, bounds, strict=False)
    ]
