"""The family of each unknown's elements, and the order of its equation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..language import operators as op
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.scope import Unknown
from ..language.strong_form import StrongForm
from ..language.symbols import Frame, Jet, jets_in, space_order
from .fluxes import FluxTerm, split_fluxes
from .probes import Probes

# The family that has just this derivative in L2.
CONFORMING = {"curl": "nedelec", "div": "raviart-thomas"}


@lru_cache(maxsize=64)
def families_of(strong: StrongForm) -> dict[str, str]:
    """As asked for. The default is Lagrange, but Nédélec for a vector whose flux is a curl's."""
    found = dict(strong.discretisation.families)
    for unknown, equation in zip(strong.unknowns, strong.equations, strict=True):
        name, is_vector = unknown.name, op.rank(unknown.typed) == 1
        if found.get(name) in CONFORMING.values() and not is_vector:
            raise ProblemError(
                f'"{found[name]}" elements are for a vector in two or three dimensions, and {name} '
                "is none. With several unknowns, element is a dict by name."
            )
        if unknown.is_number:
            found[name] = "number"
        elif name not in found:
            has_curl = is_vector and equation.residual.has(op.Curl)
            is_curl = has_curl and only_derivative(strong, unknown) == "curl"
            found[name] = "nedelec" if is_curl else "lagrange"
    return found


def is_gradient_of_values(term: FluxTerm, frame: Frame) -> bool:
    return term.kind == "grad" and order_in_space(term.flux, frame) < 1


def order_in_space(typed: sympy.Expr, frame: Frame) -> int:
    return max(map(space_order, Lowering(frame, piecewise=True).components(typed)))


def only_derivative(strong: StrongForm, vector: Unknown) -> str | None:
    """ "curl" or "div", if a vector's flux holds that derivative of it and no other."""
    frame, lower = strong.frame, Lowering(strong.frame, piecewise=True)
    fluxes = split_fluxes(strong.equations[strong.unknowns.index(vector)].terms, frame).fluxes
    formulas = lower.components(sympy.Add(*(flux.on_boundary(frame) for flux in fluxes)))
    if not any(jet.space for jet in jets_in(sympy.Tuple(*formulas)) if jet.unknown == vector.name):
        return None
    return next((kind for kind in CONFORMING if holds_only(kind, formulas, vector, frame)), None)


def holds_only(kind: str, formulas: Sequence[sympy.Expr], vector: Unknown, frame: Frame) -> bool:
    """Whether lowered formulas hold the vector's gradient only through its "curl" or its "div"."""
    jets = jets_in(sympy.Tuple(*formulas))
    for rate in {"t" * j.time_order for j in jets if j.space and j.unknown == vector.name}:
        slopes = [j.with_derivatives(x + rate) for j in vector.components for x in frame.letters]
        matrix = sympy.Matrix([[partial_derivative(f, s) for s in slopes] for f in formulas])
        values = Probes(frame, jets).at(matrix, (2, 2, 2)).reshape(-1, frame.dim, frame.dim)
        kept = (values - values.swapaxes(1, 2)) / 2
        if kind == "div":
            kept = values[:, :1, :1] * np.eye(frame.dim)
        if abs(values - kept).max() > 1e-11 * abs(values).max():
            return False
    return True


@lru_cache(maxsize=64)
def high_orders(strong: StrongForm) -> dict[str, int]:
    """The order in space of each unknown that has three or four derivatives in its own equation."""
    lower = Lowering(strong.frame, piecewise=True)
    found: dict[str, int] = {}
    for name, equation in zip(strong.names, strong.equations, strict=True):
        terms = [term for term in equation.terms if term.has(Jet)]
        if max(map(_most_derivatives, terms), default=0) > 2:
            jets = jets_in(sympy.Tuple(*lower.components(sympy.Add(*terms))))
            order = max((len(jet.space) for jet in jets if jet.unknown == name), default=0)
            found |= {name: order} if order in (3, 4) else {}
    return found


def with_continuous_slopes(strong: StrongForm) -> set[str]:
    """The unknowns of beams. Other equations of a high order penalise the jumps of slopes."""
    is_line = strong.frame.dim == 1 and not strong.frame.symmetry
    return {name for name, order in high_orders(strong).items() if is_line and order == 4}


def broken_orders(strong: StrongForm) -> dict[str, int]:
    """For each unknown whose value (0) or slope (1) jumps between cells and must not."""
    slopes = high_orders(strong).keys() - with_continuous_slopes(strong)
    values = (name for name, family in families_of(strong).items() if family == "discontinuous")
    return dict.fromkeys(sorted(slopes), 1) | dict.fromkeys(values, 0)


@lru_cache(maxsize=4096)
def _most_derivatives(typed: sympy.Basic) -> int:
    """A bound, which spares writing out the second derivatives of a large flux."""
    own = isinstance(typed, op.DIFFERENTIAL) + isinstance(typed, op.Laplacian)
    return own + max(map(_most_derivatives, typed.args), default=0)


def has_default_flux(strong: StrongForm, name: str) -> bool:
    """Whether the flux is 0 where nothing is said. Third order on a line needs three conditions."""
    return not (strong.frame.dim == 1 and high_orders(strong).get(name) == 3)
