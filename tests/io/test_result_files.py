"""Saved solutions, read back by NumPy, the csv module, meshio and VTK."""

import csv
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symfem as sf

SHAPES = {1: sf.Interval(0, 2), 2: sf.Rectangle((0, 2), (0, 1)), 3: sf.Box((0, 2), (0, 1), (0, 1))}
SLOPES = np.array([0.5, -0.3, 0.4])


def power(points, degree):
    return (1 + points @ SLOPES[: points.shape[1]]) ** degree


def shuffled(mesh):
    """With cells of both orientations."""
    numbers = np.random.default_rng(0).permutation(len(mesh.points))
    return sf.Mesh(mesh.points[np.argsort(numbers)], numbers[mesh.cells])


def projected(dim, degree):
    """A polynomial that the elements hold exactly."""
    linear = " + ".join(f"({slope})*{x}" for slope, x in zip(SLOPES, "xyz"[:dim], strict=False))
    problem = sf.Problem(f"u = (1 + {linear})^{degree}", domain=shuffled(SHAPES[dim].mesh(2)))
    return problem.solve(degree=degree)


@pytest.fixture(scope="module")
def flow():
    """Poiseuille flow, which Taylor-Hood elements hold exactly."""
    return sf.Problem(
        ["-lap(u) + grad(p) = 0", "div(u) = 0"],
        unknowns={"u": "vector", "p": "scalar"},
        domain=sf.Rectangle(),
        boundary={"all": "u = [y*(1 - y), 0]"},
    ).solve(cells=3)


@pytest.fixture(scope="module")
def warming():
    """The solution is (1 + 2i) t."""
    problem = sf.Problem(
        "θ_t = θ_xx + 1 + 2i", unknowns="θ", domain=sf.Interval(0, 1), initial="θ = 0"
    )
    return problem.solve(cells=4, until=1, steps=3)


@pytest.fixture(scope="module")
def falling():
    problem = sf.Problem(["h' = v", "v' = -2"], unknowns=["h", "v"], initial=["h = 1", "v = 0"])
    return problem.solve(until=1, steps=4)


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, float).T, strict=True))


def test_csv_has_a_row_for_each_time_and_node(warming, tmp_path):
    warming.save(tmp_path / "a.csv")
    table = read_csv(tmp_path / "a.csv")
    assert list(table) == ["t", "x", "theta.real", "theta.imag"]
    assert table["t"] == pytest.approx(np.repeat([0, 1 / 3, 2 / 3, 1], 5))
    assert table["x"] == pytest.approx(np.tile(np.linspace(0, 1, 5), 4))
    assert table["theta.imag"] == pytest.approx(2 * table["t"])


def test_csv_puts_mixed_degrees_on_the_finer_nodes(flow, tmp_path):
    flow.save(tmp_path / "a.csv")
    table = read_csv(tmp_path / "a.csv")
    assert list(table) == ["x", "y", "u[0]", "u[1]", "p"]
    assert len(table["x"]) == 7**2
    assert table["u[0]"] == pytest.approx(table["y"] * (1 - table["y"]))
    assert table["p"] == pytest.approx(1 - 2 * table["x"], abs=1e-10)
    flow["p"].save(tmp_path / "p.csv")
    assert len(read_csv(tmp_path / "p.csv")["p"]) == 4**2


def test_csv_of_ordinary_differential_equations(falling, tmp_path):
    falling.save(str(tmp_path / "A.CSV"))
    table = read_csv(tmp_path / "A.CSV")
    assert list(table) == ["t", "h", "v"]
    assert table["h"] == pytest.approx(1 - np.linspace(0, 1, 5) ** 2)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(size=st.floats(1e-100, 1e100))
def test_every_digit_is_kept(size, tmp_path_factory):
    folder = tmp_path_factory.mktemp("digits")
    problem = sf.Problem("u = a*exp(x)", domain=SHAPES[1], given={"a": size})
    solution = problem.solve(cells=3, degree=2)
    for ending in ("csv", "npz", "vtu"):
        solution.save(folder / f"a.{ending}")
    assert np.array_equal(read_csv(folder / "a.csv")["u"], solution.values)
    assert np.array_equal(np.load(folder / "a.npz")["values"], solution.values)
    assert np.array_equal(meshio.read(folder / "a.vtu").point_data["u"], solution.values)


def test_npz_layout(warming, flow, falling, tmp_path):
    def saved(solution):
        solution.save(tmp_path / "a.npz")
        with np.load(tmp_path / "a.npz", allow_pickle=False) as arrays:
            return dict(arrays)

    common = {"format_version", "names", "mesh_points", "mesh_cells"}
    one = saved(warming)
    assert one.keys() == common | {"times", "points", "values"}
    assert one["format_version"] == 1
    assert one["values"] == pytest.approx(np.outer(one["times"], [1 + 2j] * 5))
    several = saved(flow)
    assert several.keys() == common | {"points_u", "values_u", "points_p", "values_p"}
    assert several["names"].tolist() == ["u", "p"]
    assert several["values_u"].shape == (49, 2)
    assert several["values_p"] == pytest.approx(1 - 2 * several["points_p"][:, 0], abs=1e-10)
    assert saved(falling)["values_v"] == pytest.approx([0, -0.5, -1, -1.5, -2])


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_meshio_finds_every_node(dim, degree, tmp_path):
    projected(dim, degree).save(tmp_path / "a.vtu")
    grid = meshio.read(tmp_path / "a.vtu")
    assert len(grid.points) == (2 * degree + 1) ** dim
    assert grid.point_data["u"] == pytest.approx(power(grid.points, degree))
    corners = grid.points[grid.cells[0].data[:, : dim + 1], :dim]
    sizes = np.linalg.det(corners[:, 1:] - corners[:, :1])
    assert sizes == pytest.approx(2 / 2**dim)


def vtk_interpolation(path, name):
    """Points inside every cell and the values there, by VTK's own shape functions."""
    vtk = pytest.importorskip("vtk")
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid, points, values = reader.GetOutput(), [], []
    array = grid.GetPointData().GetArray(name)
    for number in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(number)
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        inside = np.array([0.13, 0.22, 0.41]) * (np.arange(3) < cell.GetCellDimension())
        cell.EvaluateLocation(vtk.reference(0), inside.tolist(), point, weights)
        corners = np.array([cell.GetPoints().GetPoint(k) for k in range(4) if k < len(weights)])
        sides = corners[1 : cell.GetCellDimension() + 1] - corners[0]
        assert point == pytest.approx(corners[0] + inside[: len(sides)] @ sides)
        points.append(point)
        values.append(sum(w * array.GetValue(cell.GetPointId(k)) for k, w in enumerate(weights)))
    return np.array(points), np.array(values)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
def test_vtk_interpolates_the_same_polynomial(dim, degree, tmp_path):
    projected(dim, degree).save(tmp_path / "a.vtu")
    points, values = vtk_interpolation(tmp_path / "a.vtu", "u")
    assert values == pytest.approx(power(points, degree))


def test_a_beam_keeps_its_cubics(tmp_path):
    ends = {"left": ["u = 0", "u' = 0"], "right": ["u = 1", "u' = 3"]}
    beam = sf.Problem("u'''' = 0", domain=sf.Interval(0, 1), boundary=ends).solve(cells=2)
    beam.save(tmp_path / "a.csv")
    assert read_csv(tmp_path / "a.csv")["u"] == pytest.approx([0, 1 / 8, 1])
    beam.save(tmp_path / "a.vtu")
    points, values = vtk_interpolation(tmp_path / "a.vtu", "u")
    assert values == pytest.approx(points[:, 0] ** 3)


def test_vtu_has_vectors_of_three_and_the_pressure_at_every_node(flow, tmp_path):
    flow.save(tmp_path / "a.vtu")
    grid = meshio.read(tmp_path / "a.vtu")
    x, y, _ = grid.points.T
    assert grid.cells[0].type == "triangle6"
    assert grid.point_data["u"] == pytest.approx(np.outer(y * (1 - y), [1, 0, 0]), abs=1e-10)
    assert grid.point_data["p"] == pytest.approx(1 - 2 * x, abs=1e-10)


def test_pvd_names_a_file_for_each_time(warming, tmp_path):
    warming.save(tmp_path / "a & b's.pvd")
    entries = list(ElementTree.parse(tmp_path / "a & b's.pvd").iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == warming.times.tolist()
    for entry, t in zip(entries, warming.times, strict=True):
        data = meshio.read(tmp_path / entry.get("file")).point_data
        assert data["theta.real"] + 1j * data["theta.imag"] == pytest.approx([t + 2j * t] * 5)
    warming.save(tmp_path / "last.vtu")
    assert meshio.read(tmp_path / "last.vtu").point_data["theta.real"] == pytest.approx(1)


def test_a_series_that_cannot_be_finished_changes_nothing(warming, tmp_path):
    (tmp_path / "a_0000.vtu").write_text("earlier")
    (tmp_path / "a_0002.vtu").mkdir()
    with pytest.raises(sf.ProblemError, match="a_0002"):
        warming.save(tmp_path / "a.pvd")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a_0000.vtu", "a_0002.vtu"]
    assert (tmp_path / "a_0000.vtu").read_text() == "earlier"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.vtk", 'Did you mean ".vtu"'),
        ("a", r"\.csv, \.npz, \.vtu or \.pvd"),
        ("nowhere/a.csv", "no folder"),
        ("a.vtu", "need a domain"),
        ("a.pvd", "need a domain"),
    ],
)
def test_refusals(falling, tmp_path, name, message):
    with pytest.raises(sf.ProblemError, match=message):
        falling.save(tmp_path / name)
    assert not list(tmp_path.iterdir())
