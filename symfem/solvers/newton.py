"""Damped Newton. Every test is on the size of a step, so none depends on an equation's units."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import NotFinite, SingularMatrix, SolveError
from ..linalg.nullspace import ConstrainedSolver, GaugedSolver, NullSpace
from ..linalg.system import DiscreteSystem

TOLERANCE = 1e-10
ROUNDING = 1e-7  # a step below this share of the solution may be nothing else
_SMALLEST_DAMPING = 1e-12
_TOWARDS_POLE = 0.9
_FAR = 0.02  # a step of this share of the solution outdates the Jacobian


@dataclass(frozen=True)
class Equations:
    """In the kept unknowns x. `values` gives all the unknowns that x stands for at time `t`."""

    residual: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray], csr_array]
    values: Callable[[np.ndarray], np.ndarray]
    t: float = 0.0


class NewtonFailure(SolveError):
    """Its message is a clause that says how far the iteration got."""


class Newton:
    """It keeps its Jacobian while that converges quickly, also from one call to the next."""

    most_iterations = 100

    def __init__(
        self,
        discrete: DiscreteSystem,
        null: NullSpace | None = None,
        solves: int = 2,
        check: bool = False,
    ) -> None:
        self.discrete, self.null, self._solves, self._check = discrete, null, solves, check
        self.iterations = self.jacobians = 0
        self.solver: ConstrainedSolver | None = None
        self._is_useful = False

    def forget_jacobian(self) -> None:
        self._is_useful = False

    def solve(self, equations: Equations, x: np.ndarray, patience: int | None = None) -> np.ndarray:
        if not len(x):
            return x
        first = self.iterations
        try:
            with np.errstate(all="ignore"):
                return self._iterate(equations, x, patience or self.most_iterations)
        except SolveError as error:
            self._is_useful, self.solver = False, None
            cause = "the Jacobian is singular." if isinstance(error, SingularMatrix) else error
            raise NewtonFailure(
                f"stopped after {self.iterations - first} iteration(s): {cause}"
            ) from None

    def predicted(self, jacobian: csr_array, residual: np.ndarray) -> np.ndarray:
        """One whole step, for a continuation method."""
        self._refresh(jacobian)
        self._is_useful = False
        return self._correction(residual, 1e-4)

    @property
    def _has_moving_gauge(self) -> bool:
        """A gradient that one Jacobian does not feel may be felt by the next."""
        return isinstance(self.solver, GaugedSolver) and not self.discrete.is_linear

    def _refresh(self, matrix: csr_array) -> None:
        self.jacobians += 1
        if self.solver is None or self._has_moving_gauge:
            self.solver = self.discrete.solver(matrix, self.null, self._solves, self._check)
        else:
            self.solver.update(matrix)

    def _correction(self, residual: np.ndarray, tolerance: float) -> np.ndarray:
        assert self.solver is not None
        if not np.isfinite(residual).all():
            raise NotFinite("the residual overflowed.")
        return self.solver.solve(-residual, tolerance)

    def _iterate(self, equations: Equations, x: np.ndarray, patience: int) -> np.ndarray:
        residual, step = equations.residual(x), None
        norm = StepNorm(self.discrete, equations, x)
        for count in range(patience):
            self.iterations += 1
            is_fresh = not self._is_useful or self._has_moving_gauge
            if is_fresh:
                self._refresh(equations.jacobian(x))
            if is_fresh or step is None:
                step = self._correction(residual, 1e-4 if count else 1e-2)
            norm.look_at(x, step)
            longest = self._longest(equations, x, step)
            if norm.strict(step) <= TOLERANCE and longest == 1:
                self._is_useful = True
                return x + step
            is_far = is_fresh and longest == 1 and self._solves < 3 and norm.lenient(step) > _FAR
            if is_far and (after := self._halved(equations, x + step, residual)) is not None:
                x, residual, self._is_useful = x + step, after, False
                continue
            found = self._damped(equations, x, step, norm, longest, may_damp=is_fresh)
            if found is None:
                if is_fresh and norm.lenient(step) <= ROUNDING:
                    return x  # rounding leaves no more to gain
                if is_fresh:
                    raise SolveError(
                        f"no damping made progress, with steps of {norm.lenient(step):.2g} "
                        f"times the solution{norm.place(x, step)}."
                    )
                self._is_useful = False
                continue
            x, residual, following = found
            if norm.lenient(step) <= TOLERANCE and norm.strict(following) > norm.strict(step) / 2:
                return x  # what is left is a field that is 0 but for rounding
            self._is_useful = (
                norm.lenient(following) < 0.02 * norm.lenient(step)
                or norm.strict(following) <= TOLERANCE
            )
            step = following
        assert step is not None
        raise SolveError(f"it had not settled by then{norm.place(x, step)}.")

    def _longest(self, equations: Equations, x: np.ndarray, step: np.ndarray) -> float:
        """Fraction-to-the-boundary rule: all of the step, or a part that ends short of a pole."""
        if not self.discrete.has_poles:
            return 1.0
        before, after = ((equations.values(y),) for y in (x, x + step))
        return min(1.0, _TOWARDS_POLE * self.discrete.share_to_pole(before, after, equations.t))

    def _halved(
        self, equations: Equations, trial: np.ndarray, residual: np.ndarray
    ) -> np.ndarray | None:
        """The residual at `trial`, if it is half the size in every field.

        Far from the solution the Jacobian will be renewed anyway, and this saves solving with it.
        """
        with suppress(NotFinite):
            after, discrete = equations.residual(trial), self.discrete
            old, new = (
                discrete.blocks.sizes(discrete.constraints.expand(r)) for r in (residual, after)
            )
            return after if (new <= old / 2).all() else None
        return None

    def _damped(
        self,
        equations: Equations,
        x: np.ndarray,
        step: np.ndarray,
        norm: StepNorm,
        longest: float,
        may_damp: bool,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Backtracking line search with the natural monotonicity test."""
        damping, size, failure = longest, norm.lenient(step), None
        while damping >= (_SMALLEST_DAMPING if may_damp and size > ROUNDING else 1):
            trial = x + damping * step
            try:
                residual = equations.residual(trial)
                following = self._correction(residual, 1e-2)
                if norm.lenient(following) <= (1 - damping / 10) * size:
                    return trial, residual, following
                failure = None
            except NotFinite as error:
                failure = error
            damping /= 2 if damping > 0.1 else 5
        if failure and may_damp:
            raise failure
        return None


class StepNorm:
    """Measures a step against the solution, field by field."""

    def __init__(self, discrete: DiscreteSystem, equations: Equations, x: np.ndarray) -> None:
        self.discrete, self.equations = discrete, equations
        # The solution may be 0, which no relative test would ever accept.
        self.floor = 1e-6 * discrete.blocks.sizes(equations.values(x)) + 1e-300
        self.sizes = self.floor

    def look_at(self, x: np.ndarray, step: np.ndarray) -> None:
        here, there = (self.discrete.blocks.sizes(self.equations.values(y)) for y in (x, x + step))
        self.sizes = np.maximum(np.maximum(here, there), self.floor)

    def place(self, x: np.ndarray, step: np.ndarray) -> str:
        """Where the step is largest, as the end of a sentence."""
        span = self.discrete.blocks.spans[(self._of(step) / self.sizes).argmax()]
        dof = span.start + abs(self.discrete.constraints.expand(step)[span]).argmax()
        return f", worst where {self.discrete.describe(self.equations.values(x), dof)}"

    def _of(self, step: np.ndarray) -> np.ndarray:
        return self.discrete.blocks.sizes(self.discrete.constraints.expand(step))

    def strict(self, step: np.ndarray) -> float:
        return float((self._of(step) / self.sizes).max())

    def lenient(self, step: np.ndarray) -> float:
        """A field far smaller than another may be nothing but rounding, so it counts for less."""
        return float((self._of(step) / np.maximum(self.sizes, 1e-3 * self.sizes.max())).max())
