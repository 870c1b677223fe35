"""Terms on facets for what jumps between cells: symmetric interior penalties and upwinding.

The values of discontinuous elements jump, and so do the normal slopes of Lagrange elements in an
equation of third or fourth order. Both get the same terms, one derivative apart. Each cell
integrates over its own side of a facet, with its own test functions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from itertools import product

import sympy

from ..language.derivatives import is_complex, partial_derivative, total_derivative
from ..language.lowering import Lowering
from ..language.symbols import (
    TIME,
    Inside,
    Jet,
    NeighbourInside,
    NeighbourRegion,
    Region,
    jets_in,
    space_order,
)
from .characteristics import CELL_SIZE, Characteristics, Terms, degree_of
from .conditions import LinearCondition
from .families import broken_orders
from .flux_parts import pseudo_inverse
from .form import Flow, Form, Integral, Measure, by_test, from_inside
from .natural import normal_share
from .operator_structure import constraint_equations
from .weak_form import WeakFormulation

_RIGID = 10**6  # a penalty that has a row to itself costs no digits, and makes its condition hold
Jumps = Mapping[Jet, sympy.Expr]  # by component: the own value or slope, less the other one


def with_facet_terms(form: Form, weak: WeakFormulation) -> Form:
    if not broken_orders(weak.strong):
        return form
    facets = FacetTerms(weak)
    found = [(Measure("facets"), facets.inner()), (Measure("exterior"), facets.outer())]
    for number, bc in enumerate(weak.bcs):
        for condition in bc.weak:
            found.append(
                (Measure("boundary", number, condition.slots[0]), facets.imposing(condition))
            )
    kept = [part for part in form.integrals if part.measure.kind != "interface"]
    for part in (part for part in form.integrals if part.measure.kind == "interface"):
        # The jump of a manufactured flux is shared between the two sides.
        halves = tuple((test, (term - on_other_side(term)) / 2) for test, term in part.terms)
        kept.append(Integral(Measure("facets"), halves))
    weighted = (
        Integral(measure, tuple((t, form.frame.weight * e) for t, e in terms.items() if e != 0))
        for measure, terms in found
    )
    integrals = (*kept, *(part for part in weighted if part.terms))
    return replace(
        form, integrals=integrals, flows=tuple(facets.flows()), wave_speed=facets.wave_speed()
    )


def on_other_side(formula: sympy.Expr) -> sympy.Expr:
    swaps = {jet: jet.with_derivatives(jet.along, 1) for jet in jets_in(formula)}
    swaps |= {x: NeighbourInside(x.name, real=True) for x in formula.atoms(Inside)}
    return formula.xreplace(swaps | {r: NeighbourRegion(r.name) for r in formula.atoms(Region)})


def _mean(formula: sympy.Expr) -> sympy.Expr:
    other = on_other_side(formula)
    return formula if other == formula else (formula + other) / 2


class FacetTerms(Characteristics):
    def __init__(
        self, weak: WeakFormulation, numbers: Mapping[str, sympy.Expr] | None = None
    ) -> None:
        super().__init__(weak, numbers)
        broken, lower = broken_orders(weak.strong), Lowering(self.frame, piecewise=True)
        self.terms = {test: from_inside(term, self.frame) for test, term in self.terms.items()}
        self.broken = [jet for jet in self.strong.components if jet.unknown in broken]
        moved = (
            replace(e, terms=tuple(step.moved for step in e.transport)) for e in weak.equations
        )
        self.transport = {
            t: from_inside(term, self.frame) for e in moved for t, term in by_test(e, lower)
        }
        multipliers = constraint_equations(self.strong).keys() - {
            jet.unknown for jet in self.broken if self.mass(jet) != 0
        }
        moving = [jet for jet in self.broken if jet.unknown not in multipliers]
        self.groups = [
            g for k in (0, 1) for g in self.waves([j for j in moving if self.level(j) == k])
        ]

    def penalty(self, component: Jet) -> sympy.Expr:
        """Twice what the inverse trace inequality on a simplex asks for."""
        dim, degree = self.frame.dim, degree_of(component) - self.level(component)
        return (dim + 1) * degree * (degree + dim - 1) / CELL_SIZE

    def trace(self, component: Jet) -> Terms:
        """The value or the normal slope, as coefficients of jets."""
        axes = self.frame.letters if self.level(component) else [""]
        jets = map(component.with_derivatives, axes)
        return {jet: normal_share(jet, self.frame) for jet in jets}

    def response(self, formula: sympy.Expr, jumps: Jumps, mean: bool = False) -> sympy.Expr:
        """How the formula changes if the highest normal derivatives change by the jumps."""
        total = sympy.S.Zero
        for jet in jets_in(formula):
            if jet.base in jumps and len(jet.space) == self.level(jet) + 1:
                slope = partial_derivative(formula, jet) * normal_share(jet, self.frame)
                jump = reduce(total_derivative, [TIME] * jet.time_order, jumps[jet.base])
                total += (_mean(slope) if mean else slope) * jump
        return total

    def flux(self, component: Jet, terms: Terms | None = None) -> sympy.Expr:
        return self.along_normal(self.tests(component, 1, terms))

    def _tested(self, jumps: Jumps, share: sympy.Expr, on_traces: Jumps) -> Terms:
        """`on_traces` multiply values or normal slopes. Each cell term feels the jumps too."""
        found = {test: -share * self.response(term, jumps) for test, term in self.terms.items()}
        for component, coefficient in on_traces.items():
            for test, direction in self.trace(component).items():
                found[test] = found.get(test, 0) + coefficient * direction
        return found

    def inner(self) -> Terms:
        traces = {c: sympy.Add(*(j * n for j, n in self.trace(c).items())) for c in self.broken}
        jumps = {c: trace - on_other_side(trace) for c, trace in traces.items()}
        found = {
            c: self.penalty(c) * self.response(self.flux(c), jumps, True) - _mean(self.flux(c))
            for c in self.broken
        }
        for group in self.groups:
            own = self.fastest(group)
            speed = (
                own
                if own == on_other_side(own)
                else sympy.Max(own, on_other_side(own), evaluate=False)
            )
            for c in group:
                found[c] += _mean(self.inertia(c)) * speed * jumps[c] / 2
        return self._tested(jumps, sympy.S.Half, found)

    def outer(self) -> Terms:
        """What is carried out through any side."""
        return {c: -self.flux(c, self.transport) for c in self.broken if not self.level(c)}

    def imposing(self, condition: LinearCondition) -> Terms:
        """Nitsche's method, with the condition's values where the flow comes in."""
        jumps, projector = self._misses(condition)
        held = {c: c - jump for c, jump in jumps.items() if not self.level(c)}
        found: Terms = defaultdict(int)
        for c in self.broken:
            carried = self.flux(c, self.transport)
            found[c] += carried - carried.xreplace(held)
        for (row, c), (column, other) in product(enumerate(jumps), repeat=2):
            own = self.tests(other, 1)
            flux = self.along_normal({t: e - self.transport.get(t, 0) for t, e in own.items()})
            penalty = 2 * self.penalty(other) * self.response(flux, jumps)
            found[c] += projector[row, column] * (penalty - flux.xreplace(held))
        for group, c in product(self.groups, jumps):
            if c in group:
                speed = self.fastest(group).xreplace(
                    {o: o - j / 2 for o, j in jumps.items() if o in held}
                )
                own = self.speed(c, c).xreplace(
                    {o: o - j / 2 for o, j in jumps.items() if o in held}
                )
                found[c] += (self.inertia(c) * speed + own * int(len(group) == 1)) * jumps[c] / 2
        terms = self._tested(jumps, sympy.S.One, found)
        for c in (c for c in jumps if self.level(c) and self.stiffness(c) == 0):
            terms[c] = terms.get(c, 0) + self._instead_of_flux(c, jumps[c])
        return terms

    def in_layer(self, condition: LinearCondition, component: Jet) -> sympy.Expr:
        """What diffuses out in a layer thinner than a cell: what is carried beyond the value."""
        jump = self._misses(condition)[0].get(component, 0)
        return self.speed(component, component) * jump

    def _instead_of_flux(self, component: Jet, jump: sympy.Expr) -> sympy.Expr:
        """In third order, the end with one condition may give the slope and leave the flux."""
        if self.frame.dim > 1:
            return sympy.S.Zero
        speed, flux = self.speed(component, component), self.along_normal(self.tests(component, 0))
        term = -flux - _RIGID * self.penalty(component) * speed * jump
        return sympy.Piecewise((term, sympy.re(self.forward(component) * speed) > 0), (0, True))

    def _misses(self, condition: LinearCondition) -> tuple[Terms, sympy.Matrix]:
        """How far each value or slope misses the condition, and the directions that it holds."""
        lower, first = Lowering(self.frame, piecewise=True), condition.slots[0]
        residuals = sympy.Matrix([from_inside(lower(r), self.frame) for r in condition.residuals])
        if not first.space:
            matrix = condition.matrix(lower)
            inverse = pseudo_inverse(matrix, self.frame)
            return dict(zip(condition.slots, inverse * residuals, strict=True)), inverse * matrix
        beyond = max(map(space_order, residuals)) - 1
        slopes = residuals.applyfunc(lambda r: self.normal_slope(r, first.base, beyond))
        jump = (
            residuals[0] / slopes[0]
            if len(slopes) == 1
            else slopes.dot(residuals) / slopes.dot(slopes)
        )
        return {first.base: jump * CELL_SIZE**beyond}, sympy.eye(1)

    def flows(self) -> Iterator[Flow]:
        for c, *others in self.groups:
            if not others and self.stiffness(c) == 0:
                yield Flow(next(iter(self.trace(c))), self.forward(c) * self.speed(c, c))

    def wave_speed(self) -> sympy.Expr | None:
        """Of a real conservation law of first order, with a mass that is data."""
        whole, components = sympy.Tuple(*self.terms.values()), self.strong.components
        masses = [self.mass(c) for c in components]
        is_broken = len(self.broken) == len(components) and not self.levels
        rates = {
            (j.along, t.along)
            for t, term in self.terms.items()
            for j in jets_in(term)
            if j.time_order
        }
        is_explicit = rates == {("t", "")} and all(m != 0 and not m.has(Jet, TIME) for m in masses)
        has_diffusion = any(space_order(self.flux(c)) > 0 for c in self.broken)
        if not (is_broken and is_explicit and self.groups) or has_diffusion or is_complex(whole):
            return None
        return sympy.Max(*map(self.fastest, self.groups), evaluate=False)
