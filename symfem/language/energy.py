"""From an energy to its Euler-Lagrange equations, in tensor form."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import sympy
from sympy.core.symbol import Str

from ..base.errors import ProblemError
from ..base.places import ALL, Place
from . import operators as op
from .adjoint import Seeds, seeds_of
from .places import read_place
from .plain_text import plain_text
from .scope import Unknown
from .symbols import TIME, Frame, Jet, Region

_FLUX_NAMES = ("P", "Q", "S", "H", "G", "Z")


@dataclass(frozen=True)
class Energy:
    """The integral of `density`, plus that of each of `surfaces` on its place."""

    typed: sympy.Expr
    density: sympy.Expr
    surfaces: tuple[tuple[Place, sympy.Expr], ...]
    regions: tuple[Place, ...]  # that parts of the density are confined to
    fluxes: tuple[tuple[sympy.Expr, op.NamedFlux], ...] = ()  # by the derivative that each is for


def energy_of(typed: sympy.Expr, frame: Frame) -> Energy:
    density, surfaces, regions = sympy.S.Zero, defaultdict[Place, sympy.Expr](int), []
    for factor, integral in _integrals(typed, sympy.S.One, frame):
        place, integrand = read_place(integral.place), factor * integral.operand
        if integral.kind == "on":
            surfaces[place] += integrand
        elif place.names == (ALL,):
            density += integrand
        elif place.is_rest:
            raise ProblemError('An integral is over a region or "all", but not over "rest".')
        else:
            regions.append(place)
            density += op.Cases(integrand, Region(place.text), 0, sympy.true)
    return Energy(typed, density, tuple(surfaces.items()), tuple(dict.fromkeys(regions)))


def _integrals(
    node: sympy.Expr, factor: sympy.Expr, frame: Frame
) -> Iterator[tuple[sympy.Expr, op.Integrate]]:
    constant, rest = node.as_independent(op.Integrate, as_Add=False)
    if isinstance(node, op.Integrate) and not node.operand.has(op.Integrate):
        yield factor, node
    elif isinstance(node, op.Named) or node.is_Add:
        for part in node.args if node.is_Add else [node.operand]:
            yield from _integrals(part, factor, frame)
    elif node.is_Mul and constant != 1 != rest and not constant.has(Jet, *frame.coordinates):
        yield from _integrals(rest, factor * constant, frame)
    else:
        raise ProblemError(
            f"An energy is a sum of integrals with constant factors, unlike {plain_text(node)}. "
            "Write minimize integrate(W) - integrate(g*u, on=right)."
        )


def euler_lagrange(
    energy: Energy, unknowns: Sequence[Unknown], frame: Frame, taken: Collection[str]
) -> tuple[list[sympy.Expr], Energy]:
    """For each unknown what must be 0, and the energy with the fluxes that were named."""
    density = _with_whole_gradients(energy.density, frame)
    names = chain(_FLUX_NAMES, (f"P{k}" for k in range(1000)))
    free, fluxes = (name for name in names if name not in taken), []

    def through_derivative(node: sympy.Expr, seed: sympy.Expr) -> Seeds:
        operand = node.args[0]
        if isinstance(node, op.Partial) and node.variable == TIME:
            raise ProblemError(f"An energy holds no rate, such as {plain_text(node)}.")
        gradient = op.Grad(operand, frame.dim)
        if isinstance(node, op.Div) and op.rank(operand) == 1 and density.has(gradient):
            return [(gradient, seed * op.identity(frame.matrix_size))]
        if not seed.has(Jet):
            raise ProblemError(
                f"The energy is linear in {plain_text(node)}. Integrate that term by parts, and "
                "type the integrals that it leaves."
            )
        if not seed.has(op.NamedFlux):
            seed = op.NamedFlux(seed, Str(next(free)))
            fluxes.append((node, seed))
        return [(operand, _adjoint(node, seed, frame))]

    seeds = seeds_of(density, [u.typed for u in unknowns], frame, through_derivative)
    for unknown in (u for u in unknowns if u.typed not in seeds):
        raise ProblemError(
            f"The unknown {unknown.name} is not in the energy's integral over cells."
        )
    return [seeds[u.typed] for u in unknowns], replace(energy, fluxes=tuple(fluxes))


def _adjoint(node: sympy.Expr, flux: sympy.Expr, frame: Frame) -> sympy.Expr:
    """What multiplies the change in the operand, once its derivative is integrated by parts."""
    match node:
        case op.Grad():
            return -op.Div(flux)
        case op.Div():
            return -op.Grad(flux, frame.dim)
        case op.Partial() if frame.symmetry and node.variable == frame.coordinates[0]:
            weight = node.variable**frame.radial_power
            return -op.Partial(weight * flux, node.variable) / weight
        case op.Partial():
            return -op.Partial(flux, node.variable)
    return node.func(flux, *node.args[1:])


def _with_whole_gradients(density: sympy.Expr, frame: Frame) -> sympy.Expr:
    """A derivative of a component, as a component of the gradient."""

    def is_of_component(node: sympy.Basic) -> bool:
        in_space = isinstance(node, op.Partial) and node.variable != TIME
        is_derivative = in_space or isinstance(node, op.Grad)
        return is_derivative and isinstance(node.args[0], op.Component) and not node.args[0].rank

    def whole(node: op.Operator) -> sympy.Expr:
        axis = [frame.coordinates.index(node.variable)] if isinstance(node, op.Partial) else []
        part = node.operand
        return op.Component(op.Grad(part.operand, frame.dim), *part.indices, *axis)

    return density.replace(is_of_component, whole)
