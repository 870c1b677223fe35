"""`export`: the element routines, and any manufactured data, as source text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ..base.errors import ProblemError, listing, warn
from ..base.places import REST
from ..elements.mixed import MixedElement
from ..forms.element_choice import require_cells_alone, require_no_totals
from ..forms.form import Form
from ..forms.operator_structure import conditions_by_slot
from ..language.options import one_of, read_options
from ..language.strong_form import StrongForm
from ..mesh.shape import Shape
from ..output.export.c_writer import CWriter
from ..output.export.cpp_writer import CppWriter
from ..output.export.data import DataSubject, describe_data
from ..output.export.describing import ExportSubject, describe
from ..output.export.fields import Sides
from ..output.export.fortran_writer import FortranWriter
from ..output.export.julia_writer import JuliaWriter
from ..output.export.matlab_writer import MatlabWriter
from ..output.export.moose_writer import MooseWriter
from ..output.export.ngsolve_writer import NgsolveWriter
from ..output.export.numpy_writer import NumpyWriter
from ..output.export.openfoam_writer import OpenFoamWriter
from ..output.export.ufl_writer import UflWriter
from ..output.export.vocabulary import Names
from ..output.export.writer import Writer
from ..pipeline import Pipeline
from .exported_data import flat_parts, require_continuous_flux

WRITERS: dict[str, type[Writer]] = {
    "numpy": NumpyWriter,
    "c": CWriter,
    "cpp": CppWriter,
    "fortran": FortranWriter,
    "matlab": MatlabWriter,
    "julia": JuliaWriter,
}
DATA_WRITERS: dict[str, type[Writer]] = {
    "ufl": UflWriter,
    "ngsolve": NgsolveWriter,
    "moose": MooseWriter,
    "openfoam": OpenFoamWriter,
}
_OTHER_NAMES = {"python": "numpy", "octave": "matlab", "c++": "cpp", "dolfinx": "fenicsx"}


def read_language(language: str) -> str:
    asked = _OTHER_NAMES.get(str(language).lower(), language)
    return one_of(*WRITERS, *DATA_WRITERS, "fenicsx")(asked, "The language")


def is_data_alone(language: str, part: str | None) -> bool:
    is_implied = read_language(language) in DATA_WRITERS
    return (part is not None and bool(one_of("data")(part, "part"))) or is_implied


def _is_manufactured(pipeline: Pipeline) -> bool:
    return pipeline.recipe is not None and "equation" in pipeline.recipe.parts


def _sides(pipeline: Pipeline) -> Sides:
    return pipeline.domain._sides if isinstance(pipeline.domain, Shape) else {}


def export_data(pipeline: Pipeline, language: str, options: Mapping[str, Any]) -> str:
    writer = (WRITERS | DATA_WRITERS | {"fenicsx": UflWriter})[read_language(language)]
    if not _is_manufactured(pipeline):
        raise ProblemError(
            "Only manufactured data can be exported alone, and this problem has none. Call "
            f'manufacture() first: problem.manufacture().export("{language}", part="data").'
        )
    read_options(options)
    strong = pipeline.strong
    require_no_totals(strong, "An export")
    require_continuous_flux(pipeline)
    if _has_empty_rest(pipeline):
        strong = replace(strong, boundary=strong.boundary[:-1])
    parts = partial(flat_parts, pipeline)
    subject = DataSubject(strong, pipeline.numbers, pipeline.title, _sides(pipeline), parts)
    if writer is OpenFoamWriter:
        source = OpenFoamWriter.of(subject).source()
    else:
        source = writer(describe_data(subject, writer)).source()
    if unused := [name for name, value in options.items() if value is not None]:
        warn("option", f"The data are exported alone, so {listing(unused)} had no effect.")
    return source


def export(pipeline: Pipeline, language: str, options: Mapping[str, Any]) -> str:
    writer = WRITERS[read_language(language)]
    chosen = pipeline.options(options)
    if chosen.method != "fem":
        raise ProblemError(
            f'export writes finite element routines, and method="{chosen.method}" has none. '
            'Use method="fem", or derive() to see the equations of this method.'
        )
    strong, residual = _without_empty_rest(pipeline)
    mixed, numbers = pipeline.layout(chosen), pipeline.numbers
    _require_plain(strong, residual, mixed)
    sides, is_manufactured = _sides(pipeline), _is_manufactured(pipeline)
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
    strong, residual = pipeline.strong, pipeline.residual()
    if not _has_empty_rest(pipeline):
        return strong, residual
    others = strong.boundary[:-1]
    integrals = tuple(part for part in residual.integrals if part.measure.entry != len(others))
    return replace(strong, boundary=others), replace(residual, integrals=integrals)


def _has_empty_rest(pipeline: Pipeline) -> bool:
    """`manufacture` ends the conditions with one on "rest", even if the others name every side."""
    strong, shape = pipeline.strong, pipeline.domain
    if not (isinstance(shape, Shape) and shape._sides and strong.boundary):
        return False
    *others, last = strong.boundary
    has_axis = bool(strong.frame.symmetry) and shape._bounds[0][0] == 0
    for slot in conditions_by_slot(strong, last):
        deciding = (e for e in others if e.periodic or slot in conditions_by_slot(strong, e))
        named = {name for entry in deciding for name in entry.place.names}
        if set(shape._sides) - named - {"left" * has_axis}:
            return False
    return last.place.names == (REST,) and not last.periodic
