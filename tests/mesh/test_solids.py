"""Solids from Netgen."""

import pickle
from math import cos, pi, sin

import numpy as np
import pytest

import symfem as sf
from symfem.mesh.bisection import bisect
from symfem.mesh.curving import curved_to
from symfem.mesh.geometry import least_stretch

CUBE = sf.Box((-1, 1), (-1, 1), (-1, 1))
SIDES = dict.fromkeys(("left", "right", "front", "back", "bottom", "top"), 4)


@pytest.mark.slow
def test_the_potential_between_two_spheres():
    shell = sf.Ball(2, name="outer") - sf.Ball(1, name="inner")
    problem = sf.Problem("lap(u) = 0", domain=shell, boundary={"inner": "u = 1", "outer": "u = 0"})
    exact = "2/sqrt(x^2 + y^2 + z^2) - 1"
    coarse, fine = (problem.solve(cells=4, refine=k, degree=2) for k in (0, 1))
    assert coarse.error(exact) / fine.error(exact) > 6
    assert coarse.estimate() == pytest.approx(coarse.error(exact), rel=0.3)
    assert fine.flux("inner") == pytest.approx(8 * pi, rel=1e-3)
    assert fine([1.2, 0, 0.9], [0, 0.6, 0], [1.6, 0.8, 1.2]) == pytest.approx(
        [0, 1, 1 / 3], abs=2e-3
    )


@pytest.mark.parametrize(
    ("shape", "volume", "regions", "areas"),
    [
        (
            (CUBE | sf.Ball(0.6, name="core"))
            - sf.Cylinder(0.2, (0.75, 0.75, -2), (0.75, 0.75, 2), name="bore"),
            8 - 0.08 * pi,
            {"core": 0.288 * pi},
            SIDES
            | dict.fromkeys(("bottom", "top"), 4 - 0.04 * pi)
            | {"core": 1.44 * pi, "bore": 0.8 * pi},
        ),
        (
            sf.Ball(1e-6, name="cap") & sf.Box((0, 1), (0, 1), (-1, 1)),
            pi / 3e18,
            {},
            {"cap": pi / 1e12, "left": pi / 2e12, "front": pi / 2e12},
        ),
        (
            sf.Cylinder(1, (0, 0, 0), (0, 0, 2))
            & sf.Cylinder(0.5, (-2, 0, 0), (2, 0, 0))
            & sf.Cylinder(0.5, (0, 0, -1), (0, 0, 1)),
            1 / 3,
            {},
            {},
        ),
        (
            CUBE | (CUBE & sf.Cylinder(4, (0, 0, 0), (2, 2, 0), name="half")),
            8,
            {"half": 4},
            SIDES | {"half": 32**0.5},
        ),
        (
            CUBE
            - sf.Cylinder(2, (0, -2, 1 + 2 * cos(0.1)), (0, 2, 1 + 2 * cos(0.1)), name="groove"),
            8 - 8 * (0.1 - sin(0.2) / 2),
            {},
            SIDES
            | dict.fromkeys(("front", "back"), 4 - 4 * (0.1 - sin(0.2) / 2))
            | {"top": 4 - 8 * sin(0.1), "groove": 0.8},
        ),
    ],
    ids=["bored", "tiny", "crossed", "halves", "grooved"],
)
def test_the_sizes_of_solids_and_their_parts(shape, volume, regions, areas):
    ones = sf.Problem("u = 1", domain=shape).solve(cells=3, degree=3)
    assert ones.integrate("1") == pytest.approx(volume, rel=1e-4, abs=0)
    found = {name: ones.integrate("1", over=name) for name in ones.mesh.regions}
    assert found == pytest.approx(regions, rel=2e-4, abs=0)
    found = {name: ones.integrate("1", on=name) for name in ones.mesh.boundaries}
    assert found == pytest.approx(areas, rel=2e-4, abs=0)


def test_refining_a_thin_shell_turns_no_cell_inside_out():
    mesh, random = (sf.Ball(1) - sf.Ball(0.9)).mesh(3), np.random.default_rng(0)
    finer = bisect(mesh, 3 * (random.random(len(mesh.cells)) < 0.03))[0]
    for each in mesh.refine(), bisect(finer, 1 * (random.random(len(finer.cells)) < 0.03))[0]:
        curved = curved_to(each, 3)
        assert least_stretch(curved, curved._curved.cells).min() > 0
        assert sf.integrate("1", each) == pytest.approx(4 * pi / 3 * 0.271, rel=1e-6)


@pytest.mark.parametrize("pore", [sf.Ball(0.5, (0.3, 0, 0.1)), sf.Ball(1.2)], ids=["shut", "open"])
def test_opposite_faces_can_be_periodic(pore):
    boundary = {"left, right": "periodic", "front, back": "periodic", "bottom, top": "periodic"}
    problem = sf.Problem("-lap(u) + u = 1", domain=CUBE - pore, boundary=boundary)
    assert problem.solve(cells=3).error("1") < 1e-9


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (CUBE - sf.Ball(0.5, (3, 0, 0)), r"hole Ball.* misses"),
        (CUBE - sf.Ball(5), "empty"),
        (CUBE & sf.Ball(0.5, (3, 0, 0)), "nothing in common"),
        (CUBE - sf.Ball(0.5, (0.5, 0, 0)), r"only touch at \(1, 0, 0\)"),
        (CUBE - sf.Ball(1), "only touch"),
        (CUBE - sf.Cylinder(0.5, (0, 0.5, -2), (0, 0.5, 2)), "only touch"),
        (sf.Ball(1) | sf.Ball(1, (0, 0, 2)), r"only touch at \(0, 0, 1\)"),
        (CUBE | sf.Box((1, 2), (1, 2), (0, 1)), "only touch"),
        (CUBE | sf.Box((1, 2), (1, 2), (1, 2)), r"only touch at \(1, 1, 1\)"),
    ],
    ids=lambda value: repr(value)[-40:],
)
def test_faults_are_named(shape, message):
    with pytest.raises(sf.ProblemError, match=message):
        shape.mesh(3)


def test_without_netgen_the_extra_is_named(monkeypatch):
    monkeypatch.setattr("symfem.mesh.solids.find_spec", lambda name: None)
    with pytest.raises(sf.ProblemError, match=r"need Netgen.*\[cad\]"):
        sf.Ball(1).mesh(2)
    assert len(CUBE.mesh(1).cells) == 6


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """Half a torus."""
    from netgen import occ

    section = occ.WorkPlane(occ.Axes((30, 0, 0), n=occ.Y, h=occ.X)).Circle(10).Face()
    solid = section.Revolve(occ.Axis((0, 0, 0), occ.Z), 180)
    solid.faces.Max(occ.X).name = "Inlet 1"
    solid.WriteStep(str(path := tmp_path_factory.mktemp("cad") / "ring.step"))
    return path


@pytest.mark.slow
def test_a_step_file_keeps_its_curves_and_names(ring):
    (path := ring.with_suffix(".toml")).write_text(
        'equation = "-lap(u) = 1"\ndomain = { step = "ring.step", name = "skin" }\n'
        '[boundary]\n"Inlet 1" = "u = 0"\n'
    )
    solution = pickle.loads(pickle.dumps(sf.load(path))).solve(cells=4)
    assert solution.flux("Inlet 1") == pytest.approx(-3000 * pi**2, rel=1e-5)
    assert solution.integrate("1", on="skin") == pytest.approx(600 * pi**2 + 200 * pi, rel=1e-5)
    assert sf.integrate("1", solution.mesh.refine()) == pytest.approx(3000 * pi**2, rel=1e-5)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "empty"),
        (lambda data: b"solid mesh", "does not start"),
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data.replace(b"CLOSED_SHELL(", b"CLOSED_SHELL(("), "ring.step"),
        (lambda data: data.replace(b"ADVANCED_FACE", b"NOTHING", 1), "ring.step"),
    ],
)
def test_a_broken_step_file_is_refused(ring, tmp_path, spoil, message):
    (path := tmp_path / "ring.step").write_bytes(spoil(ring.read_bytes()))
    with pytest.raises(sf.ProblemError, match=message):
        sf.read_shape(path).mesh(3)


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    """Two unit cubes side by side."""
    from netgen import occ

    first, second = occ.Box((0, 0, 0), (1, 1, 1)), occ.Box((1, 0, 0), (2, 1, 1))
    first.faces.Max(occ.X).name, second.faces.Min(occ.X).name = "east", "west"
    second.faces.Max(occ.Z).name, second.faces.Max(occ.X).name = "lid", "end"
    first.faces.Max(occ.Z).name, first.faces.Min(occ.Z).name = "NONE", "Sohle"
    first.maxh = 0.05
    occ.Compound([first, second]).WriteStep(str(path := tmp_path_factory.mktemp("cad") / "b.step"))
    path.write_bytes(path.read_bytes().replace(b"Sohle", "Füße".encode("cp1252")))
    return path


def test_the_names_of_faces_neither_spread_nor_shrink(blocks):
    insert = sf.Box((1.2, 1.8), (0.2, 0.8), (0.5, 1), name="insert")
    shape = sf.Box((2, 3), (0, 1), (0, 1), name="more") | sf.read_shape(blocks) | insert
    ones = sf.Problem("u = 1", domain=shape).solve(cells=3)
    found = {name: ones.integrate("1", on=name) for name in ones.mesh.boundaries}
    areas = dict.fromkeys(("east", "west", "lid", "Füße"), 1) | {"more": 6, "insert": 1.92}
    assert found == pytest.approx(areas) and len(ones.mesh.cells) < 1000


def test_a_damaged_body_is_not_passed_over(blocks, tmp_path):
    head, _, tail = blocks.read_bytes().rpartition(b"ADVANCED_FACE")
    (path := tmp_path / "b.step").write_bytes(head + b"NOTHING" + tail)
    with pytest.raises(sf.ProblemError, match="Only 1 of its 2 bodies"):
        sf.read_shape(path)
