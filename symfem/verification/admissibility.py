"""Whether a formula can be made the solution of a problem by changing nothing but its data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..forms.operator_structure import (
    SolutionFormulas,
    by_conditions,
    fluxes_of,
    time_orders,
    with_solution,
)
from ..language import operators as op
from ..language.plain_text import plain_text
from ..language.symbols import TIME, Region
from ..mesh.geometry import extent
from .discontinuities import (
    Discontinuity,
    Gap,
    between_cells,
    in_time,
    largest_gap,
    periodic_seams,
    signals_in,
    within_cells,
)
from .sampling import Site, rms


class Candidate:
    """A formula for each unknown, tried on a site from t = 0 to `until`."""

    def __init__(self, site: Site, exact: SolutionFormulas, until: float) -> None:
        self.site, self.strong, self.exact, self.until = site, site.strong, exact, until
        self.lower = with_solution(site.strong, exact)

    def entries(self, typed: sympy.Expr) -> list[sympy.Expr]:
        return [by_conditions(entry, self.strong) for entry in self.lower.components(typed)]

    def gap(self, formulas: Sequence[sympy.Expr], seams: Sequence[Discontinuity]) -> Gap | None:
        gaps = (largest_gap(self.site, formulas, seam, self.until) for seam in seams)
        return next(filter(None, gaps), None)

    def cuts(self, formulas: Sequence[sympy.Expr]) -> list[Discontinuity]:
        return list(within_cells(self.site, formulas, self.until)) if self.site.dim else []

    def seams(self, formulas: Sequence[sympy.Expr]) -> list[Discontinuity]:
        has_branches = signals_in(formulas) or sympy.Tuple(*formulas).has(Region)
        if not (self.site.dim and has_branches):
            return []
        return [between_cells(self.site, self.until), *self.cuts(formulas)]

    def flux_gap(self, only_within_cells: bool = False) -> Gap | None:
        """The jump of a flux, which a solver has to be given as a source on the interface."""
        find = self.cuts if only_within_cells else self.seams
        fluxes = (self.entries(flux.typed) for flux in fluxes_of(self.strong))
        return next(filter(None, (self.gap(flux, find(flux)) for flux in fluxes)), None)

    def refuse_if_unfit(self) -> None:
        for unknown in self.strong.unknowns:
            self._check_defined(unknown.name, self.entries(unknown.typed))
            self._check_continuous(unknown.name, unknown.typed)
            self._check_axis(unknown.name, unknown.typed)
        self._check_periodic()

    def _shown(self, name: str) -> str:
        return f"The exact solution {name} = {plain_text(self.exact[name], limit=80)}"

    def _check_defined(self, name: str, entries: list[sympy.Expr]) -> None:
        points = self.site.inside(400, self.until)
        is_finite = np.isfinite(self.site.values(entries, points)).all(axis=0)
        if not is_finite.all() and not sympy.Tuple(*entries).has(TIME):
            where = Gap(0, points.x[is_finite.argmin()], 0).where
            raise ProblemError(f"{self._shown(name)} has no finite real value {where}.")

    def _conforming(self, name: str, typed: sympy.Expr) -> dict[str, sympy.Expr]:
        """What elements keep continuous: the value and, in fourth order, the slope."""
        slots = (s for flux in fluxes_of(self.strong) for s in flux.slots if s.unknown == name)
        is_beam = any(slot.along for slot in slots)
        return {"value": typed} | ({"slope": op.Grad(typed, 1)} if is_beam else {})

    def _check_continuous(self, name: str, typed: sympy.Expr) -> None:
        found = {
            f"its {what}": self.gap(entries := self.entries(part), self.seams(entries))
            for what, part in self._conforming(name, typed).items()
        }
        for what in ("its value in time", "its rate")[: time_orders(self.strong)[name]]:
            entries = self.entries(typed)
            found[what] = self.gap(entries, list(in_time(self.site, entries, self.until)))
            typed = op.Partial(typed, TIME)
        for what, gap in found.items():
            if gap:
                raise ProblemError(
                    f"{self._shown(name)} cannot be manufactured: {what} jumps by {gap.size:.3g} "
                    f"{gap.where}, and no source makes up for that. Give a smoother one."
                )

    def _check_axis(self, name: str, typed: sympy.Expr) -> None:
        if not self.site.dim or not len(self.site.axis):
            return
        slope = self.entries(op.Partial(typed, self.strong.frame.coordinates[0]))
        near = self.site.on_facets(self.site.axis, self.until)
        near.x[:, 0] = 1e-6 * extent(self.site.mesh)
        usual = rms(self.site.values(slope, self.site.inside(200, self.until)))
        if np.nan_to_num(abs(self.site.values(slope, near))).max() > 2e-3 * usual:
            raise ProblemError(
                f"{self._shown(name)} is not smooth on the axis: its slope along r is not 0 at "
                "r = 0, so the body would have a point there. Use a formula in r^2, such as cos(r)."
            )

    def periodic_misses(self) -> list[tuple[str, Gap]]:
        if not any(entry.periodic for entry in self.strong.boundary):
            return []
        parts = {
            f"the {what} of {unknown.name}": part
            for unknown in self.strong.unknowns
            for what, part in self._conforming(unknown.name, unknown.typed).items()
        }
        parts |= {f"the flux {plain_text(f.typed)}": f.typed for f in fluxes_of(self.strong)}
        seams = periodic_seams(self.site, self.until)
        gaps = ((what, self.gap(self.entries(part), seams)) for what, part in parts.items())
        return [(what, gap) for what, gap in gaps if gap]

    def _check_periodic(self) -> None:
        for what, gap in self.periodic_misses():
            raise ProblemError(
                f"The exact solution is not periodic, as the problem is: {what} differs by "
                f"{gap.size:.3g} between opposite sides. Give a periodic one, or none."
            )
