"""Choosing the panels that show some quantities of a solution."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..base.errors import ProblemError
from ..evaluation.discrete_solution import DiscreteSolution
from ..language.options import one_of
from ..mesh.geometry import extent, outline_of
from .colour_maps import PlanePanel, Relief, Solid
from .figures import Panel, is_constant, peak_of, spread_out
from .sampling import Lattice, along_line, cut_open, over_sheet
from .series import PlotSeries, Quantity, quantities_of, sampled

_LARGEST_VALUE = 1e30
# The fewest and most triangles. Matplotlib draws them far faster in the plane than in space.
_IN_PLANE, _IN_SPACE = (20_000, 250_000), (12_000, 60_000)
_MOST_IN_ALL_FRAMES = 4_000_000
_SURFACE_LINES = 80


def read_kind(kind: Any, states: DiscreteSolution) -> str | None:
    if kind is None:
        return None
    kind, dim = one_of("surface", "deformed", "error")(kind, "kind"), states.space.dim
    if kind == "surface" and (dim == 0 or (dim == 1 and states.times is None)):
        raise ProblemError(
            'kind="surface" draws over (x, t) or (x, y), and this solution has one variable. '
            "Leave out kind."
        )
    if kind == "deformed" and dim < 2:
        raise ProblemError('kind="deformed" is for a vector in 2D or 3D. Leave out kind.')
    return kind


def surfaces_in_time(
    states: DiscreteSolution, quantities: list[Quantity], steps: list[int]
) -> list[Relief]:
    """Over (x, t), in one frame."""
    assert states.times is not None
    if len(steps) < 2:
        raise ProblemError("A surface over (x, t) needs at least two times.")
    steps = [steps[k] for k in spread_out(states.times[steps], 2 * _SURFACE_LINES)]
    mesh = states.space.mesh
    line = along_line(mesh, math.ceil(_SURFACE_LINES / len(mesh.cells)))
    chosen = spread_out(np.arange(len(line.points)), 4 * _SURFACE_LINES)
    cells, reference, points = (part[chosen] for part in line[:3])
    line = line._replace(cells=cells, reference=reference, points=points)
    # A triangle has one colour, so long steps are drawn in several strips.
    strips = math.ceil(_SURFACE_LINES / len(steps))
    rows = np.linspace(0, len(steps) - 1, strips * (len(steps) - 1) + 1)
    blend = np.maximum(1 - abs(rows[:, None] - np.arange(len(steps))), 0)
    grid = _grid(line.points[:, 0], blend @ states.times[steps])
    letters = (*states.strong.frame.letters, "t")
    parts = [p for q in quantities for p in sampled(states, q, line, steps).scalars()]
    return [Relief(letters, grid, _blended(part, blend), None) for part in parts]


def _blended(series: PlotSeries, blend: np.ndarray) -> PlotSeries:
    """Mixtures of the frames, all in one frame. A gap reaches only those that it is a part of."""
    series = series.below(_LARGEST_VALUE)
    is_gap = blend @ np.isnan(series.values) > 0
    values = np.where(is_gap, np.nan, blend @ np.nan_to_num(series.values))
    return PlotSeries(series.label, values.reshape(1, -1))


def _grid(x: np.ndarray, y: np.ndarray) -> Lattice:
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(x, y)])
    first = (len(x) * np.arange(len(y) - 1)[:, None] + np.flatnonzero(np.diff(x))).reshape(-1, 1, 1)
    pieces = first + np.array([(0, 1, len(x)), (1, len(x) + 1, len(x))])
    return Lattice(np.zeros(0), np.zeros(0), points, pieces.reshape(-1, 3), points)


def colour_panels(
    states: DiscreteSolution, quantity: Quantity, steps: list[int], kind: str | None
) -> list[Panel]:
    """For a domain in 2D or 3D: one panel for each real scalar or vector in the quantity."""
    mesh, letters = states.space.mesh, tuple(states.strong.frame.letters)
    lattice, is_opened = _lattice(states, quantity, steps, kind)
    whole = sampled(states, quantity, lattice, steps)
    is_vector = len(quantity.compiled.shape) == 1
    shifts, note = None, ""
    if kind == "deformed":
        moving = whole if is_vector else sampled(states, _displacement(states), lattice, steps)
        moves = np.nan_to_num(moving.values.real)
        factor = _magnification(peak_of(moves), extent(mesh))
        shifts, note = factor * moves, f"  (displacement × {factor:g})" * (factor != 1)
    panels: list[Panel] = []
    for part in whole.real_parts() if is_vector else whole.scalars():
        shown = (part.modulus() if part.values.ndim > 2 else part).below(_LARGEST_VALUE)
        shown = PlotSeries(shown.label + note, shown.values)
        if mesh._dim == 3:
            is_whole = shifts is None and mesh._curved and not is_opened
            panels.append(
                Solid(letters, lattice, shown, shifts, creased=mesh if is_whole else None)
            )
        elif kind == "surface":
            panels.append(Relief(letters, lattice, shown, None))
        else:
            outline = outline_of(mesh)
            has_arrows = part.values.shape[2:] == (2,) and shifts is None and part.values.any()
            arrows = part.values / peak_of(part.modulus().values) if has_arrows else None
            panels.append(PlanePanel(letters, lattice, shown, shifts, outline, arrows))
    return panels


def _lattice(
    states: DiscreteSolution, quantity: Quantity, steps: list[int], kind: str | None
) -> tuple[Lattice, bool]:
    """And whether it is that of a solid cut open."""
    mesh = states.space.mesh
    fewest, most = _IN_PLANE if mesh._dim == 2 and kind != "surface" else _IN_SPACE
    most = min(most, _MOST_IN_ALL_FRAMES // len(steps))
    fewest = min(fewest, most // 8)
    if mesh._dim == 2:
        return over_sheet(mesh, fewest, most), False
    skin = over_sheet(mesh, fewest, most, mesh._topology.exterior)
    opened = over_sheet(mesh, fewest, most, cut_open(mesh))
    low, high = _extremes(states, quantity, opened, steps[-1])
    # Under fixed values the boundary shows little or nothing of what happens.
    is_hidden = np.ptp(_extremes(states, quantity, skin, steps[-1])) < (high - low) / 2
    return (opened, True) if is_hidden and not is_constant(low, high) else (skin, False)


def _extremes(
    states: DiscreteSolution, quantity: Quantity, lattice: Lattice, step: int
) -> tuple[float, float]:
    """Of the modulus."""
    values = sampled(states, quantity, lattice, [step]).modulus().values
    return np.nanmin(values), np.nanmax(values)


def _displacement(states: DiscreteSolution) -> Quantity:
    for unknown in states.strong.unknowns:
        if unknown.rank == 1:
            return quantities_of(states, unknown.name, None)[0]
    raise ProblemError(
        'kind="deformed" moves the domain by a vector, and this problem has no vector unknown. '
        'Give one as the formula, such as plot("grad(u)", kind="deformed").'
    )


def _magnification(displacement: float, length: float) -> float:
    """A round factor that makes the displacement plain to see; 1 if it is so already."""
    if displacement == 0 or 0.03 <= displacement / length <= 0.3:
        return 1.0
    wanted = 0.15 * length / displacement
    power = 10.0 ** math.floor(math.log10(wanted))
    return max((digit for digit in (2, 5) if digit * power <= wanted), default=1) * power
