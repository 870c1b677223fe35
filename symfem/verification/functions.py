"""A manufactured solution and its data as NumPy functions, for any solver to use."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError, listing, suggestion
from ..base.places import ALL, REST, Place, spelling
from ..forms.operator_structure import (
    by_conditions,
    conditions_by_slot,
    every_condition,
    time_orders,
)
from ..kernels.kernel import Kernel
from ..kernels.open_names import require_values
from ..language import operators as op
from ..language.lowering import Lowering
from ..language.places import read_place
from ..language.plain_text import plain_text
from ..language.symbols import TIME, Jet, Normal, Region
from ..mesh.geometry import extent, facet_normals
from ..mesh.locate import locate
from .sampling import Sampler

_NO_FACETS = np.zeros(0, np.int64)


class Function:
    """Of the coordinates and then t, as numbers or arrays. Components lie along the last axis."""

    def __init__(
        self, sampler: Sampler, entries: Sequence[sympy.Expr], needs_time: bool, facets: np.ndarray
    ) -> None:
        self._sampler, self._needs_time, self._facets = sampler, needs_time, facets
        self._entries = sympy.Tuple(*(by_conditions(entry, sampler.strong) for entry in entries))
        self._has_normal, self._has_region = self._entries.has(Normal), self._entries.has(Region)

    @cached_property
    def _kernel(self) -> Kernel:
        require_values(self._entries, self._sampler.strong)
        return Kernel(list(self._entries), self._sampler.strong.frame)

    def __call__(self, *arguments: Any, t: Any = None, normal: Any = None) -> Any:
        *axes, time = np.broadcast_arrays(*self._variables(arguments, t))
        if self._sampler.strong.frame.symmetry:
            # What is divided by r has a limit on the axis.
            axes[0] = np.where(axes[0] == 0, 1e-100, axes[0])
        normals = self._normals(normal, axes) if self._has_normal else []
        cells = self._cells(axes) if self._has_region else None
        lookup = self._sampler.context.at(axes.__getitem__, time, cells, normal=normals.__getitem__)
        values = np.broadcast_arrays(time, *self._kernel(lookup))[1:]
        return (np.stack(values, axis=-1) if len(values) > 1 else values[0])[()] * 1.0

    def _variables(self, arguments: tuple[Any, ...], t: Any) -> list[np.ndarray]:
        letters = self._sampler.strong.frame.letters
        given = [*arguments, *([] if t is None else [t])]
        if len(given) == len(letters) and t is None and not self._needs_time:
            given.append(0.0)
        if len(given) != len(letters) + 1:
            call = ", ".join([*letters, *"t" * self._needs_time])
            raise ProblemError(f"This function takes ({call}), not {len(given)} argument(s).")
        return [np.asarray(value, float) for value in given]

    def _cells(self, axes: list[np.ndarray]) -> np.ndarray:
        points = np.column_stack([axis.ravel() for axis in axes])
        return locate(self._sampler.mesh, points)[0].reshape(axes[0].shape)

    def _normals(self, normal: Any, axes: list[np.ndarray]) -> Sequence[Any]:
        """A tuple holds the components. An array has them along its last axis, or its first."""
        if normal is None:
            return self._own_normals(axes)
        dim, shape = len(axes), axes[0].shape
        if isinstance(normal, tuple | list) and len(normal) == dim:
            return [np.asarray(component, float) for component in normal]
        array = np.asarray(normal, float)
        if array.shape in ((*shape, dim), (dim,)) or (not shape and array.shape[-1:] == (dim,)):
            return list(np.moveaxis(array, -1, 0))
        if array.shape == (dim, *shape):
            return list(array)
        if dim == 1:
            return [array]
        raise ProblemError(
            f"normal is a tuple of {dim} components, or an array of shape {(*shape, dim)}, "
            f"not of shape {array.shape}."
        )

    @cached_property
    def _facet_normals(self) -> np.ndarray:
        return facet_normals(self._sampler.mesh, self._sampler.places.facets(self._facets))

    def _own_normals(self, axes: list[np.ndarray]) -> Sequence[Any]:
        sampler, facets, normals = self._sampler, self._facets, self._facet_normals
        if len(normals) and abs(normals - normals[0]).max() < 1e-6:
            return list(normals[0])
        if sampler.dim == 1 and len(normals):
            distances = abs(axes[0][..., None] - sampler.places.corners_of(facets).ravel())
            if distances.min(axis=-1).max(initial=0) <= 1e-6 * extent(sampler.mesh):
                return [normals[distances.argmin(axis=-1), 0]]
        components = ", ".join(str(n) for n in sampler.strong.frame.normal)
        raise ProblemError(
            "These data depend on the outward normal, and the place is not flat. "
            f"Give it as normal=({components})."
        )

    def __repr__(self) -> str:
        shown = ", ".join(plain_text(e.xreplace(self._sampler.numbers)) for e in self._entries)
        return f"<function {shown}>"


class BoundaryData(Mapping[str, Any]):
    """By place: the right side of its condition. Several for one unknown lie along the last axis.

    Besides the places as typed, it takes any name of a side, also one that was not mentioned.
    """

    def __init__(self, sampler: Sampler, needs_time: bool) -> None:
        self._sampler, self._needs_time = sampler, needs_time
        self._groups = sampler.mesh.boundaries if sampler.dim else {}
        # Manufacturing adds a condition on "rest", which may also be a group of the mesh.
        self._places = {
            spelling(REST, self._groups) if place == read_place(REST) else place.text: place
            for place in (entry.place for entry in sampler.strong.boundary if not entry.periodic)
        }
        self._known: dict[str, Any] = {}

    def __iter__(self) -> Iterator[str]:
        return (text for text, place in self._places.items() if self._data(place)[0])

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, key: Any) -> Any:
        """Kept, since a solver may well ask in every step."""
        if str(key) not in self._known:
            self._known[str(key)] = self._functions(key)
        return self._known[str(key)]

    def _functions(self, key: Any) -> Any:
        sampler = self._sampler
        try:
            data, facets = self._data(self._places.get(str(key)) or read_place(key, self._groups))
        except ProblemError as error:
            raise _NoSuchPlace(str(error)) from None
        if not data:
            known = [*self, *self._groups]
            raise _NoSuchPlace(
                f'No one condition holds on all of "{key}". There are data for '
                f"{listing(map(repr, self))}.{suggestion(str(key), set(known) - {key})}"
            )
        order = sorted(data, key=lambda s: (s[1], len(s[0].along), s[0].component or 0))
        entries = {n: [data[s] for s in order if s[0].unknown == n] for n in sampler.strong.names}
        found = {n: Function(sampler, e, self._needs_time, facets) for n, e in entries.items() if e}
        return found if len(entries) > 1 else found[sampler.strong.names[0]]

    def _data(self, place: Place) -> tuple[dict[tuple[Jet, bool], sympy.Expr], np.ndarray]:
        """By slot, the data of the entry that decides it on all of the place; and its facets.

        A slot's second datum, as of a tangential traction, is marked with True.
        """
        sampler, strong = self._sampler, self._sampler.strong
        decided = [
            (
                entry.place,
                (slot, own is not first[slot]),
                own.data,
                sampler.partition.decided(index, slot),
            )
            for index, entry in enumerate(strong.boundary)
            for first in [conditions_by_slot(strong, entry)]
            for slot, own in every_condition(strong, entry)
        ]
        own = [row for row in decided if row[0] == place and (len(row[3]) or not place.is_rest)]
        facets = np.concatenate([_NO_FACETS, *(row[3] for row in own)])
        if not own and sampler.dim and place.names and not place.is_rest:
            facets = sampler.places.boundary(place)
            facets = np.setdiff1d(facets, sampler.axis) if ALL in place.names else facets
        covering = (row for row in decided if len(facets) and np.isin(facets, row[3]).all())
        return {slot: data for _, slot, data, _ in (*covering, *own)}, facets

    def __repr__(self) -> str:
        return f"<boundary data for {listing(map(repr, self))}>"


class _NoSuchPlace(ProblemError, KeyError):
    __str__ = ProblemError.__str__


class Functions:
    """`exact`, `source`, `initial`, `velocity` and `boundary[place]` of a manufactured problem.

    Each takes the coordinates and then t. With several unknowns, each is a dict by name.
    """

    def __init__(self, sampler: Sampler) -> None:
        strong = sampler.strong
        self._sampler, self._lower = sampler, Lowering(strong.frame, piecewise=True)
        has_time = sympy.Tuple(*strong.formulas()).has(TIME)
        self._needs_time = has_time or any(time_orders(strong).values())
        exact = dict(strong.exact)
        sources = (sympy.Add(*equation.right) for equation in strong.equations)
        self.exact = self._by_unknown(exact)
        self.source = self._by_unknown(dict(zip(strong.names, sources, strict=True)))
        self.initial = self._by_unknown(exact, at_start=True)
        rates = {name: op.Partial(formula, TIME) for name, formula in exact.items()}
        self.velocity = self._by_unknown(rates, at_start=True)
        self.boundary = BoundaryData(sampler, self._needs_time)

    def _by_unknown(self, typed: Mapping[str, sympy.Expr], at_start: bool = False) -> Any:
        found = {}
        for unknown in self._sampler.strong.unknowns:
            entries = self._lower.components(typed[unknown.name], len(unknown.components))
            if at_start:
                entries = [entry.xreplace({TIME: sympy.S.Zero}) for entry in entries]
            needs_time = self._needs_time and not at_start
            found[unknown.name] = Function(self._sampler, entries, needs_time, _NO_FACETS)
        return found if len(found) > 1 else found.popitem()[1]

    def __repr__(self) -> str:
        return f"<functions: exact, source, initial, velocity, and {repr(self.boundary)[1:]}"
