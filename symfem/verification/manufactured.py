"""The method of manufactured solutions: new data under which a chosen formula is exact.

Everything is computed from the equations as typed, so that a mistake in the weak form cannot hide
behind the same mistake in the source.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy

from ..base.errors import ProblemError
from ..base.places import ALL, REST, Place
from ..forms.families import has_default_flux
from ..forms.operator_structure import (
    SolutionFormulas,
    as_typed,
    by_conditions,
    conditions_by_slot,
    fluxes_of,
    implied_conditions,
    operator_terms,
    time_orders,
    with_solution,
)
from ..forms.tidying import sums_in_denominators, term_count
from ..language import operators as op
from ..language.derivatives import is_complex
from ..language.lowering import Lowering
from ..language.places import read_place
from ..language.retiming import retimed_formula
from ..language.scope import Unknown
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from ..language.symbols import TIME, Frame, Jet, Region
from .interfaces import may_jump

Exact = tuple[tuple[str, sympy.Expr], ...]


@dataclass(frozen=True)
class Recipe:
    """What is manufactured: a typed formula by unknown, and the parts whose data it replaces."""

    exact: Exact
    parts: frozenset[str] = frozenset(("equation", "boundary", "initial", "exact"))
    # Unknowns and places whose data it meets already, so that theirs need not cancel in rounding.
    kept: frozenset[str | Place] = frozenset()

    def apply(self, strong: StrongForm) -> StrongForm:
        solution, plain = dict(self.exact), Lowering(strong.frame, piecewise=True)
        entries = [entry for formula in solution.values() for entry in plain.components(formula)]
        if not strong.is_complex and any(map(is_complex, entries)):
            strong = _with_complex_unknowns(strong)
        lower, new = with_solution(strong, solution), strong
        if "equation" in self.parts:
            regions = dict(strong.within)
            seen = {
                p: _seen_from(p, strong, solution) if regions else lower
                for p in (None, *regions.values())
            }
            pairs = zip(strong.names, strong.equations, strict=True)
            equations = tuple(
                _solved_by(e, seen[regions.get(name)], name in self.kept) for name, e in pairs
            )
            new = replace(
                new, equations=equations, interface_fluxes=_interfaces(strong, seen[None])
            )
        if "boundary" in self.parts:
            new = replace(new, boundary=tuple(_boundary(strong, lower, self.kept)))
        if "initial" in self.parts:
            new = replace(new, initial=tuple(_initial(strong, lower)))
        return replace(new, exact=self.exact) if "exact" in self.parts else new

    def check(self, typed: StrongForm, numbers: Mapping[sympy.Symbol, sympy.Expr]) -> None:
        if "equation" in self.parts:
            require_continuous_moments(typed, self.exact, tuple(numbers.items()))

    def retimed(self, direction: int) -> Recipe:
        return replace(self, exact=tuple((u, retimed_formula(f, direction)) for u, f in self.exact))

    def without(self, parts: Iterable[str]) -> Recipe:
        """Any other change to the problem may be one to what was kept."""
        kept = self.kept if set(parts) <= {"title", "initial", "exact"} else frozenset()
        return replace(self, parts=self.parts.difference(parts), kept=kept)


def _seen_from(region: Place | None, strong: StrongForm, solution: SolutionFormulas) -> Lowering:
    """The unknowns of other regions are 0 outside theirs."""
    others = {
        name: op.Cases(solution[name], Region(str(place)), 0, sympy.true)
        for name, place in strong.within
        if place != region
    }
    return with_solution(strong, {**solution, **others})


def _solved_by(equation: Equation, lower: Lowering, is_kept: bool = False) -> Equation:
    left = operator_terms(equation)
    made = sympy.Add(*(-term for term in equation.terms if term not in left) if is_kept else left)
    entries = [_finite_on_axis(e, lower.frame) for e in lower.components(made)]
    return replace(equation, left=left, right=(as_typed(entries),) if any(entries) else ())


def _finite_on_axis(formula: sympy.Expr, frame: Frame) -> sympy.Expr:
    """The divergence divides a sum of multiples of r by r, which SymPy would leave as 0/0."""
    if not frame.symmetry:
        return formula
    inverse = 1 / frame.coordinates[0]
    if frame.has_hoop:  # the hoop terms cancel against others
        if sums_in_denominators(formula) or term_count(formula) > 3000:
            return formula
        formula = sympy.expand_mul(formula)
    return formula.replace(lambda e: e.is_Mul and inverse in e.args, sympy.factor_terms)


def _boundary(
    strong: StrongForm, lower: Lowering, kept: Collection[object]
) -> Iterator[BoundaryEntry]:
    """Zero flux is a condition too, so what was not mentioned gets the solution's flux."""
    rest, extra = read_place(REST), tuple(unmentioned(strong))
    for entry in strong.boundary:
        conditions = entry.conditions + implied_conditions(strong, entry)
        made = tuple(_solved_by(c, lower, entry.place in kept) for c in conditions)
        if entry.place == rest and not entry.periodic:
            made, extra = made + tuple(_solved_by(condition, lower) for condition in extra), ()
        yield replace(entry, conditions=made)
    if extra:
        yield BoundaryEntry(rest, tuple(_solved_by(condition, lower) for condition in extra))


def unmentioned(strong: StrongForm) -> Iterator[Equation]:
    """`flux = 0` for each slot that has no condition on "all" or "rest"."""
    everywhere = [e for e in strong.boundary if e.place.is_rest or ALL in e.place.names]
    if any(entry.periodic for entry in everywhere):
        return
    decided = {slot for entry in everywhere for slot in conditions_by_slot(strong, entry)}
    for flux in (f for f in fluxes_of(strong) if has_default_flux(strong, f.slots[0].unknown)):
        left = [op.Component(flux.typed, k) for k, s in enumerate(flux.slots) if s not in decided]
        first, *others = flux.typed.atoms(Jet)
        is_value = not (others or flux.typed.has(*op.DIFFERENTIAL))  # as in a mixed method
        for term in [first if is_value else flux.typed] if len(left) == len(flux.slots) else left:
            yield Equation((term,), (), f'the condition on "{REST}"')


def _initial(strong: StrongForm, lower: Lowering) -> Iterator[Equation]:
    """An unknown without a rate has a start only if it was given one, to guide Newton's method."""
    at_start = Lowering(strong.frame, {TIME: sympy.S.Zero}, piecewise=True)
    started = {jet.unknown for condition in strong.initial for jet in condition.residual.atoms(Jet)}
    for unknown in strong.unknowns:
        left = unknown.typed
        for _ in range(time_orders(strong)[unknown.name] or unknown.name in started):
            try:
                values = [at_start(e) for e in lower.components(left, len(unknown.components))]
            except ProblemError:
                raise ProblemError(
                    f"The exact solution for {unknown.name} has no finite start at t = 0, so it "
                    "gives no initial value. Shift it in time, as with t + 1 in place of t."
                ) from None
            right = (as_typed(values),) if any(values) else ()
            yield Equation((left,), right, "the initial condition")
            left = op.Partial(left, TIME)


def _interfaces(strong: StrongForm, lower: Lowering) -> tuple[sympy.Expr, ...]:
    """The fluxes whose jumps across interior facets must be added as sources."""
    found: dict[str, sympy.Expr] = {}
    for flux in fluxes_of(strong):
        entries, slot = flux.components(lower), flux.slots[0]
        # No source makes up for a jump in a moment: see `require_continuous_moments`.
        jumping = (may_jump(by_conditions(entry, strong), strong.frame) for entry in entries)
        if not slot.along and any(jumping):
            found[slot.unknown] = as_typed(flux.sign * entry for entry in entries)
    return tuple(found.get(name, sympy.S.Zero) for name in strong.names) if found else ()


@lru_cache(maxsize=32)
def require_continuous_moments(
    strong: StrongForm, exact: Exact, numbers: tuple[tuple[sympy.Symbol, sympy.Expr], ...]
) -> None:
    for flux in (flux for flux in fluxes_of(strong) if flux.slots[0].along):
        moment = by_conditions(flux.components(with_solution(strong, dict(exact)))[0], strong)
        if all(may_jump(form, strong.frame) for form in (moment, moment.xreplace(dict(numbers)))):
            raise ProblemError(
                f"The bending moment of this solution for {flux.slots[0].unknown} may jump, and no "
                "source can make up for that. Give a solution whose moment is continuous, or none. "
                'Regions must be conditions on numbers, such as "x < 1/2".'
            )


def _with_complex_unknowns(strong: StrongForm) -> StrongForm:
    jets = {jet: type(jet)(jet.unknown, jet.component, False) for jet in strong.components}

    def changed(equation: Equation) -> Equation:
        left, right = ([t.xreplace(jets) for t in side] for side in (equation.left, equation.right))
        return replace(equation, left=tuple(left), right=tuple(right))

    def renamed(unknown: Unknown) -> Unknown:
        return replace(unknown, components=tuple(jets[jet] for jet in unknown.components))

    boundary = (replace(e, conditions=tuple(map(changed, e.conditions))) for e in strong.boundary)
    equations, initial = (tuple(map(changed, part)) for part in (strong.equations, strong.initial))
    strong = replace(strong, equations=equations, boundary=tuple(boundary), initial=initial)
    return replace(strong, unknowns=tuple(map(renamed, strong.unknowns)), is_complex=True)
