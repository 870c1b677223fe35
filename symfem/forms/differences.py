"""Centred differences on an interval, from the same strong form and the same conditions.

A flux is differenced between the midpoints on either side of a node. At an end the condition
gives the flux there, and the half cell is balanced, which keeps the second order.
"""

from __future__ import annotations

from collections.abc import Callable
from math import factorial

import sympy

from ..base.errors import ProblemError
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.open_slopes import substituted, with_slopes_named
from ..language.operators import Delta
from ..language.strong_form import StrongForm
from ..language.symbols import Jet, Spacing, jets_in, space_order
from .classification import resolve_boundary
from .conditions import flux_slots
from .continuity import ContinuousLowering
from .element_choice import require_no_totals
from .fluxes import FluxTerm, boundary_flux, split_fluxes
from .form import Form, Integral, Measure, boundary_integrals
from .presentation import with_place_conditions
from .tidying import tidy

SPACING = Spacing("h", positive=True)
_HALF = sympy.S.Half
# The weights of neighbouring nodes, by shift, in a value, a slope and a second derivative.
_Stencils = tuple[dict[int, sympy.Expr], ...]
_CENTRED: _Stencils = ({0: 1}, {-1: -_HALF, 1: _HALF}, {-1: 1, 0: -2, 1: 1})
_ONE_SIDED: _Stencils = ({0: 1}, {0: -3 * _HALF, 1: 2, 2: -_HALF}, {0: 1, 1: -2, 2: 1})
_AHEAD: _Stencils = ({0: _HALF, 1: _HALF}, {0: -1, 1: 1})
_BEHIND: _Stencils = ({-1: _HALF, 0: _HALF}, {-1: -1, 0: 1})
ORDER = 2  # of centred differences
_TAYLOR_TERMS = ORDER + 4


def difference_residual(strong: StrongForm) -> Form:
    """In the rows of the ends, a positive shift counts inwards, against the normal."""
    _check(strong)
    rows = _Rows(strong)
    integrals, fluxes = [], []
    for equation, jet in zip(strong.equations, strong.components, strict=True):
        splitting = split_fluxes(equation.terms, strong.frame)
        inner, end = (row(splitting.fluxes, splitting.others) for row in (rows.inner, rows.end))
        integrals.append(Integral(Measure("cells"), ((jet, inner),)))
        integrals.append(Integral(Measure("ends", slot=jet), ((jet, end),)))
        if splitting.fluxes:
            fluxes.append(boundary_flux(jet.unknown, "", list(splitting.fluxes), strong.frame))
    bcs = resolve_boundary(strong, fluxes)
    for integral in boundary_integrals(bcs, strong, rows.radius**rows.power / rows.half_cell):
        terms = ((jet, rows.sampled(f, _ONE_SIDED, rows.inwards)) for jet, f in integral.terms)
        integrals.append(Integral(integral.measure, tuple(terms)))
    with_flux = frozenset(slot for flux in fluxes for slot in flux_slots(strong, flux))
    return Form.of(strong, integrals, bcs, with_flux, tuple(rows.lower.assumed))


def _check(strong: StrongForm) -> None:
    lower = Lowering(strong.frame, piecewise=True)
    if strong.frame.dim != 1:
        raise ProblemError('method="fd" works on an interval. Use the default method here.')
    require_no_totals(strong, 'method="fd"')
    for equation in strong.equations:
        if space_order(lower(equation.residual)) > 2 or equation.residual.has(Delta):
            raise ProblemError(
                'method="fd" takes second derivatives at most, and no point source. Use the '
                "default method."
            )
    if strong.interface_fluxes:
        raise ProblemError(
            'method="fd" cannot take the interface data of a manufactured jump. Use the default '
            "method."
        )


class _Rows:
    def __init__(self, strong: StrongForm) -> None:
        self.strong, self.lower = strong, ContinuousLowering(strong.frame)
        self.radius, self.power = strong.frame.coordinates[0], strong.frame.radial_power
        self.normal = strong.frame.normal[0]
        self.inwards = -self.normal * SPACING
        self.half_cell = self.volume(sympy.S.Zero, self.inwards / 2) * SPACING / 2

    def volume(self, start: sympy.Expr, end: sympy.Expr) -> sympy.Expr:
        """The mean of the weight rᵏ between two offsets from the node."""
        a, b = self.radius + start, self.radius + end
        total = sum(a**k * b ** (self.power - k) for k in range(self.power + 1))
        return sympy.expand(total) / (self.power + 1)

    def sampled(
        self, typed: sympy.Expr, stencils: _Stencils, step: sympy.Expr, offset: sympy.Expr = 0
    ) -> sympy.Expr:
        term = with_place_conditions(self.lower(typed), self.strong, 'method="fd"')
        replacements = {self.radius: self.radius + offset}
        for jet in jets_in(term):
            order, rate = len(jet.space), "t" * jet.time_order
            if order >= len(stencils):
                raise ProblemError(f'method="fd" cannot difference a flux that holds {jet}.')
            nodes = (w * jet.with_derivatives(rate, shift) for shift, w in stencils[order].items())
            replacements[jet] = sympy.factor_terms(sympy.Add(*nodes)) / step**order
        return term.xreplace(replacements)

    def midway(
        self, flux: FluxTerm, stencils: _Stencils, step: sympy.Expr, offset: sympy.Expr
    ) -> sympy.Expr:
        weight = (self.radius + offset) ** self.power
        return weight * self.sampled(flux.flux, stencils, step, offset)

    def row(
        self,
        fluxes: tuple[FluxTerm, ...],
        others: tuple[sympy.Expr, ...],
        at_node: Callable[[sympy.Expr], sympy.Expr],
        divergence: Callable[[FluxTerm], sympy.Expr],
    ) -> sympy.Expr:
        # With symmetry, (F)_r is the divergence of F less kF/r.
        metric = (-self.power * f.factor * f.flux / self.radius for f in fluxes if f.kind == "axis")
        differenced = (at_node(flux.factor) * divergence(flux) for flux in fluxes)
        return sympy.Add(*differenced, at_node(sympy.Add(*others, *metric)))

    def inner(self, fluxes: tuple[FluxTerm, ...], others: tuple[sympy.Expr, ...]) -> sympy.Expr:
        h = SPACING

        def divergence(flux: FluxTerm) -> sympy.Expr:
            outflow = self.midway(flux, _AHEAD, h, h / 2) - self.midway(flux, _BEHIND, h, -h / 2)
            return outflow / (h * self.volume(-h / 2, h / 2))

        return self.row(fluxes, others, lambda term: self.sampled(term, _CENTRED, h), divergence)

    def end(self, fluxes: tuple[FluxTerm, ...], others: tuple[sympy.Expr, ...]) -> sympy.Expr:
        """Without the flux through the end itself, which its condition adds."""
        step = self.inwards

        def divergence(flux: FluxTerm) -> sympy.Expr:
            return -self.normal * self.midway(flux, _AHEAD, step, step / 2) / self.half_cell

        return self.row(fluxes, others, lambda f: self.sampled(f, _ONE_SIDED, step), divergence)


def taylor_series(jet: Jet, letter: str, count: int = _TAYLOR_TERMS) -> list[sympy.Expr]:
    """The first terms of a neighbour's value, about the centre of the stencil."""
    return [
        (jet.shift * SPACING) ** k / factorial(k) * jet.with_derivatives(jet.along + letter * k)
        for k in range(count)
    ]


def leading_error(row: sympy.Expr, letter: str) -> sympy.Expr:
    """The coefficient of h² when a smooth function is put into the row."""
    series = {jet: sympy.Add(*taylor_series(jet, letter)) for jet in jets_in(row) if jet.shift}
    total = sympy.S.Zero
    for term in sympy.Add.make_args(substituted(row, series)):
        power, smooth = _without_pole(term)
        for _ in range(ORDER - power):
            smooth = with_slopes_named(partial_derivative(smooth, SPACING))
        if power <= ORDER:
            total += substituted(smooth, {SPACING: sympy.S.Zero}) / factorial(ORDER - power)
    return tidy(total)


def _without_pole(node: sympy.Expr) -> tuple[int, sympy.Expr]:
    """k and g such that the formula is hᵏ g(h), where g can be evaluated at 0."""
    h = SPACING
    if not node.has(h):
        return 0, node
    if node == h:
        return 1, sympy.S.One
    if node.is_Add and node.is_polynomial(h):
        coefficients = sympy.Poly(node, h).terms()
        lowest = min(power for (power,), _ in coefficients)
        return lowest, sympy.Add(*(c * h ** (power - lowest) for (power,), c in coefficients))
    parts = [_without_pole(argument) for argument in node.args]
    if node.is_Mul:
        return sum(k for k, _ in parts), sympy.Mul(*(smooth for _, smooth in parts))
    if node.is_Pow and node.exp.is_Integer:
        return parts[0][0] * int(node.exp), parts[0][1] ** node.exp
    lowest = min(0, *(k for k, _ in parts)) if node.is_Add else 0
    shifted = (smooth if k == lowest else h ** (k - lowest) * smooth for k, smooth in parts)
    return lowest, node.func(*shifted)
