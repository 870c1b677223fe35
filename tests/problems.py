"""Short ways to pose the problems that many tests share."""

import numpy as np
import sympy

import symfem as sf

UNIT = {1: sf.Interval(0, 1), 2: sf.Rectangle(), 3: sf.Box()}
ZERO = {"all": "u = 0"}


def line(equation, boundary=ZERO, **more):
    return sf.Problem(equation, **{"domain": UNIT[1], "boundary": boundary, **more})


def square(equation, boundary=ZERO, **more):
    return sf.Problem(equation, **{"domain": UNIT[2], "boundary": boundary, **more})


def ends(left, right):
    return {"left": left, "right": right}


def meaning(formula, dim=2, **given):
    """What a formula is read as, in plain SymPy."""
    return sf.Problem("u = 0", domain=UNIT[dim], exact=formula, given=given).exact


def same(first, second):
    return sympy.simplify(first - second) == 0


def scrambled(mesh, seed=0, jiggle=0.0):
    """The same cells with shuffled numbers and mixed orientation; inner points may be moved."""
    random = np.random.default_rng(seed)
    points = mesh.points.copy()
    inner = ((points > points.min(axis=0)) & (points < points.max(axis=0))).all(axis=1)
    points[inner] += jiggle * random.uniform(-1, 1, points[inner].shape)
    order = random.permutation(len(points))
    numbers = np.argsort(order)
    cells = random.permuted(random.permutation(numbers[mesh.cells]), axis=1)
    boundaries = {name: numbers[facets] for name, facets in mesh.boundaries.items()}
    return sf.Mesh(points[order], cells, boundaries=boundaries)


def rate(coarse, fine, ratio=2):
    return np.log(coarse / fine) / np.log(ratio)


def twisted(dim, cells, seed=0):
    """Quadrilaterals or hexahedra in the unit square or cube: inner points moved, and the points,
    the cells and each cell's own axes in random order.
    """
    random, name = np.random.default_rng(seed), {2: "quadrilateral", 3: "hexahedron"}[dim]
    grid = UNIT[dim].mesh(cells, name)
    is_inner = (grid.points > 0) & (grid.points < 1)
    points = grid.points + is_inner * random.uniform(-0.2, 0.2, grid.points.shape) / cells
    corners = [
        [0, 0, 0],
        [1, 0, 0],
        [1, 1, 0],
        [0, 1, 0],
        [0, 0, 1],
        [1, 0, 1],
        [1, 1, 1],
        [0, 1, 1],
    ]
    corners = np.array(corners)[: 2**dim, :dim]
    turned = []
    for cell in random.permutation(grid.cells):
        image = corners[:, random.permutation(dim)] ^ random.integers(2, size=dim)
        turned.append(cell[[corners.tolist().index(corner) for corner in image.tolist()]])
    order = random.permutation(len(points))
    numbers = np.argsort(order)
    sides = {side: numbers[facets] for side, facets in grid.boundaries.items()}
    return sf.Mesh(points[order], numbers[np.array(turned)], boundaries=sides, cell_type=name)
