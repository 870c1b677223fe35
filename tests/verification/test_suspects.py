"""Faults planted in solvers that share no code with symfem are named."""

import numpy as np
import pytest
import skfem
from scipy.sparse import diags_array, eye_array, kron
from scipy.sparse.linalg import splu, spsolve
from skfem.helpers import dot, grad

import symfem as sf
from symfem.verification.series import ErrorSeries

ENDS = {"left": "u = 0", "right": "k*u_x + 2u = 1"}
LINE = {"domain": sf.Interval(), "boundary": ENDS, "given": {"k": "1 + x^2"}}
ROD = sf.Problem("-(k*u_x)_x + 3u_x + 5u = 1", **LINE)
HEAT = sf.Problem("u_t - (k*u_x)_x + 3u_x + 5u = 1", initial="u = 0", **LINE)
PLATE = sf.Problem(
    "-lap(u) + 2u_x + 3u = 1",
    domain=sf.Rectangle(),
    boundary={"left, bottom, right": "u = 0", "top": "dn(u) = 1"},
)
SHEET = PLATE.replace(equation="u_t - lap(u) + 2u_x + 3u = 1", initial="u = 0")


class Fault(dict):
    def __missing__(self, key):
        return 1


def volumes(fault):
    """Cell-centred, on the line, and in time by Crank and Nicolson's steps."""

    def solver(case):
        n, data, h = case.cells, case.functions, 1 / case.cells
        x, k = (np.arange(n) + 0.5) * h, fault["diffusion"] * (1 + (np.arange(n + 1) * h) ** 2)
        # The values beyond each end are a*u + b, with u that of the cell next to it.
        r, ghosts = 2 / h, np.vstack([-np.eye(n)[0], np.eye(n), np.eye(n)[-1]])
        ghosts[-1] *= (r - fault["robin"]) / (r + fault["robin"])
        faces = k[:, None] * np.diff(ghosts, axis=0) / h
        slopes = (ghosts[2:] - ghosts[:-2]) / (2 * h)
        matrix = -np.diff(faces, axis=0) / h + 3 * fault["flow"] * slopes
        matrix += 5 * fault["reaction"] * np.eye(n)

        def load(t):
            f = fault["source"] * data.source(x, t)
            left = 2 * fault["value"] * data.boundary["left"](0.0, t)
            right = fault["flux"] * data.boundary["right"](1.0, t) / (r + fault["robin"])
            f[0] += left * (k[0] / h**2 + 1.5 * fault["flow"] / h)
            f[-1] += right * (k[-1] / h**2 - 1.5 * fault["flow"] / h)
            return f

        if case.steps is None:
            return x, np.linalg.solve(matrix, load(0.0))
        dt, u = case.until / case.steps, fault["initial"] * data.initial(x)
        mass = fault["mass"] * np.eye(n) / dt
        inverse = np.linalg.inv(mass + matrix / 2)
        for step in range(case.steps):
            u = inverse @ ((mass - matrix / 2) @ u + (load(step * dt) + load(step * dt + dt)) / 2)
        return x, u

    return solver


def differences(fault):
    def solver(case):
        n, data, h = case.cells, case.functions, 1 / case.cells
        x, y = (a.ravel() for a in np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2, indexing="ij"))
        one = eye_array(n + 1)
        second = diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=one.shape) / h**2
        first = diags_array([-0.5, 0.5], offsets=[-1, 1], shape=one.shape) / h
        if fault["upwind"] != 1:
            first = first - h / 2 * second
        inside = -fault["diffusion"] * (kron(second, one) + kron(one, second))
        inside += 2 * fault["flow"] * kron(first, one) + 3 * fault["reaction"] * kron(one, one)
        weights = [0.5, -2, 1.5] if fault["closure"] == 1 else [0.0, -1, 1]
        slope = kron(one, diags_array(weights, offsets=[-2, -1, 0], shape=one.shape) / h)
        held = (x == 0) | (x == 1) | (y == 0)
        top = (y == 1) & ~held
        matrix = diags_array(1.0 - held - top) @ inside + diags_array(1.0 * top) @ slope
        value = data.exact(x, y) * np.where(x == 0, fault["value"], 1)
        load = np.where(
            top, fault["flux"] * data.boundary["top"](x, y), fault["source"] * data.source(x, y)
        )
        return (x, y), spsolve(
            (matrix + diags_array(1.0 * held)).tocsc(), np.where(held, value, load)
        )

    return solver


def elements(fault):
    @skfem.BilinearForm
    def form(u, v, _):
        lower = 2 * fault["flow"] * u.grad[0] + 3 * fault["reaction"] * u
        return fault["diffusion"] * dot(grad(u), grad(v)) + lower * v

    def solver(case):
        data, mesh = (
            case.functions,
            skfem.MeshTri(case.mesh.points.T.copy(), case.mesh.cells.T.copy()),
        )
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        top = basis.boundary(lambda x: x[1] == 1)
        x, y = mesh.p
        held, matrix = np.flatnonzero((x == 0) | (x == 1) | (y == 0)), form.assemble(basis)

        def load(t):
            source = skfem.LinearForm(lambda v, w: data.source(*w.x, t) * v).assemble(basis)
            flux = skfem.LinearForm(lambda v, w: data.boundary["top"](*w.x, t) * v).assemble(top)
            return fault["source"] * source + fault["flux"] * flux

        def value(t):
            return data.exact(x, y, t) * np.where(x == 0, fault["value"], 1)

        if case.steps is None:
            return mesh.p, skfem.solve(*skfem.condense(matrix, load(0.0), value(0.0), D=held))
        dt, u = case.until / case.steps, fault["initial"] * data.initial(x, y)
        mass = fault["mass"] * skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis) / dt
        left, free = (mass + matrix / 2).tocsr(), np.setdiff1d(np.arange(len(x)), held)
        factors = splu(left[free][:, free].tocsc())
        for step in range(case.steps):
            right = (mass - matrix / 2) @ u + load((step + 0.5) * dt)
            u = value((step + 1) * dt)
            u[free] = factors.solve(right[free] - left[free][:, held] @ u[held])
        return mesh.p, u

    return solver


ON_LINE = {"diffusion": "(k*u_x)_x", "flow": "3*u_x", "reaction": "5*u", "source": "source"}
ON_LINE |= {"value": "left", "flux": "right", "robin": "right"}
ON_PLATE = {"diffusion": "lap(u)", "flow": "2*u_x", "reaction": "3*u", "source": "source"}
ON_PLATE |= {"value": "left", "flux": "top"}
SOLVERS = {
    "volumes": (ROD, volumes, ON_LINE),
    "volumes in time": (HEAT, volumes, ON_LINE | {"mass": "u_t", "initial": "initial"}),
    "differences": (PLATE, differences, ON_PLATE),
    "elements": (PLATE, elements, ON_PLATE),
    "elements in time": (SHEET, elements, ON_PLATE | {"mass": "u_t", "initial": "initial"}),
}
FAULTS = [
    (name, part, factor)
    for name, (_, _, parts) in SOLVERS.items()
    for part in parts
    for factor in ((1.02, 2, 0.5) if part in ("diffusion", "mass") else (1.02, -1, 0))
]


def judged(name, **fault):
    problem, solver, _ = SOLVERS[name]
    return problem.verify(solver=solver(Fault(fault)), order=2)


@pytest.mark.parametrize("name", [*SOLVERS][:-1])
def test_a_sound_solver_is_not_accused(name):
    report = judged(name)
    assert report.passed and not report.suspects, report


@pytest.mark.parametrize(
    ("name", "part", "factor"),
    [*FAULTS[1:84:14], pytest.param(*FAULTS[87], marks=pytest.mark.slow)],
)
def test_the_first_suspect_is_the_fault(name, part, factor):
    report = judged(name, **{part: factor})
    assert report.suspects[0].part == SOLVERS[name][2][part], report
    assert report.suspects[0].factor - 1 == pytest.approx(factor - 1, rel=0.15)


@pytest.mark.parametrize("factor", [1.02, 0])
def test_a_start_that_diffusion_forgets_is_tested(factor):
    report = judged("volumes in time", initial=factor)
    assert report.suspects == [("initial", pytest.approx(factor, abs=2e-3))]


def test_a_fault_is_named_on_square_cells_of_a_long_domain():
    strip = PLATE.replace(domain=sf.Rectangle((0, 12), (0, 1)), boundary={"all": "u = 0"})

    def solver(case):
        mesh = skfem.MeshTri(case.mesh.points.T.copy(), case.mesh.cells.T.copy())
        basis, data = skfem.Basis(mesh, skfem.ElementTriP1()), case.functions
        form = skfem.BilinearForm(
            lambda u, v, _: dot(grad(u), grad(v)) + (2 * u.grad[0] + 4.5 * u) * v
        )
        load = skfem.LinearForm(lambda v, w: data.source(*w.x) * v).assemble(basis)
        system = form.assemble(basis), load, data.exact(*mesh.p)
        return mesh.p, skfem.solve(*skfem.condense(*system, D=mesh.boundary_nodes()))

    report = strip.verify(solver=solver, order=2, cells=[(24, 2), (48, 4), (96, 8), (192, 16)])
    assert report.suspects[0] == ("3*u", pytest.approx(1.5, abs=0.02))


def test_a_rate_that_only_gives_back_a_lead_is_followed_further():
    errors = tuple(2.0 ** -np.cumsum([0, 3.57, 1.47, 1.56]))
    series = ErrorSeries("space", "m", "L2", (8, 4, 2, 1), errors, (0,) * 4, 2, ("",) * 4)
    assert series.trend() == "unsettled"


def test_a_closure_of_first_order_is_pinned_on_its_side():
    report = judged("differences", closure=0)
    assert report.suspects == [("top", None)]
    assert 'first order, and comes from the side "top"' in report.reason


@pytest.mark.parametrize("fault", [{"upwind": 0}, {"flow": 1.5, "flux": 0.9, "value": 1.03}])
def test_it_says_when_no_single_cause_fits(fault):
    report = judged("differences", **fault)
    assert report.verdict == "fail" and not report.suspects, report
    assert "explains" in report.reason


def test_errors_of_steps_that_offset_those_of_cells_are_no_fault():
    problem = HEAT.replace(
        equation="u_t - u_xx = 1", boundary={"left": "u = 0", "right": "u_x + 2u = 1"}
    )

    def euler(case):
        n, data, dt = case.cells, case.functions, case.until / case.steps
        x, t = np.linspace(0, 1, n + 1), dt * np.arange(1, case.steps + 1)
        matrix = -np.diff(np.eye(n + 3), 2, axis=0)[:, 1:-1] * n**2
        matrix[-1, -2:] = -2 * n**2, 2 * n**2 + 4 * n
        matrix = np.eye(n + 1) + dt * matrix
        matrix[0] = np.eye(n + 1)[0]
        inverse, u, loads = np.linalg.inv(matrix), data.initial(x), dt * data.source(x, t[:, None])
        loads[:, -1] += 2 * n * dt * data.boundary["right"](1.0, t)
        loads[:, 0] = data.boundary["left"](0.0, t)
        for load in loads:
            u = inverse @ (u * (x > 0) + load)
        return x, u

    assert problem.manufacture().verify(solver=euler, order=(2, 1)).passed


if __name__ == "__main__":  # all of them, for the manual's figures
    print("Sound:", *(judged(name).verdict for name in SOLVERS))
    for name, part, factor in FAULTS:
        report = judged(name, **{part: factor})
        first = report.suspects[0] if report.suspects else (None, None)
        print(
            name,
            part,
            factor,
            report.verdict,
            first[0] == SOLVERS[name][2][part],
            *first,
            flush=True,
        )
