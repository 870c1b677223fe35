"""The complex field in a microwave oven, with food that absorbs it or does not."""

import symfem as sf

oven = sf.Rectangle((0, 0.5), (0, 0.3))


def with_food(grid):
    """Any mesh can be given like this: as arrays of nodes, triangles and materials."""
    x, y = grid.points[grid.cells].mean(axis=1).T
    is_food = (x > 0.15) & (x < 0.35) & (y > 0.05) & (y < 0.15)
    return sf.Mesh(grid.points, grid.cells, ["food" if inside else "air" for inside in is_food])


problem = sf.Problem(
    "lap(E) + omega^2*mu*(eps - i*sigma/omega)*E = 0",
    unknowns="E",
    domain=with_food(oven.mesh((50, 30))),
    boundary={"x = 0.5 and 0.1 <= y <= 0.2": "E = 100", "rest": "E = 0"},
    given={
        "omega": "2pi*2.45e9",
        "mu": "4pi*1e-7",
        "eps": {"food": 4.43e-11, "air": 8.85e-12},
        "sigma": {"food": "loss", "air": 0},
        "loss": 0.5,
    },
)

solutions = {}
for name, loss in ("lossless", 3e-11), ("lossy", 0.5):
    for refine in 0, 1, 2:
        E = solutions[loss, refine] = problem.replace(given={"loss": loss}).solve(
            refine=refine, check=False
        )
        boxes = f"{50 * 2**refine} × {30 * 2**refine}"
        print(f"{name:8} {boxes:>9}: E(0.1, 0.2) = {E(0.1, 0.2):.4f},", end=" ")
        print(f"E(0.45, 0.15) = {E(0.45, 0.15):.4f}")
    E.plot().figure.savefig(f"microwave-{name}.png")
