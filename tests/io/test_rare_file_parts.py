"""Legal parts of Gmsh and VTK files that few files have. Each file is a square of two triangles."""

import os
import random
import struct

import pytest

import symfem as sf

POINTS, CELLS = [[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]]
NAMES = b'$PhysicalNames\n2\n1 7 "T=300"\n2 8 "steel"\n$EndPhysicalNames\n'
NODES = b"$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
TEXT_GRID = b"POINTS 4 float\n0 0 0 1 0 0 1 1 0 0 1 0\nCELLS 2 8\n3 0 1 2 3 0 2 3\n"
TEXT_GRID += b"CELL_TYPES 2\n5 5\n"
BINARY_GRID = b"POINTS 4 float\n%b\nCELLS 2 8\n%b\nCELL_TYPES 2\n%b\n" % (
    struct.pack(">12f", 0, 0, 0, 1, 0, 0, 1, 1, 0, 0, 1, 0),
    struct.pack(">8i", 3, 0, 1, 2, 3, 0, 2, 3),
    struct.pack(">2i", 5, 5),
)
NUMBERED, NAMED = {"1": [0], "2": [1]}, {"cast iron": [0], "tin": [1]}


@pytest.fixture
def read(tmp_path):
    def checked(data):
        (tmp_path / "mesh").write_bytes(data)
        mesh = sf.read_mesh(tmp_path / "mesh")
        assert mesh.points.tolist() == POINTS and mesh.cells.tolist() == CELLS
        return mesh

    return checked


def regions(mesh):
    return {name: cells.tolist() for name, cells in mesh.regions.items()}


def gmsh(nodes=NODES, edge=7, body=8):
    elements = b"3\n1 1 2 %d 4 4 1\n2 2 2 %d 1 1 2 3\n3 2 2 %d 1 1 3 4\n" % (edge, body, body)
    header = b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    return header + NAMES + nodes + b"$Elements\n" + elements + b"$EndElements\n"


def test_parametric_nodes_in_text(read):
    nodes = b"1 0 0 0 0 1\n2 1 0 0 1 1 0.5\n3 1 1 0 2 1 0.5 0.25\n4 0 1 0 3 1\n"
    mesh = read(gmsh(b"$ParametricNodes\n4\n" + nodes + b"$EndParametricNodes\n"))
    assert regions(mesh) == {"steel": [0, 1]}
    problem = sf.Problem("lap(u) = 0", domain=mesh, boundary={"T=300": "u = 300"})
    assert problem.solve()(1, 1) == pytest.approx(300)


def test_parametric_nodes_in_binary(read):
    nodes = b"".join(
        struct.pack(f"<i3d2i{dim % 3}d", dim + 1, *point, 0, dim, 1, *[0.5] * (dim % 3))
        for dim, point in enumerate(POINTS)
    )
    elements = struct.pack("<15i", 2, 2, 2, 1, 0, 1, 1, 2, 3, 2, 0, 1, 1, 3, 4)
    mesh = read(
        b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n$ParametricNodes\n4\n%b\n"
        b"$EndParametricNodes\n$Elements\n2\n%b\n$EndElements\n" % (nodes, elements)
    )
    assert regions(mesh) == {}


def test_groups_that_a_file_names_but_leaves_empty(read):
    with pytest.warns(sf.SymfemWarning, match='"steel" and "T=300".*Mesh.SaveAll'):
        read(gmsh(edge=0, body=0))
    with pytest.warns(sf.SymfemWarning, match=r'names "T=300", but puts no element in it\.$'):
        read(gmsh(edge=0))


def legacy(storage, before=b"", after=b""):
    grid = TEXT_GRID if storage == b"ASCII" else BINARY_GRID
    header = b"# vtk DataFile Version 4.2\n\n%b\nDATASET UNSTRUCTURED_GRID\n" % storage
    return header + before + grid + after


@pytest.mark.parametrize(
    ("storage", "cell_data", "expected"),
    [
        (b"ASCII", b"COLOR_SCALARS material 1\n0.00392157 0.00784314\n", NUMBERED),
        (b"BINARY", b"COLOR_SCALARS material 1\n\1\2\n", NUMBERED),
        (b"ASCII", b"COLOR_SCALARS grey 1\n0.5 0.25\n", {}),
        (b"ASCII", b"FIELD f 1\nmask 1 2 bit\n0 1\n", {}),
        (b"BINARY", b"FIELD f 2\nmask 5 2 bit\n\xff\xc0\nzone 1 2 char\n\1\2\n", NUMBERED),
        (b"ASCII", b"FIELD f 1\nmaterial 1 2 string\ncast%20iron\ntin\n", NAMED),
        (b"BINARY", b"FIELD f 1\nmaterial 1 2 string\n\xc9cast iron\xc3tin\n", NAMED),
        (b"ASCII", b"FIELD f 2\nNULL_ARRAY\nzone 1 2 int\n1 2\n", NUMBERED),
        (b"ASCII", b"FIELD f 1\nhash 1 2 unsigned_long\n18446744073709551615 1\n", {}),
        (b"ASCII", b"SCALARS p float\n-nan(ind) 1.#QNAN\n", {}),
        (
            b"ASCII",
            b"FIELD f 2\nd 3 2 float\n0 0 0 0 0 0\nMETADATA\nCOMPONENT_NAMES\nX\n\nZ\n\n"
            b"zone 1 2 int\n1 2\n",
            NUMBERED,
        ),
    ],
)
def test_cell_data(read, storage, cell_data, expected):
    assert regions(read(legacy(storage, after=b"CELL_DATA 2\n" + cell_data))) == expected


@pytest.mark.parametrize("text", [b"\xc5plate", b"\x80\x64" + b"a" * 100, b"\x40\0\0\1a"])
def test_a_binary_string_before_the_grid(read, text):
    before = b"FIELD FieldData 1\nTitle 1 1 string\n%b\n" % text
    assert regions(read(legacy(b"BINARY", before))) == {}


def test_a_material_that_makes_no_groups_says_so(read):
    with pytest.warns(sf.SymfemWarning, match='no groups from its cell data "material"'):
        read(legacy(b"ASCII", after=b"CELL_DATA 2\nSCALARS material float\n0.5 1\n"))


def test_whatever_arrays_vtk_writes_beside_a_material(read, tmp_path):
    core = pytest.importorskip("vtkmodules.vtkCommonCore")
    from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    whole = ["Char", "SignedChar", "UnsignedChar", "Short", "UnsignedShort", "Int", "UnsignedInt"]
    whole += ["Long", "UnsignedLong", "LongLong", "UnsignedLongLong", "IdType", "Float", "Double"]
    roles = {"Scalars": 1, "Vectors": 3, "Tensors": 9, "TCoords": 2, "PedigreeIds": 1}

    def array(kind, name, width, values):
        made = getattr(core, f"vtk{kind}Array")()
        made.SetName(name)
        made.SetNumberOfComponents(width)
        for value in values:
            made.InsertNextValue(chr(value) if kind == "Char" else value)
        return made

    for seed in range(int(os.environ.get("SYMFEM_TRIALS", 60))):
        rng, grid, points = random.Random(seed), vtkUnstructuredGrid(), core.vtkPoints()
        for point in POINTS:
            points.InsertNextPoint(*point, 0)
        grid.SetPoints(points)
        for cell in CELLS:
            grid.InsertNextCell(5, 3, cell)
        owners = [(grid.GetFieldData(), 3), (grid.GetPointData(), 4), (grid.GetCellData(), 2)]
        for k in range(rng.randrange(6)):
            (owner, count), (role, width) = rng.choice(owners), rng.choice([*roles.items()])
            kind = rng.choice([rng.choice(whole), "Bit", "String", "Variant"])
            choices = ["", "a b", "é", "POINTS", "w" * 70] if kind == "String" else [0, 1]
            extra = array(kind, f"extra {k}", width, rng.choices(choices, k=count * width))
            for component in range(width):
                if rng.random() < 0.4:
                    extra.SetComponentName(component, f"part {component}")
            if kind in whole and rng.random() < 0.5:
                extra.GetRange(-1)  # which is kept as METADATA
            if count != 3 and kind in (*whole, "Bit") and rng.random() < 0.5:
                getattr(owner, f"Set{role}")(extra)
            else:
                owner.AddArray(extra)
        kind = rng.choice([*whole, "String", "UnsignedChar"])
        expected = NAMED if kind == "String" else NUMBERED
        material = array(kind, "material", 1, list(NAMED) if kind == "String" else [1, 2])
        is_active = kind != "String" and rng.random() < 0.5
        (grid.GetCellData().SetScalars if is_active else grid.GetCellData().AddArray)(material)
        if rng.random() < 0.6:
            writer = vtkUnstructuredGridWriter()
            writer.SetFileType(rng.choice([1, 2]))
            writer.SetFileVersion(rng.choice([42, 51]))
        else:
            writer = vtkXMLUnstructuredGridWriter()
            writer.SetDataMode(rng.randrange(3))
            writer.SetCompressorType(rng.randrange(2))
            writer.SetEncodeAppendedData(rng.randrange(2))
        writer.SetInputData(grid)
        writer.SetFileName(str(tmp_path / "written"))
        writer.Write()
        found = regions(read((tmp_path / "written").read_bytes()))
        # Beside names, any field of whole numbers makes groups too.
        assert found == expected or (kind == "String" and expected.items() <= found.items()), seed
