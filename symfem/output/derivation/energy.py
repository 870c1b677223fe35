"""From an energy to its first variation, Euler-Lagrange equations and natural conditions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy
from sympy.core.symbol import Str

from ...base.places import ALL, Place
from ...forms.boundary_parts import BoundaryPart
from ...forms.variation import variation
from ...forms.weak_form import WeakFormulation
from .. import maths as m
from ..maths import Math
from ..spelling import CHANGE, name
from .boundary import alike, flux_equations
from .page import Page
from .weak import integrals


def _on(page: Page, place: Place, integrand: Math) -> Math:
    where = page.typed.shown_as.get(Str(place.text)) or m.words(place.text)
    where = page.formula("∂Omega") if ALL in place.names else where
    if page.frame.dim > 1:
        return page.over_boundary(where, integrand)
    return m.scripted(
        m.bracketed(
            page.typed(page.frame.weight) + m.THIN + integrand
            if page.frame.symmetry
            else integrand,
            "[",
        ),
        where,
    )


def _functional(
    page: Page, density: sympy.Expr, surfaces: Iterable[tuple[Place, sympy.Expr]]
) -> Math:
    terms = [(False, page.over_domain(m.at_least(m.PRODUCT, page.typed(density))))]
    for place, integrand in surfaces:
        negative, shown = page.typed.signed(integrand)
        terms.append((negative, _on(page, place, shown)))
    return m.signed_sum(terms)


def energy_formula(page: Page) -> Math:
    energy = page.strong.energy
    assert energy is not None
    return page.formula("Pi") + m.EQUALS + _functional(page, energy.density, energy.surfaces)


def explain_first_variation(
    page: Page, weak: WeakFormulation, parts: Sequence[BoundaryPart]
) -> None:
    energy = page.strong.energy
    assert energy is not None
    page.section("The first variation")
    page.say(
        "Call the integrand $psi$. By the chain rule, through each named quantity in turn, its "
        "derivative by {what}",
        what="the gradient is" if len(energy.fluxes) == 1 else "each gradient is",
        psi=(density := name(page.own["Psi"])),
    )
    page.show(
        *(
            page.formula(
                "flux = {∂psi}/{∂(slope)} = value",
                flux=flux,
                psi=density,
                slope=slope,
                value=flux.operand,
            )
            for slope, flux in energy.fluxes
        )
    )
    page.say(
        "A small multiple of {tests}, added to {unknowns}, changes the energy in proportion to",
        tests=page.listed(page.typed(e.test.typed) for e in weak.equations),
        unknowns=page.listed(page.typed(e.unknown.typed) for e in weak.equations),
    )
    terms = integrals(page, (term.integrand for e in weak.equations for term in e.terms))
    changes = {e.unknown.typed: e.test.typed for e in weak.equations}
    for place, integrand in energy.surfaces:
        negative, shown = page.typed.signed(variation(integrand, changes))
        terms.append((negative, _on(page, place, shown)))
    page.show(name(CHANGE + page.own["Pi"]) + m.EQUALS + m.signed_sum(terms))
    page.say(
        "At a minimum that is 0 for every change that keeps the fixed values. Integration by parts "
        "takes the derivatives off the change, and leaves the Euler-Lagrange equation"
        + "s"
        * (len(weak.equations) > 1)
    )
    page.show(*map(page.equation, page.strong.equations))
    _natural_conditions(page, weak, parts)


def _natural_conditions(page: Page, weak: WeakFormulation, parts: Sequence[BoundaryPart]) -> None:
    lines = [
        line + m.GAP + page.where(same[0].place, [part.side for part in same])
        for same in alike(page, parts, by_entry=True)
        for line in flux_equations(page, weak.fluxes, same[0])
    ]
    if lines:
        page.say("What it leaves on the boundary gives the natural conditions")
        page.show(*lines)
