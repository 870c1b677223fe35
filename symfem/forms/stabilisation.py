"""Streamline-upwind and pressure-stabilising Petrov-Galerkin terms, from the strong residual."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import sympy

from ..language.derivatives import is_complex
from ..language.lowering import Lowering
from ..language.symbols import Jet
from .characteristics import (
    CELL_SIZE,
    ORIENTATION,
    Characteristics,
    Terms,
    degree_of,
    without_point_sources,
)
from .element_choice import saddle_pairs
from .families import families_of
from .form import Flow, Form, Integral, Measure
from .operator_structure import constraint_equations
from .weak_form import WeakFormulation

_STILL = sympy.Rational(1, 10**100)  # keeps τ finite where nothing moves or spreads


class Streamlines(Characteristics):
    def velocity(self, component: Jet) -> list[sympy.Expr]:
        return self.by_axis(self.speed(component, component))

    def diffusivity(self, component: Jet) -> sympy.Expr:
        return sympy.Add(*self.by_axis(self.stiffness(component))) / self.frame.dim

    def tau(self, component: Jet) -> sympy.Expr:
        """Shakib's: h/(2|b|) where the flow dominates and h²/(12κ) where diffusion does."""
        h, kappa = CELL_SIZE / degree_of(component), self.diffusivity(component)
        squares = [
            (abs(b) if is_complex(b) else b) ** 2 for b in (*self.velocity(component), kappa)
        ]
        floor = _STILL if kappa == 0 or kappa.has(Jet, sympy.Piecewise) else 0
        return 1 / sympy.sqrt(
            4 * sympy.Add(*squares[:-1]) / h**2 + 144 * squares[-1] / h**4 + floor
        )

    def directions(self, component: Jet) -> Terms:
        """The perturbation of the test functions that a component's residual is weighed with."""
        rows, strong = [component], self.strong
        if strong.discretisation.pspg:
            pressures = (p for p, flow in saddle_pairs(strong) if flow == component.unknown)
            rows += [jet for p in pressures for jet in strong.components if jet.unknown == p]
        found = {
            row.with_derivatives(x): speed
            for row in rows
            for x, speed in zip(
                self.frame.letters, self.by_axis(self.speed(row, component)), strict=True
            )
        }
        return {test: speed for test, speed in found.items() if speed != 0}

    def stabilised(self) -> list[Jet]:
        families, multipliers = families_of(self.strong), constraint_equations(self.strong)
        return [
            jet
            for jet in self.strong.components
            if families[jet.unknown] == "lagrange"
            and jet.unknown not in {*multipliers, *self.levels}
            if self.directions(jet)
        ]


def with_streamline_terms(form: Form, weak: WeakFormulation) -> Form:
    strong = weak.strong
    if not strong.discretisation.supg:
        return form
    flow, lower = Streamlines(weak), Lowering(strong.frame, piecewise=True)
    terms: Terms = defaultdict(int)
    for unknown, equation in zip(strong.unknowns, strong.equations, strict=True):
        for jet, residual in lower.by_component(unknown.components, equation.residual).items():
            if jet in flow.stabilised():
                factor = form.frame.weight * flow.forward(jet) * flow.tau(jet)
                for test, direction in flow.directions(jet).items():
                    terms[test] += factor * direction * without_point_sources(residual)
    if not terms:
        return form
    flows = (
        Flow(jet, flow.sign(jet) * flow.speed(jet, jet))
        for jet in flow.stabilised()
        if flow.sign(jet) == ORIENTATION
    )
    added = Integral(Measure("cells"), tuple(terms.items()))
    return replace(form, integrals=(*form.integrals, added), flows=(*form.flows, *flows))
