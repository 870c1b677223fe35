"""A tent of heat spreads out. One of the runs is unstable: it warns, and goes on."""

import sympy

import symfem as sf

problem = sf.Problem(
    "u_t = ((1 + sin(pi*x))*u_x)_x",
    domain=sf.Interval(0, 1),
    boundary={"left": "u = 0", "right": "u_x = 0"},
    initial="u = max(0, 1 - 4*abs(x - 1/2))",
)

a, h = sympy.symbols("a h", positive=True)
element = problem.element_matrices(vertices=[a, a + h])
print("The cell from a to a + h has", element, sep="\n")

times = [0.001, 0.01, 0.1, 0.2]
runs = {}
print("\nu at x = 0.5 and t =", times)
for cells in 16, 32:
    print(f"{cells} cells: critical dt = {problem.discretize(cells=cells).stable_step():.5e}")
    for method, dt in ("forward", 1e-5), ("forward", 1e-4), ("backward", 1e-3):
        solution = problem.solve(
            cells=cells, scheme=f"{method}-euler", dt=dt, times=[0, *times], check=False
        )
        runs[cells, method, dt] = solution
        print(f"{method:>10} {dt:<7g}", *(f"{u:14.7g}" for u in solution(0.5, t=times)))
        ax = solution.plot(t=solution.times)
        ax.set_title(f"{cells} cells, {method} Euler, dt = {dt:g}")
        ax.figure.savefig(f"heat-tent-{cells}-{method}-{dt:g}.png")
