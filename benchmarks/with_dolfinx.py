"""The Laplace matrices in DOLFINx, whose mesh is built and whose form is compiled off the clock."""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from jobs import Figures, Job, quadratic
from mpi4py import MPI

WORLD = MPI.COMM_WORLD


def prepare(points, cells):
    dim = points.shape[1]
    if WORLD.rank:
        points, cells = points[:0], cells[:0]
    element = ufl.VectorElement("Lagrange", {2: "triangle", 3: "tetrahedron"}[dim], 1)
    domain, small = (
        mesh.create_mesh(WORLD, cells[:count].astype(np.int64), points, ufl.Mesh(element))
        for count in (None, 1000)
    )
    for degree in 1, 2:
        _form(small, degree)
    WORLD.barrier()
    return domain


def _form(domain, degree):
    space = fem.FunctionSpace(domain, ("Lagrange", degree))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return space, fem.form(ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx)


def laplace(job: Job, domain, solver: str) -> Figures:
    space, form = _form(domain, job.degree)
    matrix = petsc.assemble_matrix(form)
    matrix.assemble()

    def energy():
        function = fem.Function(space)
        function.interpolate(lambda x: quadratic(*x))
        return np.array([function.vector.dot(matrix * function.vector)])

    return energy
