"""The symbols that formulas are made of, and the coordinates that they live in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy

from ..base.errors import ProblemError


def real_symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


TIME = real_symbol("t")


class Parameter(sympy.Symbol):
    """A number in `given`. It stays a symbol so that a new value needs no new derivation."""


class Region(sympy.Symbol):
    """True in the cells of one place, where a value is given by region."""


class Normal(sympy.Symbol):
    """A component of the outward normal, named `n_x` and so on."""


class Inside(sympy.Symbol):
    """A coordinate taken a hair inside the cell, which decides a branch that changes on a facet."""


class Spacing(sympy.Symbol):
    """The distance between the nodes of a difference stencil."""


class CellSize(sympy.Symbol):
    """In a cell, the root of |det J|. On a facet, the least height of a cell above it."""


class Degree(sympy.Symbol):
    """That of the elements of the unknown which it is named after."""


class Orientation(sympy.Symbol):
    """1, or -1 if the conditions of a steady problem ask for its flow to be followed backwards."""


class NeighbourRegion(Region):
    """As in the cell on the other side of a facet."""


class NeighbourInside(Inside):
    """A hair inside the cell on the other side of a facet."""


class MatrixIndex(int):
    """The number of a matrix's entry, counted by rows. It prints as its row and column."""

    width: int

    def __new__(cls, number: int, width: int = 1) -> MatrixIndex:
        index = super().__new__(cls, number)
        index.width = width
        return index

    def __str__(self) -> str:
        return "{},{}".format(*divmod(self, self.width))


class Jet(sympy.Symbol):
    """One component of an unknown, or a derivative of it, as a plain symbol.

    `along` holds the letters that it is differentiated by, in alphabetical order. `shift` counts
    nodes from the centre of a difference stencil; on a facet, 1 is the cell on the other side.
    """

    __slots__ = ("along", "component", "shift", "unknown")
    unknown: str
    component: int | None
    along: str
    shift: int

    def __new__(
        cls, unknown: str, component: int | None, real: bool, along: str = "", shift: int = 0
    ) -> Jet:
        along = "".join(sorted(along))
        name = unknown if component is None else f"{unknown}[{component!s}]"
        name += (f"_{along}" if along else "") + (f"@{shift:+}" if shift else "")
        jet = sympy.Symbol.__xnew__(cls, name, **({"real": True} if real else {}))
        jet.unknown, jet.component, jet.along, jet.shift = unknown, component, along, shift
        return jet

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.unknown, self.component, bool(self.is_real), self.along, self.shift), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self.unknown, bool(self.is_real))

    def with_derivatives(self, along: str, shift: int = 0) -> Jet:
        return type(self)(self.unknown, self.component, bool(self.is_real), along, shift)

    @property
    def base(self) -> Jet:
        return self.with_derivatives("")

    @property
    def time_order(self) -> int:
        return self.along.count("t")

    @property
    def space(self) -> str:
        return self.along.replace("t", "")


class UniformJet(Jet):
    """An unknown number: one value for the whole domain."""

    __slots__ = ()


def jets_in(expression: sympy.Basic) -> list[Jet]:
    return sorted((s for s in expression.free_symbols if isinstance(s, Jet)), key=str)


def space_order(expression: sympy.Basic) -> int:
    """The highest derivative in space of an unknown in a lowered formula; -1 with no unknown."""
    return max((len(jet.space) for jet in jets_in(expression)), default=-1)


@dataclass(frozen=True)
class Frame:
    """The coordinates of a problem: none for ordinary differential equations."""

    dim: int
    symmetry: str | None = None
    has_hoop: bool = False  # whether matrices have a third row and column, for the angle

    def __post_init__(self) -> None:
        allowed = {None: (0, 1, 2, 3), "cylindrical": (1, 2), "spherical": (1,)}[self.symmetry]
        if self.dim not in allowed:
            where = "an interval in r" + (" or a plane domain in (r, z)" if 2 in allowed else "")
            raise ProblemError(f"With {self.symmetry} symmetry the domain is {where}.")

    @property
    def letters(self) -> str:
        return ("rz" if self.symmetry else "xyz")[: self.dim]

    @property
    def coordinates(self) -> tuple[sympy.Symbol, ...]:
        return tuple(real_symbol(letter) for letter in self.letters)

    @property
    def normal(self) -> tuple[Normal, ...]:
        return tuple(Normal(f"n_{letter}", real=True) for letter in self.letters)

    @property
    def matrix_size(self) -> int:
        return self.dim + self.has_hoop

    @property
    def radial_power(self) -> int:
        return {None: 0, "cylindrical": 1, "spherical": 2}[self.symmetry]

    @property
    def weight(self) -> sympy.Expr:
        """What every integral carries: 1, 2πr or 4πr²."""
        power = self.radial_power
        return 2 * power * sympy.pi * self.coordinates[0] ** power if power else sympy.S.One
