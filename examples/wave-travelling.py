"""A travelling wave, by an adaptive explicit integrator."""

import symfem as sf

problem = sf.Problem(
    "u_tt = u_xx",
    domain=sf.Interval(0, 1),
    boundary={"left": "u_x = pi*cos(pi*t)", "right": "u_x = -pi*cos(pi*t)"},
    initial=["u = sin(pi*x)", "u_t = -pi*cos(pi*x)"],
    exact="sin(pi*(x - t))",
)
options = {"until": 1, "mass": "lumped", "scheme": "DOP853", "rtol": 1e-10, "atol": 1e-12}

study = problem.convergence(cells=[10, 20, 40, 80], **options)
print(study)

solution = problem.solve(cells=20, check=False, times=[k / 40 for k in range(41)], **options)
solution.plot(kind="surface").figure.savefig("wave-travelling.png")
solution.animate("wave-travelling.gif")
