"""The hanging rope by shooting: find the slope at the left end that hits the right one."""

import symfem as sf

problem = sf.Problem(
    "((1 + c*x)*u')' = 0.4",
    domain=sf.Interval(0, 5),
    boundary={"left": "u = 1", "right": "u = 1.5"},
    given={"c": 0.05},
)

# The first trial has the slope of the guess.
shots = {slope: problem.solve(method="shooting", guess=f"1 + {slope}*x") for slope in (0, -2)}
for shot in shots.values():
    print("     slope       miss")
    for slope, miss in zip(shot.stats["slopes"], shot.stats["misses"], strict=True):
        print(f"{slope:10.7f} {miss:10.6f}")

solution = shots[0]
print(f"The root is {solution.stats['slope']:.7f}.")

u, h = problem.solve(method="fd", cells=120).values, 5 / 120
one_sided = (u[1] - u[0]) / h, (-3 * u[0] + 4 * u[1] - u[2]) / (2 * h)
print("One-sided slopes of the solution by differences: {:.7f} and {:.7f}".format(*one_sided))

solution.plot().figure.savefig("rope-shooting.png")
