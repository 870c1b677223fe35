"""The jobs in symfem, from the typed equation on. There is no solver to choose."""

import importlib
import pkgutil

import numpy as np
from jobs import Figures, Job, quadratic

import symfem as sf

# Imports are off the clock for every library, so load now what symfem and SymPy would load late.
for _folder in (
    *("language", "elements", "forms", "kernels", "mesh"),
    *("linalg", "fem", "solvers", "evaluation"),
):
    _package = importlib.import_module(f"symfem.{_folder}")
    for _module in pkgutil.iter_modules(_package.__path__, f"{_package.__name__}."):
        importlib.import_module(_module.name)
for _name in (
    "symfem.api.problem",
    "symfem.api.solving",
    "pyamg",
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


def _problem(equation, arrays, condition="u = 0", **more):
    return sf.Problem(equation, domain=sf.Mesh(*arrays), boundary={"all": condition}, **more)


def _solve(job, problem):
    # Like the other libraries, keep only the last state.
    in_time = {"until": 1, "times": [1], "steps": job.steps} if job.steps else {}
    solution = problem.solve(degree=job.degree, **in_time)
    return lambda: solution(*job.probes())
