"""Lowered formulas as NumPy functions that say what they need and check what they give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ..base.data import data_in
from ..base.errors import NotFinite, ProblemError, listing
from ..elements.cell import ReferenceCell
from ..language.branches import has_default, with_strong_zeros
from ..language.numbers import nearest_double
from ..language.open_slopes import is_data
from ..language.operators import Delta, Total
from ..language.plain_text import plain_text
from ..language.symbols import (
    TIME,
    CellSize,
    Degree,
    Frame,
    Inside,
    Jet,
    NeighbourInside,
    NeighbourRegion,
    Normal,
    Orientation,
    Parameter,
    Region,
    Spacing,
)
from .cancellation import DENOMINATORS, CancellationGuard, divisors
from .careful import CarefulEvaluation
from .data_calls import DataCall, outermost_calls
from .degrees import polynomial_degree
from .extended import is_zero_or_pole
from .limit import WAVES
from .printer import compiled


class Slot(NamedTuple):
    """A scalar component of the unknowns, differentiated along `axes` and `rate` times in time."""

    component: int
    axes: tuple[int, ...] = ()
    rate: int = 0
    shift: int = 0


class Input(NamedTuple):
    """Anything else that a kernel needs.

    The kinds are "x", "inside" and "n" with an axis, "parameter" and "region" with a name,
    "degree" with an unknown's, and "t", "spacing", "cell_size" and "orientation". A `shift` of 1
    is the cell on the other side of a facet.
    """

    kind: str
    key: Any = None
    shift: int = 0


Lookup = Callable[[Slot | Input], Any]
T = Input("t")
_DECAYING = (sympy.exp, sympy.erfc, sympy.sech, sympy.csch)
_SINGULAR_AT_ZERO = (sympy.log, sympy.acot, sympy.sign, sympy.Heaviside, sympy.floor, sympy.ceiling)
_GROWING = (sympy.exp, sympy.sinh, sympy.cosh)
_MAGNIFIES = 1e50  # a smaller factor leaves what has underflowed below 1e-250


def slot_of(jet: Jet, frame: Frame, components: Sequence[Jet]) -> Slot:
    axes = tuple(map(frame.letters.index, jet.space))
    return Slot(components.index(jet.base), axes, jet.time_order, jet.shift)


class Kernel:
    """Called with a lookup, it gives one value per formula: a number where that needs no array.

    Where doubles overflow on the way or give no value, a `CarefulEvaluation` takes over.
    """

    def __init__(
        self,
        formulas: Sequence[sympy.Basic],
        frame: Frame,
        components: Sequence[Jet] = (),
        is_jacobian: bool = False,
    ) -> None:
        self.is_jacobian = is_jacobian
        self.formulas, self.frame, self.components = tuple(formulas), frame, components
        whole = sympy.Tuple(*formulas)
        self.symbols = tuple(sorted(whole.free_symbols, key=lambda s: (s.name, type(s).__name__)))
        self.inputs = tuple(_input_of(symbol, frame, components) for symbol in self.symbols)
        for total in whole.atoms(Total) if whole.has(Total) else ():
            raise ProblemError(
                f"{plain_text(total)} cannot be evaluated here. A solution has .integrate(), and "
                "can be called at a point."
            )
        self.calls: dict[sympy.Symbol, DataCall] = {}
        if whole.has(AppliedUndef, Delta):
            if refused := [node for node in whole.atoms(AppliedUndef, Delta) if not is_data(node)]:
                names = sorted(set(map(plain_text, refused)))
                raise ProblemError(f"{listing(names)} cannot be evaluated.")
            for call in sympy.ordered(set(outermost_calls(whole))):
                arguments = Kernel(call.args, frame, components, is_jacobian)
                self.calls[_Called(plain_text(call), real=True)] = DataCall(call, arguments)
            whole = whole.xreplace({called.call: s for s, called in self.calls.items()})
        self.uses_unknowns = any(isinstance(needed, Slot) for needed in self.inputs)
        self.uses_time = T in self.inputs
        self._arguments = (*self.symbols, *self.calls)
        self._evaluable = tuple(map(with_strong_zeros, whole if self.calls else formulas))
        self._hazards = _Hazards(sympy.Tuple(*self._evaluable))
        self._function = compiled(self._evaluable + self._hazards.parts, self._arguments)
        self._run = _watched(self._function, whole)
        # SciPy does not report that its functions overflow or underflow.
        self._hides_overflow = whole.has(sympy.besseli, sympy.besselk) or any(
            part.has(sympy.erfc) for part in _magnified(whole)
        )
        guards = (CancellationGuard(f, (*frame.coordinates, TIME)) for f in self._evaluable)
        self._guards = {k: guard for k, guard in enumerate(guards) if guard.is_needed}

    def unchecked(self, lookup: Lookup) -> list[Any]:
        """With NaN or inf where a formula has no value."""
        return self._evaluated(lookup)[0]

    def __call__(self, lookup: Lookup) -> list[Any]:
        values, are_finite = self._evaluated(lookup)
        for formula, value in () if are_finite else zip(self._evaluable, values, strict=True):
            if not is_finite(value):
                raise self._not_finite(formula, value, lookup)
        return values

    def _values_of_arguments(self, lookup: Lookup) -> list[Any]:
        values = [lookup(needed) for needed in self.inputs]
        for called in self.calls.values():
            values.append(called.value(lookup(Input("parameter", called.name)), lookup))
        return values

    def every_call(self) -> Iterator[DataCall]:
        for called in self.calls.values():
            yield from (called, *called.arguments.every_call())

    def _evaluated(self, lookup: Lookup) -> tuple[list[Any], bool]:
        """The values, and whether they are known to be finite."""
        arguments = self._values_of_arguments(lookup)
        try:
            values, is_suspect = list(self._run(*arguments)), self._hides_overflow
        except FloatingPointError:
            values, is_suspect = _quietly(self._function, arguments), True
        if self._hazards.parts:
            count = len(self.formulas)
            values, is_suspect = values[:count], is_suspect | self._hazards.met(values[count:])
        if is_suspect is False and not self._guards and all(map(is_finite, values)):
            return values, True
        known = dict(zip(self._arguments, arguments, strict=True))
        values = [
            self._mended(formula, value, known, is_suspect | ~np.isfinite(value))
            for formula, value in zip(self._evaluable, values, strict=True)
        ]
        for k, guard in self._guards.items():
            values[k] = guard.mended(values[k], known)
        return values, False

    @np.errstate(all="ignore")
    def _mended(
        self, formula: sympy.Basic, value: Any, known: dict[sympy.Symbol, Any], chosen: Any
    ) -> Any:
        if not chosen.any():
            return value
        if chosen.shape != np.shape(value):  # flagged by a part of another formula
            chosen = _reduced_to(np.shape(value), chosen)
        used = formula.free_symbols
        points = {
            s: np.broadcast_to(v, chosen.shape)[chosen] for s, v in known.items() if s in used
        }
        found = CarefulEvaluation(formula, points, self.is_jacobian).values()
        mended = np.array(value, np.result_type(value, found))
        mended[chosen] = found
        return mended[()]

    def degree(
        self, degrees: Sequence[int], parameters: Mapping[str, Any], cell: ReferenceCell
    ) -> list[int | None]:
        """Each formula's degree within a cell, or None if it is no polynomial there."""
        known = {}
        for symbol, needed in zip(self.symbols, self.inputs, strict=True):
            if isinstance(needed, Slot):
                known[symbol] = cell.lowered(degrees[needed.component], len(needed.axes))
            elif needed.kind in ("x", "inside"):
                known[symbol] = 1
        return [polynomial_degree(formula, known, parameters) for formula in self.formulas]

    def _not_finite(self, formula: sympy.Basic, value: Any, lookup: Lookup) -> Exception:
        where = np.argmin(np.isfinite(value))
        used, arguments = formula.free_symbols, self._values_of_arguments(lookup)
        point = {
            symbol: np.broadcast_to(argument, np.shape(value)).flat[where]
            for symbol, argument in zip(self._arguments, arguments, strict=True)
            if symbol in used
        }
        culprit = _first_not_finite(formula, point)
        for symbol in culprit.free_symbols & self.calls.keys():
            culprit = culprit.xreplace({symbol: self.calls[symbol].call})
            point |= {
                s: np.broadcast_to(argument, np.shape(value)).flat[where]
                for s, argument in zip(self.symbols, arguments, strict=False)
                if culprit.has(s)
            }
        message = partial(_blame, culprit, point)
        return NotFinite(message) if culprit.has(Jet) else ProblemError(message())


class _Called(sympy.Dummy):
    """The value of a call of data."""


class _Hazards:
    """Parts whose values show a fault that raises no floating-point event.

    They are common subexpressions of the formulas, so watching them costs only a comparison.
    """

    def __init__(self, formulas: sympy.Basic) -> None:
        # sin(pi*x) is 1e-16 at 1, and dividing by it gives a number.
        singular = [*divisors(formulas), *(node.args[0] for node in formulas.atoms(sympy.log))]
        waves = {w for s in singular if not s.as_coeff_Add()[0] for w in s.atoms(*WAVES)}
        waves &= formulas.atoms(*WAVES)
        waves |= formulas.atoms(*WAVES) & formulas.atoms(*DENOMINATORS)
        self.waves = tuple(sympy.ordered(w for w in waves if not w.has(Jet)))
        # exp(-750x) is 0 at 1, whatever multiplies it.
        magnifiers = {
            factor
            for product in formulas.atoms(sympy.Mul)
            for factor, other in permutations([f for f in product.args if f.args], 2)
            if factor.has(*_GROWING) and other.has(*_DECAYING)
        }
        angles = (wave.args[0] for wave in self.waves)
        self.parts = (*self.waves, *angles, *sympy.ordered(magnifiers))

    @np.errstate(all="ignore")
    def met(self, values: list[Any]) -> Any:
        """At which points, or False if at none."""
        count = len(self.waves)
        found = [*map(is_zero_or_pole, values[:count], values[count:])]
        found += [abs(value) > _MAGNIFIES for value in values[2 * count :]]
        return reduce(np.logical_or, found) if any(map(np.count_nonzero, found)) else False


def _reduced_to(shape: tuple[int, ...], flags: np.ndarray) -> np.ndarray:
    """Undoes broadcasting: an entry is flagged if any of its copies is."""
    flags = np.asarray(flags.any(tuple(range(flags.ndim - len(shape)))))
    return np.asarray(flags.any(tuple(k for k, n in enumerate(shape) if n == 1), keepdims=True))


def _blame(culprit: sympy.Basic, point: dict[sympy.Symbol, Any]) -> str:
    shown = [
        f"{symbol} = {value:.6g}"
        for symbol, value in point.items()
        if symbol in culprit.free_symbols and not isinstance(symbol, Region)
    ]
    where = f" where {listing(shown)}" if shown else ""
    if culprit.is_Piecewise and not has_default(culprit):
        return f"A Piecewise has no finite value{where}: none of its conditions holds there."
    return f"{plain_text(culprit)} has no finite value{where}."


@np.errstate(all="ignore")
def _quietly(function: Callable[..., Any], arguments: list[Any]) -> list[Any]:
    return list(function(*arguments))


def _watched(function: Callable[..., Any], formulas: sympy.Basic) -> Callable[..., Any]:
    """The function, raising at those floating-point events that could end in a wrong number.

    Others are harmless, or show in the result: a branch that is not taken may well divide by zero.
    """
    compared = (p for relation in formulas.atoms(sympy.Rel) for p in relation.atoms(sympy.Pow))
    hides_nan = any(power.exp.is_negative for power in compared)
    # 1^inf is 1 in doubles.
    exponents = [p.exp for p in formulas.atoms(sympy.Pow) if not p.base.is_number]
    hides_nan |= any(d.free_symbols for e in exponents for d in divisors(e))
    return np.errstate(
        divide="raise" if hides_nan else "ignore",
        invalid="raise" if hides_nan else "ignore",
        over="raise",
        under="raise" if _magnified(formulas) else "ignore",
    )(function)


def _magnified(formulas: sympy.Basic) -> list[sympy.Expr]:
    """The parts that may underflow, though it matters how small they are or on which side of 0."""
    powers = formulas.atoms(sympy.Pow)
    parts = [p.base for p in powers if not (p.exp - 1).is_nonnegative]
    parts += [p.exp for p in powers if not p.base.is_positive]
    parts += [node.args[0] for node in formulas.atoms(*_SINGULAR_AT_ZERO)]
    parts += [side for r in formulas.atoms(sympy.Rel) if 0 in r.args for side in r.args]
    return [part for part in parts if part.has(*_DECAYING) and not part.as_coeff_Add()[0]]


def is_finite(value: Any) -> bool:
    """Whether all of it is, with little overhead on a number or a short array."""
    if isinstance(value, float):
        return math.isfinite(value)
    finite = np.isfinite(value)
    return bool(np.count_nonzero(finite) == finite.size)


def _first_not_finite(formula: sympy.Basic, point: dict[sympy.Symbol, Any]) -> sympy.Basic:
    """The smallest part of the formula that is to blame."""

    def value_of(part: sympy.Basic) -> Any:
        with np.errstate(all="ignore"):
            points = {symbol: np.atleast_1d(value) for symbol, value in point.items()}
            return np.ravel(CarefulEvaluation(part, points, False).values())[0]

    parts = formula.args
    if isinstance(formula, sympy.Piecewise):
        parts = [value for value, condition in formula.args if value_of(condition)][:1]
    for part in parts[:50]:
        if isinstance(part, _Called) and not np.isfinite(point[part]):
            return part
        if not part.is_Atom and not np.isfinite(value_of(part)):
            return _first_not_finite(part, point)
    return formula


def _input_of(symbol: sympy.Symbol, frame: Frame, components: Sequence[Jet]) -> Slot | Input:
    match symbol:
        case Jet():
            return slot_of(symbol, frame, components)
        case Parameter():
            return Input("parameter", symbol.name)
        case Region():
            return Input("region", symbol.name, int(isinstance(symbol, NeighbourRegion)))
        case Normal():
            return Input("n", frame.normal.index(symbol))
        case Inside():
            axis = frame.letters.index(symbol.name)
            return Input("inside", axis, int(isinstance(symbol, NeighbourInside)))
        case Degree():
            return Input("degree", symbol.name)
        case CellSize():
            return Input("cell_size")
        case Orientation():
            return Input("orientation")
        case Spacing():
            return Input("spacing")
    if symbol == TIME:
        return T
    if symbol in frame.coordinates:
        return Input("x", frame.coordinates.index(symbol))
    raise ProblemError(f'"{symbol}" has no value. Add it to given.')


def parameter_values(numbers: Mapping[sympy.Symbol, sympy.Expr]) -> dict[str, Any]:
    """By name: a double, or `Data`."""
    doubles = {symbol.name: nearest_double(value) for symbol, value in numbers.items()}
    return doubles | dict(data_in(numbers))
