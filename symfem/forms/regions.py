"""Unknowns that live in a region, and the conditions across the interface of two."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..base.places import Place
from ..language import operators as op
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.masks import deciding, inside, masked, require_one_side
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from ..language.symbols import Jet, Normal, Region, jets_in
from .contact import outflow, with_balanced_fluxes
from .form import Form, Integral, Measure
from .probes import Probes


def with_interfaces(strong: StrongForm) -> StrongForm:
    """Where conditions join two regions, all of that place come to have one normal."""
    if not strong.within:
        return strong
    entries = tuple(_Interface(strong, entry).entry() for entry in strong.boundary)
    return with_balanced_fluxes(replace(strong, boundary=entries))


class _Interface:
    def __init__(self, strong: StrongForm, entry: BoundaryEntry) -> None:
        self.strong, self.typed, self.regions = strong, entry, dict(strong.within)
        self.lower = Lowering(strong.frame, piecewise=True)
        self.normal = op.vector("n", strong.frame.normal)

    def sides(self, condition: Equation) -> set[Place]:
        """The regions of its slopes, or without any those of its values."""
        jets = jets_in(sympy.Tuple(*self.lower.components(condition.residual)))
        deciding = [jet for jet in jets if jet.space] or jets
        return {self.regions[jet.unknown] for jet in deciding if jet.unknown in self.regions}

    def entry(self) -> BoundaryEntry:
        entry = self.typed
        joining = next((s for c in entry.conditions if len(s := self.sides(c)) > 1), None)
        if joining is None:
            return entry
        near = next(place for place in self.regions.values() if place in joining)
        far = frozenset(name for name, place in self.regions.items() if place != near)
        conditions = tuple(self.turned(condition, near, far) for condition in entry.conditions)
        return replace(entry, conditions=conditions, far=far)

    def turned(self, condition: Equation, near: Place, far: frozenset[str]) -> Equation:
        """As typed, dn(u) points out of the region of u, as does n in a condition on u alone."""
        sides, residual = self.sides(condition), condition.residual
        is_far = bool(sides) and near not in sides
        signs: dict[sympy.Basic, sympy.Expr] = {self.normal: -self.normal} if is_far else {}
        for slope in residual.atoms(op.NormalDerivative):
            if is_far or any(jet.unknown in far for jet in slope.atoms(Jet)):
                signs[slope] = -slope
        rows = self.lower.components(residual.xreplace(signs))
        factor = sympy.S.One
        if len(sides) > 1 and any(jet.space for jet in jets_in(rows[0])):
            self.check(condition, rows[0], far)
            is_bare = self.strong.frame.dim == 1 and not rows[0].has(Normal)
            factor = self.normal if is_bare else factor
        left, right = (
            tuple(factor * term.xreplace(signs) for term in side)
            for side in (condition.left, condition.right)
        )
        return replace(condition, left=left, right=right)

    def check(self, condition: Equation, row: sympy.Expr, far: frozenset[str]) -> None:
        if row.has(Region):
            raise ProblemError(
                f"{condition} holds a value by region, which has two values on an interface. Give "
                "each side's a name of its own."
            )
        if not condition.residual.has(op.NormalDerivative):
            return
        slopes = [jet for jet in jets_in(row) if jet.space]
        fluxes = [outflow(self.strong, name)[0] for name in {jet.unknown for jet in slopes}]
        matrix = sympy.Matrix(
            [[partial_derivative(f, s) for s in slopes] for f in (row, sum(fluxes))]
        )
        own, theirs = Probes(self.strong.frame, slopes).at(matrix, (2, 2, 2)).real
        is_far = np.array([jet.unknown in far for jet in slopes])
        if (own * theirs)[is_far].sum() * (own * theirs)[~is_far].sum() > 0 and self._alike(slopes):
            raise ProblemError(
                f"In {condition.role}, each dn points out of its own region, so {condition} makes "
                "both regions lose the same flux. What leaves one enters the other if the two "
                "fluxes add up to 0."
            )

    def _alike(self, slopes: list[Jet]) -> bool:
        return len({jet.unknown for jet in slopes}) == 2


def _confined(
    measure: Measure, test: Jet, term: sympy.Expr, regions: Mapping[str, Place]
) -> Iterator[tuple[Measure, sympy.Expr]]:
    """On an interface both sides have their values, so only the outer boundary needs masks."""
    own = regions.get(test.unknown)
    within = masked(term, regions, own)
    if measure.kind in ("cells", "point", "interface"):
        is_apart = measure.kind == "interface" and own
        yield (
            replace(measure, slot=test) if is_apart else measure,
            inside(within, own),
        )
    elif within == term:
        yield measure, term
    elif measure.kind == "boundary":
        yield replace(measure, part="outer"), within
        yield replace(measure, part="inner"), term
    else:
        sides: dict[Jet | None, sympy.Expr] = defaultdict(int)
        for piece in sympy.Add.make_args(term):
            require_one_side(piece, regions)
            sides[(jet := deciding(piece, regions)) and jet.base] += piece
        for slot, piece in sides.items():
            if slot is None or measure.kind == "value":
                yield replace(measure, slot=slot), masked(piece, regions)
            else:
                yield replace(measure, slot=slot, part="outer"), masked(piece, regions)
                yield replace(measure, slot=slot, part="inner"), piece


def within_regions(form: Form, strong: StrongForm) -> Form:
    if not (regions := dict(strong.within)):
        return form
    if any(part.measure.kind == "facets" for part in form.integrals):
        raise ProblemError(
            "Unknowns in regions cannot go with discontinuous elements, or with an equation of "
            "third order or a plate."
        )
    integrals = []
    for part in form.integrals:
        by_measure = defaultdict(list)
        for test, term in part.terms:
            for measure, piece in _confined(part.measure, test, term, regions):
                by_measure[measure].append((test, piece))
        integrals += [Integral(measure, tuple(terms)) for measure, terms in by_measure.items()]
    return replace(form, integrals=tuple(integrals), within=strong.within)
