"""Formulas that stand for the unknowns, as initial values and guesses do, compiled."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from ..forms.characteristics import without_point_sources
from ..forms.conditions import initial_values
from ..forms.form import Integral, with_point_sources
from ..language.derivatives import partial_derivative
from ..language.operators import Delta
from ..language.strong_form import StrongForm
from ..language.symbols import Frame
from .kernel import Kernel, Slot, slot_of


class Profile:
    """A formula to interpolate; a degree of freedom may ask for its slope."""

    def __init__(self, formula: sympy.Expr, frame: Frame) -> None:
        self.formula, self._frame = formula, frame

    def value(self) -> Kernel:
        return Kernel([self.formula], self._frame)

    def slope(self) -> Kernel:
        return Kernel([partial_derivative(self.formula, self._frame.coordinates[0])], self._frame)


@dataclass(frozen=True, eq=False)
class InitialData:
    profiles: dict[Slot, Profile]
    masses: dict[int, list[Integral]]  # by rate: the point masses, which the profiles leave out


def compile_start(strong: StrongForm) -> InitialData:
    start, frame = InitialData({}, {}), strong.frame
    for jet, value in initial_values(strong).items():
        if value.has(Delta):
            points = [*with_point_sources({jet.base: value}, frame)][:-1]
            start.masses.setdefault(jet.time_order, []).extend(points)
        profile = Profile(without_point_sources(value), frame)
        start.profiles[slot_of(jet, frame, strong.components)] = profile
    return start
