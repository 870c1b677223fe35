"""Tables, functions, fields and solutions among a problem's arguments, as real scalar data.

A vector, a complex value or a value by region becomes a formula in such data.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
import sympy

from ..base.data import Data, PythonFunction
from ..base.errors import ProblemError, listing, warn
from ..base.table import Table
from ..evaluation.discrete_solution import DiscreteSolution
from ..fem.sampled import SampledFunction
from ..fem.space import FunctionSpace
from ..language.statement import given_key, unknown_names
from ..language.symbols import TIME
from ..pipeline import Pipeline
from .field import Field
from .solution import Solution


def with_plain_data(arguments: Mapping[str, Any], letters: str) -> dict[str, Any]:
    """`letters` are the coordinates."""
    given, initial = arguments["given"] or {}, arguments["initial"]
    starts = list(initial) if isinstance(initial, list | tuple) else [initial]
    if not isinstance(given, Mapping) or not any(map(_holds_data, (*given.values(), *starts))):
        return dict(arguments)
    names = unknown_names(arguments["unknowns"])
    plain = _Plain(letters, {*names, *(given_key(key)[0] for key in given)})
    for key, value in given.items():
        plain.add(key, value)
    conditions = [
        condition
        for start in starts
        for condition in (plain.start(start, names) if _holds_data(start) else [start])
        if start is not None
    ]
    return {**arguments, "given": plain.given, "initial": conditions}


def _holds_data(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_holds_data, value.values()))
    is_function = callable(value) and not isinstance(value, sympy.Basic | sympy.FunctionClass)
    return is_function or isinstance(value, Data | Field)


class _Plain:
    def __init__(self, letters: str, taken: set[str]) -> None:
        self.letters, self.taken = tuple(letters), taken
        self.given: dict[Any, Any] = {}

    def add(self, key: Any, value: Any) -> None:
        if not _holds_data(value):
            self.given[key] = value
            return
        name, formals = given_key(key)
        if isinstance(value, Mapping):
            self.given[key] = {
                place: self._as_formula(name, formals, own) if _holds_data(own) else own
                for place, own in value.items()
            }
        elif isinstance(found := self._read(name, formals, value), Data) and not (
            isinstance(found, Table) and len(formals) > len(found.limits)
        ):
            self.given[self._key(name, formals or self.letters)] = found
        else:
            self.given[key] = self._formula(name, formals, found)

    def start(self, value: Any, names: list[str]) -> Iterator[str]:
        """An earlier solution gives the unknowns of the same names, and in second order rates."""
        if not isinstance(value, Solution):
            raise ProblemError(
                'initial takes conditions or a solution. Put other data in given: initial="u = f".'
            )
        states = value._states
        theirs = [value._picked] if value._picked else states.strong.shown
        shared = {name: name for name in names if name in theirs}
        if not (shared := {names[0]: theirs[0]} if len(names) == len(theirs) == 1 else shared):
            raise ProblemError(
                f"The initial solution has {listing(theirs)}, and the problem {listing(names)}. "
                'Put it in given, and write initial="u = w".'
            )
        for name, own in shared.items():
            for rate in range(max(states.time_orders[own], 1)):
                label = f"{name}{'t' * rate}"
                parts = self._sampled(f"The initial {name}", states, own, rate, False)
                yield f"{name}{'_t' * rate} = {self._formula(label, (), parts)}"

    def _as_formula(self, name: str, formals: tuple[str, ...], value: Any) -> Any:
        return self._formula(name, formals, self._read(name, formals, value))

    def _read(self, name: str, formals: tuple[str, ...], value: Any) -> Any:
        """Data or a number, a pair of them for a complex value, or nested lists of those."""
        if isinstance(value, Field | Solution):
            timed = (*self.letters, "t")
            uses_time = formals == timed and getattr(value, "times", None) is not None
            if formals not in ((), self.letters) and not uses_time:
                shown = f', or "{self._key(name, timed)}" for the kept times of a run'
                raise ProblemError(f'The key of a field or a solution is "{name}"{shown}.')
            if isinstance(value, Field):
                return self._parts(name, value._space, 0, value._vector[None], None)
            return self._sampled(name, value._states, value._name, 0, uses_time)
        wanted = len(value.limits) if isinstance(value, Table) else len(formals) or 1
        if len(formals) != wanted:
            example = self._key(name, ("T",) if wanted == 1 else tuple("xyzt"[:wanted]))
            raise ProblemError(f'{name} needs {wanted} argument(s) in its key, as in "{example}".')
        return value if isinstance(value, Data) else PythonFunction(name, value)

    def _sampled(
        self, name: str, states: DiscreteSolution, own: str, rate: int, uses_time: bool
    ) -> Any:
        times, vectors = states.times if uses_time else None, states.trajectory.states[:, rate]
        if times is not None and len(times) < 2:
            raise ProblemError(f"{name} has only one kept time, so leave out its arguments.")
        number = states.strong.names.index(own)
        vectors, region = vectors if uses_time else vectors[-1:], states.context.cells_of(own)
        return self._parts(name, states.space, number, vectors, times, region)

    def _parts(
        self,
        name: str,
        space: FunctionSpace,
        number: int,
        vectors: np.ndarray,
        times: Any,
        region: Any = None,
    ) -> Any:
        field = space.fields[number]
        if space.dim != len(self.letters):
            raise ProblemError(
                f"{name} has {space.dim} dimension(s), and the problem {len(self.letters)}."
            )

        def part(index: int, values: np.ndarray) -> Any:
            if values.dtype.kind == "c":
                return part(index, values.real), part(index, values.imag)
            if space.dim and not field.element.is_uniform:
                return SampledFunction(name, space, index, values, times, region)
            own = values[:, space.components[index].span][:, 0]
            return float(own[-1]) if times is None else Table(times, own)

        found = [part(k, vectors) for k, c in enumerate(space.components) if c.field is field]
        if field.rank == 2 and space.dim > 1:
            return [found[k : k + space.dim] for k in range(0, len(found), space.dim)]
        return found if len(found) > 1 else found[0]

    def _formula(self, name: str, formals: tuple[str, ...], parts: Any) -> str:
        if isinstance(parts, list):
            return f"[{', '.join(self._formula(name, formals, part) for part in parts)}]"
        if isinstance(parts, tuple):
            return "{} + i*{}".format(*(self._formula(name, formals, part) for part in parts))
        fresh = next(new for k in count() if (new := f"{name}{k}") not in self.taken)
        self.taken.add(fresh)
        formals = (
            ("t",) if isinstance(parts, Table) and len(formals) > len(parts.limits) else formals
        )
        key = self._key(fresh, formals or self.letters) if isinstance(parts, Data) else fresh
        self.given[key] = parts
        return key

    @staticmethod
    def _key(name: str, formals: tuple[str, ...]) -> str:
        return f"{name}({', '.join(formals)})"


def check_restart(initial: Any, pipeline: Pipeline, options: Mapping[str, Any]) -> None:
    """Where data change in time, it matters whether the clock goes on or is set back."""
    starts = initial if isinstance(initial, list) else [initial]
    ends = [s.times[-1] for s in starts if isinstance(s, Solution) and s.times is not None]
    is_set_back = any(ends) and pipeline.options(options).start is None
    if is_set_back and any(formula.has(TIME) for formula in pipeline.residual().formulas()):
        warn(
            "option",
            f"The initial solution ends at t = {ends[0]:g}, but this run starts at 0. Give "
            f"start={ends[0]:g} to go on from there, or start=0 if that is meant.",
        )
