"""Whether a formula can be made the solution of a problem by changing nothing but its data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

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
from ..language.strong_form import zero_on_axis
from ..language.symbols import TIME, Region
from ..mesh.geometry import extent
from . import discontinuities
from .discontinuities import Discontinuity, Jump, between_cells, largest_jump, signals_in
from .sampling import Formulas, Sampler, rms


class Candidate:
    """A candidate exact solution, sampled from t = 0 to `until`."""

    def __init__(self, sampler: Sampler, exact: SolutionFormulas, until: float) -> None:
        self.sampler, self.strong, self.exact, self.until = sampler, sampler.strong, exact, until
        self.lower = with_solution(sampler.strong, exact)

    def entries(self, typed: sympy.Expr) -> list[sympy.Expr]:
        return [by_conditions(entry, self.strong) for entry in self.lower.components(typed)]

    def sources(self) -> list[sympy.Expr]:
        return [e for q in self.strong.equations for term in q.right for e in self.entries(term)]

    def solution(self) -> list[sympy.Expr]:
        return [e for unknown in self.strong.unknowns for e in self.entries(unknown.typed)]

    def typical_sizes(self) -> dict[str, float]:
        """The root mean square of each unknown. One that is 0 gets the largest."""
        values = partial(self.sampler.values, points=self.sampler.inside(200, self.until))
        sizes = {n: float(rms(values(self.lower.components(f)))) for n, f in self.exact.items()}
        return {name: size or max(sizes.values()) or 1.0 for name, size in sizes.items()}

    def jump(self, formulas: Formulas, surfaces: Iterable[Discontinuity]) -> Jump | None:
        gaps = (largest_jump(self.sampler, formulas, s, self.until) for s in surfaces)
        return next(filter(None, gaps), None)

    def cuts(self, formulas: Formulas) -> list[Discontinuity]:
        """The discontinuities that pass through cells."""
        return list(discontinuities.within_cells(self.sampler, formulas, self.until))

    def jump_in_space(self, typed: sympy.Expr, only_within_cells: bool = False) -> Jump | None:
        entries = self.entries(typed)
        if not (self.sampler.dim and (signals_in(entries) or sympy.Tuple(*entries).has(Region))):
            return None
        facets = [] if only_within_cells else [between_cells(self.sampler, self.until)]
        return self.jump(entries, facets + self.cuts(entries))

    def flux_jump(self, only_within_cells: bool = False) -> Jump | None:
        """The jump of a flux, which a solver has to be given as a source on the interface."""
        gaps = (self.jump_in_space(f.typed, only_within_cells) for f in fluxes_of(self.strong))
        return next(filter(None, gaps), None)

    def refuse_if_unfit(self) -> None:
        for unknown in self.strong.unknowns:
            self._check_defined(unknown.name, self.entries(unknown.typed))
            self._check_continuous(unknown.name, unknown.typed)
            self._check_axis(unknown.name, unknown.typed)
        for what, gap in self.periodic_jumps():
            raise ProblemError(
                f"The exact solution is not periodic, as the problem is: {what} differs by "
                f"{gap.size:.3g} between opposite sides. Give a periodic one, or none."
            )

    def _shown(self, name: str) -> str:
        return f"The exact solution {name} = {plain_text(self.exact[name], limit=80)}"

    def _check_defined(self, name: str, entries: list[sympy.Expr]) -> None:
        points = self.sampler.inside(400, self.until)
        is_finite = np.isfinite(self.sampler.values(entries, points)).all(axis=0)
        if not is_finite.all() and not sympy.Tuple(*entries).has(TIME):
            where = replace(points, t=0 * points.t).where(is_finite.argmin())
            raise ProblemError(f"{self._shown(name)} has no finite real value {where}.")

    def _conforming(self, name: str, typed: sympy.Expr) -> dict[str, sympy.Expr]:
        """What elements keep continuous: the value and, in fourth order, the slope."""
        slots = (s for flux in fluxes_of(self.strong) for s in flux.slots if s.unknown == name)
        is_beam = any(slot.along for slot in slots)
        return {"value": typed} | ({"slope": op.Grad(typed, self.sampler.dim)} if is_beam else {})

    def _check_continuous(self, name: str, typed: sympy.Expr) -> None:
        sampler, parts = self.sampler, self._conforming(name, typed)
        found = {f"its {what}": self.jump_in_space(part) for what, part in parts.items()}
        for what in ("its value in time", "its rate")[: time_orders(self.strong)[name]]:
            entries = self.entries(typed)
            found[what] = self.jump(entries, discontinuities.in_time(sampler, entries, self.until))
            typed = op.Partial(typed, TIME)
        for what, gap in found.items():
            if gap:
                raise ProblemError(
                    f"{self._shown(name)} cannot be manufactured: {what} jumps by {gap.size:.3g} "
                    f"{gap.where}, and no source makes up for that. Give a smoother one."
                )

    def _check_axis(self, name: str, typed: sympy.Expr) -> None:
        if not self.sampler.dim or not len(self.sampler.axis):
            return
        slope = self.entries(op.Partial(typed, self.strong.frame.coordinates[0]))
        if is_odd := name in {jet.unknown for jet in zero_on_axis(self.strong)}:
            slope[0] = self.entries(typed)[0] / extent(self.sampler.mesh)
        near = self.sampler.on_facets(self.sampler.axis, self.until)
        near.x[:, 0] = 1e-6 * extent(self.sampler.mesh)
        usual = rms(self.sampler.values(slope, self.sampler.inside(200, self.until)))
        if np.nan_to_num(abs(self.sampler.values(slope, near))).max() > 2e-3 * usual:
            if is_odd:
                raise ProblemError(
                    f"{self._shown(name)} is not smooth on the axis. Across it a component is r "
                    "times a formula in r^2, and along it a formula in r^2."
                )
            raise ProblemError(
                f"{self._shown(name)} is not smooth on the axis: its slope along r is not 0 at "
                "r = 0, so the body would have a point there. Use a formula in r^2, such as cos(r)."
            )

    def periodic_jumps(self) -> list[tuple[str, Jump]]:
        if not any(entry.periodic for entry in self.strong.boundary):
            return []
        parts = {
            f"the {what} of {unknown.name}": part
            for unknown in self.strong.unknowns
            for what, part in self._conforming(unknown.name, unknown.typed).items()
        }
        parts |= {f"the flux {plain_text(f.typed)}": f.typed for f in fluxes_of(self.strong)}
        surfaces = discontinuities.periodic_pairs(self.sampler, self.until)
        gaps = ((what, self.jump(self.entries(part), surfaces)) for what, part in parts.items())
        return [(what, gap) for what, gap in gaps if gap]
