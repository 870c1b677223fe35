"""The results of the course examples that depend on time, named as in course_values.json."""

import math

import numpy as np
import sympy

TIGHT = {"rtol": 1e-10, "atol": 1e-12}
UNIFORM_ROD = "exp(-4pi^2*t/3)*sin(pi*x)"


def halving_rates(errors):
    return -np.diff(np.log2(errors))


def stability(prefix, system):
    limit = system.stable_step()
    return {
        f"{prefix}lambda_max": 2 / limit,
        f"{prefix}critical_dt": limit,
        f"{prefix}fewest_stable_explicit_steps": math.ceil(1 / limit),
    }


def measure_heat_uniform(example):
    return {"nodal_final": example.solution.values[-1]}


def measure_heat_linear(example):
    results = stability("", example.system)
    for theta, study in example.studies.items():
        runs = [
            example.problem.solve(steps=steps, theta=theta, **example.options)
            for steps in (*example.steps, 10)
        ]
        results |= {
            f"theta={theta}/l2_error": study.errors,
            f"theta={theta}/rates": study.rates,
            f"theta={theta}/max_nodal_error": [run.error(norm="max") for run in runs[:-1]],
            f"theta={theta}/nodal_final": runs[-1].values[-1],
        }
    return results


def measure_heat_arctan(example):
    probes, accurate = [0, 0.5, 1], example.problem.solve(**example.options, **TIGHT)
    results = {"time_exact/probes": accurate(probes), "time_exact/l2_error": accurate.error()}
    for theta in 0.5, 1:
        runs = [example.with_fixed_steps(5 * 2**k, theta) for k in range(7)]
        results |= {
            f"theta={theta}/l2_error": [run.error() for run in runs],
            f"theta={theta}/probes_with_first_step_count": runs[0](probes),
            f"theta={theta}/steps_to_reach": [example.fewest_steps(e, theta) for e in (1e-3, 1e-4)],
        }
    return results


def measure_wave_travelling(example):
    runs = [example.problem.solve(cells=cells, **example.options) for cells in (10, 20, 40, 80)]
    return {
        "probes": [run([0, 0.2, 0.5, 1]) for run in runs],
        "l2_error": example.study.errors,
        "max_nodal_error": [run.error(norm="max") for run in runs],
        "rates": example.study.rates,
    }


def measure_heat_manufactured(example):
    solution, times = example.solution, example.times
    return {
        "probes": solution([0, 0.5], t=times),
        "max_nodal_error": solution.error(norm="max", t=times),
        "l2_error": solution.error(t=times),
    }


def measure_heat_tent(example):
    results, probes, times = {}, [0.25, 0.5, 0.75, 1], example.times
    for cells in 16, 32:
        system, prefix = example.problem.discretize(cells=cells), f"cells={cells}/"
        accurate = example.problem.solve(cells=cells, times=times, **TIGHT)
        results |= stability(prefix, system) | {
            f"{prefix}K_diagonal": system.stiffness().diagonal()[1:],
            f"{prefix}K_off_diagonal": system.stiffness().diagonal(1)[1:],
            f"{prefix}time_exact": accurate(probes, t=times),
        }
        # The formula that the example prints gives the same entries.
        entry = example.element.stiffness[0, 1].subs(example.h, sympy.Rational(1, cells))
        by_formula = [float(entry.subs(example.a, k / cells)) for k in range(cells)]
        np.testing.assert_allclose(by_formula, system.stiffness().diagonal(1), rtol=1e-9)
    for (cells, method, dt), run in example.runs.items():
        radius = example.problem.discretize(cells=cells).spectral_radius(dt, 0)
        prefix = f"cells={cells}/{method},dt={dt}/"
        results |= {
            f"{prefix}spectral_radius": radius,
            f"{prefix}stable": radius <= 1,
            f"{prefix}solution": run(probes, t=times),
            f"{prefix}log10_max": np.log10(abs(run.values[1:3]).max(axis=1)),
        }
    return results


def measure_composite_rod(example):
    solution, system = example.solution, example.problem.discretize(cells=9, quadrature="trapezoid")
    return {
        "nodal_coefficient": solution.evaluate("a(x/eps)", solution.points[:, 0]),
        "stiffness_diagonal_interior": system.stiffness().diagonal()[system.free],
        "nodal_after_one_step": solution.values[1],
        "nodal_final": solution.values[-1],
    }


def measure_composite_rod_forced(example):
    return {f"theta={k}/nodal_final": run.values[-1] for k, run in example.solutions.items()}


def measure_composite_rod_stability(example):
    results = {}
    for cells, system in example.systems.items():
        results |= stability(f"cells={cells}/", system)
    for (theta, cells, steps), run in example.runs.items():
        radius = example.systems[cells].spectral_radius(1 / steps, theta)
        prefix = f"theta={theta},cells={cells},steps={steps}/"
        results |= {
            f"{prefix}spectral_radius": radius,
            f"{prefix}stable": radius <= 1,
            f"{prefix}max_final": abs(run.values[-1]).max(),
            f"{prefix}distance": run.error(UNIFORM_ROD, "max", t=run.times).max(),
        }
    return results


def measure_composite_rod_homogenised(example):
    runs, v = example.solutions, example.v

    def slowest_decay(periods, degree):
        layered = example.problem.replace(given={"eps": f"1/{periods}"})
        return layered.modes(1, cells=16 * periods, degree=degree).eigenvalues[0]

    distances = [run.error(v) for run in runs.values()]
    return {
        "effective_coefficient": 1 / runs[8].integrate("1/a(x/eps)"),
        "v_at_half": runs[8].evaluate(v, 0.5),
        "u_at_half": [run(0.5) for run in runs.values()],
        "l2_distance": distances,
        "max_nodal_distance": [run.error(v, "max") for run in runs.values()],
        "rates": halving_rates(distances),
        "slowest_decay": [slowest_decay(periods, 1) for periods in runs],
        "slowest_decay_continuum": [slowest_decay(periods, 3) for periods in runs],
    }


def measure_burgers(example):
    values, x = example.solution.values, example.solution.points[:, 0]
    nodes, behind = [1, 2, 250, 499, 500], np.argmax(values[-1] <= 0.5)
    results = {
        "F": example.F[nodes],
        "front": np.interp(0.5, values[-1, [behind, behind - 1]], x[[behind, behind - 1]]),
    }
    for node in nodes:
        rows = [row for row in (node - 1, node, node + 1) if 0 < row < 501]
        results[f"jacobian_column/{node}"] = [example.jacobian[row, node] for row in rows]
    for step in 49, 50, 99, 100:
        results[f"after_{step}_steps/probe_nodes"] = values[step, [100, 200, 300, 400]]
    return results


def measure_malthus(example):
    results, runs = {}, example.runs.values()
    for t in 1, 20:
        study = example.problem.convergence(until=t, dt=example.step_sizes, theta=0)
        results |= {
            f"t={t}/exact": example.run.evaluate(example.problem.exact, t=t),
            f"t={t}/euler": [run(t=t) for run in runs],
            f"t={t}/errors": study.errors,
            f"t={t}/rates": study.rates,
        }
    return results


def measure_zombies(example):
    def states(run):
        return np.column_stack([run[name].values for name in "HZR"])

    results = {
        "total": example.runs["dt=0.1"].evaluate("H + Z + R"),
        "time_exact": states(example.runs["accurate"])[-1],
    }
    for name in "dt=0.1", "dt=0.65":
        rows = states(example.runs[name])
        results |= {f"{name}/after_{step}_steps": row for step, row in enumerate(rows)}
        results[f"{name}/first_negative_step"] = next(iter(np.nonzero(rows < 0)[0]), None)
    return results
