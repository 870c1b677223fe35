"""What follows from the form: its symmetry, the choice of elements, and the orders to expect."""

from __future__ import annotations

from collections import defaultdict
from itertools import product

import numpy as np
import sympy

from ...base.errors import ProblemError
from ...forms.element_choice import saddle_pairs
from ...forms.families import broken_orders, families_of
from ...forms.linearisation import linearise
from ...forms.probes import Probes
from ...language.derivatives import is_linear
from ...language.symbols import Jet, jets_in
from .. import maths as m
from ..maths import Math
from .page import ElementPlan, Page
from .system import SystemShape

_MOST_UNKNOWNS = 6


def explain_properties(page: Page, plan: ElementPlan, system: SystemShape) -> None:
    page.section("What follows from the form")
    _symmetry(page, plan, system)
    _choice(page, plan)
    _orders(page, plan)


def symmetrising_signs(plan: ElementPlan) -> dict[str, int] | None:
    """By equation, a sign under which each term has its mirror image; None if there are none.

    The terms are those of the stiffness and of the Jacobian, other than those between cells.
    """
    strong, terms = (
        plan.weak.strong,
        defaultdict[tuple[object, Jet, Jet], sympy.Expr](lambda: sympy.S.Zero),
    )
    kinds = ("cells",) if broken_orders(strong) else ("cells", "boundary", "point")
    for piece in linearise(plan.shifted):
        own = piece.measure
        if piece.kind in ("linear", "jacobian") and not piece.order and own.kind in kinds:
            for test, trial, coefficient in piece.entries:
                assert trial is not None
                terms[(own.kind, own.entry, own.location), test, trial] += (
                    piece.factor * coefficient
                )
    keys = list(terms)
    pairs = sympy.Matrix([[terms[on, a, b], terms.get((on, b, a), 0)] for on, a, b in keys])
    values = Probes(strong.frame, jets_in(pairs)).values(pairs) if keys else np.zeros((1, 0, 2))
    for others in product((1, -1), repeat=len(strong.names) - 1):
        signs = dict(zip(strong.names, (1, *others), strict=True))
        flips = np.array([signs[a.unknown] * signs[b.unknown] for _, a, b in keys])
        gaps = abs(values[..., 0] - flips * values[..., 1])
        if (gaps <= 1e-9 * abs(values).sum(axis=-1) + 1e-13 * abs(values).max(initial=0)).all():
            return signs
    return None


def _symmetry(page: Page, plan: ElementPlan, system: SystemShape) -> None:
    strong, matrix = page.strong, "$K$" if system.is_linear else "the Jacobian"
    is_bordered = strong.uniform or strong.within or len(strong.names) > _MOST_UNKNOWNS
    if is_bordered or (system.is_linear and "stiffness" not in system):
        return
    form = "the weak form[[ #weak]]" if system.is_linear else "the linearised form[[ #variation]]"
    form = "the terms within the cells" if broken_orders(strong) else form
    which = (
        "trial and test functions" if system.is_linear else "the increment and the test function"
    )
    signs: dict[str, int] | None = dict.fromkeys(strong.names, 1)
    try:
        signs = signs if strong.energy else symmetrising_signs(plan)
    except (ProblemError, TypeError, ValueError):  # a coefficient has no value where it was tried
        return
    if signs is None:
        page.say(
            f"Exchanging {which} changes {form}, so {matrix} is not symmetric"
            f"{' in general' * (not system.is_linear)}. It takes an LU factorisation, or an "
            "iteration such as GMRES."
        )
        return
    steady = ", apart from any time derivative" * bool(plan.residual.time_order)
    flipped = [page.typed(u.typed) for u in strong.unknowns if signs[u.name] < 0]
    start = (
        "Once the equation of {flipped} is multiplied by $-1$, exchanging"
        if flipped
        else "Exchanging"
    )
    conclusion = (
        "" if broken_orders(strong) else f" So {matrix} is {'then ' * bool(flipped)}symmetric."
    )
    page.say(
        f"{start} {which} leaves {form} unchanged{steady}.{conclusion}",
        flipped=page.listed(flipped or [m.EMPTY]),
    )
    if strong.is_complex and conclusion:
        page.add("That means equal to its transpose, with no conjugate.")
    if saddle_pairs(strong) and not strong.discretisation.pspg:
        page.add(
            "A block on its diagonal is 0, so it is indefinite: the solution is a saddle point."
        )


def _choice(page: Page, plan: ElementPlan) -> None:
    strong, families = page.strong, families_of(page.strong)
    typed = {unknown.name: page.typed(unknown.typed) for unknown in strong.unknowns}
    for p, u in saddle_pairs(strong) if page.frame.dim > 1 else ():
        kinds, gap = (families[u], families[p]), plan.mixed[u].degree - plan.mixed[p].degree
        page.say(
            "{p} is a multiplier for a constraint on {u}. It is determined, evenly on all meshes, "
            "only if the elements of {u} are rich enough beside its own: the inf-sup condition.",
            p=typed[p],
            u=typed[u],
        )
        if strong.discretisation.pspg:
            page.add("Equal degrees fail it, and the stabilisation makes up for that.")
        elif kinds == ("lagrange", "lagrange") and gap > 0:
            whose = ", Taylor and Hood’s," * (gap == 1)
            page.add(f"Equal degrees fail it, and this pair{whose} meets it.")
        elif kinds == ("raviart-thomas", "discontinuous") and gap == 1:
            page.add(
                "This pair meets it, since its divergences are just the multiplier’s functions."
            )
        elif kinds == ("nedelec", "lagrange") and not gap:
            page.add(
                "This pair meets it, since it holds the gradients of the multiplier’s functions."
            )
    for u in (u for u, family in families.items() if family == "nedelec"):
        page.say(
            "The form holds the curl of {u}, for which only the tangential part need be "
            "continuous. Nédélec’s elements ask for no more, and so have no spurious modes.",
            u=typed[u],
        )


def _is_underintegrated(plan: ElementPlan) -> bool:
    """Whether a chosen rule misses the products of the basis functions' slopes."""
    if (chosen := plan.options.quadrature) is None:
        return False
    degree = chosen if isinstance(chosen, int) else 3 if chosen == "simpson" else 1
    is_nodal = chosen in ("trapezoid", "simpson")
    lost = (1 + e.continuity if plan.cell.is_simplex or is_nodal else 0 for e in plan.elements)
    return any(degree < 2 * (e.degree - k) for e, k in zip(plan.elements, lost, strict=True))


def _orders(page: Page, plan: ElementPlan) -> None:
    if _is_underintegrated(plan):
        page.say(
            "The chosen rule is too coarse for the stiffness of these elements. The matrix may be "
            "singular, and no order of convergence follows."
        )
        return
    lines = []
    for unknown in (u for u in page.strong.unknowns if u.name not in page.strong.hidden):
        piola = plan.mixed[unknown.name].element.piola
        error = page.formula("u - u_h", u=m.at_least(m.ATOM, page.typed(unknown.typed)))
        operator = m.NABLA + {"covariant": m.CROSS, "contravariant": m.DOT}.get(piola, m.EMPTY)
        for norm, shown in ("L2", error), ("H1", operator + m.bracketed(error)):
            is_sharp = norm == "L2" or not broken_orders(page.strong).get(unknown.name)
            if is_sharp and (order := plan.orders.get((unknown.name, norm))):
                lines.append(
                    page.formula(
                        "size = O(h^order)",
                        size=_norm(shown),
                        order=m.digits(f"{order:g}") if order != 1 else m.EMPTY,
                    )
                )
    if lines:
        page.say(
            "For a smooth solution on cells of size $h$, the error of the computed one, marked "
            "with $h$, falls in the norm of $Lp^2$ as"
        )
        page.show(m.joined(lines, m.NEXT))
        causes = (
            "A re-entrant corner, a change in the kind of condition, or a"
            if page.frame.dim > 1
            else "A"
        )
        flow = " So can a flow that outweighs diffusion within a cell." * _has_flow(plan)
        has_point = any(part.measure.kind == "point" for part in plan.residual.integrals)
        flow += " A point source is not smooth, and can lower them too." * has_point
        eigenvalues = (
            " An eigenvalue of a symmetric form converges twice as fast as the energy norm."
        )
        page.say(
            f"{causes} jump in the data within a cell can lower these "
            f"orders.{flow}{eigenvalues * plan.has_eigenvalue}"
        )


def _has_flow(plan: ElementPlan) -> bool:
    """Whether an unknown's slope meets its own test function's value, or the other way round."""
    terms = (
        pair
        for part in plan.residual.integrals
        if part.measure.kind == "cells"
        for pair in part.terms
    )
    pairs = ((test, jet) for test, term in terms for jet in jets_in(term) if jet.base == test.base)
    is_nonlinear_flux = not all(is_linear(f, jets_in(f)) for f in plan.residual.formulas())
    return not plan.weak.strong.frame.symmetry and any(
        (len(test.space), len(jet.space)) in ((0, 1), *[(1, 0)] * (not is_nonlinear_flux))
        for test, jet in pairs
    )


def _norm(inner: Math) -> Math:
    return m.bracketed(inner, "norm")
