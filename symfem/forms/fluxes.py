"""Finding an equation's terms in divergence form, with each flux as the user grouped it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import sympy

from ..language import operators as op
from ..language.lowering import Lowering
from ..language.symbols import TIME, Frame, Jet, space_order


@dataclass(frozen=True)
class FluxTerm:
    """`factor` times `div`, `grad` or `curl` of `flux`, or `(flux)_axis`. It has the sign."""

    factor: sympy.Expr
    flux: sympy.Expr
    kind: Literal["div", "axis", "grad", "curl"]
    axis: sympy.Symbol | None = None

    def derivative_of(self, flux: sympy.Expr, frame: Frame) -> sympy.Expr:
        if self.kind == "axis":
            return op.Partial(flux, self.axis)
        if self.kind == "curl":
            return op.Curl(flux, frame.dim)
        return op.Div(flux) if self.kind == "div" else op.Grad(flux, frame.dim)

    @property
    def moved(self) -> sympy.Expr:
        """What multiplies `adjoint_of`. Only a curl keeps its sign."""
        return self.factor * self.flux * (1 if self.kind == "curl" else -1)

    def times(self, vector: sympy.Expr, frame: Frame) -> sympy.Expr:
        """The derivative of the flux, with a vector in the place of ∇."""
        if self.kind == "curl":
            return op.Cross(vector, self.flux, frame.dim)
        if self.kind == "grad" and op.rank(self.flux):
            return op.Outer(self.flux, vector)
        return op.dot(self.flux, vector)

    def adjoint_of(self, test: sympy.Expr, frame: Frame) -> sympy.Expr:
        """What the flux multiplies once the derivative has moved to the test function."""
        if self.kind in ("axis", "curl"):
            return self.derivative_of(test, frame)
        return op.Grad(test, frame.dim) if self.kind == "div" else op.Div(test)

    def on_boundary(self, frame: Frame) -> sympy.Expr:
        """`factor*flux·n`."""
        if self.kind == "axis":
            return self.factor * self.flux * frame.normal[frame.coordinates.index(self.axis)]
        return self.factor * self.times(op.vector("n", frame.normal), frame)


@dataclass(frozen=True)
class Splitting:
    fluxes: tuple[FluxTerm, ...]
    others: tuple[sympy.Expr, ...]
    # Of discontinuous elements: integrated by parts too, but no part of a natural condition.
    transport: tuple[FluxTerm, ...] = ()


Selector = Callable[[FluxTerm], bool]


def _never(term: FluxTerm) -> bool:
    return False


def split_fluxes(
    terms: Iterable[sympy.Expr],
    frame: Frame,
    least_order: int = 1,
    stays: Selector = _never,
    moves: Selector = _never,
) -> Splitting:
    """A flux holds a derivative of an unknown, of at least `least_order`.

    Gradients join it, unless it `stays`: see `gradients`. What `moves` is a flux in any case.
    """
    finder = _Finder(frame, least_order, stays, moves)
    pieces = [piece for term in terms for piece in finder.split(term)]
    if not any(isinstance(piece, FluxTerm) and finder.is_flux(piece) for piece in pieces):
        # grad(p) joins a flux, but makes none by itself.
        return Splitting((), tuple(finder.typed(piece) for piece in pieces))
    return Splitting(
        tuple(piece for piece in pieces if isinstance(piece, FluxTerm)),
        tuple(piece for piece in pieces if not isinstance(piece, FluxTerm)),
    )


@dataclass(frozen=True)
class BoundaryFlux:
    """The boundary term of the weak form is `sign*flux` times the test function of `slot`.

    `slot` is "" for the test function itself, and in fourth order "x" or "xy" for its gradient.
    The sign is chosen so that `flux` reads as typed: `k*dn(u)` for `-div(k*grad(u))`.
    """

    unknown: str
    slot: str
    sign: int
    flux: sympy.Expr


def boundary_flux(unknown: str, slot: str, fluxes: list[FluxTerm], frame: Frame) -> BoundaryFlux:
    leading = max(fluxes, key=lambda term: _Finder(frame, 1).order(term.flux))
    sign = -1 if leading.factor.could_extract_minus_sign() else 1
    flux = sympy.Add(*(sign * term.on_boundary(frame) for term in fluxes))
    return BoundaryFlux(unknown, slot, sign, flux)


_Piece: TypeAlias = FluxTerm | sympy.Expr


class _Finder:
    def __init__(
        self, frame: Frame, least_order: int, stays: Selector = _never, moves: Selector = _never
    ) -> None:
        self.frame, self.least_order, self.stays, self.moves = frame, least_order, stays, moves
        self.lower = Lowering(frame, piecewise=True)

    def order(self, typed: sympy.Expr) -> int:
        return max(map(space_order, self.lower.components(typed))) if typed.has(Jet) else -1

    def typed(self, piece: _Piece) -> sympy.Expr:
        if isinstance(piece, FluxTerm):
            return piece.factor * piece.derivative_of(piece.flux, self.frame)
        return piece

    def split(self, term: sympy.Expr) -> list[_Piece]:
        """The term in pieces if it has a flux in it, and otherwise untouched."""
        pieces = list(self.pieces(term)) if term.has(Jet) else []
        pieces = [self.typed(p) if isinstance(p, FluxTerm) and self.stays(p) else p for p in pieces]
        return pieces if any(isinstance(piece, FluxTerm) for piece in pieces) else [term]

    def is_flux(self, term: FluxTerm) -> bool:
        is_forced = term.flux.has(op.NamedFlux) or self.moves(term)
        return is_forced or self.order(term.flux) >= self.least_order

    def pieces(self, term: sympy.Expr) -> Iterator[_Piece]:
        if term.is_Add:
            for part in term.args:
                yield from self.split(part)
        elif term.is_Mul:
            yield from self.product(term)
        elif isinstance(term, op.Named):
            yield from self.split(term.operand)
        elif isinstance(term, op.Partial) and term.variable == TIME:
            yield from map(self.rate, self.split(term.operand))
        elif (found := self.flux_term(term)) is not None:
            yield found

    def flux_term(self, term: sympy.Expr) -> FluxTerm | None:
        one = sympy.S.One
        if isinstance(term, op.Partial):
            found = FluxTerm(one, term.operand, "axis", term.variable)
        elif isinstance(term, op.Laplacian):
            found = FluxTerm(one, op.Grad(term.operand, self.frame.dim), "div")
        elif isinstance(term, op.Div):
            found = FluxTerm(one, term.operand, "div")
        elif isinstance(term, op.Curl):
            found = FluxTerm(one, term.operand, "curl")
        elif isinstance(term, op.Grad) and term.rank:
            found = FluxTerm(one, term.operand, "grad")
            if term.rank == self.least_order == 1:
                return found
        elif isinstance(term, op.Grad) and term.rank == 0:
            found = FluxTerm(one, term.operand, "axis", self.frame.coordinates[0])
        else:
            return None
        return found if self.is_flux(found) else None

    def product(self, term: sympy.Expr) -> Iterator[_Piece]:
        for k, factor in enumerate(term.args):
            outside = sympy.Mul(*term.args[:k], *term.args[k + 1 :])
            # The product rule would make a third derivative of the second one in w_xx*w_yy.
            is_kept = op.rank(outside) or (self.frame.dim > 1 and self.order(outside) > 1)
            pieces = [] if is_kept else self.split(factor)
            if any(isinstance(piece, FluxTerm) for piece in pieces):
                for piece in pieces:
                    if isinstance(piece, FluxTerm):
                        yield replace(piece, factor=outside * piece.factor)
                    else:
                        yield outside * piece
                return

    def rate(self, piece: _Piece) -> _Piece:
        """`(u_xx)_t` is `(u_xt)_x`."""
        if isinstance(piece, FluxTerm) and not piece.factor.has(TIME, Jet):
            return replace(piece, flux=op.Partial(piece.flux, TIME))
        return op.Partial(self.typed(piece), TIME)
