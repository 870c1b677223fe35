"""Choosing manufactured solutions that exercise every term. The choice is deterministic."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import sympy

from ..base.errors import ProblemError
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
from ..language.plain_text import plain_text
from ..language.strong_form import zero_on_axis
from ..language.symbols import TIME, Jet, Region
from ..mesh.geometry import extent
from .admissibility import Candidate
from .data_range import Within, data_ranges
from .discontinuities import between_cells, signals_in, within_cells
from .interfaces import Plane, plane_of, with_kinks, with_slabs_as_conditions
from .keeping import Keep, equation_of
from .kept_solution import KeptSolution
from .sampling import Sampler, rms
from .scaling import Range, Scales, TermBalance, round_number, spanning
from .solution_shapes import Axis, Bounds, axes_of, polynomial, ramp, wave

Shapes = Callable[[int], sympy.Expr]  # of each variant or component
_MOST_INTERFACES = 6
_MOST_BRANCHES = 4
_VARIANTS = 5


@dataclass
class Chooser:
    """`fixed_until` is the time span to fill. Without one it is found, from `usual_until`.

    With `may_kink`, a solution bends where a coefficient jumps, so that its flux does not. Where it
    cannot, it is flat there.
    """

    sampler: Sampler
    bounds: Bounds
    fixed_until: float | None
    usual_until: float
    may_kink: bool
    within: Within = field(default_factory=dict)
    keep: Keep = Keep()  # noqa: RUF009

    def __post_init__(self) -> None:
        self.strong = with_slabs_as_conditions(self.sampler)
        self.time_order = max(time_orders(self.strong).values())
        self.lower = Lowering(self.strong.frame, piecewise=True)
        self.usual = data_ranges(self.sampler, self.fixed_until or self.usual_until)

    @cached_property
    def axes(self) -> list[Axis]:
        return axes_of(self.sampler, self.bounds)

    @cached_property
    def fluxes(self) -> list[sympy.Expr]:
        entries = (e for flux in fluxes_of(self.strong) for e in flux.components(self.lower))
        return [by_conditions(entry, self.strong) for entry in entries]

    @cached_property
    def signals(self) -> list[sympy.Expr]:
        """The level-set functions of the fluxes' jumps and kinks within the domain, each once."""
        coordinates, found = self.strong.frame.coordinates, {}
        points = self.sampler.inside(2000, self.usual_until)
        for signal in signals_in(self.fluxes):
            if signal.has(*coordinates) and not signal.has(Jet, Region):
                values = self.sampler.values([signal], points).real
                if (values > 0).any() and (values < 0).any():
                    found[plane_of(signal, self.strong.frame) or signal] = signal
        return list(found.values())

    @cached_property
    def is_aligned(self) -> bool:
        """Whether the branches of the fluxes change only between cells."""
        return not (self.signals and any(within_cells(self.sampler, self.fluxes, self.usual_until)))

    def _region_borders(self) -> list[sympy.Expr]:
        """The planes in which the borders of named regions lie."""
        regions = sorted(sympy.Tuple(*self.fluxes).atoms(Region), key=str)
        if not regions:
            return []
        surface, size = between_cells(self.sampler, 1.0), extent(self.sampler.mesh)
        before, after = (self.sampler.values(regions, side) for side in surface)
        border = surface.before[(before != after).any(axis=0)]
        signs = np.sign(border.normal @ np.pi ** np.arange(self.sampler.dim))
        normals = border.normal * signs[:, None]
        planes = np.column_stack([normals, (normals * border.x).sum(axis=1) / size])
        distinct = planes[np.unique(planes.round(4) + 0.0, axis=0, return_index=True)[1]]
        variables = (*self.strong.frame.coordinates, -1)
        scaled = distinct.round(7) * [*[1] * self.sampler.dim, size]
        return [
            sympy.Add(*(round_number(c, 6) * x for c, x in zip(plane, variables, strict=True)))
            for plane in scaled[: _MOST_INTERFACES + 1]
        ]

    @cached_property
    def _flattening(self) -> sympy.Expr:
        """A cut-off factor that is flat at every discontinuity; 1 if those are too intricate."""
        signals = [*self.signals, *self._region_borders()]
        periodic = {axis.coordinate: axis for axis in self.axes if axis.kind == "periodic"}
        signals += [x - axis.low for x, axis in periodic.items() if self._breaks_period(axis)]
        radial, factors = [axis.coordinate for axis in self.axes if axis.kind == "radial"], []
        for signal in signals:
            plane = plane_of(signal, self.strong.frame)
            if plane and plane.axis in periodic:
                share = (plane.axis - plane.position) / periodic[plane.axis].length
                signal = sympy.sin(sympy.pi * share)
            elif plane and plane.axis in radial:
                signal = plane.axis**2 - plane.position**2
            elif signal.has(*periodic) or signals_in([signal]):
                return sympy.S.One
            factors.append(signal)
        if not 0 < len(factors) <= _MOST_INTERFACES:
            return sympy.S.One
        factor = sympy.Mul(*(signal**4 for signal in factors))  # 0 there, with three derivatives
        points = self.sampler.inside(2000, self.usual_until)
        return factor / round_number(abs(self.sampler.values([factor], points)).max())

    def _breaks_period(self, axis: Axis) -> bool:
        """Whether a coefficient differs on the two sides, so that only a zero flux is periodic."""
        if not sympy.Tuple(*self.fluxes).has(axis.coordinate, Region):
            return False
        example = self._assembled(lambda k: wave(self.axes, k, None), None)
        return bool(Candidate(self.sampler, example, self.usual_until).periodic_jumps())

    @cached_property
    def _planes(self) -> list[Plane]:
        """The interfaces to put kinks at: all across one axis, which is not periodic."""
        planes = [plane_of(signal, self.strong.frame) for signal in self.signals]
        found = [plane for plane in planes if plane]
        kinds = {axis.kind for axis in self.axes}
        is_simple = len(found) == len(planes) <= 4 and len({plane.axis for plane in found}) == 1
        if not (
            self.may_kink
            and not self.keep
            and is_simple
            and self.is_aligned
            and "periodic" not in kinds
        ):
            return []
        example = self._assembled(lambda k: polynomial(self.axes, 1, k), None)
        is_linear = is_linear_problem(self.strong)
        can_bend = is_linear and with_kinks(self.strong, example, found, self.sampler.numbers)
        return found if can_bend else []

    @property
    def is_flat_at_jumps(self) -> bool:
        """Whether it could not bend there, and so sends no flux across."""
        has_jumps = self._region_borders() or any(
            jumps(f, x) for f in self.fluxes for x in self.strong.frame.coordinates if self.signals
        )
        return bool(has_jumps and not self._planes and self._flattening != 1)

    def _wave(self, k: int, clock: sympy.Expr | None) -> sympy.Expr:
        shape = wave(self.axes, k, clock)
        if self.strong.is_complex:
            shape = shape + sympy.I * wave(self.axes, k + 1, clock)
        if self._planes or self._flattening == 1:
            return shape
        drift = 0 if clock is None else sympy.sin(2 * clock + k) / 3
        return self._flattening * (shape + 1) / 2 + drift

    def _assembled(self, shape_of: Shapes, scales: Scales | None) -> SolutionFormulas:
        exact, components = {}, self.strong.components
        for index, unknown in enumerate(self.strong.unknowns):
            own = scales.ranges[index] if scales else Range(sympy.S(2), sympy.S.One)
            shapes = (shape_of(components.index(jet)) for jet in unknown.components)
            if unknown.is_number:
                point = {axis.coordinate: axis.low + axis.length * 3 / 7 for axis in self.axes}
                shapes = (shape.xreplace(point) for shape in shapes)
            if scales and unknown.name in {*self.within, *self.usual}:
                shapes = (spanning(shape, own, self.sampler, self.until) for shape in shapes)
            else:
                shapes = (own.mean + own.amplitude * shape for shape in shapes)
            pairs = zip(unknown.components, shapes, strict=True)
            exact[unknown.name] = as_typed(self._across_axis(j) * s for j, s in pairs)
        return exact

    def _across_axis(self, component: Jet) -> sympy.Expr:
        """The factor r of a component that the symmetry makes 0 on the axis."""
        is_odd = (
            self.axes and self.axes[0].kind == "radial" and component in zero_on_axis(self.strong)
        )
        return self.axes[0].coordinate / self.axes[0].length if is_odd else sympy.S.One

    @cached_property
    def balance(self) -> TermBalance:
        clock = TIME if self.time_order else None
        shapes = [self._wave(k, clock) for k in range(len(self.strong.components))]
        for k, jet in enumerate(self.strong.components):
            if jet.unknown in {*self.within, *self.usual}:
                shapes[k] = spanning(shapes[k], Range(sympy.S.Zero, sympy.S.One), self.sampler, 1.0)
        return TermBalance(self.sampler, shapes, self.usual_until, self.within, self.usual)

    @cached_property
    def missed_branches(self) -> dict[str, tuple[int, float]]:
        """Each side of a switch in the unknowns that our choice is not on, with its sign."""
        sides = self.balance.sides(self.scales) if self.balance.signals else {}

        def name(k: int) -> str:
            relation = sympy.Lt if sides[k] > 0 else sympy.Gt
            return plain_text(relation(self.balance.formulas[k], 0, evaluate=False))

        return {name(k): (k, -side) for k, side in sides.items() if side}

    @cached_property
    def branches(self) -> dict[str, Chooser | None]:
        """For each of those, a choice that is there, if one was found."""
        found: dict[str, Chooser | None] = dict.fromkeys(self.missed_branches)
        for name, side in list(self.missed_branches.items())[:_MOST_BRANCHES]:
            # A kept wall would pull the solution back across the switch.
            if not self.keep.places and (scales := self.balance.beyond(*side, self.scales.period)):
                found[name] = other = replace(self)
                other.scales = scales
        return found

    @cached_property
    def scales(self) -> Scales:
        if self.fixed_until or not self.time_order:
            return self.balance.best(round_number(self.usual_until, 3))
        return self.balance.best(None)

    @property
    def until(self) -> float:
        return self.fixed_until or float(self.scales.period)

    @cached_property
    def kept(self) -> KeptSolution | None:
        """With the constraints that were not asked for, if that can be."""
        ranges = dict(zip(self.strong.names, self.scales.ranges, strict=True))
        kept = partial(KeptSolution, self.sampler, axes=self.axes, ranges=ranges, until=self.until)
        if self.keep.constraints:
            with suppress(ProblemError):
                return kept(self.keep)
        return kept(stated) if (stated := replace(self.keep, constraints=())) else None

    def _finished(
        self, shape_of: Shapes, variant: int = 0, of_potentials: Shapes | None = None
    ) -> SolutionFormulas:
        smooth = self._assembled(lambda k: shape_of(variant + k), self.scales)
        if self.kept and of_potentials:
            wanted = with_solution(self.strong, smooth).values
            return self.kept.solution(dict(wanted), lambda k: of_potentials(variant + k))
        return with_kinks(self.strong, smooth, self._planes, self.sampler.numbers) or smooth

    def _best_variant(self, shape_of: Shapes) -> SolutionFormulas:
        """Of a few variants, the first in which no boundary datum happens to be small."""
        best: tuple[float, SolutionFormulas] = (-1.0, {})
        if self.keep.places:  # their data are meant to be small
            return self._finished(shape_of, 0, shape_of)
        for variant in range(_VARIANTS):
            exact = self._finished(shape_of, variant, shape_of)
            if (share := self._least_datum(exact)) > 1.5 * best[0]:
                best = share, exact
            if best[0] > 0.3:
                break
        return best[1]

    def _least_datum(self, exact: SolutionFormulas) -> float:
        """The smallest size of a condition's data on a side, beside its size over the domain."""
        sampler, shares = self.sampler, [1.0]
        if not sampler.dim:
            return 1.0
        lower, inside = with_solution(self.strong, exact), sampler.inside(200, self.until)
        data = [
            (lower(condition.left), sampler.partition.decided(index, slot))
            for index, entry in enumerate(self.strong.boundary)
            for slot, condition in conditions_by_slot(self.strong, entry).items()
        ]
        for flux in fluxes_of(self.strong):
            unmentioned = map(sampler.partition.unmentioned, flux.slots)
            data += zip(flux.components(lower), unmentioned, strict=True)
        for formula, facets in (datum for datum in data if len(datum[1])):
            points = sampler.on_facets(facets, self.until)
            values = sampler.values([formula], points)[0]
            usual = rms(sampler.values([formula], inside))
            sides = np.unique(points.normal.round(), axis=0, return_inverse=True)[1].ravel()
            shares += [rms(values[sides == side]) / (usual or 1) for side in np.unique(sides)]
        return min(shares)

    @property
    def _clock(self) -> sympy.Expr:
        return TIME / self.scales.period

    @cached_property
    def general(self) -> SolutionFormulas:
        """A smooth solution without symmetry in space or time."""
        clock = self._clock if self.time_order else None
        return self._best_variant(lambda k: self._wave(k, clock))

    def unmet_wishes(self) -> Iterator[str]:
        kept = self.kept.keep.constraints if self.kept else ()
        for name in (name for name in self.keep.constraints if name not in kept):
            equation = equation_of(self.strong, name)
            yield f"No solution was found that keeps {equation}, so it has a source."
        for name, (low, high) in self.within.items() if self.kept else ():
            points, entries = self.sampler.inside(2000, self.until), self.general[name]
            values = self.sampler.values(self.lower.components(entries), points).real
            if max(low - values.min(), values.max() - high) > 0.01 * (high - low):
                yield (
                    f"What is kept takes {name} out of the range in within: it runs from "
                    f"{values.min():.3g} to {values.max():.3g}."
                )

    def for_space(self) -> SolutionFormulas:
        """Like `general`, but a low polynomial in time, so that steps add next to no error."""
        if not self.time_order:
            return self.general

        def shape_of(k: int) -> sympy.Expr:
            start, end = (self._wave(k, t) for t in (sympy.S.Zero, sympy.S.One))
            return ramp(start, end, self._clock, self.time_order)

        return self._best_variant(shape_of)

    def for_time(self) -> SolutionFormulas:
        """Like `general`, but nearly linear in space in a complex problem.

        Nothing there damps the fast modes that interpolation excites, and they would hide the rate.
        """
        if not (self.strong.is_complex and self.axes and self._flattening == 1):
            return self.general

        def shape_of(k: int) -> sympy.Expr:
            turning = sympy.exp(sympy.I * (2 * self._clock + k))
            straight = (1 + polynomial(self.axes, 1, k)) / 2
            return straight * turning + self._wave(k, self._clock) / 100

        return self._finished(shape_of, 0, shape_of)

    def in_element_space(
        self, degrees: Mapping[str, int], time_degree: int, keeps: bool
    ) -> SolutionFormulas:
        """A polynomial of these degrees. Where a coefficient jumps, it needs interface data.

        If it `keeps` equations or walls, it is no more than near to such a polynomial.
        """

        def shape_of(k: int) -> sympy.Expr:
            component = self.strong.components[k]
            return of_degree(degrees[component.unknown] - (self._across_axis(component) != 1), k)

        def of_degree(degree: int, k: int) -> sympy.Expr:
            start, end = (polynomial(self.axes, degree, k + step) for step in (0, 1))
            if self.strong.is_complex:
                start, end = start + sympy.I * end, end - sympy.I * start / 2
            return ramp(start, end, self._clock, time_degree) if time_degree else start

        highest = max(degrees.values()) + 1 - 2 * any(a.kind == "radial" for a in self.axes)
        return self._finished(shape_of, 0, partial(of_degree, max(highest, 0)) if keeps else None)
