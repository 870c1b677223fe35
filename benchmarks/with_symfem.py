"""The jobs in symfem, from the typed equation on. There is no solver to choose."""

import importlib
import pkgutil

import numpy as np
from jobs import Figures, Job, quadratic

import symfem as sf

_NEVER_LOADED = "symfem.mesh.picture", "symfem.solvers.adaptive", "symfem.solvers.shooting"
_NEVER_LOADED += "symfem.solvers.default_method", "symfem.mesh.netgen_worker"
# Imports are off the clock for every library, so load now what symfem and SymPy would load late.
for _folder in (
    *("language", "elements", "forms", "kernels", "mesh"),
    *("linalg", "fem", "solvers", "evaluation"),
):
    _package = importlib.import_module(f"symfem.{_folder}")
    for _module in pkgutil.iter_modules(_package.__path__, f"{_package.__name__}."):
        if _module.name not in _NEVER_LOADED:
            importlib.import_module(_module.name)
for _name in (
    "symfem.api.problem",
    "symfem.api.solving",
    "pyamg",
    "threadpoolctl",
    "scipy.sparse.csgraph",
    "scipy.special",
):
    importlib.import_module(_name)
for _name in "codegen.ast", "sets.setexpr", "tensor.tensor":
    importlib.import_module(f"sympy.{_name}")


def solvers(job: Job) -> list[str]:
    return [""]


def prepare(points, cells):
    return points, cells


def laplace(job: Job, arrays, solver: str) -> Figures:
    system = _problem("-lap(u) = 0", arrays).discretize(degree=job.degree)
    matrix = system.stiffness()
    return lambda: np.array([quadratic(*system.points.T) @ matrix @ quadratic(*system.points.T)])


def poisson(job: Job, arrays, solver: str) -> Figures:
    return _solve(job, _problem("-lap(u) = 1", arrays))


def variable(job: Job, arrays, solver: str) -> Figures:
    given = {"k": "1 + x*y + sin(3*x)/2"}
    return _solve(job, _problem("-div(k*grad(u)) = 1", arrays, given=given))


def elasticity(job: Job, arrays, solver: str) -> Figures:
    equation = "-div(2*sym(grad(u)) + 1.5*div(u)*Id) = [0, 0, -1]"
    return _solve(job, _problem(equation, arrays, "u = [0, 0, 0]", unknowns={"u": "vector"}))


def heat(job: Job, arrays, solver: str) -> Figures:
    shape = "sin(pi*x)" if job.dim == 1 else "sin(pi*x)*sin(pi*y)"
    equation = f"u_t - lap(u) = ({job.dim}*pi^2 - 1)*exp(-t)*{shape}"
    return _solve(job, _problem(equation, arrays, initial=f"u = {shape}"))


def moving(job: Job, arrays, solver: str) -> Figures:
    equation = "u_t - lap(u) = exp(-50*((x - t)^2 + (y - 1/2)^2))"
    return _solve(job, _problem(equation, arrays, initial="u = 0"))


def bratu(job: Job, arrays, solver: str) -> Figures:
    return _solve(job, _problem("-lap(u) = 5*exp(u)", arrays))


def stokes(job: Job, arrays, solver: str) -> Figures:
    return _lid_driven(job, arrays, "-lap(u) + grad(p) = 0")


def cavity(job: Job, arrays, solver: str) -> Figures:
    return _lid_driven(job, arrays, "dot(grad(u), u) - lap(u)/400 + grad(p) = 0")


def _lid_driven(job, arrays, momentum):
    lid = "[16x^2*(1 - x)^2, 0]" if job.dim == 2 else "[256(x*(1 - x)*z*(1 - z))^2, 0, 0]"
    problem = sf.Problem(
        [momentum, "div(u) = 0"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=sf.Mesh(*arrays),
        boundary={"y = 1": f"u = {lid}", "rest": "u = 0"},
    )
    solution = problem.solve()
    return lambda: solution["u"](*job.probes())


def convection(job: Job, arrays, solver: str) -> Figures:
    momentum = "dot(grad(u), u) - 0.71lap(u) + grad(p) = [0, 7100T]"
    problem = sf.Problem(
        [momentum, "div(u) = 0", "dot(u, grad(T)) = lap(T)"],
        unknowns={"u": "vector", "p": "scalar", "T": "scalar"},
        domain=sf.Mesh(*arrays),
        boundary={"all": "u = 0", "x = 0": "T = 1", "x = 1": "T = 0"},
    )
    solution = problem.solve(degree={"u": 2, "p": 1, "T": 2})
    return lambda: solution["u"](*job.probes())


def helmholtz(job: Job, arrays, solver: str) -> Figures:
    problem = sf.Problem(
        "-lap(u) = k^2*u",
        domain=sf.Mesh(*arrays),
        boundary={"x = 0": "u = 1", "rest": "dn(u) = i*k*u"},
        given={"k": job.wavenumber},
    )
    values = _solve(job, problem)
    return lambda: values().view(float)


def cantilever(job: Job, arrays, solver: str) -> Figures:
    return _solve(job, _beam(arrays, "[0, 0, -1]"))


def modes(job: Job, arrays, solver: str) -> Figures:
    found = _beam(arrays, "lambda*u").modes(6, degree=job.degree)
    return lambda: found.eigenvalues


def _beam(arrays, load):
    return sf.Problem(
        f"-div(2*sym(grad(u)) + 1.5*div(u)*Id) = {load}",
        unknowns={"u": "vector"},
        domain=sf.Mesh(*arrays),
        boundary={"x = 0": "u = 0"},
    )


def transport(job: Job, arrays, solver: str) -> Figures:
    return _solve(job, _problem("dot([0.5 - y, x - 0.5], grad(u)) - 0.002lap(u) = x", arrays))


def rubber(job: Job, arrays, solver: str) -> Figures:
    density = "(inner(F, F) - 3)/2 - log(J) + log(J)^2"
    problem = sf.Problem(
        "minimize integrate(W + u[2]/4)",
        unknowns={"u": "vector"},
        domain=sf.Mesh(*arrays),
        boundary={"x = 0": "u = 0"},
        given={"F": "Id + grad(u)", "J": "det(F)", "W": density},
    )
    return _solve(job, problem)


def maxwell(job: Job, arrays, solver: str) -> Figures:
    field = "[sin(pi*y)*sin(pi*z), sin(pi*x)*sin(pi*z), sin(pi*x)*sin(pi*y)]"
    equation = f"curl(curl(E)) + E = (2pi^2 + 1)*{field}"
    return _solve(job, _problem(equation, arrays, "cross(n, E) = 0", unknowns={"E": "vector"}))


def _problem(equation, arrays, condition="u = 0", **more):
    is_square = (arrays[0].shape[1], arrays[1].shape[1]) == (2, 4)
    mesh = sf.Mesh(*arrays, cell_type="quadrilateral" if is_square else None)
    return sf.Problem(equation, domain=mesh, boundary={"all": condition}, **more)


def _solve(job, problem):
    # Like the other libraries, keep only the last state.
    in_time = {"until": 1, "times": [1], "steps": job.steps} if job.steps else {}
    solution = problem.solve(degree=job.degree, **in_time)
    return lambda: solution(*job.probes())
