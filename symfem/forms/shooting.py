"""The shooting method's form: an initial value problem, and a residual at each end."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from ..base.errors import ProblemError
from ..language.derivatives import is_linear, partial_derivative
from ..language.lowering import Lowering
from ..language.operators import Delta
from ..language.strong_form import StrongForm
from ..language.symbols import TIME, jets_in, space_order
from .continuity import Continuity, ContinuousLowering
from .fluxes import boundary_flux, split_fluxes
from .presentation import with_place_conditions


@dataclass(frozen=True)
class ShootingForm:
    """`u'' = curvature`. `misses` has the residual of each boundary entry, then that of none."""

    curvature: sympy.Expr
    misses: tuple[sympy.Expr, ...]
    assumed: tuple[Continuity, ...]


def shooting_form(strong: StrongForm) -> ShootingForm:
    frame, equation = strong.frame, strong.equations[0]
    whole = Lowering(frame, piecewise=True).components(equation.residual)[0]
    is_steady = not whole.has(TIME) and not any(jet.time_order for jet in jets_in(whole))
    is_plain = frame.dim == 1 and len(strong.components) == 1 and not whole.has(Delta)
    is_periodic = any(entry.periodic for entry in strong.boundary)
    if is_periodic or not (is_plain and is_steady and space_order(whole) == 2):
        raise ProblemError(
            'method="shooting" takes one steady equation of second order on an interval, with '
            "a condition at each end and no point source. Use the default method here."
        )
    lower = ContinuousLowering(
        frame, 'method="shooting" needs a flux without jumps; the default method does not. '
    )
    residual = with_place_conditions(lower(equation.residual), strong, "Shooting")
    second = strong.components[0].with_derivatives(frame.letters * 2)
    if not is_linear(residual, [second]):
        raise ProblemError(f'method="shooting" needs an equation that is linear in {second}.')
    curvature = -residual.xreplace({second: sympy.S.Zero}) / partial_derivative(residual, second)
    misses = tuple(with_place_conditions(m, strong, "Shooting") for m in _misses(strong))
    return ShootingForm(curvature, misses, tuple(lower.assumed))


def _misses(strong: StrongForm) -> list[sympy.Expr]:
    lower, misses = Lowering(strong.frame, piecewise=True), []
    for entry in strong.boundary:
        misses.append(lower(entry.conditions[0].residual))
        if len(entry.conditions) > 1 or space_order(misses[-1]) > 1:
            raise ProblemError(
                "Shooting takes one condition on the value and the slope at each end, unlike "
                f'those on "{entry.place}".'
            )
    fluxes = split_fluxes(strong.equations[0].terms, strong.frame).fluxes
    slope = strong.components[0].with_derivatives(strong.frame.letters)
    natural = lower(boundary_flux("", "", list(fluxes), strong.frame).flux) if fluxes else slope
    return [*misses, natural]
