"""Eigenfunction expansion, for linear problems whose data have finitely many modes.

The data are split into functions of space. Whatever the equation makes of those joins them, until
nothing new appears. The amplitudes then obey ordinary differential equations. The boundary takes
no part in this: either the result meets its conditions, or the solution is not of this kind.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import sympy
from sympy.simplify.fu import TR8
from sympy.utilities.iterables import connected_components

from ...forms.linearisation import data_part
from ...language.derivatives import partial_derivative
from ...language.symbols import TIME, Jet, jets_in
from .algebra import NoClosedForm, Sum, Values, is_zero, separated, with_solution
from .classical import Classical, in_time
from .linear import solve_linear
from .pieces import Span

_MOST_MODES = 60
_ENTIRE = (sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh)
Mode = tuple[Jet, sympy.Expr]  # an unknown, and a function of space


def solve_by_modes(problem: Classical, starts: Values) -> list[Values]:
    given = set(starts)
    if given != set(problem.lower_derivatives()) or not given.issuperset(problem.unknowns):
        raise NoClosedForm
    expansion = _Expansion(problem, starts)
    solution: list[dict[sympy.Symbol, sympy.Expr]] = [
        dict.fromkeys(problem.unknowns, sympy.S.Zero) for _ in problem.pieces
    ]
    for modes in expansion.coupled_groups():
        ordinary = expansion.ordinary_problem(modes)
        amplitudes = solve_linear(ordinary)
        for span, formulas in zip(problem.pieces, solution, strict=True):
            piece = sum(bool(other.high < span.middle) for other in ordinary.pieces)
            for unknown, shape in modes:
                formulas[unknown] += amplitudes[piece][expansion.amplitudes[unknown, shape]] * shape
    return list(solution)


class _Expansion:
    """Each mode has an amplitude, and the part of its unknown's equation that has its shape."""

    def __init__(self, problem: Classical, starts: Values) -> None:
        self.problem = problem
        self.amplitudes: dict[Mode, Jet] = {}
        self.equations: dict[Mode, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
        self.starts = {jet: self._shapes(value) for jet, value in starts.items()}
        for unknown, equation in zip(problem.unknowns, problem.equations, strict=True):
            self._add(unknown, data_part(equation))
        for jet, shapes in self.starts.items():
            for shape in shapes:
                self._add(jet.base, sympy.S.Zero, shape)
        while waiting := [mode for mode in self.equations if mode not in self.amplitudes]:
            if len(self.equations) > _MOST_MODES:
                raise NoClosedForm
            self._apply_equations(waiting[0])

    def _shapes(self, formula: sympy.Expr) -> Sum:
        space = [span.variable for span in self.problem.space]
        formula = formula.replace(
            lambda e: isinstance(e, _ENTIRE) and e.has(TIME) and e.has(*space), _addition_theorem
        )
        terms = separated(formula, *space).items()
        plain = sympy.Add(*(c * _without_products(shape, space) for shape, c in terms))
        shapes = {shape: c for shape, c in separated(plain, *space).items() if not _vanishes(c)}
        if not all(_is_mode(shape, self.problem.space) for shape in shapes):
            raise NoClosedForm
        return shapes

    def _add(self, unknown: Jet, terms: sympy.Expr, *more_shapes: sympy.Expr) -> None:
        for shape, size in (dict.fromkeys(more_shapes, 0) | self._shapes(terms)).items():
            self.equations[unknown, shape] += size

    def _apply_equations(self, mode: Mode) -> None:
        unknown, shape = mode
        amplitude = self.amplitudes[mode] = Jet(f"mode {len(self.amplitudes)}", None, False)
        for owner, equation in zip(self.problem.unknowns, self.problem.equations, strict=True):
            terms = (
                partial_derivative(equation, jet)
                * with_solution(jet.with_derivatives(jet.space), {unknown: shape})
                * amplitude.with_derivatives("t" * jet.time_order)
                for jet in jets_in(equation)
                if jet.base == unknown
            )
            self._add(owner, sympy.Add(*terms))

    def coupled_groups(self) -> list[list[Mode]]:
        mode_of = {amplitude: mode for mode, amplitude in self.amplitudes.items()}
        links = [(m, mode_of[jet.base]) for m, e in self.equations.items() for jet in jets_in(e)]
        return list(connected_components((list(self.amplitudes), links)))

    def ordinary_problem(self, modes: Sequence[Mode]) -> Classical:
        starts = {
            self.amplitudes[unknown, shape].with_derivatives(jet.along): shapes.get(shape, 0)
            for unknown, shape in modes
            for jet, shapes in self.starts.items()
            if jet.base == unknown
        }
        amplitudes = [self.amplitudes[mode] for mode in modes]
        return in_time(amplitudes, [self.equations[mode] for mode in modes], starts)


def _vanishes(coefficient: sympy.Expr) -> bool:
    """Only a rational formula is the same everywhere as it is at one generic point."""
    return coefficient.is_rational_function() is True and is_zero(coefficient)


def _addition_theorem(wave: sympy.Expr) -> sympy.Expr:
    """`sin(x - t)` as products of a function of x and one of t."""
    space, time = sympy.expand_mul(wave.args[0]).as_independent(TIME, as_Add=True)
    a, b = sympy.Dummy(), sympy.Dummy()
    return sympy.expand(wave.func(a + b), trig=True).xreplace({a: space, b: time})


def _without_products(shape: sympy.Expr, space: Sequence[sympy.Symbol]) -> sympy.Expr:
    """`sin(x)^3` as a sum of sines. Waves along different axes stay a product."""

    def by_axis() -> Iterator[sympy.Expr]:
        rest = shape
        for x in space:
            rest, along = rest.as_independent(x, as_Add=False)
            while (summed := _summed(along, space)) != along:
                along = summed
            yield along

    return sympy.Mul(*by_axis())


def _summed(formula: sympy.Expr, space: Sequence[sympy.Symbol]) -> sympy.Expr:
    return sympy.Add(*(c * TR8(f) for f, c in separated(formula, *space).items()))


def _is_mode(shape: sympy.Expr, space: Sequence[Span]) -> bool:
    """Smooth in all of the box: substitution would not notice a kink or a pole.

    A radius may divide, since the condition on the axis tells sin(r)/r from cos(r)/r.
    """
    variables = [span.variable for span in space]

    def is_smooth(node: sympy.Expr) -> bool:
        if node.is_Atom or not node.has(*variables):
            return True
        if node.is_Pow and node.base.has(*variables):
            is_radius = node.base.is_Symbol and node.base.name == "r"
            is_whole = node.exp.is_Integer and (node.exp > 0 or is_radius)
            return bool(is_whole) and is_smooth(node.base)
        is_entire = node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, _ENTIRE)
        return is_entire and all(map(is_smooth, node.args))

    return not shape.has(TIME) and is_smooth(shape)
