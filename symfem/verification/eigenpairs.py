"""The check of `modes` itself: against the QZ algorithm, and by the residual of each pair."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

from ..base.errors import ProblemError, SymfemError
from ..fem.system import AssembledSystem
from ..linalg.matrices import EPSILON
from ..solvers import eigenvalues
from ..solvers.pencil import equilibrated, typical_rate, unpinned
from .plan import VerificationPlan
from .verdicts import Finding

_COUNT = 6
_LARGEST_QZ = 700


def check_modes(plan: VerificationPlan, open_names: Collection[str]) -> Finding | None:
    """None unless the problem is an eigenproblem in "lambda", or in its only open name."""
    name = next(iter(open_names)) if len(open_names) == 1 else "lambda"
    if name not in open_names or plan.time_order or plan.options.method == "shooting":
        return None
    checked = []
    for cells, discrete in _systems(plan, name):
        if fault := _fault(discrete):
            return Finding("fail", f"With {cells} cells, modes() {fault}")
        checked.append(cells)
    if not checked:
        return None
    return Finding(
        "pass",
        f"With {' and '.join(checked)} cells, the eigenpairs of modes() satisfy the assembled "
        "equations, and agree with the QZ algorithm where the mesh is small enough for it.",
    )


def _systems(plan: VerificationPlan, name: str) -> Iterator[tuple[str, AssembledSystem]]:
    """On the finest mesh for the dense eigensolver, and on the coarsest for the iterative one."""
    statement = plan.pipeline.statement
    given = tuple(definition for definition in statement.given if definition.name != name)
    pipeline = replace(plan.pipeline, statement=replace(statement, given=given))
    small, large = [], []
    with suppress(ProblemError):
        for level in plan.meshes.levels:
            discrete = pipeline.system(plan.on(level), name)
            if discrete.has_data or not discrete.has_constant_matrices:
                return
            if len(discrete.constraints.kept) > eigenvalues.LARGEST_DENSE:
                large = [(plan.cells_text(level), discrete)]
                break
            small = [(plan.cells_text(level), discrete)]
    for cells, discrete in (*small, *large):
        if all(matrix.count_nonzero() for matrix in _matrices(discrete)):
            yield cells, discrete


def _matrices(discrete: AssembledSystem) -> list[csr_array]:
    return [discrete.constraints.reduce(discrete.linear[k]((), 0.0)) for k in (0, 1)]


def _fault(discrete: AssembledSystem) -> str | None:
    stiffness, mass = _matrices(discrete)
    expected, errors, count = np.zeros(0), np.zeros(0), 1
    if stiffness.shape[0] <= _LARGEST_QZ:
        kept = unpinned(discrete)
        expected, errors = _by_qz(stiffness[kept][:, kept], mass[kept][:, kept])
        if gauge := eigenvalues.gradients_left_out(discrete, stiffness, mass):
            one = gauge.gradients[:, [0]].toarray()[:, 0]
            theirs = np.argsort(abs(expected - one @ (stiffness @ one) / (one @ (mass @ one))))
            others = np.sort(theirs[gauge.gradients.shape[1] :])
            expected, errors = expected[others], errors[others]
        if not (count := min(len(expected), _COUNT)):
            return None
    try:
        values, modes = eigenvalues.find_modes(discrete, count, 0.0)
    except SymfemError as error:
        return f"gives no result. {error}"
    vectors = modes.T[discrete.constraints.kept]
    residuals = abs(stiffness @ vectors - values * (mass @ vectors))
    inertia, elastic = (abs(matrix.copy()) @ abs(vectors) for matrix in (mass, stiffness))
    terms = elastic + (abs(values) + typical_rate(stiffness, mass)) * inertia
    allowed = (1e-7 * abs(values) * inertia + 1e-11 * terms).max(axis=0)
    for value in values[~(residuals.max(axis=0) < allowed)]:
        return f"gives {value:.6g} with a mode that does not satisfy the assembled equations."
    if not len(expected):
        return None
    gaps = abs(values[:, None] - expected) - errors
    is_unmatched = len(values) != count or gaps[linear_sum_assignment(gaps > 0)].max() > 0
    if is_unmatched or abs(values).max() > (abs(expected) + errors)[:count].max():
        found, right = (", ".join(f"{v:.8g}" for v in part[:count]) for part in (values, expected))
        return f"gives the eigenvalues {found}, where the QZ algorithm finds {right}."
    return None


def _by_qz(stiffness: csr_array, mass: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The finite eigenvalues by size, and bounds on their errors from their condition numbers."""
    scale = typical_rate(stiffness, mass)
    above, below = (matrix.toarray() for matrix in equilibrated(stiffness, scale * mass))
    with np.errstate(all="ignore"):
        values, left, right = scipy.linalg.eig(above, below, left=True)
        lengths = np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0)
        conditions = lengths / abs((left.conj() * (below @ right)).sum(axis=0))
        errors = 1e-7 * abs(values) + 1e3 * EPSILON * (1 + abs(values)) * conditions
    order = np.argsort(abs(values))[: np.count_nonzero(abs(values) < 1e4)]
    return scale * values[order], scale * errors[order]
