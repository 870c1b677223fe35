"""Which runs of the theta scheme blow up, and how the spectral radius of a step foretells it."""

import symfem as sf

problem = sf.Problem(
    "u_t = (a(x/eps)*u_x)_x",
    domain=sf.Interval(0, 1),
    boundary={"left, right": "u = 0"},
    initial="u = sin(pi*x)",
    given={"a(s)": "if(mod(s, 1) < 1/2, 1, 2)", "eps": "1/8"},
)
systems = {cells: problem.discretize(cells=cells, quadrature="trapezoid") for cells in (9, 199)}
for cells, system in systems.items():
    print(f"{cells} cells: forward Euler is stable up to dt = {system.stable_step():.6e}")

runs = {}
print("\n  θ  cells  steps  spectral radius  max |u| at t = 1  verdict")
for theta in 1, 0.5, 0:
    for cells, steps in (9, 9), (199, 9), (9, 199):
        radius = systems[cells].spectral_radius(1 / steps, theta)
        run = problem.solve(
            cells=cells, until=1, steps=steps, theta=theta, quadrature="trapezoid", check=False
        )
        runs[theta, cells, steps] = run
        last = run.values[-1]
        # The true solution stays positive.
        verdict = "unstable" if radius > 1 else "stable, rings" if last.min() < 0 else "stable"
        print(f"{theta:3} {cells:6} {steps:6} {radius:16.6g} {abs(last).max():17.5e}  {verdict}")
