"""Solve a sparse linear system by the method of least estimated cost, and check the result."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import SolveError
from ..base.threads import team, thread_count
from ..base.work import spend
from .costs import IterationCost, direct_cost, fill_of_box, multigrid_iterations
from .direct import DirectSolver, by_parts, judge_condition
from .floating import condition_along
from .krylov import KrylovProblem, conjugate_gradients, conjugate_residuals
from .matrices import magnitudes, probe, row_shares
from .multigrid import AuxiliaryCycle
from .preconditioners import BlockTriangular, Preconditioner, jacobi, multigrid
from .scaling import block_maxima
from .structure import Structure
from .traits import Traits

# Small systems are factorised even if that is a little slower: it leaves only rounding.
_LEAST_TO_ITERATE = {2: 15_000, 3: 4000}
# Below this size, factorising anew is quicker than iterating with the old factors.
_REUSE_SIZE = 3000
_ENTRIES_PER_THREAD = 300_000
_MOST_ITERATIONS = 1000
_UNKNOWN = Structure()


class LinearSolver:
    """Solves `matrix @ x = rhs` for about `solves` right sides.

    With `check`, a matrix that is singular to working precision raises `SingularMatrix`, here or
    in `solve`, and one that nearly is warns. Without it, they may give huge values instead.
    """

    def __init__(
        self,
        matrix: csr_array,
        structure: Structure = _UNKNOWN,
        *,
        solves: int = 1,
        check: bool = True,
    ) -> None:
        self._structure, self._solves, self._check = structure, solves, check
        self.method = "dense"
        self.iterations = 0
        self._direct: DirectSolver | None = None
        self._preconditioner: Preconditioner | None = None
        self._limit = 0  # the iterations after which the next method would have been cheaper
        # Bound methods would make a cycle, which keeps large arrays until the next collection.
        own = LinearSolver
        self._untried = [own._blocks] if structure.blocks else [own._jacobi, own._multigrid]
        if structure.auxiliary:
            self._untried = [own._auxiliary]
        elif not all(block.components for _, block in structure.blocks):
            self._untried = []
        self._stale = False
        self._take(matrix)
        self._advance()

    @property
    def matrix(self) -> csr_array:
        return self._matrix

    @property
    def is_direct(self) -> bool:
        return self._direct is not None

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the rows and the columns, that equilibrate the matrix."""
        return self._traits.scales

    def roughly(self, rhs: np.ndarray) -> np.ndarray:
        """By the factors, or by one application of the preconditioner."""
        if self._preconditioner is None:
            return self.solve(rhs)
        if rhs.dtype.kind == "c" and self._matrix.dtype.kind != "c":
            return by_parts(self._preconditioner.apply, rhs)
        return self._preconditioner.apply(rhs)

    def solve(self, rhs: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
        """The solution; `tolerance` is the relative error that an iteration may leave."""
        if rhs.dtype.kind != "c":
            rhs = np.asarray(rhs, self._matrix.dtype)
        if len(rhs) == 0:
            return rhs.copy()
        if self._direct is not None:
            return self._direct.solve(rhs, tolerance)
        if rhs.dtype.kind == "c" and self._matrix.dtype.kind != "c":
            return by_parts(lambda part: self.solve(part, tolerance), rhs)
        solution = self._iterate(rhs, tolerance)
        if solution is None:
            self._advance()
            return self.solve(rhs, tolerance)
        return self._by_blocks(rhs, solution, tolerance) if self._structure.blocks else solution

    @np.errstate(all="ignore")
    def _by_blocks(self, rhs: np.ndarray, solution: np.ndarray, tolerance: float) -> np.ndarray:
        """One norm may hide a field whose terms are small. Weights by block then bring it out."""
        spans, rows = self._structure.spans, self._traits.scales[0]
        residual = rhs - self._matrix @ solution
        terms = block_maxima(rows * (magnitudes(self._matrix) @ abs(solution) + abs(rhs)), spans)
        rows = rows / np.where(terms > 0, terms, terms.max())
        excess = (rows * abs(residual)).max() / (100 * tolerance)
        more = self._iterate(residual, min(0.1 / excess, 1e-3), rows) if excess > 1 else None
        return solution if more is None else solution + more

    def update(self, matrix: csr_array) -> None:
        """Change to a nearby matrix, keeping what was built for the last one while it helps."""
        old_type = self._matrix.dtype
        self._take(matrix)
        if self._matrix.dtype != old_type:
            self._preconditioner = None
        elif self._direct is not None and self._factors_are_dear():
            self._preconditioner = Preconditioner("old LU", self._direct.approximate, False)
            self._limit = 12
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
        self._traits = Traits(matrix, self._structure.symmetric)

    def _factors_are_dear(self) -> bool:
        dear = self.method.startswith("multifrontal") and self._solves < 3
        return dear and self._matrix.shape[0] > _REUSE_SIZE

    def _advance(self) -> None:
        """Prepare the next method: each is dearer and surer than the one before."""
        if self._untried and self._preconditioner is not None and not self._stale:
            del self._untried[0]
        self._preconditioner, self._stale = None, False
        size = self._matrix.shape[0]
        while self._untried and size > _LEAST_TO_ITERATE.get(self._structure.dim, np.inf):
            with np.errstate(all="ignore"):
                self._preconditioner = self._untried[0](self)
                if self._preconditioner is not None and self._is_known_regular():
                    self.method = self._preconditioner.name
                    return
            del self._untried[0]
        self._preconditioner = None
        if size:
            self._direct = DirectSolver(self._matrix, self._structure, self._check)
            self.method = self._direct.method

    def _pays(self, method: IterationCost) -> bool:
        """Whether it should beat a factorisation. If so, it may go on until it no longer could."""
        size, structure = self._matrix.shape[0], self._structure
        cube = np.full(structure.dim, size ** (1 / structure.dim))
        fill = fill_of_box(size, structure.layers() if structure.layers else cube)
        solves = self._solves + (self._check and not self._traits.symmetric)
        budget = (direct_cost(fill, self._traits, self._solves) - method.setup) / solves
        self._limit = int(min(max(budget / method.each, 2 * method.expected), _MOST_ITERATIONS))
        return method.expected * method.each < budget

    def _jacobi(self) -> Preconditioner | None:
        """In space, meshes have so few cells across that the diagonal often beats multigrid."""
        structure, traits, size = self._structure, self._traits, self._matrix.shape[0]
        if structure.dim < 3 or not traits.symmetric or traits.phase is None:
            return None
        layers = structure.layers() if structure.layers else np.full(3, size ** (1 / 3))
        # A slender body bends, which squares its condition number.
        expected = 3.5 * layers.max() * (layers.max() / layers.min() if structure.near_null else 1)
        if expected > (
            170 if structure.near_null or not structure.prolongation else 95
        ) or not self._pays(IterationCost(0, 1.2, expected)):
            return None
        self._limit = min(self._limit, 200 if structure.components == 1 else 400)
        return jacobi(traits)

    def _multigrid(self) -> Preconditioner | None:
        expected = multigrid_iterations(self._traits, self._structure)
        if self._structure.components and self._pays(IterationCost(50, 5.5, expected)):
            return multigrid(self._traits, self._structure)
        return None

    def _auxiliary(self) -> Preconditioner | None:
        structure, traits = self._structure, self._traits
        is_real = traits.phase in (1, -1) and self._matrix.dtype.kind == "f"
        if not (is_real and traits.symmetric and self._pays(IterationCost(120, 8, 40))):
            return None
        assert structure.auxiliary is not None and traits.phase is not None
        sign, matrix = traits.phase.real, self._matrix
        cycle = AuxiliaryCycle(
            matrix if sign > 0 else -matrix, structure.auxiliary(), structure.dim
        )
        apply = Preconditioner("auxiliary spaces", lambda residual: sign * cycle(residual), True)
        return apply if cycle.is_definite else None

    def _blocks(self) -> Preconditioner | None:
        if not self._pays(IterationCost(60, 7, 15)):
            return None
        blocks = BlockTriangular(self._matrix, self._structure)
        each = [
            multigrid_iterations(traits, Structure(self._structure.dim))
            for traits in blocks.elliptic
        ]
        expected = max(each, default=np.inf) * (2.5 if blocks.has_constraints else 1.3)
        return blocks.build() if self._pays(IterationCost(60, 7, expected)) else None

    def _is_known_regular(self) -> bool:
        """An iteration finds one of a singular system's solutions and notices nothing, so look."""
        if not self._check or self._structure.auxiliary:  # there the gauge has been looked for
            return True
        size, structure = self._matrix.shape[0], self._structure
        if not structure.blocks:
            motions = structure.near_null() if structure.near_null else np.ones((size, 1))
            if structure.near_null and structure.prolongation:
                motions = structure.prolongation() @ motions
            judge_condition(condition_along(self._matrix, self._traits.diagonal, motions))
            if self._traits.symmetric and (structure.components == 1 or structure.near_null):
                return True
        # Whatever the null space is, a right side in no special direction has a part in it.
        rhs = (probe(size) / self._traits.scales[0]).astype(self._matrix.dtype)
        return self._iterate(rhs, 1e-7) is not None

    @np.errstate(all="ignore")
    def _iterate(
        self, rhs: np.ndarray, tolerance: float, weights: np.ndarray | None = None
    ) -> np.ndarray | None:
        """The solution if the present preconditioner gets there, judged by the true residual."""
        preconditioner, (rows, columns) = self._preconditioner, self._traits.scales
        assert preconditioner is not None
        rows = rows if weights is None else weights
        largest = np.abs(rhs).max()
        if largest == 0 or not np.isfinite(largest):
            return rhs * largest
        definite = preconditioner.definite and self._traits.symmetric
        iteration = conjugate_gradients if definite else conjugate_residuals
        limit = self._limit // 2 if self._stale else self._limit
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
        spend(200 * count, 7 * count * matrix.nnz)
        indefinite = definite and solution is None and count < limit // 2
        if indefinite and preconditioner.name == "multigrid":
            # It broke down before it could have stalled, but the cycle may still be of use.
            self.iterations += count
            self._preconditioner, self._limit = preconditioner._replace(definite=False), limit // 2
            return self._iterate(rhs, tolerance)
        self.iterations += count
        self.method = f"{'CG' if definite else 'GCR'} with {preconditioner.name}"
        return solution * largest if solution is not None and task.is_solved_by(solution) else None
