"""The terms that are added to Galerkin's: between cells, and along streamlines."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import sympy

from ...forms.characteristics import CELL_SIZE, degree_of
from ...forms.facet_terms import FacetTerms
from ...forms.families import broken_orders
from ...forms.operator_structure import as_typed
from ...forms.own_names import KeptNames
from ...forms.stabilisation import Streamlines
from ...forms.tidying import expanded, tidy
from ...forms.weak_form import WeakEquation, WeakFormulation
from ...language import operators as op
from ...language.symbols import Jet
from .. import maths as m
from ..matrix_layout import matrix_lines
from ..spelling import name
from .page import ElementPlan, Page


def _on_unit_normal(page: Page, formula: sympy.Expr) -> sympy.Expr:
    """With the squares of the normal's components added up to 1, if that is shorter."""
    *others, last = page.frame.normal
    rest = 1 - sympy.Add(*(n**2 for n in others))
    powers = (power for power in expanded(formula).atoms(sympy.Pow) if power.base == last)
    lower = {p: rest ** (p.exp // 2) * last ** (p.exp % 2) for p in powers if p.exp.is_Integer}
    shorter = expanded(expanded(formula).xreplace(lower))
    return min(tidy(shorter), tidy(formula), key=sympy.count_ops)


def _named(weak: WeakFormulation, page: Page) -> tuple[WeakFormulation, dict[str, sympy.Expr]]:
    """With given names kept as symbols, so that derived coefficients read as the user's."""
    kept = KeptNames(page.frame, page.subject.numbers, False)
    equations = (
        replace(e, terms=tuple(replace(t, coefficient=kept(t.coefficient)) for t in e.terms))
        for e in weak.equations
    )
    numbers = {symbol.name: value for symbol, value in page.subject.numbers.items()}
    return replace(weak, equations=tuple(equations)), numbers


def explain_facets(page: Page, plan: ElementPlan) -> None:
    if not any(part.measure.kind == "facets" for part in plan.residual.integrals):
        return
    flow, broken = FacetTerms(*_named(plan.weak, page)), broken_orders(page.strong)
    page.section("Between the cells")
    what = "normal slopes" if any(broken.values()) else "values"
    page.say(
        f"The {what} jump from one cell to the next, so the integrals above are taken cell by "
        "cell, "
        "and each facet $E$ between two cells adds terms. Let {n} be its normal, and mark with + "
        "the cell that it points into. A jump and a mean are",
        n=m.letters("n", bold=page.frame.dim > 1),
    )
    page.show("[a] = a - a^plus; ⟨a⟩ = {a + a^plus}/2", plus=m.atom("+", "+", 0.8))
    for equation in (e for e in plan.weak.equations if e.unknown.name in broken):
        _facet_terms(page, flow, equation, broken[equation.unknown.name])
    for group in flow.groups:
        _wave_speed(page, flow, group)
    if (
        any(_differentiates(e, broken) for e in plan.weak.equations)
        and len(page.strong.unknowns) > 1
    ):
        page.say(
            "Any other term with a derivative of what jumps feels that jump likewise: with the "
            "derivative replaced by the normal times minus the jump, it is averaged on the facet."
        )
    has_penalty = any(flux.unknown in broken for flux in plan.weak.fluxes)
    if any(bc.weak for bc in plan.weak.bcs) and not has_penalty:
        page.say("Where the values are prescribed, what flows in takes the prescribed value.")
    elif any(bc.weak for bc in plan.weak.bcs):
        page.say(
            f"Where the {what} are prescribed, the same terms stand on the boundary (Nitsche’s "
            "method). The prescribed value takes the place of the other cell’s, its test function "
            "is 0, means are taken from within, and the penalty is doubled."
        )
        if flow.groups:
            page.add("What flows in takes the prescribed value.")


def _differentiates(equation: WeakEquation, broken: Collection[str]) -> bool:
    slopes = (node for term in equation.terms for node in term.coefficient.atoms(*op.DIFFERENTIAL))
    return any(
        jet.unknown in set(broken) - {equation.unknown.name} for s in slopes for jet in s.atoms(Jet)
    )


def _facet_terms(page: Page, flow: FacetTerms, equation: WeakEquation, level: int) -> None:
    unknown, first, frame = equation.unknown, equation.unknown.components[0], page.frame
    u, v = (op.NormalDerivative(w.typed) if level else w.typed for w in (unknown, equation.test))
    joint = m.DOT if op.rank(unknown.typed) == 1 else m.COLON if op.rank(unknown.typed) else m.THIN
    words: dict[str, Any] = {
        "u": u,
        "v": v,
        "by": joint,
        "unknown": unknown.typed,
        "test": equation.test.typed,
    }
    words |= {
        w: name(page.name_for(f"{w}:facet", unknown), w == "q" and u.is_commutative is False)
        for w in ("q", "kappa", "alpha", "c", "m")
    }
    words["sigma"] = name(page.own["sigma:facet"])
    if level:
        normal = op.vector("n", frame.normal)
        flux = sympy.Add(*(-f.sign * op.inner(f.flux, normal) for f in equation.fluxes if f.slot))
    else:
        flux = -sympy.Add(*(step.term.on_boundary(frame) for step in equation.steps))
    is_stiff, terms = flow.stiffness(first) != 0, ["- ⟨q⟩{by}[v]"] * (flux != 0)
    carried = flow.normal_slope(flow.along_normal(flow.tests(first, 0)), first, 1)
    terms += ["- [u]{by}⟨r⟩", "+ sigma/{h_E} [v]{by}⟨kappa⟩ [u]"] * is_stiff
    terms += ["- [u]{by}⟨c v⟩"] * (carried != 0)
    if any(first in group for group in flow.groups):
        terms.append("+ {⟨m⟩ alpha}/2 [u]{by}[v]")
    if not terms:
        return
    words["r"] = name(page.name_for("r:facet", unknown), not u.is_commutative)
    page.say("To the left side of the equation of {unknown}, each facet adds", **words)
    total = page.formula(" ".join(terms).removeprefix("+ "), **words)
    weighted = page.typed(frame.weight) + m.THIN + m.bracketed(total) if frame.symmetry else total
    page.show(
        page.over_boundary(page.formula("E"), m.bracketed(total)) if frame.dim > 1 else weighted
    )
    if flux != 0:
        page.say("The first term is what integrating by parts leaves on both sides, with")
        page.show("q = flux", flux=flux, **words)
    if is_stiff:
        _penalty(page, flow, first, level, words)
    if carried != 0:
        page.say("The term in $c$ is the jump’s share in a derivative that was not moved:", **words)
        shown = page.computed(_on_unit_normal(page, carried))
        page.show("c = shown", shown=shown, **words)
    if "alpha" in terms[-1]:
        page.say(
            "The last term is the upwinding, with the speed $alpha$ below and $m = mass$.",
            mass=page.computed(flow.inertia(first)),
            **words,
        )


def _penalty(page: Page, flow: FacetTerms, first: Jet, level: int, words: dict[str, Any]) -> None:
    page.say(
        "The second makes the form symmetric: $r$ is the change in $q$ when the highest "
        "derivatives of {unknown} change by those of {test}. The third is the penalty. In it $h_E$ "
        "is the smaller height of the two cells above the facet, $kappa$ is the derivative of $q$ "
        "by the highest normal derivative, and for the degree $p$",
        **words,
    )
    p = sympy.Symbol(page.own["p"], positive=True)
    sigma = page.computed(
        sympy.factor((flow.penalty(first) * CELL_SIZE).xreplace({degree_of(first): p}))
    )
    kappa = page.computed(_on_unit_normal(page, flow.stiffness(first)))
    is_short = first.component is None and not kappa.is_wide
    page.show("sigma = factor" + "; kappa = stiff" * is_short, factor=sigma, stiff=kappa, **words)


def _wave_speed(page: Page, flow: FacetTerms, group: list[Jet]) -> None:
    if len(group) == 1:
        speed = _on_unit_normal(page, flow.speed(group[0], group[0]) / flow.inertia(group[0]))
        page.say("The speed of {u} is, on whichever side it is larger,", u=group[0])
        page.show(
            m.bracketed(page.computed(-speed if speed.could_extract_minus_sign() else speed), "|")
        )
        return
    rows = [
        [tidy(flow.speed(row, column) / flow.inertia(row)) for column in group] for row in group
    ]
    matrix = sympy.ImmutableMatrix(rows)
    page.say(
        "The waves of {names} travel at the eigenvalues of the flux’s Jacobian, over the mass:",
        names=page.listed(map(page.typed, group)),
    )
    label = page.formula("A@flux")
    page.show(*matrix_lines(lambda index: m.scripted(label, index), matrix, page.computed))
    page.say(
        "As in the flux of Lax and Friedrichs, the speed bounds them on both sides. Samuelson’s "
        "inequality does that without solving for them:"
    )
    count = m.digits(len(group))
    mean = page.formula(
        "{tr(A@flux)}/count", tr=(trace := m.letters("tr", upright=True)), count=count
    )
    spread = page.formula(
        "less({tr(A@flux^2)}/count - (mean)^2)",
        less=m.digits(len(group) - 1) if len(group) > 2 else m.EMPTY,
        tr=trace,
        count=count,
        mean=mean,
    )
    page.show(m.bracketed(mean, "|") + m.PLUS + m.root(spread))


def explain_streamlines(page: Page, plan: ElementPlan) -> None:
    flow = Streamlines(*_named(plan.weak, page))
    if not (page.strong.discretisation.supg and flow.stabilised()):
        return
    page.section("Stabilisation")
    page.say(
        "Galerkin’s method oscillates where the flow outweighs diffusion within a cell. SUPG "
        "weighs the equation’s residual once more, with the test function’s derivative along the "
        "flow. The residual of the true solution is 0, so the method stays consistent."
    )
    for equation in plan.weak.equations:
        if (first := equation.unknown.components[0]) in flow.stabilised():
            _streamline_term(page, plan, flow, equation, first)
    page.say(
        "Here $h_T$ is the cell’s size, the {root} of its map’s determinant, over the degree.",
        root=("modulus", "square root", "cube root")[page.frame.dim - 1],
    )
    if page.strong.discretisation.pspg:
        page.add(
            "The pressure’s test function is in the weight too, so its degree may be the "
            "velocity’s."
        )


def _streamline_term(
    page: Page, plan: ElementPlan, flow: Streamlines, equation: WeakEquation, first: Jet
) -> None:
    tests = {
        j: t
        for e in plan.weak.equations
        for j, t in zip(e.unknown.components, e.test.components, strict=True)
    }

    def weight(jet: Jet) -> sympy.Expr:
        pairs = flow.directions(jet).items()
        return sympy.Add(
            *(speed * tests[slot.base].with_derivatives(slot.along) for slot, speed in pairs)
        )

    unknown, is_vector = equation.unknown, len(equation.unknown.components) > 1
    words = {
        w: name(page.name_for(f"{w}:supg", unknown), is_vector and w in "Rw")
        for w in ("R", "w", "tau")
    }
    words |= {
        "b": name(page.name_for("b:supg", unknown), page.frame.dim > 1),
        "kappa": name(page.name_for("kappa:supg", unknown)),
    }
    sign = flow.sign(first)
    page.say("To the left side of the equation of {u}, each cell adds", u=unknown.typed)
    joint = m.DOT if is_vector else m.THIN
    page.show(
        page.over(
            page.formula("T"),
            page.formula(
                "sign tau w{by}R",
                by=joint,
                sign=m.EMPTY if sign == 1 else m.bracketed(page.computed(sign)),
                **words,
            ),
        )
    )
    page.say("with the residual, the weight, the velocity and the diffusivity")
    page.show(
        page.formula("R = residual", residual=page.typed.sum(equation.equation.terms), **words),
        page.formula("w = weight", weight=as_typed(map(weight, unknown.components)), **words),
        page.formula(
            "b = velocity; kappa = spread",
            velocity=as_typed(flow.velocity(first)),
            spread=tidy(flow.diffusivity(first)),
            **words,
        ),
    )
    page.say("and Shakib’s parameter" + ", for which each component has its own" * is_vector)
    speed = m.bracketed(words["b"], "|")
    page.show(
        "tau = ({4 speed^2}/{h_T^2} + {144 kappa^2}/{h_T^4})^{-half}",
        speed=speed,
        half=m.digits("1/2"),
        **words,
    )
