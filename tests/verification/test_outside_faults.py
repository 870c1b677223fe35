"""A small solver that shares no code with symfem passes, and each fault planted in it is caught."""

import numpy as np
import pytest
import scipy.linalg

import symfem as sf

GAUSS, WEIGHTS = np.polynomial.legendre.leggauss(3)
S, W = (GAUSS + 1) / 2, WEIGHTS / 2
HATS = np.array([1 - S, S])
ENDS = {"left": "u = 0", "right": "k*u_x + 2u = 1"}

STEADY = sf.Problem(
    "-(k*u_x)_x + 3u_x + 2u = 1", domain=sf.Interval(0, 1), boundary=ENDS, given={"k": "1 + x^2"}
)
HEAT = sf.Problem(
    "u_t - (k*u_x)_x + 3u_x + 2u = 1",
    domain=sf.Interval(0, 1),
    boundary=ENDS,
    initial="u = 0",
    given={"k": "1 + x^2 + t"},
)


class Rod:
    """Linear elements for the two problems above, with at most one fault."""

    def __init__(self, case, fault):
        self.data, self.fault, self.cells = case.functions, fault, case.cells
        self.h, self.x = 1 / case.cells, np.linspace(0, 1, case.cells + 1)
        self.points = self.x[:-1, None] + self.h * S

    def unless(self, right, **wrong):
        return wrong.get(self.fault, right)

    def assembled(self, local):
        whole, cells = np.zeros((self.cells + 1,) * 2), np.arange(self.cells)
        for i, j in np.ndindex(2, 2):
            whole[cells + i, cells + j] += local[..., i, j]
        return whole

    def mass(self):
        return self.assembled(self.h * (HATS * W) @ HATS.T)

    def stiffness(self, t):
        x = self.unless(self.points, coefficient_at_left_node=self.points * 0 + self.x[:-1, None])
        k = (1 + self.unless(x**2, frozen_in_space=0 * x) + self.unless(t, frozen_in_time=0)) @ W
        k = k * self.unless(
            1, diffusion_off_by_one_percent=1.01, diffusion_off_by_a_thousandth=1.001
        )
        flow = self.unless(3, dropped_advection=0, reversed_advection=-3)
        local = k[:, None, None] * np.array([[1, -1], [-1, 1]]) / self.h
        local += flow * self.unless(
            np.array([[-0.5, 0.5], [-0.5, 0.5]]),
            upwinding=np.array([[0, 0], [-1, 1]]),
            transposed_advection=np.array([[-0.5, -0.5], [0.5, 0.5]]),
        )
        reaction = self.unless(2, dropped_reaction=0, reaction_off_by_one_percent=2.02)
        matrix = self.assembled(local) + reaction * self.mass()
        matrix[-1, -1] += self.unless(2, dropped_robin_term=0)
        return matrix

    def load(self, t):
        parts = self.h * self.data.source(self.points, t) @ (HATS * W).T
        load = np.append(parts[:, 0], 0) + np.append(0, parts[:, 1])
        if self.fault == "source_without_end_halves":
            load[-1] *= 2
        sign = self.unless(1, flipped_flux_sign=-1, slope_used_as_flux=2, dropped_flux=0)
        load[-1] += sign * self.data.boundary["right"](1.0, t)
        return load

    def solved(self, matrix, load, t):
        value = self.data.boundary["left"](self.unless(0.0, value_at_wrong_node=self.h), t)
        load = load[1:] - matrix[1:, 0] * value
        bands = [np.append(0, matrix.diagonal(1)[1:]), matrix.diagonal()[1:]]
        bands.append(np.append(matrix.diagonal(-1)[1:], 0))
        return np.append(value, scipy.linalg.solve_banded((1, 1), bands, load))


def steady_solver(fault=None):
    def solver(case):
        rod = Rod(case, fault)
        return rod.x, rod.solved(rod.stiffness(0), rod.load(0), 0)

    return solver


def heat_solver(fault=None, theta=0.5, lumped=False):
    def solver(case):
        rod, dt = Rod(case, fault), case.until / case.steps
        mass = np.diag(rod.mass().sum(axis=1)) if lumped else rod.mass()
        mass *= rod.unless(1, mass_off_by_one_percent=1.01)
        mass[1, 0] *= rod.unless(1, no_mass_coupling=0)
        u = case.functions.initial(rod.x) * rod.unless(1, zero_start=0)
        old = rod.stiffness(0), rod.load(0)
        for step in range(1, case.steps + 1 - rod.unless(0, one_step_short=1)):
            t = step * dt
            new = rod.stiffness(rod.unless(t, lagged_coefficient=t - dt)), rod.load(t)
            load = rod.unless(theta * new[1] + (1 - theta) * old[1], data_at_new_time=new[1])
            right = (mass / dt - (1 - theta) * old[0]) @ u + load
            u = rod.solved(mass / dt + theta * new[0], right, rod.unless(t, stale_value=t - dt))
            old = new
        return rod.x, u

    return solver


def test_the_steady_solver_passes():
    report = STEADY.verify(solver=steady_solver())
    assert report.verdict == "pass", report
    assert [study.rates[-1] for study in report.studies] == pytest.approx([2, 1], abs=0.05)


@pytest.mark.parametrize(
    ("settings", "order"),
    [
        ({}, 2),
        ({"lumped": True}, None),
        ({"theta": 1}, (2, 1)),
        ({"theta": 0, "lumped": True}, (2, 1)),
    ],
)
def test_the_heat_solver_passes(settings, order):
    report = HEAT.verify(solver=heat_solver(**settings), order=order)
    assert report.verdict == "pass", report
    assert report.studies[-1].variable == "time"
    assert report.studies[-1].rates[-1] == pytest.approx(1 if order == (2, 1) else 2, abs=0.15)


@pytest.mark.parametrize(
    "fault",
    [
        "flipped_flux_sign",
        "slope_used_as_flux",
        "dropped_flux",
        "dropped_robin_term",
        "dropped_reaction",
        "dropped_advection",
        "reversed_advection",
        "transposed_advection",
        "upwinding",
        "diffusion_off_by_one_percent",
        "diffusion_off_by_a_thousandth",
        "reaction_off_by_one_percent",
        "frozen_in_space",
        "coefficient_at_left_node",
        "source_without_end_halves",
        "value_at_wrong_node",
    ],
)
def test_a_fault_in_space_is_caught(fault):
    report = STEADY.verify(solver=steady_solver(fault))
    assert report.verdict == "fail", report


@pytest.mark.parametrize(
    ("fault", "blamed"),
    [
        ("data_at_new_time", "in time"),
        ("stale_value", "in time"),
        ("lagged_coefficient", "in time"),
        ("one_step_short", "in time"),
        ("frozen_in_time", "in space"),
        ("mass_off_by_one_percent", "u"),
        ("zero_start", "u"),
        ("no_mass_coupling", "mass matrix"),
    ],
)
@pytest.mark.slow
def test_a_fault_in_time_is_caught(fault, blamed):
    report = HEAT.verify(solver=heat_solver(fault))
    assert report.verdict == "fail", report
    assert blamed in report.reason


def test_a_first_order_scheme_claimed_as_second_is_caught():
    report = HEAT.verify(solver=heat_solver(theta=1), order=2)
    assert report.verdict == "fail"
    assert "order=(2, 1)" in report.reason


def test_a_lost_jump_is_caught():
    """Solving u'' = -f/k keeps the slope continuous, and not the flux."""
    problem = sf.Problem(
        "-(k*u')' = 1",
        domain=sf.Interval(0, 1),
        boundary={"all": "u = 0"},
        given={"k": {"x < 1/2": 1, "rest": 10}},
    )

    def solver(case, keeps_flux):
        x, h = np.linspace(0, 1, case.cells + 1), 1 / case.cells
        k = np.where(x[1:] <= 0.5, 1.0, 10.0)
        halves = h / 2 * case.functions.source(x[1:] - h / 2) / (1 if keeps_flux else k)
        slopes = np.diff(np.eye(len(x)), axis=0)
        matrix = slopes.T * (k if keeps_flux else 1) @ slopes / h
        load = np.append(halves, 0) + np.append(0, halves)
        matrix[[0, -1]], load[[0, -1]] = np.eye(len(x))[[0, -1]], case.functions.exact(x[[0, -1]])
        return x, np.linalg.solve(matrix, load)

    assert problem.verify(solver=lambda case: solver(case, True)).verdict == "pass"
    assert problem.verify(solver=lambda case: solver(case, False)).verdict == "fail"


def five_point(case, conductivity=1.0):
    """Differences for -lap(u) on the unit square, returned on a grid."""
    from scipy.sparse import diags_array, kronsum
    from scipy.sparse.linalg import spsolve

    n = case.cells
    x, y = np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2)
    line = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n + 1,) * 2) * n**2
    inner = ((x % 1 > 0) & (y % 1 > 0)).ravel()
    matrix = diags_array(conductivity * inner) @ kronsum(line, line) + diags_array(1.0 - inner)
    data = case.functions.source(x, y).ravel(), case.functions.boundary["all"](x, y).ravel()
    return (x, y), spsolve(matrix.tocsc(), np.where(inner, *data)).reshape(x.shape)


def test_differences_on_a_square():
    problem = sf.Problem("-lap(u) = 1", domain=sf.Rectangle(), boundary={"all": "u = 0"})
    assert problem.verify(solver=five_point).verdict == "pass"
    assert problem.verify(solver=lambda case: five_point(case, 1.01)).verdict == "fail"
    assert problem.verify(solver=five_point, order=3).verdict == "fail"
    assert problem.verify("x*y + x", solver=five_point, order=3).verdict == "exact"


def test_nodal_values_do_not_flatter():
    problem = sf.Problem("-u'' = 1", domain=sf.Interval(0, 1), boundary={"all": "u = 0"})

    def interpolant(case):
        return case.mesh.points, case.functions.exact(case.mesh.points[:, 0])

    report = problem.verify("sin(3x + 1)", solver=interpolant)
    assert report.verdict == "pass"
    assert [study.rates[-1] for study in report.studies] == pytest.approx([2, 1], abs=0.01)


def test_a_function_of_the_coordinates_is_measured_between_the_nodes():
    def solver(case):
        x, values = steady_solver()(case)
        return lambda at: np.interp(at, x, values)

    assert STEADY.verify(solver=solver).verdict == "pass"
    assert STEADY.verify(solver=solver, order=3).verdict == "fail"


@pytest.mark.parametrize(("midpoint", "verdict"), [(0.5, "pass"), (0.0, "fail")])
def test_a_solver_without_a_domain(midpoint, verdict):
    def solver(case):
        u, dt = case.functions.initial(), case.until / case.steps
        for t in dt * np.arange(case.steps):
            half = u + dt / 2 * (case.functions.source(t) - u**2)
            u += dt * (case.functions.source(t + midpoint * dt) - half**2)
        return u

    assert sf.Problem("u' + u^2 = 0", initial="u = 1").verify(solver=solver).verdict == verdict


def test_values_that_are_not_finite_fail():
    report = STEADY.verify(solver=lambda case: (case.mesh.points, np.full(case.cells + 1, np.nan)))
    assert report.verdict == "fail"
    assert "not finite" in report.reason


def test_an_unresolved_solution_is_not_held_against_the_solver():
    report = STEADY.verify("sin(400x)", solver=steady_solver(), cells=[4, 8, 16, 32])
    assert report.verdict == "inconclusive", report


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, r"\(points, values\) or a function"),
        (([0, 0.5, 1], [1, 2]), "shape"),
        (([0, 5, 10], [1, 2, 3]), "do not all lie in the domain"),
        (("a", "b"), "must be numbers"),
    ],
)
def test_a_result_of_the_wrong_form_is_refused(result, message):
    with pytest.raises(sf.ProblemError, match=message):
        STEADY.verify(solver=lambda case: result)


def test_an_error_in_the_solver_reaches_its_author():
    def solver(case):
        raise ValueError("the author's own")

    for problem in STEADY, HEAT:
        with pytest.raises(ValueError, match="the author's own"):
            problem.verify(solver=solver)
