"""The order in time of the theta scheme, on a problem that has no error in space."""

import symfem as sf

problem = sf.Problem(
    "u_t - u_xx = 3x*exp(-3t)",
    domain=sf.Interval(0, 1),
    boundary={"left": "u = 0", "right": "u_x = 1 - exp(-3t)"},
    initial="u = 0",
    exact="x*(1 - exp(-3t))",
)
space = {"cells": 4, "mass": "lumped", "quadrature": "trapezoid"}
options = {**space, "until": 1, "time_data": "sampled"}

system = problem.discretize(**space)
print(f"Forward Euler is stable up to dt = {system.stable_step():.7f}, and warns beyond.")

steps = [4, 8, 16, 32, 64, 128, 256, 512, 1024]
studies = {theta: problem.convergence(steps=steps, theta=theta, **options) for theta in (0, 0.5, 1)}
for theta, study in studies.items():
    print(f"\nθ = {theta}\n{study}")

solution = problem.solve(steps=10, theta=0.5, check=False, **options)
solution.plot(kind="surface").figure.savefig("heat-linear.png")
