import pickle
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh.measures import facet_counts, group_measures, measures, outer_facets, signed_volumes

from symfem.base.errors import ProblemError, SymfemWarning
from symfem.mesh import rows, topology
from symfem.mesh.geometry import CellGeometry, cell_sizes, extent, facet_normals
from symfem.mesh.locate import locate
from symfem.mesh.mesh import Mesh
from symfem.mesh.shapes import Box, Disk, Interval, Polygon, Rectangle

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
HALVES = [(0, 1, 2), (0, 2, 3)]
UNIT = {1: Interval(), 2: Rectangle(), 3: Box()}
dims = st.integers(1, 3)
seeds = st.integers(0, 1000)


def shuffled(dim, seed, cells=3):
    """The unit cube with its inner points moved, and everything numbered at random."""
    random, grid = np.random.default_rng(seed), UNIT[dim].mesh(cells)
    inner = (grid.points > 0) & (grid.points < 1)
    points = grid.points + inner * random.uniform(-0.1, 0.1, inner.shape) / cells
    order = random.permutation(len(points))
    numbers = np.argsort(order)
    simplices = random.permuted(random.permutation(numbers[grid.cells]), axis=1)
    sides = {name: numbers[facets] for name, facets in grid.boundaries.items()}
    return Mesh(points[order], simplices, random.integers(2, size=len(simplices)), sides)


def test_a_mesh_keeps_copies_and_cannot_be_changed():
    points, cells = np.array(SQUARE, float), np.array(HALVES, np.int32)
    made = Mesh(points, cells, ["a", "b"], {"base": [(1, 0)]})
    points[:], cells[:] = 7, 0
    made.regions.clear()
    for mesh in made, pickle.loads(pickle.dumps(made)):
        assert np.array_equal(mesh.points, SQUARE) and np.array_equal(mesh.cells, HALVES)
        for array in mesh.points, mesh.cells, mesh.regions["a"], mesh.boundaries["base"]:
            assert not array.flags.writeable
        with pytest.raises(AttributeError):
            mesh.points = points
    assert "_topology" not in vars(mesh)
    assert len({made, mesh, made}) == 2


@pytest.mark.parametrize(
    "regions",
    [[7, 3], np.array([7.0, 3.0]), ["7", 3], {7: [0, 0], "3": {1}}, {7: [True, False], 3: 1}],
)
def test_regions_are_named_by_text(regions):
    found = Mesh(SQUARE, HALVES, regions).regions
    assert {name: cells.tolist() for name, cells in found.items()} == {"7": [0], "3": [1]}


def test_unused_points_and_constant_columns_are_dropped():
    points = [(9, 9, 9), *[(x, y, 2) for x, y in SQUARE]]
    mesh = Mesh(points, np.add(HALVES, 1), boundaries={"cut": [(1, 3), (3, 1)]})
    assert np.array_equal(mesh.points, SQUARE) and np.array_equal(mesh.cells, HALVES)
    assert mesh.boundaries["cut"].tolist() == [[0, 2]]


def test_renamed_coordinates_warn():
    with pytest.warns(SymfemWarning, match="x and z"):
        assert np.array_equal(Mesh([(x, 0, z) for x, z in SQUARE], HALVES).points, SQUARE)


def test_a_line_gets_its_ends():
    x, cells = [1, 3, 0], [(0, 1), (0, 2)]
    ends = {name: facets.tolist() for name, facets in Mesh(x, cells).boundaries.items()}
    assert ends == {"left": [[2]], "right": [[1]]}
    assert Mesh(x, cells, boundaries={"ends": [1, 2]}).boundaries["ends"].tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.transpose(SQUARE), HALVES), "transpose"),
        (("points", HALVES), "real numbers"),
        (([(0, 0), (1,), (0, 1)], [(0, 1, 2)]), "rows of one length"),
        ((np.array(SQUARE) * 1j, HALVES), "real numbers"),
        (([*SQUARE[:3], (0, np.nan)], HALVES), "Point 3 is not finite"),
        ((SQUARE, []), "empty"),
        ((SQUARE, [(0, 1, 2, 3)]), "quadrilaterals"),
        ((SQUARE, np.add(HALVES, 1)), "counted from 1"),
        ((SQUARE, [(0, 1, -1)]), "point -1"),
        ((SQUARE, [(0, 1, 2**32 + 2)]), "point 4294967298"),
        ((SQUARE, [(0, 1, 2.5)]), "whole"),
        ((SQUARE, [*HALVES, (2, 0, 1)]), "Cell 2 repeats cell 0"),
        ((SQUARE, [(0, 1, 2), (0, 3, 3)]), "Cell 1 is flat"),
        (([(0, 0), (1, 0), (0.5, 1e-17)], [(0, 1, 2)]), "flat"),
        (([(1e6 + 0.1 * k, 1e6 + 0.7 * k) for k in range(3)], [(0, 1, 2)]), "flat"),
        (([(0, 0, 0), (1, 0, 0), (1, 1, 1), (0, 1, 0)], HALVES), "surface"),
        ((SQUARE, [(0, 1), (1, 2)]), "curve"),
        (([0, 2, 1], [(0, 1), (1, 2)]), "overlap"),
        ((SQUARE, HALVES, [1, 2, 3]), "each of the 2 cells"),
        ((SQUARE, HALVES, {"a": [2]}), '"a" refers to cell 2'),
        ((SQUARE, HALVES, {1: [0], "1": [1]}), "Two regions"),
        ((SQUARE, HALVES, None, {"a": [(0, 1)], "b": [(1, 3)]}), r'"b" lists \[1, 3\]'),
        (([*SQUARE, (5, 5)], HALVES, None, {"a": [(0, 4)]}), "not an edge"),
        ((SQUARE, HALVES, None, {"a": [0, 1, 2]}), r"\(n_facets, 2\)"),
        ((SQUARE, HALVES, None, [(0, 1)]), "dict"),
    ],
)
def test_bad_meshes_are_refused(arguments, message):
    with pytest.raises(ProblemError, match=message):
        Mesh(*arguments)


def test_a_hanging_node_warns():
    with pytest.warns(SymfemWarning, match=r"\(0.5, 0.5\) hangs"):
        Mesh([*SQUARE, (0.5, 0.5)], [(0, 1, 2), (0, 4, 3), (4, 2, 3)])


def test_a_fold_warns():
    with pytest.warns(SymfemWarning, match="folded"):
        Mesh(SQUARE, [(0, 1, 2), (0, 1, 3)])


@pytest.mark.parametrize("scale", [1e-30, 1e30, (1, 1e-10, 1e-10)])
def test_small_large_and_thin_cells_are_not_flat(scale):
    grid = Box().mesh(2)
    assert len(Mesh(grid.points * scale, grid.cells).cells) == 48


@given(dims, seeds, st.sampled_from([2**63, 50]))
def test_topology_agrees_with_counting(dim, seed, key_limit):
    with pytest.MonkeyPatch.context() as patch:  # a low limit takes the paths of huge meshes
        patch.setattr(rows, "KEY_LIMIT", key_limit)
        patch.setattr(topology, "KEY_LIMIT", key_limit)
        mesh = shuffled(dim, seed)
        found = mesh._topology
        assert np.array_equal(found.cells, np.sort(mesh.cells))
        for size in range(2, dim + 1):
            vertices, numbers = found.entities(size - 1)
            expected = found.cells[:, list(combinations(range(dim + 1), size))]
            assert np.array_equal(vertices[numbers], expected)
            assert np.array_equal(vertices, np.unique(expected.reshape(-1, size), axis=0))
        outer = found.facet_vertices(found.exterior)
        assert sorted(map(tuple, outer.tolist())) == outer_facets(mesh)
        assert not (outer == found.cells[found.exterior][:, None]).any()
        assert np.array_equal(found.find(outer[:, ::-1]), found.exterior)
        inner = [facet for facet, count in facet_counts(mesh).items() if count == 2]
        assert sorted(map(tuple, found.facet_vertices(found.interior).tolist())) == sorted(
            2 * inner
        )
        assert np.array_equal(found.facet_vertices(found.find(inner)), inner)


def test_pieces():
    assert Mesh([0, 5, 1, 6], [(0, 2), (1, 3)])._topology.pieces.tolist() == [0, 1, 0, 1]


@given(dims, seeds)
def test_geometry_agrees_with_linear_algebra(dim, seed):
    mesh = shuffled(dim, seed)
    corners = mesh.points[np.sort(mesh.cells)]
    for cells in slice(1, None), np.array([2, 0, 2]):
        geometry = CellGeometry(mesh, cells)
        jacobian = (corners[cells, 1:] - corners[cells, :1]).swapaxes(1, 2)
        assert np.array_equal(geometry.jacobian, np.moveaxis(jacobian, 0, -1))
        assert np.allclose(geometry.determinant, np.linalg.det(jacobian))
        assert np.allclose(geometry.inverse, np.moveaxis(np.linalg.inv(jacobian), 0, -1))
        assert geometry.jacobian.flags.c_contiguous and geometry.inverse.flags.c_contiguous
    distances = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3)
    assert np.allclose(cell_sizes(mesh), distances.max(axis=(1, 2)))
    assert extent(mesh) == pytest.approx(dim**0.5)
    for name, normal in UNIT[dim]._sides.items():
        assert np.allclose(facet_normals(mesh, mesh._topology.find(mesh.boundaries[name])), normal)


@given(dims, seeds)
def test_refining_keeps_the_domain_and_its_parts(dim, seed):
    coarse = shuffled(dim, seed, cells=2)
    fine = coarse.refine(2)
    assert len(fine.cells) == 4**dim * len(coarse.cells)
    assert len(fine.points) == 9**dim
    assert signed_volumes(fine).min() > 0
    for after, before in zip(group_measures(fine), group_measures(coarse), strict=True):
        assert after == pytest.approx(before)
    sides = np.sort(np.concatenate(list(fine.boundaries.values())))
    assert sorted(map(tuple, sides.tolist())) == outer_facets(fine)
    parents = locate(coarse, fine.points[fine.cells[fine.regions.get("1", [])]].mean(axis=1))[0]
    assert set(parents) == set(coarse.regions.get("1", []))


@given(seeds)
def test_tetrahedra_keep_their_shape(seed):
    mesh = Mesh(np.random.default_rng(seed).random((4, 3)), [(0, 1, 2, 3)])
    first, last = (
        (measures(m) / cell_sizes(m) ** 3).min() for m in (mesh.refine(), mesh.refine(4))
    )
    assert last > first / 2


def test_a_refined_line_runs_from_left_to_right():
    assert np.array_equal(Interval().mesh(2).refine(2).points[:, 0], np.arange(9) / 8)


@pytest.mark.parametrize("times", [-1, 1.5, True, 40, 10**6, 10**30])
def test_bad_refinements_are_refused(times):
    with pytest.raises(ProblemError, match=r"whole number|memory"):
        Rectangle().mesh(1).refine(times)


def assert_located(mesh, points):
    cells, reference = locate(mesh, points)
    weights = np.column_stack([1 - reference.sum(axis=1), reference])
    assert weights.min() > -1e-6
    rebuilt = np.einsum("nk,nka->na", weights, mesh.points[np.sort(mesh.cells)[cells]])
    assert np.allclose(rebuilt, points, rtol=1e-12, atol=1e-12 * extent(mesh))


@given(dims, seeds, st.sampled_from(["plain", "graded", "stretched", "tiny", "far"]))
def test_points_are_located(dim, seed, style):
    random, grid = np.random.default_rng(seed), UNIT[dim].mesh(8)
    points = {
        "plain": grid.points,
        "graded": grid.points**10,
        "stretched": grid.points * [1, 1e-5, 1][:dim] @ np.linalg.qr(random.random((dim, dim)))[0],
        "tiny": grid.points * 1e-20,
        "far": grid.points + 1e6,
    }[style]
    mesh = Mesh(points, random.permutation(grid.cells))
    weights = random.dirichlet(np.ones(dim + 1), len(mesh.cells))
    inside = np.einsum("nk,nka->na", weights, mesh.points[mesh.cells])
    assert np.array_equal(locate(mesh, inside)[0], np.arange(len(inside)))
    assert_located(mesh, np.concatenate([inside, mesh.points]))


def test_many_points_are_located():
    assert_located(Rectangle().mesh(30), np.random.default_rng(0).random((50_000, 2)))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_boundary_has_a_small_tolerance(dim):
    mesh = UNIT[dim].mesh(3)
    assert_located(mesh, np.outer([-1e-12, 1 + 1e-12], np.ones(dim)))
    assert locate(mesh, np.empty((0, dim)))[1].shape == (0, dim)
    for value in -1e-6, 1.000001, np.nan, np.inf:
        with pytest.raises(ProblemError, match=rf"{value}.* is outside .*\[0, 1\]"):
            locate(mesh, np.full((1, dim), value))


def test_gaps_are_outside():
    notched = Polygon([(0, 0), (2, 0), (2, 2), (1, 0.5), (0, 2)]).mesh(4)
    for mesh, point in (notched, [1, 0.51]), (Mesh([0, 1, 2, 3], [(0, 1), (2, 3)]), [1.5]):
        with pytest.raises(ProblemError, match="outside"):
            locate(mesh, np.array([point]))


def test_a_disk_reaches_its_circle():
    mesh, turns = Disk(2, (1, 0)).mesh(4), np.linspace(0, 7, 100)
    rim = np.column_stack([np.cos(turns), np.sin(turns)])
    reference = locate(mesh, 2 * rim + (1, 0))[1]
    # The circle bulges beyond each of the 12 edges, whose cells reach in to the ring of radius 1.
    edge_distance = 2 * np.cos(np.pi / 12)
    overshoot = (2 - edge_distance) / (edge_distance - np.cos(np.pi / 12))
    assert (1 - reference.sum(axis=1)).min() == pytest.approx(-overshoot, rel=0.01)
    assert reference.min() > -overshoot
    with pytest.raises(ProblemError, match="outside"):
        locate(mesh, 2.001 * rim[1:2] + (1, 0))


@pytest.mark.parametrize(("dim", "numbered"), [(1, 3), (2, 9), (3, 19)])
def test_pictures(dim, numbered):
    grid = UNIT[dim].mesh(2)
    mesh = Mesh(grid.points, grid.cells, {"_$\\bad{$<b>": [0], "steel": [1]})
    ax = mesh.plot()
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "x" and len(ax.texts) == numbered  # three sides of a cube show
    assert ax.get_legend().get_texts()[1].get_text() == "steel"
    assert not UNIT[dim].mesh(1).refine(7 // dim + 1).plot().texts
    plt.close("all")
    html = mesh._repr_html_()
    assert "<img" in html and "<b>" not in html and not plt.get_fignums()


def test_a_solid_needs_3d_axes():
    with pytest.raises(ProblemError, match="projection"):
        Box().mesh(1).plot(plt.Figure().add_subplot())
