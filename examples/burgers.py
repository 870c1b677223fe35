"""Burgers' equation by centred differences and Newton's method: a front steepens."""

import symfem as sf

problem = sf.Problem(
    "u_t + u*u_x = nu*u_xx",
    domain=sf.Interval(0, 1),
    boundary={"left": "u = 1", "right": "u = 0"},
    initial="u = (1 - x)^3",
    given={"nu": 0.001},
    title="Burgers' equation",
)
solution = problem.solve(
    method="fd", cells=501, until=1, steps=100, scheme="backward-euler", check=False
)

# The system is U' + R(U) = 0, so the right side F is -R.
system = problem.discretize(method="fd", cells=501)
F, jacobian = -system.residual(solution.values[0]), -system.jacobian(solution.values[0])
for node in 1, 250, 500:
    rows = [row for row in (node - 1, node, node + 1) if row in system.free]
    column = {row: round(float(jacobian[row, node]), 6) for row in rows}
    print(f"Node {node}: F = {F[node]:.8g}, and its column of the Jacobian is {column}")

solution.plot(t=[0, 0.25, 0.5, 0.75, 1]).figure.savefig("burgers.png")
solution.animate("burgers.gif")
