"""Whether `grad(s)` in a vector equation belongs to the flux, as a pressure does.

Of two coupling terms that are adjoint, one is integrated by parts. A pressure's equation keeps
`div(u)` as it stands, so `grad(p)` joins the flux of u. A plate's `div(grad(w) + q)` is integrated
by parts as a whole, so `grad(w) + q` in the equation of q is a strain, and stays. A temperature or
a pore pressure has a flux of its own without u: it joins, but might be meant as a body force.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import sympy

from ..language import operators as op
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.plain_text import plain_text
from ..language.scope import Unknown
from ..language.strong_form import StrongForm
from ..language.symbols import Jet, jets_in
from .families import CONFORMING, families_of, is_gradient_of_values
from .fluxes import FluxTerm, Splitting, boundary_flux, split_fluxes
from .probes import Probes, close

_ADJOINTS = {"grad": "div", "curl": "curl"}


@dataclass(frozen=True)
class Doubt:
    """A gradient that joined the flux of `unknown`, which matters where that has no condition."""

    unknown: Unknown
    vanishes_with: tuple[Jet, ...]  # if all of these are 0 on a side, both meanings agree there
    message: str


@lru_cache(maxsize=64)
def split_equation(strong: StrongForm, number: int) -> Splitting:
    """The fluxes and the other terms of one of the equations."""
    terms, frame, families = strong.equations[number].terms, strong.frame, families_of(strong)
    own, joined = families[strong.names[number]], split_fluxes(terms, frame)
    strains = [f.flux for f in joined.fluxes if _is_strain(f, joined, strong, number)]
    is_rotational = {f.kind for f in joined.fluxes if not is_gradient_of_values(f, frame)} == {
        "curl"
    }

    def lacks(term: FluxTerm) -> set[str]:
        """The families in the term whose functions do not have this derivative."""
        held = {families[jet.unknown] for jet in term.flux.atoms(Jet)}
        return held - {"lagrange", CONFORMING.get(term.kind)}

    def moves(term: FluxTerm) -> bool:
        if own == "lagrange":
            return bool(lacks(term) - {"discontinuous"})
        return bool(lacks(term)) and CONFORMING.get(_ADJOINTS.get(term.kind, "")) == own

    def stays(term: FluxTerm) -> bool:
        is_apart = term.flux in strains or (is_rotational and not term.flux.has(op.NamedFlux))
        return is_apart and is_gradient_of_values(term, frame) and not moves(term)

    found = split_fluxes(terms, frame, stays=stays, moves=moves)
    if own != "discontinuous":
        return found
    rest = split_fluxes(found.others, frame, moves=lambda term: "discontinuous" in lacks(term))
    return Splitting(found.fluxes, rest.others, rest.fluxes)


def _scalars_in(term: FluxTerm, strong: StrongForm) -> list[tuple[Jet, int]]:
    """Of a gradient of values: each scalar unknown in it, and the number of its equation."""
    if term.kind != "grad" or term.flux.has(op.NamedFlux):
        return []
    jets = jets_in(Lowering(strong.frame, piecewise=True)(term.flux))
    if any(jet.space for jet in jets):
        return []
    return [(jet, strong.names.index(jet.unknown)) for jet in jets if jet.component is None]


def _is_strain(term: FluxTerm, splitting: Splitting, strong: StrongForm, number: int) -> bool:
    """Whether the gradient and the vector combine here as they do in the scalar's own flux."""
    frame, lower = strong.frame, Lowering(strong.frame, piecewise=True)
    for scalar, other in _scalars_in(term, strong):
        if not (fluxes := split_fluxes(strong.equations[other].terms, frame).fluxes):
            continue
        own = lower(sympy.Add(*(flux.on_boundary(frame) for flux in fluxes)))
        own = own.xreplace({n: sympy.Integer(k == 0) for k, n in enumerate(frame.normal)})
        slope = scalar.with_derivatives(scalar.along + frame.letters[0])
        value = strong.unknowns[number].components[0].with_derivatives(scalar.along)
        gradient = term.factor * term.derivative_of(term.flux, frame)
        for partner in (*splitting.others, sympy.Add(*splitting.others)):
            pair = (own, lower.components(gradient + partner)[0])
            slopes = sympy.Matrix(
                [[partial_derivative(f, j) for j in (slope, value)] for f in pair]
            )
            if 0 not in slopes:
                probed = Probes(frame, jets_in(slopes)).values(slopes)
                if close(probed[:, 0, 0] * probed[:, 1, 1], probed[:, 0, 1] * probed[:, 1, 0]):
                    return True
    return False


def doubts_of(strong: StrongForm) -> Iterator[Doubt]:
    lower = Lowering(strong.frame, piecewise=True)
    for number, unknown in enumerate(strong.unknowns):
        is_typed = len(unknown.components) > 1 and not strong.energy
        fluxes = split_equation(strong, number).fluxes if is_typed else ()
        for term in fluxes:
            scalars = _scalars_in(term, strong)
            if scalars and not any(_is_pressure(strong, k, unknown) for _, k in scalars):
                operand = lower(term.flux)
                at_zero = operand.xreplace(dict.fromkeys(jets_in(operand), sympy.S.Zero))
                jets = jets_in(operand) if at_zero == 0 else []
                message = _message(term, list(fluxes), strong, number)
                yield Doubt(unknown, tuple(jet.base for jet in jets), message)


def _is_pressure(strong: StrongForm, number: int, vector: Unknown) -> bool:
    """It has no flux, and its equation constrains the vector or is an equation of state."""
    equation = strong.equations[number]
    jets = jets_in(Lowering(strong.frame, piecewise=True)(equation.residual))
    differentiated = {jet.unknown for jet in jets if jet.space}
    has_flux = bool(split_fluxes(equation.terms, strong.frame).fluxes)
    return not has_flux and (vector.name in differentiated or not differentiated)


def _message(term: FluxTerm, fluxes: list[FluxTerm], strong: StrongForm, number: int) -> str:
    frame, name = strong.frame, strong.names[number]
    gradient = plain_text(term.derivative_of(term.flux, frame))
    flux = plain_text(boundary_flux(name, "", fluxes, frame).flux, limit=None)
    force = op.Array(*(op.Partial(term.flux, x) for x in frame.coordinates))
    return (
        f"In {strong.equations[number].role}, {gradient} can mean two things on the part of the "
        f"boundary where {name} has no condition. It was taken as part of the stress, like a "
        f'pressure. If that is meant, say so with the condition "{flux} = 0" on "rest". If it is '
        f'a body force, type it as "{plain_text(force, limit=None)}".'
    )
