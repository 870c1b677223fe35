"""From a manufactured problem to a `Program` of its data alone. It needs no weak form."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from ...base.errors import ProblemError, listing
from ...forms.operator_structure import time_orders
from ...language.strong_form import StrongForm
from ...language.symbols import TIME, Normal
from .describing import stated_problem
from .fields import Datum, Sides, data_of, field_routine, on_flat_side, suffix_of
from .program import Program, Routine, variables_read
from .vocabulary import Names, Vocabulary
from .writer import Writer


@dataclass(frozen=True)
class DataSubject:
    """`flat_parts` splits an unknown's share of an entry of `boundary`, if all of it is flat."""

    strong: StrongForm
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    title: str | None
    sides: Sides
    flat_parts: Callable[[int, str], Sides | None]

    def data(self) -> Iterator[Datum]:
        has_rates = any(time_orders(self.strong).values())
        in_time = has_rates or sympy.Tuple(*self.strong.formulas()).has(TIME)
        return data_of(self.strong, self.sides, in_time)


def vocabulary_for(subject: DataSubject, writer: type[Writer]) -> Vocabulary:
    names = Names(writer.reserved(), writer.ignores_case)
    return Vocabulary(subject.strong, subject.numbers, names, writer.first_index)


def describe_data(subject: DataSubject, writer: type[Writer]) -> Program:
    words = vocabulary_for(subject, writer)
    data = list(subject.data())
    if subject.strong.frame.dim < writer.normal_from:
        data = [part for datum in data for part in _by_side(datum, subject, writer.language)]
    if not writer.has_vectors:
        data = [part for datum in data for part in _by_component(datum, writer.axis_names)]
    return data_program(subject, words, [field_routine(words, datum) for datum in data], writer)


def _by_side(datum: Datum, subject: DataSubject, language: str) -> Iterator[Datum]:
    strong = subject.strong
    if datum.entry is None or not sympy.Tuple(*datum.formulas).has(Normal):
        yield datum
        return
    parts = subject.flat_parts(datum.entry, datum.unknown.name)
    place = strong.boundary[datum.entry].place
    if parts is None:
        raise ProblemError(
            f'The data for {datum.unknown.name} on "{place}" depend on the normal, which the '
            f"functions of {language} do not know here, and that place is not made of flat sides "
            f"with names. Fix the value of {datum.unknown.name} there, or name each flat side."
        )
    for side, normal in parts.items():
        part = on_flat_side(datum, strong, normal)
        if side != place.text:
            name = f"boundary_{side}{suffix_of(datum.unknown, strong)}"
            part = replace(part, name=name, purpose=f'{datum.purpose} This is for "{side}".')
        yield part


def _by_component(datum: Datum, letters: str) -> Iterator[Datum]:
    """A vector's components go by their axes, and other lists by number."""
    if len(datum.formulas) == 1:
        yield datum
        return
    is_one_condition = len({row.condition for row in datum.conditions}) <= 1
    is_vector = datum.unknown.rank == 1 and len(datum.formulas) == len(datum.unknown.components)
    for k, formula in enumerate(datum.formulas):
        label = letters[k] if is_vector and is_one_condition else k
        purpose = f"{datum.purpose} Component {k}."
        yield replace(datum, name=f"{datum.name}_{label}", purpose=purpose, formulas=(formula,))


def data_program(
    subject: DataSubject, words: Vocabulary, routines: Sequence[Routine], writer: type[Writer]
) -> Program:
    strong = subject.strong
    taken = {variable for routine in routines for variable in routine.arguments}
    inputs = {variable: meaning for variable, meaning in words.inputs.items() if variable in taken}
    normals = (f"the outward unit normal along {x}" for x in strong.frame.letters)
    own = {words.time: "the time", **dict(zip(words.normal, normals, strict=True))}
    meanings = inputs if writer.axis_names else own | inputs
    arguments = [f"  {name}: {meaning}" for name, meaning in meanings.items() if name in taken]
    header = (
        *("Manufactured data, written by symfem.", ""),
        *stated_problem(strong, subject.title, is_manufactured=True),
        *_coordinates(strong, writer.axis_names),
        *(("", *writer.usage) if writer.usage else ()),
        *(("", "Arguments:", *arguments) if arguments else ()),
    )
    constants = words.constants(variables_read(s for routine in routines for s in routine.body))
    point = words.coordinates, words.time, words.normal
    return Program(header, constants, (), tuple(routines), *point, inputs)


def _coordinates(strong: StrongForm, axis_names: str) -> Iterator[str]:
    if symmetry := strong.frame.symmetry:
        pairs = zip(strong.frame.letters, axis_names, strict=False)
        renamed = listing(f"{ours} is the mesh's {theirs}" for ours, theirs in pairs)
        mapping = f": {renamed}" if axis_names else ""
        yield f"The symmetry is {symmetry}{mapping}. The data carry no weight such as 2*pi*r."
