"""Quadrilaterals, hexahedra and curved cells in files, against Gmsh and VTK themselves."""

import os
from math import pi

import meshio
import numpy as np
import pytest
from problems import twisted

import symfem as sf
from symfem.io.formats.gmsh import TYPES, _order_of


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except OSError as error:  # it needs OpenGL's libraries
        (pytest.fail if os.environ.get("SYMFEM_REQUIRE_PROGRAMS") else pytest.skip)(str(error))
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def test_the_nodes_of_each_type_are_where_gmsh_has_them(gmsh):
    checked = 0
    for number, (kind, count) in TYPES.items():
        if kind.dim > 1 and kind.cell and (order := _order_of(number)(kind.cell, count)):
            _, dim, degree, _, positions, _ = gmsh.model.mesh.getElementProperties(number)
            positions = np.reshape(positions, (-1, dim))
            assert order.degree == degree
            assert order.positions == pytest.approx(
                positions if kind.cell.is_simplex else (positions + 1) / 2
            )
            checked += 1
    assert checked == 23


def tube(gmsh, path, dim, cubes, degree, edges_only=False):
    """A quarter of a ring of radii 1 and 2, or a unit length of that tube."""
    geo = gmsh.model.geo
    line = geo.addLine(geo.addPoint(1, 0, 0), geo.addPoint(2, 0, 0))
    geo.mesh.setTransfiniteCurve(line, 3)
    made = geo.revolve([(1, line)], 0, 0, 0, 0, 0, 1, pi / 2, [5], recombine=cubes)
    body, side = made[1], (1, line)
    if dim == 3:
        body, side = geo.extrude([body], 0, 0, 1, [2], recombine=cubes)[1], body
    geo.synchronize()
    gmsh.model.addPhysicalGroup(dim, [body[1]], name="steel")
    gmsh.model.addPhysicalGroup(dim - 1, [side[1]], name="foot")
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", edges_only)
    gmsh.option.setNumber("Mesh.SaveGroupsOfNodes", 1)
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(degree)
    gmsh.write(str(path))
    return path


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("suffix", "cubes", "degree", "edges_only"),
    [
        *((suffix, cubes, 2, cubes) for suffix in ("msh", "inp", "vtk") for cubes in (False, True)),
        *(("msh", cubes, degree, False) for cubes in (False, True) for degree in (3, 4)),
        *((suffix, True, 2, False) for suffix in ("msh", "inp", "vtk")),
    ],
)
def test_curved_cells_are_kept(gmsh, tmp_path, dim, suffix, cubes, degree, edges_only):
    path = tube(gmsh, tmp_path / f"tube.{suffix}", dim, cubes, degree, edges_only)
    mesh = sf.read_mesh(path, native=True)
    assert mesh.cells.shape[1] == (2**dim if cubes else dim + 1)
    volume = sf.integrate("1", mesh)
    assert volume == pytest.approx(3 * pi / 4, rel=1e-4)
    assert sf.integrate("1", mesh.refine()) == pytest.approx(volume, rel=1e-12)
    problem = sf.Problem("-lap(u) = 0", domain=mesh, boundary={"all": "u = x - 2y"})
    solution = problem.solve(degree=degree, quadrature=12)
    assert solution(*[1.2, 1.6, 0.5][:dim]) == pytest.approx(-2, abs=1e-7)
    if suffix != "vtk":
        assert solution.integrate("1", on="foot") == pytest.approx(
            1 if dim == 2 else 3 * pi / 4, rel=1e-4
        )
        assert solution.integrate("1", over="steel") == pytest.approx(volume)
    with pytest.warns(sf.SymfemWarning, match="straightened.*native=True"):
        assert sf.read_mesh(path).cells.shape[1] == dim + 1


def test_adaptivity_keeps_a_files_curves(gmsh, tmp_path):
    tube(gmsh, tmp_path / "tube.msh", 2, False, 4)
    (path := tmp_path / "tube.toml").write_text(
        'equation = "-lap(u) = 1"\ndomain = { mesh = "tube.msh", native = true }\n'
        '[boundary]\nall = "u = 0"\n'
    )
    solution = sf.load(path).solve(tolerance=1e-6)
    assert len(solution.mesh.cells) > 20
    assert solution.flux("all") == pytest.approx(-3 * pi / 4, rel=1e-7)


def test_a_tangled_curved_cell_is_refused(tmp_path):
    nodes = [(0, 0), (1, 0), (0, 1), (0.5, 0.6), (0.5, 0.5), (0, 0.5)]
    lines = [f"{k}, {x}, {y}" for k, (x, y) in enumerate(nodes, 1)]
    (path := tmp_path / "a.inp").write_text(
        "\n".join(["*Node", *lines, "*Element, type=CPS6", "1, 1, 2, 3, 4, 5, 6"])
    )
    with pytest.raises(sf.ProblemError, match=r"Cell 0.*curved sides cross"):
        sf.read_mesh(path, native=True)


def test_other_peoples_files(shared_meshes):
    disk = sf.read_mesh(shared_meshes / "quadratic_tri.msh", native=True)
    assert sf.integrate("1", disk) == pytest.approx(0.78538907, abs=1e-8)
    assert sf.read_mesh(shared_meshes / "circle_2d_bin.msh", native=True).cells.shape == (20, 4)
    with pytest.warns(sf.SymfemWarning, match="split.*one kind"):
        assert sf.read_mesh(shared_meshes / "mixedtriquad.msh", native=True).cells.shape == (88, 3)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", ["quadrilaterals", "hexahedra", "curved"])
def test_vtk_interpolates_a_result_as_we_do(tmp_path, kind, degree):
    vtk = pytest.importorskip("vtk")
    mesh = sf.Disk(1).mesh(3) if kind == "curved" else twisted(2 + (kind == "hexahedra"), 2)
    solution = sf.Problem("u = exp(x)*cos(2y)", domain=mesh).solve(degree=degree)
    solution.save(tmp_path / "u.vtu")
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "u.vtu"))
    reader.Update()
    grid, dim = reader.GetOutput(), mesh.points.shape[1]
    values = grid.GetPointData().GetArray("u")
    for number in range(grid.GetNumberOfCells()):
        cell, point = grid.GetCell(number), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(vtk.reference(0), (0.15, 0.6, 0.3), point, weights)
        value = sum(w * values.GetValue(cell.GetPointId(k)) for k, w in enumerate(weights))
        assert value == pytest.approx(solution(*point[:dim]), abs=1e-9)


def test_a_vtu_file_carries_the_regions_and_can_be_read_again(tmp_path):
    shape = sf.Disk(2, name="coat") | sf.Disk(1, name="core")
    solution = sf.Problem("u = x", domain=shape).solve(cells=4, degree=2)
    solution.save(tmp_path / "u.vtu")
    data = {name: arrays[0] for name, arrays in meshio.read(tmp_path / "u.vtu").cell_data.items()}
    assert np.flatnonzero(data["core"]).tolist() == solution.mesh.regions["core"].tolist()
    assert (data["region"] == 1 + data["core"]).all() and data["coat"].all()
    assert sf.integrate("1", sf.read_mesh(tmp_path / "u.vtu", native=True)) == pytest.approx(
        4 * pi, rel=1e-4
    )
