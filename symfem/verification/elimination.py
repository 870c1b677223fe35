"""Solving equations for good: unknowns as formulas in fields that may be chosen freely.

An unknown that stands in an equation undifferentiated is solved for. A conservation law is met by
a stream function, or in 3D a vector potential.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import permutations, product

import sympy

from ..language.derivatives import partial_derivative, total_derivative
from ..language.lowering import Lowering
from ..language.strong_form import Equation, StrongForm
from ..language.symbols import Jet, jets_in

_MOST_OPERATIONS = 2000  # in a formula that is expanded to see whether it cancels


@dataclass(frozen=True)
class Potential:
    """A free field whose slopes make up the `fed` components. `axes` are those of the slopes."""

    jet: Jet
    fed: tuple[Jet, ...]
    axes: tuple[sympy.Symbol, ...]


@dataclass
class Elimination:
    """`values` has each component as a formula in the `free` ones and in the potentials."""

    strong: StrongForm
    values: dict[Jet, sympy.Expr] = field(default_factory=dict)
    free: list[Jet] = field(default_factory=list)
    potentials: list[Potential] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.free = list(self.strong.components)
        self.values = {jet: jet for jet in self.free}

    def substituted(self, formula: sympy.Expr) -> sympy.Expr:
        changed = {jet: value for jet, value in self.values.items() if value != jet}
        return Lowering(self.strong.frame, changed, piecewise=True)(formula)

    def impose(self, name: str, equation: Equation) -> bool:
        """Whether the equation of this unknown could be solved."""
        rows = Lowering(self.strong.frame, piecewise=True).components(equation.residual)
        rows = [self.substituted(row) for row in rows]
        if all(map(_cancels, rows)):
            return True
        return self._solve_for_a_value(name, rows) or (len(rows) == 1 and self._conserve(rows[0]))

    def _fix(self, solved: dict[Jet, sympy.Expr]) -> None:
        lower = Lowering(self.strong.frame, solved, piecewise=True)
        self.values = {jet: lower(value) for jet, value in self.values.items()}
        self.free = [jet for jet in self.free if jet not in solved]

    def _solve_for_a_value(self, name: str, rows: list[sympy.Expr]) -> bool:
        jets = jets_in(sympy.Tuple(*rows))
        for unknown in sorted(self.strong.unknowns, key=lambda unknown: unknown.name != name):
            own = list(unknown.components)
            is_plain = not any(jet.along and jet.base in own for jet in jets)
            if len(own) == len(rows) and set(own) <= set(self.free) and is_plain:
                slopes = sympy.Matrix([[partial_derivative(r, jet) for jet in own] for r in rows])
                if not slopes.has(*own) and (det := slopes.det(method="laplace")) != 0:
                    rest = sympy.Matrix(rows).xreplace(dict.fromkeys(own, sympy.S.Zero))
                    solved = -slopes.adjugate(method="laplace") * rest / det
                    self._fix(dict(zip(own, solved, strict=True)))
                    return True
        return False

    def _conserve(self, row: sympy.Expr) -> bool:
        """For `div(a*u) + rest = 0`, where a may differ from one component to the next."""
        frame = self.strong.frame
        axes, r = frame.coordinates, (frame.coordinates or (1,))[0]
        carried = [[j for j in self.free if row.has(j.with_derivatives(x.name))] for x in axes]
        weights = dict.fromkeys([r**frame.radial_power, sympy.S.One]) if axes else {}
        for weight, chosen in product(weights, product(*carried)):
            pairs = list(zip(chosen, axes, strict=True))
            a = [weight * partial_derivative(row, j.with_derivatives(x.name)) for j, x in pairs]
            if len(set(chosen)) < len(axes) or _holds(sympy.Tuple(*a), chosen):
                continue
            fluxes = (total_derivative(c * j, x) for c, (j, x) in zip(a, pairs, strict=True))
            rest = _expanded(weight * row - sympy.Add(*fluxes))
            if not _holds(rest, chosen) and (balancing := self._integral(rest)) is not None:
                flows = self._without_divergence(chosen)
                flows[-1] -= balancing
                a = [*map(self.substituted, a)]
                self._fix({j: flow / c for j, flow, c in zip(chosen, flows, a, strict=True)})
                return True
        return False

    def _integral(self, rest: sympy.Expr) -> sympy.Expr | None:
        """Along the last axis. A density in it becomes the slope of a potential."""
        x, jets = self.strong.frame.coordinates[-1], jets_in(rest)
        data = rest.xreplace(dict.fromkeys(jets, sympy.S.Zero))
        slopes = {jet: partial_derivative(rest, jet) for jet in jets}
        is_linear = not sympy.Tuple(*slopes.values()).has(Jet, x)
        if not (is_linear and data.is_polynomial(x) and {j.base for j in jets} <= {*self.free}):
            return None
        made = {
            jet: self._potential((jet,), (x,)) for jet in sorted({j.base for j in jets}, key=str)
        }
        self._fix({jet: total_derivative(potential, x) for jet, potential in made.items()})
        stored = (slope * made[j.base].with_derivatives(j.along) for j, slope in slopes.items())
        return sympy.Add(*stored) + sympy.Poly(data, x).integrate().as_expr()

    def _without_divergence(self, chosen: Sequence[Jet]) -> list[sympy.Expr]:
        axes = self.strong.frame.coordinates
        if len(axes) == 1:
            return [self._potential(tuple(chosen), ())]
        flows = [sympy.S.Zero] * len(axes)
        for i, j in _planes(len(axes)):
            stream = self._potential((chosen[i], chosen[j]), (axes[j], axes[i]))
            flows[i] += total_derivative(stream, axes[j])
            flows[j] -= total_derivative(stream, axes[i])
        return flows

    def _potential(self, fed: tuple[Jet, ...], axes: tuple[sympy.Symbol, ...]) -> Jet:
        jet = Jet(f"potential {len(self.potentials)}", None, not self.strong.is_complex)
        self.potentials.append(Potential(jet, fed, axes))
        return jet


def _planes(dim: int) -> Iterator[tuple[int, int]]:
    pairs = permutations(range(dim), 2)
    return ((i, j) for i, j in pairs if j == (i + 1) % dim and (dim > 2 or i == 0))


def _holds(formula: sympy.Basic, components: Sequence[Jet]) -> bool:
    return any(jet.base in components for jet in jets_in(formula))


def _expanded(formula: sympy.Expr) -> sympy.Expr:
    return sympy.expand_mul(formula) if sympy.count_ops(formula) < _MOST_OPERATIONS else formula


def _cancels(formula: sympy.Expr) -> bool:
    return bool(_expanded(formula) == 0)
