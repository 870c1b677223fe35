"""`modes`, `stable_step` and `spectral_radius` against the QZ algorithm, on seeded problems."""

import os
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

import symfem as sf
from symfem.solvers import stability

TRIALS = int(os.environ.get("SYMFEM_TRIALS", 39))
TWINS = [f"u{k}" for k in range(12)]
UNKNOWNS = {
    "singular": ["u", "v"],
    "repeated": TWINS,
    "body": {"u": "vector"},
    "flow": {"u": "vector", "p": "scalar"},
}
# Equations, dimension, unknowns for each cell of degree 1, and conditions. With x in units of L,
# every term is of the size of a or m, whatever those are.
KINDS = {
    "plain": ("m*u_t - a*L^2*((2 + b*x/L)*u_x)_x + 40a*d*u = 0", 1, 1, "u = 0"),
    "unsymmetric": ("m*u_t - a*L^2*u_xx + 4a*L*b*u_x + 40a*d*u = 0", 1, 1, "u = 0"),
    "complex": ("m*(2 + i*b)*u_t - a*L^2*u_xx + 30i*a*d*x/L*u = 0", 1, 1, "u = 0"),
    "hermitian": ("m*u_t - a*L^2*u_xx + 4i*a*L*b*u_x + a*d*u = 0", 1, 1, "u = 0"),
    "indefinite": ("m*(x/L - 0.5 + b/3)*u_t - a*L^2*u_xx + 40a*d*u = 0", 1, 1, "u = 0"),
    "hidden sign": ("m*(-L^2*u_xxt - 60(1.1 + b)*u_t) - a*L^2*u_xx + 9a*d*u = 0", 1, 1, "u = 0"),
    "singular": (
        ["m*u_t - a*L^2*u_xx + 9a*b*v = 0", "-L^2*v_xx + v + 9d*u = 0"],
        *(1, 2, ["u = 0", "v = 0"]),
    ),
    "repeated": (
        [f"m*{v}_t - a*L^2*{v}_xx = 0" for v in TWINS],
        *(1, len(TWINS), [f"{v} = 0" for v in TWINS]),
    ),
    "beam": ("m*u_t + a*L^4*((2 + b*x/L)*u_xx)_xx = 0", 1, 2, ["u = 0", "u_x = 0"]),
    "waves": ("m^2*u_tt - a^2*L^2*u_xx + 9a*m*(1.1 + b)*u_t + a^2*u = 0", 1, 1, "u = 0"),
    "drum": ("m*u_t - a*L^2*lap(u) = 0", 2, 1, "u = 0"),
    "body": ("m*u_t - a*L^2*div(sym(grad(u)) + (1 + b)*div(u)*Id) = 0", 2, 2, "u = 0"),
    "flow": (["m*u_t - a*L^2*lap(u) + grad(p) = 0", "div(u) = 0"], 2, 9, "u = 0"),
}


@cache
def posed(kind, is_free):
    equations, dim, _, held = KINDS[kind]
    return sf.Problem(
        equations,
        domain=sf.Interval(0, 1) if dim == 1 else sf.Rectangle(),
        boundary={} if is_free else {"all": held},
        given={name: 0.5 for name in "mabdL" if name in _names(equations)},
        unknowns=UNKNOWNS.get(kind, ["u"]),
    )


def _names(equations):
    return set("".join(c if c.isalpha() else " " for c in str(equations)).split())


def drawn(seed, sizes):
    """A problem, its options, and the units of its rates."""
    random, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    equations, dim, per_cell, _ = KINDS[kind]
    m, a, length = 10.0 ** (random.integers(-9, 10, 3) * random.integers(2))
    b, d = random.uniform(-1, 1, 2) * [1, random.integers(2)]
    numbers = {"m": m, "a": a, "b": b, "d": d, "L": length}
    is_free = bool(random.integers(2)) and kind not in ("hermitian", "hidden sign")
    problem = posed(kind, is_free).replace(
        given={name: float(numbers[name]) for name in numbers.keys() & _names(equations)},
        domain=sf.Interval(0, length) if dim == 1 else sf.Rectangle((0, length), (0, length)),
    )
    degree = 1 if kind in ("beam", "flow") else int(random.integers(1, 4))
    cells = max(round((random.choice(sizes) / per_cell) ** (1 / dim) / degree), 3)
    return problem, {"cells": cells} | ({"degree": degree} if degree > 1 else {}), a / m, random


def matrices(system):
    free = np.ix_(system.free, system.free)
    return [
        matrix.toarray()[free] for matrix in (system.stiffness(), system.damping(), system.mass())
    ]


def by_qz(stiffness, mass, unit):
    """The finite eigenvalues. The units are taken out first, and then a free pressure level."""
    mass, sizes = unit * mass, abs(stiffness) + unit * abs(mass)
    columns = np.ones(len(mass))
    for _ in range(300):
        rows = 1 / (sizes @ columns)
        columns = 1 / (rows @ sizes)
    stiffness, mass = (rows[:, None] * matrix * columns for matrix in (stiffness, mass))
    moving = mass.any(axis=0)
    if not moving.all():
        # Onto the vectors that meet the constraints, against those that the multipliers miss.
        if stiffness[np.ix_(~moving, ~moving)].any():
            trials, tests = scipy.linalg.null_space(stiffness[~moving]), np.eye(len(mass))[moving]
        else:
            bound, binding = stiffness[np.ix_(~moving, moving)], stiffness[np.ix_(moving, ~moving)]
            embedded = np.eye(len(mass))[:, moving]
            trials = embedded @ scipy.linalg.null_space(bound, 1e-10)
            tests = (embedded @ scipy.linalg.null_space(binding.T, 1e-10)).T
        stiffness, mass = tests @ stiffness @ trials, tests @ mass @ trials
    return unit * scipy.linalg.eigvals(stiffness, mass)


@pytest.mark.filterwarnings("ignore:These are the modes without damping")
@pytest.mark.parametrize("seed", range(TRIALS))
def test_modes_are_those_of_the_qz_algorithm(seed):
    problem, options, unit, random = drawn(seed, [6, 20, 70, 146, 156, 210])
    system = problem.discretize(**options)
    stiffness, damping, mass = matrices(system)
    unit **= 1 + damping.any()
    every = by_qz(stiffness, mass, unit)
    every = every[np.argsort(abs(every))]
    some = every[random.integers(min(len(every), 30))]
    near = [0, 0, some.real, complex(some), some.real * 1.1, some + 5j * unit][random.integers(6)]
    count = min(int(random.choice([1, 2, 4, 7, 13, 35, 37, 300])), len(every))
    modes = problem.modes(count, near=near, **options)

    found = modes.eigenvalues
    noise = 1e-7 * np.maximum(abs(found), abs(near)) + 1e-13 * np.percentile(abs(every), 90)
    noise += 1e-9 * unit
    assert len(found) == count
    assert (abs(abs(found - near) - np.sort(abs(every - near))[:count]) <= noise).all()
    misses = abs(found[:, None] - every) > noise[:, None]
    assert not misses[linear_sum_assignment(misses)].any()
    vectors = np.array([mode._states.trajectory.states[0, 0][system.free] for mode in modes]).T
    terms = abs(stiffness) @ abs(vectors) + abs(found) * (abs(mass) @ abs(vectors))
    moving = mass.any(axis=1)
    residuals = abs(stiffness @ vectors - found * (mass @ vectors))
    assert (residuals[moving].max(axis=0) <= 1e-8 * terms[moving].max(axis=0)).all()
    shapes = vectors[moving] * np.sqrt(abs(mass[moving]).max(axis=1))[:, None]
    assert np.linalg.cond(shapes / np.linalg.norm(shapes, axis=0)) < 1e6
    if count == len(every):
        with pytest.raises(sf.ProblemError, match=f"only {count} mode"):
            problem.modes(count + 1, near=near, **options)


@pytest.mark.parametrize("seed", range(TRIALS))
def test_stability_is_that_of_the_qz_algorithm(seed, monkeypatch):
    monkeypatch.setattr(stability, "_LARGEST_DENSE", 60)
    problem, options, unit, random = drawn(seed, [8, 30, 56, 66, 110])
    system = problem.discretize(**options)
    stiffness, damping, mass = matrices(system)
    if damping.any():
        one, zero = np.eye(len(mass)), np.zeros_like(mass)
        stiffness = np.block([[zero, -unit * one], [stiffness / unit, damping]])
        mass = np.block([[one, zero], [zero, mass]])
    rates = by_qz(stiffness, mass, unit)
    theta, fastest = random.choice([0, 0.3, 0.5, 1]), abs(rates).max()
    dt = random.choice([0.3 / fastest, 5 / fastest, 0.013 / unit, 0.17 / unit])
    growth = abs(1 - (1 - theta) * dt * rates) / abs(1 + theta * dt * rates)
    assert system.spectral_radius(dt, theta) == pytest.approx(growth.max(), rel=1e-5)
    decaying = rates[rates.real > 1e-10 * fastest]
    limit = (2 * decaying.real / abs(decaying) ** 2).min(initial=np.inf)
    assert system.stable_step(0.25) == pytest.approx(2 * limit, rel=1e-6, abs=0)


def test_ill_conditioned_rates_warn():
    """The eigenvectors grow like exp(x/0.02), so their condition number is about 1e21."""
    problem = sf.Problem(
        "u_t + u_x = 0.01*u_xx", domain=sf.Interval(0, 1), boundary={"all": "u = 0"}
    )
    with pytest.warns(sf.SymfemWarning, match="ill conditioned"):
        problem.discretize(cells=150).spectral_radius(0.01, 0.7)


def test_the_largest_growth_may_be_next_to_the_pole():
    """The rates of linear elements are known. The pole, -300, lies among the negative ones."""
    problem = sf.Problem("u_t = u_xx + 500*u", domain=sf.Interval(0, 1), boundary={"all": "u = 0"})
    cosines = np.cos(np.pi * np.arange(1, 500) / 500)
    rates = 6 * 500**2 * (1 - cosines) / (2 + cosines) - 500
    found = problem.discretize(cells=500, degree=1).spectral_radius(1 / 300, 1)
    assert found == pytest.approx(1 / abs(1 + rates / 300).min())
