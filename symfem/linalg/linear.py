"""Solve a sparse linear system by whichever method is quickest for it, and check the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import SolveError
from ..base.threads import team, thread_count
from .direct import EPSILON, DirectSolver, Operator, by_parts, equilibrate, judge_condition
from .floating import condition_along
from .krylov import KrylovProblem, conjugate_gradients, conjugate_residuals
from .matrices import is_symmetric, magnitudes, probe, pruned, row_shares
from .multigrid import Multigrid

__all__ = ["LinearSolver", "Structure", "is_symmetric"]

# Below this size, factorising anew is quicker than iterating with the old factors.
_REUSE_SIZE = 3000
_ENTRIES_PER_THREAD = 300_000


@dataclass(frozen=True)
class Structure:
    """What is known of where a matrix comes from. It affects the speed, never the answer."""

    dim: int = 0
    """Of the mesh; 0 without one."""
    components: int = 1
    """Of the single unknown; 0 if there are several unknowns."""
    prolongation: Callable[[], csr_array] | None = None
    """From the free unknowns of the P1 subspace to the matrix's, if the degree is above 1."""
    near_null: Callable[[], np.ndarray] | None = None
    """A vector unknown's rigid motions (n, k), on the P1 subspace if there is a prolongation."""
    symmetric: bool = False
    """Whether the formulas prove that, so that the entries need no examination."""


@dataclass(frozen=True)
class _Preconditioner:
    name: str
    apply: Operator
    limit: int
    """The iterations after which the next method would have been cheaper."""
    definite: bool


class LinearSolver:
    """Solves `matrix @ x = rhs` for about `solves` right sides.

    With `check`, a matrix that is singular to working precision raises `SingularMatrix`, here or
    in `solve`, and one that nearly is warns. Without it, only an exactly singular matrix raises.
    """

    def __init__(
        self,
        matrix: csr_array,
        structure: Structure = Structure(),
        *,
        solves: int = 1,
        check: bool = True,
    ) -> None:
        self._structure, self._solves, self._check = structure, solves, check
        self.method = "dense"
        self.iterations = 0
        self._direct: DirectSolver | None = None
        self._preconditioner: _Preconditioner | None = None
        self._untried = [self._jacobi, self._multigrid]
        self._stale = False
        self._take(matrix)
        self._advance()

    def solve(self, rhs: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
        """The solution; `tolerance` is the relative error that an iteration may leave."""
        if rhs.dtype.kind != "c":
            rhs = np.asarray(rhs, self._matrix.dtype)
        if len(rhs) == 0:
            return rhs.copy()
        if self._direct is not None:
            return self._direct.solve(rhs)
        if rhs.dtype.kind == "c" and self._matrix.dtype.kind != "c":
            return by_parts(lambda part: self.solve(part, tolerance), rhs)
        solution = self._iterate(rhs, tolerance)
        if solution is None:
            self._advance()
            return self.solve(rhs, tolerance)
        return solution

    def update(self, matrix: csr_array) -> None:
        """Change to a nearby matrix, keeping what was built for the last one while it helps."""
        old_type = self._matrix.dtype
        self._take(matrix)
        if self._matrix.dtype != old_type:
            self._preconditioner = None
        elif self._direct is not None and self._factors_are_dear():
            self._preconditioner = _Preconditioner("old LU", self._direct.approximate, 20, False)
        self._direct = None
        if self._preconditioner is None:
            self._advance()
        else:
            self._stale = True

    def _take(self, matrix: csr_array) -> None:
        if not isinstance(matrix, csr_array) or matrix.dtype not in (float, complex):
            matrix = csr_array(matrix, dtype=complex if matrix.dtype.kind == "c" else float)
        if not np.isfinite(matrix.data).all():
            raise SolveError("The matrix has entries that are infinite or not a number.")
        self._matrix = matrix
        self._traits = _Traits(matrix, self._structure.symmetric)

    def _factors_are_dear(self) -> bool:
        dear = self.method == "sparse LU" and self._structure.dim > 1 and self._solves < 3
        return dear and self._matrix.shape[0] > _REUSE_SIZE

    def _advance(self) -> None:
        """Prepare the next method: each is dearer and surer than the one before."""
        if self._untried and self._preconditioner is not None and not self._stale:
            del self._untried[0]
        self._preconditioner, self._stale = None, False
        while self._untried and self._is_worth_iterating():
            with np.errstate(all="ignore"):
                self._preconditioner = self._untried[0]()
                if self._preconditioner is not None and self._is_known_regular():
                    self.method = self._preconditioner.name
                    return
            del self._untried[0]
        self._preconditioner = None
        if self._matrix.shape[0]:
            self._direct = DirectSolver(self._matrix, solves=self._solves, check=self._check)
            self.method = self._direct.method

    def _is_worth_iterating(self) -> bool:
        """Compare rough costs, fitted to measurements, in units of one iterative solve."""
        size, dim, components = (
            self._matrix.shape[0],
            self._structure.dim,
            self._structure.components,
        )
        # Small systems are factorised even if that is a little slower: it leaves only rounding.
        if dim == 2 and components > 0 and size > 15_000 * components**2:
            factorising, substituting = (size / 2500) ** 0.5 / components, 0.15
        elif dim == 3 and size > 4000:
            factorising, substituting = size / 400, size / 20_000
        else:
            return False
        cheaper = factorising + self._solves * substituting > self._solves
        fills_memory = size > 1_500_000
        return (cheaper or fills_memory) and self._traits.phase is not None

    def _jacobi(self) -> _Preconditioner | None:
        """In space, meshes have so few cells across that the diagonal often beats multigrid."""
        size = self._matrix.shape[0]
        largest = 20_000 if self._structure.prolongation else 100_000
        if self._structure.dim < 3 or not self._traits.symmetric or size > largest:
            return None
        limit = 200 if self._structure.components == 1 else 400
        weights = 1 / self._traits.diagonal
        return _Preconditioner("Jacobi", lambda residual: weights * residual, limit, True)

    def _multigrid(self) -> _Preconditioner | None:
        phase, matrix = self._traits.phase, self._traits.essential
        positive = matrix if phase == 1 else (matrix / phase).real
        dim, symmetric = self._structure.dim, self._traits.symmetric
        cycle = Multigrid(positive, dim, self._prolongation, self._near_null, symmetric)
        apply = cycle if phase == 1 else lambda residual: cycle(residual) / phase
        # In space, the cost of factorising grows so fast that it is worth waiting longer.
        limit = 25 if dim < 3 else min(50 + self._matrix.shape[0] // 300, 500)
        return _Preconditioner("multigrid", apply, 2 * limit if symmetric else limit, symmetric)

    @cached_property
    def _prolongation(self) -> csr_array | None:
        return self._structure.prolongation() if self._structure.prolongation else None

    @cached_property
    def _near_null(self) -> np.ndarray | None:
        return self._structure.near_null() if self._structure.near_null else None

    def _is_known_regular(self) -> bool:
        """An iteration finds one of a singular system's solutions and notices nothing, so look."""
        if not self._check:
            return True
        size, motions = self._matrix.shape[0], self._near_null
        if motions is not None and self._prolongation is not None:
            motions = self._prolongation @ motions
        condition = condition_along(
            self._matrix, self._traits.diagonal, np.ones((size, 1)) if motions is None else motions
        )
        judge_condition(condition)
        if self._traits.symmetric and (self._structure.components == 1 or motions is not None):
            return True
        # Whatever the null space is, a right side in no special direction has a part in it.
        rhs = (probe(size) / self._traits.scales[0]).astype(self._matrix.dtype)
        return self._iterate(rhs, 1e-8) is not None

    @np.errstate(all="ignore")
    def _iterate(self, rhs: np.ndarray, tolerance: float) -> np.ndarray | None:
        """The solution if the present preconditioner gets there, judged by the true residual."""
        preconditioner, (rows, columns) = self._preconditioner, self._traits.scales
        assert preconditioner is not None
        largest = np.abs(rhs).max()
        if largest == 0 or not np.isfinite(largest):
            return rhs * largest
        definite = preconditioner.definite and self._traits.symmetric
        iteration = conjugate_gradients if definite else conjugate_residuals
        limit = preconditioner.limit // 2 if self._stale else preconditioner.limit
        # An iteration that goes on to rounding would feel even the entries that rounding left.
        matrix = self._traits.essential if tolerance > 1e-12 else self._matrix
        shares = row_shares(matrix, thread_count(matrix.nnz // _ENTRIES_PER_THREAD))
        with team(len(shares)) as together:

            def multiply(vector: np.ndarray) -> np.ndarray:
                parts = together(lambda share: share @ vector, shares)
                return np.concatenate(parts) if len(parts) > 1 else parts[0]

            # Inner products of numbers near 1e300 would overflow.
            task = KrylovProblem(self._matrix, multiply, rhs / largest, rows, columns, tolerance)
            solution, count = iteration(task, preconditioner.apply, limit)
        indefinite = definite and solution is None and count < limit // 2
        if indefinite and preconditioner.name == "multigrid":
            # It broke down before it could have stalled, but the cycle may still be of use.
            self.iterations += count
            self._preconditioner = replace(preconditioner, limit=limit // 2, definite=False)
            return self._iterate(rhs, tolerance)
        self.iterations += count
        self.method = f"{'CG' if definite else 'GCR'} with {preconditioner.name}"
        return solution * largest if solution is not None and task.is_solved_by(solution) else None


class _Traits:
    """Facts about a matrix that only iterations need, each found when first asked for."""

    def __init__(self, matrix: csr_array, is_proven_symmetric: bool) -> None:
        self._matrix, self._is_proven_symmetric = matrix, is_proven_symmetric

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self._matrix.diagonal()

    @cached_property
    def essential(self) -> csr_array:
        """Without what rounding left of terms that cancel, as half of them do on a grid."""
        return pruned(self._matrix, self.diagonal, 4 * EPSILON)

    @cached_property
    def symmetric(self) -> bool:
        if self._matrix.dtype.kind == "c":
            return False
        return self._is_proven_symmetric or is_symmetric(self._matrix)

    @cached_property
    def phase(self) -> complex | None:
        """The unit number that, divided out, leaves the diagonal's real part positive, if any."""
        phase = np.sign(np.sign(self.diagonal).sum())
        return phase if ((self.diagonal * np.conj(phase)).real > 0).all() else None

    @cached_property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        if self.symmetric and self.phase is not None:
            scale = 1 / np.sqrt(np.abs(self.diagonal))
            return scale, scale
        return equilibrate(magnitudes(self._matrix))
