"""A two-point problem, compiled for shooting."""

from __future__ import annotations

from ..forms.shooting import shooting_form
from ..language.lowering import Lowering
from ..language.strong_form import StrongForm
from .kernel import Kernel
from .open_names import require_values


class CompiledShooting:
    """`places` and `pins`, the points of each `u(0)`, go by entry of `boundary` as `misses` do."""

    def __init__(self, strong: StrongForm) -> None:
        form, frame, lower = shooting_form(strong), strong.frame, Lowering(strong.frame)
        require_values(formulas := [form.curvature, *form.misses], strong)
        self.curvature, *self.misses = (Kernel([f], frame, strong.components) for f in formulas)
        self.places = [entry.place for entry in strong.boundary]
        self.pins = [
            [(letter, Kernel([lower(at)], frame)) for letter, at in entry.conditions[0].pins]
            for entry in strong.boundary
        ]
