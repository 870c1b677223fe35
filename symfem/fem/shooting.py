"""Setting up `method="shooting"`: which condition belongs to which end."""

from __future__ import annotations

import numpy as np

from ..base.errors import ProblemError
from ..forms.shooting import shooting_form
from ..kernels.forms import compile_places
from ..kernels.kernel import Kernel
from ..kernels.open_names import require_values
from ..language.lowering import Lowering
from ..language.strong_form import StrongForm
from ..solvers.shooting import Shooter
from ..solvers.trajectory import Trajectory
from .cell_values import AssemblyContext, numeric_parameters
from .guess import Guess
from .space import FunctionSpace


def shoot(
    strong: StrongForm, space: FunctionSpace, parameters: dict[str, complex], guess: Guess | None
) -> Trajectory:
    form = shooting_form(strong)
    require_values([form.curvature, *form.misses], strong)
    context = AssemblyContext(space, numeric_parameters(parameters), compile_places(strong))
    context.places.check_regions()
    if len(context.places.exterior) != 2:
        raise ProblemError("Shooting needs an interval in one piece.")
    left, right = (form.misses[entry] for entry in _entries_of_ends(strong, context))
    kernels = (
        Kernel([formula], strong.frame, strong.components)
        for formula in (form.curvature, left, right)
    )
    first_trial = guess.on(context)[0][:2] if guess else (0.0, 0.0)
    return Shooter(
        context,
        next(kernels),
        next(kernels),
        next(kernels),
        complex if strong.is_complex else float,
    ).solve(*first_trial)


def _entries_of_ends(strong: StrongForm, context: AssemblyContext) -> list[int]:
    """For the left end and the right, the number of its boundary entry, or -1."""
    places = context.places
    facets = [places.boundary(entry.place) for entry in strong.boundary]
    for entry, found in zip(strong.boundary, facets, strict=True):
        if not entry.place.is_rest and not (len(found) and np.isin(found, places.exterior).all()):
            raise places.nowhere(entry.place)
    positions, chosen = places.corners_of(places.exterior).ravel(), []
    for x, end in sorted(zip(positions, places.exterior, strict=True)):
        own = [k for k, found in enumerate(facets) if end in found]
        own = own or [k for k, entry in enumerate(strong.boundary) if entry.place.is_rest]
        if len(own) > 1:
            raise ProblemError(f"There are two conditions at the end {x:g}.")
        pins = strong.boundary[own[0]].conditions[0].pins if own else ()
        for letter, value in pins:
            at = Kernel([Lowering(strong.frame)(value)], strong.frame)(context.at(np.zeros(0)))[0]
            if abs(at - x) > 1e-8 * np.ptp(positions):
                raise ProblemError(f"The condition at the end {x:g} is taken at {letter} = {at:g}.")
        chosen.append(own[0] if own else -1)
    return chosen
