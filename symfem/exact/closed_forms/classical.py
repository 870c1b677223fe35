"""A problem in its classical form: equations inside a box, and conditions on its faces.

What was typed comes from the strong form. What was not comes from the weak form: the zero flux
where there is no condition, and the balance of fluxes at a jump or a point source.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import sympy

from ...base.places import ALL, REST
from ...forms.boundary_parts import partition_of
from ...forms.conditions import BoundaryCondition, initial_values
from ...forms.form import Form
from ...forms.operator_structure import by_conditions
from ...language.derivatives import total_derivative
from ...language.lowering import Lowering
from ...language.operators import Delta
from ...language.strong_form import StrongForm
from ...language.symbols import TIME, Inside, Jet, jets_in
from .algebra import NoClosedForm, Values
from .pieces import Span

_SIGNS = (sympy.S.One, sympy.S.NegativeOne)


class OneSidedLimit(NamedTuple):
    """A formula's limit as the variable comes to a point from above (side 1) or below (-1)."""

    formula: sympy.Expr
    variable: sympy.Symbol
    point: sympy.Expr
    side: int


Condition = tuple[OneSidedLimit, ...]  # which add up to 0


class BoundingBox(NamedTuple):
    bounds: Sequence[tuple[sympy.Expr, sympy.Expr]]
    sides: Mapping[str, tuple[int, ...]]  # by name, the outward normal


@dataclass(frozen=True)
class Classical:
    """`pieces` lie along x in a two-point problem, and otherwise along t, across all of `space`."""

    unknowns: tuple[Jet, ...]
    equations: tuple[sympy.Expr, ...]
    conditions: tuple[Condition, ...]
    pieces: tuple[Span, ...]
    space: tuple[Span, ...] = ()

    @property
    def variable(self) -> sympy.Symbol:
        return self.pieces[0].variable

    @property
    def formulas(self) -> sympy.Tuple:
        traces = (trace.formula for condition in self.conditions for trace in condition)
        return sympy.Tuple(*self.equations, *traces)

    @property
    def open_constants(self) -> set[sympy.Symbol]:
        variables = {span.variable for span in (*self.pieces, *self.space)}
        return {s for s in self.formulas.free_symbols - variables if not isinstance(s, Jet)}

    def order(self, unknown: Jet) -> int:
        """Of its highest derivative along the pieces."""
        jets = (jet for jet in jets_in(sympy.Tuple(*self.equations)) if jet.base == unknown)
        return max((jet.along.count(self.variable.name) for jet in jets), default=0)

    def lower_derivatives(self) -> list[Jet]:
        """Those that are continuous in time, and that have to be given at the start."""
        letter = self.variable.name
        return [u.with_derivatives(letter * k) for u in self.unknowns for k in range(self.order(u))]

    def pieces_at(self, trace: OneSidedLimit) -> list[int]:
        """The numbers of the pieces that a trace touches."""
        if trace.variable != self.variable:
            return list(range(len(self.pieces)))
        ends = [span.low if trace.side > 0 else span.high for span in self.pieces]
        return [ends.index(trace.point)]

    def with_values(self, values: Values) -> Classical:
        equations = tuple(equation.xreplace(values) for equation in self.equations)
        conditions = tuple(
            tuple(trace._replace(formula=trace.formula.xreplace(values)) for trace in condition)
            for condition in self.conditions
        )
        return replace(self, equations=equations, conditions=conditions)


def in_time(
    unknowns: Sequence[Jet],
    equations: Sequence[sympy.Expr],
    starts: Values,
    on_faces: Sequence[Condition] = (),
    space: Sequence[Span] = (),
) -> Classical:
    initial = [(OneSidedLimit(jet - f, TIME, sympy.S.Zero, 1),) for jet, f in starts.items()]
    always = Span(TIME, sympy.S.Zero, sympy.oo)
    problem = Classical(tuple(unknowns), tuple(equations), tuple(on_faces), (always,), tuple(space))
    pieces = always.pieces(problem.formulas)
    lower = problem.lower_derivatives()
    joints = (_continuity(jet, TIME, span.low, span.low) for span in pieces[1:] for jet in lower)
    return replace(problem, conditions=(*initial, *joints, *on_faces), pieces=tuple(pieces))


def _continuity(
    formula: sympy.Expr, x: sympy.Symbol, start: sympy.Expr, end: sympy.Expr
) -> Condition:
    return OneSidedLimit(formula, x, start, 1), OneSidedLimit(-formula, x, end, -1)


def start_values(strong: StrongForm, numbers: Values) -> dict[Jet, sympy.Expr]:
    known = {**numbers, TIME: sympy.S.Zero}
    starts = initial_values(strong).items()
    return {jet: by_conditions(value, strong).xreplace(known) for jet, value in starts}


def typed_equations(strong: StrongForm, numbers: Values) -> list[sympy.Expr]:
    """Component by component, away from any point source."""
    lower = Lowering(strong.frame, piecewise=True)
    pairs = zip(strong.equations, strong.unknowns, strict=True)
    lowered = (f for e, u in pairs for f in lower.components(e.residual, len(u.components)))
    smooth = (entry.xreplace(dict.fromkeys(entry.atoms(Delta), sympy.S.Zero)) for entry in lowered)
    return [by_conditions(entry, strong).xreplace(numbers) for entry in smooth]


def on_box(strong: StrongForm, residual: Form, numbers: Values, box: BoundingBox) -> Classical:
    faces = _Faces(strong, residual, numbers, box)
    equations, conditions = typed_equations(strong, numbers), list(faces.conditions())
    if residual.time_order:
        kinds = {part.measure.kind for part in residual.integrals}
        if kinds & {"point", "interface"} or not faces.are_closed(equations):
            raise NoClosedForm
        starts = start_values(strong, numbers)
        return in_time(strong.components, equations, starts, conditions, faces.spans)
    if strong.frame.dim > 1:
        raise NoClosedForm
    problem = Classical(strong.components, tuple(equations), tuple(conditions), tuple(faces.spans))
    spans = faces.spans[0].cut(point for point, _, _ in faces.sources())
    pieces = [piece for span in spans for piece in span.pieces(problem.formulas)]
    for before, _ in pairwise(pieces):
        conditions += faces.joint(before.high, problem)
    return replace(problem, conditions=tuple(conditions), pieces=tuple(pieces))


class _Face(NamedTuple):
    name: str
    variable: sympy.Symbol
    point: sympy.Expr
    outward: int


class _Faces:
    def __init__(
        self, strong: StrongForm, residual: Form, numbers: Values, box: BoundingBox
    ) -> None:
        self.strong, self.residual, self.numbers = strong, residual, numbers
        self.frame, self.lower = strong.frame, Lowering(strong.frame, piecewise=True)
        axes = zip(self.frame.coordinates, box.bounds, strict=True)
        self.spans = [Span(x, *ends) for x, ends in axes]
        self.faces = [
            _Face(name, span.variable, span.high if sign > 0 else span.low, sign)
            for name, normal in box.sides.items()
            for span, sign in zip(self.spans, normal, strict=True)
            if sign
        ]
        self.slots = sorted({*strong.components, *residual.with_flux}, key=str)
        covered = [(bc, self._covered(bc)) for bc in residual.bcs]
        self.periodic = {face for bc, faces in covered for face in faces if bc.entry.periodic}
        numbered = [list(map(self.faces.index, faces)) for _, faces in covered]
        axis = [k for k, face in enumerate(self.faces) if self._is_axis(face)]
        self.partition = partition_of(residual.bcs, numbered, len(self.faces), axis)

    def are_closed(self, equations: Sequence[sympy.Expr]) -> bool:
        """Whether nothing can come in through a face without a condition saying what.

        An equation of even order has a condition on each face, if only that of zero flux.
        """
        for equation, unknown in zip(equations, self.strong.components, strict=True):
            for face in set(self.faces) - self.periodic:
                order = max(jet.along.count(face.variable.name) for jet in jets_in(equation))
                if order % 2 or (order and unknown not in self.residual.with_flux):
                    return False
        return True

    def _covered(self, bc: BoundaryCondition) -> list[_Face]:
        """The faces that a place names or describes, which it must take whole."""
        names = bc.place.names
        if names:
            if set(names) - {ALL, REST, *(face.name for face in self.faces)}:
                raise NoClosedForm
            return [
                f for f in self.faces if f.name in names or (ALL in names and not self._is_axis(f))
            ]
        test = self._plain(self.lower(dict(self.strong.place_conditions)[bc.place]))
        verdicts = {face: test.xreplace({face.variable: face.point}) for face in self.faces}
        for face, verdict in verdicts.items():
            for span in self.spans:
                if len(span.pieces(verdict)) > 1:
                    raise NoClosedForm
                verdict = verdicts[face] = span.branch(verdict)
        if sympy.true not in verdicts.values() or sympy.Tuple(*verdicts.values()).free_symbols:
            raise NoClosedForm
        return [face for face, verdict in verdicts.items() if verdict]

    def _is_axis(self, face: _Face) -> bool:
        return bool(self.frame.symmetry) and (face.variable.name, face.point) == ("r", 0)

    def _plain(self, formula: sympy.Basic) -> sympy.Basic:
        return by_conditions(formula, self.strong).xreplace(self.numbers)

    def _on(self, face: _Face, formula: sympy.Expr) -> sympy.Expr:
        """Data are taken on the face itself, and a region is that of the cell next to it."""
        pairs = zip(self.frame.normal, self.frame.coordinates, strict=True)
        normal = {n: sympy.Integer(face.outward * (x == face.variable)) for n, x in pairs}
        return self._plain(formula.xreplace({face.variable: face.point, **normal}))

    def _terms(self, kind: str, test: Jet, entry: int = -1) -> sympy.Expr:
        integrals = self.residual.integrals
        parts = (p for p in integrals if (p.measure.kind, p.measure.entry) == (kind, entry))
        return sympy.Add(*(term for part in parts for jet, term in part.terms if jet == test))

    def _flux(self, slot: Jet, x: sympy.Symbol) -> sympy.Expr:
        """What integrating by parts leaves against a slot's test function, at an upper face."""
        tests = (slot.with_derivatives(slot.along + x.name * k) for k in (1, 2))
        once, twice = (self._terms("cells", test) for test in tests)
        return self._plain(once - total_derivative(twice, x))

    def sources(self) -> Iterator[tuple[sympy.Expr, Jet, sympy.Expr]]:
        """The place, slot and strength of each point source on an interval."""
        for part in self.residual.integrals:
            if part.measure.location:
                point = part.measure.location[0].xreplace(self.numbers)
                if not (point.is_number and self.spans[0].low <= point <= self.spans[0].high):
                    raise NoClosedForm
                for slot, term in part.terms:
                    yield point, slot, self._plain(term.xreplace({self.spans[0].variable: point}))

    def _source_at(self, point: sympy.Expr, slot: Jet) -> sympy.Expr:
        return sympy.Add(*(term for *where, term in self.sources() if where == [point, slot]))

    def conditions(self) -> Iterator[Condition]:
        for face in self.faces:
            if face not in self.periodic:
                for formula in dict.fromkeys(self._formulas_on(face)):
                    yield (OneSidedLimit(formula, face.variable, face.point, -face.outward),)
        for span in self.spans:
            if ends := [face for face in self.periodic if face.variable == span.variable]:
                sources = (self._source_at(end.point, slot) for end in ends for slot in self.slots)
                if len(ends) < 2 or any(sources):
                    raise NoClosedForm
                fluxes = [self._flux(slot, span.variable) for slot in self.slots]
                for formula in (*self.slots, *fluxes):
                    yield _continuity(formula, span.variable, span.low, span.high)

    def _formulas_on(self, face: _Face) -> Iterator[sympy.Expr]:
        entries = {slot: self._entry(face, slot) for slot in self.slots}
        for slot, entry in entries.items():
            bc = None if entry is None else self.residual.bcs[entry]
            fixed = [f.value for f in bc.fixed if f.slot == slot] if bc else []
            if fixed:
                yield slot - self._on(face, self.lower(fixed[0]))
            elif slot in self.residual.with_flux:
                given = sympy.S.Zero if entry is None else self._terms("boundary", slot, entry)
                flux = face.outward * self._flux(slot, face.variable)
                yield flux + self._on(face, given) + self._source_at(face.point, slot)
        for entry, bc in enumerate(self.residual.bcs):
            if not self._is_axis(face) and all(entries[s] == entry for s in bc.slots):
                yield from self._as_typed(face, bc)

    def _as_typed(self, face: _Face, bc: BoundaryCondition) -> Iterator[sympy.Expr]:
        """These add nothing, unless the weak form took a condition for something that it is not."""
        for condition in bc.entry.conditions:
            for letter, value in condition.pins:
                if (letter, self._plain(self.lower(value))) != (face.variable.name, face.point):
                    raise NoClosedForm
            if not any(point == face.point for point, _, _ in self.sources()):
                yield from (self._on(face, f) for f in self.lower.components(condition.residual))

    def _entry(self, face: _Face, slot: Jet) -> int | None:
        """The number of the entry of `boundary` that decides a slot on a face."""
        found = self.partition.deciding(self.faces.index(face), slot)
        if found[1:]:
            raise NoClosedForm
        return found[0] if found else None

    def joint(self, point: sympy.Expr, problem: Classical) -> Iterator[Condition]:
        """Values are continuous, and fluxes balance the sources at the point."""
        x = problem.variable
        for slot in self.slots:
            if problem.order(slot.base):
                yield _continuity(slot, x, point, point)
            flux, jump = self._flux(slot, x), self._terms("interface", slot)
            jump = self._plain(jump.xreplace(dict.fromkeys(jump.atoms(Inside), x)))
            below, above = (n * flux + jump.xreplace({self.frame.normal[0]: n}) for n in _SIGNS)
            yield (
                OneSidedLimit(below + self._source_at(point, slot), x, point, -1),
                OneSidedLimit(above, x, point, 1),
            )
