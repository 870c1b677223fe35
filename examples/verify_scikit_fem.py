"""Verify a solver that is written with scikit-fem, and catch a flipped sign in it."""

from functools import partial

import skfem
from skfem.helpers import dot, grad

import symfem as sf

problem = sf.Problem(
    "-div(k*grad(u)) = 1",
    domain=sf.Rectangle(),
    boundary={"left": "u = 0", "rest": "k*dn(u) = 0"},
    given={"k": "1 + x*y"},
)


def solve(case, flux_sign=1):
    data = case.functions
    mesh = skfem.MeshTri(case.mesh.points.T.copy(), case.mesh.cells.T.copy())
    cells = skfem.Basis(mesh, skfem.ElementTriP2())
    sides = cells.boundary()

    @skfem.BilinearForm
    def diffusion(u, v, w):
        return (1 + w.x[0] * w.x[1]) * dot(grad(u), grad(v))

    @skfem.LinearForm
    def source(v, w):
        return data.source(*w.x) * v

    @skfem.LinearForm
    def flux(v, w):
        return flux_sign * data.boundary["rest"](*w.x, normal=tuple(w.n)) * v

    load = source.assemble(cells) + flux.assemble(sides)
    values = data.boundary["left"](*cells.doflocs)
    fixed = cells.get_dofs(lambda x: x[0] == 0)
    system = skfem.condense(diffusion.assemble(cells), load, x=values, D=fixed)
    return cells.doflocs.T, skfem.solve(*system)


report = problem.verify(solver=solve, degree=2)
print(report)

faulty = problem.verify(solver=partial(solve, flux_sign=-1), degree=2)
print(f"\nWith the flux's sign flipped: {faulty.verdict}. {faulty.reason}")
