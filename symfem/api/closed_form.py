"""`closed_form`: the exact solution as a formula, where one can be found and checked in time."""

from __future__ import annotations

from typing import Any

import sympy

from ..base.errors import warn
from ..base.options import Options
from ..base.time_limit import within
from ..exact.closed_forms.checking import Horizon
from ..exact.closed_forms.classical import BoundingBox
from ..exact.closed_forms.search import find_closed_form
from ..forms.conditions import assumed_at_start, initial_values
from ..forms.continuity import require_continuity
from ..forms.presentation import plain_symbols
from ..kernels.open_names import open_names
from ..language.plain_text import plain_text
from ..mesh.shape import Shape
from ..pipeline import Pipeline

_SECONDS = 10


def closed_form(pipeline: Pipeline) -> Any:
    """A formula, a dict of them by name if there are several unknowns, or None."""
    strong, domain, on_domain = pipeline.strong, pipeline.domain, None
    _refuse_bad_input(pipeline)
    if (
        strong.uniform
        or strong.hidden
        or strong.within
        or any(entry.data for entry in strong.given)
    ):
        return None
    if domain is not None:
        if not (isinstance(domain, Shape) and domain._sides):
            return None
        on_domain = pipeline.residual(), BoundingBox(domain._bounds, domain._sides)
    found = within(_SECONDS, lambda: find_closed_form(strong, pipeline.numbers, on_domain))
    if found is None:
        return None
    if found.horizon:
        warn("partial-result", _limited_validity(found.horizon))
    by_name = {}
    for unknown in strong.unknowns:
        entries = [plain_symbols(found.formulas[jet]) for jet in unknown.components]
        by_name[unknown.name] = sympy.ImmutableMatrix(entries) if entries[1:] else entries[0]
    return by_name if len(by_name) > 1 else by_name[strong.names[0]]


def _refuse_bad_input(pipeline: Pipeline) -> None:
    """A misspelt boundary is an error here as it is in `solve`, and not a reason for None."""
    initial_values(pipeline.strong)
    require_continuity(assumed_at_start(pipeline.strong), pipeline.numbers)
    if is_shape := isinstance(pipeline.domain, Shape):
        pipeline.domain._require_numbers()
    if is_shape and not open_names(pipeline.residual().formulas(), pipeline.strong):
        pipeline.system(Options())


def _limited_validity(horizon: Horizon) -> str:
    has_open_constants = len(horizon.signal.free_symbols) > 1
    when = "" if has_open_constants else f", at t = {float(horizon.time):.6g}"
    until = f"until {plain_text(plain_symbols(horizon.signal))} reaches 0{when}"
    return f"The closed form holds only {until}. There the solution or the equation is singular."
