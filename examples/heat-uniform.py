"""An insulated rod that is heated evenly: every node warms at the same rate."""

import symfem as sf

problem = sf.Problem("u_t - u_xx = 1", domain=sf.Interval(0, 1), initial="u = 0", exact="t")
solution = problem.solve(
    cells=4, until=1, steps=4, scheme="backward-euler", mass="lumped", quadrature="trapezoid"
)

print("At t = 1:", solution.values[-1])
solution.plot(t=solution.times).figure.savefig("heat-uniform.png")
