"""The jobs that every library runs, on the unit interval, square or cube with u = 0 around it.

Each library has one function for each kind of job:

laplace     the matrix of -Δu
poisson     -Δu = 1
variable    -div((1 + xy + sin(3x)/2) grad u) = 1
heat        u_t - Δu = f, with the f and initial state of u = e^(-t) sin πx (sin πy)
moving      u_t - Δu = exp(-50((x - t)² + (y - 1/2)²)) from u = 0, a source that does not separate
bratu       -Δu = 5eᵘ, by Newton's method from u = 0
elasticity  -div(2 sym(grad u) + 3/2 div(u) I) = (0, 0, -1)

Time runs to 1 by Crank-Nicolson.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np

# A job's function does the timed work, and returns a function for the figures to be compared.
Figures = Callable[[], np.ndarray]

TOLERANCE = 1e-10


@dataclass(frozen=True)
class Job:
    title: str
    kind: str
    dim: int
    boxes: int
    degree: int = 1
    steps: int = 0
    floors: tuple[float, float] | None = None
    """The least speed wanted, against scikit-fem and against NGSolve."""
    agreement: float = 1e-7

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and cells. Each box is cut into the simplices around its long diagonal."""
        shape = (self.boxes + 1,) * self.dim
        points = np.indices(shape).reshape(self.dim, -1).T / self.boxes
        corners = np.arange(len(points)).reshape(shape)[(slice(-1),) * self.dim].ravel()
        strides = (self.boxes + 1) ** np.arange(self.dim)
        paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
        cells = (corners[:, None, None] + paths).reshape(-1, self.dim + 1)
        return np.ascontiguousarray(points), cells.astype(np.int32)

    def probes(self) -> np.ndarray:
        """Where solutions are compared: (dim, 3)."""
        return np.array([[0.51, 0.23, 0.77], [0.48, 0.61, 0.13], [0.53, 0.37, 0.71]])[: self.dim]


def quadratic(x, y, z=0):
    """Matrices are compared by the energy of this function, which depends on no numbering."""
    return x * x + 3 * x * y + y * z


# The libraries integrate data that is not polynomial by different rules, so they agree less there.
JOBS = {
    "matrix-p1-2d": Job(
        "Laplace matrix, P1, 1,000,000 triangles", "laplace", 2, 707, floors=(3, 1)
    ),
    "matrix-p1-3d": Job("Laplace matrix, P1, 750,000 tetrahedra", "laplace", 3, 50, floors=(3, 1)),
    "matrix-p2-2d": Job(
        "Laplace matrix, P2, 250,000 triangles", "laplace", 2, 354, 2, floors=(3, 1)
    ),
    "matrix-p2-3d": Job(
        "Laplace matrix, P2, 94,000 tetrahedra", "laplace", 3, 25, 2, floors=(3, 1)
    ),
    "poisson-2d": Job("-Δu = 1, P2, 256² boxes", "poisson", 2, 256, 2, floors=(3, 1)),
    "poisson-3d": Job("-Δu = 1, P1, 50³ boxes", "poisson", 3, 50, floors=(2, 1)),
    "heat-1d": Job("Heat, 10,000 cells, 2,000 steps", "heat", 1, 10_000, 1, 2000, (8, 1), 1e-6),
    "heat-2d": Job("Heat, P1, 200² boxes, 200 steps", "heat", 2, 200, 1, 200, (3, 1), 1e-5),
    "bratu": Job("-Δu = 5eᵘ, P2, 128² boxes", "bratu", 2, 128, 2, floors=(3, 1)),
    "variable": Job("Variable coefficient, P2, 256² boxes", "variable", 2, 256, 2),
    "moving": Job("Moving source, P1, 200² boxes, 200 steps", "moving", 2, 200, 1, 200, None, 1e-5),
    "elasticity": Job("Elasticity, P1, 30³ boxes", "elasticity", 3, 30),
}
