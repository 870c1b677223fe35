"""The symbol table: what each name in a problem means."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import sympy

from ..base.places import Place
from .functions import CONSTANTS, FUNCTION_NAMES, SOFT_NAMES
from .numbers import SizeCheck
from .open_slopes import data_function
from .operators import Named, tensor
from .symbols import Frame, Jet, UniformJet
from .syntax import Node, parse
from .tokens import Source


@dataclass(frozen=True)
class Formula:
    """Text that is yet to be parsed, or with `tree` an object that needs no parsing."""

    source: Source
    tree: Node | None = None


@dataclass(frozen=True)
class Definition:
    """An entry of `given`: one formula, or one for each place."""

    name: str
    formals: tuple[str, ...]
    values: tuple[tuple[Place | None, Formula], ...]

    @property
    def data(self) -> Any:
        """The function that stands for it, if it is a table or the like."""
        tree = self.values[0][1].tree
        return data_function(self.name, tree.value) if tree and tree.kind == "data" else None


@dataclass(frozen=True)
class Unknown:
    name: str
    rank: int  # as declared: on an interval a vector has one component
    components: tuple[Jet, ...]

    @property
    def typed(self) -> sympy.Expr:
        """The unknown as it stands in a typed formula."""
        first, *others = self.components
        return tensor(self.name, self.components, self.rank) if others else first

    @property
    def is_number(self) -> bool:
        return isinstance(self.components[0], UniformJet)

    def renamed(self, name: str, real: bool) -> Unknown:
        """Another function of the same kind."""
        jets = (type(jet)(name, jet.component, real) for jet in self.components)
        return Unknown(name, self.rank, tuple(jets))


@dataclass
class Scope:
    """The declared names, and what reading has found out about the open ones."""

    frame: Frame
    unknowns: dict[str, Unknown] = field(default_factory=dict)
    given: dict[str, Definition] = field(default_factory=dict)
    open_functions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    open_vectors: set[str] = field(default_factory=set)
    open_names: set[str] = field(default_factory=set)
    bound: dict[tuple[object, ...], Named] = field(default_factory=dict)
    trees: dict[tuple[object, ...], Node] = field(default_factory=dict)
    doubts: dict[str, None] = field(default_factory=dict)  # warnings, each once and in order
    orders: dict[tuple[sympy.Expr, ...], str] = field(default_factory=dict)  # operands, to + or *
    noises: dict[tuple[Source, int], str] = field(default_factory=dict)  # each `random()`
    check_size: SizeCheck = field(default_factory=SizeCheck)

    def declares(self, name: str) -> bool:
        return name in self.unknowns or name in self.given

    @property
    def variables(self) -> str:
        return self.frame.letters + ("" if self.declares("t") else "t")

    def is_variable(self, name: str) -> bool:
        return len(name) == 1 and name in self.variables

    def split_derivative(self, name: str) -> tuple[str, str]:
        """`u_xt` as `("u", "xt")`; a name that is no derivative has no letters."""
        root, letters = name, ""
        while not self.declares(root) and root not in self.open_functions:
            root, _, suffix = root.rpartition("_")
            if not root or not suffix or set(suffix) - set("xyzrt"):
                return name, ""
            letters = suffix + letters
        if root not in self.unknowns and set(letters) - set(self.variables):
            return name, ""
        return root, letters

    def bare_variables(self, arguments: tuple[Node, ...]) -> tuple[str, ...] | None:
        """The names in `(x, t)` or `(u)`, or None if the bracket holds anything else."""
        names = tuple(a.value for a in arguments if a.kind in ("name", "symbol", "function"))
        bare = all(self.is_variable(name) or name in self.unknowns for name in names)
        return names if bare and len(set(names)) == len(arguments) else None

    def tree(
        self, formula: Formula, formals: tuple[str, ...] = (), condition: bool = False
    ) -> Node:
        key = (formula, formals, condition)
        if key not in self.trees:
            rule = partial(self._takes_bracket, formals, condition)
            self.trees[key] = formula.tree or parse(formula.source, rule)
            self._note_open_functions(self.trees[key], formals)
        return self.trees[key]

    def _note_open_functions(self, tree: Node, formals: tuple[str, ...]) -> None:
        for node in tree.walk():
            if node.kind in ("call", "function") and not formals:
                root, _ = self.split_derivative(node.value)
                builtin = node.kind == "call" and root in FUNCTION_NAMES
                names = self.bare_variables(node.children)
                if names and not self.declares(root) and not builtin:
                    self.open_functions.setdefault(root, names)

    def _takes_bracket(
        self,
        formals: tuple[str, ...],
        condition: bool,
        name: str,
        arguments: tuple[Node, ...],
        touching: bool,
    ) -> bool:
        root, _ = self.split_derivative(name)
        if root in formals:
            return len(arguments) > 1
        if root in self.given:
            return touching or bool(self.given[root].formals)
        if root in self.unknowns:
            return touching and self._is_point(arguments, condition)
        if name in FUNCTION_NAMES and name not in SOFT_NAMES:
            return True
        return touching and not self.is_variable(name) and name not in (*CONSTANTS, "Id")

    def _is_point(self, arguments: tuple[Node, ...], condition: bool) -> bool:
        """After an unknown, `(x, t)` and `(0)` say where, while `(1 - u)` is a factor."""
        first = arguments[0]
        if len(arguments) > 1 or first.kind == "number":
            return True
        if first.kind == "name" and first.value == self.variables[:1]:
            return True
        names = (node.value for node in first.walk() if node.kind in ("name", "call"))
        return condition and all(self.split_derivative(n)[0] not in self.unknowns for n in names)
