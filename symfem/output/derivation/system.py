"""The discrete system: its matrices, its Dirichlet values, and its Jacobian if it is nonlinear."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import sympy

from ...exact.matrices.contributions import EIGENVALUE
from ...exact.matrices.totals import Term, sorted_terms
from ...forms.families import broken_orders, families_of
from ...forms.linearisation import Role
from ...forms.variation import changes_of, variation
from ...forms.weak_form import WeakEquation
from ...language import operators as op
from ...language.symbols import TIME, Jet, jets_in
from .. import maths as m
from ..maths import Math, Signed
from ..spelling import CHANGE, name, ordered_terms
from .boundary import alike, term_on
from .page import ElementPlan, Page, Plan
from .weak import integrals

_MOST_BLOCKS = 6
_Changes = dict[sympy.Basic, sympy.Expr]


@dataclass(frozen=True)
class SystemShape:
    """Which matrices there are and what they depend on. Its formulas are templates."""

    in_time: Mapping[Role, bool]
    mass_has_unknowns: bool
    has_nonlinear_damping: bool
    has_constraints: bool  # equations without a time derivative, among others that have one
    time_order: int
    blocks: frozenset[tuple[Role, str, str | None]]  # each with its test and trial unknown

    def __contains__(self, role: Role) -> bool:
        return role in self.in_time

    def sum_of(self, terms: Mapping[Role, str]) -> str:
        """Of those terms that the system has."""
        return " + ".join(term for role, term in terms.items() if role in self)

    @property
    def is_linear(self) -> bool:
        return not ("nonlinear" in self or self.mass_has_unknowns)

    @property
    def mass(self) -> str:
        return "M(U)" if self.mass_has_unknowns else "M"

    @property
    def restoring(self) -> dict[Role, str]:
        nonlinear = "G(U, U.)" if self.has_nonlinear_damping else "G(U)"
        return {"stiffness": "K U", "nonlinear": nonlinear}

    @property
    def force(self) -> str:
        """R, which is all but the mass and the damping."""
        return self.sum_of(self.restoring) + " - F" * ("load" in self) or "0"


def system_of(plan: Plan, terms: Iterable[Term] | None = None) -> SystemShape:
    """From the `terms` of the matrices that are printed. Differences print whole rows instead.

    Sorting the residual anew would not do: a*(u + u^2) is nonlinear as a whole, but has a part in
    K once a normal or a weight is put in for a.
    """
    residual = plan.shifted
    pairs = [pair for integral in residual.integrals for pair in integral.terms]
    if terms is None:
        terms = sorted_terms(pairs, plan.time_order)
    else:
        inner = (part for part in residual.integrals if part.measure.kind == "interface")
        terms = [*terms, *sorted_terms((pair for part in inner for pair in part.terms), 0)]
    coefficients: dict[Role, list[Jet]] = {}
    in_time: dict[Role, bool] = {}
    terms = list(terms)
    for role, _, _, coefficient in terms:
        coefficients.setdefault(role, []).extend(jets_in(coefficient))
        in_time[role] = in_time.get(role, False) or coefficient.has(TIME)
    if any(x.has(TIME) for part in residual.integrals for x in part.measure.location):
        in_time = dict.fromkeys(in_time, True)  # a point source moves
    moving = {test.unknown for test, term in pairs if any(j.time_order for j in jets_in(term))}
    return SystemShape(
        in_time,
        mass_has_unknowns=bool(coefficients.get("mass")),
        has_nonlinear_damping=any(jet.time_order for jet in coefficients.get("nonlinear", ())),
        has_constraints=0 < len(moving) < len({jet.unknown for jet in residual.components}),
        time_order=plan.time_order,
        blocks=frozenset(
            (t.role, t.test.unknown, t.trial.unknown if t.trial is not None else None)
            for t in terms
        ),
    )


def state_system(page: Page, plan: Plan, system: SystemShape, opening: str) -> None:
    page.say(opening)
    if plan.has_eigenvalue:
        page.show("K U = lam M U", lam=m.letters(EIGENVALUE))
        page.mark("system")
        page.say("This generalised eigenproblem gives the eigenvalues, and the modes at the nodes.")
        _blocks(page, plan, system)
        return
    inertia = f"{system.mass} U{'.' * system.time_order}"
    left = system.sum_of({"mass": inertia, "damping": "C U.", **system.restoring})
    page.show(f"{left or '0'} = {'F' if 'load' in system else '0'}")
    page.mark("system")
    _blocks(page, plan, system)


def _blocks(page: Page, plan: Plan, system: SystemShape) -> None:
    names = page.strong.names
    if not (page.frame.dim and 1 < len(names) <= _MOST_BLOCKS) or page.strong.hidden:
        return
    marks = {
        u.name: page.typed(u.components[0].base if not u.rank else sympy.Symbol(u.name))
        for u in page.strong.unknowns
    }

    def block(role: Role, letter: str, row: str, column: str | None) -> Math:
        index = marks[row] + (marks[column] if column else m.EMPTY)
        index = (
            marks[row] + m.TIGHT_COMMA + marks[column]
            if column and len(row + column) > 2
            else index
        )
        is_there = (role, row, column) in system.blocks
        return page.formula(f"{letter}_index", index=index) if is_there else m.digits(0)

    def values(dots: int) -> Math:
        return m.grid([[page.formula(f"U{'.' * dots}_index", index=marks[n])] for n in names])

    def product(role: Role, letter: str, dots: int) -> Math:
        matrix = m.grid([[block(role, letter, row, column) for column in names] for row in names])
        return matrix + values(dots)

    def vector(role: Role, letter: str) -> Math:
        return m.grid([[block(role, letter, row, None)] for row in names])

    orders = 0 if plan.has_eigenvalue else system.time_order
    parts: dict[Role, Math] = {
        **{"mass": product("mass", "M", orders), "damping": product("damping", "C", 1)},
        **{"stiffness": product("stiffness", "K", 0), "nonlinear": vector("nonlinear", "G")},
    }
    right = vector("load", "F") if "load" in system else m.digits(0)
    if plan.has_eigenvalue:
        right = m.letters(EIGENVALUE) + parts.pop("mass")
    page.say("With the values of each unknown together, [[#system]] falls into blocks:")
    page.show(
        m.signed_sum((False, own) for role, own in parts.items() if role in system)
        + m.EQUALS
        + right
    )


def explain_fixed_values(page: Page, plan: Plan, system: SystemShape) -> None:
    if any(entry.periodic for entry in page.strong.boundary):
        page.say(
            "Nodes that match across periodic sides are one unknown: "
            "their rows are added, and so are their columns."
        )
    if plan.residual.on_axis and page.subject.domain.outline.touches_axis:
        page.say(
            "On the axis, the symmetry makes {names} 0.",
            names=page.listed(map(page.typed, plan.residual.on_axis)),
        )
    tied = {
        families_of(page.strong)[bc.tied.slots[0].unknown] for bc in plan.residual.bcs if bc.tied
    }
    if tied - {"lagrange"}:
        page.say(
            "On a side with an essential condition, the moments are fixed, and their rows dropped."
        )
    if "lagrange" in tied:
        page.say(
            "Conditions that combine values are solved for as many degrees of freedom as they "
            "decide, so that $U = P X + G$ in the others, $X$. The system is multiplied by "
            "$P^top$, which leaves the test functions that meet them.",
            G=name(page.own["G:lift"]),
        )
    if not plan.fixed_values:
        return
    page.say("Split the nodal values into the free ones, $U_f$, and the fixed ones, $U_d$.")
    page.add("The rows of $U_d$ are dropped[[ from #system]].")
    if all(value == 0 for value in plan.fixed_values):
        page.add("So are its columns, since $U_d = 0$.")
    elif not system.is_linear:
        page.add("In the other rows $U_d$ is known, so only $U_f$ is solved for.")
    else:
        page.add("Its columns multiply known values, and move to the right side:")
        page.show(_reduced(system, any(value.has(TIME) for value in plan.fixed_values)))


def _reduced(system: SystemShape, fixed_values_move: bool) -> str:
    """`#` stands for the columns: f or d."""
    terms: dict[Role, str] = {"stiffness": "K_{{f}#} U_#"}
    mass = "M_{{f}#} U" + "." * system.time_order + "_#"
    rates: dict[Role, str] = {"mass": mass, "damping": "C_{{f}#} U._#"}
    left = system.sum_of(rates | terms).replace("#", "f")
    known = system.sum_of(rates | terms if fixed_values_move else terms).replace("#", "d")
    right = "F_f" * ("load" in system) + (f" - {known.replace(' + ', ' - ')}" if known else "")
    return f"{left or '0'} = {right or '0'}"


def explain_newton(page: Page, plan: Plan, system: SystemShape) -> None:
    page.section("Newton’s method", 2)
    slope = system.sum_of({"stiffness": "K", "nonlinear": "{∂G}/{∂U}"}) or "0"
    if system.time_order:
        page.say("An implicit step is a nonlinear system, which Newton’s method solves.")
        page.add("Without the time derivatives, the residual and its Jacobian are")
    else:
        page.say("The residual[[ of #system]] and its Jacobian are")
    page.show(f"R(U) = {system.force}; J(U) = {{∂R}}/{{∂U}} = {slope}")
    page.mark("jacobian")
    if not system.time_order:
        held = ", which is 0 at the fixed nodes" if plan.fixed_values else ""
        page.say(f"From a first guess, each iteration solves for a correction{held}:")
        change = name(CHANGE + page.own["U"])
        page.show("J(U^k) change = -R(U^k); U^{k + 1} = U^k + change", change=change)


def explain_variation(page: Page, plan: ElementPlan) -> None:
    """The Jacobian as a weak form."""
    changes: _Changes = {}
    for unknown in page.strong.unknowns:
        changes |= changes_of(unknown, CHANGE + unknown.name)
    page.say(
        "The derivative can be taken before discretising. Adding a small {changes} changes the "
        "left side of the weak form[[ #weak]], to first order, by",
        changes=page.listed(page.typed(changes[unknown.typed]) for unknown in page.strong.unknowns),
    )
    page.show(
        *(
            m.signed_sum(_varied(page, plan, e, changes))
            for e in page.each(plan.weak.equations)
            if e.terms
        )
    )
    page.mark("variation")
    steady = ", the terms without a time derivative are" if plan.time_order else ", this is"
    page.say(
        f"With basis function $j$ as the change and $i$ as the test function{steady} the entry "
        "$J_{{i}{j}}$."
    )
    if page.strong.energy:
        page.add("It is the second variation of the energy, the tangent, and so is symmetric.")
    if broken_orders(page.strong) or page.strong.discretisation.supg:
        page.add("The terms that were added to Galerkin’s are differentiated too.")
    if page.strong.is_complex:
        page.add("In the matrix, the conjugate of the unknown is held fixed.")


def _varied(
    page: Page, plan: ElementPlan, equation: WeakEquation, changes: _Changes
) -> Iterator[Signed]:
    for term in equation.terms:
        summands = ordered_terms(variation(term.coefficient, changes))
        yield from integrals(page, (op.inner(part, term.test) for part in summands if part != 0))
    for same in alike(page, plan.parts):
        for natural in same[0].natural:
            slot = natural.slot
            change = variation(natural.value, changes | _of_slopes(natural.value))
            if slot.unknown == equation.unknown.name and change != 0:
                test = equation.test.components[slot.component or 0].with_derivatives(slot.along)
                yield term_on(page, same, natural.sign * change * test)


def _of_slopes(lowered: sympy.Expr) -> _Changes:
    return {
        jet: Jet(CHANGE + jet.unknown, jet.component, bool(jet.is_real), jet.along)
        for jet in lowered.atoms(Jet)
    }
