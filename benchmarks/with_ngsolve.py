"""The jobs in NGSolve. Its mesh is built off the clock."""

import os

import netgen.meshing
import ngsolve as ng
import ngsolve.solvers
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
    if job.steps or job.kind in ("stokes", "helmholtz"):
        return ["Cholesky"]
    if job.kind in ("cavity", "convection", "transport"):
        return ["UMFPACK"]
    if job.kind == "modes":
        return ["PINVIT"]
    if job.kind in ("cantilever", "rubber", "maxwell"):
        return ["Cholesky", "BDDC"]
    if job.maxh and job.dim == 3:
        return ["Jacobi CG", "BDDC", "BDDC with AMG"]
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
    low, high = ((abs(corners - end) < 1e-12).all(axis=1) for end in (0, points.max(axis=0)))
    is_outer = (low | high).any(axis=1)
    outer = facets[is_outer]
    if dim == 1:
        for vertex in outer.ravel():
            mesh.Add(netgen.meshing.Element0D(netgen.meshing.PointId(int(vertex) + 1), index=1))
        mesh.SetBCName(0, "outer")
    else:
        sides = {"left": low[:, 0], "right": high[:, 0], "top": high[:, 1]}
        for name, chosen in (
            sides | {"outer": is_outer & ~sum(sides.values()).astype(bool)}
        ).items():
            region = mesh.AddRegion(name, dim=dim - 1)
            mesh.AddElements(dim=dim - 1, index=region, data=facets[chosen], base=0)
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
    space = ng.H1(mesh, order=job.degree, dirichlet=".*")
    u, v = space.TnT()
    return _steady(job, space, grad(u) * grad(v) * dx, v * dx, solver)


@_threaded
def variable(job: Job, mesh, solver: str) -> Figures:
    space = ng.H1(mesh, order=job.degree, dirichlet=".*")
    u, v = space.TnT()
    conductivity = 1 + x * y + ng.sin(3 * x) / 2
    bilinear = conductivity * grad(u) * grad(v) * dx(bonus_intorder=2)
    return _steady(job, space, bilinear, v * dx, solver)


@_threaded
def elasticity(job: Job, mesh, solver: str) -> Figures:
    space = ng.VectorH1(mesh, order=job.degree, dirichlet=".*")
    u, v = space.TnT()
    return _steady(job, space, _energy(u, v), -v[2] * dx, solver)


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
    space = ng.H1(mesh, order=job.degree, dirichlet=".*")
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


@_threaded
def stokes(job: Job, mesh, solver: str) -> Figures:
    space, state = _lid_driven(job, mesh)
    (u, p), (v, q) = space.TnT()
    form, inverse = _invertible(_viscous(u, p, v, q, 1).Compile() * dx, solver)
    form.Assemble()
    state.vec.data -= inverse() * (form.mat * state.vec).Evaluate()
    return _values(job, state.components[0])


@_threaded
def cavity(job: Job, mesh, solver: str) -> Figures:
    space, state = _lid_driven(job, mesh)
    ((u, p), (v, q)), w = space.TnT(), state.components[0]
    jacobian = _viscous(u, p, v, q, 1 / 400) + (grad(u) * w + grad(w) * u) * v
    _newton(state, jacobian, grad(w) * w * v)
    return _values(job, w)


@_threaded
def convection(job: Job, mesh, solver: str) -> Figures:
    heat = ng.H1(mesh, order=2, dirichlet="left|right")
    space = ng.VectorH1(mesh, order=2, dirichlet=".*") * ng.H1(mesh, order=1) * heat
    state, ((u, p, T), (v, q, s)) = ng.GridFunction(space), space.TnT()
    w, _, theta = state.components
    theta.Set(1 - x)
    jacobian = _viscous(u, p, v, q, 0.71) + (grad(u) * w + grad(w) * u) * v - 7100 * T * v[1]
    jacobian += grad(T) * grad(s) + (grad(T) * w + grad(theta) * u) * s
    _newton(state, jacobian, grad(w) * w * v + grad(theta) * w * s)
    return _values(job, w)


def _viscous(u, p, v, q, viscosity):
    """The last term fixes the pressure's level, and gives Cholesky's method its pivots."""
    friction = viscosity * ng.InnerProduct(grad(u), grad(v))
    return friction - ng.div(u) * q - ng.div(v) * p - 1e-10 * p * q


def _lid_driven(job, mesh):
    space = ng.VectorH1(mesh, order=2, dirichlet=".*") * ng.H1(mesh, order=1)
    state, speed = ng.GridFunction(space), 16 * (x * (1 - x)) ** 2
    lid = (speed, 0) if job.dim == 2 else (speed * 16 * (z * (1 - z)) ** 2, 0, 0)
    state.components[0].Set(ng.CF(lid), definedon=mesh.Boundaries("top"))
    return space, state


def _newton(state, jacobian, quadratic_terms):
    """The residual is J U less the quadratic terms, which J U holds twice."""
    form, inverse = _invertible(jacobian.Compile() * dx(bonus_intorder=1), "UMFPACK")
    excess = ng.LinearForm(quadratic_terms.Compile() * dx(bonus_intorder=1))
    for _ in range(30):
        form.Assemble()
        step = (inverse() * (form.mat * state.vec - excess.Assemble().vec).Evaluate()).Evaluate()
        state.vec.data -= step
        speeds = state.space.Range(0)
        if ng.Norm(step[speeds]) < TOLERANCE**0.5 * ng.Norm(state.vec[speeds]):
            return


@_threaded
def helmholtz(job: Job, mesh, solver: str) -> Figures:
    space, k = ng.H1(mesh, order=job.degree, dirichlet="left", complex=True), job.wavenumber
    (u, v), state = space.TnT(), ng.GridFunction(space)
    bilinear = (grad(u) * grad(v) - k**2 * u * v) * dx - 1j * k * u * v * ng.ds("right|top|outer")
    form, inverse = _invertible(bilinear, solver)
    form.Assemble()
    state.Set(1, definedon=mesh.Boundaries("left"))
    state.vec.data -= inverse() * (form.mat * state.vec).Evaluate()
    values = _values(job, state)
    return lambda: values().view(float)


@_threaded
def cantilever(job: Job, mesh, solver: str) -> Figures:
    space = ng.VectorH1(mesh, order=job.degree, dirichlet="left")
    u, v = space.TnT()
    return _steady(job, space, _energy(u, v), -v[2] * dx, solver)


@_threaded
def modes(job: Job, mesh, solver: str) -> Figures:
    space = ng.VectorH1(mesh, order=job.degree, dirichlet="left")
    u, v = space.TnT()
    stiffness, inverse = _invertible(_energy(u, v), "Cholesky")
    mass = ng.BilinearForm(u * v * dx, symmetric=True).Assemble()
    stiffness.Assemble()
    found, _ = ng.solvers.PINVIT(stiffness.mat, mass.mat, inverse(), 8, 8, printrates=False)
    return lambda: np.array(list(found))[:6]


def _energy(u, v):
    strains = ng.InnerProduct(ng.Sym(grad(u)), ng.Sym(grad(v)))
    return (2 * strains + 1.5 * ng.div(u) * ng.div(v)).Compile() * dx


@_threaded
def transport(job: Job, mesh, solver: str) -> Figures:
    space = ng.H1(mesh, order=job.degree, dirichlet=".*")
    u, v = space.TnT()
    bilinear = ng.CF((0.5 - y, x - 0.5)) * grad(u) * v + 0.002 * grad(u) * grad(v)
    return _steady(job, space, bilinear.Compile() * dx, x * v * dx, solver)


@_threaded
def rubber(job: Job, mesh, solver: str) -> Figures:
    """With the tangent derived by hand, which is quicker than its automatic one."""
    space = ng.VectorH1(mesh, order=job.degree, dirichlet="left")
    (u, v), state = space.TnT(), ng.GridFunction(space)
    F = ng.Id(3) + grad(state)
    back, pressure = ng.Inv(F), 2 * ng.log(ng.Det(F)) - 1
    a, b = back * grad(u), back * grad(v)
    tangent = ng.InnerProduct(grad(u), grad(v)) + 2 * ng.Trace(a) * ng.Trace(b)
    tangent -= pressure * ng.InnerProduct(a.trans, b)
    jacobian, inverse = _invertible(tangent.Compile() * dx, solver, 1e-5)
    stress = (F + pressure * back.trans).Compile()
    residual = ng.LinearForm(ng.InnerProduct(stress, grad(v)) * dx + v[2] / 4 * dx)
    while True:
        jacobian.Assemble()
        step = (inverse() * residual.Assemble().vec).Evaluate()
        state.vec.data -= step
        if np.abs(step.FV().NumPy()).max() < TOLERANCE**0.5:
            return _values(job, state)


@_threaded
def maxwell(job: Job, mesh, solver: str) -> Figures:
    space = ng.HCurl(mesh, order=job.degree, type1=True, dirichlet=".*")
    (u, v), (a, b, c) = space.TnT(), (ng.sin(np.pi * s) for s in (x, y, z))
    load = (2 * np.pi**2 + 1) * ng.CF((b * c, a * c, a * b)) * v * dx(bonus_intorder=2)
    return _steady(job, space, (ng.curl(u) * ng.curl(v) + u * v) * dx, load, solver)


def _invertible(bilinear, solver, tolerance=TOLERANCE):
    """A form, and a function that gives the inverse of its matrix once it is assembled."""
    form = ng.BilinearForm(bilinear, symmetric=solver == "Cholesky")
    if direct := {"Cholesky": "sparsecholesky", "UMFPACK": "umfpack"}.get(solver):
        return form, lambda: form.mat.Inverse(form.space.FreeDofs(), inverse=direct)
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
    space = ng.H1(mesh, order=job.degree, dirichlet=".*")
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
