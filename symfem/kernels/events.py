"""Finding where formulas switch or peak, so that steps and cells can end there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.open_slopes import slots_of
from ..language.strong_form import StrongForm
from ..language.switches import STAIRS, kinks, switches
from ..language.symbols import TIME, Frame, Jet, Normal, Parameter, Region, Spacing
from .kernel import Input, Kernel, Lookup, Slot

_GRID = 20_000
_SHARP = (sympy.exp, sympy.tanh, sympy.erf, sympy.erfc, sympy.atan, sympy.sech, sympy.cosh)


def switch_signals(formulas: Iterable[sympy.Basic], variable: sympy.Symbol) -> set[sympy.Expr]:
    """Step functions that change wherever one of the formulas may jump along `variable`."""
    whole = sympy.Tuple(*formulas)
    signals = {sympy.sign(switch, evaluate=False) for switch in switches(whole)}
    signals |= set(map(sympy.floor, switches(whole, STAIRS)))
    return _usable(signals, variable)


def peak_signals(formulas: Iterable[sympy.Basic], variable: sympy.Symbol) -> set[sympy.Expr]:
    """Step functions that change in the middle of each smooth pulse, front or kink."""
    whole = sympy.Tuple(*formulas)
    inner = {node.args[0] for node in whole.atoms(*_SHARP)}
    inner |= {
        node.base
        for node in whole.atoms(sympy.Pow)
        if not (node.exp.is_Integer and 0 < node.exp < 8)
    }
    inner = _usable(inner | kinks(whole), variable)
    # A pulse is where the argument is 0 or at its extreme.
    inner |= {partial_derivative(argument, variable) for argument in inner}
    return _usable({sympy.sign(argument, evaluate=False) for argument in inner}, variable)


def _usable(signals: set[sympy.Expr], variable: sympy.Symbol) -> set[sympy.Expr]:
    return {
        s for s in signals if s.has(variable) and not s.has(Jet, Normal, Region, Spacing, sympy.I)
    }


def only_along(signals: set[sympy.Expr], variable: sympy.Symbol) -> set[sympy.Expr]:
    return {
        s for s in signals if all(v == variable or isinstance(v, Parameter) for v in s.free_symbols)
    }


class EventLocator:
    """The places along one input at which any of some step functions changes."""

    def __init__(self, signals: set[sympy.Expr], along: Input, frame: Frame) -> None:
        self.kernels = [
            Kernel([signal], frame) for signal in sorted(signals, key=sympy.default_sort_key)
        ]
        self.along = along

    def between(self, low: float, high: float, lookup: Lookup) -> np.ndarray:
        found = [
            self._changes(kernel, np.linspace(low, high, _GRID + 1), lookup)
            for kernel in self.kernels
        ]
        return np.unique(np.concatenate([[], *found]))

    def _changes(self, kernel: Kernel, grid: np.ndarray, lookup: Lookup) -> np.ndarray:
        def signal(at: np.ndarray) -> np.ndarray:
            def with_position(needed: Slot | Input) -> Any:
                return at if needed == self.along else lookup(needed)

            return np.nan_to_num(
                np.broadcast_to(np.real(kernel.unchecked(with_position)[0]), at.shape)
            )

        values = signal(grid)
        changes = np.flatnonzero(values[1:] != values[:-1])
        low, high, before = grid[changes], grid[changes + 1], values[changes]
        for _ in range(45 if len(changes) else 0):
            middle = (low + high) / 2
            same = signal(middle) == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return high


def planes_of(formulas: Sequence[sympy.Basic], frame: Frame) -> list[EventLocator]:
    """By axis, the planes across it at which the formulas may jump."""
    return [
        EventLocator(only_along(switch_signals(formulas, x), x), Input("x", axis), frame)
        for axis, x in enumerate(frame.coordinates)
    ]


def planes_of_problem(strong: StrongForm) -> list[EventLocator]:
    """Those of its equations and conditions, and the edges of its places."""
    lower = Lowering(strong.frame, piecewise=True)
    equations = (*strong.equations, *(c for entry in strong.boundary for c in entry.conditions))
    typed = (*(equation.residual for equation in equations), *strong.interface_fluxes)
    formulas = [entry for formula in typed for entry in lower.components(formula)]
    return planes_of(formulas + [lower(test) for _, test in strong.place_conditions], strong.frame)


def arguments_along(
    calls: Iterable[sympy.Expr], axis: int | None, frame: Frame
) -> Iterator[tuple[str, int, Kernel]]:
    """Of calls of data: the name, number and kernel of each argument of one axis, or t, alone."""
    variable = TIME if axis is None else frame.coordinates[axis]
    for call in calls:
        for slot, argument in enumerate(call.args):
            if argument.has(variable) and only_along({argument}, variable):
                yield slots_of(call)[0], slot, Kernel([argument], frame)
