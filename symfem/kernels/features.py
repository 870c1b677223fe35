"""Where data may have features too narrow for a mesh's points to meet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache

import sympy

from ..language.derivatives import jumps, partial_derivative
from ..language.switches import kinks, switches
from ..language.symbols import CellSize, Degree, Frame, Inside, Jet, Normal, Orientation, Spacing
from .events import planes_of
from .forms import CompiledForm
from .kernel import Kernel
from .start import InitialData

_SHARP = (sympy.exp, sympy.tanh, sympy.erf, sympy.erfc, sympy.atan, sympy.sech, sympy.cosh)
_MOST_SIGNALS = 40


_DISCRETE = (Jet, Normal, Inside, Spacing, CellSize, Degree, Orientation)


class SpatialData:
    """The formulas of some kernels that vary in space and are no polynomials there.

    `signals` has a local minimum in the middle of each pulse, front or small patch.
    """

    def __init__(self, kernels: Sequence[Kernel], frame: Frame, components: Sequence[Jet]) -> None:
        formulas = dict.fromkeys(formula for kernel in kernels for formula in kernel.formulas)
        parts = dict.fromkeys(part for f in formulas for part in _rough_parts(f, frame))
        self.values = Kernel(list(parts), frame, components) if parts else None
        whole = sympy.Tuple(*parts)
        inner = {node.args[0] for node in whole.atoms(*_SHARP)} | kinks(whole)
        inner |= {
            power.base
            for power in whole.atoms(sympy.Pow)
            if not power.exp.is_Integer or power.exp < 0
        }
        found = {sympy.Abs(g, evaluate=False) for g in inner if not g.has(sympy.I)}
        found |= {sign * g for g in switches(whole) for sign in (1, -1) if not _is_flat(g, frame)}
        usable = sorted((g for g in found if g.has(*frame.coordinates) and not g.has(Jet)), key=str)
        self.signals = Kernel(usable[:_MOST_SIGNALS], frame) if usable else None
        self.planes = planes_of(list(parts), frame)
        self.jumps = any(jumps(part, x) for part in parts for x in frame.coordinates)


def _is_flat(signal: sympy.Expr, frame: Frame) -> bool:
    return not any(partial_derivative(signal, x).has(*frame.coordinates) for x in frame.coordinates)


def _rough_parts(formula: sympy.Basic, frame: Frame) -> Iterator[sympy.Basic]:
    """The largest parts that hold no unknown. An unknown's own features show in the estimate."""
    if not formula.has(*frame.coordinates):
        return
    if formula.has(*_DISCRETE) or not isinstance(formula, sympy.Expr):
        if isinstance(formula, sympy.Rel) and not formula.has(*_DISCRETE):
            yield sympy.Piecewise((1, formula), (0, True))
        else:
            yield from (part for inner in formula.args for part in _rough_parts(inner, frame))
    elif formula.has(sympy.Piecewise) or not formula.is_polynomial(*frame.coordinates):
        yield formula


@lru_cache(maxsize=64)
def data_of(forms: CompiledForm, start: InitialData | None) -> tuple[SpatialData, ...]:
    """Those in the cells, those on the boundary, and the initial values."""
    inside = [
        form.kernel for form in forms.forms if form.measure == "cells" and form.kind != "jacobian"
    ]
    outside = [form.kernel for form in forms.forms if form.measure == "boundary"]
    outside += [value.kernel(0) for entry in forms.boundaries for value in entry.fixed]
    initial = [profile.value() for profile in start.profiles.values()] if start else []
    groups = inside, outside if forms.frame.dim > 1 else [], initial
    return tuple(SpatialData(kernels, forms.frame, forms.residual.components) for kernels in groups)
