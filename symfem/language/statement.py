"""A problem's arguments, checked for their types and frozen, with the numbers taken out.

Two problems that differ only in the numbers of `given` have equal statements, and so share
everything that is derived from one.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..base import limits
from ..base.data import Data, extended
from ..base.errors import ProblemError, listing, suggestion
from ..base.options import Choices
from ..base.places import Place
from .binding import OpenVector
from .formulas import formula_of
from .functions import CONSTANTS, FUNCTION_NAMES, SOFT_NAMES
from .lowering import Lowering
from .names import Reader
from .places import read_place
from .scope import Definition, Formula, Scope
from .symbols import Frame
from .syntax import Node
from .tokens import Source, canonical_name, tokenize

Numbers = dict[sympy.Symbol, sympy.Expr]
NUMBER = -1  # in the place of a rank
_KINDS = {"scalar": 0, "vector": 1, "matrix": 2, "number": NUMBER}
_SYMMETRIES = ("cylindrical", "spherical")


class Companions(NamedTuple):
    """An eigenvalue that does not simply multiply the unknowns, and its `powers` by unknown."""

    name: str
    powers: tuple[tuple[str, int], ...] = ()


@dataclass(frozen=True)
class Statement:
    frame: Frame
    unknowns: tuple[tuple[str, int], ...]  # each name and its rank
    equations: tuple[Formula, ...]
    boundary: tuple[tuple[Place, tuple[Formula, ...]], ...]
    initial: tuple[Formula, ...]
    given: tuple[Definition, ...]
    exact: tuple[tuple[str, Formula], ...]
    discretisation: Choices = Choices()  # noqa: RUF009
    within: tuple[tuple[str, Place], ...] = ()  # the unknowns that live in a region
    companions: Companions | None = None
    direction: int = 0  # unless 0, t counts from the parameter START, forwards or backwards


def read_statement(
    arguments: Mapping[str, Any],
    dim: int,
    boundaries: Collection[str] = (),
    regions: Collection[str] = (),
) -> tuple[Statement, Numbers]:
    """From the keyword arguments of `Problem`, and the names of a mesh's groups."""
    symmetry, unknowns = _symmetry(arguments["symmetry"]), _unknowns(arguments["unknowns"])
    frame = Frame(dim, symmetry, bool(symmetry) and dim == 2 and any(r > 0 for _, r in unknowns))
    names = [name for name, _ in unknowns]
    given = _Given(frame, names, _mapping(arguments["given"], "given"), regions)
    equations = _listed(arguments["equation"])
    numbered = [f"equation {k + 1}" for k in range(len(equations))]
    roles = numbered if len(equations) > 1 else ["the equation"]
    boundary = []
    for key, conditions in _mapping(arguments["boundary"], "boundary").items():
        place = read_place(key, boundaries)
        if not _listed(conditions):
            raise ProblemError(f'The boundary "{place}" has no condition.')
        role = f'the condition on "{place}"'
        boundary.append((place, tuple(formula_of(c, role) for c in _listed(conditions))))
    formulas = tuple(map(formula_of, equations, roles))
    initial = tuple(formula_of(c, "the initial condition") for c in _listed(arguments["initial"]))
    exact = by_unknown(arguments["exact"], names, "exact")
    statement = Statement(
        frame, unknowns, formulas, tuple(boundary), initial, given.definitions, exact
    )
    kinds = arguments["unknowns"].values() if isinstance(arguments["unknowns"], Mapping) else ()
    places = ((name, _kind_and_place(kind)[1]) for name, kind in zip(names, kinds, strict=False))
    within = tuple((name, read_place(place, regions)) for name, place in places if place)
    for name, place in within:
        if not dim or place.is_rest or dict(unknowns)[name] == NUMBER:
            raise ProblemError(
                f'{name} cannot be confined to "{place}": that takes a function, and a region of '
                "the domain by its name or a condition."
            )
    return replace(statement, within=within), extended(given.numbers, {}, given.data)


def by_unknown(value: Any, names: list[str], what: str) -> tuple[tuple[str, Formula], ...]:
    """A formula for the one unknown, or a dict of them by name."""
    if value is None:
        return ()
    if not isinstance(value, Mapping):
        if len(names) > 1:
            raise ProblemError(
                f"With several unknowns, {what} is a dict by name: {listing(names)}."
            )
        return ((names[0], formula_of(value, what)),)
    found = {unknown_name(key, names, what): formula for key, formula in value.items()}
    return tuple((n, formula_of(found[n], f'{what} "{n}"')) for n in names if n in found)


def unknown_name(key: Any, names: list[str], what: str) -> str:
    name = read_name(key, f"A name in {what}")
    if name not in names:
        raise ProblemError(
            f'In {what}: no unknown "{name}". There is {listing(names)}.{suggestion(name, names)}'
        )
    return name


def read_name(value: Any, what: str) -> str:
    if isinstance(value, sympy.Basic | sympy.FunctionClass):
        value = getattr(value, "name", value)
    if isinstance(value, str):
        tokens = tokenize(Source(value.lstrip("\\").replace("lamda", "lambda"), what.lower()))
        if [token.kind for token in tokens] == ["name", "end"]:
            return tokens[0].text
    raise ProblemError(
        f"{what} is a letter followed by letters, digits or underscores, not {value!r}."
    )


def given_key(key: Any) -> tuple[str, tuple[str, ...]]:
    """`k` or `a(s)` as a name and its formal arguments."""
    call = re.fullmatch(r"([^(]+)\((.*)\)\s*", str(key))
    name, formals = (call[1], call[2].split(",")) if call else (key, [])
    arguments = tuple(read_name(formal, f'An argument of "{key}"') for formal in formals)
    if len(set(arguments)) < len(arguments):
        raise ProblemError(f'The given function "{key}" names an argument twice.')
    return read_name(name, "A given name"), arguments


def _listed(value: Any) -> list[Any]:
    items = [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
    _check_count(len(items), "A list of equations or names")
    return items


def _check_count(count: int, what: str) -> None:
    if count > limits.ENTRIES:
        raise ProblemError(f"{what} has more than the limit of {limits.ENTRIES:,} entries.")


def _mapping(value: Any, what: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        example = '{"k": 2}' if what == "given" else '{"all": "u = 0"}'
        raise ProblemError(f"{what} must be a dict such as {example}, not {value!r}.")
    _check_count(len(value or {}), what)
    return value or {}


def _symmetry(value: Any) -> str | None:
    word = value.strip().lower() if isinstance(value, str) else value
    if word is None or (isinstance(word, str) and word in _SYMMETRIES):
        return word
    hint = suggestion(str(value), _SYMMETRIES)
    raise ProblemError(f'symmetry is "cylindrical" or "spherical", not {value!r}.{hint}')


def _kind_and_place(kind: Any) -> tuple[str, str]:
    word, *place = re.split(r"\s+in\s+", str(kind).strip(), maxsplit=1)
    return word.lower(), "".join(place)


def unknown_names(value: Any) -> list[str]:
    return [name for name, _ in _unknowns(value)]


def _unknowns(value: Any) -> tuple[tuple[str, int], ...]:
    if isinstance(value, str):
        value = value.split(",")
    is_dict = isinstance(value, Mapping)
    pairs = list(value.items()) if is_dict else [(v, "scalar") for v in _listed(value)]
    if not 0 < len(pairs) <= limits.UNKNOWNS:
        raise ProblemError(f"A problem has from 1 to {limits.UNKNOWNS} unknowns, not {len(pairs)}.")
    found: dict[str, int] = {}
    for key, kind in pairs:
        name, word = read_name(key, "An unknown's name"), _kind_and_place(kind)[0]
        if word not in _KINDS:
            raise ProblemError(
                f'The unknown {name} is "scalar", "vector", "matrix" or "number", not {kind!r}.'
            )
        if name in found:
            raise ProblemError(f"The unknown {name} is listed twice.")
        found[name] = _KINDS[word]
    if set(found.values()) == {NUMBER}:
        raise ProblemError("Numbers stand beside an unknown function. Alone, call them scalars.")
    return tuple(found.items())


class _Given:
    """The entries of `given`, with a parameter in place of each plain number."""

    def __init__(
        self, frame: Frame, unknowns: list[str], given: Mapping[Any, Any], regions: Collection[str]
    ) -> None:
        keys = [given_key(key) for key in given]
        self.declared: set[str] = set()
        for name in (*unknowns, *(name for name, _ in keys)):
            if name in self.declared:
                raise ProblemError(f"{name} is declared twice among the unknowns and given.")
            if name in tuple(frame.letters):
                raise ProblemError(
                    f"{name} is a coordinate, so it cannot be an unknown or be given."
                )
            self.declared.add(name)
        self.frame, self.regions = frame, regions
        self.numbers: Numbers = {}
        self.data: dict[str, Data] = {}
        self.definitions = tuple(
            self.definition(*key, value) for key, value in zip(keys, given.values(), strict=True)
        )

    def definition(self, name: str, formals: tuple[str, ...], value: Any) -> Definition:
        role = f'given "{name}"'
        if isinstance(value, Data):
            self.data[name] = value
            stand_in = Formula(Source("", role), Node("data", value._is_stepped))
            return Definition(name, formals, ((None, stand_in),))
        if not isinstance(value, Mapping):
            return Definition(name, formals, ((None, self.formula(name, formals, value, role)),))
        if not value or not self.frame.dim:
            raise ProblemError(
                f"{name} is given by region, which needs a domain and at least one place."
            )
        _check_count(len(value), role)
        places = [(read_place(key, self.regions), v) for key, v in value.items()]
        places.sort(key=lambda pair: pair[0].is_rest)
        values = (
            (p, self.formula(f"{name}[{p}]", formals, v, f'{role} on "{p}"')) for p, v in places
        )
        return Definition(name, formals, tuple(values))

    def formula(self, label: str, formals: tuple[str, ...], value: Any, role: str) -> Formula:
        formula = formula_of(value, role)
        names = _names_in(formula)
        if not names <= {*CONSTANTS, *FUNCTION_NAMES} - self.declared - {
            *formals,
            "delta",
            *SOFT_NAMES,
        }:
            return formula
        scope = Scope(self.frame)
        try:
            typed = Reader(scope, formula.source).value(scope.tree(formula))
        except OpenVector:
            return formula
        number = Lowering(self.frame)(typed)
        if scope.open_names:
            return formula
        if self.frame.has_hoop and np.ndim(number) == 2 and not any([*number[2], *number[:, 2]]):
            number = number[:2, :2]  # the zeros for the angle are no parameters
        return Formula(Source("", role), self.parameters(label, number))

    def parameters(self, label: str, number: Any) -> Node:
        if not isinstance(number, sympy.Basic):
            rows = (self.parameters(f"{label}[{k}]", row) for k, row in enumerate(number))
            return Node("list", None, tuple(rows))
        node = Node("parameter", (label, complex(number).imag == 0))
        self.numbers[Reader(Scope(self.frame), Source("", "")).value(node)] = number
        return node


def _names_in(formula: Formula) -> set[str]:
    if formula.tree is None:
        tokens = tokenize(formula.source)
        return {canonical_name(token.text) for token in tokens if token.kind == "name"} | {
            token.text
            for token in tokens
            if token.kind == "superscript" and not token.text.lstrip("+-").isdigit()
        }
    names = set()
    for node in formula.tree.walk():
        if node.kind == "text":
            names |= _names_in(Formula(Source(node.value, formula.source.role)))
        elif node.kind in ("symbol", "function"):
            names.add(f"{node.kind} {node.value}")
    return names
