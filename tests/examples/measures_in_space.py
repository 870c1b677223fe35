"""The results of the steady course examples, named as in course_values.json."""

import math
from bisect import bisect_left

import numpy as np
import sympy

import symfem as sf

X = sympy.Symbol("x")


def measure_rope(example):
    coarse, fine, exact = example.coarse, example.fine, example.exact
    (x,), nodes = exact.free_symbols, fine.points[49:51, 0]
    for polynomial, source in {"1": 0, "x": 0.05, "x^2": 2 + 0.2 * nodes}.items():
        check = example.problem.manufacture(polynomial)
        np.testing.assert_allclose(check.functions.source(nodes), source, atol=1e-14)
        assert all(check.solve(method="fd", cells=n).error(norm="max") < 1e-12 for n in (5, 6))
    return {
        "B": -exact.diff(x, 2).subs(x, 0) / 0.05**2,
        "coarse/nodal": coarse.values,
        "coarse/exact_at_nodes": coarse.evaluate(exact, coarse.points[:, 0]),
        "fine/x_at_nodes": nodes,
        "fine/u_at_nodes": fine.values[49:51],
        "fine/exact_at_nodes": fine.evaluate(exact, nodes),
        "max_nodal_error": [coarse.error(exact, "max"), fine.error(exact, "max")],
    }


def measure_rope_shooting(example):
    return {
        "alpha": example.solution.stats["slope"],
        "miss_at_0": example.shots[0].stats["misses"][0],
        "miss_at_minus_2": example.shots[-2].stats["misses"][0],
        "slope_first_order": example.one_sided[0],
        "slope_second_order": example.one_sided[1],
    }


def measure_p2_matrices(example):
    results = {name: m.tolist() if m.is_square else list(m) for name, m in example.parts.items()}
    first, *others = example.solutions
    assert others == [first, first]
    functions = [example.system.basis(node) for node in (3, 4)]
    return results | {
        "solution": list(first),
        "A1_times_ones": list(example.A1 * sympy.ones(7, 1)),
        "A1_times_x": list(example.A1 * sympy.Matrix(range(1, 8)) / 8),
        "basis": [function(0.4) for function in functions],
        "basis_slope": [function.evaluate("y'", 0.4) for function in functions],
    }


def measure_p2_convergence(example):
    return {
        "max_nodal_error": example.study.errors,
        "ratios": example.ratios,
        "rates": example.study.rates,
        "y_at_half": [example.problem.solve(cells=n, degree=2)(0.5) for n in (4, 8, 16, 31, 61)],
    }


def fewest_cells_without_wiggles(problem):
    """Nodal values zigzag as long as the stiffness has a positive entry beside its diagonal."""

    def is_enough(cells):
        return problem.discretize(cells=cells).stiffness().diagonal(1).max() <= 0

    return bisect_left(range(512), True, lo=1, key=is_enough)


def measure_convection_diffusion(example):
    results = {}
    for D in 1, 0.01:
        problem = example.problem.replace(given={"D": D})
        runs = [problem.solve(cells=4 * 2**k) for k in range(8)]
        results |= {
            f"D={D}/max_nodal_error": [run.error(norm="max") for run in runs],
            f"D={D}/u_at_middle": [run(math.pi / 2) for run in runs],
            f"D={D}/u_at_last_interior_node": [run.values[-2] for run in runs],
            f"D={D}/exact_at_middle": runs[0].evaluate(problem.exact, math.pi / 2),
            f"D={D}/fewest_cells_without_wiggles": fewest_cells_without_wiggles(problem),
        }
    return results


def measure_poisson_sine(example):
    results, meshes = {}, example.meshes
    for degree, study in example.studies.items():
        runs = [example.problem.solve(cells=n, degree=degree, **example.accurate) for n in meshes]
        results |= {
            f"P{degree}/sampled_error": [example.sampled_error(n, degree) for n in meshes],
            f"P{degree}/l2_error": study.errors,
            f"P{degree}/h1_error": [run.error(norm="H1") for run in runs],
            f"P{degree}/rates": study.rates,
        }
    return results


def measure_fd_bvp(example):
    return {
        "u_at_nodes": example.solutions[51].values[[10, 25, 40]],
        "max_nodal_error": [run.error(norm="max") for run in example.solutions.values()],
    }


def measure_triangle_element(example):
    return {
        f"{k}/{name}": getattr(element, name).tolist()
        for k, element in enumerate(example.elements)
        for name in ("stiffness", "mass")
    }


def measure_mesh_refinement(example):
    return {
        key: [list(example.counts(example.meshes[name].refine(k))) for k in range(5)]
        for key, name in (("rectangle", "square"), ("triangle", "triangle"))
    }


def measure_helmholtz_patch(example):
    solution = example.solution
    return {
        "probes": solution([0.25, 0.5, 0.75], 0.5),
        "max_nodal_error": solution.error(norm="max"),
    }


def graded_oven():
    """A grid whose lines crowd towards the ends of the port, where the boundary values jump."""
    near = 0.025 * 0.25 ** np.arange(1, 6)
    xs = np.sort([*np.linspace(0, 0.5, 21), *(0.5 - near)])
    ys = np.sort([*np.linspace(0, 0.3, 13), *np.add.outer([0.1, 0.2], [near, -near]).ravel()])
    grid = sf.Rectangle((0, len(xs) - 1), (0, len(ys) - 1)).mesh((len(xs) - 1, len(ys) - 1))
    columns, rows = grid.points.round().astype(int).T
    return sf.Mesh(np.column_stack([xs[columns], ys[rows]]), grid.cells)


def measure_microwave(example):
    def probed(solution):
        return solution([0.1, 0.25, 0.3, 0.45], [0.2, 0.1, 0.25, 0.15])

    def parts(values):
        return np.column_stack([values.real, values.imag])

    port = "E = if(abs(y - 0.15) < 0.05 - 1e-12, 100, 50)"
    halved = example.problem.replace(
        boundary={"x = 0.5 and 0.1 <= y <= 0.2": port, "rest": "E = 0"}
    )
    graded = halved.replace(domain=example.with_food(graded_oven()))
    empty = graded.replace(given={"eps": 8.85e-12, "loss": 0})
    wavenumbers = probed(lambda x, y: example.E.evaluate("omega*sqrt(mu*eps)", x, y))
    results = {
        "wavenumber_air": wavenumbers[0].real,
        "wavenumber_body": wavenumbers[1].real,
        "empty/continuum": probed(empty.solve(degree=6)).real,
    }
    for loss in 3e-11, 0.5:
        limit = probed(graded.replace(given={"loss": loss}).solve(degree=6))
        results[f"sigma={loss}/continuum"] = parts(limit)
        half = halved.replace(given={"loss": loss})
        for ends, runs in {
            "full": [probed(example.solutions[loss, k]) for k in range(3)],
            "half": [probed(half.solve(refine=k)) for k in range(3)],
        }.items():
            prefix = f"sigma={loss}/ends={ends}"
            results[f"{prefix}/gap"] = abs(runs - limit).max(axis=1) / abs(limit).max()
            for k, run in enumerate(runs):
                results[f"{prefix},boxes={50 * 2**k}x{30 * 2**k}"] = parts(run)
    return results


def measure_lagrange_points(example):
    assert sympy.expand(example.lagrange_form - example.polynomial) == 0
    return {
        "coefficients": sympy.Poly(example.polynomial, X).all_coeffs(),
        "probes": [example.polynomial.subs(X, x) for x in (2.5, 3.5, 4.5, 5.5)],
    }


def measure_life_expectancy(example):
    return {name: list(by_year.values()) for name, by_year in example.estimates.items()}


def measure_quadrature(example):
    results = {"exact": example.integral(20, 10)}
    for rule, errors in example.errors.items():
        results |= {
            f"{rule}/values": [example.integral(rule, cells) for cells in (10, 100)],
            f"{rule}/errors": errors,
            f"{rule}/factors": np.divide(errors[1:], errors[:-1]),
        }
    return results
