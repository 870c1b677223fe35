"""A manufactured problem with a dial on each of its parts, to imitate a faulty solver."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import sympy

from ..base.places import ALL, Place
from ..language import operators as op
from ..language.lowering import Lowering
from ..language.plain_text import plain_text
from ..language.strong_form import BoundaryEntry, Equation, StrongForm
from ..language.symbols import Jet, Parameter, space_order
from .manufactured import Recipe


class Culprit(NamedTuple):
    """`name` is a term as typed, or a place. Its `dials` are turned together."""

    name: str
    description: str
    dials: tuple[Parameter, ...]


class Dials:
    """Each term is multiplied by 1 plus its dial. Those of `sides` add shapes to a side's data."""

    def __init__(self, strong: StrongForm, side_names: tuple[str, ...]) -> None:
        self.typed, self.side_names = strong, side_names
        self._lower, self._numbers = Lowering(strong.frame, piecewise=True), count()
        self.parts: list[Culprit] = []
        self.sides: list[Culprit] = []
        self._of_fluxes: dict[str, list[Parameter]] = {name: [] for name in strong.names}
        boundary = [self._entry(own) for entry in strong.boundary for own in self._by_side(entry)]
        of_boundary, self.parts = self.parts, []
        equations = [*map(self._equation, strong.names, strong.equations)]
        self.parts += of_boundary
        initial = [
            self._with_data(c, "initial", f"The initial value of {_left(c)}")
            for c in strong.initial
        ]
        self.strong = replace(
            strong, equations=tuple(equations), boundary=tuple(boundary), initial=tuple(initial)
        )
        self.every = {dial for part in (*self.parts, *self.sides) for dial in part.dials}

    def _dial(self) -> Parameter:
        return Parameter(f"dial[{next(self._numbers)}]", real=True)

    def _order(self, term: sympy.Expr) -> int:
        return max(map(space_order, self._lower.components(term)))

    def _by_side(self, entry: BoundaryEntry) -> Iterator[BoundaryEntry]:
        """So that a fault can be pinned on one side."""
        names, entries = entry.place.names, self.typed.boundary
        if entry.place.is_rest or names == (ALL,):
            others = [other.place for other in entries if other is not entry]
            taken = {name for place in others for name in place.names}
            is_plain = len(self.typed.components) == 1 and all(place.names for place in others)
            names = (
                tuple(n for n in self.side_names if n not in taken)
                if is_plain or not others
                else ()
            )
            if (
                self.side_names
                and is_plain
                and (not names or (entry.place.is_rest and ALL in taken))
            ):
                return
        if entry.periodic or not names or self.typed.frame.symmetry:
            yield entry
        else:
            yield from (replace(entry, place=Place(name, (name,))) for name in names)

    def _with_data(self, equation: Equation, name: str, description: str) -> Equation:
        if not equation.right:
            return equation
        self.parts.append(Culprit(name, description, (dial := self._dial(),)))
        return replace(equation, right=tuple((1 + dial) * term for term in equation.right))

    def _equation(self, unknown: str, equation: Equation) -> Equation:
        left, whose = [], f" in the equation of {unknown}" * (len(self.typed.names) > 1)
        for term in equation.left:
            name, dial = _unsigned(term), self._dial()
            self.parts.append(Culprit(name, f"The term {name}{whose}", (dial,)))
            # In a weak form, a wrong conductivity is wrong in the flux conditions too.
            if self._order(term) > 1 and (fluxes := self._of_fluxes[unknown]):
                self.parts.append(Culprit(name, f"The term {name}{whose}", (dial, *fluxes)))
            left.append((1 + dial) * term)
        return self._with_data(replace(equation, left=tuple(left)), "source", f"The source{whose}")

    def _entry(self, entry: BoundaryEntry) -> BoundaryEntry:
        conditions = (self._condition(c, entry.place.text) for c in entry.conditions)
        return replace(entry, conditions=tuple(conditions))

    def _condition(self, condition: Equation, place: str) -> Equation:
        is_flux, left = any(map(self._order, condition.left)), []
        what = "flux" if is_flux else "value"
        whose = f" of {_left(condition)}" * (len(self.typed.names) > 1 and not is_flux)
        condition = self._with_data(condition, place, f'The {what}{whose} on "{place}"')
        for term in condition.left:
            if not is_flux or not (self._order(term) or condition.left[1:]):
                left.append(term)
                continue
            left.append((1 + (dial := self._dial())) * term)
            self.parts.append(Culprit(place, f'The term {_unsigned(term)} on "{place}"', (dial,)))
            for jet in term.atoms(Jet) if self._order(term) else ():
                self._of_fluxes[jet.unknown].append(dial)
        right = condition.right
        if not condition.rank:
            shapes = {self._dial(): shape for shape in self._shapes(condition)}
            self.sides.append(Culprit(place, f'the side "{place}"', tuple(shapes)))
            right = (*right, *(dial * shape for dial, shape in shapes.items()))
        return replace(condition, left=tuple(left), right=right)

    def _shapes(self, condition: Equation) -> list[sympy.Expr]:
        """What a closure of low order leaves out: slopes and curvatures of the solution."""
        strong, name = self.typed, min(jet.unknown for jet in condition.residual.atoms(Jet))
        if strong.frame.dim == 1 and not strong.initial:
            return [sympy.S.One]
        entries = self._lower.components(dict(strong.exact)[name])
        slopes = [(op.Partial(e, x), x) for e in entries for x in strong.frame.coordinates]
        shapes = [*(slope for slope, _ in slopes), *(op.Partial(*pair) for pair in slopes)]
        return [sympy.S.One, *map(self._lower, shapes)]


def _left(condition: Equation) -> str:
    return plain_text(sympy.Add(*condition.left))


def _unsigned(term: sympy.Expr) -> str:
    return plain_text(-term if term.could_extract_minus_sign() else term)


@dataclass(frozen=True)
class Perturbed:
    """It stands where a `Recipe` does, and gives a strong form that is made already."""

    strong: StrongForm
    recipe: Recipe

    @property
    def exact(self) -> tuple[tuple[str, sympy.Expr], ...]:
        return self.recipe.exact

    @property
    def parts(self) -> frozenset[str]:
        return self.recipe.parts

    def apply(self, strong: StrongForm) -> StrongForm:
        return self.strong

    def check(self, typed: StrongForm, numbers: Mapping[sympy.Symbol, sympy.Expr]) -> None:
        self.recipe.check(typed, numbers)

    def without(self, parts: Iterable[str]) -> Recipe:
        return self.recipe.without(parts)

    def retimed(self, direction: int) -> Recipe:
        return self.recipe.retimed(direction)
