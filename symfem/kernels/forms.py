"""A residual compiled: everything that the assembler needs, with no formula left to read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy

from ..base.errors import ProblemError, listing
from ..base.places import Place
from ..elements.cell import ReferenceCell
from ..forms.conditions import BoundaryCondition, LinearCondition
from ..forms.form import Form, Integral, Measure, from_inside
from ..forms.linearisation import FormPart, PartKind, data_part, linearise
from ..language.derivatives import partial_derivative
from ..language.lowering import Lowering
from ..language.masks import inside, masked
from ..language.open_slopes import data_calls
from ..language.strong_form import StrongForm
from ..language.symbols import TIME, Frame, Inside, Jet, Normal, Spacing, UniformJet
from .degrees import integrand_degrees
from .events import EventLocator, only_along, peak_signals, planes_of, switch_signals
from .kernel import Kernel, Slot, T, slot_of
from .places import PlaceTest, compile_place


class FormEntry(NamedTuple):
    test: Slot
    trial: Slot | None
    output: int  # which of the kernel's values is the coefficient


@dataclass(frozen=True, eq=False)
class CompiledIntegral:
    """A compiled `FormPart`. `entry` and `slot` say which boundary, and `location` which point."""

    part: FormPart
    measure: str
    entry: int
    slot: Slot | None
    location: Kernel | None
    kind: PartKind
    order: int
    factor: Kernel | None
    entries: tuple[FormEntry, ...]
    kernel: Kernel

    def integrand_degrees(
        self, degrees: Mapping[str, int], parameters: Mapping[str, Any], cell: ReferenceCell
    ) -> list[int | None]:
        return integrand_degrees(self.part, self.kernel.frame, degrees, parameters, cell)

    @cached_property
    def varies(self) -> bool:
        """Whether it has to be assembled again as time passes or the unknowns change."""
        moves = self.location is not None and self.location.uses_time
        return self.kernel.uses_time or self.kernel.uses_unknowns or moves


class FixedValue:
    """A slot's value on a boundary, and its rates."""

    def __init__(self, slot: Slot, formula: sympy.Expr, frame: Frame) -> None:
        self.slot, self.moves, self.is_zero = slot, bool(formula.has(TIME)), formula == 0
        self._formula, self._frame = formula, frame
        self._kernels: dict[int, Kernel] = {}

    def kernel(self, rate: int) -> Kernel:
        if rate not in self._kernels:
            formula = self._formula
            for _ in range(rate):
                formula = partial_derivative(formula, TIME)
            self._kernels[rate] = Kernel([formula], self._frame)
        return self._kernels[rate]


class CompiledTie:
    """`matrix @ slots + data = 0` on a boundary, with the matrix by rows."""

    def __init__(self, tie: LinearCondition, slots: tuple[Slot, ...], frame: Frame) -> None:
        lower = Lowering(frame, piecewise=True)
        if (matrix := tie.matrix(lower)).has(TIME):
            raise ProblemError(
                f"In {tie.typed[0].role}, the factors of the unknowns cannot change in time."
            )
        self.slots, self.matrix = slots, Kernel(list(matrix), frame)
        self.data = [FixedValue(slots[0], data_part(lower(r)), frame) for r in tie.residuals]
        self.moves, self.text = any(row.moves for row in self.data), listing(map(str, tie.typed))


@dataclass(frozen=True, eq=False)
class CompiledCondition:
    """One entry of `boundary`. `pins` holds the axis and the value of each `u(0)`."""

    place: Place
    periodic: bool
    fixed: tuple[FixedValue, ...]
    natural: tuple[Slot, ...]
    pins: tuple[tuple[int, Kernel, str], ...]
    pivots: Kernel | None  # along the facet's normal, then along each axis
    refusal: str
    tie: CompiledTie | None
    weak: tuple[Slot, ...]

    @property
    def held(self) -> list[Slot]:
        """The slots with an essential condition."""
        return [*(v.slot for v in self.fixed), *(self.tie.slots if self.tie else ()), *self.weak]

    @property
    def slots(self) -> list[Slot]:
        return [*self.held, *self.natural]


@dataclass(frozen=True, eq=False)
class CompiledPlaces:
    """The places of a problem that are conditions, and the names that are given by region."""

    tests: dict[Place, PlaceTest]
    regions: tuple[tuple[str, tuple[Place, ...]], ...]
    within: tuple[tuple[str, Place], ...] = ()


def compile_places(source: StrongForm | Form) -> CompiledPlaces:
    tests = {place: compile_place(c, source.frame) for place, c in source.place_conditions}
    return CompiledPlaces(tests, source.regions, source.within)


class CompiledForm:
    def __init__(self, residual: Form) -> None:
        self.residual, self.frame = residual, residual.frame
        self._formulas = residual.formulas()
        self.names = tuple(jet.name for jet in residual.components)
        self.letters, self.radial_power = self.frame.letters, self.frame.radial_power
        self.is_complex, self.time_order = residual.is_complex, residual.time_order
        self.uses_time = self.time_order > 0 or any(formula.has(TIME) for formula in self._formulas)
        self.forms = tuple(self._form(piece) for piece in linearise(residual))
        self.boundaries = tuple(self._boundary(bc) for bc in residual.bcs)
        self.with_flux = frozenset(map(self._slot, residual.with_flux))
        self.places = compile_places(residual)
        self.flows = [(self._slot(f.slot), self._kernel([f.speed])) for f in residual.flows]
        self.on_axis = [*map(self._slot, residual.on_axis)]
        self.without_free_edges = [*map(self._slot, residual.without_free_edges)]
        self.crosses_facets = any(form.measure == "facets" for form in self.forms)
        self.is_linear = not any(
            form.kernel.uses_unknowns or form.kind == "nonlinear" for form in self.forms
        )

    def fluxes_holding(self, slot: Slot) -> set[Slot]:
        """The slots whose flux holds this one, if like a pressure it has none of its own."""
        entries = (entry for form in self.forms for entry in form.entries if entry.trial == slot)
        holders = {Slot(entry.test.component) for entry in entries if entry.test.axes}
        return set() if slot in self.with_flux or slot.axes else holders

    @cached_property
    def integrals(self) -> CompiledIntegral:
        """The vector of the test functions' integrals."""
        regions, components = dict(self.residual.within), self.residual.components
        entries = tuple(
            (jet, None, self.frame.weight * masked(jet, regions).xreplace({jet: 1}))
            for jet in components
        )
        return self._form(FormPart(Measure("cells"), "data", 0, sympy.S.One, entries))

    @cached_property
    def rates(self) -> list[int]:
        """Each component's highest derivative in time."""
        jets = self.residual.jets()
        return [
            max((j.time_order for j in jets if j.base == c), default=0)
            for c in self.residual.components
        ]

    @cached_property
    def gram(self) -> CompiledIntegral:
        """The matrix of the L2 inner product."""
        regions, weight = dict(self.residual.within), self.frame.weight
        jets = self.residual.components
        entries = tuple((jet, jet, inside(weight, regions.get(jet.unknown))) for jet in jets)
        return self._form(FormPart(Measure("cells"), "linear", 0, sympy.S.One, entries))

    @cached_property
    def wave_speed(self) -> Kernel | None:
        speed = self.residual.wave_speed
        return None if speed is None else self._kernel([speed])

    @cached_property
    def actions(self) -> list[CompiledIntegral]:
        """Each matrix that multiplies the unknowns' values, as the vector of that product."""
        return [
            self.action(form) for form in self.forms if form.kind == "linear" and not form.order
        ]

    def action(
        self, matrix: CompiledIntegral, formulas: Mapping[int, sympy.Expr] | None = None
    ) -> CompiledIntegral:
        """The vector of its product with the unknowns, or with a formula for each component."""
        sums: dict[Jet, sympy.Expr] = {}
        for test, trial, coefficient in matrix.part.entries:
            assert trial is not None
            value = trial if formulas is None else formulas[self._slot(trial).component]
            sums[test] = sums.get(test, 0) + coefficient * value
        entries = tuple((test, None, total) for test, total in sums.items())
        return self._form(replace(matrix.part, kind="nonlinear", entries=entries))

    def load(self, integral: Integral) -> CompiledIntegral:
        """The vector of terms that hold no unknown."""
        regions = dict(self.residual.within)
        entries = tuple(
            (v, None, inside(term, regions.get(v.unknown))) for v, term in integral.terms
        )
        return self._form(FormPart(integral.measure, "data", 0, sympy.S.One, entries))

    def boundary_load(self, jet: Jet, formula: sympy.Expr) -> CompiledIntegral:
        """The vector of a formula's integrals against one component's test functions."""
        entries = ((jet, None, self.frame.weight * formula),)
        return self._form(FormPart(Measure("boundary"), "nonlinear", 0, sympy.S.One, entries))

    @cached_property
    def laplacian(self) -> CompiledIntegral:
        """The matrix that extends boundary values smoothly into the domain."""
        slopes = (
            jet.with_derivatives(x)
            for jet in self.residual.components
            for x in ([""] if isinstance(jet, UniformJet) else self.letters)
        )
        entries = tuple((slope, slope, sympy.S.One) for slope in slopes)
        return self._form(FormPart(Measure("cells"), "linear", 0, sympy.S.One, entries))

    @cached_property
    def switches(self) -> EventLocator:
        """The times at which data jump everywhere at once."""
        return EventLocator(only_along(switch_signals(self._in_full, TIME), TIME), T, self.frame)

    @cached_property
    def interfaces(self) -> list[EventLocator]:
        """By axis, the planes that carry a manufactured jump in flux."""
        terms = (
            f for form in self.forms if form.measure == "interface" for f in form.kernel.formulas
        )
        outside = {Inside(x.name, real=True): x for x in self.frame.coordinates}
        return planes_of([term.xreplace(outside) for term in terms], self.frame)

    @cached_property
    def doubts(self) -> list[tuple[list[Slot], list[Slot], str]]:
        """Each `Doubt`, with slots for its unknown's components and for `vanishes_with`."""
        return [
            (
                [*map(self._slot, d.unknown.components)],
                [*map(self._slot, d.vanishes_with)],
                d.message,
            )
            for d in self.residual.doubts
        ]

    @cached_property
    def peaks(self) -> EventLocator:
        """The times at which something passes that a long step would miss, at a given point."""
        signals = peak_signals(self._in_full, TIME) | switch_signals(self._in_full, TIME)
        return EventLocator(signals, T, self.frame)

    @cached_property
    def data_calls(self) -> list[sympy.Expr]:
        found = data_calls(sympy.Tuple(*self._formulas))
        return sorted(found and data_calls(sympy.Tuple(*self._in_full)), key=str)

    @cached_property
    def _in_full(self) -> list[sympy.Basic]:
        return list(map(Lowering(self.frame, piecewise=True), self._formulas))

    def _slot(self, jet: Jet) -> Slot:
        return slot_of(jet, self.frame, self.residual.components)

    def _kernel(self, formulas: list[sympy.Expr]) -> Kernel:
        return Kernel(formulas, self.frame, self.residual.components)

    def _form(self, piece: FormPart) -> CompiledIntegral:
        outputs: dict[sympy.Expr, int] = {}
        entries = tuple(
            FormEntry(
                self._slot(test),
                None if trial is None else self._slot(trial),
                outputs.setdefault(value, len(outputs)),
            )
            for test, trial, value in piece.entries
        )
        measure = piece.measure
        return CompiledIntegral(
            piece,
            measure.kind,
            measure.entry,
            None if measure.slot is None else self._slot(measure.slot),
            self._kernel(list(measure.location)) if measure.location else None,
            piece.kind,
            piece.order,
            None if piece.factor == 1 else self._kernel([piece.factor]),
            entries,
            Kernel(
                [
                    self._on_boundary(f) if measure.kind in ("boundary", "place") else f
                    for f in outputs
                ],
                self.frame,
                self.residual.components,
                is_jacobian=piece.kind == "jacobian",
            ),
        )

    def _on_boundary(self, formula: sympy.Expr) -> sympy.Expr:
        """A material that switches just at the boundary has its value from within there."""
        frame = self.frame
        if not any(switch_signals([formula], x) for x in frame.coordinates):
            return formula
        lower = Lowering(frame, piecewise=True)
        materials = (entry for m in self.residual.materials for entry in lower.components(m))
        formula = from_inside(formula, frame, like=sympy.Tuple(*materials))
        for spacing in formula.atoms(Spacing):
            nudged = frame.coordinates[0] - frame.normal[0] * spacing / 10**6
            formula = formula.xreplace(dict.fromkeys(formula.atoms(Inside), nudged))
        return formula

    def _boundary(self, bc: BoundaryCondition) -> CompiledCondition:
        frame = self.frame
        lower = Lowering(frame, piecewise=True)
        fixed = (FixedValue(self._slot(f.slot), lower(f.value), frame) for f in bc.fixed)
        pins = (
            (frame.letters.index(letter), self._kernel([lower(value)]), letter)
            for condition in bc.entry.conditions
            for letter, value in condition.pins
        )
        pivot, pivots = lower(bc.pivot), None
        if pivot.has(Normal):
            along_axes = (
                pivot.xreplace({n: sympy.Integer(n == m) for n in frame.normal})
                for m in frame.normal
            )
            pivots = self._kernel([pivot, *along_axes])
        natural = tuple(self._slot(part.slot) for part in bc.natural)
        tie = None
        if bc.tied:
            tie = CompiledTie(bc.tied, tuple(map(self._slot, bc.tied.slots)), frame)
        return CompiledCondition(
            bc.place,
            bc.entry.periodic,
            tuple(fixed),
            natural,
            tuple(pins),
            pivots,
            bc.refusal,
            tie,
            tuple(self._slot(slot) for condition in bc.weak for slot in condition.slots),
        )
