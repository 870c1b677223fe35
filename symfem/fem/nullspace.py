"""The null space of a problem without Dirichlet values, and the compatibility of its data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import ProblemError, listing, warn
from ..base.trajectory import State
from ..linalg.nullspace import NullSpace
from ..mesh.geometry import cell_sizes, extent
from .discrete_problem import DiscreteProblem
from .space import Subspace
from .structure import rigid_motions

_ROUNDING = 4e-13
_LEAK = 0.05
_MOST_PIECES = 50


def find_null_space(
    discrete: DiscreteProblem,
    matrices: Sequence[csr_array],
    fields: Sequence[Subspace],
    by_piece: bool = False,
) -> NullSpace | None:
    """The rigid-body modes of `fields` that lie in the null space of every reduced matrix."""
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
    moved = np.array([discrete.blocks.sizes(constraints.expand(vector)) for vector in vectors.T])
    involved = tuple(
        f for f, size in zip(discrete.space.fields, moved.max(axis=0), strict=True) if size > 1e-8
    )
    for field in involved:
        if field.count > 1 or field.element.continuity:
            raise ProblemError(
                f"The body is free to move: {field.name} can take a rigid motion that "
                "nothing resists, so there is no one solution. Fix enough values to hold it "
                "against every shift and turn."
            )
    weights = constraints.restrict(discrete.basis_integrals)[:, None] * vectors
    return NullSpace(vectors, weights, tuple(field.name for field in involved))


def linearly_felt(discrete: DiscreteProblem) -> list[Subspace]:
    """The fields whose values enter no nonlinear term, so only linear ones can fix their level."""
    slots = (entry.trial for term in discrete.jacobians[0].terms for entry in term.form.entries)
    felt = {discrete.space.components[s.component].field for s in slots if s and not s.axes}
    return [field for field in discrete.space.fields if field not in felt]


def _free_motions(discrete: DiscreteProblem, field: Subspace, by_piece: bool) -> np.ndarray:
    """Shape (size, k): the field's rigid motions that leave its fixed values alone."""
    fixed, is_outside = discrete.constraints.fixed, discrete.context.is_outside
    fixed = fixed[~is_outside[fixed]]
    held = fixed[(fixed >= field.span.start) & (fixed < field.span.stop)] - field.offset
    held = held[:0] if discrete.constraints.ties else held  # the matrix will tell
    is_scalar = field.count == 1 and field.element.is_nodal
    if not discrete.space.dim or field.element.piola or (is_scalar and len(held) and not by_piece):
        return np.zeros((discrete.size, 0))
    motions = np.hstack(list(_by_piece(field)) if by_piece else [rigid_motions(field)])
    if len(held):
        sizes, directions = np.linalg.eigh(motions[held].T @ motions[held])
        motions = motions @ directions[:, sizes < 1e-14 * max(sizes.max(), 1)]
    whole = np.zeros((discrete.size, motions.shape[1]))
    whole[field.span] = motions
    return whole


def _by_piece(field: Subspace) -> Iterator[np.ndarray]:
    topology, motions = field.dofmap.mesh._topology, rigid_motions(field)
    pieces = topology.pieces[topology.columns[0, field.dofmap.owners]].repeat(field.count)
    for piece in range(min(pieces.max() + 1, _MOST_PIECES)):
        yield motions * (pieces == piece)[:, None]


def _null_vectors(
    matrix: csr_array, candidates: np.ndarray, discrete: DiscreteProblem
) -> np.ndarray:
    """The combinations on which every row cancels to rounding."""
    scale = abs(matrix.copy()) @ abs(candidates).max(axis=1)
    sizes = discrete.blocks.sizes(discrete.constraints.expand(scale))
    by_row = discrete.blocks.spread(sizes)
    # Another field's row may hold nothing but rounding, so it is judged by that field's largest.
    scale += 0.02 * by_row[discrete.constraints.kept] * np.where(candidates.any(axis=1), 1e-12, 1)
    felt = matrix @ candidates / np.maximum(scale, 1e-300)[:, None]
    if discrete.constraints.ties and discrete.space.mesh._is_mapped is not None:
        # A curved wall with slip is tight only at its nodes, so the pressure level is all but free.
        is_pressure = ~candidates[_has_flux(discrete)].any(axis=0)
        felt[:, is_pressure & (abs(felt).max(axis=0) < _LEAK)] = 0
    felt = np.vstack([felt.real, felt.imag, np.zeros((candidates.shape[1],) * 2)])
    combinations = np.linalg.svd(np.linalg.qr(felt, mode="r"))[2].T
    vectors = candidates @ combinations[:, abs(felt @ combinations).max(axis=0) < _ROUNDING]
    vectors = vectors[:, abs(vectors).max(axis=0, initial=0) > 1e-8]
    return vectors / abs(vectors).max(axis=0, initial=1e-300)


def _has_flux(discrete: DiscreteProblem) -> np.ndarray:
    """By kept unknown."""
    found = np.zeros(discrete.size, bool)
    for slot in discrete.forms.with_flux:
        found[discrete.space.components[slot.component].span] = True
    return found[discrete.constraints.kept]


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
    names = listing(null.names)
    is_multiplier = not any(
        discrete.space.components[s.component].field.name in null.names
        for s in discrete.forms.with_flux
    )
    if share > tolerated_imbalance(discrete):
        what = "what flows in and what flows out" if is_multiplier else "sources and fluxes"
        error = ProblemError(
            f"There is no solution. Nothing fixes the level of {names}, so {what} must balance, "
            f"but they differ by {gaps.max():.6g}. Correct the data, or change a boundary "
            "condition."
        )
        error._code = "incompatible-data"
        raise error
    spread = (
        f" Sources and fluxes differ by {gaps.max():.3g} on this mesh, which was spread evenly."
        if share > 1e-8
        else ""
    )
    if not is_multiplier:
        warn(
            "mean-chosen", f"Nothing fixes the level of {names}, so its mean was set to 0.{spread}"
        )


def tolerated_imbalance(discrete: DiscreteProblem) -> float:
    """A polygon in place of a curve, or a coarse rule, upsets the balance by about h²."""
    mesh, rules = discrete.space.mesh, discrete.rules
    if mesh._dim == 1 and rules.method == "fem" and rules.quadrature is None:
        return 1e-6
    return float(
        np.clip(
            (1 if mesh._dim > 1 else 10) * (cell_sizes(mesh).max() / extent(mesh)) ** 2, 1e-6, 0.05
        )
    )
