"""The jobs that every library runs, on the unit interval, square or cube with u = 0 around it.

Each library has one function for each kind of job:

laplace     the matrix of -Δu
poisson     -Δu = 1
variable    -div((1 + xy + sin(3x)/2) grad u) = 1
heat        u_t - Δu = f, with the f and initial state of u = e^(-t) sin πx (sin πy)
moving      u_t - Δu = exp(-50((x - t)² + (y - 1/2)²)) from u = 0, a source that does not separate
bratu       -Δu = 5eᵘ, by Newton's method from u = 0
elasticity  -div(2 sym(grad u) + 3/2 div(u) I) = (0, 0, -1)

Time runs to 1 by Crank-Nicolson. The engineers' jobs have Netgen's meshes, quadratic elements and
Taylor-Hood for flows. A lid moves at 16x²(1 - x)², times the same in z for a cube.

stokes      -Δu + grad p = 0, div u = 0 under a lid
cavity      the same with u·grad u, at a Reynolds number of 400
convection  Boussinesq's equations, heated from the left, with Ra = 10⁴ and Pr = 0.71
helmholtz   -Δu = k²u, with u = 1 on the left and ∂u/∂n = iku elsewhere
cantilever  the elastic body above, 10 × 1 × 1 and held at x = 0, under its weight
modes       its six lowest modes
transport   (1/2 - y, x - 1/2)·grad u - Δu/500 = x
rubber      the neo-Hookean cube with μ = 1 and λ = 2, held at x = 0, under a weight of 1/4
maxwell     curl curl E + E = (2π² + 1)(sin πy sin πz, ...), n × E = 0, on Nédélec's elements
"""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np

# A job's function does the timed work, and returns a function for the figures to be compared.
Figures = Callable[[], np.ndarray]

TOLERANCE = 1e-10
MESHES = Path(__file__).parents[1] / "out" / "meshes"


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
    maxh: float = 0
    """Of Netgen's mesh, which then takes the place of the boxes."""
    length: float = 1
    wavenumber: float = 0
    shuffled: bool = False
    twist: float | None = None
    """The boxes are quadrilaterals, with their inner points moved by this share of a side."""

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and cells."""
        points, cells = self._unstructured() if self.maxh else self._grid()
        if not self.shuffled:
            return points, cells
        random = np.random.default_rng(0)
        order = random.permutation(len(points))
        return points[order], np.argsort(order).astype(np.int32)[random.permutation(cells)]

    def _unstructured(self) -> tuple[np.ndarray, np.ndarray]:
        """Made once, in a process of its own, whose memory then counts for no library."""
        path = MESHES / f"{self.dim}-{self.length:g}-{self.maxh:g}.npz"
        if not path.exists():
            MESHES.mkdir(parents=True, exist_ok=True)
            arguments = map(str, (self.dim, self.length, self.maxh, path))
            subprocess.run([sys.executable, __file__, *arguments], check=True)
        with np.load(path) as stored:
            return stored["points"], stored["cells"]

    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Each box is cut into the simplices around its long diagonal."""
        shape = (self.boxes + 1,) * self.dim
        points = np.indices(shape).reshape(self.dim, -1).T / self.boxes
        corners = np.arange(len(points)).reshape(shape)[(slice(-1),) * self.dim].ravel()
        strides = (self.boxes + 1) ** np.arange(self.dim)
        if self.twist is not None:
            moves = np.random.default_rng(0).uniform(-1, 1, points.shape) * self.twist / self.boxes
            cells = corners[:, None] + [0, strides[0], strides.sum(), strides[1]]
            return points + moves * (points % 1 > 0), cells.astype(np.int32)
        paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
        cells = (corners[:, None, None] + paths).reshape(-1, self.dim + 1)
        return np.ascontiguousarray(points), cells.astype(np.int32)

    def probes(self) -> np.ndarray:
        """Where solutions are compared: (dim, 3)."""
        along = self.length * np.array([0.51, 0.23, 0.77])
        return np.array([along, [0.48, 0.61, 0.13], [0.53, 0.37, 0.71]])[: self.dim]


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


def _on_netgen(title: str, kind: str, dim: int, maxh: float, agreement=1e-7, **more) -> Job:
    return Job(title, kind, dim, 0, 2, 0, (0, 1), agreement, maxh, **more)


# The libraries put a lid's values on the boundary in different ways, so they agree less there.
ENGINEERS_JOBS = {
    "square": _on_netgen("-Δu = 1, square", "poisson", 2, 0.0042),
    "cube": _on_netgen("-Δu = 1, cube", "poisson", 3, 0.033),
    "stokes-2d": _on_netgen("Stokes, square", "stokes", 2, 0.009, 1e-6),
    "stokes-3d": _on_netgen("Stokes, cube", "stokes", 3, 0.07, 1e-3),
    "cavity": _on_netgen("Navier-Stokes, Re = 400", "cavity", 2, 0.016, 1e-5),
    "convection": _on_netgen("Heated cavity, Ra = 10⁴", "convection", 2, 0.03),
    "helmholtz-2d": _on_netgen("Helmholtz, square", "helmholtz", 2, 0.005, wavenumber=60),
    "helmholtz-3d": _on_netgen("Helmholtz, cube", "helmholtz", 3, 0.055, wavenumber=15),
    "cantilever": _on_netgen("Cantilever", "cantilever", 3, 0.14, length=10),
    "modes": _on_netgen("Its six lowest modes", "modes", 3, 0.2, length=10),
    "transport": _on_netgen("Advection and diffusion", "transport", 2, 0.006),
    "rubber": _on_netgen("Neo-Hookean cube", "rubber", 3, 0.074, 1e-4),
    "maxwell": _on_netgen("Maxwell, cube", "maxwell", 3, 0.066, 1e-4),
}
QUADRILATERAL_JOBS = {
    f"matrix-q{degree}{'-twisted' * bool(twist)}": Job(
        f"Laplace matrix, Q{degree}, {boxes**2:,} {'twisted cells' if twist else 'squares'}",
        *("laplace", 2, boxes, degree),
        floors=(3, 0),
        twist=twist,
    )
    for degree, boxes in ((1, 700), (2, 350))
    for twist in (0, 0.2)
}
JOBS |= ENGINEERS_JOBS | QUADRILATERAL_JOBS


def _make_mesh(dim: str, length: str, maxh: str, path: str) -> None:
    from netgen import occ

    if dim == "2":
        shape = occ.Rectangle(float(length), 1).Face()
    else:
        shape = occ.Box((0, 0, 0), (float(length), 1, 1))
    mesh = occ.OCCGeometry(shape, dim=int(dim)).GenerateMesh(maxh=float(maxh))
    elements = mesh.Elements2D() if dim == "2" else mesh.Elements3D()
    cells = elements.NumPy()["nodes"][:, : int(dim) + 1] - 1
    np.savez(path, points=np.array(mesh.Coordinates()), cells=cells.astype(np.int32))


if __name__ == "__main__":
    _make_mesh(*sys.argv[1:])
