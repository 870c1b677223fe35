"""Choosing each unknown's element from the weak form and the option `degree`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..base import limits
from ..base.errors import ProblemError
from ..base.options import FAMILIES, Choices, Options
from ..elements.cell import ReferenceCell
from ..elements.families import Hermite, Lagrange
from ..elements.finite_element import FiniteElement
from ..elements.mixed import FieldElement, MixedElement
from ..elements.moments import Discontinuous, Nedelec, RaviartThomas, Uniform
from ..language import operators as op
from ..language.statement import unknown_name
from ..language.strong_form import StrongForm
from .families import (
    CONFORMING,
    broken_orders,
    families_of,
    high_orders,
    only_derivative,
    with_continuous_slopes,
)
from .form import Form
from .operator_structure import constraint_equations, typed_fluxes
from .weak_form import WeakFormulation

_CLASSES: tuple[Callable[[ReferenceCell, int], FiniteElement], ...] = (
    Lagrange,
    Discontinuous,
    Nedelec,
    RaviartThomas,
)
_ELEMENTS = dict(zip(FAMILIES, _CLASSES, strict=True))


def choices_of(typed: StrongForm, options: Options) -> Choices:
    """Those options that the weak form depends on."""
    asked = options.element or ()
    pairs = dict.fromkeys(typed.names, asked).items() if isinstance(asked, str) else asked
    families = {unknown_name(name, typed.names, "element"): family for name, family in pairs}
    if options.stabilization == "none":
        return Choices(tuple(sorted(families.items())))
    degrees = _asked_degrees(typed, options)
    is_equal = any(degrees.get(u, np.inf) <= degrees.get(p, 1) for p, u in saddle_pairs(typed))
    return Choices(tuple(sorted(families.items())), True, is_equal)


def _asked_degrees(strong: StrongForm, options: Options) -> dict[str, int]:
    if isinstance(options.degree, tuple):
        return {unknown_name(name, strong.names, "degree"): p for name, p in options.degree}
    return {} if options.degree is None else dict.fromkeys(strong.names, options.degree)


def choose_elements(
    strong: StrongForm, weak: WeakFormulation | None, options: Options, cell: ReferenceCell
) -> MixedElement:
    """`weak` is None for the methods that have none."""
    asked, families = _asked_degrees(strong, options), families_of(strong)
    if not weak:
        require_no_totals(strong, f'method="{options.method}"')
    high = high_orders(strong) if weak else {}
    hermite = with_continuous_slopes(strong) if weak else set()
    for name in hermite:
        if asked.get(name, 3) > 3:
            raise ProblemError(
                f"The equation of {name} is of fourth order, so its elements are Hermite cubics. "
                "Leave out degree."
            )
    if options.method == "shooting":
        hermite = set(strong.names)
    degrees = {n: 3 if n in hermite else asked.get(n, 3 if n in high else 1) for n in strong.names}
    for multiplier, constrained in saddle_pairs(weak.strong) if weak else ():
        gap = _least_gap(strong, multiplier, constrained, cell)
        is_dual = families[constrained] == "raviart-thomas" and gap == 1
        if is_dual and (multiplier not in asked or not isinstance(options.degree, tuple)):
            degrees[multiplier] = max(degrees[constrained] - 1, 0)
        if constrained not in asked:
            degrees[constrained] = max(degrees[constrained], degrees[multiplier] + gap)
        is_nodal = families[constrained] == families[multiplier] == "lagrange"
        if is_nodal and degrees[constrained] < degrees[multiplier] + gap:
            higher = max(degrees[constrained], 2)
            raise ProblemError(
                f"Degree {degrees[constrained]} for {constrained} with degree "
                f"{degrees[multiplier]} for {multiplier} is an unstable pair (it fails the "
                f"inf-sup condition), and {multiplier} would oscillate. Use Taylor-Hood "
                f'elements: degree={{"{constrained}": {higher}, "{multiplier}": {higher - 1}}}, '
                'or in a flow stabilization="supg".'
            )
    fields = []
    for u in strong.unknowns:
        if u.is_number:
            fields.append(FieldElement(u.name, Uniform(cell, 0)))
            continue
        _check_degree(strong, u.name, degrees[u.name], cell)

        family = Hermite if u.name in hermite else _ELEMENTS[families[u.name]]
        element = family(cell, degrees[u.name] if cell.dim else 1)
        fields.append(
            FieldElement(u.name, element, len(u.components) // element.value_size, u.rank)
        )
    by_name = {field.name: field for field in fields}
    for first, *others in strong.companions:
        by_name |= {name: replace(by_name[first], name=name) for name in others}
    return MixedElement(tuple(by_name.values()))


def _least_gap(strong: StrongForm, multiplier: str, constrained: str, cell: ReferenceCell) -> int:
    """By how much the degree of a multiplier must be lower, for the inf-sup condition."""
    families = families_of(strong)
    pair = families[constrained], families[multiplier]
    if pair == ("lagrange", "discontinuous") and cell.dim > 1:
        return cell.dim if cell.is_simplex else 2
    return 0 if pair == ("nedelec", "lagrange") or strong.discretisation.pspg else 1


def _check_degree(strong: StrongForm, name: str, degree: int, cell: ReferenceCell) -> None:
    family = families_of(strong)[name]
    if family != "lagrange" and name in dict(strong.within):
        raise ProblemError(f'{name} lives in a region, which needs element="lagrange".')
    if family != "lagrange" and not cell.dim:
        raise ProblemError("The problem has no domain, and so no elements to choose.")
    if family in CONFORMING.values() and not cell.is_simplex:
        raise ProblemError(
            f'"{family}" elements are for triangles and tetrahedra, not for {cell.name(True)}.'
        )
    has_flux = not degree and any(flux.unknown == name for flux in typed_fluxes(strong))
    if name in high_orders(strong) and degree < 2:
        raise ProblemError(
            f"The equation of {name} is of order {high_orders(strong)[name]}, which needs a degree "
            "of at least 2. The default is 3."
        )
    if not degree and (family != "discontinuous" or has_flux):
        raise ProblemError(
            f"The degree of {name} must be a whole number from 1 to {limits.DEGREE}. Degree 0 is "
            'for element="discontinuous", in an equation without second derivatives.'
        )


def element_doubts(strong: StrongForm, layout: MixedElement) -> Iterator[str]:
    """Where the elements cannot be trusted for the equation."""
    families = families_of(strong)
    for unknown in strong.unknowns:
        u = unknown.name
        is_nodal_vector = op.rank(unknown.typed) == 1 and families[u] == "lagrange"
        is_alone = is_nodal_vector and not any(pair[1] == u for pair in saddle_pairs(strong))
        if is_alone and (kind := only_derivative(strong, unknown)):
            yield (
                f"The flux of {u} holds only its {kind}. Lagrange elements then have spurious "
                "modes, and can converge to a wrong solution at a re-entrant corner. Type it with "
                f'{kind}({u}), and use element="{CONFORMING[kind]}".'
            )
    for p, u in saddle_pairs(strong):
        gap = _least_gap(strong, p, u, layout.cell)
        if layout[u].degree < layout[p].degree + gap:
            yield (
                f"{families[u].title()} elements of degree {layout[u].degree} for {u} with "
                f"{families[p].title()} ones of degree {layout[p].degree} for {p} are an unstable "
                f'pair, and may lock or oscillate. Use degree={{"{u}": {layout[p].degree + gap}, '
                f'"{p}": {layout[p].degree}}}.'
            )
        elif families[u] == "raviart-thomas" and families[p] != "discontinuous":
            yield (
                f"With Raviart-Thomas elements for {u}, a continuous {p} leaves part of its "
                f'divergence free. Use "discontinuous" elements for {p}.'
            )


def saddle_pairs(strong: StrongForm) -> list[tuple[str, str]]:
    """Each multiplier with the unknown whose derivatives it constrains."""
    equations = constraint_equations(strong).items() if len(strong.names) > 1 else ()
    pairs = ((p, jet.unknown) for p, jets in equations for jet in jets if jet.space)
    return [
        pair for pair in dict.fromkeys(pairs) if pair[0] not in (*strong.uniform, *strong.hidden)
    ]


def require_no_totals(strong: StrongForm, who: str) -> None:
    if strong.uniform or strong.hidden:
        raise ProblemError(f"{who} cannot have numbers, integrals or values at points.")
    if strong.within:
        raise ProblemError(f"{who} cannot have unknowns in regions.")


def require_cells_alone(strong: StrongForm, form: Form, who: str) -> None:
    """Refuse the methods with terms that a cell's own matrix does not hold."""
    require_no_totals(strong, who)
    for name, order in broken_orders(strong).items():
        what = (
            f"the equation of order {high_orders(strong)[name]}"
            if order
            else "discontinuous elements"
        )
        if any(part.measure.kind == "facets" for part in form.integrals):
            raise ProblemError(
                f"{who} cannot have the terms between cells that {name} gets from {what}. "
                "derive() shows them, and discretize() assembles them."
            )
    if strong.discretisation.supg:
        raise ProblemError(
            f'{who} cannot have stabilization="supg". derive() shows its terms, and discretize() '
            "assembles them."
        )
