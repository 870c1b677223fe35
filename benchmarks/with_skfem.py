"""The jobs in scikit-fem, with the lowest quadrature that keeps the order."""

import numpy as np
import pyamg
import skfem
from jobs import TOLERANCE, Figures, Job, quadratic
from scipy.sparse import diags
from scipy.sparse.linalg import cg, splu
from skfem.helpers import dot, grad
from skfem.models import poisson as forms
from skfem.models.elasticity import linear_elasticity

MESHES = {1: skfem.MeshLine1, 2: skfem.MeshTri, 3: skfem.MeshTet}
ELEMENTS = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}


def solvers(job: Job) -> list[str]:
    if job.kind == "laplace":
        return [""]
    if job.steps:
        return ["SuperLU"]
    if job.dim == 3:
        return ["Jacobi CG", "PyAMG aggregation", "PyAMG classical"]
    return ["PyAMG classical", "PyAMG aggregation", "SuperLU"]


def prepare(points, cells):
    return points, cells


def laplace(job: Job, arrays, solver: str) -> Figures:
    if job.twist is None:
        basis = _basis(job, arrays, 2 * job.degree - 2)
    else:
        mesh = skfem.MeshQuad(*(np.ascontiguousarray(array.T) for array in arrays))
        element = (skfem.ElementQuad1, skfem.ElementQuad2)[job.degree - 1]()
        basis = skfem.Basis(mesh, element, intorder=2 * job.degree)
    matrix = forms.laplace.assemble(basis)
    return lambda: np.array([quadratic(*basis.doflocs) @ matrix @ quadratic(*basis.doflocs)])


def poisson(job: Job, arrays, solver: str) -> Figures:
    basis = _basis(job, arrays, job.degree)
    return _steady(job, basis, forms.laplace, forms.unit_load, solver)


def variable(job: Job, arrays, solver: str) -> Figures:
    basis = _basis(job, arrays, 2 * job.degree)
    x, y = basis.global_coordinates()
    conductivity = 1 + x * y + np.sin(3 * x) / 2
    form = skfem.BilinearForm(lambda u, v, _: conductivity * dot(grad(u), grad(v)))
    return _steady(job, basis, form, forms.unit_load, solver)


def elasticity(job: Job, arrays, solver: str) -> Figures:
    mesh = _mesh(job, arrays)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP1()), intorder=1)
    shifts = [np.tile(axis, mesh.nvertices) for axis in np.eye(3)]
    motions = np.transpose(shifts + [np.cross(axis, mesh.p.T).ravel() for axis in np.eye(3)])
    weight = skfem.LinearForm(lambda v, _: -v[2])
    return _steady(job, basis, linear_elasticity(1.5, 1.0), weight, solver, motions)


def heat(job: Job, arrays, solver: str) -> Figures:
    def shape(x):
        return np.prod(np.sin(np.pi * x), axis=0)

    rate = job.dim * np.pi**2 - 1
    return _march(job, arrays, shape, lambda x, t: rate * np.exp(-t) * shape(x))


def moving(job: Job, arrays, solver: str) -> Figures:
    def source(x, t):
        return np.exp(-50 * ((x[0] - t) ** 2 + (x[1] - 0.5) ** 2))

    return _march(job, arrays, lambda x: 0 * x[0], source)


def bratu(job: Job, arrays, solver: str) -> Figures:
    basis = _basis(job, arrays, 2 * job.degree)
    free, state = _free(basis), basis.zeros()
    stiffness = forms.laplace.assemble(basis)
    load = skfem.LinearForm(lambda v, w: w.source * v)
    slope = skfem.BilinearForm(lambda u, v, w: w.source * u * v)
    while True:
        source = 5 * np.exp(basis.interpolate(state))
        residual = stiffness @ state - load.assemble(basis, source=source)
        jacobian = stiffness - slope.assemble(basis, source=source)
        step = _inverse(jacobian[free][:, free], solver, tolerance=1e-6)(residual[free])
        state[free] -= step
        if np.abs(step).max() < TOLERANCE**0.5:  # the next step would be its square
            return _values(job, basis, state)


def _mesh(job, arrays):
    points, cells = arrays
    return MESHES[job.dim](np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T))


def _basis(job, arrays, order):
    return skfem.Basis(_mesh(job, arrays), ELEMENTS[job.dim][job.degree - 1](), intorder=order)


def _free(basis):
    return basis.complement_dofs(basis.get_dofs())


def _steady(job, basis, bilinear, linear, solver, motions=None):
    free, state = _free(basis), basis.zeros()
    matrix = bilinear.assemble(basis)[free][:, free]
    inverse = _inverse(matrix, solver, None if motions is None else motions[free])
    state[free] = inverse(linear.assemble(basis)[free])
    return _values(job, basis, state)


def _march(job, arrays, initial, source):
    basis, dt = _basis(job, arrays, 2), 1 / job.steps
    free, state = _free(basis), initial(basis.doflocs)
    mass, stiffness = forms.mass.assemble(basis), forms.laplace.assemble(basis)
    inverse = _inverse((mass + dt / 2 * stiffness)[free][:, free], "SuperLU")
    explicit, x = mass - dt / 2 * stiffness, np.asarray(basis.global_coordinates())
    load = skfem.LinearForm(lambda v, w: w.source * v)
    old = load.assemble(basis, source=source(x, 0))
    for step in range(1, job.steps + 1):
        new = load.assemble(basis, source=source(x, step * dt))
        state[free] = inverse((explicit @ state + dt / 2 * (old + new))[free])
        old = new
    return _values(job, basis, state)


def _inverse(matrix, solver, motions=None, tolerance=TOLERANCE):
    if solver == "SuperLU":
        options = {"SymmetricMode": True}
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve
    if solver == "Jacobi CG":
        preconditioner = diags(1 / matrix.diagonal())
    elif solver == "PyAMG classical":
        strength = "classical", {"theta": 0.25, "norm": "min"}
        preconditioner = pyamg.ruge_stuben_solver(matrix, strength).aspreconditioner()
    else:
        blocks = matrix if motions is None else matrix.tobsr((3, 3))
        preconditioner = pyamg.smoothed_aggregation_solver(blocks, motions).aspreconditioner()
    return lambda rhs: cg(matrix, rhs, rtol=tolerance, M=preconditioner)[0]


def _values(job, basis, state):
    def figures():
        scalar = basis.with_element(ELEMENTS[job.dim][job.degree - 1]())
        return scalar.probes(job.probes()) @ state.reshape(scalar.N, -1)

    return figures
