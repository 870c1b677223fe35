"""Shu and Osher's strong-stability-preserving steps of third order, limited after each stage."""

from __future__ import annotations

from math import ceil
from typing import Any

import numpy as np

from ..base.errors import NotFinite, SolveError
from ..base.options import Options
from ..base.work import spend
from ..linalg.system import DiscreteSystem
from .adaptive import Observer, segments
from .breakdown import place
from .step_monitor import StepMonitor

_RTOL = 1e-5
_AT_SHOCKS = 1e-2  # there the estimate only sees the limiter, unless a source is stiff


def integrate_explicitly(
    discrete: DiscreteSystem,
    values: np.ndarray,
    stops: list[float],
    options: Options,
    observe: Observer,
) -> dict[str, Any]:
    """Each step is as long as the Courant number and the embedded Heun step allow."""
    law, until, rejected = discrete.conservation_law, stops[-1], 0
    assert law is not None
    rtol, size = options.rtol or options.step_tolerance or _RTOL, 1e-2 * until
    limit = law.limited if options.limits_slopes else lambda unlimited: unlimited
    values, monitor = limit(values), StepMonitor(until)

    def euler(stage: np.ndarray, t: float, h: float) -> np.ndarray:
        return stage - h * (law.inverse_mass @ discrete.force((stage,), t))

    for part in segments(discrete, stops, cautious=False):
        t = part.start
        while t < part.end:
            spend(150, 80 * discrete.size)
            longest = min(size, law.stable_step(values, part.clock(t)))
            count = ceil(min((part.end - t) / longest, 20) - 1e-9)
            h, error, cause = (part.end - t) / max(count, 1) if count < 20 else longest, np.inf, ""
            try:
                with np.errstate(all="ignore"):
                    first = limit(plain := euler(values, part.clock(t), h))
                    second = limit((3 * values + euler(first, part.clock(t + h), h)) / 4)
                    third = (values + 2 * euler(second, part.clock(t + h / 2), h)) / 3
                    allowed = rtol if first is plain else max(rtol, _AT_SHOCKS)
                    error = _relative(discrete, third - 2 * second + values, third) / allowed
            except NotFinite as trouble:
                cause = f" {trouble}"
            size = (
                h * float(np.clip(0.9 * np.nan_to_num(error, nan=1e9) ** (-1 / 3), 0.2, 3))
                if error
                else 3 * h
            )
            if error <= 1:
                values, t = limit(third), part.end if count <= 1 else t + h
                size = max(size, longest) if h < longest else size
                observe(t, (values,))
            rejected += not error <= 1
            if size < 1e-13 * until or (monitor.step(t, 0) and monitor.is_hopeless):
                where = place(discrete, t, values, int(abs(values).argmax()))
                raise SolveError(
                    f"The explicit steps became too short at {where}.{cause} The solution may blow "
                    "up, or reach a vacuum. If a source is stiff, give steps, which are implicit."
                )
    return {"rejected_steps": rejected}


def _relative(discrete: DiscreteSystem, error: np.ndarray, values: np.ndarray) -> float:
    """The mean error of each unknown, over its largest value."""
    sizes = discrete.blocks.sizes(values)
    means = np.array([abs(error[span]).mean() for span in discrete.blocks.spans])
    return float((means / (np.maximum(sizes, 1e-3 * sizes.max()) + 1e-300)).max())
