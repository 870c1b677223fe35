"""Names in a derivation: fresh ones for its own symbols, and the user's kept as symbols."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, count

import sympy

from ..language import operators as op
from ..language.derivatives import is_complex
from ..language.lowering import Lowering
from ..language.strong_form import Equation, StrongForm
from ..language.symbols import TIME, Frame, Jet, Normal, Parameter, Region
from .weak_form import names_in_use

# What a lecturer would turn to next. After these comes the usual name with a tilde.
_SPARE = {
    "h": "ell",
    "phi": "N psi",
    "xi": "s",
    "theta": "vartheta",
    "i": "m l",
    "j": "l k",
    "n": "m k",
    "f": "g s",
    "K": "A",
    "F": "L",
    "C": "D",
    "T": "E",
    "E": "Gamma",
    "U": "Z Y",
    "Omega": "D",
    "J": "A Z",
    "J:map": "",
    "k": "m l",
    "N": "m",
    "a": "z b",
    "N:map": "",
    "D:moduli": "C E",
    "psi:basis": "chi",
    "q:point": "g",
    "w:point": "omega W",
    "g:growth": "gamma G",
    "kappa:wave": "beta vartheta",
    "lambda:rate": "mu Lambda",
    **{coordinate: coordinate.upper() for coordinate in "xyz"},
}


class OwnNames:
    """A name is free if no name of the user's starts like it: `K1` and `K_e` both take `K`."""

    def __init__(self, strong: StrongForm, others: set[str], spare_mark: str = "~") -> None:
        names = {*names_in_use(strong), *(entry.name for entry in strong.given), *others}
        names |= {s.name for _, when in strong.place_conditions for s in when.free_symbols}
        self.names, self.spare_mark = names, spare_mark
        self.taken = {_stem(name) for name in names} | {*strong.frame.letters, "t"}
        self.taken |= {"i"} if strong.is_complex else set()
        # In ∂u/∂n, and on an interval, the normal is a plain n.
        normals = (op.NormalDerivative, *[Normal] * (strong.frame.dim == 1))
        self.taken |= {"n"} if any(f.has(*normals) for f in strong.formulas()) else set()
        self.chosen: dict[str, str] = {}

    def __getitem__(self, usual: str) -> str:
        """`K:other` asks for a second symbol that would also like to be called K."""
        if usual not in self.chosen:
            letter = usual.partition(":")[0]
            spare = _SPARE.get(usual, _SPARE.get(letter, "")).split()
            marked = (letter + self.spare_mark * k for k in count(1))
            candidates = chain([letter], spare, marked)
            self.chosen[usual] = next(name for name in candidates if name not in self.taken)
            self.taken.add(self.chosen[usual])
        return self.chosen[usual]

    def is_free(self, name: str) -> bool:
        """Whether the user has left this name to us."""
        return name not in self.taken or name in self.chosen.values()

    def of_vertices(self, letter: str) -> str:
        """What goes before a vertex's number: the coordinate, unless there is an `x0` already."""
        is_free = not any(name != letter and _stem(name) == letter for name in self.names)
        return letter if is_free else self[letter]


def _stem(name: str) -> str:
    return re.split(r"[\d_\[]", name)[0]


@dataclass(frozen=True)
class KeptNames:
    """A given scalar that is constant on each cell becomes a symbol of its name.

    With `as_functions`, one that varies becomes an open function. Others are written out.
    """

    frame: Frame
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    as_functions: bool

    def __call__(self, node: sympy.Basic) -> sympy.Basic:
        if isinstance(node, op.Named) and (kept := self.kept(node)) is not None:
            return kept
        if isinstance(node, Parameter) and not re.fullmatch(r"\w+(\[\d\])*", node.name):
            return self.numbers[node]  # the value in one region has no name of its own
        if node.is_Atom or not node.has(op.Named, Parameter):
            return node
        return node.func(*map(self, node.args))

    def kept(self, node: op.Named) -> sympy.Expr | None:
        if node.rank or node.has(Jet, Normal, op.Delta):
            return None
        value = Lowering(self.frame, piecewise=True)(node)
        traits = {} if is_complex(value) else {"real": True}
        varies = value.has(*self.frame.coordinates)
        if node.arguments:
            if varies and not self.as_functions:
                return None
            return sympy.Function(node.name, **traits)(*map(self, node.arguments))
        if varies and not (self.as_functions or value.has(Region)):
            return None
        variables = [*(self.frame.coordinates if varies else ()), *[TIME] * value.has(TIME)]
        if not variables:
            return Parameter(node.name, **traits)
        return sympy.Function(node.name, **traits)(*variables)

    def in_problem(self, strong: StrongForm) -> StrongForm:
        def kept(equation: Equation) -> Equation:
            left, right = (tuple(map(self, side)) for side in (equation.left, equation.right))
            return replace(equation, left=left, right=right)

        boundary = (replace(e, conditions=tuple(map(kept, e.conditions))) for e in strong.boundary)
        equations = tuple(map(kept, strong.equations))
        return replace(strong, equations=equations, boundary=tuple(boundary))
