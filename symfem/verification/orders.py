"""A priori orders of convergence, from the elements, the method and the scheme."""

from __future__ import annotations

import numpy as np

from ..base.options import Options
from ..base.places import ALL
from ..elements.mixed import FieldElement, MixedElement
from ..forms.families import high_orders
from ..forms.operator_structure import (
    constraint_equations,
    fluxes_of,
    jets_by_equation,
    time_orders,
)
from ..language.strong_form import StrongForm
from ..language.symbols import Jet
from .series import Key

_RULE_DEGREES = {"trapezoid": 1, "midpoint": 1, "simpson": 3}


def multipliers(strong: StrongForm) -> set[str]:
    return {name for name in constraint_equations(strong) if not time_orders(strong)[name]}


def space_orders(
    strong: StrongForm, layout: MixedElement, options: Options, is_advective: bool = False
) -> dict[Key, float]:
    """The expected orders in space. No unknown converges faster than those in its equation.

    Galerkin's method loses an order on first derivatives that no diffusion outweighs within a cell,
    and with SUPG or upwinding half of one. For a vector element, "H1" is its curl or divergence.
    """
    jets, constraints = jets_by_equation(strong), multipliers(strong)
    with_flux = {flux.slots[0].unknown for flux in fluxes_of(strong) if not is_advective}
    orders: dict[str, float] = {}
    vectors = {field.name for field in layout.fields if field.element.piola}
    for field in (field for field in layout.fields if not field.element.is_uniform):
        has_slopes = any(jet.space for jet in jets[field.name])
        is_transport = has_slopes and field.name not in with_flux | constraints | vectors
        is_upwind = strong.discretisation.supg or not field.element.is_continuous
        loss = (0.5 if is_upwind else 1) * (is_transport and options.method == "fem")
        order = _own_order(field, options, strong) - loss
        if field.name in high_orders(strong):  # duality gains no more than the degree less 1
            order = min(order, 2 * (field.degree - 1))
        # A pressure stands beside the velocity's gradient, so it counts as of one order more.
        orders[field.name] = order + (field.name in constraints)
    if (
        strong.uniform or strong.hidden
    ):  # a total ties all together, and a slope in one costs an order
        slopes = [len(jet.space) for name in strong.uniform for jet in jets[name]]
        least = min(order - (name in constraints) for name, order in orders.items())
        least = max(least - max(slopes, default=0), 1)
        orders = {n: min(orders.get(n, np.inf), least + (n in constraints)) for n in strong.names}
    for _ in strong.names:
        orders = {
            n: min(
                orders[n],
                *(
                    orders[j.unknown] - (j.unknown in vectors and n not in vectors | constraints)
                    for j in jets[n]
                    if j.unknown != n
                ),
                np.inf,
            )
            if n not in vectors
            else orders[n]
            for n in orders
        }
    found = {
        (name, norm): float(order - (name in constraints) - (norm == "H1" or name in vectors))
        for name, order in orders.items()
        for norm in ("L2", "H1")[: 1 if name in strong.uniform else 2]
    }
    for name in high_orders(strong) if strong.frame.dim > 1 else ():
        if not _is_held_all_round(strong, name):  # at a free edge's corners duality gains less
            found[name, "L2"] = min(found[name, "L2"], layout[name].degree)
    return {key: order for key, order in found.items() if order > 0}


def _is_held_all_round(strong: StrongForm, name: str) -> bool:
    entries = [entry for entry in strong.boundary if not entry.periodic]
    held = (
        any(isinstance(term, Jet) and term.name == name for c in e.conditions for term in c.left)
        for e in entries
    )
    return all(held) and any(e.place.is_rest or ALL in e.place.names for e in strong.boundary)


def _own_order(field: FieldElement, options: Options, strong: StrongForm) -> int:
    """In L2. A rule that is exact to degree m leaves the order m - p + 3 for degree p."""
    degree, rules = field.degree, []
    if options.method == "fem" and options.quadrature is not None:
        asked = options.quadrature
        rules.append(_RULE_DEGREES[asked] if isinstance(asked, str) else asked | 1)
    if options.mass == "lumped" and any(time_orders(strong).values()):
        rules.append(degree | 1 if strong.frame.dim == 1 and not strong.frame.symmetry else degree)
    return max(min([degree + 1, *(min(m - degree + 3, m + 1) for m in rules)]), 1)


def time_order_of(theta: float) -> float:
    return 2.0 if theta == 0.5 else 1.0


def step_orders(strong: StrongForm, order: float) -> dict[Key, float]:
    """A multiplier belongs to the middle of a step, so at its end it is of first order."""
    constraints = multipliers(strong)
    return {(n, "L2"): min(order, 1.0) if n in constraints else order for n in strong.names}
