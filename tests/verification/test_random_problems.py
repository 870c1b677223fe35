"""Seeded well-posed problems of many kinds all pass. SYMFEM_RANDOM_PROBLEMS=200 runs more."""

import os
import random

import pytest

import symfem as sf

COUNT = int(os.environ.get("SYMFEM_RANDOM_PROBLEMS", "10"))


def random_domain(draw):
    dim = draw.choice([1, 1, 1, 2, 2, 3])
    scale, low = draw.choice([1, 1, 2, 0.01, 50]), draw.choice([0, 0, 1, -2])
    sides = [(low * scale, (low + draw.choice([1, 2])) * scale) for _ in range(dim)]
    names = ["left right", "left right bottom top", "left right front back bottom top"][dim - 1]
    shape = sf.Interval(*sides[0]) if dim == 1 else (sf.Rectangle, sf.Box)[dim - 2](*sides)
    return shape, names.split(), dim, scale, sum(sides[0]) / 2


def random_problem(seed):
    """Diffusion is positive, reactions damp, and one side holds the solution."""
    draw = random.Random(seed)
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


@pytest.mark.parametrize("seed", range(COUNT))
def test_a_well_posed_problem_passes(seed):
    problem, options = random_problem(seed)
    report = problem.verify(**options)
    assert report.verdict == "pass", f"{problem} {problem._arguments} {options}\n{report}"
