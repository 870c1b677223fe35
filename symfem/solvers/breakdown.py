"""Where a run in time breaks down, and what to try.

All advice leads one way, so that following it ends: fixed steps and SciPy's methods advise the
default method, and that advises a change to the problem or to its end time.
"""

from __future__ import annotations

import numpy as np

from ..base.errors import listing
from ..fem.assembler import Assembler
from ..fem.cell_values import State
from ..fem.discrete_problem import DiscreteProblem
from ..fem.nodal import NodalAssembler
from ..kernels.peaks import peaks_of
from ..language.options import Options

SKIPPED_PEAK = (
    "jumped over a peak in the coefficient of the time derivative, such as a latent heat."
)


def crosses_pole(discrete: DiscreteProblem, old: State, new: State, t: float, end: float) -> bool:
    """A pole that moves is crossed only if it is in the way at both times."""
    return bool(discrete.poles) and all(
        discrete.share_to_pole(old, new, time) <= 1 for time in (end, t)
    )


def skips_peak(discrete: DiscreteProblem, old: State, new: State, t: float) -> bool:
    """Whether the mass peaks between two states, as an apparent heat capacity does at melting."""
    mass = discrete.linear[discrete.time_order]
    return mass.uses_unknowns and any(
        peaks.lie_between(*ends)
        for form, assembler in mass.terms
        if (peaks := peaks_of(form.kernel)) and isinstance(assembler, Assembler | NodalAssembler)
        for ends in zip(assembler.lookups(old, t), assembler.lookups(new, t), strict=True)
    )


def place(discrete: DiscreteProblem, t: float, values: np.ndarray, dof: int) -> str:
    """As in `t = 0.5, where u = 3 at x = 0.25`."""
    space, names = discrete.space, discrete.forms.names
    name, component = next(
        (name, component)
        for name, component in zip(names, space.components, strict=True)
        if dof in range(space.size)[component.span]
    )
    if component.field.layout.hermite:
        dof -= (dof - component.field.offset) % 2  # the value, and not the slope, at that node
    point = zip(discrete.forms.letters, space.points[dof], strict=False)
    at = ", ".join(f"{letter} = {x:.4g}" for letter, x in point)
    return f"t = {t:.6g}, where {name} = {values[dof]:.3g}" + (f" at {at}" if at else "")


def most_changed(discrete: DiscreteProblem, old: np.ndarray, new: np.ndarray) -> int:
    """The free degree of freedom that changed most for the size of its field."""
    space, free = discrete.space, discrete.constraints.free
    with np.errstate(all="ignore"):
        sizes = np.maximum(space.field_sizes(old), space.field_sizes(new)) + 1e-300
        changes = abs(new - old) / np.repeat(sizes, [field.size for field in space.fields])
    return int(free[changes[free].argmax()]) if len(free) else 0


def to_default(options: Options) -> str:
    names = ("steps", "dt", "theta", "scheme")
    given = [name for name in names if getattr(options, name) is not None]
    return f"Leave out {listing(given)} for the default method, whose implicit steps adapt."


def to_earlier_end(t: float) -> str:
    """Well before `t`, since another run need not break down at quite the same time."""
    return f" Solve with until={0.98 * t:.3g} to look at what leads up to it." if t else ""
