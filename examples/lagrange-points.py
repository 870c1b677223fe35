"""The quartic through five points, in Lagrange's form and in powers of x."""

import matplotlib.pyplot as plt
import numpy as np
import sympy

import symfem as sf

xs, ys = [2, 3, 4, 5, 6], [2, 6, 5, 5, 6]
x = sympy.Symbol("x")

polynomial = sf.lagrange(xs, ys)
basis = [sympy.factor(sf.lagrange(xs, unit)) for unit in np.eye(5, dtype=int)]
lagrange_form = sum(y * function for y, function in zip(ys, basis, strict=True))
print("Lagrange's form:", lagrange_form)
print("In powers of x: ", sympy.expand(polynomial))
print("Their difference:", sympy.expand(lagrange_form - polynomial))
print("At 2.5:", polynomial.subs(x, 2.5))

figure, ax = plt.subplots(layout="constrained")
grid = np.linspace(1.9, 6.1, 200)
ax.plot(grid, sympy.lambdify(x, polynomial)(grid), label="quartic")
ax.plot(xs, ys, "o", label="points")
ax.set(xlabel="x", ylabel="y")
ax.legend()
figure.savefig("lagrange-points.png")
