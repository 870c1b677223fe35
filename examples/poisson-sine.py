"""Linear against quadratic elements."""

import matplotlib.pyplot as plt
import numpy as np

import symfem as sf

problem = sf.Problem(
    "-u'' = pi^2*sin(pi*x)",
    domain=sf.Interval(0, 1),
    boundary={"left, right": "u = 0"},
    exact="sin(pi*x)",
)
meshes = [3, 5, 9, 17, 33]
accurate = {"quadrature": 20}


def sampled_error(cells, degree):
    x = np.linspace(0, 1, 10 * (cells - 1))
    return abs(
        problem.solve(cells=cells, degree=degree, check=False, **accurate)(x) - np.sin(np.pi * x)
    ).max()


figure, (curves, errors) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
studies = {}
for degree in 1, 2:
    studies[degree] = problem.convergence(cells=meshes, degree=degree, **accurate)
    print(f"Degree {degree}\n{studies[degree]}")
    print("Sampled errors:", *(f"{sampled_error(cells, degree):.5e}" for cells in meshes), "\n")
    problem.solve(cells=3, degree=degree, check=False, **accurate).plot(ax=curves)
    studies[degree].plot(ax=errors)
measured = [line for line in errors.lines if line.get_marker() == "o"]
errors.legend(measured, ["degree 1", "degree 2"], title="dashed: expected slope")
figure.savefig("poisson-sine.png")
