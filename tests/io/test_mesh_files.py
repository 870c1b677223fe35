import json
import struct
import warnings
from itertools import product

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.measures import facet_counts, group_measures, measures, outer_facets, signed_volumes
from pytest import approx

from symfem.base.errors import ProblemError, SymfemWarning
from symfem.io.mesh_files import read_mesh
from symfem.mesh.shapes import Box

# The rectangle (0, 2) by (0, 1) in two triangles, with sparse tags and an unused node.
GMSH_2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "Wärme"
2 1 "Wärme"
2 2 "upper half"
$EndPhysicalNames
$Nodes
5
10 0 0 0
20 2 0 0
99 7 7 7
30 2 1 0
40 0 1 0
$EndNodes
$Elements
7
1 15 2 5 1 10
2 1 2 1 1 10 20
3 1 2 7 2 20 30
4 1 2 0 3 30 40
5 2 2 1 1 10 20 30
6 2 2 1 1 10 30 40
7 2 3 2 1 0 30 10 40
$EndElements
"""
GMSH_4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
1
1 1 "base"
$EndPhysicalNames
$Entities
1 1 2 0
1 0 0 0 0
1 0 0 0 2 0 0 2 1 -4 2 1 -1
1 0 0 0 2 1 0 2 1 2 0
2 0 0 0 2 1 0 0 0
$EndEntities
$Nodes
2 4 10 40
1 1 1 2
10
20
0 0 0 0.0
2 0 0 1.0
2 1 0 2
40
30
0 1 0
2 1 0
$EndNodes
$Elements
3 3 1 3
1 1 1 1
1 10 20
2 1 2 1
2 10 20 30
2 2 2 1
3 10 30 40
$EndElements
"""
MEDIT = """# a comment
MeshVersionFormatted 1
Dimension
2
Vertices 4
0 0 1  2.D0 0 1
2 1 1  0 1e0 1
Edges
2
1 2 3
2 3 0
Corners 1 1
Triangles
2
1 2 3 1
1 3 4 2
End
"""
ABAQUS = """*Heading
A plate, with *no* holes
*Node, nset=Everything
1, 0., 0.
2, 2.
** a comment among the nodes
3, 2., 1.
5, , 1.
*ELEMENT, TYPE=CPE3,
  ELSET=Steel
1, 1, 2,
3
*Element, type=DC2D3
4, 1, 3, 5
*Element, type=MASS, elset=Weight
9, 1
*Elset, elset="Both, of them", generate
1, 4
*Elset, elset=Again
STEEL,
*Nset, nset=Corner
1, 2, 3
*Nset, nset=Steel, elset=steel
*Nset, nset=Cut
1, 3
*Nset, nset=Pin
5
*Elset, elset=_Top_S2, internal
4
*Surface, type=ELEMENT, name=Top
_Top_S2, S2
"""
VTK = """# vtk DataFile Version 2.0

ASCII
DATASET POLYDATA
POINTS 4 float
0 0 0 2 0 0 2 1 0 0 1 0
LINES 1 3
2 0 1
POLYGONS 2 8
3 0 1 2
3 0 2 3
CELL_DATA 3
SCALARS MaterialID float
LOOKUP_TABLE default
5 1 2
"""
PIECE = """<Piece NumberOfPoints="3" NumberOfCells="1">
<Points><DataArray type="Float32" NumberOfComponents="3">0 0 0 2 1 0 {} 0</DataArray></Points>
<Cells><DataArray type="Int32" Name="connectivity">0 1 2</DataArray>
<DataArray type="Int32" Name="offsets">3</DataArray>
<DataArray type="UInt8" Name="types">5</DataArray></Cells>
<CellData><DataArray type="Int32" Name="zone">{}</DataArray></CellData></Piece>"""
VTU = f"""<?xml version="1.0"?><VTKFile type="UnstructuredGrid"><UnstructuredGrid>
{PIECE.format("2 0", 1)}{PIECE.format("0 1", 2)}</UnstructuredGrid></VTKFile>"""

SAMPLES = {
    "old.msh": (GMSH_2, {"Wärme": 2, "upper half": 1}, {"Wärme": 2, "7": 1}),
    "new.msh": (GMSH_4, {"1": 1, "2": 1}, {"base": 2, "4": 2}),
    "a.mesh": (MEDIT, {"1": 1, "2": 1}, {"3": 2}),
    "a.inp": (
        ABAQUS,
        {"Steel": 1, "Both, of them": 2, "Again": 1},
        {"Top": 2, "Everything": 6, "Corner": 3, "Cut": 5**0.5},
    ),
    "a.vtk": (VTK, {"1": 1, "2": 1}, {"5": 2}),
    "a.vtu": (VTU, {"1": 1, "2": 1}, {}),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")

    def read(name, data):
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_mesh(folder / name)

    return read


def read_quietly(read, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SymfemWarning)
        return read(*arguments)


def assert_sample(mesh, name):
    assert sorted(mesh.points.tolist()) == [[0, 0], [0, 1], [2, 0], [2, 1]]
    assert measures(mesh) == approx([1, 1])
    assert group_measures(mesh) == (approx(SAMPLES[name][1]), approx(SAMPLES[name][2]))


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_as_people_save_them(read, name, encoding, newline, capfd):
    data = SAMPLES[name][0].replace("\n", newline).encode(encoding)
    assert_sample(read(name.upper(), data), name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", SAMPLES)
def test_the_contents_tell_the_format(read, name):
    assert_sample(read("mesh.txt", SAMPLES[name][0]), name)


def binary_gmsh_4(order):
    def pack(layout, *values):
        return struct.pack(order + layout, *values)

    box = (0, 0, 0, 2, 1, 0)
    sections = {
        b"MeshFormat": b"4.1 1 8\n" + pack("i", 1),
        b"PhysicalNames": b'1\n1 1 "base"',
        b"Entities": pack("4Q", 0, 1, 2, 0)
        + pack("i6dQ2iQ", 1, *box, 2, 1, 4, 0)
        + pack("i6dQ2iQ", 1, *box, 2, 1, 2, 0)
        + pack("i6dQQ", 2, *box, 0, 0),
        b"Nodes": pack("4Q3i5Q", 1, 4, 10, 40, 2, 1, 0, 4, 10, 20, 30, 40)
        + pack("12d", 0, 0, 0, 2, 0, 0, 2, 1, 0, 0, 1, 0),
        b"Elements": pack("4Q3i4Q", 3, 3, 1, 3, 1, 1, 1, 1, 1, 10, 20)
        + pack("3i5Q", 2, 1, 2, 1, 2, 10, 20, 30)
        + pack("3i5Q", 2, 2, 2, 1, 3, 10, 30, 40),
    }
    return b"".join(b"$%s\n%s\n$End%s\n" % (name, body, name) for name, body in sections.items())


@pytest.mark.parametrize("order", "<>")
def test_binary_gmsh_4(read, order):
    assert_sample(read("a.msh", binary_gmsh_4(order)), "new.msh")


def test_partitioned_gmsh(read):
    entities = GMSH_4[GMSH_4.index("$Entities") : GMSH_4.index("$Nodes")]
    partitioned = """$PartitionedEntities
2 0
0 2 2 0
1 1 1 1 1 0 0 0 2 0 0 2 1 4 0
2 2 1 2 1 2 0 0 0 2 1 0 1 9 0
1 2 1 1 1 0 0 0 2 1 0 2 1 2 0
2 2 2 1 2 0 0 0 2 1 0 0 0
$EndPartitionedEntities
"""
    text = GMSH_4.replace(entities, partitioned).replace("3 3 1 3\n", "4 4 1 4\n1 2 1 1\n4 10 30\n")
    assert_sample(read("a.msh", text), "new.msh")


def tagged_box(field):
    box = Box((0, 2)).mesh(2)
    tags = [np.full(8, 7), 1 + (box.points[box.cells].mean(axis=1)[:, 0] > 1)]
    cells = [("triangle", box.boundaries["top"]), ("tetra", box.cells)]
    return meshio.Mesh(box.points, cells, cell_data={field: tags, "gmsh:geometrical": tags})


def assert_tagged_box(mesh):
    assert group_measures(mesh) == (approx({"1": 1, "2": 1}), approx({"7": 2}))


WRITERS = [
    *[("gmsh22", "gmsh:physical", {"binary": binary}) for binary in (False, True)],
    *[(kind, "mat_id", {"binary": binary}) for kind in ("vtk42", "vtk51") for binary in (0, 1)],
    ("vtu", "part", {"binary": False}),
    *[("vtu", "part", {"compression": method}) for method in (None, "zlib", "lzma")],
    ("medit", "medit:ref", {}),
]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Files from another program, as bytes."""
    path, files = tmp_path_factory.mktemp("written") / "box", []
    for kind, field, options in WRITERS:
        if kind.startswith("vtk"):
            meshio.vtk.write(
                path, tagged_box(field), {"42": "4.2", "51": "5.1"}[kind[3:]], **options
            )
        else:
            meshio.write(path, tagged_box(field), kind, **options)
        files.append(path.read_bytes())
    return files


@pytest.mark.parametrize("index", range(len(WRITERS)))
def test_files_that_meshio_writes(read, written, index):
    assert_tagged_box(read("box", written[index]))


def test_files_that_vtk_writes(tmp_path):
    vtk = pytest.importorskip("vtk")
    source, path = tagged_box("material"), str(tmp_path / "box.vtu")
    source.point_data = {"u": source.points, "p": source.points[:, 0]}
    meshio.write(path, source)
    reader = vtk.vtkXMLUnstructuredGridReader(file_name=path)
    reader.Update()
    grid = reader.GetOutput()
    grid.GetPointData().SetActiveVectors("u")
    grid.GetCellData().SetActiveScalars("material")
    for mode, encode, compressor, header, order in product(
        range(3), (0, 1), (0, 1, 3), (32, 64), (0, 1)
    ):
        writer = vtk.vtkXMLUnstructuredGridWriter(file_name=path, input_data=grid, data_mode=mode)
        writer.SetEncodeAppendedData(encode)
        writer.SetCompressorType(compressor)
        writer.SetHeaderType(header)
        writer.SetByteOrder(order)
        writer.SetBlockSize(256)
        writer.Write()
        assert_tagged_box(read_mesh(path))
    for version, storage in product((42, 51), (1, 2)):
        writer = vtk.vtkUnstructuredGridWriter(file_name=path, input_data=grid, file_type=storage)
        writer.SetFileVersion(version)
        writer.Write()
        assert_tagged_box(read_mesh(path))


CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
SIDES = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]


def gmsh_text(points, elements):
    """From (type, group, nodes) for each element."""
    nodes = [" ".join(map(str, (tag, *point))) for tag, point in enumerate(points, start=1)]
    rows = [
        " ".join(map(str, (tag, number, 1, group, *np.add(corners, 1))))
        for tag, (number, group, corners) in enumerate(elements, start=1)
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    return "\n".join(map(str, [*lines, "$Elements", len(rows), *rows, "$EndElements"]))


@given(st.integers(0, 10**6), st.sampled_from([0, 0.1, 0.3]))
def test_solids_are_split_to_fit_together(read, seed, warp):
    """Columns of hexahedra, wedges, collapsed hexahedra and pyramids, numbered at random."""
    random = np.random.default_rng(seed)
    grid = np.array(list(product(range(3), repeat=3)), float)
    points, elements = list(grid + (grid == 1) * random.uniform(-warp, warp, grid.shape)), []
    for origin in product(range(2), repeat=3):
        cube, style = (np.add(CUBE, origin) @ [9, 3, 1]), 2 * origin[0] + origin[1]
        if style == 0:
            elements.append((5, 1, cube))
        elif style == 1:
            elements += [(6, 1, cube[[0, 1, 2, 4, 5, 6]]), (6, 1, cube[[0, 2, 3, 4, 6, 7]])]
        elif style == 2:
            elements += [(5, 2, cube[[0, 1, 2, 2, 4, 5, 6, 6]]), (6, 2, cube[[0, 2, 3, 4, 6, 7]])]
        else:
            points.append(np.mean([points[corner] for corner in cube], axis=0))
            elements += [(7, 2, [*cube[list(side)], len(points) - 1]) for side in SIDES]
        if origin[0] == 0:
            elements.append((3, 3, cube[list(SIDES[5])]))
    order = random.permutation(len(points))
    elements = [(number, group, np.argsort(order)[nodes]) for number, group, nodes in elements]
    with pytest.warns(SymfemWarning, match="hexahedra, pyramids and wedges were split"):
        mesh = read("a.msh", gmsh_text(np.array(points)[order], elements))
    assert signed_volumes(mesh).min() > 0 and measures(mesh).sum() == approx(8)
    assert max(facet_counts(mesh).values()) == 2
    assert measures(mesh, outer_facets(mesh)).sum() == approx(24)
    assert group_measures(mesh)[1] == approx({"3": 4})
    assert warp or group_measures(mesh)[0] == approx({"1": 4, "2": 4})


@pytest.mark.parametrize("turn", range(4))
def test_dented_cells_are_cut_on_the_inside(read, turn):
    dart = np.roll([(0, -1), (1, 0), (0, 1), (0.5, 0)], turn, axis=0)
    points = [(x, y, z) for z in (0, 1) for x, y in dart]
    for number, count in (3, 4), (5, 8):
        with pytest.warns(SymfemWarning, match="were split"):
            mesh = read("a.msh", gmsh_text(points, [(number, 1, range(count))]))
        assert measures(mesh).sum() == approx(0.5)


def test_curved_cells_are_straightened(read):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0.5, -0.1, 0), (0.6, 0.6, 0), (0, 0.5, 0)]
    with pytest.warns(SymfemWarning, match="straightened"):
        mesh = read("a.msh", gmsh_text(points, [(9, 1, range(6)), (8, 2, [0, 1, 3])]))
    assert group_measures(mesh) == (approx({"1": 0.5}), approx({"2": 1}))


def test_a_line_with_groups_of_points(read):
    elements = [(1, 1, [0, 1]), (1, 2, [1, 2]), (15, 5, [2])]
    mesh = read("a.msh", gmsh_text([(0, 0, 0), (1, 0, 0), (3, 0, 0)], elements))
    assert group_measures(mesh)[0] == approx({"1": 1, "2": 2})
    assert mesh.points[mesh.boundaries["5"]].tolist() == [[[3]]]


def abaqus_part(element_type, n_nodes, points=CUBE):
    nodes = "\n".join(", ".join(map(str, (tag, *point))) for tag, point in enumerate(points, 1))
    element = ", ".join(str(1 + index % len(points)) for index in range(n_nodes))
    return f"*Node\n{nodes}\n*Element, type={element_type}, elset=Body\n1, {element}\n"


@pytest.mark.parametrize(
    ("element_type", "n_nodes", "corners", "areas"),
    [
        ("CAX8R", 8, [0, 1, 2, 3], [1, 1, 1, 1]),
        ("S4R5", 4, [0, 1, 2, 3], [1, 1, 1, 1]),
        ("STRI65", 6, [0, 1, 3], [1, 2**0.5, 1]),
        ("CPS6M", 6, [0, 1, 3], [1, 2**0.5, 1]),
        ("C3D10HS", 10, [0, 1, 3, 4], [0.5, 0.5, 3**0.5 / 2, 0.5]),
        ("C3D15", 15, [0, 1, 3, 4, 5, 7], [0.5, 0.5, 1, 2**0.5, 1]),
        ("DC3D20", 20, range(8), [1] * 6),
    ],
)
def test_abaqus_types_and_their_faces(read, element_type, n_nodes, corners, areas):
    expected = {f"S{number}": area for number, area in enumerate(areas, start=1)}
    text = abaqus_part(element_type, n_nodes, [CUBE[corner] for corner in corners])
    text += "".join(f"*Surface, name={side}\nbody, {side}\n" for side in expected)
    with pytest.warns(SymfemWarning, match="In reading"):
        assert group_measures(read("a.inp", text))[1] == approx(expected)


def test_abaqus_instances_are_put_in_place(tmp_path):
    (tmp_path / "part.inp").write_text(abaqus_part("C3D8R", 8))
    (tmp_path / "a.inp").write_text(
        "*Part, name=Block\n*Include, input=part.inp\n*End Part\n*Assembly, name=All\n"
        "*Instance, name=One, part=BLOCK\n*End Instance\n"
        "*Instance, name=Two, part=Block\n3, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n"
        "*Nset, nset=Base, instance=Two, generate\n1, 4, 1\n"
        "*Surface, name=Lids\nOne.Body, S2\nTwo.1, S2\n*End Assembly\n"
    )
    mesh = read_quietly(read_mesh, tmp_path / "a.inp")
    regions, boundaries = group_measures(mesh)
    assert regions == approx({"One.Body": 1, "Two.Body": 1})
    assert boundaries == approx({"Base": 1, "Lids": 2})
    assert mesh.points[np.unique(mesh.boundaries["Base"])].mean(axis=0) == approx([-0.5, 3.5, 0])


def test_doubtful_files_warn(read):
    with pytest.warns(SymfemWarning, match='"7" that are no side'):
        assert "7" not in read("a.msh", GMSH_2.replace("2 20 30\n", "2 20 40\n", 1)).boundaries
    with pytest.warns(SymfemWarning, match="cut short"):
        read("a.mesh", MEDIT.removesuffix("End\n"))
    points = [CUBE[corner] for corner in (0, 1, 2, 0, 2, 3)]
    with pytest.warns(SymfemWarning, match="share no nodes"):
        read("a.msh", gmsh_text(points, [(2, 1, [0, 1, 2]), (2, 1, [3, 4, 5])]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "empty"),
        (bytes(range(256)), "does not start as a Gmsh"),
        (GMSH_2.replace("30 2 1 0", "30 2 1 1"), "curved or tilted surface"),
        (GMSH_2.replace("30 2 1 0", "30 2 nan 0"), "finite"),
        (GMSH_2.replace("30 2 1 0", "30 2 one 0"), "'one' where a number"),
        (GMSH_2.replace("30 2 1 0", "31 2 1 0"), "node 30"),
        (GMSH_2.replace("99 7", "10 7"), "node 10 twice"),
        (GMSH_2.replace("$Nodes\n5", f"$Nodes\n{10**15}"), "announces"),
        (GMSH_2.replace("$Elements\n7", "$Elements\n6"), "announces 6 elements"),
        (GMSH_2.replace("1 15 2", "1 140 2"), "type 140"),
        (GMSH_4.replace("4.1", "4"), "version 4.1 or 2.2"),
        (GMSH_4.replace("2 4 10 40", f"{10**15} 4 10 40"), "announces"),
        (GMSH_4.replace("3 3 1 3", "2 3 1 3"), "more nodes or elements"),
        (MEDIT.replace("Vertices 4", f"Vertices {10**15}"), "announces"),
        (MEDIT.replace("1 2 3 1", "0 2 3 1"), "node 0"),
        (VTK.replace("POINTS 4", f"POINTS {10**15}"), "announces"),
        (VTK.replace("3 0 2 3", "3 0 2 -1"), "node -1"),
        (VTK.replace("POLYDATA", "STRUCTURED_POINTS"), "UNSTRUCTURED_GRID"),
        (VTU.replace('Points="3"', f'Points="{10**15}"'), "announces"),
        (VTU.replace(">5<", ">42<"), "type 42"),
        (ABAQUS.replace("CPE3", "U7"), "type U7"),
        (ABAQUS.replace("STEEL,", "IRON,"), '"IRON"'),
        (ABAQUS + "*Ngen\n1, 5\n", "NGEN"),
        ("*Include, input=bad\n", "include itself"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_bad_files_are_refused_with_the_cause(read, data, message):
    with pytest.raises(ProblemError, match=f'(?s)bad".*{message}'):
        read("bad", data)


def test_paths_that_are_no_files(tmp_path):
    for path, message in (tmp_path, "ordinary"), (tmp_path / "a.msh", "not exist"), (3, "path"):
        with pytest.raises(ProblemError, match=message):
            read_mesh(path)


@pytest.mark.parametrize(
    "data", [GMSH_2.encode(), GMSH_4.encode(), binary_gmsh_4("<"), VTU.encode()], ids=len
)
def test_every_truncation_is_refused(read, data):
    for length in range(len(data.rstrip())):
        with pytest.raises(ProblemError):
            read("cut", data[:length])


@settings(max_examples=600)
@given(st.integers(0, 10**9))
def test_damage_gives_a_mesh_or_a_problem_error(read, written, seed):
    random = np.random.default_rng(seed)
    files = [*written, binary_gmsh_4("<"), *(text.encode() for text, _, _ in SAMPLES.values())]
    data = files[random.integers(len(files))]
    patches = [b"", b"-", b"0", b"\n", b"9" * 14, b"1e999", b"nan", b"\xff" * 4, random.bytes(2)]
    start = random.integers(len(data))
    end = start + random.choice([0, 1, 4, 30, len(data)])
    try:
        mesh = read_quietly(read, "a", data[:start] + patches[random.integers(9)] + data[end:])
    except ProblemError as error:
        assert "Cannot read the mesh" in str(error)
    else:
        assert measures(mesh).min() > 0


def test_files_from_other_projects(shared_meshes):
    files = json.loads((shared_meshes / "facts.json").read_text())
    assert len(files) >= 9
    for name, facts in files.items():
        if set(facts["cells"]) <= {"triangle", "tetra"}:
            mesh = read_mesh(shared_meshes / name)
        else:
            with pytest.warns(SymfemWarning, match="split|straightened"):
                mesh = read_mesh(shared_meshes / name)
        assert mesh.points.shape == (facts["vertices_used"], facts["dimension"])
        assert len(outer_facets(mesh)) == facts["exterior_facets"]
        measure = facts.get("measure_straight_sided", facts["measure"])
        assert measures(mesh).sum() == approx(measure, rel=1e-10)
        for lower, found in enumerate(group_measures(mesh)):
            groups = [g for g in facts["groups"] if g["dimension"] == facts["dimension"] - lower]
            expected = {group["name"] or str(group["number"]): group["measure"] for group in groups}
            assert found == approx(expected, rel=1e-10), name
