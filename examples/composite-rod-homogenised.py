"""As its layers thin, the rod acts like a uniform one with the harmonic mean of a, 4/3."""

import symfem as sf

problem = sf.Problem(
    "u_t = (a(x/eps)*u_x)_x",
    domain=sf.Interval(0, 1),
    boundary={"left, right": "u = 0"},
    initial="u = sin(pi*x)",
    given={"a(s)": "if(mod(s, 1) < 1/2, 1, 2)", "eps": "1/8"},
)
uniform = problem.replace(equation="u_t = (4/3)*u_xx")
v = uniform.closed_form()
print("v =", v)

solutions = {}
print("   ε  L2 distance  at the nodes     u(0.5)")
for periods in 4, 8, 16, 32:
    layered = problem.replace(given={"eps": f"1/{periods}"})
    u = solutions[periods] = layered.solve(cells=16 * periods, until=0.1, rtol=1e-9, check=False)
    print(f"{f'1/{periods}':>4} {u.error(v):12.5e} {u.error(v, 'max'):13.5e} {u(0.5):10.7f}")

ax = solutions[4].plot()
solutions[16].plot(ax=ax)
solutions[16].plot(v, ax=ax)
ax.legend(["u, ε = 1/4", "u, ε = 1/16", "v, the uniform rod"])
ax.set_ylabel("u, v")
ax.figure.savefig("composite-rod-homogenised.png")
