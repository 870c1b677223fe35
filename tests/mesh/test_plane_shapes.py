"""Combined shapes in the plane and on a line."""

import os
import pickle
import warnings
from functools import reduce
from math import acos, pi, sqrt
from operator import and_, or_, sub

import numpy as np
import pytest
from mesh.measures import angles, facet_counts

import symfem as sf
from symfem.mesh.curving import curved_to
from symfem.mesh.geometry import least_stretch

TRIALS = int(os.environ.get("SYMFEM_TRIALS", 40))
R, D = sf.Rectangle, sf.Disk
BOX = R((-1, 1), (-1, 1))
LENS = 2 * acos(1 / 2) - sqrt(3) / 2


def sizes(shape, cells=6):
    ones = sf.Problem("u = 1", domain=shape).solve(cells=cells, degree=5)
    regions = {name: ones.integrate("1", over=name) for name in ones.mesh.regions}
    lengths = {name: ones.integrate("1", on=name) for name in ones.mesh.boundaries}
    return ones.integrate("1"), regions, lengths


SIDES = dict.fromkeys(("left", "right", "bottom", "top"), 2)


@pytest.mark.parametrize(
    ("shape", "area", "regions", "lengths"),
    [
        (BOX - D(0.5, name="hole"), 4 - pi / 4, {}, SIDES | {"hole": pi}),
        (
            BOX - D(1, (1, 1), name="cut"),
            4 - pi / 4,
            {},
            SIDES | {"right": 1, "top": 1, "cut": pi / 2},
        ),
        (BOX | D(0.5, name="core"), 4, {"core": pi / 4}, SIDES | {"core": pi}),
        (BOX | D(1, (1, 0)) | D(1, (-1, 0)), 4 + pi, {}, {"bottom": 2, "top": 2}),
        (D(1, name="a") & D(1, (1, 0)), LENS, {}, {"a": 2 * pi / 3}),
        (
            D(1, name="a") | D(1, (1, 0), name="b"),
            2 * pi - LENS,
            {"a": pi, "b": pi},
            {"a": 2 * pi, "b": 2 * pi},
        ),
        (D(1) & R((0, 2), (0, 2)), pi / 4, {}, {"left": 1, "bottom": 1}),
        (BOX - (R((0, 1), (0, 1)) - D(1)), 3 + pi / 4, {}, SIDES | {"right": 1, "top": 1}),
        (BOX | R((1, 3), (0, 1), name="fin"), 6, {"fin": 2}, SIDES | {"right": 1, "fin": 6}),
        (
            (D(2, name="a") - D(1)) | D(1, name="b"),
            4 * pi,
            {"a": 3 * pi, "b": pi},
            {"a": 4 * pi, "b": 2 * pi},
        ),
        (D(1, name="a b") | D(1, (3, 0), name="a b"), 2 * pi, {"a b": 2 * pi}, {"a b": 4 * pi}),
        (sf.Ellipse((2, 1)) - sf.Ellipse((1, 0.01)), 1.99 * pi, {}, {}),
        (R((-1, 1), (-1, 1), name="wall"), 4, {}, SIDES | {"wall": 8}),
        (D(1, name="rim"), pi, {}, {"rim": 2 * pi}),
        (sf.Polygon([(0, 0), (0, 4), (3, 0)], name="edge"), 6, {}, {"edge": 12}),
        (D(2e-9, (1e-6, 0)) - D(1e-9, (1e-6, 0)), 3e-18 * pi, {}, {}),
        (
            sf.Interval(0, 3) | sf.Interval(1, "pi", name="b"),
            pi,
            {"b": pi - 1},
            {"left": 1, "right": 1, "b": 2},
        ),
    ],
    ids=lambda value: repr(value)[:50],
)
def test_the_sizes_of_shapes_and_their_parts(shape, area, regions, lengths):
    found = sizes(shape)
    assert found == tuple(pytest.approx(size, rel=1e-7, abs=0) for size in (area, regions, lengths))
    assert eval(repr(shape), vars(sf) | {name: getattr(sf, name) for name in sf.__all__}) == shape
    assert pickle.loads(pickle.dumps(shape)) == shape


def random_part(random, on_grid, name):
    """With its chord on each horizontal line, as the ends of an interval."""
    draw = (lambda *a: np.round(4 * random.uniform(*a)) / 4) if on_grid else random.uniform
    centre, radii = draw(-0.6, 0.6, 2), draw(0.25, 1, 2)
    kind = random.integers(4)
    if kind == 0:
        shape = R(*zip(centre - radii, centre + radii, strict=True), name=name)
        width = lambda s: 1.0 * (abs(s) < 1)  # noqa: E731
    elif kind == 1:
        corners = centre + radii * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
        shape, width = sf.Polygon(corners, name=name), lambda s: np.maximum(1 - abs(s), 0)
    else:
        radii = radii[[0, 0]] if kind == 2 else radii
        shape, width = (
            sf.Ellipse(radii, centre, name=name),
            lambda s: np.sqrt(np.maximum(1 - s**2, 0)),
        )
    half = radii[0] * width((LINES - centre[1]) / radii[1])
    return shape, np.array([centre[0] - half, centre[0] + half])


LINES = (np.arange(40_000) + 0.5) / 10_000 - 2


@pytest.mark.parametrize("seed", range(TRIALS))
def test_random_combinations_have_the_area_that_scan_lines_give(seed):
    random = np.random.default_rng(seed)
    parts = [
        random_part(random, seed % 2, random.choice([None, f"p{k}"]))
        for k in range(random.integers(2, 5))
    ]
    operators = random.choice([sub, or_, or_, and_], len(parts) - 1)

    def combined(items, minus):
        steps = zip(operators, items[1:], strict=True)
        return reduce(
            lambda a, step: (minus if step[0] is sub else step[0])(a, step[1]), steps, items[0]
        )

    ticks = np.sort(np.vstack([ends for _, ends in parts]), axis=0)
    middles = (ticks[1:] + ticks[:-1]) / 2
    masks = [(low < middles) & (middles < high) for _, (low, high) in parts]
    area = (combined(masks, lambda a, b: a & ~b) * np.diff(ticks, axis=0)).sum() / 10_000
    try:
        mesh = combined([shape for shape, _ in parts], sub).mesh(int(random.integers(1, 12)))
    except sf.ProblemError as error:
        assert "misses" in str(error) or (
            area < 1e-9 if "empty" in str(error) else seed % 2 and "touch" in str(error)
        )
        return
    assert sf.integrate("1", mesh) == pytest.approx(area, abs=3e-4)
    assert max(facet_counts(mesh).values()) <= 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sf.Mesh(mesh.points, mesh.cells, mesh.regions, mesh.boundaries)
    if (curved := curved_to(mesh, 2 + seed % 4))._curved:
        assert least_stretch(curved, curved._curved.cells).min() > 0


def test_cells_are_well_shaped_and_shrink_near_small_holes():
    mesh = (BOX - D(0.001, name="pin") - D(0.3, (0.5, 0.699))).mesh(10)
    assert angles(mesh).min() > 20 and len(mesh.boundaries["pin"]) >= 16 and len(mesh.cells) < 2500


def test_a_cell_with_a_hole_near_one_side_is_periodic():
    cell = sf.Problem(
        "-lap(u) + u = 1",
        domain=R() - D(0.2, (0.21, 0.23)),
        boundary={"left, right": "periodic", "bottom, top": "periodic"},
    )
    assert cell.solve(cells=5, degree=2).error("1") < 1e-10


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BOX - D(3), "empty.*leave nothing"),
        (lambda: BOX - BOX, "empty"),
        (lambda: (BOX & D(1, (5, 0))) - D(0.1), "empty.*nothing in common"),
        (lambda: BOX - D(0.1) - D(1, (5, 0)), r"hole Disk\(1, \(5, 0\)\) misses"),
        (lambda: BOX - (D(0.1) | D(1, (2, 0))), r"hole Disk\(1, \(2, 0\)\) misses"),
        (lambda: BOX - D(0.5, (0.5, 0)), r"Rectangle.* and Disk.* only touch at \(1, 0\)"),
        (lambda: BOX | D(0.5, (0.5, 0), name="core"), r"only touch at \(1, 0\)"),
        (lambda: D(1) | D(4, (3, 4)), r"only touch at \(0.6, 0.8\)"),
        (lambda: D(1) | D(1, (2, 0)), r"only touch at \(1, 0\)"),
        (lambda: BOX | R((1, 2), (1, 2)), r"only touch at \(1, 1\)"),
        (lambda: BOX - sf.Box(), "one dimension"),
        (lambda: BOX - 1, "one dimension"),
        (lambda: D(1, name=3), "name is text"),
        (lambda: sf.Ellipse((1, 0)), "positive"),
        (lambda: sf.Cylinder(1, (0, 0, 0), (0, 0, 0)), "no length"),
        (lambda: sf.Ball(1, (0, 0)), "three numbers"),
        (lambda: sf.Interval(0, 1) - sf.Interval(2, 3), "misses"),
    ],
)
def test_faults_are_named(make, message):
    with pytest.raises(sf.ProblemError, match=message):
        make().mesh(4)


def test_a_problem_file_combines_shapes_in_the_order_typed(tmp_path):
    (path := tmp_path / "plate.toml").write_text("""
equation = "-lap(u) = 1"
[domain]
rectangle = [[-1, 1], [-1, 1]]
minus = [{ disk = [0.5, [0, 0]], name = "hole" }, { ellipse = [[0.1, 0.2], [1, 1]] }]
plus = { disk = 0.25, name = "title", within = [{ polygon = [[0, 0], [1, 0], [0, 1]] }] }
[boundary]
Left = "u = 0"
title = "u = 1"
""")
    pin = D(0.25, name="title") & sf.Polygon([(0, 0), (1, 0), (0, 1)])
    shape = (BOX - D(0.5, name="hole") - sf.Ellipse((0.1, 0.2), (1, 1))) | pin
    same = sf.Problem("-lap(u) = 1", domain=shape, boundary={"left": "u = 0", "title": "u = 1"})
    assert sf.load(path).solve(cells=4).values == pytest.approx(same.solve(cells=4).values)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ("{ disk = 1, minus = [{ disc = 0.5 }] }", 'line 2.*"disk"'),
        ("{ disk = 1, rectangle = [[0, 1], [0, 1]] }", "minus, plus or within"),
        ("{ minus = [{ disk = 1 }] }", "one shape"),
        ('{ mesh = "a.msh", minus = [{ disk = 1 }] }', "minus is for a shape"),
        ("{ disk = 1, native = true }", "native"),
    ],
)
def test_a_wrong_domain_table_is_named(tmp_path, domain, message):
    (path := tmp_path / "bad.toml").write_text(f'equation = "u = 1"\ndomain = {domain}\n')
    with pytest.raises(sf.ProblemError, match=message):
        sf.load(path)
