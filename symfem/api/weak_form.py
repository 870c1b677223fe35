"""The weak form, as ordinary SymPy objects."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from ..forms import weak_form as symbolic
from ..forms.boundary_parts import BoundaryPart
from ..forms.presentation import plain_symbols, presented
from ..output.derivation.page import Subject, parts_of
from ..output.derivation.record import weak_form_document
from .derivation import Displayed


class WeakForm(Displayed):
    """The integrals of `terms` over the domain, and the boundary terms, add up to 0.

    `boundaries` gives for each side, or else each place, the equations that hold there: a fixed
    value, or a flux and what it is replaced by. Sides with no condition are among them, with zero
    flux. A periodic side and the axis of a symmetry have none.
    """

    terms: tuple[sympy.Expr, ...]
    boundaries: dict[str, tuple[sympy.Basic, ...]]

    def __init__(self, subject: Subject, weak: symbolic.WeakFormulation) -> None:
        super().__init__(weak_form_document(subject, weak))
        self._subject, weight = subject, weak.strong.frame.weight
        integrands = (weight * term.integrand for e in weak.equations for term in e.terms)
        tests = [jet for equation in weak.equations for jet in equation.test.components]
        # A test function does not depend on time.
        variables = weak.strong.frame.letters or "t"
        timeless = {self._plain(jet): plain_symbols(jet, variables) for jet in tests}
        self.terms = tuple(self._plain(integrand).xreplace(timeless) for integrand in integrands)
        self.boundaries = {}
        for part in parts_of(weak, subject):
            label = part.side.name if part.side else part.place.text
            self.boundaries[label] = (*self.boundaries.get(label, ()), *self._equations(part))

    def _plain(self, typed: sympy.Basic) -> sympy.Basic:
        subject = self._subject
        return presented(typed, subject.strong, subject.numbers, subject.in_time)

    def _equations(self, part: BoundaryPart) -> Iterator[sympy.Eq]:
        pairs = [(f.slot, f.value) for f in part.fixed] + [(n.flux, n.value) for n in part.natural]
        if part.general:
            pairs = [(sympy.Add(*c.left), sympy.Add(*c.right)) for c in part.conditions]
            pairs += [(implied, sympy.S.Zero) for implied in part.general.implied]
            sides = [tuple(map(self._plain, pair)) for pair in pairs]
            return (sympy.Eq(a, 0 * a if b == 0 else b, evaluate=False) for a, b in sides)
        return (sympy.Eq(*map(self._plain, pair), evaluate=False) for pair in pairs)
