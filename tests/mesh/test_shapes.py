import math
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.measures import angles, group_measures, measures, outer_facets, signed_volumes

from symfem.base.errors import ProblemError
from symfem.mesh.geometry import cell_sizes
from symfem.mesh.shapes import Box, Disk, Interval, Polygon, Rectangle

L_SHAPE = [(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)]
SHAPES = [Interval(), Rectangle(), Box(), Polygon(L_SHAPE), Disk(1)]


@pytest.mark.parametrize(
    ("shape", "same", "text"),
    [
        (Interval(0, "pi"), Interval(0.0, sympy.pi), 'Interval(0, "pi")'),
        (Rectangle((0, 0.1)), Rectangle([0, "1/10"], np.arange(2)), "Rectangle((0, 0.1), (0, 1))"),
        (Disk("1/3"), Disk(sympy.Rational(1, 3), [0, 0]), 'Disk("1/3", (0, 0))'),
        (
            Polygon([(0, 0), (1, 0), (0, 1)]),
            Polygon([(0, 0), (1, 0), (1, 0), (0, 1), (0, 0)]),
            "Polygon(((0, 0), (1, 0), (0, 1)))",
        ),
    ],
)
def test_shapes_are_values(shape, same, text):
    assert len({shape, same, pickle.loads(pickle.dumps(shape))}) == 1
    assert shape not in SHAPES
    assert repr(shape) == text
    with pytest.raises(AttributeError):
        shape._bounds = ()


def test_bounds_are_exact():
    assert Disk("pi", (1, 0))._bounds == ((1 - sympy.pi, 1 + sympy.pi), (-sympy.pi, sympy.pi))
    assert Polygon([(0, 0), ("sqrt(2)", 0), (1, 1)])._bounds == ((0, sympy.sqrt(2)), (0, 1))
    x = Interval(0.1, "pi").mesh(49).points[:, 0]
    assert (x[0], x[-1]) == (0.1, math.pi)
    assert np.allclose(np.diff(x), (math.pi - 0.1) / 49)


def test_a_rectangle_is_cut_from_lower_right_to_upper_left():
    mesh = Rectangle((0, 2)).mesh((2, 1))
    assert mesh.points.tolist() == [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    assert mesh.cells.tolist() == [[0, 1, 3], [1, 4, 3], [1, 2, 4], [2, 5, 4]]


@given(st.lists(st.integers(1, 4), min_size=2, max_size=3))
def test_grids_fill_their_shape_and_opposite_sides_match(counts):
    bounds = np.array([(-1, 1), (2, 5), (0, 7)])[: len(counts)]
    shape = (Rectangle if len(counts) == 2 else Box)(*bounds)
    mesh, lengths = shape.mesh(counts), np.diff(bounds).ravel()
    assert np.allclose(signed_volumes(mesh), lengths.prod() / len(mesh.cells))
    sides = np.sort(np.concatenate(list(mesh.boundaries.values())))
    assert sorted(map(tuple, sides.tolist())) == outer_facets(mesh)
    patterns = {}
    for name, normal in shape._sides.items():
        axis, corners = np.flatnonzero(normal)[0], mesh.points[mesh.boundaries[name]]
        assert (corners[..., axis] == bounds[axis, int(normal[axis] > 0)]).all()
        assert group_measures(mesh)[1][name] == pytest.approx(lengths.prod() / lengths[axis])
        pattern = {frozenset(map(tuple, facet)) for facet in np.delete(corners, axis, axis=2)}
        assert patterns.setdefault(axis, pattern) == pattern


def test_the_sides_of_a_box():
    sides = Box()._sides
    assert (sides["right"], sides["front"], sides["top"]) == ((1, 0, 0), (0, -1, 0), (0, 0, 1))


@pytest.mark.parametrize("shape", SHAPES, ids=repr)
@pytest.mark.parametrize("cells", [0, -1, 2.5, True, "4", None, (1, 2, 3, 4), 10**13, 10**400])
def test_bad_cells_are_refused(shape, cells):
    with pytest.raises(ProblemError, match="cells"):
        shape.mesh(cells)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Interval(1, 0), "ascend"),
        (lambda: Interval(0, math.inf), "interval"),
        (lambda: Interval(10**17, 10**17 + 1).mesh(4), "cannot tell"),
        (lambda: Rectangle(0, 1), "two numbers"),
        (lambda: Box(zs=(1, 1)), "z range"),
        (lambda: Disk(0), "positive"),
        (lambda: Disk(1, (0, 0, 0)), "center"),
        (lambda: Disk(1, (1e17, 0)).mesh(4), "cannot tell"),
        (lambda: Polygon(3), "three or more"),
        (lambda: Polygon([(0, 0), (1, 0), (0, 0)]), "three or more"),
        (lambda: Polygon([(0, 0), (1, 1), (2, 2)]), "meets"),
        (lambda: Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "meets"),
        (lambda: Polygon([(0, 0), (2, 0), (2, 2), (1, 0), (0, 2)]), "meets"),
    ],
)
def test_bad_shapes_are_refused(make, message):
    with pytest.raises(ProblemError, match=message):
        make()


def assert_well_meshed(vertices, cells):
    mesh, z = Polygon(vertices).mesh(cells), np.array(vertices) @ [1, 1j]
    edges = np.roll(z, -1) - z
    area = ((z - z[0]).conj() * edges).imag.sum() / 2
    assert signed_volumes(mesh).min() > 0
    assert measures(mesh).sum() == pytest.approx(abs(area), rel=1e-8)
    assert measures(mesh, outer_facets(mesh)).sum() == pytest.approx(np.abs(edges).sum(), rel=1e-8)
    assert cell_sizes(mesh).max() < 2 * np.ptp(vertices, axis=0).max() / cells
    # Only the polygon's own corners may be sharper than 28 degrees.
    corners = np.sign(area) * np.angle(-np.roll(edges, 1) / edges, deg=True) % 360
    found = angles(mesh)
    assert np.sort(found[found < 27.99]) == pytest.approx(np.sort(corners[corners < 27.99]))
    assert set(z) <= set(mesh.points @ [1, 1j])
    return mesh


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(4, 20), st.integers(1, 30), st.sampled_from([1, -1, 0.1]))
def test_random_polygons_get_well_shaped_cells(seed, count, cells, squeeze):
    random = np.random.default_rng(seed)
    turns = 2 * np.pi * (np.arange(count) + random.random(count)) / count
    directions = np.column_stack([np.cos(turns), squeeze * np.sin(turns)])
    assert_well_meshed(directions * random.uniform(0.1, 1, (count, 1)), cells)


@pytest.mark.parametrize("cells", [1, 7, 40])
@pytest.mark.parametrize(
    "vertices",
    [
        L_SHAPE,
        np.multiply(L_SHAPE, 1e-9),
        np.add(L_SHAPE, 1e6),
        [(0, 0), (1, 0), (1, 0.002), (0, 0.002)],
        [(0, 0), (1, 0), (1, 0.01)],
        [(0, 0), (0.3, 0), (1, 0), (1, 0.9999), (0.9999, 1), (0, 1)],
        [(0, 0), (5, 0), (5, 5), (1, 5), (1, 2), (2, 2), (2, 4), (4, 4), (4, 1), (0, 1)],
    ],
)
def test_awkward_polygons(vertices, cells):
    assert_well_meshed(vertices, cells)


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-6])
def test_a_slit_needs_no_cells_as_small_as_its_width(width):
    slit = [(0, 0), (1, 0), (1, 0.5), (0.37, 0.5), (0.9, 0.5 + width), (1, 1), (0, 1)]
    assert len(assert_well_meshed(slit, 10).cells) < 1000


def test_a_polygon_has_about_the_cells_asked_for_and_always_the_same():
    first, second = (Polygon(L_SHAPE).mesh(30) for _ in range(2))
    assert len(first.cells) == pytest.approx(3 / (3**0.5 / 4 * (2 / 30) ** 2), rel=0.1)
    assert np.array_equal(first.points, second.points)


@given(st.integers(2, 25), st.integers(0, 2))
def test_a_disk_is_a_regular_polygon_on_its_circle(cells, times):
    mesh = pickle.loads(pickle.dumps(Disk(2, (1, -3)).mesh(cells)))
    for _ in range(times):
        mesh = mesh.refine()
    rim, count = outer_facets(mesh), 3 * cells * 2**times
    assert len(rim) == count
    assert np.allclose(np.linalg.norm(mesh.points[rim] - (1, -3), axis=2), 2, rtol=1e-14)
    assert measures(mesh).sum() == pytest.approx(2 * count * math.sin(2 * math.pi / count))
    assert signed_volumes(mesh).min() > 0 and angles(mesh).min() > 28
