"""An adaptive stiff integrator against fixed steps, with a coefficient that changes in time."""

from bisect import bisect_left

import symfem as sf

problem = sf.Problem(
    "u_t - (c*u_x)_x = x/c",
    domain=sf.Interval(0, 1),
    boundary={"left, right": "c*u_x = t"},
    initial="u = 0",
    given={"c": "1 + x^2*t^2"},
    exact="atan(x*t)",
)
options = {"cells": 50, "until": 1, "mass": "lumped", "quadrature": "trapezoid", "check": False}


def with_fixed_steps(steps, theta):
    return problem.solve(steps=steps, theta=theta, time_data="sampled", **options)


def fewest_steps(error, theta):
    def is_enough(steps):
        return with_fixed_steps(steps, theta).error() <= error

    return bisect_left(range(1024), True, lo=1, key=is_enough)


solution = problem.solve(scheme="BDF", rtol=1e-3, atol=1e-6, **options)
print(f"BDF takes {solution.stats['steps']} steps for an error of {solution.error():.3e}.")
for name, theta in ("Crank-Nicolson", 0.5), ("Backward Euler", 1):
    print(f"{name} does as well with {fewest_steps(solution.error(), theta)} steps.")

solution.plot(kind="surface").figure.savefig("heat-arctan.png")
