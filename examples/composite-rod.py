"""A rod of two materials in thin layers, on a mesh that is too coarse to see them."""

import symfem as sf

problem = sf.Problem(
    "u_t = (a(x/eps)*u_x)_x",
    domain=sf.Interval(0, 1),
    boundary={"left, right": "u = 0"},
    initial="u = sin(pi*x)",
    given={"a(s)": "if(mod(s, 1) < 1/2, 1, 2)", "eps": "1/8"},
    title="A rod of two materials",
)
solution = problem.solve(cells=9, until=1, steps=9, theta=1, quadrature="trapezoid", check=False)

print("The nodes see a =", solution.evaluate("a(x/eps)", solution.points[:, 0]))
print("Node 5, step by step:", solution.values[:, 5])
solution.animate("composite-rod.gif")
