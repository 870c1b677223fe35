"""Solutions that are free up to a constant: finding that out, and fixing them by their mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from ..base.errors import ProblemError, listing, warn
from ..fem.cell_values import State
from ..fem.discrete_problem import DiscreteProblem
from ..fem.space import Subspace
from ..fem.structure import rigid_motions, structure_of
from ..linalg.linear import LinearSolver
from ..mesh.geometry import cell_sizes, extent

_ROUNDING = 4e-13
_MOST_PIECES = 50


@dataclass(frozen=True)
class NullSpace:
    """`vectors` and `weights` are (n_kept, k). A solution x is fixed by `weights.T @ x = 0`."""

    vectors: np.ndarray
    weights: np.ndarray
    fields: tuple[Subspace, ...]

    def without_mean(self, reduced: np.ndarray) -> np.ndarray:
        return reduced - self.vectors @ np.linalg.solve(
            self.weights.T @ self.vectors, self.weights.T @ reduced
        )


def find_null_space(
    discrete: DiscreteProblem,
    matrices: Sequence[csr_array],
    fields: Sequence[Subspace],
    by_piece: bool = False,
) -> NullSpace | None:
    """The rigid motions of `fields`, alone or combined, that none of the reduced matrices feels."""
    constraints, vectors = discrete.constraints, None
    candidates = [
        motion for field in fields for motion in _free_motions(discrete, field, by_piece).T
    ]
    if candidates:
        vectors = np.column_stack(candidates)[constraints.kept]
    for matrix in matrices:
        if vectors is not None and vectors.size:
            vectors = _null_vectors(matrix, vectors, discrete)
    if vectors is None or not vectors.size:
        return None
    moved = np.array(
        [discrete.space.field_sizes(constraints.expand(vector)) for vector in vectors.T]
    )
    involved = tuple(
        f for f, size in zip(discrete.space.fields, moved.max(axis=0), strict=True) if size > 1e-8
    )
    for field in involved:
        if field.layout.count > 1 or field.layout.hermite:
            raise ProblemError(
                f"The body is free to move: {field.layout.name} can take a rigid motion that "
                "nothing resists, so there is no one solution. Fix enough values to hold it "
                "against every shift and turn."
            )
    weights = constraints.restrict(discrete.basis_integrals)[:, None] * vectors
    return NullSpace(vectors, weights, involved)


def linearly_felt(discrete: DiscreteProblem) -> list[Subspace]:
    """The fields whose values enter no nonlinear term, so only linear ones can fix their level."""
    slots = (entry.trial for term in discrete.jacobians[0].terms for entry in term.form.entries)
    felt = {discrete.space.components[s.component].field for s in slots if s and not s.axes}
    return [field for field in discrete.space.fields if field not in felt]


def _free_motions(discrete: DiscreteProblem, field: Subspace, by_piece: bool) -> np.ndarray:
    """Shape (size, k): the field's rigid motions that leave its fixed values alone."""
    fixed = discrete.constraints.fixed
    held = fixed[(fixed >= field.span.start) & (fixed < field.span.stop)] - field.offset
    is_scalar = field.layout.count == 1 and not field.layout.hermite
    if not discrete.space.dim or (is_scalar and len(held) and not by_piece):
        return np.zeros((discrete.size, 0))
    motions = np.hstack(list(_by_piece(field)) if by_piece else [rigid_motions(field)])
    if len(held):
        sizes, directions = np.linalg.eigh(motions[held].T @ motions[held])
        motions = motions @ directions[:, sizes < 1e-14 * max(sizes.max(), 1)]
    whole = np.zeros((discrete.size, motions.shape[1]))
    whole[field.span] = motions
    return whole


def _by_piece(field: Subspace) -> Iterator[np.ndarray]:
    topology, motions = field.nodes.mesh._topology, rigid_motions(field)
    pieces = topology.pieces[topology.columns[0, field.nodes.owners]].repeat(field.layout.count)
    for piece in range(min(pieces.max() + 1, _MOST_PIECES)):
        yield motions * (pieces == piece)[:, None]


def _null_vectors(
    matrix: csr_array, candidates: np.ndarray, discrete: DiscreteProblem
) -> np.ndarray:
    """The combinations on which every row cancels to rounding."""
    scale = abs(matrix.copy()) @ abs(candidates).max(axis=1)
    sizes = discrete.space.field_sizes(discrete.constraints.expand(scale))
    by_row = np.repeat(sizes, [field.size for field in discrete.space.fields])
    # Another field's row may hold nothing but rounding, so it is judged by that field's largest.
    scale += 0.02 * by_row[discrete.constraints.kept] * np.where(candidates.any(axis=1), 1e-12, 1)
    felt = matrix @ candidates / np.maximum(scale, 1e-300)[:, None]
    felt = np.vstack([felt.real, felt.imag, np.zeros((candidates.shape[1],) * 2)])
    combinations = np.linalg.svd(np.linalg.qr(felt, mode="r"))[2].T
    vectors = candidates @ combinations[:, abs(felt @ combinations).max(axis=0) < _ROUNDING]
    vectors = vectors[:, abs(vectors).max(axis=0, initial=0) > 1e-8]
    return vectors / abs(vectors).max(axis=0, initial=1e-300)


class ConstrainedSolver:
    """A `LinearSolver` of a reduced matrix, whose solutions have mean 0 if it has a null space.

    What cannot be solved for is then spread evenly over the domain. Springs on a few unknowns
    keep the matrix sparse and definite, and that spread is chosen to leave them unstretched.
    """

    def __init__(
        self,
        discrete: DiscreteProblem,
        matrix: csr_array,
        null: NullSpace | None = None,
        solves: int = 1,
        check: bool = True,
    ) -> None:
        self.null = null
        # Iterations go on to rounding, unless that is dear and far below the element's own error.
        self._tolerance = (
            1e-10 if matrix.shape[0] > 100_000 and max(discrete.space.degrees) < 3 else 1e-13
        )
        if null:
            self._pinned = scipy.linalg.qr(null.vectors.T, mode="r", pivoting=True)[1][
                : null.vectors.shape[1]
            ]
        self.linear = LinearSolver(
            self._pinned_matrix(matrix),
            structure_of(discrete),
            solves=solves + bool(null),
            check=check,
        )
        self._spread: np.ndarray | None = None

    def _pinned_matrix(self, matrix: csr_array) -> csr_array:
        if not self.null:
            return matrix
        pinned, diagonal = self._pinned.astype(np.int32), matrix.diagonal()
        stiffness = diagonal[pinned]
        for k in np.flatnonzero(stiffness == 0):
            # A multiplier has no diagonal; this is about that of its Schur complement.
            row = matrix[pinned[k : k + 1]]
            beside = diagonal[row.indices]
            stiffness[k] = -(row.data**2 / np.where(beside == 0, np.inf, beside)).sum() or 1
        return matrix + csr_array((stiffness, (pinned, pinned)), shape=matrix.shape)

    def update(self, matrix: csr_array) -> None:
        self.linear.update(self._pinned_matrix(matrix))
        self._spread = None

    def solve(self, rhs: np.ndarray, tolerance: float | None = None) -> np.ndarray:
        solution = self.linear.solve(rhs, tolerance or self._tolerance)
        if not self.null:
            return solution
        if self._spread is None:
            self._spread = np.column_stack(
                [self.linear.solve(weights) for weights in self.null.weights.T]
            )
        amounts = np.linalg.solve(self._spread[self._pinned], solution[self._pinned])
        return self.null.without_mean(solution - self._spread @ amounts)


def check_balance(discrete: DiscreteProblem, null: NullSpace, state: State, t: float) -> None:
    """Refuse data that admit no solution, and say that a mean was chosen (but a pressure's)."""
    constraints = discrete.constraints
    lifted = constraints.imposed(discrete.zeros(), t)
    parts = (
        discrete.data((), t),
        discrete.linear[0](state, t) @ lifted,
        discrete.nonlinear(state, t),
    )
    # A row of a difference scheme is not yet multiplied by the size of its cell.
    tests = null.weights if discrete.rules.method == "fd" else null.vectors
    totals = abs(tests).T @ constraints.restrict(sum(map(abs, parts)))
    gaps = abs(tests.T @ constraints.restrict(discrete.force(state, t)))
    # Under a sliding lid the data themselves are only rounding, which is no measure of a gap.
    terms = abs(discrete.matrix(0, [*state, discrete.zeros()], t).copy()) @ abs(state[0])
    rounding = 1e-14 * (abs(tests).T @ constraints.restrict(terms))
    share = np.max(
        gaps / np.maximum(totals, 1e-300),
        where=(gaps > rounding) & (totals > 100 * rounding),
        initial=0,
    )
    names = listing(field.layout.name for field in null.fields)
    is_multiplier = not any(
        discrete.space.components[s.component].field in null.fields
        for s in discrete.forms.with_flux
    )
    if share > _tolerated_imbalance(discrete):
        what = "what flows in and what flows out" if is_multiplier else "sources and fluxes"
        raise ProblemError(
            f"There is no solution. Nothing fixes the level of {names}, so {what} must balance, "
            f"but they differ by {gaps.max():.6g}. Correct the data, or change a boundary "
            "condition."
        )
    spread = (
        f" Sources and fluxes differ by {gaps.max():.3g} on this mesh, which was spread evenly."
        if share > 1e-8
        else ""
    )
    if not is_multiplier:
        warn(f"Nothing fixes the level of {names}, so its mean was set to 0.{spread}")


def _tolerated_imbalance(discrete: DiscreteProblem) -> float:
    """A polygon in place of a curve, or a coarse rule, upsets the balance by about h²."""
    mesh, rules = discrete.space.mesh, discrete.rules
    if mesh._dim == 1 and rules.method == "fem" and rules.quadrature is None:
        return 1e-6
    return float(
        np.clip(
            (1 if mesh._dim > 1 else 10) * (cell_sizes(mesh).max() / extent(mesh)) ** 2, 1e-6, 0.05
        )
    )
