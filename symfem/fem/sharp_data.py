"""What is too concentrated for the mesh, and would otherwise be lost in silence."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..base.errors import warn
from ..base.trajectory import State
from ..kernels.events import EventLocator
from ..kernels.kernel import Slot
from ..mesh.geometry import extent
from .assembler import Assembler
from .discrete_problem import DiscreteProblem

_MOST_CELLS = 20_000
_ADVICE = "Use more cells, a mesh with nodes there, or delta(...) for a point source."


def check_data(discrete: DiscreteProblem, t: float) -> None:
    space, rules = discrete.space, discrete.rules
    if not space.dim or rules.method != "fem":
        return
    _check_seams(discrete)
    # A rule that the user chose is taken as meant.
    is_worth_it = rules.quadrature is None and len(space.mesh.cells) <= _MOST_CELLS
    if is_worth_it and not _check_switches(discrete):
        _check_quadrature(discrete, t)


def _between_nodes(
    discrete: DiscreteProblem, planes: list[EventLocator], count: int
) -> Iterator[tuple[str, np.ndarray]]:
    """Each run of `count` planes that no vertex lies on or between, with the name of its axis."""
    for axis, events in enumerate(planes):
        if events.kernels:
            lines = np.unique(discrete.space.mesh.points[:, axis])
            slack = 1e-9 * (lines[-1] - lines[0])
            found = events.between(lines[0], lines[-1], discrete.context.at())
            found = found[np.diff(found, prepend=-np.inf) > slack]
            for k in range(len(found) - count + 1):
                run = found[k : k + count]
                if not np.ptp(np.searchsorted(lines, [run[0] - slack, run[-1] + slack])):
                    yield discrete.forms.letters[axis], run


def _check_seams(discrete: DiscreteProblem) -> None:
    for letter, (seam,) in islice(_between_nodes(discrete, discrete.forms.interfaces, 1), 1):
        warn(
            "unresolved",
            f"The manufactured flux jumps at {letter} = {seam:.6g}, inside cells, where that "
            "jump cannot be applied. The result will not approach the exact solution: use a "
            "mesh with facets there.",
        )


def _check_switches(discrete: DiscreteProblem) -> bool:
    for letter, (start, end) in _between_nodes(discrete, discrete.forms.switches_in_space, 2):
        warn(
            "unresolved",
            f"A formula switches at {letter} = {start:.6g} and again at {end:.6g}, with no "
            f"node between them, so what lies there may be missed. {_ADVICE}",
        )
        return True
    return False


def _check_quadrature(discrete: DiscreteProblem, t: float) -> None:
    """Two rules agree on a source that the cells resolve."""
    space, context, gap, total = discrete.space, discrete.context, 0.0, 0.0
    for form, assemble in discrete.data.terms:
        if form.measure == "cells" and None in form.kernel.degree(
            space.degrees, context.parameters
        ):
            assert isinstance(assemble, Assembler) and isinstance(assemble.degree, int)
            finer = Assembler(form, context, [discrete.cells], assemble.degree + 4)
            factor = abs(form.factor(context.at(t=t))[0]) if form.factor else 1
            usual, other = assemble((), t), finer((), t)
            gap += factor * abs(usual - other).sum()
            total += factor * (abs(usual) + abs(other)).sum() / 2
    if gap > 0.1 * total:
        warn(
            "unresolved",
            "The source varies too quickly within a cell: two quadrature rules differ by "
            f"{gap / total:.0%} on its load. {_ADVICE}",
        )


def check_default_mesh(discrete: DiscreteProblem, first: np.ndarray, values: np.ndarray) -> None:
    """On an interval whose cells nobody chose, a layer or a shock may be thinner than one."""
    space = discrete.space
    for field in space.fields if space.dim == 1 and len(space.mesh.cells) >= 100 else ():
        nodal = field.nodal_values(values).ravel()
        spread, rises = abs(nodal - nodal.mean()).max(), abs(np.diff(nodal))
        is_significant = spread > max(1e-8 * abs(values).max(), 1e-3 * abs(first[field.span]).max())
        if is_significant and rises.max() > 0.6 * spread:
            warn(
                "unresolved",
                f"{field.name} changes by much of its range between two nodes, near "
                f"{field.points[rises.argmax(), 0]:.4g}. The default mesh does not resolve that: "
                "give cells, and see whether the result settles.",
            )
            return


def check_pinned(discrete: DiscreteProblem, state: State, t: float) -> None:
    """A scalar held on a point or an axis has no limit under refinement, if that takes a flux."""
    boundary, space = discrete.boundary, discrete.space
    if (
        boundary is None
        or discrete.rules.method != "fem"
        or not (
            discrete.forms.radial_power
            or (space.dim > 1 and any(not e.place.names for e in boundary.entries))
        )
    ):
        return
    fixed = discrete.constraints.fixed
    points, slack = space.points[fixed], 1e-12 * extent(space.mesh)
    is_pinned = (
        abs(points[:, 0]) <= slack if discrete.forms.radial_power else np.zeros(len(fixed), bool)
    )
    for vertex in np.concatenate(
        [np.zeros(0, int), *(selection.vertices for selection in boundary.selections)]
    ):
        is_pinned |= (points == space.mesh.points[vertex]).all(axis=1)
    if not is_pinned.any():
        return
    forces, loads = np.zeros((2, discrete.size))
    forces[fixed], loads[:] = abs(discrete.force(state, t)[fixed]), abs(discrete.data((), t))
    for index, component in enumerate(space.components):
        own = np.isin(fixed, np.arange(discrete.size)[component.span])
        whole = forces[component.span].sum() + loads[component.span].sum()
        is_rounding = (
            whole
            <= 1e-9 * abs(discrete.matrix(0, state, t).diagonal() * state[0])[component.span].sum()
        )
        is_scalar = component.field.count == 1 and Slot(index) in discrete.forms.with_flux
        if is_scalar and not is_rounding and forces[fixed[own & is_pinned]].sum() > 0.1 * whole:
            warn(
                "ill-posed",
                f"{component.field.name} is fixed at a point or on the axis, and holding "
                "it there takes a flux. No area carries that flux, so the result changes "
                "without end as the mesh is refined. Fix it on a part of the boundary; the axis "
                "needs no condition.",
            )
