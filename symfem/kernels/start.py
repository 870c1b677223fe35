"""Formulas that stand for the unknowns, as initial values and guesses do, compiled."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from ..forms.conditions import initial_values
from ..language.derivatives import partial_derivative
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


def compile_start(strong: StrongForm) -> InitialData:
    values = initial_values(strong).items()
    return InitialData(
        {
            slot_of(jet, strong.frame, strong.components): Profile(v, strong.frame)
            for jet, v in values
        }
    )
