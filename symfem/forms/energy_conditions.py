"""The natural conditions of an energy, from its integrals over the boundary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy

from ..base.errors import ProblemError
from ..language import operators as op
from ..language.adjoint import Seeds, seeds_of
from ..language.plain_text import plain_text
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from .classification import classified_entry
from .families import is_gradient_of_values
from .gradients import split_equation
from .operator_structure import typed_fluxes


def with_energy_conditions(strong: StrongForm) -> StrongForm:
    """Each such integral gives the flux there, for the components that are not fixed."""
    if strong.energy is None:
        return strong
    _check_equations(strong)
    entries = {entry.place: entry for entry in strong.boundary}
    for place, integrand in strong.energy.surfaces:
        entry = entries.get(place, BoundaryEntry(place, ()))
        own = tuple(_conditions(strong, entry, integrand))
        if entry.periodic:
            raise ProblemError(f'"{place}" is periodic, so the energy has no integral there.')
        entries[place] = replace(entry, conditions=(*entry.conditions, *own))
    return replace(strong, boundary=tuple(entries.values()))


def _check_equations(strong: StrongForm) -> None:
    """Integrating any other term by parts would change the natural conditions."""
    for number, name in enumerate(strong.names):
        if not all(
            term.flux.has(op.NamedFlux)
            for term in split_equation(strong, number).fluxes
            if not is_gradient_of_values(term, strong.frame)
        ):
            raise ProblemError(
                f"In the energy, {name} multiplies a second derivative. Integrate that term by "
                "parts."
            )


def _conditions(
    strong: StrongForm, entry: BoundaryEntry, integrand: sympy.Expr
) -> Iterator[Equation]:
    role = f'the energy on "{entry.place}"'

    def refuse(node: sympy.Expr, seed: sympy.Expr) -> Seeds:
        raise ProblemError(
            f"In {role}, {plain_text(node)} is a derivative. State that part as a condition in "
            "`boundary`, such as one on a moment."
        )

    seeds = seeds_of(integrand, [u.typed for u in strong.unknowns], strong.frame, refuse)
    fluxes = {flux.unknown: flux for flux in typed_fluxes(strong) if not flux.slot}
    fixed = {f.slot for f in classified_entry(strong, typed_fluxes(strong), entry).fixed}
    for unknown in (u for u in strong.unknowns if u.typed in seeds):
        if (flux := fluxes.get(unknown.name)) is None:
            raise ProblemError(
                f"{unknown.name} has no gradient in the energy, so {role} cannot act on it."
            )
        sides = flux.flux, flux.sign * seeds[unknown.typed]
        free = [k for k, jet in enumerate(unknown.components) if jet not in fixed]
        if len(free) == len(unknown.components):
            yield Equation(sides[:1], sympy.Add.make_args(sides[1]), role, is_derived=True)
        else:
            for k in free:
                left, right = (op.Component(side, k) for side in sides)
                yield Equation((left,), (right,), role, is_derived=True)
