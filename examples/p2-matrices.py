"""The exact matrices of y'' + y' + y = f on four quadratic cells, one term at a time."""

import matplotlib.pyplot as plt
import numpy as np
import sympy

import symfem as sf

problem = sf.Problem(
    "y'' + y' + y = 0", unknowns="y", domain=sf.Interval(0, 1), given={"q": "x*(1 - x)"}
)


def assembled(equation):
    return problem.replace(equation=equation).global_matrices(cells=4, degree=2)


terms = {"A1": "y''", "A2": "y'", "A3": "y"}
sources = {"RHS4": "q''", "RHS5": "q'' + q", "RHS6": "q'' + q' + q"}
inner = slice(1, 8)  # the end values are zero
parts = {name: assembled(f"{term} = 0").stiffness[inner, inner] for name, term in terms.items()}
parts |= {name: assembled(f"y = {f}").load[inner, :] for name, f in sources.items()}
for name, part in parts.items():
    print(f"{name} =\n{sympy.pretty(part if part.is_square else part.T)}\n")

A1, A2, A3, RHS4, RHS5, RHS6 = parts.values()
solutions = [A1.solve(RHS4), (A1 + A3).solve(RHS5), (A1 + A2 + A3).solve(RHS6)]
print("Each returns q at the nodes:", *map(list, solutions), sep="\n")

system = problem.discretize(cells=4, degree=2)
figure, axes = plt.subplots(3, figsize=(6.4, 6.4), sharex=True, layout="constrained")
for node in 3, 4:
    system.basis(node).plot(ax=axes[0])
    system.basis(node).plot("y'", ax=axes[1])
x = np.linspace(0, 1, 201)
axes[2].plot(x, sum(system.basis(node)(x) for node in range(1, 8)))
axes[2].set(xlabel="x", ylabel="sum of functions 1 to 7")
figure.savefig("p2-matrices.png")
