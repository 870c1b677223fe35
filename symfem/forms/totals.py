"""Numbers, integrals and values at points: each gets an unknown that keeps the matrix sparse.

Afterwards a total stands only in the equation of a number, as a term with a uniform factor.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import sympy
from sympy.core.symbol import Str

from ..base.errors import ProblemError
from ..base.places import ALL, REST, Place
from ..language import operators as op
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.places import read_place
from ..language.plain_text import plain_text
from ..language.reading import place_condition
from ..language.scope import Unknown
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from ..language.symbols import Inside, Jet, Normal, Region, UniformJet, jets_in
from .operator_structure import fluxes_of
from .weak_form import names_in_use


def with_totals(strong: StrongForm) -> StrongForm:
    posed = sympy.Tuple(*replace(strong, energy=None).formulas())
    if not (strong.uniform or posed.has(op.Total)):
        return strong
    for formula in (*(c.residual for c in strong.initial), *dict(strong.exact).values()):
        if formula.has(op.Total):
            raise ProblemError(
                "An initial value or an exact solution cannot hold an integral or a value at a "
                "point. Work it out first, as with symfem.integrate."
            )
    return _with_places(HiddenUnknowns(strong).result())


class HiddenUnknowns:
    """Adds hidden unknowns to a problem."""

    def __init__(self, strong: StrongForm) -> None:
        self.strong, self.frame = strong, strong.frame
        self.taken = {*names_in_use(strong), *(entry.name for entry in strong.given)}
        self.unknowns = {unknown.name: unknown for unknown in strong.unknowns}
        self.equations: dict[str, Equation] = {}
        self.names: dict[sympy.Expr, sympy.Expr] = {}
        self.starts: list[BoundaryEntry] = []

    def result(self) -> StrongForm:
        strong = self.strong
        for name, equation in zip(strong.names, strong.equations, strict=True):
            self.equations[name] = self.equation(equation, name in strong.uniform)
        boundary = [
            replace(entry, conditions=tuple(map(self.equation, entry.conditions)))
            for entry in strong.boundary
        ]
        for number, supplies in _supplies(self.assembled(boundary)).items():
            self.balance(number, supplies)
        return self.assembled(boundary)

    def assembled(self, boundary: list[BoundaryEntry]) -> StrongForm:
        unknowns = sorted(self.unknowns.values(), key=lambda unknown: unknown.is_number)
        return replace(
            self.strong,
            unknowns=tuple(unknowns),
            equations=tuple(self.equations[unknown.name] for unknown in unknowns),
            boundary=(*boundary, *self.starts),
            hidden=frozenset(self.unknowns.keys() - self.strong.shown),
            totals=(*self.strong.totals, *self.names.items()),
        )

    def like(self, unknown: Unknown, letter: str) -> Unknown:
        names = (f"{letter}{k or ''}" for k in count())
        self.taken.add(name := next(name for name in names if name not in self.taken))
        return self.unknowns.setdefault(name, unknown.renamed(name, not self.strong.is_complex))

    def fresh(self, letter: str, kind: type[Jet]) -> Jet:
        return self.like(Unknown(letter, 0, (kind(letter, None, True),)), letter).components[0]

    def equation(self, old: Equation, is_number: bool = False) -> Equation:
        change = self.in_place if is_number else self.named
        new = replace(old, left=tuple(map(change, old.left)), right=tuple(map(change, old.right)))
        for term in new.terms if is_number else ():
            outside = term.xreplace(dict.fromkeys(term.atoms(op.Total), sympy.Dummy()))
            if not is_uniform(lowered := Lowering(self.frame, piecewise=True)(outside)):
                raise ProblemError(
                    f"{old.role.capitalize()} is that of a number, but {plain_text(term)} varies "
                    f"in space. Take its integral or its value at a point.{self.hint(lowered)}"
                )
        return new

    def hint(self, lowered: sympy.Expr) -> str:
        return " Equations and unknowns go in the same order." * bool(jets_in(lowered))

    def in_place(self, term: sympy.Expr) -> sympy.Expr:
        factors = sympy.Mul.make_args(term)
        own = [factor for factor in factors if isinstance(factor, op.Integrate | op.At)]
        if len(own) != 1:
            return self.named(term)
        return sympy.Mul(*(self.within(f) if f in own else self.named(f) for f in factors))

    def within(self, total: op.Total) -> op.Total:
        return total.func(self.named(total.operand), *total.args[1:])

    def named(self, node: sympy.Expr) -> sympy.Expr:
        """With an unknown in the place of each total."""
        if not node.has(op.Total):
            return node
        if not isinstance(node, op.Total):
            return node.func(*map(self.named, node.args))
        if node not in self.names:
            total, role = self.within(node), plain_text(node)
            if isinstance(total, op.Antiderivative):
                x, jet = self.frame.coordinates[0], self.fresh("W", Jet)
                equation = Equation((op.Partial(jet, x),), (total.operand,), role)
                place = read_place(f"{x} = {plain_text(total.args[1])}")
                self.starts.append(BoundaryEntry(place, (Equation((jet,), (), role),)))
            else:
                jet = self.fresh("Q", UniformJet)
                equation = Equation((jet,), (total,), role)
            self.names[node], self.equations[jet.name] = jet, equation
        return self.names[node]

    def balance(self, name: str, supplies: dict[Place, sympy.Expr]) -> None:
        """Where `u = U`, the rows of u add up in that of U to the reaction, the total flux."""
        own = self.equations[name]
        if len(supplies) == 1:
            ((place, supply),) = supplies.items()
            totals = [f for t in own.terms for f in sympy.Mul.make_args(t) if _is_on(f, place)]
            # The equation will be divided by the total's factor, which a name could make 0.
            is_bare = len(totals) == 1 and any((t / totals[0]).is_number for t in own.terms)
            if is_bare and (ratio := self.ratio(totals[0].operand, supply, place)):
                marked = {totals[0]: op.Integrate(*totals[0].args, ratio)}
                left, right = ([t.xreplace(marked) for t in s] for s in (own.left, own.right))
                self.equations[name] = replace(own, left=tuple(left), right=tuple(right))
                return
        # The equation asks for something else, so the reaction is one more unknown.
        reaction = self.fresh("R", UniformJet)
        totals = [op.Integrate(f, Str("on"), Str(p.text), 1) for p, f in supplies.items() if f != 0]
        self.equations[reaction.name] = own
        self.equations[name] = Equation(tuple(totals), (reaction,), f"the reaction to {name}")

    def ratio(self, typed: sympy.Expr, supply: sympy.Expr, place: Place) -> sympy.Expr | None:
        if supply == 0:
            return None
        ratio = sympy.cancel(Lowering(self.frame, piecewise=True)(typed) / supply)
        if self.frame.dim == 1 and place.names in (("left",), ("right",)):
            ratio = ratio.xreplace({self.frame.normal[0]: 1 - 2 * (place.names == ("left",))})
        return ratio if ratio.is_number else None


def is_uniform(lowered: sympy.Expr) -> bool:
    """Whether it has one value all over the domain."""
    return not any(
        isinstance(s, Normal | Region | Inside)
        or (isinstance(s, Jet) and not isinstance(s, UniformJet))
        or (type(s) is sympy.Symbol and s.name in "xyzr" and len(s.name) == 1)
        for s in lowered.free_symbols
    )


def _is_on(factor: sympy.Expr, place: Place) -> bool:
    is_on = isinstance(factor, op.Integrate) and factor.kind == "on"
    return is_on and "".join(factor.place.split()) == "".join(place.text.split())


def _supplies(strong: StrongForm) -> dict[str, dict[Place, sympy.Expr]]:
    """For each number that values are tied to: by place, what the weak form leaves out there."""
    lower = Lowering(strong.frame, piecewise=True)
    found: dict[str, dict[Place, sympy.Expr]] = defaultdict(lambda: defaultdict(int))
    fluxes = {
        slot: -flux.sign * entry
        for flux in fluxes_of(strong)
        for slot, entry in zip(flux.slots, flux.components(lower), strict=True)
    }
    for place, row in _rows_of_values(strong, lower):
        slopes = {jet: partial_derivative(row, jet) for jet in jets_in(row)}
        fields = {jet: a for jet, a in slopes.items() if not isinstance(jet, UniformJet)}
        if not fields:
            raise ProblemError(f'The condition on "{place}" holds only numbers.')
        flux = sympy.Add(*(a * fluxes.get(jet, 0) for jet, a in fields.items()))
        for number in slopes.keys() - fields.keys():
            if place.is_rest:
                raise ProblemError(f'A value is tied to {number} on a named place, not on "rest".')
            found[number.unknown][place] -= (
                slopes[number] * flux / sum(a**2 for a in fields.values())
            )
    return dict(sorted(found.items()))


def _rows_of_values(strong: StrongForm, lower: Lowering) -> Iterator[tuple[Place, sympy.Expr]]:
    for entry in strong.boundary:
        for row in (row for c in entry.conditions for row in lower.components(c.residual)):
            if row.has(UniformJet) and not any(jet.along for jet in jets_in(row)):
                yield entry.place, row


def _with_places(strong: StrongForm) -> StrongForm:
    """The places of the integrals join those that the mesh is asked for."""
    integrals = {total for e in strong.equations for total in e.residual.atoms(op.Integrate)}
    places = {(total.kind, read_place(total.place)) for total in integrals}
    if any(place.is_rest for _, place in places):
        raise ProblemError('An integral is over a named place or "all", but not over "rest".')
    regions = sorted({p for kind, p in places if kind == "over" and p.names != (ALL,)}, key=str)
    every = sorted({*(p for _, p in places), *(entry.place for entry in strong.boundary)}, key=str)
    conditions = {p: place_condition(p, strong.scope()) for p in every if not p.names}
    return replace(
        strong,
        place_conditions=tuple((dict(strong.place_conditions) | conditions).items()),
        regions=(
            *strong.regions,
            *((f"the integral over {p}", (p, read_place(REST))) for p in regions),
        ),
    )
