"""The symbol table of exported code: a valid, distinct identifier for each symbol."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain, count
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ...forms.presentation import region_conditions
from ...language.open_slopes import slots_of
from ...language.strong_form import StrongForm
from ...language.symbols import TIME, Inside, Jet, Normal, Parameter, Region
from . import program
from .program import Assign, Constant, Statement, Supplied, Variable, VariableKind

_LONGEST = 40  # Fortran and MATLAB allow 63 characters, and a suffix may follow.
_CALLS = (AppliedUndef, sympy.Derivative, sympy.Subs)
# The manual promises these, so they do not give way to the user's names.
_PROMISED = ("vertices", "facet", "values", "rates", "exact", "source", "initial", "velocity")


class Names:
    """Whoever asks first keeps a name. Later ones get an underscore, and then a number."""

    def __init__(self, reserved: Iterable[str], ignores_case: bool) -> None:
        self._folded = str.lower if ignores_case else str
        self._taken = set(map(self._folded, reserved))
        self._chosen: dict[Hashable, str] = {}

    def is_free(self, name: str) -> bool:
        return self._folded(name) not in self._taken

    def of(self, wanted: str, owner: Hashable = None) -> str:
        """The same identifier whenever the same owner asks for the same name."""
        if (wanted, owner) not in self._chosen:
            stem = identifier(wanted)
            candidates = chain([stem, f"{stem}_"], (f"{stem}_{k}" for k in count(2)))
            name = self._chosen[wanted, owner] = next(filter(self.is_free, candidates))
            self._taken.add(self._folded(name))
        return self._chosen[wanted, owner]


def identifier(text: str) -> str:
    """ASCII letters, digits and single underscores, beginning with a letter."""
    spelled = "".join(map(_in_ascii, unicodedata.normalize("NFKD", text)))
    name = re.sub(r"[^A-Za-z0-9]+", "_", spelled).strip("_")[:_LONGEST]
    return name if name[:1].isalpha() else f"v{name}"


def _in_ascii(character: str) -> str:
    if character.isascii():
        return {"<": "_below_", ">": "_above_"}.get(character, character)
    if unicodedata.combining(character):
        return ""
    letter = re.search(r"LETTER (\w+)", unicodedata.name(character, ""))
    if not letter:
        return "_"
    return letter[1].capitalize() if character.isupper() else letter[1].lower()


class Vocabulary:
    """`inputs` holds the arguments that only some routines take, each with its meaning."""

    def __init__(
        self,
        strong: StrongForm,
        numbers: Mapping[sympy.Symbol, sympy.Expr],
        names: Names,
        first_index: int,
    ) -> None:
        self.strong, self.numbers, self.names = strong, numbers, names
        self.first_index = first_index
        self.scalar: VariableKind = "complex" if strong.is_complex else "real"
        self.inputs: dict[Variable, str] = {}
        self.coordinates = tuple(map(self.own, strong.frame.letters))
        self.time = self.own("t")
        self._conditions = region_conditions(strong)
        for name in _PROMISED:
            names.of(name)
        for symbol in (*numbers, *strong.components):
            self.variable(symbol)
        self.translated(sympy.Tuple(*_open_parts(strong)))

    @property
    def normal(self) -> tuple[Variable, ...]:
        return tuple(map(self.variable, self.strong.frame.normal))

    def own(self, name: str, holds: VariableKind = "real", shape: tuple[int, ...] = ()) -> Variable:
        """One of our names, changed if the user has it."""
        return Variable(self.names.of(name), holds, shape)

    def variable(self, symbol: sympy.Symbol) -> sympy.Symbol:
        if symbol.is_Dummy or isinstance(symbol, Variable):
            return symbol
        if symbol == TIME or symbol in self.strong.frame.coordinates:
            return self.own(symbol.name)
        if isinstance(symbol, Region):
            return self._region(symbol)
        wanted = f"{symbol.name}_inside" if isinstance(symbol, Inside) else symbol.name
        variable = Variable(self.names.of(wanted, symbol), "real" if symbol.is_real else "complex")
        if not isinstance(symbol, Jet | Parameter | Normal | Inside):
            self.inputs[variable] = f"the value of {symbol.name}"
        return variable

    def _region(self, region: Region) -> Variable:
        if region in self._conditions:
            number = list(self._conditions).index(region) + 1
            return self.own(f"in_region_{number}", "flag")
        flag = Variable(self.names.of(f"in_{region.name}", region), "flag")
        self.inputs[flag] = f'true in the region "{region.name}"'
        return flag

    def region_tests(self, point: Sequence[sympy.Expr]) -> list[Statement]:
        """Sets the flag of each region that is a condition, by asking it at a point."""
        at_point = dict(zip(self.coordinates, point, strict=True))
        return [
            Assign(self._region(region), self.translated(condition).xreplace(at_point))
            for region, condition in self._conditions.items()
        ]

    def translated(self, formula: sympy.Basic) -> Any:
        """A lowered formula in variables."""
        symbols = sorted(formula.free_symbols, key=str)
        calls = sorted(formula.atoms(*_CALLS), key=str)
        return formula.xreplace(
            {symbol: self.variable(symbol) for symbol in symbols}
            | {call: self._supplied(call) for call in calls}
        )

    def _supplied(self, call: sympy.Expr) -> sympy.Expr:
        """An open function, or a derivative of one, which is an argument of its own."""
        if isinstance(call, sympy.Subs):
            points = zip(call.variables, call.point, strict=True)
            return self.translated(call.expr).xreplace(
                {self.translated(variable): self.translated(point) for variable, point in points}
            )
        function, by = (call.expr, call.variables) if call.is_Derivative else (call, ())
        label, slots = slots_of(function)  # a table's slopes are functions of their own
        known = {entry.name: entry.formals for entry in self.strong.given if entry.data}
        formals = (known | dict(self.strong.open_functions)).get(label.partition("[")[0], ())
        if len(formals) != len(function.args):
            formals = tuple(f"s{k + 1}" for k in range(len(function.args)))
        along = [formals[k] for k in sorted([*slots, *map(function.args.index, by)])]
        variables = (*self.strong.frame.letters, "t")
        takes = tuple("real" if formal in variables else self.scalar for formal in formals)
        name = self.names.of(f"{label}_{''.join(along)}", (label, *along))
        variable = Variable(name, "function", takes=takes)
        meaning = f"the function {label}({', '.join(formals)})"
        self.inputs[variable] = meaning + (f", differentiated by {', '.join(along)}" * bool(along))
        return Supplied(variable, *map(self.translated, function.args))

    def inputs_of(self, body: Iterable[Statement]) -> list[Variable]:
        """Regions, then constants, then functions, each in alphabetical order."""
        used = program.variables_read(body) & self.inputs.keys()

        def key(v: Variable) -> tuple[bool, bool, str, str]:
            return v.holds != "flag", v.holds == "function", self.inputs[v].lower(), self.inputs[v]

        return sorted(used, key=key)

    def constants(self, used: set[Variable]) -> tuple[Constant, ...]:
        found = ((self.variable(symbol), symbol, value) for symbol, value in self.numbers.items())
        kept = ((variable, s.name, value) for variable, s, value in found if variable in used)
        return tuple(Constant(v, value, "" if v.name == name else name) for v, name, value in kept)

    def with_common_parts(
        self, formulas: Sequence[sympy.Expr], name_all: bool = False
    ) -> tuple[list[Statement], list[sympy.Expr]]:
        """Common subexpression elimination: the assignments, and the formulas in terms of them.

        With `name_all`, each comes back as a number times one variable. Nothing is taken out of a
        branch: computed where the branch is not taken, a root or a logarithm may raise an error.
        """
        hidden = {b: sympy.Dummy() for b in _outer_branches(sympy.Tuple(*formulas))}
        masked = [formula.xreplace(hidden) for formula in formulas]
        shared, rests = sympy.cse(masked, sympy.numbered_symbols(cls=sympy.Dummy))
        numbers = count()
        known: dict[sympy.Symbol, sympy.Expr] = {}
        assigned: dict[sympy.Expr, Variable] = {}

        def named(value: sympy.Expr) -> sympy.Expr:
            if not value.is_Atom and value not in assigned:
                assigned[value] = self.own(f"c{next(numbers)}", program.kind_of(value))
            return assigned.get(value, value)

        for dummy, value in (*((dummy, branches) for branches, dummy in hidden.items()), *shared):
            known[dummy] = named(value.xreplace(known))
        results = [rest.xreplace(known) for rest in rests]
        if name_all:
            results = [number * named(rest) for number, rest in (r.as_coeff_Mul() for r in results)]
        return [Assign(variable, value) for value, variable in assigned.items()], results


def _outer_branches(node: sympy.Basic) -> list[sympy.Piecewise]:
    if isinstance(node, sympy.Piecewise):
        return [node]
    return [branches for argument in node.args for branches in _outer_branches(argument)]


def _open_parts(strong: StrongForm) -> list[sympy.Basic]:
    """The open constants and functions, so that they get their names before our locals do."""
    whole = sympy.Tuple(*strong.formulas())
    constants = [symbol for symbol in whole.free_symbols if type(symbol) is sympy.Symbol]
    functions = [
        call.func(*sympy.symbols(f"s:{len(call.args)}", cls=sympy.Dummy))
        for call in whole.atoms(AppliedUndef)
    ]
    return [*constants, *functions]
