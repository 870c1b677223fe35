"""How a weak form carries and spreads each unknown: its velocities, stiffness and wave speeds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import chain

import sympy

from ..language import operators as op
from ..language.derivatives import is_complex, partial_derivative
from ..language.lowering import Lowering
from ..language.symbols import CellSize, Degree, Jet, Orientation, Parameter, jets_in
from .families import high_orders
from .form import by_test
from .natural import normal_share
from .probes import Probes
from .weak_form import WeakFormulation

CELL_SIZE = CellSize("h", positive=True)
ORIENTATION = Orientation("s", real=True)
Terms = dict[Jet, sympy.Expr]  # coefficients by test function, lowered and without the weight


def degree_of(jet: Jet) -> sympy.Symbol:
    return Degree(jet.unknown, positive=True)


class Characteristics:
    """They are those of the derivatives of order `level`: 1 in an equation of a high order.

    With the given `numbers` by name, for a derivation, each equation's sign is decided at once.
    """

    def __init__(
        self, weak: WeakFormulation, numbers: Mapping[str, sympy.Expr] | None = None
    ) -> None:
        self.numbers = numbers
        self.strong, self.frame = weak.strong, weak.strong.frame
        lower = Lowering(self.frame, piecewise=True)
        self.terms: Terms = {
            test: without_point_sources(term)
            for e in weak.equations
            for test, term in by_test(e, lower)
        }
        self.levels = dict.fromkeys(high_orders(self.strong), 1)

    def level(self, jet: Jet) -> int:
        return self.levels.get(jet.unknown, 0)

    def tests(self, component: Jet, beyond: int, terms: Terms | None = None) -> Terms:
        """The terms with `beyond` more derivatives of one test function than its level."""
        order, every = self.level(component) + beyond, self.terms if terms is None else terms
        return {t: e for t, e in every.items() if t.base == component and len(t.space) == order}

    def along_normal(self, terms: Terms) -> sympy.Expr:
        return sympy.Add(*(term * normal_share(test, self.frame) for test, term in terms.items()))

    def normal_slope(self, formula: sympy.Expr, component: Jet, beyond: int) -> sympy.Expr:
        """The derivative by a normal derivative of a component."""
        order = self.level(component) + beyond
        own = (
            j
            for j in jets_in(formula)
            if j.base == component and len(j.along) == len(j.space) == order
        )
        return self.along_normal({jet: partial_derivative(formula, jet) for jet in own})

    def stiffness(self, component: Jet) -> sympy.Expr:
        """`n·K n`, as the conductivity across a facet is."""
        return self.normal_slope(self.along_normal(self.tests(component, 1)), component, 1)

    def speed(self, row: Jet, column: Jet) -> sympy.Expr:
        """An entry of `A·n`, from terms such as `b·grad(u)` and from a flux such as `b*u`."""
        flux = self.along_normal(self.tests(row, 1))
        flat = flux.xreplace(
            {j: sympy.S.Zero for j in jets_in(flux) if len(j.space) > self.level(j)}
        )
        drift = (
            0
            if flat.has(sympy.nan, sympy.zoo) or self.level(row)
            else self.normal_slope(flat, column, 0)
        )
        return self.normal_slope(self.along_normal(self.tests(row, 0)), column, 1) - drift

    def mass(self, component: Jet) -> sympy.Expr:
        term = self.terms.get(component, sympy.S.Zero)
        slopes = (
            partial_derivative(term, component.with_derivatives(rate)) for rate in ("tt", "t")
        )
        return next((slope for slope in slopes if slope != 0), sympy.S.Zero)

    def by_axis(self, formula: sympy.Expr) -> list[sympy.Expr]:
        """With each axis in turn for the normal."""
        normal = self.frame.normal
        return [formula.xreplace({n: sympy.Integer(n == m) for n in normal}) for m in normal]

    def sign(self, component: Jet) -> sympy.Expr:
        """1 if the equation is written as `u_t + ... - lap(u)` is, and -1 if it is turned round.

        Of a complex factor, it is the phase.
        """
        leading = self.mass(component) or sympy.Add(*self.by_axis(self.stiffness(component)))
        if self.numbers is not None:
            known = leading.xreplace(
                {p: self.numbers.get(p.name, p) for p in leading.atoms(Parameter)}
            )
            return sympy.Integer(
                -1 if Probes(self.frame, ()).at(sympy.Matrix([known]), (0, 0, 0)).real < 0 else 1
            )
        if leading == 0 or is_complex(leading):
            return leading / abs(leading) if leading != 0 else ORIENTATION
        return sympy.Piecewise((-1, leading < 0), (1, True))

    def forward(self, component: Jet) -> sympy.Expr:
        """The factor that undoes that sign."""
        sign = self.sign(component)
        return 1 / sign if is_complex(sign) else sign

    def waves(self, components: Sequence[Jet]) -> list[list[Jet]]:
        """The groups of components that carry one another."""
        groups: list[list[Jet]] = []
        for jet in components:
            met = [g for g in groups if any(self.speed(jet, o) or self.speed(o, jet) for o in g)]
            groups = [*(g for g in groups if g not in met), [*chain(*met), jet]]
        return [group for group in groups if len(group) > 1 or self.speed(group[0], group[0]) != 0]

    def inertia(self, component: Jet) -> sympy.Expr:
        return self.mass(component) or self.sign(component)

    def fastest(self, group: Sequence[Jet]) -> sympy.Expr:
        """Samuelson's bound on the eigenvalues of `M⁻¹A·n`, which is exact for one or two."""
        count = len(group)
        matrix = [
            [self.speed(row, column) / self.inertia(row) for column in group] for row in group
        ]
        mean = sympy.Add(*(matrix[k][k] for k in range(count))) / count
        if count == 1:
            return sympy.Abs(mean, evaluate=False)
        square = sympy.Add(
            *(matrix[j][k] * matrix[k][j] for j in range(count) for k in range(count))
        )
        variance = sympy.Abs((count - 1) * (square / count - mean**2), evaluate=False)
        return sympy.Abs(mean, evaluate=False) + sympy.sqrt(variance, evaluate=False)


def without_point_sources(formula: sympy.Expr) -> sympy.Expr:
    return formula.xreplace(dict.fromkeys(formula.atoms(op.Delta), sympy.S.Zero))
