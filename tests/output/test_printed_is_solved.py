"""What is printed is what is solved: a derivation's own system against `discretize`."""

import os
import random
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from output.printed import Printed, printed_differences, small_mesh
from problems import ends, line, square

import symfem as sf

GALLERY = Path(__file__).resolve().parents[2] / "derivations"
MANUFACTURED = runpy.run_path(str(GALLERY / "build.py"))["MANUFACTURED"]
TRIALS = int(os.environ.get("SYMFEM_TRIALS", 13))
T = 0.37


def assert_printed_is_solved(problem, **options):
    printed, pipeline = Printed(problem, **options), problem._pipeline
    corners = [None]
    if pipeline.domain:
        mesh, corners = small_mesh(pipeline.domain)
        problem = problem.replace(domain=mesh)._with(defaults={})
        chosen = {"degree", "mass", "quadrature"} & pipeline.defaults.keys()
        options = {"quadrature": 20} | {key: pipeline.defaults[key] for key in chosen} | options
    is_eigenproblem = "λ" in printed.equation
    system = problem.replace(given={"lambda": 1} if is_eigenproblem else {}).discretize(**options)
    discrete = system._discrete
    if is_eigenproblem:
        discrete = problem._pipeline.system(problem._pipeline.options(options), "lambda")
    order = discrete.time_order
    state = np.random.default_rng(0).uniform(0.4, 0.8, (order + 1, discrete.size))

    def check(what, stated, solved):
        size = max(abs(solved).max(), 1e-3)
        assert stated == pytest.approx(solved, abs=1e-7 * size), f"{what} of {printed.equation}"

    sums = printed.assemble(system, corners, state, T)
    residual = sums["stiffness"] @ state[0] + sums["nonlinear"][:, 0] - sums["load"][:, 0]
    if order:
        residual += sums["mass"] @ state[order] + sums["damping"] @ state[1]
        check("mass", sums["mass"], discrete.matrix(order, state, T).toarray())
    check("residual", residual, discrete.residual(state, T))
    if order == 2 and not discrete.jacobians[1].terms:
        check("damping", sums["damping"], discrete.matrix(1, state, T).toarray())
    state[1:][-1:] = 0  # the printed Jacobian is that without the inertia
    check("Jacobian", sums["stiffness"] + sums["slope"], discrete.matrix(0, state, T).toarray())
    if not is_eigenproblem:
        has_newton = any("Newton" in getattr(block, "text", "") for block in printed.page.blocks)
        assert has_newton or discrete.is_linear
        for role in ("mass", "damping", "stiffness", "nonlinear", "load"):
            terms = [*printed.parts, *(addition.term for addition in printed.additions)]
            assert printed.states(role) == any(term.role == role for term in terms), role


def assert_printed_rows_are_solved(problem):
    system = problem.discretize(method="fd", cells=3)
    discrete = system._discrete
    state = np.random.default_rng(0).uniform(0.4, 0.8, (discrete.time_order + 1, discrete.size))
    rows = printed_differences(problem, system, state, T)
    assert [rows[k] for k in system.free] == pytest.approx(discrete.residual(state, T)[system.free])


# These print integrals, facet terms or vector elements, which `Printed` cannot rebuild.
BEYOND = ("hyperelasticity", "maxwell", "plate", "revolution", "supg", "upwinding")
REBUILT = [path for path in sorted(GALLERY.glob("*.toml")) if path.stem not in BEYOND]


def test_the_matrices_of_edge_elements():
    problem = sf.load(GALLERY / "maxwell.toml").replace(boundary={})
    triangle = sf.Mesh([[0, 0], [0.5, 0], [0, 0.5]], [[0, 1, 2]])
    system = problem.replace(domain=triangle)._with(defaults={}).discretize()
    curls, masses = np.outer([1, -1, 1], [1, -1, 1]), np.array([[2, 1, 0], [1, 2, 0], [0, 0, 1]])
    assert system.stiffness().toarray() == pytest.approx(2 / 0.5**2 * curls - 2**2 / 6 * masses)
    assert system.load() == pytest.approx(0.5 / 6 * np.array([2, 1, -1]))


@pytest.mark.parametrize("path", REBUILT, ids=lambda path: path.stem)
def test_the_gallery(path):
    problem = sf.load(path)
    if path.stem in MANUFACTURED:
        problem = problem.manufacture(MANUFACTURED[path.stem])
    by_differences = problem._pipeline.defaults.get("method") == "fd"
    (assert_printed_rows_are_solved if by_differences else assert_printed_is_solved)(problem)


@pytest.mark.parametrize("symmetry", [None, "cylindrical"])
def test_a_linear_part_of_a_nonlinear_condition_is_stated(symmetry):
    problem = line(
        "-div(k*grad(u)) = 0" if symmetry else "-(k*u')' = 0",
        ends("u = 1", "k*u' = -u^4 - a*u"),
        domain=sf.Interval(1, 2),
        given={"k": "1 + u^2", "a": 3},
        symmetry=symmetry,
    )
    assert Printed(problem).equation == "K U + G(U) = 0"
    assert_printed_is_solved(problem)


@pytest.mark.parametrize(
    ("problem", "line_of_mass"),
    [
        (line("u_t + u_t*delta(x - 0.3) = u_xx", {}), "Mᵢᵢ += φᵢ(0.3)"),
        (square("u_t = lap(u)", {"right": "dn(u) + u_t = 0"}), "Mᵢᵢ += ∫_right φᵢ ds"),
    ],
)
def test_a_lumped_mass_is_lumped_on_boundaries_and_at_points(problem, line_of_mass):
    assert line_of_mass in str(problem.derive(mass="lumped"))
    assert_printed_is_solved(problem, mass="lumped")


def random_problem(seed):
    """Fluxes, reactions, rates, sources and conditions, each linear or not, grouped at random."""
    draw = random.Random(seed)
    dim = draw.choice([0, 1, 1, 1, 1, 2])
    symmetry = (
        draw.choice([None, None, "cylindrical", *["spherical"] * (dim == 1)]) if dim else None
    )
    order = draw.choice([0, 0, 1, 1, 2] if dim else [1, 2])
    names = draw.choice(["u", "u", "uw"])
    is_linear = draw.random() < 0.3
    has_eigenvalue = is_linear and not order and draw.random() < 0.4
    x = ("r" if symmetry else "x") if dim else "t"
    given = {"a": 1.5, "b": "a/2 + 1", "c": f"1 + {x}", "s": "2 + t" if order else f"2 + {x}^2"}

    def factor():
        return draw.choice(["1", "2", "a", "b", "c", "s", f"(1 + {x})"])

    def term(on_boundary=False):
        u, w = draw.choice(names), draw.choice(names)
        kinds = [u, u] + ["1", f"sin({x})", f"({u} - 1)"] * (not has_eigenvalue)
        kinds += [f"{u}_t"] * bool(order) + [f"{u}_{x}"] * (dim and not on_boundary)
        kinds += [f"lambda*{u}"] * has_eigenvalue
        if not is_linear:
            kinds += [f"{u}*{w}", f"{u}^3", f"exp({u})", f"{u}*(1 - {w})", f"({u}^2 + {w} + 1)"]
            kinds += [f"{u}*{w}_t"] * bool(order) + [f"{u}_t^2"] * (order == 2)
        return f"{factor()}*{draw.choice(kinds)}"

    def terms(on_boundary=False):
        text = " - ".join(term(on_boundary) for _ in range(draw.randint(1, 3)))
        return draw.choice([text, f"{factor()}*({text})"])

    equations, boundary = [], {}
    for u in names:
        k = draw.choice([factor(), *[f"(1 + {u}^2)", f"a*{draw.choice(names)}"] * (not is_linear)])
        left = [f"{draw.choice([factor(), *[u] * (not is_linear)])}*{u}_{'t' * order}"] * bool(
            order
        )
        if dim:
            left += [draw.choice([f"-div({k}*grad({u}))", f"-{k}*lap({u})"])]
        if dim == 1 and not has_eigenvalue and draw.random() < 0.2:
            left += [f"({terms(True)})*delta({x} - 1.2)"]
        right = draw.choice([terms(), terms(), "0"]) + f" + lambda*{u}" * has_eigenvalue
        equations.append(f"{' + '.join(left)} = {right}")
        for side in ["left", "right", "bottom, top"][: dim + bool(dim)]:
            flux = draw.choice([f"{k}*dn({u})", f"dn({u})", *[f"{k}*{u}_{x}"] * (dim == 1)])
            value = f"{u} = {0 if has_eigenvalue else factor()}"
            if condition := draw.choice([None, value, *[f"{flux} = {terms(True)}"] * 2]):
                boundary.setdefault(side, []).append(condition)
    domain = [None, sf.Interval(1, 2), sf.Rectangle((1, 2), (0, 1))][dim]
    options = {"degree": draw.choice([1, 1, 2])} if dim == 1 else {}
    if dim and order and draw.random() < 0.2:
        options["mass"] = "lumped"
    if dim and draw.random() < 0.2:
        options["quadrature"] = draw.choice(["trapezoid", "midpoint", *["simpson", 3] * (dim == 1)])
    arguments = {"domain": domain, "boundary": boundary, "given": given, "symmetry": symmetry}
    return sf.Problem(equations, unknowns=list(names), **arguments), options


@pytest.mark.parametrize("seed", range(TRIALS))
def test_random_mixes(seed):
    problem, options = random_problem(seed)
    assert_printed_is_solved(problem, **options)
    if isinstance(problem._pipeline.domain, sf.Interval) and not re.search(
        "delta|lambda", repr(problem)
    ):
        assert_printed_rows_are_solved(problem)
