"""A boundary layer. Nodal values zigzag until the cells are shorter than 4D."""

import matplotlib.pyplot as plt

import symfem as sf

problem = sf.Problem(
    "-D*u'' + u'/2 = 1",
    domain=sf.Interval(0, "pi"),
    boundary={"left, right": "u = 0"},
    given={"D": 1},
    exact="2x - 2pi*(exp((x - pi)/(2D)) - exp(-pi/(2D)))/(1 - exp(-pi/(2D)))",
)

figure, axes = plt.subplots(2, figsize=(7, 6), layout="constrained")
for ax, D in zip(axes, (1, 0.01), strict=True):
    ax.set_title(f"D = {D}")
    for cells in 8, 32, 128, 512:
        solution = problem.replace(given={"D": D}).solve(cells=cells, check=False)
        print(f"D = {D:<4} {cells:4} cells: largest nodal error {solution.error(norm='max'):.5e}")
        solution.plot(ax=ax)
figure.savefig("convection-diffusion.png")
