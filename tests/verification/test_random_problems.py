"""Seeded well-posed problems of many kinds all pass. Run as a script, it tries a thousand."""

import random
import sys
import time

import pytest

import symfem as sf


def random_domain(draw):
    dim = draw.choice([1, 1, 1, 2, 2, 3])
    scale, low = draw.choice([1, 1, 2, 0.01, 50]), draw.choice([0, 0, 1, -2])
    sides = [(low * scale, (low + draw.choice([1, 2])) * scale) for _ in range(dim)]
    names = ["left right", "left right bottom top", "left right front back bottom top"][dim - 1]
    shape = sf.Interval(*sides[0]) if dim == 1 else (sf.Rectangle, sf.Box)[dim - 2](*sides)
    return shape, names.split(), dim, scale, sum(sides[0]) / 2


def diffusion(draw):
    """Diffusion is positive, reactions damp, and one side holds the solution."""
    shape, sides, dim, scale, middle = random_domain(draw)
    x, last = f"(x/{scale})", f"({'xyz'[dim - 1]}/{scale})"
    rate = draw.choice(
        ["", "", "u_t + ", f"(2 + sin({x}))*u_t + ", "u_tt + "][: 5 if dim < 3 else 3]
    )
    coefficients = ["1", f"1 + {x}^2", f"exp({last}/3)", f"2 + cos({x} + {last})"]
    coefficients += [f"if(x < {middle}, 1, {draw.choice([0.1, 5, 100])})"]
    coefficients += ["1 + u^2", "2 + tanh(u)"] * ("tt" not in rate) + ["2 + sin(t)"] * bool(rate)
    size = draw.choice([1, 1, 0.05, 30]) * scale**2
    terms = ["", "", " + u", f" + (1 + {last}^2)*u", " + u^3", " + exp(u)"]
    flows = ["", "", f" + {size / scale}*u_x", f" - {size / scale}*sin({x})*u_x"]
    conditions = ["u = 1", "k*dn(u) = 2", "dn(u) = 0", f"-k*dn(u) = {size / scale}*(u - 3)", None]
    boundary = {side: draw.choice(conditions) for side in sides} | {draw.choice(sides): "u = 0"}
    problem = sf.Problem(
        f"{rate}-div(k*grad(u)){draw.choice(terms)}{draw.choice(flows)} = 1".replace("+ -", "- "),
        domain=shape,
        boundary={side: condition for side, condition in boundary.items() if condition},
        given={"k": f"{size}*({draw.choice(coefficients)})"},
    )
    options = {"degree": draw.randint(1, {1: 4, 2: 3, 3: 2}[dim])}
    return problem, options | ({"theta": draw.choice([0.5, 0.5, 1])} if rate else {})


VECTOR, FLOW = {"u": "vector"}, {"u": "vector", "p": "scalar"}
SIDES = ["left", "right", "bottom", "top"]


def plane(draw):
    """A rectangle, and its size."""
    scale = draw.choice([1, 1, 0.02, 30])
    return sf.Rectangle((0, scale * draw.choice([1, 1.5])), (0, scale)), scale


def held(draw, fixed, others):
    boundary = {side: draw.choice([fixed, *others]) for side in SIDES} | {draw.choice(SIDES): fixed}
    return {side: condition for side, condition in boundary.items() if condition}


def solid(draw):
    given = {"mu": draw.choice([1, 8e10, "2 + sin(x/L)"]), "lam": f"{draw.choice([0, 1, 4])}*mu"}
    shape, given["L"] = plane(draw)
    given["sigma"] = "2mu*sym(grad(u)) + lam*div(u)*Id"
    boundary = held(draw, "u = 0", [None, "sigma*n = [0, -1]", "dot(u, n) = 0", "u[1] = 0"])
    inertia = draw.choice(["", "", "", "mu*u_tt/L^2 "])
    problem = sf.Problem(
        f"{inertia}- div(sigma) = [0, 1]",
        unknowns=VECTOR,
        domain=shape,
        boundary=boundary,
        given=given,
    )
    cell_type = draw.choice([None, None, "quadrilateral"])
    return problem, {"degree": draw.randint(1, 2), "cell_type": cell_type}


def energy(draw):
    given = {"F": "Id + grad(u)", "J": "det(F)", "mu": draw.choice([1, 4e5])}
    given["W"] = draw.choice(
        ["mu*((inner(F, F) - 2)/2 - log(J) + log(J)^2)", "mu*(inner(F, F)/J + 3(J - 1)^2)"]
    )
    boundary = held(draw, "u = 0", [None, "u[0] = 0"])
    problem = sf.Problem(
        "minimize integrate(W)",
        unknowns=VECTOR,
        domain=plane(draw)[0],
        boundary=boundary,
        given=given,
    )
    return problem, {"degree": draw.randint(1, 2)}


def flow(draw):
    shape, size = plane(draw)
    inertia = draw.choice(["", "", "dot(grad(u), u) ", "u_t ", "u*nu/L^2 "])
    boundary = held(draw, "u = 0", [None, "dot(u, n) = 0"])
    boundary |= draw.choice([{}, {"top": "u = [x/L*(1 - x/L)*(1.5 - x/L), 0]"}])
    problem = sf.Problem(
        [f"{inertia}- div(nu*grad(u)) + grad(p) = 0", "div(u) = 0"],
        unknowns=FLOW,
        domain=shape,
        boundary=boundary,
        given={"nu": draw.choice([1, 0.1, 10]) * size, "L": size},
    )
    keep = draw.choice([None, None, [], [draw.choice(SIDES)]])
    return problem, {"keep": keep}


def curl(draw):
    shape, size = plane(draw)
    rate = draw.choice(["u", "u", "(2 + sin(y/L))*u", "i*u"])
    problem = sf.Problem(
        f"curl({draw.choice(['', '(1 + x/L)*'])}curl(u)) + {rate}/L^2 = 0",
        unknowns=VECTOR,
        domain=shape,
        boundary=held(draw, "cross(n, u) = 0", [None]),
        given={"L": size},
    )
    return problem, {"degree": draw.randint(1, 3)}


def mixed(draw):
    shape, size = plane(draw)
    problem = sf.Problem(
        [
            f"{draw.choice(['', '(2 + cos(x/L))*'])}u + grad(p) = 0",
            f"div(u) = {draw.randint(0, 1)}",
        ],
        unknowns=FLOW,
        domain=shape,
        boundary=held(draw, "p = 1", ["dot(u, n) = 0"]),
        given={"L": size},
    )
    element = {"u": "raviart-thomas", "p": "discontinuous"}
    return problem, {"element": element, "degree": draw.randint(1, 2)}


def bending(draw):
    clamped = ["u = 0", "dn(u) = 0"]
    if draw.random() < 0.5:
        right = draw.choice([clamped, ["u = 0", "u'' = 0"], ["u'' = 0", "(B*u'')' = 1"]])
        given = {"B": draw.choice([1, 2e6, "1 + x^2"])}
        equation = f"{draw.choice(['', '', 'u_tt + ', 'B*u + '])}(B*u'')'' = 1"
        boundary = {"left": clamped, "right": right}
        return sf.Problem(equation, domain=sf.Interval(0, 2), boundary=boundary, given=given), {}
    given = {"M": "(1 - nu)*grad(grad(u)) + nu*lap(u)*Id", "nu": draw.choice([0, 0.3])}
    boundary = held(draw, clamped, ["u = 0", None])
    problem = sf.Problem("div(div(M)) = 1", domain=plane(draw)[0], boundary=boundary, given=given)
    return problem, {"degree": draw.randint(2, 4)}


def transport(draw):
    options = draw.choice([{"element": "discontinuous"}, {"stabilization": "supg"}])
    options = options | {"degree": draw.randint(1, 2)}
    spread = draw.choice([" - lap(u)", " - lap(u)/20", ""])
    if draw.random() < 0.5:
        equation = f"{draw.choice(['u_t', 'u'])} + {draw.choice([1, '(1 + x)'])}*u_x{spread} = 0"
        return sf.Problem(equation, domain=sf.Interval(), boundary={"left": "u = 1"}), options
    equation = f"u + u_x + {draw.choice([0.6, 2])}*u_y{spread} = 0"
    return sf.Problem(equation, domain=sf.Rectangle(), boundary={"left, bottom": "u = 1"}), options


def curved(draw):
    ring = sf.Disk(1) - sf.Disk(0.4, (0.1, 0), name="hole")
    shape = draw.choice([sf.Disk(draw.choice([1, 0.01])), sf.Ellipse((2, 1)), ring])
    boundary = {"hole": "u = 400", "rest": draw.choice(["u = 300", "-dn(u) = u - 300"])}
    boundary = boundary if shape is ring else {"all": draw.choice(["u = 0", "dn(u) + u = 1"])}
    equation = draw.choice(["-lap(u) = 1", "u - div((2 + sin(x))*grad(u)) = 0"])
    return sf.Problem(equation, domain=shape, boundary=boundary), {"degree": draw.randint(1, 3)}


def symmetric(draw):
    inner = draw.choice([0, 0, 0.5])
    symmetry, shape = draw.choice(
        [(name, sf.Interval(inner, 1)) for name in ("spherical", "cylindrical")]
        + [("cylindrical", sf.Rectangle((inner, 1), (0, 2)))]
    )
    equation = f"{draw.choice(['', 'u_t ', 'u^3 '])}- lap(u) = 1"
    boundary = {"right": draw.choice(["u = 0", "u = 350", "dn(u) = 20 - u"])}
    problem = sf.Problem(equation, domain=shape, boundary=boundary, symmetry=symmetry)
    return problem, {"degree": draw.randint(1, 3)}


def chemistry(draw):
    rate = draw.choice(["k*a*b", "k*a/(1 + a)", "k*(a - b)", "k*a^2"])
    top = draw.choice([1, 1e-3, 40])
    problem = sf.Problem(
        [f"a_t = a_xx - {rate}", f"b_t = {draw.choice([1, 0.1])}*b_xx + {rate}"],
        unknowns=["a", "b"],
        domain=sf.Interval(),
        boundary=draw.choice([{"left": [f"a = {top}", "b = 0"]}, {}, {"all": "periodic"}]),
        initial=["a = 0", f"b = {top}*sin(pi*x)^2"],
        given={"k": draw.choice([0.3, 2])},
    )
    return problem, {"degree": draw.randint(1, 3)}


def with_numbers(draw):
    equation, boundary, unknowns = draw.choice(
        [
            (["-u'' + c = x", "integrate(u) = 0"], {}, {"u": "scalar", "c": "number"}),
            ("-u'' + integrate(u) = 1", {"left": "u = 0"}, "u"),
            ("-u'' + u(0.5) = 1", {"all": "u = 2"}, "u"),
        ]
    )
    domain = sf.Interval(0, draw.choice([1, 2]))
    problem = sf.Problem(equation, unknowns=unknowns, domain=domain, boundary=boundary)
    return problem, {"degree": draw.randint(1, 3)}


def without_space(draw):
    equation = draw.choice(
        ["u_t = -u^3", "u_tt + sin(u) = 0", "u_t = u*(1 - u)", "u_tt + u_t + 9u = 1"]
    )
    initial = [f"u = {draw.choice([0.1, 1, 2])}", *["u_t = 0"] * ("tt" in equation)]
    return sf.Problem(equation, initial=initial), {"theta": draw.choice([0.5, 1])}


KINDS = [solid, energy, flow, curl, mixed, bending, transport, curved, symmetric, chemistry]
KINDS += [with_numbers, without_space, *[diffusion] * 8]


def judged(seed):
    problem, options = KINDS[seed % len(KINDS)](random.Random(seed))
    report = problem.verify(**options)
    return report, f"{problem._arguments} {options}\n{report}"


QUICK = (1, *range(12, 19))
SAMPLE = [pytest.param(seed, marks=[pytest.mark.slow] * (seed not in QUICK)) for seed in range(20)]


@pytest.mark.parametrize("seed", SAMPLE)
def test_a_well_posed_problem_passes(seed):
    report, told = judged(seed)
    assert report.verdict == "pass", told


if __name__ == "__main__":  # the arguments are those of range
    for seed in range(*map(int, sys.argv[1:] or [1000])):
        start = time.process_time()
        report, told = judged(seed)
        print(seed, KINDS[seed % len(KINDS)].__name__, report.verdict, end=" ")
        print(f"{time.process_time() - start:.1f}", *[told] * (not report.passed), flush=True)
