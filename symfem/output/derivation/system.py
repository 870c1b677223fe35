"""The form of the discrete system, and how fixed values enter it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ...exact.matrices.contributions import EIGENVALUE
from ...exact.matrices.totals import Term, sorted_terms
from ...forms.linearisation import Role, eigenproblem
from ...language.symbols import TIME, Jet, jets_in
from .. import maths as m
from .page import Page
from .plan import Plan


@dataclass(frozen=True)
class SystemShape:
    """Which matrices there are and what they depend on. Its formulas are templates."""

    in_time: Mapping[Role, bool]
    mass_has_unknowns: bool
    has_nonlinear_damping: bool
    has_constraints: bool  # equations without a time derivative, among others that have one
    time_order: int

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
        return {
            "stiffness": "K U",
            "nonlinear": "G(U, U.)" if self.has_nonlinear_damping else "G(U)",
        }

    @property
    def force(self) -> str:
        """R, which is all but the mass and the damping."""
        return self.sum_of(self.restoring) + " - F" * ("load" in self) or "0"


def system_of(plan: Plan, terms: Iterable[Term] | None = None) -> SystemShape:
    """From the `terms` of the matrices that are printed. Differences print whole rows instead.

    Sorting the residual anew would not do: a*(u + u^2) is nonlinear as a whole, but has a part in
    K once a normal or a weight is put in for a.
    """
    residual = eigenproblem(plan.residual, EIGENVALUE) if plan.has_eigenvalue else plan.residual
    pairs = [pair for integral in residual.integrals for pair in integral.terms]
    if terms is None:
        terms = sorted_terms(pairs, plan.time_order)
    else:
        inner = (part for part in residual.integrals if part.measure.kind == "interface")
        terms = [*terms, *sorted_terms((pair for part in inner for pair in part.terms), 0)]
    coefficients: dict[Role, list[Jet]] = {}
    in_time: dict[Role, bool] = {}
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
    )


def state_system(page: Page, plan: Plan, system: SystemShape, opening: str) -> None:
    page.say(opening)
    if plan.has_eigenvalue:
        page.show("K U = lam M U", lam=m.letters(EIGENVALUE))
        page.say("This generalised eigenproblem gives the eigenvalues, and the modes at the nodes.")
        return
    inertia = f"{system.mass} U{'.' * system.time_order}"
    left = system.sum_of({"mass": inertia, "damping": "C U.", **system.restoring})
    page.show(f"{left or '0'} = {'F' if 'load' in system else '0'}")


def explain_fixed_values(page: Page, plan: Plan, system: SystemShape) -> None:
    if any(entry.periodic for entry in page.strong.boundary):
        page.say(
            "Nodes that match across periodic sides are one unknown: "
            "their rows are added, and so are their columns."
        )
    if not plan.fixed_values:
        return
    page.say("Split the nodal values into the free ones, $U_f$, and the fixed ones, $U_d$.")
    page.add("The rows of $U_d$ are dropped.")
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
    rates: dict[Role, str] = {
        "mass": "M_{{f}#} U" + "." * system.time_order + "_#",
        "damping": "C_{{f}#} U._#",
    }
    left = system.sum_of(rates | terms).replace("#", "f")
    known = system.sum_of(rates | terms if fixed_values_move else terms).replace("#", "d")
    right = "F_f" * ("load" in system) + "".join(
        f" - {term}" for term in known.split(" + ") if term
    )
    return f"{left or '0'} = {right or '0'}"
