"""From a statement to its strong form."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import sympy

from ..base.errors import ProblemError, listing
from ..base.places import REST, Place
from . import operators as op
from .binding import RANKS, OpenVector
from .derivatives import is_complex
from .energy import Energy, energy_of, euler_lagrange
from .lowering import Lowering
from .names import Reader
from .places import read_place
from .scope import Formula, Scope, Unknown
from .statement import NUMBER, Statement
from .strong_form import BoundaryEntry, Equation, StrongForm
from .symbols import TIME, Frame, Jet, MatrixIndex, Normal, Region, UniformJet
from .syntax import Node
from .tokens import Source


def read_strong_form(statement: Statement) -> StrongForm:
    strong = _read(statement, real=True)
    lower = Lowering(strong.frame, piecewise=True)
    formulas = [*replace(strong, exact=(), energy=None).formulas()]
    formulas += [integrand for _, integrand in strong.energy.surfaces] if strong.energy else []
    posed = (entry for formula in formulas for entry in lower.components(formula))
    if not any(map(is_complex, posed)):
        return strong
    if strong.energy:
        raise ProblemError("An energy to minimize is real, and so are its data.")
    return _read(statement, real=False)


def _read(statement: Statement, real: bool) -> StrongForm:
    unknowns = {
        name: _unknown(name, kind, statement.frame, real) for name, kind in statement.unknowns
    }
    scope = Scope(statement.frame, unknowns, {entry.name: entry for entry in statement.given})
    _parse_all(statement, scope)
    while True:
        try:
            return _bind_all(statement, scope, real)
        except OpenVector:
            scope.bound.clear()
            scope.noises.clear()


def _unknown(name: str, rank: int, frame: Frame, real: bool) -> Unknown:
    if rank == NUMBER:
        return Unknown(name, 0, ((UniformJet if frame.dim else Jet)(name, None, real),))
    if rank and (not frame.dim or (frame.symmetry and (rank, frame.dim) != (1, 2))):
        reason = (
            "with symmetry there are only vectors in (r, z)" if frame.dim else "there is no domain"
        )
        raise ProblemError(
            f"{name} cannot be {RANKS[rank]}: {reason}. List its components as unknowns."
        )
    numbers = range(frame.dim**rank)
    indices = [MatrixIndex(k, frame.dim) for k in numbers] if rank == 2 else numbers
    jets = (Jet(name, index if len(indices) > 1 else None, real) for index in indices)
    return Unknown(name, int(rank), tuple(jets))


def _energy_formula(statement: Statement) -> Formula | None:
    """What follows the word `minimize`, in the columns where it was typed."""
    for formula in statement.equations:
        text, role = formula.source.text, "the energy"
        if word := re.match(r"\s*minimi[sz]e(?=[\s(∫])", text):
            if len(statement.equations) > 1:
                raise ProblemError(
                    "One energy gives the equations of all unknowns, so it stands alone."
                )
            return Formula(Source(" " * word.end() + text[word.end() :], role))
    return None


def _stationary(formula: Formula, scope: Scope) -> tuple[tuple[Equation, ...], Energy]:
    typed = Reader(scope, formula.source).value(scope.tree(formula), 0)
    unknowns, equations = list(scope.unknowns.values()), []
    if any(unknown.is_number for unknown in unknowns):
        raise ProblemError("An energy cannot hold an unknown number. Type its equations instead.")
    taken = {*scope.unknowns, *scope.given, *scope.open_names}
    residuals, energy = euler_lagrange(energy_of(typed, scope.frame), unknowns, scope.frame, taken)
    for unknown, residual in zip(unknowns, residuals, strict=True):
        terms = sorted(sympy.Add.make_args(residual), key=lambda term: not term.has(op.NamedFlux))
        left, right = [t for t in terms if t.has(Jet)], [-t for t in terms if not t.has(Jet)]
        role = f"the Euler-Lagrange equation of {unknown.name}"
        equations.append(Equation(tuple(left), tuple(right), role))
    return tuple(equations), energy


def _typed_equations(statement: Statement, scope: Scope) -> tuple[Equation, ...]:
    if len(statement.equations) != len(scope.unknowns):
        raise ProblemError(
            f"There are {len(statement.equations)} equation(s) for {len(scope.unknowns)} "
            f"unknown(s): {listing(scope.unknowns)}. Name one unknown for each equation in "
            "`unknowns`."
        )
    pairs = zip(statement.equations, scope.unknowns.values(), strict=True)
    return tuple(_equation(formula, unknown, scope) for formula, unknown in pairs)


def _is_periodic(formula: Formula) -> bool:
    return formula.source.text.strip().lower() == "periodic"


def _parse_all(statement: Statement, scope: Scope) -> None:
    """Before anything is bound, so that `k` is known for a function wherever `k(x)` stands."""
    for formula in [energy] if (energy := _energy_formula(statement)) else statement.equations:
        scope.tree(formula)
    for definition in statement.given:
        for _, formula in definition.values:
            scope.tree(formula, definition.formals)
    conditions = [formula for _, formulas in statement.boundary for formula in formulas]
    for formula in (*conditions, *statement.initial):
        scope.tree(formula, condition=True)


def _bind_all(statement: Statement, scope: Scope, real: bool) -> StrongForm:
    unknowns = tuple(scope.unknowns.values())
    if formula := _energy_formula(statement):
        equations, energy = _stationary(formula, scope)
    else:
        equations, energy = _typed_equations(statement, scope), None
    _check_unknowns_appear(equations, scope)
    boundary = tuple(_boundary_entry(*entry, scope) for entry in statement.boundary)
    for source, position in scope.noises:
        raise source.error(
            "random() is for initial conditions. There is no noise in time; for a random "
            "coefficient, give a Field.",
            position,
            position + len("random()"),
        )
    initial = tuple(e for f in statement.initial for e in _conditions(f, scope, on_boundary=False))
    exact = tuple(
        (name, solution_formula(formula, scope.unknowns[name], scope))
        for name, formula in statement.exact
    )
    residuals = (condition.residual for entry in boundary for condition in entry.conditions)
    if "n" in scope.open_names and any(residual.has(Normal) for residual in residuals):
        raise ProblemError(
            "n is the normal in a condition, but an open name elsewhere. Give n a value, or "
            "rename it."
        )
    regions = _regions(scope)
    if energy:
        regions += tuple((f"the energy on {p}", (p, read_place(REST))) for p in energy.regions)
    regions += tuple((name, (place, read_place(REST))) for name, place in statement.within)
    places = [*(entry.place for entry in boundary), *(p for _, places in regions for p in places)]
    places += [place for place, _ in energy.surfaces] if energy else []
    conditions = {place: place_condition(place, scope) for place in places if not place.names}
    return StrongForm(
        statement.frame, unknowns, equations, boundary, initial, exact,
        place_conditions=tuple(conditions.items()),
        regions=regions,
        is_complex=not real,
        given=statement.given,
        open_functions=tuple(scope.open_functions.items()),
        open_vectors=frozenset(scope.open_vectors),
        doubts=tuple(scope.doubts),
        orders=tuple(scope.orders.items()),
        energy=energy,
        discretisation=statement.discretisation,
        within=statement.within,
        noises=tuple(scope.noises.values()),
    )  # fmt: skip


def _regions(scope: Scope) -> tuple[tuple[str, tuple[Place, ...]], ...]:
    found = {name: tuple(p for p, _ in entry.values if p) for name, entry in scope.given.items()}
    return tuple((name, places) for name, places in found.items() if places)


def _check_unknowns_appear(equations: tuple[Equation, ...], scope: Scope) -> None:
    present = {jet.unknown for equation in equations for jet in equation.residual.atoms(Jet)}
    present |= {name for name, unknown in scope.unknowns.items() if unknown.is_number}
    for name in [name for name in scope.unknowns if name not in present]:
        likely = sorted({open_name.partition("_")[0] for open_name in scope.open_names})
        others = f" The other names are {listing(likely)}." if likely else ""
        raise ProblemError(
            f"The unknown {name} is in no equation. Name the right one in `unknowns`.{others}"
        )
    for equation in equations:
        if not equation.residual.has(Jet):
            raise ProblemError(f"There is no unknown in {equation.role}: {equation}.")


def _equation(formula: Formula, unknown: Unknown, scope: Scope) -> Equation:
    tree, reader = scope.tree(formula, condition=unknown.is_number), Reader(scope, formula.source)
    reader.takes_points = True
    equation, *more = _equations(tree, reader, formula)
    if more:
        raise formula.source.error(
            "there is more than one equals sign.", tree.children[1].end, tree.children[2].start
        )
    if equation.rank != op.rank(unknown.typed) and equation.residual.has(Jet):
        raise formula.source.error(
            f"this equates {RANKS[equation.rank]}, but it is tested like its unknown "
            f"{unknown.name}, which is {RANKS[op.rank(unknown.typed)]}. Equations and unknowns "
            'go in the same order, and unknowns={"u": "vector"} declares a vector.'
        )
    return equation


def _boundary_entry(place: Place, formulas: tuple[Formula, ...], scope: Scope) -> BoundaryEntry:
    if not scope.frame.dim:
        raise ProblemError("A boundary condition needs a domain. Without one, use `initial`.")
    if any(map(_is_periodic, formulas)):
        if len(formulas) > 1:
            raise ProblemError(
                f'"periodic" holds for every unknown, so "{place}" takes no other condition.'
            )
        return BoundaryEntry(place, (), periodic=True)
    conditions = (e for f in formulas for e in _conditions(f, scope, on_boundary=True))
    return BoundaryEntry(place, tuple(conditions))


def _conditions(formula: Formula, scope: Scope, on_boundary: bool) -> list[Equation]:
    reader = Reader(scope, formula.source, on_boundary)
    reader.pins = []
    equations = _equations(scope.tree(formula, condition=True), reader, formula)
    for letter, value in reader.pins:
        if (letter == "t") == on_boundary or value.has(Jet, TIME, *scope.frame.coordinates):
            example = "u(0, t)" if on_boundary else "u(x, 0)" if scope.frame.dim else "u(0)"
            raise formula.source.error(
                f"an unknown cannot be taken at this point. Write u, or {example}."
            )
    for equation in equations:
        if not equation.residual.has(Jet):
            raise formula.source.error(
                f"there is no unknown here. The problem has {listing(scope.unknowns)}."
            )
    return equations


def _equations(tree: Node, reader: Reader, formula: Formula) -> list[Equation]:
    """`a = b = c` is `a = c` and `b = c`."""
    if tree.kind == "truth":
        raise formula.source.error(
            "SymPy has already decided this equation. Write Eq(a, b, evaluate=False), or text."
        )
    if tree.kind != "compare" and formula.tree is not None and tree.kind != "value":
        tree = Node("compare", ("=",), (tree, Node("value", 0)))
    if tree.kind != "compare" or set(tree.value) != {"="}:
        name = next(iter(reader.scope.unknowns))
        more = " There are no inequalities, as in contact." * (tree.kind == "compare")
        raise formula.source.error(
            f'this is no equation. Write one with "=", such as {name} = 0.{more}',
            tree.start,
            tree.end,
        )
    signed = [list(_terms(side)) for side in tree.children]
    values = iter(reader.alike(tuple(node for side in signed for _, node in side)))
    sides = [
        tuple(t for t in [sign * next(values) for sign, _ in side] if not _is_zero(t))
        for side in signed
    ]
    pins = tuple(reader.pins or ())
    links = [(side, sides[-1]) for side, _ in pairwise(sides)]
    return [Equation(left, right, formula.source.role, pins) for left, right in links]


def _is_zero(term: sympy.Expr) -> bool:
    bare = term.as_coeff_Mul()[1]
    return term == 0 or (isinstance(bare, op.Array) and all(map(_is_zero, bare.args)))


def _terms(side: Node) -> Iterator[tuple[int, Node]]:
    if side.kind == "sum":
        signs = (-1 if sign == "-" else 1 for sign in ("+", *side.value))
        yield from zip(signs, side.children, strict=True)
    else:
        yield 1, side


def solution_formula(formula: Formula, unknown: Unknown, scope: Scope) -> sympy.Expr:
    """A formula that stands for an unknown, as `exact` and `guess` do; `u = ...` is allowed."""
    tree = scope.tree(formula)
    if tree.kind == "compare" and tree.value == ("=",) and tree.children[0].value == unknown.name:
        tree = tree.children[1]
    value = Reader(scope, formula.source).value(tree, op.rank(unknown.typed))
    if value.has(Jet):
        raise formula.source.error("this formula cannot use the unknowns.")
    if unknown.is_number and value.has(*scope.frame.coordinates):
        raise formula.source.error(f"{unknown.name} is a number, and cannot vary in space.")
    return value


def place_condition(place: Place, scope: Scope) -> sympy.Basic:
    source = Source(place.text, "a place")
    condition = Reader(scope, source).condition(scope.tree(Formula(source)))
    if condition.has(Jet, TIME, Region):
        raise source.error("a place depends on the coordinates alone. For a switch, use if(...).")
    return condition
