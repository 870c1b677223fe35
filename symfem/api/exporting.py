"""`export`: the element routines, and any manufactured data, as source text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..base.errors import ProblemError
from ..base.places import REST
from ..elements.mixed import MixedElement
from ..forms.element_choice import require_cells_alone
from ..forms.form import Form
from ..forms.operator_structure import conditions_by_slot
from ..language.options import one_of
from ..language.strong_form import StrongForm
from ..mesh.shape import Shape
from ..output.export.c_writer import CWriter
from ..output.export.describing import ExportSubject, describe
from ..output.export.fortran_writer import FortranWriter
from ..output.export.julia_writer import JuliaWriter
from ..output.export.matlab_writer import MatlabWriter
from ..output.export.numpy_writer import NumpyWriter
from ..output.export.vocabulary import Names
from ..output.export.writer import Writer
from ..pipeline import Pipeline

_LANGUAGES: tuple[type[Writer], ...] = (
    NumpyWriter,
    CWriter,
    FortranWriter,
    MatlabWriter,
    JuliaWriter,
)
WRITERS = {writer.language.lower(): writer for writer in _LANGUAGES}
_OTHER_NAMES = {"python": "numpy", "octave": "matlab"}


def export(pipeline: Pipeline, language: str, options: Mapping[str, Any]) -> str:
    asked = _OTHER_NAMES.get(str(language).lower(), language)
    writer = WRITERS[one_of(*WRITERS)(asked, "The language")]
    chosen = pipeline.options(options)
    if chosen.method != "fem":
        raise ProblemError(
            f'export writes finite element routines, and method="{chosen.method}" has none. '
            'Use method="fem", or derive() to see the equations of this method.'
        )
    strong, residual = _without_empty_rest(pipeline)
    mixed, numbers = pipeline.layout(chosen), pipeline.numbers
    _require_plain(strong, residual, mixed)
    sides = pipeline.domain._sides if isinstance(pipeline.domain, Shape) else {}
    is_manufactured = pipeline.recipe is not None and "equation" in pipeline.recipe.parts
    subject = ExportSubject(
        strong, residual, mixed, numbers, chosen, pipeline.title, sides, is_manufactured
    )
    names = Names(writer.reserved(), writer.ignores_case)
    return writer(describe(subject, names, writer.first_index)).source()


def _require_plain(strong: StrongForm, residual: Form, mixed: MixedElement) -> None:
    require_cells_alone(strong, residual, "An export")
    for field in (field for field in mixed.fields if not field.element.is_continuous):
        raise ProblemError(
            f"An export cannot have {field.element.family} elements, as {field.name} has."
        )
    for bc in (bc for bc in residual.bcs if bc.linear):
        raise ProblemError(
            f"An export cannot have {bc.linear[0].typed[0]}, which ties values together."
        )
    if any(unknown.rank == 2 for unknown in strong.unknowns):
        raise ProblemError("An export cannot have an unknown that is a matrix.")


def _without_empty_rest(pipeline: Pipeline) -> tuple[StrongForm, Form]:
    """`manufacture` ends the conditions with one on "rest", even if the others name every side."""
    strong, residual, shape = pipeline.strong, pipeline.residual(), pipeline.domain
    if not (isinstance(shape, Shape) and shape._sides and strong.boundary):
        return strong, residual
    *others, last = strong.boundary
    has_axis = bool(strong.frame.symmetry) and shape._bounds[0][0] == 0
    for slot in conditions_by_slot(strong, last):
        deciding = (e for e in others if e.periodic or slot in conditions_by_slot(strong, e))
        named = {name for entry in deciding for name in entry.place.names}
        if set(shape._sides) - named - {"left" * has_axis}:
            return strong, residual
    if last.place.names != (REST,) or last.periodic:
        return strong, residual
    integrals = tuple(part for part in residual.integrals if part.measure.entry != len(others))
    return replace(strong, boundary=tuple(others)), replace(residual, integrals=integrals)
