"""At their nodes, quadratic elements converge with order 4. The meshes need not be halvings."""

import symfem as sf

problem = sf.Problem(
    "y'' + y' + y = x + 1",
    unknowns="y",
    domain=sf.Interval(0, 1),
    boundary={"left, right": "y = 0"},
    given={"omega": "sqrt(3)/2"},
    exact="x - exp((1 - x)/2)*sin(omega*x)/sin(omega)",
)
study = problem.convergence(norm="max", degree=2, cells=[4, 8, 16, 31, 61])
print(study)

ratios = [study.errors[k] / study.errors[k + 1] for k in range(4)]
print("Ratio of each error to the next:", *(f"{ratio:.2f}" for ratio in ratios))
