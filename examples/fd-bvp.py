"""Centred differences, with the source and the end values made from a chosen solution."""

import symfem as sf

problem = sf.Problem(
    "-u'' + u' + u = f(x)", domain=sf.Interval(0, 1), boundary={"left": "u = a", "right": "u = b"}
).manufacture("sin(x) + x^2 + 0.034x")
print("f =", problem.source["u"])

solutions = {cells: problem.solve(method="fd", cells=cells) for cells in (51, 102)}
for cells, solution in solutions.items():
    print(f"{cells} cells: largest nodal error {solution.error(norm='max'):.5e}")
print(f"Node 25 of 51 cells holds {solutions[51].values[25]:.8f}")

solutions[51].plot().figure.savefig("fd-bvp.png")
