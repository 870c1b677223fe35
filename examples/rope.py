"""A hanging rope by centred differences, coarse and fine."""

import symfem as sf

problem = sf.Problem(
    "((1 + c*x)*u')' = 0.4",
    domain=sf.Interval(0, 5),
    boundary={"left": "u = 1", "right": "u = 1.5"},
    given={"c": 0.05},
)
exact = problem.closed_form()
print("u =", exact)

coarse, fine = (problem.solve(method="fd", cells=cells, check=False) for cells in (5, 120))
print("On 5 cells:", coarse.values)
print("On 120 cells, nodes 49 and 50:", fine.values[49:51])
print(f"Largest errors: {coarse.error(exact, 'max'):.5e} and {fine.error(exact, 'max'):.3e}")

for polynomial in "1", "x", "x^2":
    check = problem.manufacture(polynomial)
    errors = [check.solve(method="fd", cells=cells).error(norm="max") for cells in (5, 6)]
    print(f"u = {polynomial} needs the source {check.source['u']}; error {max(errors):.1e}")

coarse.plot(ax=fine.plot()).figure.savefig("rope.png")
