"""Whether a problem's own `exact` satisfies its equations and conditions as they were typed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import sympy

from ..base.errors import ProblemError, listing
from ..forms.families import has_default_flux
from ..forms.form import with_point_sources
from ..forms.operator_structure import conditions_by_slot, fluxes_of
from ..kernels.events import switch_signals
from ..kernels.open_names import open_names
from ..language.derivatives import jumps
from ..language.lowering import Lowering
from ..language.operators import Delta
from ..language.plain_text import plain_text
from ..language.strong_form import Equation
from ..language.symbols import TIME, Jet, Normal
from ..mesh.geometry import extent, facet_normals
from ..mesh.locate import locate
from .admissibility import Candidate
from .sampling import Points, Sampler, rms
from .verdicts import Finding

_TOLERANCE = 1e-6  # constants in a known solution are often typed with few digits
_SHARPEST_CURVE = 0.6  # radians between facets; more is a corner


def check_stated(sampler: Sampler, until: float | None, is_imported: bool) -> Finding:
    """Residuals at sample points. The facets of an `is_imported` mesh may approximate a curve."""
    strong = sampler.strong
    if strong.uniform or strong.hidden or strong.within:
        why = "The stated exact solution is not checked with numbers, integrals or regions."
        return Finding("pass", why)
    lacking = [name for name in strong.names if name not in dict(strong.exact)]
    if lacking := lacking or open_names(strong.formulas(), strong):
        why = f"The stated exact solution was not checked, for lack of {listing(lacking)}."
        return Finding("pass", why)
    for span in _spans(sampler, until):
        stated = StatedSolution(sampler, span, is_imported)
        if misses := list(dict.fromkeys(stated.misses())):
            return Finding("fail", " ".join(f"The stated exact solution {m}." for m in misses))
    but = ", away from its jumps, whose speed is not checked" * stated.has_shocks()
    return Finding("pass", f"The stated exact solution satisfies the problem as typed{but}.")


def _spans(sampler: Sampler, until: float | None) -> list[float]:
    """Time spans to sample: short ones for fast transients, and long ones for late switches."""
    whole, start = sympy.Tuple(*sampler.strong.formulas()), until or 1.0
    shorter = [start / 1000**k for k in range(1, 6)] if whole.has(TIME) else []
    lowered = Lowering(sampler.strong.frame, piecewise=True)
    has_switches = switch_signals([e for part in whole for e in lowered.components(part)], TIME)
    longer = [10.0**k for k in range(1, 7)] if has_switches and until is None else []
    return [start, *shorter, *longer]


class StatedSolution(Candidate):
    """Each way in which it misses the problem is told as the end of a sentence."""

    def __init__(self, sampler: Sampler, until: float, is_imported: bool) -> None:
        super().__init__(sampler, dict(sampler.strong.exact), until)
        self.is_imported, self.inside = is_imported, sampler.inside(600, until)

    def misses(self) -> Iterator[str]:
        for equation in self.strong.equations:
            yield from self.in_equation(equation)
        for condition in self.strong.initial:
            yield from self._equation(condition, replace(self.inside, t=0 * self.inside.t))
        if self.sampler.dim:
            yield from self._conditions()
            yield from self._zero_fluxes()
            yield from self._axis()
            yield from self._discontinuities()

    def in_equation(self, equation: Equation) -> Iterator[str]:
        return self._equation(equation, self.inside)

    def on_facets(self, residual: sympy.Expr, facets: np.ndarray, what: str) -> Iterator[str]:
        points, slack = self._on_boundary(facets, is_natural=residual.has(Normal))
        return self._missed([*map(self.lower, sympy.Add.make_args(residual))], points, what, slack)

    def has_shocks(self) -> bool:
        pairs = product(self.solution(), self.strong.frame.coordinates)
        return any(jumps(entry, x) for entry, x in pairs) and not fluxes_of(self.strong)

    def _equation(self, equation: Equation, points: Points) -> Iterator[str]:
        terms = [self.lower.components(term) for term in equation.terms]
        for k in range(max(map(len, terms))):
            parts = [entries[min(k, len(entries) - 1)] for entries in terms]
            yield from self._missed(parts, points, f"{equation.role}, {equation},")

    def _missed(
        self, parts: Sequence[sympy.Expr], points: Points, what: str, slack: float = _TOLERANCE
    ) -> Iterator[str]:
        """The residual of parts that should add up to 0, relative to the sizes of their terms."""
        total = sympy.Add(*parts)
        addends = [a for part in parts for a in _addends(part)]
        here, anywhere = (self.sampler.values(addends, where) for where in (points, self.inside))
        with np.errstate(all="ignore"):
            allowed = slack * (abs(here).sum(axis=0) + rms(anywhere))
            gaps = abs(self.sampler.values([total], points)[0])
        gaps = np.where(np.isfinite(gaps) & (gaps > allowed), gaps, 0)
        if gaps.any():
            where = points.where(gaps.argmax())
            shown = plain_text(total.xreplace(self.sampler.numbers), limit=None)
            formula = f"; left minus right is {shown}" if len(shown) < 100 else ""
            yield f"misses {what} by {gaps.max():.3g} {where}{formula}"

    def _on_boundary(self, facets: np.ndarray, is_natural: bool) -> tuple[Points, float]:
        """Points on the true boundary, and the slack that its normals leave."""
        sampler = self.sampler
        bend = _bend(sampler, facets) if self.is_imported and not sampler.mesh._curves else 0.0
        points = sampler.on_facets(facets, self.until, at_vertices=bend > 0)
        return points, max(_TOLERANCE * (1 + 100 * self.is_imported), bend * is_natural)

    def _conditions(self) -> Iterator[str]:
        for index, entry in enumerate(self.strong.boundary):
            for slot, scalar in conditions_by_slot(self.strong, entry).items():
                if len(facets := self.sampler.partition.decided(index, slot)):
                    points, slack = self._on_boundary(facets, scalar.is_natural)
                    what = f"{scalar.condition.role}, {scalar.condition},"
                    parts = [self.lower(scalar.left), -scalar.data]
                    yield from self._missed(parts, points, what, slack)

    def _zero_fluxes(self) -> Iterator[str]:
        rests = (e for e in self.strong.boundary if e.place.is_rest)
        decided = {slot for entry in rests for slot in conditions_by_slot(self.strong, entry)}
        for flux in (
            f for f in fluxes_of(self.strong) if has_default_flux(self.strong, f.slots[0].unknown)
        ):
            what = f"{plain_text(flux.typed)} = 0, which holds where no condition is given,"
            for slot, component in zip(flux.slots, flux.components(self.lower), strict=True):
                if slot not in decided and len(facets := self.sampler.partition.unmentioned(slot)):
                    points, slack = self._on_boundary(facets, is_natural=True)
                    yield from self._missed([component], points, what, slack)

    def _axis(self) -> Iterator[str]:
        """1/r solves Laplace's equation in a ball, but for a source hidden at the centre."""
        if not len(self.sampler.axis):
            return
        near = self.sampler.on_facets(self.sampler.axis, self.until)
        near.x[:, 0] = 1e-9 * extent(self.sampler.mesh)
        for flux in fluxes_of(self.strong):
            through = self.strong.frame.weight * self.lower(flux.typed)
            yield from self._missed([through], near, "the rule that no flux leaves the axis", 1e-4)

    def _discontinuities(self) -> Iterator[str]:
        for what, gap in self.periodic_jumps():
            yield f"is not periodic: {what} differs by {gap.size:.3g} between opposite sides"
        for unknown in self.strong.unknowns:
            if fluxes_of(self.strong) and (jump := self.jump_in_space(unknown.typed)):
                yield f"jumps by {jump.size:.3g} {jump.where}"
        if any(equation.residual.has(Delta) for equation in self.strong.equations):
            yield from self._point_sources()
        elif jump := self.flux_jump():
            yield f"has a flux that jumps by {jump.size:.3g} {jump.where}"

    def _point_sources(self) -> Iterator[str]:
        """The flux out of a small ball around one balances its strength."""
        for flux in (flux for flux in fluxes_of(self.strong) if not flux.slots[0].along):
            for slot, component in zip(flux.slots, flux.components(self.lower), strict=True):
                for where, strength in self._sources_of(slot):
                    if gap := self._unbalanced(flux.sign * component, strength, where):
                        at = ", ".join(plain_text(x.xreplace(self.sampler.numbers)) for x in where)
                        yield f"misses the point source at ({at}) by {gap:.3g} in its flux"

    def _sources_of(self, slot: Jet) -> Iterable[tuple[tuple[sympy.Expr, ...], sympy.Expr]]:
        frame = self.strong.frame
        equation = self.strong.equations[self.strong.names.index(slot.unknown)]
        residual = self.lower.components(equation.residual)[slot.component or 0]
        strengths: dict[tuple[sympy.Expr, ...], sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
        for integral in with_point_sources({slot: residual}, frame):
            if integral.measure.location:
                strengths[integral.measure.location] += integral.terms[0][1] / frame.weight
        return strengths.items()

    def _unbalanced(
        self, flux: sympy.Expr, strength: sympy.Expr, where: Sequence[sympy.Expr]
    ) -> float:
        sampler, now = self.sampler, self.inside[:1]
        centre = sampler.values(where, now).real.T
        normals, radius = _directions(sampler.dim), 1e-7 * extent(sampler.mesh)
        try:
            cells = locate(sampler.mesh, centre + 1e4 * radius * normals)[0]
        except ProblemError:
            return 0.0  # on the boundary, only a part of the ball is in the domain
        ball = Points(centre + radius * normals, cells, now.t.repeat(len(normals)), normals)
        outflow, strengths = sampler.values([flux, strength], ball).mean(axis=1)
        area = (2, 2 * np.pi * radius, 4 * np.pi * radius**2)[sampler.dim - 1]
        gap = float(abs(area * outflow + strengths))
        return gap if gap > 1e-4 * abs(strengths) else 0.0


def _directions(dim: int) -> np.ndarray:
    """Evenly spread unit vectors: on a sphere, the Fibonacci lattice."""
    if dim == 1:
        return np.array([[-1.0], [1.0]])
    count = 4000
    heights = (2 * np.arange(count) + 1) / count - 1
    angles = np.pi * heights if dim == 2 else np.pi * (1 + 5**0.5) * np.arange(count)
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    if dim == 2:
        return around
    return np.column_stack([around * np.sqrt(1 - heights**2)[:, None], heights])


def _addends(formula: sympy.Expr) -> list[sympy.Expr]:
    """The terms, with factors distributed over sums, since a sum may cancel to rounding."""
    if formula.is_Add:
        return [addend for term in formula.args for addend in _addends(term)]
    for k, factor in enumerate(formula.args if formula.is_Mul else ()):
        if factor.is_Add:
            outside = sympy.Mul(*formula.args[:k], *formula.args[k + 1 :])
            return [outside * addend for addend in _addends(factor)]
    return [formula]


def _bend(sampler: Sampler, facets: np.ndarray) -> float:
    """The largest angle between neighbouring facets that still looks like part of a curve."""
    owners = sampler.places.facets(facets)
    vertices = sampler.mesh._topology.facet_vertices(owners).ravel()
    order = np.argsort(vertices, kind="stable")
    normals = facet_normals(sampler.mesh, owners).repeat(len(vertices) // len(facets), axis=0)[
        order
    ]
    angles = np.linalg.norm(np.diff(normals, axis=0), axis=1)[np.diff(vertices[order]) == 0]
    return float(angles[(angles > 1e-5) & (angles < _SHARPEST_CURVE)].max(initial=0))
