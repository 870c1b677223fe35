"""The rod of two materials with a source and moving end values."""

import symfem as sf

problem = sf.Problem(
    "u_t - (a(x/eps)*u_x)_x = (1 + x^2)*cos(4t)",
    domain=sf.Interval(0, 1),
    boundary={"left": "u = sin(4t)", "right": "u = t^2"},
    initial="u = sin(pi*x)",
    given={"a(s)": "if(mod(s, 1) < 1/2, 1, 2)", "eps": "1/8"},
)
options = {"cells": 9, "until": 1, "steps": 9, "quadrature": "trapezoid", "time_data": "weighted"}
solutions = {theta: problem.solve(theta=theta, check=False, **options) for theta in (0.5, 1)}

for theta, solution in solutions.items():
    print(f"θ = {theta}: node 4 ends at {solution.values[-1, 4]:.7f}")
solutions[1].plot(kind="surface").figure.savefig("composite-rod-forced.png")
