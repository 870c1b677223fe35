"""Routines in no particular language: assignments, loops and calls over SymPy formulas.

Indices count from 0 here. A writer shifts them where its language counts from 1.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import sympy

VariableKind = Literal["real", "complex", "index", "flag", "function"]


class Variable(sympy.Symbol):
    """A scalar, an array of `shape`, or a real function of arguments of the kinds in `takes`."""

    __slots__ = ("holds", "shape", "takes")
    holds: VariableKind
    shape: tuple[int, ...]
    takes: tuple[VariableKind, ...]

    def __new__(
        cls,
        name: str,
        holds: VariableKind,
        shape: tuple[int, ...] = (),
        takes: tuple[VariableKind, ...] = (),
    ) -> Variable:
        variable = sympy.Symbol.__xnew__(cls, name, **({"real": True} if holds == "real" else {}))
        variable.holds, variable.shape, variable.takes = holds, shape, takes
        return variable

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self.holds, self.shape, self.takes)

    def at(self, *indices: sympy.Expr | int) -> ArrayEntry:
        return ArrayEntry(self, *map(sympy.S, indices))


class ArrayEntry(sympy.Expr):
    """`ArrayEntry(array, *indices)`."""

    is_commutative = True


class Supplied(sympy.Function):
    """`Supplied(function, *arguments)`: the value of a function that the caller passes in."""

    is_real = True


def kind_of(formula: sympy.Basic) -> VariableKind:
    """Whether a language with types would take the formula as real or as complex."""
    return "complex" if _is_complex(formula) else "real"


def _is_complex(node: sympy.Basic) -> bool:
    if isinstance(node, Variable):
        return node.holds == "complex"
    if isinstance(node, sympy.Abs | sympy.re | sympy.im | sympy.arg | sympy.Rel | Supplied):
        return False
    return node is sympy.I or any(map(_is_complex, node.args))


@dataclass(frozen=True)
class Assign:
    target: Variable | ArrayEntry
    value: sympy.Basic
    adds: bool = False


@dataclass(frozen=True)
class Zeros:
    """Makes an array, or starts a sum."""

    target: Variable


@dataclass(frozen=True)
class Call:
    """Makes an array by calling another routine."""

    target: Variable
    routine: Routine


@dataclass(frozen=True)
class Loop:
    index: Variable
    count: int
    body: tuple[Statement, ...]


Statement = Assign | Zeros | Call | Loop


@dataclass(frozen=True)
class Routine:
    """A "helper" is not for the user, and a "field" takes whole arrays where the language can."""

    name: str
    purpose: str
    arguments: tuple[Variable, ...]
    result: Variable
    body: tuple[Statement, ...]
    role: Literal["integral", "helper", "field"] = "integral"


@dataclass(frozen=True)
class Constant:
    variable: Variable
    value: sympy.Expr
    note: str


@dataclass(frozen=True)
class ConstantArray:
    variable: Variable
    rows: tuple[tuple[float, ...], ...]
    note: str


@dataclass(frozen=True)
class Program:
    header: tuple[str, ...]
    constants: tuple[Constant, ...]
    tables: tuple[ConstantArray, ...]
    routines: tuple[Routine, ...]  # each after those that it calls
    # For the languages of data, which have their own names for a point and take few arguments.
    coordinates: tuple[Variable, ...] = ()
    time: Variable | None = None
    normal: tuple[Variable, ...] = ()
    inputs: Mapping[Variable, str] = field(default_factory=dict)  # each with its meaning


def walk(body: Iterable[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield statement
        if isinstance(statement, Loop):
            yield from walk(statement.body)


def variables_read(body: Iterable[Statement]) -> set[Variable]:
    found: set[Variable] = set()
    for statement in walk(body):
        if isinstance(statement, Assign):
            found |= statement.value.atoms(Variable)
        elif isinstance(statement, Call):
            found.update(statement.routine.arguments)
    return found


def pruned(body: Iterable[Statement], needed: Iterable[Variable] = ()) -> tuple[Statement, ...]:
    """Without the scalars that nothing reads, which compilers warn of."""
    live, kept = set(needed), []
    for statement in reversed(list(body)):
        if isinstance(statement, Loop):
            statement = replace(statement, body=pruned(statement.body))
        elif _defines_scalar(statement) and statement.target not in live:
            continue
        live |= variables_read([statement])
        kept.append(statement)
    return tuple(reversed(kept))


def _defines_scalar(step: Statement) -> bool:
    return isinstance(step, Assign) and isinstance(step.target, Variable) and not step.adds
