"""Local refinement keeps a mesh conforming, nested and well shaped."""

import numpy as np
import pytest
from mesh.measures import group_measures, measures

import symfem as sf
from symfem.mesh.bisection import bisect, cut_along
from symfem.mesh.geometry import cell_sizes

SHAPES = [
    sf.Interval(0, 2),
    sf.Polygon([(0, 0), (2, 0), (1.5, 1), (0, 1.3)]),
    sf.Box((0, 1), (0, 2), (0, 1)),
]


def worst_shape(mesh):
    return (cell_sizes(mesh) ** mesh.points.shape[1] / measures(mesh)).max()


@pytest.mark.parametrize("shape", SHAPES, ids=repr)
def test_random_and_deep_refinement(shape):
    random, coarse = np.random.default_rng(0), shape.mesh(3)
    labels = random.integers(2, size=len(coarse.cells))
    first = mesh = sf.Mesh(coarse.points, coarse.cells, labels, coarse.boundaries)
    for _ in range(8):
        counts = 3 * (mesh.cells == 0).any(axis=1) + (random.random(len(mesh.cells)) < 0.03)
        finer, parents = bisect(mesh, counts)
        assert np.bincount(parents, measures(finer)) == pytest.approx(measures(mesh))
        assert (np.bincount(parents) >= 2**counts).all()
        mesh = finer
    checked = sf.Mesh(
        mesh.points, mesh.cells, mesh.regions, mesh.boundaries
    )  # warns if a node hangs
    for new, old in zip(group_measures(checked), group_measures(first), strict=True):
        assert new == pytest.approx(old)
    assert worst_shape(mesh) < 5 * worst_shape(first)


@pytest.mark.parametrize("shape", SHAPES, ids=repr)
def test_cutting_along_planes(shape):
    random, mesh = np.random.default_rng(1), shape.mesh(3)
    planes = random.uniform(0.1, 0.9, (mesh.points.shape[1], 2))
    cut, parents = cut_along(mesh, planes)
    assert np.bincount(parents, measures(cut)) == pytest.approx(measures(mesh))
    checked = sf.Mesh(cut.points, cut.cells, None, cut.boundaries)  # warns if a node hangs
    assert group_measures(checked)[1] == pytest.approx(group_measures(mesh)[1])
    heights = cut.points[cut.cells][..., None] - planes
    assert np.minimum(-heights.min(axis=1), heights.max(axis=1)).max() < 1e-14
    assert cut_along(cut, planes)[0] is cut


@pytest.mark.parametrize(
    ("domain", "sides"),
    [
        (sf.Rectangle(), {}),
        (sf.Rectangle(), {"bottom, top": "periodic"}),
        (sf.Box(), {"front, back": "periodic", "bottom, top": "periodic"}),
        (sf.Rectangle() | sf.Disk(0.15, (0.8, 0.5), name="same"), {}),
    ],
)
def test_a_wall_of_two_layers_that_no_grid_fits(domain, sides):
    a = 0.4231
    wall = sf.Problem(
        "div(k*grad(u)) = 0",
        domain=domain,
        given={"k": f"if(x < {a}, 1, 50)"},
        boundary={"left": "u = 0", "right": "u = 1", **sides},
        exact=f"if(x < {a}, x, {a} + (x - {a})/50)/({a} + (1 - {a})/50)",
    )
    coarse = wall.solve(cells=3, degree=2)
    assert coarse.estimate() == pytest.approx(coarse.error(), rel=0.3)
    assert wall.solve(cells=3, degree=2, tolerance=1e-9).error() < 1e-9


@pytest.mark.parametrize("dim", [2, 3])
def test_periodic_sides_stay_matched(dim):
    pairs = ["left, right", "bottom, top", "front, back"][:dim]
    pulse = " + ".join(f"sin(pi*({x} - 0.02))^2" for x in "xyz"[:dim])
    problem = sf.Problem(
        f"-lap(u) + 30u = exp(-20({pulse}))",
        domain=(sf.Rectangle, sf.Box)[dim - 2](),
        boundary=dict.fromkeys(pairs, "periodic"),
    )
    solution = problem.solve(cells=3, degree=2, tolerance=(1e-3, 3e-2)[dim - 2])
    assert np.ptp(np.log2(cell_sizes(solution.mesh))) >= 1
    assert solution(0, *[0.07] * (dim - 1)) == pytest.approx(solution(1, *[0.07] * (dim - 1)))
