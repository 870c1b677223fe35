"""Pick the solution, and let symfem derive the source and the start that go with it."""

import symfem as sf

problem = sf.Problem(
    "u_t - u_xx = f(x, t)",
    domain=sf.Interval(0, 1),
    boundary={"left": "u_x = 0", "right": "u = 0"},
    given={"eps": 0.034},
).manufacture("(eps/2)*t*(1 - x^2)")
print("f =", problem.source["u"])

solution = problem.solve(cells=10, until=1, steps=10, scheme="backward-euler", check=False)
print(f"At t = 1 the error is {solution.error(norm='max'):.5e} at the nodes,", end=" ")
print(f"and {solution.error():.5e} in L2.")

times = [0.2, 0.4, 0.6, 0.8, 1]
solution.plot(t=times).figure.savefig("heat-manufactured.png")
