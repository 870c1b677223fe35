"""Slower relatives of Newton's method that converge from farther away."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..base.errors import NotFinite, SingularMatrix, SolveError
from .newton import ROUNDING, TOLERANCE, Equations, Newton, StepNorm

_MOST_TRIALS = 40
# Pseudo-time steps, in units of an unknown's own time to relax.
_SHORTEST, _LONGEST = 1e-4, 1e14


class Descent(Newton):
    """Newton's method with an exact line search, which converges on convex problems.

    Each step ends where the residual is orthogonal to it. If the equations are the gradient of an
    energy, that is the least energy along the step, which may also lie beyond the step's end.
    """

    most_iterations = 1000

    def _iterate(self, equations: Equations, x: np.ndarray, patience: int) -> np.ndarray:
        residual, norm = equations.residual(x), StepNorm(self.discrete, equations, x)
        signs: set[bool] = set()
        at_rounding = stalls = 0
        for _ in range(patience):
            self.iterations += 1
            self._refresh(equations.jacobian(x))
            step = self._correction(residual, 1e-4)
            norm.look_at(x, step)
            if norm.strict(step) <= TOLERANCE and self._longest(equations, x, step) == 1:
                return x + step
            length, after = self._line_minimum(equations, x, step, residual)
            if norm.lenient(step) <= ROUNDING:
                at_rounding += 1
                if at_rounding > 10:
                    return x
            else:
                signs.add(bool(np.vdot(step, residual).real > 0))
                # Where the Jacobian is nearly singular, a tiny share of a step still goes far.
                norm.look_at(x, length * step)
                has_stalled = length < 1e-6 and norm.lenient(length * step) < 1e-3
                at_rounding, stalls = 0, stalls + 1 if has_stalled else 0
                if len(signs) > 1 or not length or stalls > 20:
                    break
            x, residual = x + length * step, after
        raise SolveError("its steps lower no convex energy.")

    def _line_minimum(
        self, equations: Equations, x: np.ndarray, step: np.ndarray, residual: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The multiple of the step just short of the minimum, and the residual there."""
        direction = step / abs(step).max()
        at_start, low, high, length = np.vdot(direction, residual), 0.0, np.inf, 1.0
        for count in range(_MOST_TRIALS):
            slope = np.nan
            with suppress(NotFinite):
                if self._longest(equations, x, length * step) == 1:
                    after = equations.residual(x + length * step)
                    slope = (np.vdot(direction, after) / at_start).real
            if length == 1 and abs(slope) < 0.1:
                return length, after
            if 0 < slope < np.inf:
                low, residual = length, after
            else:
                high = length
            if high < 1.1 * low:
                break
            if low == 0:
                length /= 2 ** (count + 1)
            else:
                length = 2 * low if high == np.inf else float(np.sqrt(low * high))
        return low, residual


class PseudoTime(Newton):
    """Pseudo-transient continuation: linearly implicit Euler steps of `D x' + R(x) = 0`.

    The steps grow while the linearisation holds, until they are those of Newton's method.
    """

    most_iterations = 200

    def _iterate(self, equations: Equations, x: np.ndarray, patience: int) -> np.ndarray:
        residual, jacobian = equations.residual(x), equations.jacobian(x)
        norm, mass = StepNorm(self.discrete, equations, x), self._mass(jacobian.diagonal())
        duration = 1.0
        for _ in range(patience):
            self.iterations += 1
            contraction = np.inf
            with suppress(NotFinite, SingularMatrix):
                self._refresh(csr_array(jacobian + diags_array(mass / duration)))
                step = self._correction(residual, 1e-4)
                norm.look_at(x, step)
                size = norm.lenient(step)
                # Too long a step runs backwards along a mode that grows.
                is_backwards = np.vdot(step, np.sign(mass) * residual).real > 0
                is_backwards &= size > ROUNDING and self.discrete.n_components == 1
                if not is_backwards and self._longest(equations, x, step) == 1:
                    after = equations.residual(x + step)
                    following = self._correction(after + mass * step / duration, 1e-2)
                    ratio = norm.lenient(following) / size if size > ROUNDING else 0.0
                    if ratio < 0.5:
                        x, residual, jacobian = x + step, after, equations.jacobian(x + step)
                    contraction = ratio
            duration *= min(0.2 / max(contraction, 1e-9), 10) if contraction < 0.5 else 0.25
            if not _SHORTEST < duration < _LONGEST:
                break
        return super()._iterate(equations, x, 20)

    def _mass(self, stiffness: np.ndarray) -> np.ndarray:
        """D: like the Jacobian's diagonal, but of one sign in each field and nowhere small."""
        mass, kept = np.zeros(len(stiffness)), self.discrete.constraints.kept
        for span in self.discrete.blocks.spans:
            own = (kept >= span.start) & (kept < span.stop)
            if own.any():
                sizes = abs(stiffness[own])
                mass[own] = np.sign(stiffness[own].real.sum()) * (sizes + sizes.mean())
        return mass
