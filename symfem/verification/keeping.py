"""`keep`: the equations and conditions that a manufactured solution must satisfy as typed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..base.errors import ProblemError, listing, suggestion
from ..base.places import ALL, Place
from ..forms.families import has_default_flux
from ..forms.operator_structure import (
    SolutionFormulas,
    conditions_by_slot,
    constraint_equations,
    every_condition,
    fluxes_of,
    is_classified,
)
from ..kernels.open_names import open_names
from ..language.lowering import Lowering
from ..language.options import is_sequence
from ..language.places import read_place
from ..language.plain_text import plain_text
from ..language.strong_form import Equation, StrongForm
from ..language.symbols import Jet
from .sampling import Sampler
from .stated_solution import StatedSolution


class KeptCondition(NamedTuple):
    """A lowered residual that must be 0 on some facets."""

    residual: sympy.Expr
    facets: np.ndarray
    description: str


@dataclass(frozen=True)
class Keep:
    """The `constraints` were not asked for: they are kept if that can be done."""

    unknowns: tuple[str, ...] = ()
    places: tuple[Place, ...] = ()
    constraints: tuple[str, ...] = ()

    @property
    def equations(self) -> tuple[str, ...]:
        return (*self.unknowns, *self.constraints)

    def __bool__(self) -> bool:
        return bool(self.equations or self.places)


def equation_of(strong: StrongForm, name: str) -> Equation:
    return strong.equations[strong.names.index(name)]


def read_keep(keep: Any, sampler: Sampler, typed: StrongForm) -> Keep:
    """`typed` is the problem before its open names got stand-ins. An empty list keeps nothing."""
    words = [keep] if isinstance(keep, str) else [] if keep is None else keep
    if not is_sequence(words) or not all(isinstance(word, str) for word in words):
        raise ProblemError(f'keep lists unknowns and places, as in ["p", "bottom"], not {keep!r}.')
    unknowns = tuple(dict.fromkeys(word for word in words if word in typed.shown))
    places = tuple(_place(word, sampler) for word in words if word not in unknowns)
    if words and (typed.uniform or typed.hidden or typed.within):
        raise ProblemError("keep does not go with numbers, integrals or unknowns in regions.")
    stated = Keep(unknowns, places)
    formulas = [equation_of(typed, name).residual for name in unknowns]
    if places:
        as_typed = replace(sampler, strong=typed)
        formulas += [condition.residual for condition in kept_conditions(as_typed, stated)]
    if names := open_names(formulas, typed):
        raise ProblemError(f"What keep lists needs a value for {listing(names)}. Add it to given.")
    constraints = _constraints(typed) if words or keep is None else ()
    return replace(stated, constraints=tuple(n for n in constraints if n not in unknowns))


def _constraints(strong: StrongForm) -> Iterator[str]:
    """Those with no data. On an interval they would leave nothing but a constant."""
    if strong.frame.dim > 1 and not (strong.uniform or strong.hidden or strong.within):
        for name, jets in constraint_equations(strong).items():
            equation = equation_of(strong, name)
            has_data = not all(term.has(Jet) for term in equation.terms)
            is_divergence = any(jet.space for jet in jets) and not equation.rank
            if is_divergence and not (has_data or open_names([equation.residual], strong)):
                yield name


def _place(word: str, sampler: Sampler) -> Place:
    strong = sampler.strong
    groups = sampler.mesh.boundaries if sampler.dim else {}
    place, typed = read_place(word, groups), [entry.place for entry in strong.boundary]
    is_named = sampler.dim and place.names and set(place.names) <= {*groups, ALL}
    if place in typed or is_named or (sampler.dim and place.is_rest):
        return place
    known = [*dict.fromkeys([*strong.shown, *groups, *map(str, typed)])]
    raise ProblemError(
        f'keep has "{word}", which is no unknown and no place. This problem has '
        f"{listing(known)}.{suggestion(word, known)}"
    )


def facets_of(sampler: Sampler, place: Place) -> np.ndarray:
    strong = sampler.strong
    if not place.is_rest:
        return np.setdiff1d(sampler.places.boundary(place), sampler.axis)
    if all(entry.place != place for entry in strong.boundary):
        free = (sampler.partition.unmentioned(s) for flux in fluxes_of(strong) for s in flux.slots)
        return np.setdiff1d(np.concatenate([sampler.axis[:0], *free]), sampler.axis)
    decided = (
        sampler.partition.decided(index, slot)
        for index, entry in enumerate(strong.boundary)
        for slot in conditions_by_slot(strong, entry)
        if entry.place == place
    )
    return np.unique(np.concatenate([sampler.axis[:0], *decided]))


def kept_conditions(sampler: Sampler, keep: Keep) -> list[KeptCondition]:
    """All that holds on the kept places, the zero flux of what is not mentioned included."""
    found = []
    for place in keep.places:
        if not len(facets := facets_of(sampler, place)):
            raise ProblemError(f'keep has "{place}", which is no side of the domain.')
        for residual, decided, what in _conditions(sampler):
            if len(shared := np.intersect1d(facets, decided)):
                found.append(KeptCondition(residual, shared, f'{what} on "{place}"'))
    return found


def _conditions(sampler: Sampler) -> Iterator[KeptCondition]:
    strong, partition = sampler.strong, sampler.partition
    for index, entry in enumerate(strong.boundary):
        for slot, own in every_condition(strong, entry):
            yield KeptCondition(
                own.left - own.data, partition.decided(index, slot), str(own.condition)
            )
    if not all(is_classified(strong, entry) for entry in strong.boundary):
        return  # with no weak form there is no natural condition
    rests = (entry for entry in strong.boundary if entry.place.is_rest)
    decided = {slot for entry in rests for slot in conditions_by_slot(strong, entry)}
    lower = Lowering(strong.frame, piecewise=True)
    for flux in (f for f in fluxes_of(strong) if has_default_flux(strong, f.slots[0].unknown)):
        for slot, entry in zip(flux.slots, flux.components(lower), strict=True):
            if slot not in decided:
                what = f"{plain_text(flux.typed)} = 0"
                yield KeptCondition(entry, partition.unmentioned(slot), what)


def kept_entries(sampler: Sampler, keep: Keep) -> frozenset[str | Place]:
    """The equations, by unknown, and the places of `boundary` that are kept all over."""
    if not keep.places:
        return frozenset(keep.equations)
    kept = np.concatenate([facets_of(sampler, place) for place in keep.places])
    places = (entry.place for entry in sampler.strong.boundary if not entry.periodic)
    whole = (p for p in places if len(own := facets_of(sampler, p)) and np.isin(own, kept).all())
    return frozenset((*keep.equations, *whole))


def require_kept(
    sampler: Sampler, keep: Keep, exact: SolutionFormulas, until: float, is_imported: bool
) -> None:
    if not (keep.unknowns or keep.places):
        return
    strong = replace(sampler.strong, exact=tuple(exact.items()))
    stated = StatedSolution(replace(sampler, strong=strong), until, is_imported)
    misses = [m for n in keep.unknowns for m in stated.in_equation(equation_of(strong, n))]
    for residual, facets, what in kept_conditions(sampler, keep):
        misses += stated.on_facets(residual, facets, what)
    if misses:
        raise ProblemError(f"keep asks for no new data, but the exact solution {misses[0]}.")
