"""`export`: the element routines, and any manufactured data, as source text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import ProblemError
from ..mesh.shapes import Shape
from ..options import one_of
from ..output.export.c_writer import CWriter
from ..output.export.describing import Subject, describe
from ..output.export.fortran_writer import FortranWriter
from ..output.export.julia_writer import JuliaWriter
from ..output.export.matlab_writer import MatlabWriter
from ..output.export.names import Names
from ..output.export.numpy_writer import NumpyWriter
from ..output.export.writer import Writer
from ..pipeline import Pipeline

WRITERS: dict[str, type[Writer]] = {
    "numpy": NumpyWriter,
    "c": CWriter,
    "fortran": FortranWriter,
    "matlab": MatlabWriter,
    "julia": JuliaWriter,
}
_OTHER_NAMES = {"python": "numpy", "octave": "matlab"}


def export(pipeline: Pipeline, language: str, options: Mapping[str, Any]) -> str:
    asked = _OTHER_NAMES.get(str(language).lower(), language)
    writer = WRITERS[one_of(*WRITERS)(asked, "The language")]
    settings = pipeline.options(options)
    if settings.method != "fem":
        raise ProblemError(
            f'export writes finite element routines, and method="{settings.method}" has none. '
            'Use method="fem", or derive() to see the equations of this method.'
        )
    subject = Subject(
        pipeline.strong,
        pipeline.residual(),
        pipeline.layout(settings),
        pipeline.numbers,
        settings,
        pipeline.title,
        pipeline.domain._sides if isinstance(pipeline.domain, Shape) else {},
        is_manufactured=pipeline.recipe is not None,
    )
    names = Names(writer.reserved(), writer.ignores_case)
    return writer(describe(subject, names, writer.first_index)).source()
