"""Picking solutions that are demanding and tame. The same problem always gets the same ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy
from sympy import Rational

from ..forms.operator_structure import (
    SolutionFormulas,
    as_typed,
    by_conditions,
    conditions_by_slot,
    fluxes_of,
    is_linear_problem,
    time_orders,
    with_solution,
)
from ..language.derivatives import jumps
from ..language.lowering import Lowering
from ..language.symbols import TIME, Jet, Region
from ..mesh.geometry import extent
from . import manufactured_solutions
from .admissibility import Candidate
from .discontinuities import between_cells, periodic_seams, signals_in, within_cells
from .interfaces import Plane, plane_of, with_kinks
from .manufactured_solutions import Axis
from .sampling import Site, rms
from .scaling import Balance, Scales, round_number
from .slabs import with_slabs_as_conditions

Bounds = Sequence[tuple[sympy.Expr, sympy.Expr]]
_MOST_SEAMS = 6
_VARIANTS = 5


class Chooser:
    """`until` is the time span to fill. Without one it is found, starting from `usual_until`.

    With `may_kink`, a solution bends where a coefficient jumps, so that its flux does not. Where it
    cannot, it is flat there.
    """

    def __init__(
        self,
        site: Site,
        bounds: Bounds | None,
        until: float | None = None,
        usual_until: float = 1.0,
        may_kink: bool = True,
    ) -> None:
        self.site, self.bounds, self.may_kink = site, bounds, may_kink
        self.strong = with_slabs_as_conditions(site)
        self.fixed_until, self.usual_until = until, until or usual_until
        self.time_order = max(time_orders(self.strong).values())
        self.lower = Lowering(self.strong.frame, piecewise=True)

    @cached_property
    def axes(self) -> list[Axis]:
        if not self.site.dim:
            return []
        shifts = [s.after.x[0] - s.before.x[0] for s in periodic_seams(self.site, 1.0)]
        axes = []
        for k, x in enumerate(self.strong.frame.coordinates):
            along = self.site.mesh.points[:, k]
            periods = [abs(shift[k]) for shift in shifts if abs(shift[k]) > 1e-6 * np.ptp(along)]
            low, high = self.bounds[k] if self.bounds else _round_bounds(along.min(), along.max())
            if periods:
                length = high - low if self.bounds else round_number(min(periods), 8)
                axes.append(Axis(x, low, length, "periodic"))
            elif k == 0 and len(self.site.axis):
                axes.append(Axis(x, sympy.S.Zero, high, "radial"))
            else:
                axes.append(Axis(x, low, high - low))
        return axes

    @cached_property
    def fluxes(self) -> list[sympy.Expr]:
        entries = (e for flux in fluxes_of(self.strong) for e in flux.components(self.lower))
        return [by_conditions(entry, self.strong) for entry in entries]

    @cached_property
    def signals(self) -> list[sympy.Expr]:
        """Those that change a flux's branch somewhere in the domain, each once."""
        coordinates, found = self.strong.frame.coordinates, {}
        points = self.site.inside(2000, self.usual_until)
        for signal in signals_in(self.fluxes):
            if signal.has(*coordinates) and not signal.has(Jet, Region):
                values = self.site.values([signal], points).real
                if (values > 0).any() and (values < 0).any():
                    found[plane_of(signal, self.strong.frame) or signal] = signal
        return list(found.values())

    @cached_property
    def is_aligned(self) -> bool:
        """Whether the branches of the fluxes change only between cells."""
        return not (self.signals and any(within_cells(self.site, self.fluxes, self.usual_until)))

    def _region_borders(self) -> list[sympy.Expr]:
        """The planes in which the borders of named regions lie."""
        regions = sorted(sympy.Tuple(*self.fluxes).atoms(Region), key=str)
        if not regions:
            return []
        seam, size = between_cells(self.site, 1.0), extent(self.site.mesh)
        before, after = (self.site.values(regions, side) for side in (seam.before, seam.after))
        border = seam.before[(before != after).any(axis=0)]
        normals = (
            border.normal * np.sign(border.normal @ np.pi ** np.arange(self.site.dim))[:, None]
        )
        planes = np.column_stack([normals, (normals * border.x).sum(axis=1) / size])
        distinct = planes[np.unique(planes.round(4) + 0.0, axis=0, return_index=True)[1]]
        variables = (*self.strong.frame.coordinates, -1)
        scaled = distinct.round(7) * [*[1] * self.site.dim, size]
        return [
            sympy.Add(*(round_number(c, 6) * x for c, x in zip(plane, variables, strict=True)))
            for plane in scaled[: _MOST_SEAMS + 1]
        ]

    @cached_property
    def _flattening(self) -> sympy.Expr:
        """A factor up to about 1 with no slope at any seam; just 1 if they are too intricate."""
        signals = [*self.signals, *self._region_borders()]
        periodic = {axis.coordinate: axis for axis in self.axes if axis.kind == "periodic"}
        signals += [x - axis.low for x, axis in periodic.items() if self._breaks_period(axis)]
        factors = []
        for signal in signals:
            plane = plane_of(signal, self.strong.frame)
            if plane and plane.axis in periodic:
                share = (plane.axis - plane.position) / periodic[plane.axis].length
                signal = sympy.sin(sympy.pi * share)
            elif plane and any(
                a.kind == "radial" and a.coordinate == plane.axis for a in self.axes
            ):
                signal = plane.axis**2 - plane.position**2
            elif signal.has(*periodic) or signals_in([signal]):
                return sympy.S.One
            factors.append(signal)
        if not 0 < len(factors) <= _MOST_SEAMS:
            return sympy.S.One
        factor = manufactured_solutions.flat_at(factors)
        highest = abs(self.site.values([factor], self.site.inside(2000, self.usual_until))).max()
        return factor / round_number(highest)

    def _breaks_period(self, axis: Axis) -> bool:
        """Whether a coefficient differs on the two sides, so that only a zero flux is periodic."""
        if not sympy.Tuple(*self.fluxes).has(axis.coordinate, Region):
            return False
        trial = self._assembled(lambda k: manufactured_solutions.wave(self.axes, k, None), None)
        return bool(Candidate(self.site, trial, self.usual_until).periodic_misses())

    @cached_property
    def _planes(self) -> list[Plane]:
        """Those to bend at: all across one axis, which is not periodic."""
        planes = [plane_of(signal, self.strong.frame) for signal in self.signals]
        found = [plane for plane in planes if plane]
        kinds = {axis.kind for axis in self.axes}
        is_simple = len(found) == len(planes) <= 4 and len({plane.axis for plane in found}) == 1
        if not (self.may_kink and is_simple and self.is_aligned and "periodic" not in kinds):
            return []
        trial = self._assembled(lambda k: manufactured_solutions.polynomial(self.axes, 1, k), None)
        is_plain = is_linear_problem(self.strong)
        return (
            found if is_plain and with_kinks(self.strong, trial, found, self.site.numbers) else []
        )

    @property
    def is_flat_at_jumps(self) -> bool:
        """Whether it could not bend there, and so sends no flux across."""
        has_jumps = self._region_borders() or any(
            jumps(f, x) for f in self.fluxes for x in self.strong.frame.coordinates if self.signals
        )
        return bool(has_jumps and not self._planes and self._flattening != 1)

    def _wave(self, k: int, clock: sympy.Expr | None) -> sympy.Expr:
        shape = manufactured_solutions.wave(self.axes, k, clock)
        if self.strong.is_complex:
            shape = shape + sympy.I * manufactured_solutions.wave(self.axes, k + 1, clock)
        if self._planes or self._flattening == 1:
            return shape
        drift = 0 if clock is None else sympy.sin(2 * clock + k) / 3
        return self._flattening * (shape + 1) / 2 + drift

    def _assembled(
        self, shape_of: Callable[[int], sympy.Expr], scales: Scales | None
    ) -> SolutionFormulas:
        exact, components = {}, self.strong.components
        for index, unknown in enumerate(self.strong.unknowns):
            level, swing = scales.bands[index] if scales else (2, 1)
            shapes = (shape_of(components.index(jet)) for jet in unknown.components)
            exact[unknown.name] = as_typed(level + swing * shape for shape in shapes)
        return exact

    @cached_property
    def _balance(self) -> Balance:
        clock = TIME if self.time_order else None
        shapes = [self._wave(k, clock) for k in range(len(self.strong.components))]
        return Balance(self.site, shapes, self.usual_until)

    @cached_property
    def scales(self) -> Scales:
        if self.fixed_until or not self.time_order:
            return self._balance.best(round_number(self.usual_until, 3))
        return self._balance.best(None)

    @property
    def until(self) -> float:
        return self.fixed_until or float(self.scales.period)

    def is_advective(self, cell_size: float) -> bool:
        return self._balance.advection(self.scales) * cell_size > 1

    def faint_terms(self) -> dict[str, float]:
        return self._balance.faint_terms(self.scales)

    def _finished(
        self, shape_of: Callable[[int], sympy.Expr], variant: int = 0
    ) -> SolutionFormulas:
        smooth = self._assembled(lambda k: shape_of(variant + k), self.scales)
        return with_kinks(self.strong, smooth, self._planes, self.site.numbers) or smooth

    def _most_telling(self, shape_of: Callable[[int], sympy.Expr]) -> SolutionFormulas:
        """Of a few variants, the first in which no boundary datum happens to be small."""
        best: tuple[float, SolutionFormulas] = (-1.0, {})
        for variant in range(_VARIANTS):
            exact = self._finished(shape_of, variant)
            if (share := self._least_datum(exact)) > 1.5 * best[0]:
                best = share, exact
            if best[0] > 0.3:
                break
        return best[1]

    def _least_datum(self, exact: SolutionFormulas) -> float:
        """The smallest size of a condition's data on a side, beside its size over the domain."""
        site, shares = self.site, [1.0]
        if not site.dim:
            return 1.0
        lower, inside = with_solution(self.strong, exact), site.inside(200, self.until)
        data = [
            (lower(condition.left), site.partition.decided(index, slot))
            for index, entry in enumerate(self.strong.boundary)
            for slot, condition in conditions_by_slot(self.strong, entry).items()
        ]
        for flux in fluxes_of(self.strong):
            data += zip(
                flux.components(lower), map(site.partition.unmentioned, flux.slots), strict=True
            )
        for formula, facets in (datum for datum in data if len(datum[1])):
            points = site.on_facets(facets, self.until)
            values, usual = site.values([formula], points)[0], rms(site.values([formula], inside))
            sides = np.unique(points.normal.round(), axis=0, return_inverse=True)[1].ravel()
            shares += [rms(values[sides == side]) / (usual or 1) for side in np.unique(sides)]
        return min(shares)

    @property
    def _clock(self) -> sympy.Expr:
        return TIME / self.scales.period

    @cached_property
    def general(self) -> SolutionFormulas:
        """With no pattern in space or time."""
        clock = self._clock if self.time_order else None
        return self._most_telling(lambda k: self._wave(k, clock))

    def for_space(self) -> SolutionFormulas:
        """As demanding in space, and so simple in time that steps add next to no error."""
        if not self.time_order:
            return self.general

        def shape_of(k: int) -> sympy.Expr:
            start, end = (self._wave(k, t) for t in (sympy.S.Zero, sympy.S.One))
            return manufactured_solutions.ramp(start, end, self._clock, self.time_order)

        return self._most_telling(shape_of)

    def for_time(self) -> SolutionFormulas:
        """Nothing damps the fast ripples that interpolation starts in a complex problem.

        They would hide the rate, so there the solution is nearly straight in space.
        """
        if not (self.strong.is_complex and self.axes and self._flattening == 1):
            return self.general

        def shape_of(k: int) -> sympy.Expr:
            turning = sympy.exp(sympy.I * (2 * self._clock + k))
            straight = (1 + manufactured_solutions.polynomial(self.axes, 1, k)) / 2
            return straight * turning + self._wave(k, self._clock) / 100

        return self._finished(shape_of)

    def in_element_space(self, degrees: Mapping[str, int], time_degree: int) -> SolutionFormulas:
        """A polynomial of these degrees. Where a coefficient jumps, it needs interface data."""

        def shape_of(k: int) -> sympy.Expr:
            degree = degrees[self.strong.components[k].unknown]
            start, end = (
                manufactured_solutions.polynomial(self.axes, degree, k + step) for step in (0, 1)
            )
            if self.strong.is_complex:
                start, end = start + sympy.I * end, end - sympy.I * start / 2
            return (
                manufactured_solutions.ramp(start, end, self._clock, time_degree)
                if time_degree
                else start
            )

        return self._finished(shape_of)


def _round_bounds(low: float, high: float) -> tuple[sympy.Expr, sympy.Expr]:
    """Short numbers near those of a mesh."""
    unit = Rational(10) ** int(np.floor(np.log10(high - low))) / 2
    return round(low / float(unit)) * unit, round(high / float(unit)) * unit
