"""Values that are tied across an interface, as in `A = B` or `B = K*A`.

A tie adds up the rows of its unknowns, and that sum is the condition on their fluxes. So one of
the equations is first multiplied by whatever makes it the condition that is meant.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy

from ..base.errors import ProblemError
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.strong_form import BoundaryEntry, StrongForm
from ..language.symbols import TIME, Jet, jets_in
from .operator_structure import fluxes_of
from .totals import is_uniform


def outflow(strong: StrongForm, name: str) -> tuple[sympy.Expr, int]:
    """The first component of what leaves an unknown's region, and its sign in the weak form.

    Whatever was typed as a factor of the slope counts as positive, as a conductivity is.
    """
    frame, lower = strong.frame, Lowering(strong.frame, piecewise=True)
    for flux in (flux for flux in fluxes_of(strong) if flux.slots[0].unknown == name):
        term = flux.sign * flux.components(lower)[0]
        factor = partial_derivative(term, flux.slots[0].with_derivatives(frame.letters[0]))
        factor = factor.xreplace({n: sympy.S(int(not k)) for k, n in enumerate(frame.normal)})
        signs = {sympy.sign(part.as_coeff_Mul()[0]) for part in sympy.Add.make_args(factor)}
        sign = -int(signs.pop()) if len(signs) == 1 and factor != 0 else -flux.sign
        return sign * term, sign
    return sympy.S.Zero, 1


def with_balanced_fluxes(strong: StrongForm) -> StrongForm:
    weights = dict.fromkeys(strong.names, sympy.S.One)
    groups = {name: {name} for name in strong.names}
    for entry in (entry for entry in strong.boundary if entry.far):
        for near, far, ratio in _ratios(strong, entry):
            change = sympy.cancel(ratio * weights[near] / weights[far])
            if far in groups[near] and change != 1:
                raise ProblemError(
                    f'The conditions on "{entry.place}" tie {near} to {far} in another ratio than '
                    "elsewhere. Give one of the interfaces a transfer coefficient."
                )
            weights |= {name: change * weights[name] for name in groups[far]}
            groups |= dict.fromkeys(joined := groups[near] | groups[far], joined)
    equations = (
        replace(e, left=tuple(w * t for t in e.left), right=tuple(w * t for t in e.right))
        for e, w in zip(strong.equations, weights.values(), strict=True)
    )
    changed = tuple((name, weight) for name, weight in weights.items() if weight != 1)
    return replace(strong, equations=tuple(equations), weights=changed) if changed else strong


def _ratios(strong: StrongForm, entry: BoundaryEntry) -> Iterator[tuple[str, str, sympy.Expr]]:
    """For each pair of tied unknowns, the weight of the far one's equation over the near one's."""
    lower, regions = Lowering(strong.frame, piecewise=True), dict(strong.within)
    rows = [lower.components(condition.residual)[0] for condition in entry.conditions]
    for tie in (row for row in rows if not any(jet.along for jet in jets_in(row))):
        firsts = {jet.unknown: jet for jet in reversed(jets_in(tie)) if jet.unknown in regions}
        pair = sorted(firsts.values(), key=lambda jet: jet.unknown in entry.far)
        if len(pair) != 2 or len({regions[jet.unknown] for jet in pair}) != 2:
            continue
        near, far = (_share(strong, jet, rows) * partial_derivative(tie, jet) for jet in pair)
        ratio = sympy.cancel(-far / near) if near != 0 else sympy.S.Zero
        if not any(jet.space for row in rows for jet in jets_in(row)) or _is_constant(ratio):
            if ratio != 0 and not _is_constant(ratio):
                raise ProblemError(
                    f'On "{entry.place}" the values of two regions are tied in a ratio that '
                    "varies. Make it constant, or give the interface a transfer coefficient."
                )
            if ratio != 0:
                yield pair[0].unknown, pair[1].unknown, ratio


def _share(strong: StrongForm, jet: Jet, rows: list[sympy.Expr]) -> sympy.Expr:
    """The factor of an unknown's boundary term in the balance: as typed, or else of outflows."""
    leaving, sign = outflow(strong, jet.unknown)
    slope, regions = jet.with_derivatives(strong.frame.letters[0]), dict(strong.within)
    for row in rows if leaving.has(slope) else ():
        sides = {regions.get(other.unknown) for other in jets_in(row) if other.space}
        if row.has(slope) and len(sides) > 1:
            # One normal serves both regions, and points into the far one.
            is_near = next(p for p in regions.values() if p in sides) == regions[jet.unknown]
            factor = partial_derivative(row, slope) / partial_derivative(sign * leaving, slope)
            return factor if is_near else -factor
    return sympy.S(sign if leaving != 0 else 0)


def _is_constant(ratio: sympy.Expr) -> bool:
    return is_uniform(ratio) and not ratio.has(Jet, TIME)
