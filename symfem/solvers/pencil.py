"""Eigenpairs of `K v = λ M v` by shift and invert, and their residuals in K and M."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from ..linalg.factors import Operator
from ..linalg.matrices import EPSILON, magnitudes, probe
from ..linalg.nullspace import NullSpace
from ..linalg.scaling import equilibrate
from ..linalg.system import DiscreteSystem
from .initial import Algebraic

MOST_RESTARTS = 1000  # ARPACK's default is ten for each unknown, which is as good as for ever
_SPARE = 2
_MOST_DEFLATIONS = 8


class Pairs(NamedTuple):
    """Eigenvalues, and a column for each."""

    values: np.ndarray
    vectors: np.ndarray


def typical_rate(stiffness: csr_array, mass: csr_array) -> float:
    """The size of K beside M, which is about that of the largest eigenvalues."""
    moving = (mass.diagonal() != 0).astype(float)

    def size(matrix: csr_array) -> float:
        """The diagonal keeps units apart, but that of a first derivative is only rounding."""
        diagonal, block = moving @ abs(matrix.diagonal()), moving @ (magnitudes(matrix) @ moving)
        return float(diagonal if diagonal > 1e-14 * block else block or abs(matrix.data).sum())

    return size(stiffness) / (size(mass) or np.inf) or 1.0


def equilibrated(stiffness: csr_array, mass: csr_array) -> tuple[csr_array, csr_array]:
    """The same pencil, in units that give its rows and columns like sizes."""
    rows, columns = equilibrate(magnitudes(stiffness) + magnitudes(mass))
    return csr_array(stiffness * rows[:, None] * columns), csr_array(mass * rows[:, None] * columns)


def free_multipliers(discrete: DiscreteSystem) -> NullSpace | None:
    """Constant pressures and the like, which make K - λ M singular for every λ."""
    algebraic = Algebraic(discrete)
    return algebraic.null if algebraic.multipliers.any() else None


def unpinned(discrete: DiscreteSystem) -> np.ndarray:
    """The kept unknowns but one for each free multiplier. On these the pencil is regular."""
    every, null = np.arange(len(discrete.constraints.kept)), free_multipliers(discrete)
    return np.delete(every, null.pivots) if null else every


def is_hermitian(matrix: csr_array) -> bool:
    """Each part is judged by its own size: beside a stiff real part, damping is lost."""
    vector = probe(matrix.shape[0])
    for part, sign in [(matrix.real, 1), *[(matrix.imag, -1)] * (matrix.dtype.kind == "c")]:
        gaps = abs(part @ vector - sign * (part.T @ vector))
        if (gaps > 1e-14 * magnitudes(part).sum(axis=1)).any():
            return False
    return True


def is_definite(matrix: np.ndarray) -> bool:
    """Whether a Hermitian matrix is positive definite, by more than rounding."""
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(matrix - 1e-10 * np.diag(abs(matrix.diagonal())))
        return True
    return False


def krylov_size(count: int) -> int:
    return max(2 * (count + _SPARE) + 1, 24)


class ShiftInvert:
    """The operator T = (K - shift M)⁻¹ M, whose eigenvalues are 1/(λ - shift).

    It acts on the unknowns that M multiplies, in equilibrated units; the others follow from them.
    """

    def __init__(
        self, stiffness: csr_array, mass: csr_array, shift: complex, solve: Operator
    ) -> None:
        self.stiffness, self.mass, self.shift, self._solve = stiffness, mass, shift, solve
        self._sizes = magnitudes(stiffness), magnitudes(mass)
        self._rows, columns = equilibrate(self._sizes[0] + abs(shift) * self._sizes[1])
        self._active = np.flatnonzero(self._sizes[1].sum(axis=0))
        self._units = columns[self._active]
        self._loads = csr_array(mass[:, self._active] * self._units)
        self._is_real = stiffness.dtype.kind == mass.dtype.kind == "f"
        self._is_hermitian = is_hermitian(stiffness) and is_hermitian(mass)
        self._dtype = float if self._is_real and not isinstance(shift, complex) else complex
        self._random = np.random.default_rng(0)

    def _images(self, basis: np.ndarray) -> np.ndarray:
        return np.column_stack([self._solve(self._loads @ column) for column in basis.T])

    def all_pairs(self) -> Pairs:
        """Infinite eigenvalues come out as huge ones, which `are_sound` rejects."""
        basis = np.eye(len(self._active))
        return self._ritz_pairs(basis, self._images(basis))

    def nearest_pairs(self, count: int, near: complex, restarts: int) -> Pairs | None:
        """Arnoldi's method with deflation, until what is left is farther than `count` of them.

        One start vector spans just one direction of a repeated eigenvalue, so each run has its own.
        None if they do not converge.
        """
        basis = np.zeros((len(self._active), 0), self._dtype)
        images = np.zeros((self.mass.shape[0], 0), self._dtype)
        tie = 1e-14 * typical_rate(self.stiffness, self.mass)
        for _ in range(_MOST_DEFLATIONS):
            if basis.shape[1] + krylov_size(count) > len(basis):
                break
            inverted, vectors = self._largest(basis, count + _SPARE, 1e-12, restarts)
            if len(inverted) < count:
                break
            added = self._orthonormal(vectors, basis)
            basis, images = np.hstack([basis, added]), np.hstack([images, self._images(added)])
            pairs = self._ritz_pairs(basis, images)
            reach = np.sort(abs(pairs.values - near))[:count].max() + abs(self.shift - near)
            if abs(inverted).max() * (reach - tie) < 1 + 1e-9 and basis.shape[1] > added.shape[1]:
                return pairs
            left = self._largest(basis, 1, 1e-3, restarts)[0]
            if len(left) and abs(left).max() * reach < 0.98:
                return pairs
        return None

    def _largest(self, basis: np.ndarray, count: int, tolerance: float, restarts: int) -> Pairs:
        """Of T with an invariant subspace projected out; only those that converged."""
        adjoint = basis.conj().T

        def deflated(vector: np.ndarray) -> np.ndarray:
            image = self._solve(self._loads @ (vector - basis @ (adjoint @ vector)))
            image = image[self._active] / self._units
            return image - basis @ (adjoint @ image)

        start = deflated(self._random.standard_normal(len(basis)))
        start /= np.linalg.norm(start) or 1
        # ARPACK's tolerance is relative only for eigenvalues above about 1e-11.
        gain = float(np.linalg.norm(deflated(start))) or 1.0
        operator = LinearOperator(
            (len(basis),) * 2, lambda x: deflated(x) / gain, dtype=self._dtype
        )
        try:
            values, vectors = eigs(
                operator,
                count,
                v0=start,
                ncv=max(2 * count + 1, 12 if count == 1 else 24),
                tol=tolerance,
                maxiter=restarts,
            )
        except ArpackNoConvergence as error:
            values, vectors = error.eigenvalues, error.eigenvectors
        except ArpackError:
            return Pairs(np.zeros(0), basis[:, :0])
        return Pairs(gain * values, vectors)

    def _orthonormal(self, vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
        if self._dtype is float:
            vectors = np.hstack([vectors.real, vectors.imag[:, vectors.imag.any(axis=0)]])
        for _ in range(2):
            vectors = vectors - basis @ (basis.conj().T @ vectors)
        return scipy.linalg.orth(vectors, rcond=1e-13)

    def _ritz_pairs(self, basis: np.ndarray, images: np.ndarray) -> Pairs:
        """Rayleigh-Ritz. The vectors are taken from the images, which meet every constraint."""
        reduced = images[self._active] / self._units[:, None]
        is_self_adjoint = self._is_hermitian and not isinstance(self.shift, complex)
        if is_self_adjoint:
            tests = (self._units[:, None] * (self._loads @ basis)[self._active]).conj().T
            product, gram = tests @ reduced, tests @ basis
        if is_self_adjoint and is_definite(gram):
            inverted, weights = scipy.linalg.eigh((product + product.conj().T) / 2, gram)
        else:
            inverted, weights = np.linalg.eig(basis.conj().T @ reduced)
        finite = abs(inverted) > 1e-20 * abs(inverted).max()
        vectors = images @ (weights[:, finite] / inverted[finite])
        return Pairs(self.shift + 1 / inverted[finite], vectors)

    def _norms(self, pairs: Pairs) -> list[np.ndarray]:
        """By pair: of the residual, of all its terms, of M v, and of the terms of that."""
        values, vectors = pairs
        inertia, (elastic, weighty) = self.mass @ vectors, (s @ abs(vectors) for s in self._sizes)
        terms = elastic + (abs(values) + abs(self.shift)) * weighty
        parts = self.stiffness @ vectors - values * inertia, terms, inertia, weighty
        return [abs(self._rows[:, None] * part).max(axis=0) for part in parts]

    def are_sound(self, pairs: Pairs) -> np.ndarray:
        """By pair: whether K v - λ M v is rounding or 1e-9 of λ M v, and M v itself is not."""
        residual, terms, inertia, weight = self._norms(pairs)
        allowed = 1e-9 * abs(pairs.values) * inertia + 1e-13 * terms
        return (residual <= allowed) & (inertia > 1e-12 * weight)

    def is_far_from_normal(self, vectors: np.ndarray) -> bool:
        """Whether these eigenvectors are so near to dependent that residuals bound no error."""
        shapes = vectors[self._active] / self._units[:, None]
        return not self._is_hermitian and np.linalg.cond(shapes / abs(shapes).max(axis=0)) > 100

    def without_imaginary_noise(self, pairs: Pairs) -> Pairs:
        """Real eigenvalues, if all of them are within their error of that.

        That error can be large, so it counts only where the spectrum is its own mirror image.
        """
        values, vectors = pairs
        if values.dtype.kind != "c":
            return pairs
        noise = 1e-13 * abs(values)
        if self._is_real or self._is_hermitian:
            residual, terms, inertia, _ = self._norms(pairs)
            noise += 10 * (residual + EPSILON * terms) / np.maximum(inertia, 1e-300)
        if (abs(values.imag) > noise).any():
            return pairs
        if self._is_real:
            # The sum keeps v and its conjugate apart, where they share a repeated eigenvalue.
            vectors = vectors / vectors[abs(vectors).argmax(axis=0), np.arange(len(values))]
            vectors = vectors.real + vectors.imag
        return Pairs(values.real, vectors)
