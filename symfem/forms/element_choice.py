"""Choosing each unknown's element from the weak form and the option `degree`."""

from __future__ import annotations

from ..base.errors import ProblemError
from ..base.options import Options
from ..elements.cell import ReferenceCell
from ..elements.families import Hermite, Lagrange
from ..elements.mixed import FieldElement, MixedElement
from ..language.statement import unknown_name
from ..language.strong_form import StrongForm
from .operator_structure import constraint_equations
from .weak_form import WeakFormulation


def choose_elements(
    strong: StrongForm, weak: WeakFormulation | None, options: Options, cell: ReferenceCell
) -> MixedElement:
    """`weak` is None for the methods that have none."""
    if isinstance(options.degree, tuple):
        asked = {unknown_name(name, strong.names, "degree"): p for name, p in options.degree}
    else:
        asked = dict.fromkeys(strong.names if options.degree else [], options.degree or 1)
    hermite = {e.unknown.name for e in weak.equations if e.is_fourth_order} if weak else set()
    for name in hermite:
        if asked.get(name, 3) > 3:
            raise ProblemError(
                f"The equation of {name} is of fourth order, so its elements are Hermite cubics. "
                "Leave out degree."
            )
    if options.method == "shooting":
        hermite = set(strong.names)
    degrees = {name: 3 if name in hermite else asked.get(name, 1) for name in strong.names}
    for multiplier, constrained in saddle_pairs(weak.strong) if weak else ():
        if constrained not in asked:
            degrees[constrained] = max(degrees[constrained], degrees[multiplier] + 1)
        if degrees[constrained] <= degrees[multiplier]:
            higher = max(degrees[constrained], 2)
            raise ProblemError(
                f"Degree {degrees[constrained]} for {constrained} with degree "
                f"{degrees[multiplier]} for {multiplier} is an unstable pair (it fails the "
                f"inf-sup condition), and {multiplier} would oscillate. Use Taylor-Hood "
                f'elements: degree={{"{constrained}": {higher}, "{multiplier}": {higher - 1}}}.'
            )
    fields = []
    for u in strong.unknowns:
        element = (Hermite if u.name in hermite else Lagrange)(
            cell, degrees[u.name] if cell.dim else 1
        )
        fields.append(FieldElement(u.name, element, len(u.components), u.is_vector))
    return MixedElement(tuple(fields))


def saddle_pairs(strong: StrongForm) -> list[tuple[str, str]]:
    """Each multiplier with the unknown whose derivatives it constrains."""
    equations = constraint_equations(strong).items() if len(strong.names) > 1 else ()
    pairs = ((p, jet.unknown) for p, jets in equations for jet in jets if jet.space)
    return list(dict.fromkeys(pairs))
