"""Seeded problems whose solutions are known, in units from microns to kilometres."""

from typing import Any, NamedTuple

import numpy as np

import symfem as sf


class Case(NamedTuple):
    problem: sf.Problem
    size: dict  # what `tolerance` replaces
    options: dict = {}  # noqa: RUF012
    eigenvalues: Any = None


class Draw:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.L, self.U = self.pick(1, 1, 1e-6, 1e3), self.pick(1, 1, 1e-9, 3e5)
        self.T = self.pick(1, 1e-3, 3600)

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def between(self, low, high):
        return round(float(self.random.uniform(low, high)), 2)

    def wave(self, letters="x", in_time=False):
        """A smooth formula of about the size U."""
        phase = " + ".join(f"{self.between(1, 6)}*{x}/L" for x in letters)
        pulse = f"exp(-{self.pick(0, 3, 30)}*({letters[0]}/L - {self.between(0.2, 0.8)})^2)"
        rate = f"*cos({self.between(1, 6)}*t/T + 0.3)" * in_time
        return f"U*({self.pick(0, 0.5)} + sin({phase} + 1)*{pulse}{rate})"

    def size(self, dim=1, lowest=1):
        cells = self.pick(*((4, 7, 12, 30, 100), (4, 7, 12), (3, 4))[dim - 1])
        return {"cells": cells, "degree": self.pick(*range(lowest, lowest + (3, 3, 2)[dim - 1]))}

    def steps(self):
        fixed = {"steps": self.pick(5, 20, 80), "theta": self.pick(0.5, 1, 0.7)}
        return self.pick({}, {"rtol": 1e-3}, fixed, fixed)

    def problem(self, equation, dim, boundary, given=None, **more):
        shape = (lambda side: sf.Interval(*side), sf.Rectangle, sf.Box)[dim - 1] if dim else None
        more.setdefault("domain", shape and shape(*[(0, self.L)] * dim))
        given = {"L": self.L, "U": self.U, "T": self.T} | (given or {})
        return sf.Problem(equation, boundary=boundary, given=given, **more)

    def ends(self):
        return {"left": "u = 0", "right": self.pick("u = 0", "u_x = 0", "L*u_x + 2u = 0")}


def two_point(d):
    equation = f"-L^2*((1 + x/L)*u')' + {d.pick(0, 3, 20)}*L*u' + {d.pick(0, 1, 300)}*u = 0"
    rule = d.pick({}, {}, {"quadrature": "simpson"})
    size = d.size() | ({"degree": d.pick(1, 2)} if rule else {})
    return Case(d.problem(equation, 1, d.ends()).manufacture(d.wave()), size | rule)


def nonlinear(d):
    equation = d.pick("-L^2*((1 + (u/U)^2)*u')' = 0", "-L^2*u'' + U*exp(u/U) = 0")
    return Case(d.problem(equation, 1, {"all": "u = 0"}).manufacture(d.wave()), d.size())


def differences(d):
    problem = d.problem("-L^2*((2 + sin(x/L))*u')' + u = 0", 1, d.ends()).manufacture(d.wave())
    return Case(problem, {"cells": d.pick(6, 20, 100)}, {"method": "fd"})


def system(d):
    equations = ["-L^2*u'' + v/1e4 = 0", "-L^2*v'' + L*v' - 1e4u = 0"]
    problem = d.problem(equations, 1, {"all": ["u = 0", "v = 0"]}, unknowns=["u", "v"])
    return Case(problem.manufacture({"u": d.wave(), "v": f"1e4*{d.wave()}"}), d.size())


def beam(d):
    problem = d.problem("L^4*((1 + x/L)*u'')'' + u = 0", 1, {"all": ["u = 0", "u' = 0"]})
    return Case(problem.manufacture(d.wave()), {"cells": d.pick(3, 6, 20)})


def radial(d):
    symmetry = d.pick("cylindrical", "spherical")
    problem = d.problem("-L^2*lap(u) + u = 0", 1, {"right": "u = 0"}, symmetry=symmetry)
    return Case(problem.manufacture(f"U*cos({d.between(2, 9)}*r/L)"), d.size())


def layer(d):
    w = d.pick(0.1, 0.01, 1e-3)
    exact = f"U*(exp((x/L - 1)/{w}) - exp(-1/{w}))/(1 - exp(-1/{w}))"
    boundary = {"left": "u = 0", "right": "u = U"}
    return Case(d.problem(f"{w}*L*u'' = u'", 1, boundary, exact=exact), d.size())


def two_materials(d):
    a, k, dim = d.between(0.2, 0.8) + 0.003, d.pick(0.1, 5, 100), d.pick(1, 1, 2)
    exact = f"U*if(x < {a}*L, x/L, {a} + (x/L - {a})/{k})/({a} + (1 - {a})/{k})"
    given, boundary = {"k": f"if(x < {a}*L, 1, {k})"}, {"left": "u = 0", "right": "u = U"}
    return Case(d.problem("div(k*grad(u)) = 0", dim, boundary, given, exact=exact), d.size(dim))


def narrow_source(d):
    a, w = d.between(0.2, 0.8) + 0.0013, d.pick(3e-2, 1e-3, 1e-5)
    s = f"(x/L - {a})/{w}"
    exact = f"U*(1 - {w}/2*({s}*erf({s}) + exp(-({s})^2)/sqrt(pi)))"
    equation = f"-L^2*u'' = U*exp(-({s})^2)/({w}*sqrt(pi))"
    return Case(d.problem(equation, 1, {"all": f"u = {exact}"}, exact=exact), d.size())


def heat(d):
    dim = d.pick(1, 1, 2)
    reaction = d.pick("u", "u^3/U^2")
    problem = d.problem(f"T*u_t - L^2*lap(u)/5 + {reaction} = 0", dim, {"all": "u = 0"})
    size = d.size(dim) | ({"degree": 1} if dim == 2 else {})
    return Case(problem.manufacture(d.wave("xy"[:dim], True)), size | d.steps(), {"until": d.T})


def jump_at_the_start(d):
    a = d.pick(0.5, 0.437)
    exact = f"U*erf((x/L - {a})/sqrt(4e-3*t/T + 1e-300))"
    initial = f"u = if(x < {a}*L, -U, U)"
    problem = d.problem("T*u_t = 1e-3L^2*u_xx", 1, {}, initial=initial, exact=exact)
    return Case(problem, d.size() | d.steps(), {"until": d.T, "times": [d.T]})


def vibration(d):
    problem = d.problem("T^2*u_tt + T*u_t = L^2*u_xx", 1, {"all": "u = 0"})
    return Case(problem.manufacture(d.wave("x", True)), d.size() | d.steps(), {"until": d.T})


def ordinary(d):
    b = d.between(1, 8)
    problem = d.pick(
        d.problem(
            f"T*u' = {b}*u*(1 - u/U)", 0, None, initial="u = U/10", exact=f"U/(1 + 9exp(-{b}*t/T))"
        ),
        d.problem(
            f"T^2*u'' = -{b}^2*u", 0, None, initial=["u = U", "u' = 0"], exact=f"U*cos({b}*t/T)"
        ),
    )
    return Case(problem, d.pick(d.steps(), {"scheme": "RK45", "rtol": 1e-4}), {"until": d.T})


def diffusion(d):
    dim = d.pick(2, 2, 3)
    equation = f"-L^2*div((1 + x*y/L^2)*grad(u)) + {d.pick('0', 'u', '5i*u', '9L*u_x')} = 0"
    problem = d.problem(equation, dim, {"left, bottom": "u = 0"})
    return Case(problem.manufacture(d.wave("xyz"[:dim])), d.size(dim))


def solid(d):
    equation = f"-div(2e10sym(grad(u)) + {d.pick(1, 30)}*1e10div(u)*Id) = [0, 0]"
    problem = d.problem(equation, 2, {"left": "u = 0"}, unknowns={"u": "vector"})
    return Case(problem.manufacture(f"[{d.wave('xy')}, {d.wave('yx')}]"), d.size(2))


def flow(d):
    equations = ["-1e-3lap(u) + grad(p) = [0, 0]", "div(u) = 0"]
    unknowns = {"u": "vector", "p": "scalar"}
    problem = d.problem(equations, 2, {"left, top, bottom": "u = 0"}, unknowns=unknowns)
    exact = {"u": f"[{d.wave('y')}, {d.wave('x')}]", "p": f"1e-2/L*{d.wave('xy')}"}
    return Case(problem.manufacture(exact), {"cells": d.pick(4, 8)})


def corner(d):
    vertices = d.L * np.array([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
    exact = "U*((x^2 + y^2)/L^2)^(1/3)*sin(2/3*(atan2(-x - y, y - x) + 3pi/4))"
    domain = sf.Polygon(vertices.tolist())
    return Case(
        d.problem("lap(u) = 0", 2, {"all": f"u = {exact}"}, domain=domain, exact=exact), d.size(2)
    )


def disk(d):
    exact, domain = "U*(1 - (x^2 + y^2)/L^2)", sf.Disk(d.L)
    problem = d.problem("-L^2*lap(u) = 4U", 2, {"all": "u = 0"}, domain=domain, exact=exact)
    return Case(problem, d.size(2))


def membrane(d):
    dim, first = d.pick(1, 2), d.pick(0, 1)
    problem = d.problem("-lap(u) = lambda*u", dim, {"all": "u = 0"} if first else {})
    squares = np.arange(first, 6) ** 2
    values = np.sort((squares[:, None] + squares).ravel() if dim == 2 else squares)
    return Case(problem, d.size(dim), {}, values[: d.pick(2, 3)] * (np.pi / d.L) ** 2)


KINDS = [
    *(two_point, nonlinear, differences, system, beam, radial, layer, two_materials),
    *(narrow_source, heat, jump_at_the_start, vibration, ordinary, diffusion, solid, flow),
    *(corner, disk, membrane),
]


def case_of(seed):
    return KINDS[seed % len(KINDS)](Draw(seed))
