"""The jobs in NGSolve. Its mesh is built off the clock."""

import os

import netgen.meshing
import ngsolve as ng
import numpy as np
from jobs import TOLERANCE, Figures, Job, quadratic
from ngsolve import dx, grad, x, y, z

THREADS = int(os.environ.get("OMP_NUM_THREADS", "1"))
PRECONDITIONERS = {
    "Jacobi CG": ("local", {}),
    "AMG": ("h1amg", {}),
    "BDDC": ("bddc", {}),
    "BDDC with AMG": ("bddc", {"coarsetype": "h1amg"}),
}


def solvers(job: Job) -> list[str]:
    if job.kind == "laplace":
        return [""]
    if job.steps:
        return ["Cholesky"]
    if job.dim == 3:
        return ["Jacobi CG"] if job.kind == "elasticity" else ["Jacobi CG", "AMG"]
    # Its AMG is for degree 1: applied to degree 2 without BDDC, it fills all memory.
    return ["Cholesky", "BDDC", "BDDC with AMG"]


def prepare(points, cells):
    dim = points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.pad(points, [(0, 0), (0, 3 - dim)]))
    mesh.AddElements(dim=dim, index=mesh.AddRegion("inside", dim=dim), data=cells, base=0)
    facets = np.concatenate([np.delete(cells, corner, axis=1) for corner in range(dim + 1)])
    corners = points[facets]
    outer = facets[((corners == 0).all(axis=1) | (corners == 1).all(axis=1)).any(axis=1)]
    if dim == 1:
        for vertex in outer.ravel():
            mesh.Add(netgen.meshing.Element0D(netgen.meshing.PointId(int(vertex) + 1), index=1))
        mesh.SetBCName(0, "outer")
    else:
        region = mesh.AddRegion("outer", dim=dim - 1)
        mesh.AddElements(dim=dim - 1, index=region, data=np.ascontiguousarray(outer), base=0)
    if THREADS > 1:
        ng.SetNumThreads(THREADS)
    return ng.Mesh(mesh)


def _threaded(function):
    def run(*arguments):
        if THREADS == 1:
            return function(*arguments)
        with ng.TaskManager():
            return function(*arguments)

    return run


@_threaded
def laplace(job: Job, mesh, solver: str) -> Figures:
    space = ng.H1(mesh, order=job.degree)
    u, v = space.TnT()
    form = ng.BilinearForm(grad(u) * grad(v) * dx, symmetric=True).Assemble()

    def figures():
        state = _interpolant(space, quadratic(x, y, z)).vec
        return np.array([ng.InnerProduct(state, (form.mat * state).Evaluate())])

    return figures


@_threaded
def poisson(job: Job, mesh, solver: str) -> Figures:
    space = ng.H1(mesh, order=job.degree, dirichlet="outer")
    u, v = space.TnT()
    return _steady(job, space, grad(u) * grad(v) * dx, v * dx, solver)


@_threaded
def variable(job: Job, mesh, solver: str) -> Figures:
    space = ng.H1(mesh, order=job.degree, dirichlet="outer")
    u, v = space.TnT()
    conductivity = 1 + x * y + ng.sin(3 * x) / 2
    bilinear = conductivity * grad(u) * grad(v) * dx(bonus_intorder=2)
    return _steady(job, space, bilinear, v * dx, solver)


@_threaded
def elasticity(job: Job, mesh, solver: str) -> Figures:
    space = ng.VectorH1(mesh, order=job.degree, dirichlet="outer")
    u, v = space.TnT()
    energy = 2 * ng.InnerProduct(ng.Sym(grad(u)), ng.Sym(grad(v))) + 1.5 * ng.div(u) * ng.div(v)
    return _steady(job, space, energy.Compile() * dx, -v[2] * dx, solver)


@_threaded
def heat(job: Job, mesh, solver: str) -> Figures:
    shape = ng.sin(np.pi * x) if job.dim == 1 else ng.sin(np.pi * x) * ng.sin(np.pi * y)
    return _march(job, mesh, shape, lambda t: (job.dim * np.pi**2 - 1) * ng.exp(-t) * shape)


@_threaded
def moving(job: Job, mesh, solver: str) -> Figures:
    def source(t):
        return ng.exp(-50 * ((x - t) * (x - t) + (y - 0.5) * (y - 0.5)))

    return _march(job, mesh, ng.CF(0), source)


@_threaded
def bratu(job: Job, mesh, solver: str) -> Figures:
    space = ng.H1(mesh, order=job.degree, dirichlet="outer")
    (u, v), state = space.TnT(), ng.GridFunction(space)
    source = 5 * ng.exp(state)
    jacobian, inverse = _invertible((grad(u) * grad(v) - source * u * v) * dx, solver, 1e-6)
    residual = ng.LinearForm((grad(state) * grad(v) - source * v) * dx)
    while True:
        jacobian.Assemble()
        step = (inverse() * residual.Assemble().vec).Evaluate()
        state.vec.data -= step
        if np.abs(step.FV().NumPy()).max() < TOLERANCE**0.5:  # the next step would be its square
            return _values(job, state)


def _invertible(bilinear, solver, tolerance=TOLERANCE):
    """A form, and a function that gives the inverse of its matrix once it is assembled."""
    form = ng.BilinearForm(bilinear, symmetric=solver == "Cholesky")
    if solver == "Cholesky":
        return form, lambda: form.mat.Inverse(form.space.FreeDofs(), inverse="sparsecholesky")
    name, flags = PRECONDITIONERS[solver]
    if name == "bddc":
        flags = {"inverse": "sparsecholesky", **flags}
    preconditioner = ng.Preconditioner(form, name, **flags)
    options = {"tol": tolerance, "maxiter": 5000, "printrates": False}
    return form, lambda: ng.CGSolver(form.mat, preconditioner.mat, **options)


def _steady(job, space, bilinear, linear, solver):
    form, inverse = _invertible(bilinear, solver)
    form.Assemble()
    state = ng.GridFunction(space)
    state.vec.data = inverse() * ng.LinearForm(linear).Assemble().vec
    return _values(job, state)


def _march(job, mesh, initial, source):
    space = ng.H1(mesh, order=job.degree, dirichlet="outer")
    (u, v), dt, time = space.TnT(), 1 / job.steps, ng.Parameter(0)
    stiffness = ng.BilinearForm(grad(u) * grad(v) * dx).Assemble()
    implicit, factorise = _invertible((u * v + dt / 2 * grad(u) * grad(v)) * dx, "Cholesky")
    implicit.Assemble()
    inverse, state = factorise(), _interpolant(space, initial)
    load = ng.LinearForm(source(time).Compile() * v * dx).Assemble()
    rhs = load.vec.CreateVector()
    for step in range(1, job.steps + 1):
        rhs.data = dt / 2 * load.vec - dt * stiffness.mat * state.vec
        time.Set(step * dt)
        rhs.data += dt / 2 * load.Assemble().vec
        state.vec.data += inverse * rhs
    return _values(job, state)


def _interpolant(space, function):
    state = ng.GridFunction(space)
    state.Set(function, dual=space.globalorder == 1)
    return state


def _values(job, state):
    mesh = state.space.mesh
    return lambda: np.array([state(mesh(*point)) for point in job.probes().T])
