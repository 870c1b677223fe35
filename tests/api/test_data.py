"""Tables, functions, fields and solutions as data."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from problems import ends, line, square
from pytest import approx
from release import pins
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

import symfem as sf

RELEASE = Path(__file__).parents[1] / "release" / "1.0.0"
HEATED = ends("u = 0", "u = 1")


@pytest.mark.parametrize("seed", range(4))
def test_tables_and_their_slopes_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    x, y = np.cumsum(random.uniform(0.1, 1, (2, 7)), axis=1)
    values, at = random.normal(size=(7, 7)), random.uniform(1, min(x[-1], y[-1]), (2, 30))
    assert sf.Table((x, y[::-1]), values[:, ::-1])(*at) == approx(
        RegularGridInterpolator((x, y), values)(at.T)
    )
    smooth, theirs = sf.Table(x, values[0], "smooth"), PchipInterpolator(x, values[0])
    for order in range(3):
        assert smooth._evaluate((0,) * order, at[0]) == approx(theirs(at[0], order))
    assert sf.Table((x, y), values, "smooth")(x[0], at[1]) == approx(
        PchipInterpolator(y, values[0])(at[1])
    )


@pytest.mark.parametrize("kind", ["linear", "smooth"])
def test_steps_and_ends(kind):
    table = sf.Table([0, 0, 1, 1, 2, 2], [9, 0, 1, 5, 7, 3], kind)
    assert table([-1, 0, 0.5, 1, 1.5, 2, 4]) == approx([9, 0, 0.5, 5, 6, 3, 3])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 2, 1], [1, 2, 3]), "1 follows 2"),
        (([0, 1, 1, 1], [1, 2, 3, 4]), "third time"),
        (([0, 1], [1, np.nan]), "finite"),
        (([0, 1], [1, 2, 3]), "shape"),
        (([0, 1], [1, 1j]), "real"),
        (([0, 1], [1, 2], "cubic"), "smooth"),
    ],
)
def test_bad_tables(arguments, cause):
    with pytest.raises(sf.ProblemError, match=cause):
        sf.Table(*arguments)


@pytest.mark.parametrize("k", [sf.Table([0, 0.5, 1], [1, 1.5, 2]), lambda u: 1 + u])
def test_a_conductivity_has_its_slope_in_the_jacobian(k):
    data, typed = (line("-(k(u)*u')' = 0", HEATED, given={"k(u)": v}) for v in (k, "1 + u"))
    assert data.solve(cells=4)(0.5) == approx(np.sqrt(2.5) - 1)
    state = np.linspace(0.1, 0.9, 5)
    ours, theirs = (p.discretize(cells=4).jacobian(state).toarray() for p in (data, typed))
    assert ours == approx(theirs, abs=1e-9)
    assert data.verify().passed and "k is given by data" in str(data.derive())


def test_new_data_rerun_no_symbolic_stage():
    problem = line("-u'' = f(x)", given={"f(x)": sf.Table([0, 1], [8, 8])})
    assert problem.solve(cells=2)(0.5) == approx(1)
    before = dict(problem.graph.runs)
    assert problem.replace(given={"f(x)": lambda x: 16}).solve(cells=2)(0.5) == approx(2)
    changed = {name for name, count in problem.graph.runs.items() if count > before[name]}
    assert changed == {"system", "solution"}


def test_steps_land_on_a_narrow_pulse_and_on_steps():
    log = sf.Table([0, 5, 5.001, 5.002, 7, 7, 10], [0, 0, 1000, 0, 0, 1, 1])
    problem = sf.Problem("u' = q(t)", initial="u = 0", given={"q(t)": log})
    assert problem.solve(until=10)() == approx(4)
    assert problem.solve(start=10, until=4)() == approx(-4)
    daily = problem.replace(equation="u' = q(mod(t, 10))")
    assert daily.solve(until=30)() == approx(12, rel=1e-5)


def test_a_result_beyond_a_table_is_warned_of():
    problem = line("-(k*u')' = 0", ends("u = 0", "u = 2"), given={"k(u)": sf.Table([0, 1], [1, 2])})
    with pytest.warns(sf.SymfemWarning, match="k is given from 0 to 1"):
        problem.solve()


def test_a_function_that_fails_is_named():
    with pytest.raises(sf.ProblemError, match=r"given for f raised TypeError.*vectorize"):
        line("-u'' = f", given={"f(x)": lambda x: float(x)}).solve()


def test_fields():
    mesh = sf.Rectangle().mesh(4)
    k = sf.Field(mesh, np.where(mesh.points[mesh.cells, 0].mean(axis=1) < 0.5, 1, 3))
    wall = square("-div(k*grad(u)) = 0", HEATED, domain=mesh, given={"k": k})
    for options in {}, {"refine": 1}, {"element": "discontinuous"}:
        assert wall.solve(**options)(0.25, 0.3) == approx(0.375)
    with pytest.raises(sf.ProblemError, match="jumps"):
        wall.replace(equation="-k*lap(u) = 0").solve()
    slanted = square("u = div(b)", {}, given={"b": sf.Field(mesh, mesh.points * [2, 3])})
    assert slanted.solve(cells=3).values == approx(5)


def test_a_solution_as_the_start_and_as_a_coefficient():
    sag = line("-w'' = 1", {"all": "w = 0"}, unknowns="w").solve(degree=2, cells=2)
    string = line("u_tt = u_xx", initial=[sag, "u_t = 0"])
    assert string.solve(until=0.25, degree=2)(0.5) == approx(0.09375, abs=1e-6)
    ramp = line("u_t = x", {}, initial="u = 0").solve(until=1, steps=2, cells=1)
    driven = line("u_t = w", {}, initial="u = 0", given={"w(x, t)": ramp})
    assert pickle.loads(pickle.dumps(driven)).solve(until=1, cells=3)(1) == approx(0.5)


RUNS = {
    "curved": (square("u_t = lap(u) + t", domain=sf.Disk(1), initial="u = 0"), {"degree": 2}),
    "wave": (line("u_tt = u_xx", {"left": "u = sin(t)"}, initial=["u = 0", "u_t = 1"]), {}),
    "beam": (line("u_tt + u_xxxx = 1", initial=["u = 0", "u_t = 0"]), {}),
    "complex": (line("i*u_t + u_xx = 0", initial="u = sin(pi*x)"), {}),
    "ordinary": (sf.Problem("u'' + u = t", initial=["u = 0", "u' = 2"]), {"cells": None}),
    "edges": (
        square("u_t + curl(curl(u)) = [y, t]", {}, unknowns={"u": "vector"}, initial="u = 0"),
        {},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_restart_gives_what_the_unbroken_run_gives(name, tmp_path):
    problem, options = RUNS[name][0], {"cells": 4, "dt": 0.1} | RUNS[name][1]
    problem.solve(until=0.5, **options).save(tmp_path / "state.npz")
    resumed = problem.replace(initial=sf.read_solution(tmp_path / "state.npz"))
    whole = problem.solve(until=1, **options).values[-1]
    assert resumed.solve(start=0.5, until=1, **options).values[-1] == approx(whole, abs=1e-12)


@pytest.mark.parametrize("name", ["rod", "flow", "wave", "swing"])
def test_the_results_of_the_release_open(name):
    solution = sf.read_solution(RELEASE / f"{name}.npz")
    with np.load(RELEASE / f"{name}.npz") as saved:
        for unknown in saved["names"]:
            ending = f"_{unknown}" * (len(saved["names"]) > 1)
            values = saved[f"values{ending}"]
            found = solution[unknown](*saved[f"points{ending}"].T)
            assert found == approx(values[-1] if "times" in saved else values, abs=1e-12)


def test_a_run_of_the_release_goes_on():
    (rod, options), saved = pins.problems()["rod"], sf.read_solution(RELEASE / "rod.npz")
    resumed, end, count = rod.replace(initial=saved), saved.times[-1], options["steps"]
    whole = rod.solve(**options | {"until": 2 * end, "steps": 2 * count}).values[-1]
    assert resumed.solve(**options | {"start": end, "until": 2 * end}).values[-1] == approx(whole)
    with pytest.warns(sf.SymfemWarning, match=f"start={end:g}"):
        resumed.solve(until=0.1)


def test_what_is_no_saved_run(tmp_path):
    (tmp_path / "cut.npz").write_bytes((RELEASE / "rod.npz").read_bytes()[:300])
    for path, cause in (tmp_path / "cut.npz", "cut short"), (RELEASE / "numbers.npz", "has no"):
        with pytest.raises(sf.ProblemError, match=cause):
            sf.read_solution(path)


@pytest.mark.parametrize(
    "saved",
    [
        b"T,k\n0,1.5\n50,2\n100,4.25\n",
        "Copper\r\nT;k\r\n°C;W/(m K)\r\n100;4,25\r\n50;2\r\n0;1,5\r\n".encode("cp1252"),
        "T (°C)\tk\n0\t1.5\n50\t2\n100\t4.25\n".encode("utf-16"),
    ],
)
def test_tables_as_people_save_them(saved, tmp_path):
    (tmp_path / "k.csv").write_bytes(saved)
    (tmp_path / "p.toml").write_text(
        'equation = "u = k(75)"\n[given]\n"k(T)" = { table = "k.csv" }'
    )
    assert sf.read_table(tmp_path / "k.csv")([0, 25, 100]) == approx([1.5, 1.75, 4.25])
    assert sf.load(tmp_path / "p.toml").solve()() == approx(3.125)


@pytest.mark.parametrize("row", ["50,", "50,n/a", "500,2"])
def test_a_fault_in_a_table_has_its_line(row, tmp_path):
    (tmp_path / "k.csv").write_text(f"T,k\n0,1\n{row}\n100,4\n")
    with pytest.raises(sf.ProblemError, match=r"Line [34]"):
        sf.read_table(tmp_path / "k.csv")


def test_a_sweep_carries_its_data_to_other_processes():
    shape = line("u = x", {}).solve(cells=1)
    problem = line("u = w*k(x)", {}, given={"w": shape, "k(x)": np.cos})
    tables = [sf.Table([0, 1], [k, k]) for k in (2, 3)]
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        found = problem.sweep({"k(x)": tables}, executor=executor, cells=1)
    assert [solution(1) for solution in found] == approx([2, 3])


def test_steps_do_not_pass_a_latent_heat():
    capacity = sf.Table([-50, -0.5, 0, 0.5, 400], [2100, 2100, 6.68e5, 2100, 2100])
    ice = sf.Problem("c(T)*T_t = 1000", unknowns="T", initial="T = -10", given={"c(T)": capacity})
    assert ice.solve(until=600)() == approx(-10 + (6e5 - 665900 / 2) / 2100, rel=1e-3)


@pytest.mark.parametrize(
    ("points", "values"),
    [
        ([0, 0.499, 0.499, 0.501, 0.501, 1], [0, 0, 500, 500, 0, 0]),
        ([0, 0.5031, 0.5032, 0.5033, 1], [0, 0, 1e4, 0, 0]),
    ],
)
def test_the_mesh_finds_a_narrow_source_in_a_table(points, values):
    problem = line("-u'' = f(x)", {"left": "u = 0"}, given={"f(x)": sf.Table(points, values)})
    assert problem.solve(tolerance=1e-6)(0.25) == approx(0.25, rel=1e-5)


def test_a_pulse_is_found_behind_an_argument_that_rests():
    pulse = sf.Table([0, 5, 5, 5.001, 5.001, 10], [0, 0, 1000, 1000, 0, 0])
    problem = sf.Problem("u_t = f(max(t - 20, 0))", initial="u = 0", given={"f(s)": pulse})
    assert problem.solve(until=30)() == approx(1, rel=1e-5)


def test_a_second_slope_of_data_with_kinks_is_refused():
    for data in sf.Table([0, 0.5, 1], [0, 1, 0]), line("-u'' = 2", HEATED).solve():
        with pytest.raises(sf.ProblemError, match="lose the jump"):
            line("u = diff(b(x), x, 2)", {}, given={"b(x)": data}).solve()


def test_the_slope_of_a_function_far_from_the_origin():
    given = {"f(t)": lambda t: np.sin(2 * np.pi * t)}
    problem = sf.Problem("u_t = diff(f(t), t)", initial="u = 0", given=given)
    assert problem.solve(start=2020, until=2020.25)() == approx(1, rel=1e-4)


def test_a_table_in_a_denominator():
    resistivity = sf.Table([0, 2], [1, 3])
    problem = line("(u'/r(u))' = 0", HEATED, given={"r(u)": resistivity})
    assert problem.solve(degree=4)(0.5) == approx(2**0.5 - 1)
