"""Name resolution: unknowns, variables, given formulas, built-in names and open ones."""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from ..base import limits
from ..base.errors import listing, nearest
from . import operators as op
from .calls import CallBinder
from .functions import CONSTANTS, FUNCTION_NAMES, RESERVED, SOFT_NAMES
from .open_slopes import data_function
from .scope import Definition, Formula, Scope
from .symbols import TIME, Jet, Parameter, Region, real_symbol
from .syntax import Node
from .tokens import Source


class Reader(CallBinder):
    """Reads one formula. `pins` collects the `0` of `u(0)`, by the variable that it stands for."""

    def __init__(
        self,
        scope: Scope,
        source: Source,
        on_boundary: bool = False,
        actuals: Mapping[str, sympy.Expr] | None = None,
        within: tuple[str, ...] = (),
    ) -> None:
        super().__init__(scope, source, on_boundary)
        self.actuals = actuals or {}
        self.within = within  # the given names whose formulas are being read, outermost first
        self.pins: list[tuple[str, sympy.Expr]] | None = None
        self.takes_points = False  # whether `u(0)` is a value, and not a word on where u is taken

    def bind_name(self, node: Node) -> sympy.Expr:
        name = node.value
        if not self.scope.declares(name) and name not in self.actuals:
            if name in CONSTANTS:
                return CONSTANTS[name]
            if name in FUNCTION_NAMES - {"delta", *SOFT_NAMES}:
                raise self.error(f"{name} needs its argument in brackets, as in {name}(x)^2.", node)
        return self.bind_symbol(node)

    def bind_symbol(self, node: Node) -> sympy.Expr:
        """SymPy has constants of its own, so a symbol named `e` or `i` is never one."""
        name, scope = node.value, self.scope
        stem, _, suffix = name.partition("_")
        if name in self.actuals:
            return self.actuals[name]
        is_derivative = suffix and set(suffix) <= set(scope.variables)
        if stem in self.actuals and is_derivative and not scope.declares(name):
            return self.differentiated(self.actuals[stem], suffix, node)
        root, letters = scope.split_derivative(name)
        if letters:
            return self.differentiated(self.variable(root, node), letters, node)
        if scope.declares(name) or scope.is_variable(name):
            return self.variable(name, node)
        if name == "Id" and self.dim:
            return op.identity(scope.frame.matrix_size)
        if name == "n" and self.on_boundary:
            return op.vector("n", scope.frame.normal)
        return self.variable(name, node)

    def variable(self, name: str, node: Node) -> sympy.Expr:
        scope = self.scope
        if name in scope.unknowns:
            return scope.unknowns[name].typed
        if name in scope.given:
            return self.bare_given(scope.given[name], node)
        if scope.is_variable(name):
            return real_symbol(name)
        arguments = [self.variable(v, node) for v in scope.open_functions.get(name, ())]
        return self.open_name(name, arguments, node)

    def differentiated(self, operand: sympy.Expr, letters: str, node: Node) -> sympy.Expr:
        for letter in set(letters) & set(self.actuals):
            if self.actuals[letter] != real_symbol(letter):
                raise self.error(
                    f"{letter} is an argument here, so nothing is differentiated by it.", node
                )
        result = super().differentiated(operand, letters, node)
        is_name = operand.is_Symbol or (isinstance(operand, op.Named) and operand.operand.is_Symbol)
        if is_name and not operand.has(Jet) and not self.scope.is_variable(str(operand)):
            typed = self.source.text[node.start : node.end] or "a derivative"
            doubt = f"In {self.source.role}, {typed} differentiates a constant, and so is 0."
            self.scope.doubts[doubt] = None
        return result

    def bind_product(self, node: Node) -> sympy.Expr:
        for sign, above, below in zip(node.value, node.children, node.children[1:], strict=False):
            self.doubt_shift(above, below)
            names = [child.value for child in (above, below) if child.kind == "name"]
            if sign == "/" and len(names) == 2 and not any(map(self.scope.declares, names)):
                top, bottom = (name[1:] if name[0] == "d" else "" for name in names)
                if top in self.scope.unknowns and (self.scope.is_variable(bottom) or bottom == "n"):
                    mend = f"dn({top})" if bottom == "n" else f"{top}_{bottom}"
                    raise self.source.error(
                        f"write this derivative as {mend}.", above.start, below.end
                    )
        return super().bind_product(node)

    def doubt_shift(self, name: Node, bracket: Node) -> None:
        """`u(t - 1)` is a product by the rules, but looks like a delay."""
        name = name.children[0] if name.kind == "negative" else name
        is_unknown = name.kind == "name" and name.value in self.scope.unknowns
        if is_unknown and bracket.kind == "group" and name.end == bracket.start:
            leaves = [node for node in bracket.walk() if not node.children]
            roots = (self.scope.split_derivative(leaf.value)[0] for leaf in leaves)
            is_plain = not any(root in self.scope.unknowns for root in roots)
            if is_plain and self.scope.is_variable(leaves[0].value):
                typed = self.source.text[name.start : bracket.end]
                self.scope.doubts[
                    f"{typed} is read as a product, since there are no delays or shifts. Write "
                    f"{name.value}*(...) to say so."
                ] = None

    def bind_constant(self, node: Node) -> sympy.Expr:
        if self.scope.declares(name := str(node.value)) and name != "pi":
            self.scope.doubts[
                f"In {self.source.role}, {name} is SymPy's own constant, not the given name. Use "
                f'sympy.Symbol("{name}") for that.'
            ] = None
        return node.value

    def bind_call(self, node: Node) -> sympy.Expr:
        if node.value in FUNCTION_NAMES and not self.scope.declares(node.value):
            return self.bind_builtin(node)
        return self.bind_function(node)

    def bind_function(self, node: Node) -> sympy.Expr:
        root, letters = self.scope.split_derivative(node.value)
        bare = self.scope.bare_variables(node.children)
        if root in self.actuals:
            return self.bind_symbol(node)
        if root in self.scope.unknowns:
            return self.at_point(self.bind_symbol(node), node)
        if letters and (not bare or set(bare) & set(self.scope.unknowns)):
            raise self.error(
                f"the derivative of {root} can be followed only by its variables.", node
            )
        definition = self.scope.given.get(root)
        if definition and not definition.formals:
            self.check_bare(root, bare, node)
            return self.bind_symbol(node)
        arguments = [self.value(child) for child in node.children]
        if definition:
            result = self.given(definition, arguments, node)
        else:
            result = self.open_name(root, arguments, node)
        return self.differentiated(result, letters, node) if letters else result

    def check_bare(self, name: str, bare: tuple[str, ...] | None, node: Node) -> None:
        shadowed = (v for v in bare or () if v in self.actuals)
        if not bare or any(self.actuals[v] != self.variable(v, node) for v in shadowed):
            raise self.error(
                f"{name} is given as a value, so this bracket can be read two ways. Write "
                f'{name}*(...) to multiply, or define "{name}(s)" in given to make it a function.',
                node,
            )

    def bind_primed_call(self, node: Node) -> sympy.Expr:
        call = node.children[0]
        root, _ = self.scope.split_derivative(call.value)
        bare = self.scope.bare_variables(call.children) or ()
        if root not in self.scope.unknowns and (self.scope.frame.letters or "t") not in bare:
            raise self.error(
                "a prime differentiates along the coordinate, not by this argument. "
                f"Write ({call.value}(...))' for that, or give the derivative a name of its own.",
                node,
            )
        if self.takes_points and root in self.scope.unknowns:
            bare_name = Node("name", call.value, (), call.start, call.end)
            return self.at_point(self.bind_prime(Node("prime", node.value, (bare_name,))), call)
        return self.bind_prime(node)

    def at_point(self, operand: sympy.Expr, node: Node) -> sympy.Expr:
        letters, names = self.scope.frame.letters, self.scope.bare_variables(node.children) or ()
        if self.takes_points and not letters and not names:
            raise self.error(
                f"{node.value} is taken at the present time, since there are no delays. To "
                f"multiply, write {node.value}*(...).",
                node,
            )
        if not (self.takes_points and letters) or set(letters) <= set(names):
            self.pin(node)
            return operand
        point = [self.value(child, 0) for child in node.children]
        point = point[:-1] if point[len(letters) :] == [TIME] else point
        if len(point) != len(letters) or sympy.Tuple(*point).has(
            Jet, *self.scope.frame.coordinates
        ):
            raise self.error(
                f"{node.value} is taken at a point of {len(letters)} number(s), at the present "
                "time. There are no delays or shifts.",
                node,
            )
        if not op.rank(operand):
            return op.At(operand, *point)
        if op.rank(operand) > 1:
            raise self.error("a matrix cannot be taken at a point.", node)
        return op.Array(*(op.At(op.Component(operand, k), *point) for k in range(self.dim)))

    def bind_random(self, node: Node) -> sympy.Expr:
        """Each is independent of the others."""
        noises, coordinates = self.scope.noises, self.scope.frame.coordinates
        name = noises.setdefault((self.source, node.start), f"random{len(noises) + 1}")
        return (
            data_function(name, False)(*coordinates) if coordinates else Parameter(name, real=True)
        )

    def pin(self, node: Node) -> None:
        """Note where `u(0, t)` is taken."""
        letters = self.scope.frame.letters
        if len(node.children) not in (len(letters), len(letters) + 1):
            raise self.error(
                f"{node.value} takes the arguments ({', '.join(letters + 't')}).", node
            )
        names = self.scope.bare_variables(node.children) or ()
        if names and set(letters) <= set(names) <= set(letters + "t"):
            return
        if self.pins is None:
            raise self.error(
                "only a condition can take an unknown at a point. To multiply, write "
                f"{node.value}*(...).",
                node,
            )
        for letter, argument in zip(letters + "t", node.children, strict=False):
            if (value := self.value(argument, 0)) != real_symbol(letter):
                self.pins.append((letter, value))

    def bare_given(self, definition: Definition, node: Node) -> sympy.Expr:
        """`k` stands for `k(u)` if that is how it was defined."""
        formals = definition.formals
        if not all(self.scope.is_variable(v) or v in self.scope.unknowns for v in formals):
            raise self.error(f"{definition.name} is a function, and needs its arguments.", node)
        return self.given(definition, [self.variable(v, node) for v in formals], node)

    def given(self, definition: Definition, arguments: list[sympy.Expr], node: Node) -> sympy.Expr:
        name, formals = definition.name, definition.formals
        if len(arguments) != len(formals):
            raise self.error(
                f"{name} was defined with {len(formals)} argument(s): {listing(formals)}.", node
            )
        if definition.data:
            if any(map(op.rank, arguments)):
                raise self.error(f"{name} takes scalars.", node)
            return definition.data(*arguments)
        if name in self.within:
            circle = " -> ".join([*self.within[self.within.index(name) :], name])
            raise self.error(f"the given formulas go round in a circle: {circle}.", node)
        if len(self.within) >= limits.NESTING:
            raise self.error(
                f"given names use one another beyond the limit of {limits.NESTING} deep.", node
            )
        key = (name, self.on_boundary, *arguments)
        if key not in self.scope.bound:
            if arguments and len(self.scope.bound) > limits.FUNCTION_CALLS:
                limit = f"the limit of {limits.FUNCTION_CALLS} times"
                raise self.error(f"given functions are called beyond {limit}.", node)
            value = self.defined(definition, dict(zip(formals, arguments, strict=True)))
            self.scope.bound[key] = op.named(name, value, *arguments)
        return self.scope.bound[key]

    def defined(self, definition: Definition, actuals: dict[str, sympy.Expr]) -> sympy.Expr:
        def read(formula: Formula, rank: int | None = None) -> sympy.Expr:
            within = (*self.within, definition.name)
            reader = Reader(self.scope, formula.source, self.on_boundary, actuals, within)
            reader.takes_points = True
            return reader.value(self.scope.tree(formula, definition.formals), rank)

        if definition.values[0][0] is None:
            return read(definition.values[0][1])
        rank = max(op.rank(read(formula)) for _, formula in definition.values)
        # The last entry needs no test: that the places cover the mesh is checked on the mesh.
        *tested, (_, otherwise) = definition.values
        parts = [p for place, formula in tested for p in (read(formula, rank), Region(str(place)))]
        return op.Cases(*parts, read(otherwise, rank), sympy.true)

    def open_name(self, name: str, arguments: list[sympy.Expr], node: Node) -> sympy.Expr:
        if name in RESERVED:
            raise self.error(f"{name} is reserved, and has no meaning yet.", node)
        if any(map(op.rank, arguments)):
            mend = misspelling(name, self.scope) or f'Define "{name}(s)" in given.'
            raise self.error(f"the open function {name} takes scalars. {mend}", node)
        variables = map(real_symbol, self.scope.variables)
        is_constant = arguments and not sympy.Tuple(*arguments).has(Jet, *variables)
        if is_constant and name not in self.scope.open_functions and not self.actuals:
            usual = f'To multiply, write {name}*(...); to make it one, define "{name}(s)" in given.'
            mend = misspelling(name, self.scope) or usual
            raise self.error(f"{name} is no known function. {mend}", node)
        if name not in self.scope.open_names and (hint := misspelling(name, self.scope)):
            self.scope.doubts[f'"{name}" has no value, so it is taken as arbitrary. {hint}'] = None
        self.scope.open_names.add(name)

        def entry(label: str) -> sympy.Expr:
            return sympy.Function(label, real=True)(*arguments) if arguments else real_symbol(label)

        if name in self.scope.open_vectors:
            return op.vector(name, tuple(entry(f"{name}[{k}]") for k in range(self.dim)))
        return entry(name)


def misspelling(name: str, scope: Scope) -> str:
    """What an open name was probably meant to be, as a sentence, or nothing."""
    for unknown in scope.unknowns:
        rest = name.removeprefix(unknown)
        if rest == "_n":
            return f'Did you mean "dn({unknown})"?'
        if rest[:1] == "_" and rest[1:2] in scope.open_names and len(set(rest)) == 2:
            return f"Derivatives are taken by {listing(scope.variables)}: rename {rest[1]}."
        if rest != name and rest and not set(rest) - set(scope.variables):
            return f'Did you mean "{unknown}_{rest}"?'
    factors = {*scope.unknowns, *scope.given, *scope.variables, "pi"}
    for cut in range(1, min(len(name), 20)):
        left, right = name[:cut], name[cut:]
        root, letters = scope.split_derivative(right)
        if (left in factors and root in factors and name not in ("dt", "dx")) or (
            letters and root in scope.unknowns and cut == 1
        ):
            return f'Names are never split: did you mean "{left}*{right}"?'
    known = [*scope.unknowns, *scope.given, *(FUNCTION_NAMES - SOFT_NAMES.keys()), "pi"]
    others = [word for word in known if word.rstrip("0123456789") != name.rstrip("0123456789")]
    match = _ALIASES.get(name.lower()) or (len(name) > 1 and nearest(name, others, cutoff=0.84))
    return f'Did you mean "{match}"?' if match else ""


_ALIASES = dict.fromkeys(("laplacian", "laplace"), "lap")
_ALIASES |= {"determinant": "det", "inverse": "inv", "rot": "curl"}
_ALIASES |= {"trace": "tr", "step": "heaviside", "dirac": "delta"}
