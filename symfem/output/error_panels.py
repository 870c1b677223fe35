"""Panels that show where the estimated error is: by cell, or over time without a domain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..evaluation.discrete_solution import DiscreteSolution
from ..mesh.geometry import outline_of
from ..mesh.mesh import Mesh
from .colour_maps import PlanePanel, Solid
from .curves import Curves, curves_by_cell, curves_of_steps
from .figures import Panel, peak_of
from .sampling import over_sheet, surface_of
from .series import PlotSeries

Errors = dict[str, np.ndarray]  # by unknown, (n_steps, n_cells); without a domain there is one cell
_LARGEST_VALUE = 1e30
_IN_PLANE, _IN_SPACE, _IN_SKIN = 250_000, 60_000, 4_000  # the most triangles


def _scale_up_to(peak: float) -> ScalarMappable:
    return ScalarMappable(Normalize(0, peak or 1), "YlOrRd")


class _PlaneError(PlanePanel):
    @cached_property
    def scale(self) -> ScalarMappable:
        return _scale_up_to(peak_of(self.series.values))


@dataclass(frozen=True, eq=False)
class _WorstCells(Solid):
    """Some cells of a solid, seen through its skin. The worst may be hidden among them."""

    skin: np.ndarray  # triangles (n, 3, 3)
    peak: float

    @cached_property
    def scale(self) -> ScalarMappable:
        return _scale_up_to(self.peak)

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.transpose([self.skin.min(axis=(0, 1)), self.skin.max(axis=(0, 1))])

    def prepare(self, ax: Any) -> None:
        super().prepare(ax)
        glass = Poly3DCollection(self.skin, facecolors=(0.3, 0.4, 0.5, 0.06), antialiased=False)
        ax.add_collection(glass, autolim=False)


def _series(errors: Errors) -> list[PlotSeries]:
    return [PlotSeries(f"error of {n}", e).below(_LARGEST_VALUE) for n, e in errors.items()]


def error_curves(states: DiscreteSolution, steps: list[int], errors: Errors) -> Curves:
    """On an interval, or without a domain."""
    curves = curves_by_cell if states.space.dim else curves_of_steps
    return curves(states, _series(errors), steps)


def error_panels(states: DiscreteSolution, errors: Errors) -> list[tuple[Panel, int]]:
    """In 2D or 3D: a panel and its frame, for each unknown and then each step."""
    mesh, letters = states.space.mesh, tuple(states.strong.frame.letters)
    frames = [(series, k) for series in _series(errors) for k in range(len(series.values))]
    if mesh._dim == 3:
        return [(_worst_cells(mesh, letters, series, k), 0) for series, k in frames]
    lattice = over_sheet(mesh, _IN_SKIN if mesh._curved else 1, _IN_PLANE)
    outline = outline_of(mesh)
    spread = [(PlotSeries(s.label, s.values[:, lattice.cells]), k) for s, k in frames]
    return [(_PlaneError(letters, lattice, s, None, outline, None), k) for s, k in spread]


def _worst_cells(mesh: Mesh, letters: tuple[str, ...], series: PlotSeries, frame: int) -> Panel:
    values = series.values[frame]
    worst = np.flatnonzero(~(values < values.max() / 2))
    lattice = over_sheet(mesh, 1, _IN_SPACE, surface_of(mesh, worst))
    skin = over_sheet(mesh, 1, _IN_SKIN, mesh._topology.exterior)
    shown = PlotSeries(f"{series.label}, where above half its peak", values[None, lattice.cells])
    peak = peak_of(series.values)
    return _WorstCells(letters, lattice, shown, None, skin.drawn_at[skin.pieces], peak)
