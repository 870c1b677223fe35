"""Calls of built-in functions and operators, with the ranks of their arguments checked."""

from __future__ import annotations

import sympy
from sympy.core.symbol import Str

from ..base import limits
from ..base.errors import ProblemError
from . import operators as op
from .adjoint import derivative_by
from .binding import RANKS, Binder
from .functions import OPERATOR_COUNTS, SCALAR_FUNCTIONS
from .lowering import Lowering
from .numbers import power
from .plain_text import plain_text
from .symbols import TIME, Jet, jets_in
from .syntax import Node

_OF_MATRIX = {"sym": op.Sym, "tr": op.Trace, "transpose": op.Transpose}
_OF_MATRIX |= {"det": op.Det, "inv": op.Inverse, "dev": op.Dev}


class CallBinder(Binder):
    def bind_builtin(self, node: Node) -> sympy.Expr:
        name, arguments = node.value, node.children
        counts = OPERATOR_COUNTS.get(name) or SCALAR_FUNCTIONS[name].counts
        if len(arguments) not in counts:
            wanted = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
            raise self.error(f"{name} takes {wanted} argument(s), not {len(arguments)}.", node)
        if name in SCALAR_FUNCTIONS:
            return self.scalar_function(node)
        if name == "if":
            condition, value, otherwise = arguments
            branches = (value, condition, otherwise, Node("truth", sympy.true))
            return self.bind_cases(Node("cases", None, branches))
        if name == "norm":
            value = self.value(arguments[0])
            return op.Norm(value) if op.rank(value) else SCALAR_FUNCTIONS["abs"].build(value)
        if name == "diff":
            by = arguments[1]
            if (
                len(arguments) == 2
                and by.kind in ("name", "symbol")
                and self.scope.declares(by.value)
            ):
                return self.by_name(node)
            operand = self.value(arguments[0])
            return self.differentiated(operand, self.letters_of(arguments[1:]), node)
        if name == "delta":
            return op.Delta(*(self.value(argument, 0) for argument in arguments))
        if self.dim == 0:
            raise self.error(f"{name} needs a domain, and the problem has none.", node)
        if name in _OF_MATRIX:
            return self.of_matrix(node)
        if name in ("curl", "cross"):
            return self.rotation(node)
        if name == "outer":
            first, second = (self.value(argument, 1) for argument in arguments)
            return op.Outer(first, second) if self.dim > 1 else first * second
        if name == "integrate":
            return self.integral(node)
        return self.contraction(node) if name in ("dot", "inner") else self.differential(node)

    def scalar_function(self, node: Node) -> sympy.Expr:
        arguments = [self.value(argument) for argument in node.children]
        if any(map(op.rank, arguments)):
            raise self.error(f"{node.value} takes scalars. A vector's length is norm(a).", node)
        if node.value in ("sin", "cos"):
            self.refuse_normal(arguments[0], node)
        with self.blaming(node):
            try:
                return SCALAR_FUNCTIONS[node.value].build(*arguments)
            except (TypeError, ValueError):
                raise ProblemError(f"{node.value} takes real numbers.") from None

    def letters_of(self, arguments: tuple[Node, ...]) -> str:
        """The `x, 2, t` of `diff(u, x, 2, t)` as `xxt`."""
        letters = ""
        for argument in arguments:
            if argument.kind in ("name", "symbol") and self.scope.is_variable(argument.value):
                letters += argument.value
            elif letters and (count := self.value(argument)).is_Integer and count > 0:
                letters += letters[-1] * (min(int(count), limits.NESTING) - 1)
            else:
                variables = ", ".join(self.scope.variables)
                raise self.error(
                    f"diff takes variables ({variables}) and whole counts, or one given name.",
                    argument,
                )
        return letters

    def contraction(self, node: Node) -> sympy.Expr:
        if node.value == "inner":
            first, second = self.alike(node.children)
            return op.Inner(first, second) if op.rank(first) else first * second
        values = [self.value(child) for child in node.children]
        if self.dim == 1:
            return values[0] * values[1]
        pairs = zip(values, node.children, strict=True)
        if op.rank(values[0]) == 1 and values[1] == op.Grad(values[0], self.dim):
            u = plain_text(values[0], 20)
            self.scope.doubts[
                f"dot({u}, grad({u})) is the gradient of dot({u}, {u})/2, since the last index of "
                f"a gradient is the derivative's. Convection is dot(grad({u}), {u}), or ({u}·∇){u}."
            ] = None
        if sum(map(op.rank, values)) > 5:
            raise self.error("there is nothing of higher rank than a matrix's gradient.", node)
        return op.Dot(*(self.of_rank(value, op.rank(value) or 1, child) for value, child in pairs))

    def differential(self, node: Node) -> sympy.Expr:
        name, operand = node.value, self.value(node.children[0])
        rank = op.rank(operand)
        if name == "dn" and not self.on_boundary:
            raise self.error("dn has a meaning only on a boundary.", node)
        frame = self.scope.frame
        if frame.symmetry and rank > (name == "div") + frame.has_hoop:
            raise self.error(f"with symmetry, {name} cannot take {RANKS[rank]} here.", node)
        if frame.symmetry and self.dim == 1 and name != "div" and _is_radial_vector(operand):
            raise self.error(
                f"with symmetry on an interval, {name} cannot take a vector, whose hoop terms "
                "would be lost. Use lap(lap(w)), or w_rr and w_r/r, or a disk.",
                node,
            )
        if name == "div":
            return op.Div(self.of_rank(operand, rank or 1, node.children[0]))
        if rank == 3:
            raise self.error(f"{name} cannot take {RANKS[rank]}.", node)
        if name == "grad":
            return op.Grad(operand, self.dim)
        return op.Laplacian(operand) if name == "lap" else op.NormalDerivative(operand)

    def of_matrix(self, node: Node) -> sympy.Expr:
        matrix = self.value(node.children[0], 2)
        if self.dim > 1:
            return _OF_MATRIX[node.value](matrix)
        with self.blaming(node):
            inverse = power(matrix, sympy.S.NegativeOne) if node.value == "inv" else matrix
        return sympy.S.Zero if node.value == "dev" else inverse

    def rotation(self, node: Node) -> sympy.Expr:
        """`curl` and `cross`. Only in the plane can a scalar stand for a vector."""
        if self.dim == 1:
            raise self.error(f"{node.value} needs two or three dimensions.", node)
        values = [self.value(child) for child in node.children]
        for k, child in enumerate(node.children):
            is_second_scalar = k == 1 and not op.rank(values[0])
            if self.dim == 3 or op.rank(values[k]) or is_second_scalar:
                values[k] = self.of_rank(values[k], 1, child)
        return (op.Curl if node.value == "curl" else op.Cross)(*values, self.dim)

    def integral(self, node: Node) -> sympy.Expr:
        integrand, *rest = node.children
        if rest and rest[0].kind != "place":
            return self.along_interval(node)
        if rest[1:]:
            raise self.error("an integral has one place.", rest[1])
        kind, place = rest[0].value if rest else ("over", "all")
        outer, self.on_boundary = self.on_boundary, kind == "on"
        value, self.on_boundary = self.value(integrand), outer
        if op.rank(value) > 1:
            raise self.error("an integral takes a scalar or a vector.", integrand)
        parts = [op.Component(value, k) for k in range(self.dim)] if op.rank(value) else [value]
        totals = [op.Integrate(part, Str(kind), Str(place)) for part in parts]
        return op.Array(*totals) if totals[1:] else totals[0]

    def along_interval(self, node: Node) -> sympy.Expr:
        """`integrate(f, x)` and `integrate(f, x, a, b)`."""
        (integrand, variable, *ends), frame = node.children, self.scope.frame
        if variable.value == "t":
            raise self.error(
                "there are no integrals over time, delays or memory. Add an unknown whose rate is "
                "the integrand.",
                node,
            )
        if self.dim > 1 or variable.kind not in ("name", "symbol") or len(ends) == 1:
            raise self.error(
                "a place is given as over=core or on=right, and on an interval limits as in "
                "integrate(f, x, a, b).",
                variable,
            )
        if variable.value != frame.letters:
            raise self.error(
                f"there are no general integral kernels: an integral is over {frame.letters} "
                "itself. Write a kernel as a sum of products, with one factor outside each "
                "integral.",
                variable,
            )
        x, value = frame.coordinates[0], self.value(integrand, 0)
        limits = [self.value(end, 0) for end in ends]
        if any(limit != x and limit.has(x, TIME, Jet) for limit in limits):
            raise self.error(f"a limit of an integral is a constant, or {x} itself.", node)
        if x in limits:
            parts = [op.Antiderivative(value, limit) if limit != x else 0 for limit in limits]
            return sympy.S(parts[0] - parts[1])
        if not limits:
            return op.Integrate(value / frame.weight, Str("over"), Str("all"))
        low, high = (plain_text(f(*limits, evaluate=False)) for f in (sympy.Min, sympy.Max))
        sign, place = sympy.sign(limits[1] - limits[0]), f"{low} < {x} < {high}"
        if (limits[1] - limits[0]).is_number:
            place = "{} < {x} < {}".format(*map(plain_text, sorted(limits)), x=x)
        return sign * op.Integrate(value / frame.weight, Str("over"), Str(place))

    def bind_place(self, node: Node) -> sympy.Expr:
        raise self.error("a place belongs in integrate(f, on=right).", node)

    def by_name(self, node: Node) -> sympy.Expr:
        """`diff(W, F)`: the partial derivative by a given name or an unknown."""
        operand, name = self.value(node.children[0], 0), self.value(node.children[1])
        if not operand.has(name):
            raise self.error(
                f"{plain_text(operand, 40)} is not written in terms of {node.children[1].value}, "
                "so this would be 0.",
                node,
            )
        if op.rank(name) and isinstance(name, op.Named):
            self._look_for_other_routes(operand, name, node)
        with self.blaming(node):
            return derivative_by(operand, name, self.scope.frame)

    def _look_for_other_routes(self, operand: sympy.Expr, name: op.Named, node: Node) -> None:
        """A strain energy is often typed partly through J or div(u), which are then held fixed."""
        lower, rank = Lowering(self.scope.frame, piecewise=True), op.rank(name)
        inside = {jet for entry in lower.components(name) for jet in jets_in(entry) if jet.space}
        size = range(self.scope.frame.matrix_size if rank == 2 else self.dim)
        rows = [op.Array(*(sympy.Dummy() for _ in size)) for _ in size]
        held = operand.xreplace({name: op.Array(*rows) if rank == 2 else rows[0]})
        if inside & set(jets_in(lower(held))):
            whole, by = plain_text(operand, 30), name.name
            self.scope.doubts[
                f"diff({whole}, {by}) leaves out the parts of {whole} that depend on the same "
                f"gradient but are not typed through {by}. Type them in terms of {by}, as with "
                f"det({by}) or tr({by})."
            ] = None


def _is_radial_vector(typed: sympy.Expr) -> bool:
    """On an interval a vector passes for a scalar, so look for a gradient among its factors."""
    if isinstance(typed, op.Named):
        return _is_radial_vector(typed.operand)
    if typed.is_Add or typed.is_Mul:
        count = sum(map(_is_radial_vector, typed.args))
        return bool(count if typed.is_Add else count % 2)
    return isinstance(typed, op.Grad)
