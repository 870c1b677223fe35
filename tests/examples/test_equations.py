"""Energies, curls, plates, transport and slip: the example files against independent answers."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import symfem as sf

pytestmark = pytest.mark.checked


def example(name):
    return sf.load(Path(__file__).parents[2] / "examples" / f"{name}.toml")


def test_a_stretched_cube():
    cube = example("rubber-cube").solve(check=False)
    assert cube.evaluate("F[1, 1]", 0.3, 0.5, 0.6) == approx(0.779873076998, abs=1e-11)
    assert cube.evaluate("P[0, 0]", 0.3, 0.5, 0.6) == approx(1.695898991887, abs=1e-11)


def test_cooks_membrane_of_rubber():
    assert example("cook-rubber").solve()(48, 52) == approx([-3.1601, 6.0747], abs=1e-4)


def test_the_l_shaped_cavity():
    published = [1.47562182408, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979]
    found = example("maxwell-l-shape").modes(5, tolerance=1e-4).eigenvalues
    assert found == approx(published, rel=1e-4)


def test_the_conducting_cube():
    cube = example("maxwell-cube")
    coarse, fine = (cube.solve(cells=n, check=False).error() for n in (2, 4))
    assert fine < 4e-3 and np.log2(coarse / fine) == approx(3, abs=0.15)


def test_plates():
    assert example("clamped-plate").solve()(0.5, 0.5) == approx(0.00126531908748, abs=1e-10)
    assert example("free-edge").solve()(0.5, [0.5, 0]) == approx([0.00394602, 0.00580025], abs=2e-8)


def test_solitons():
    assert example("solitons").solve(check=False)(2) == approx(7.171392415979, abs=2e-5)


@pytest.mark.parametrize("options", [{}, {"element": "discontinuous", "stabilization": "none"}])
def test_an_outflow_layer(options):
    assert example("outflow-layer").solve(**options)(0.5, 0.5) == approx(0.99950664157, abs=3e-7)


def test_a_breaking_wave():
    wave = example("burgers-shock").solve()
    assert wave(0.25) == approx(0.322968253, abs=1e-7)
    assert wave(0.015) < 0.2 and wave(0.985) > 0.8
    assert abs(wave.values[-1] - 0.5).max() <= 0.339030501
    assert wave.integrate("u") == approx(0.5, abs=1e-13)


@pytest.mark.slow
def test_the_shock_tube():
    gas, between = example("shock-tube").solve(), [0.55, 0.6, 0.75, 0.8]
    assert gas.evaluate("p", between) == approx(0.30313, rel=1e-2)
    assert gas.evaluate("v", between) == approx(0.92745, rel=1e-2)


def test_a_thick_tube():
    assert example("thick-tube").solve().evaluate("sigma[2, 2]", 1, 0.5) == approx(5 / 3, abs=1e-5)
