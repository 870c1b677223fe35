"""A patch test: linear elements return a linear solution to rounding."""

import symfem as sf

problem = sf.Problem(
    "lap(u) + k^2*u = 0",
    domain=sf.Rectangle(),
    boundary={"all": "u = x + y"},
    given={"k": 0},
    exact="x + y",
)
solution = problem.solve(cells=4, check=False)

print(f"Largest nodal error: {solution.error(norm='max'):.1e}")
solution.plot(kind="surface").figure.savefig("helmholtz-patch.png")
