"""The picture of the error, and the estimate in a printed result."""

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import symfem as sf

LINE, ZERO = sf.Interval(0, 1), {"all": "u = 0"}
ROPE = sf.Problem("-u'' = 2", domain=LINE, boundary=ZERO)
STRING = sf.Problem("-u'' = lambda*u", domain=sf.Interval(0, "pi"), boundary=ZERO)


@pytest.fixture(autouse=True)
def every_figure_can_be_drawn():
    pyplot.close("all")
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


def test_stairs_are_the_error_in_each_cell():
    """The interpolant of x(1 - x) errs by s(h - s), whose root mean square is h²/√30."""
    mesh = sf.Mesh([[1], [0], [0.25]], [[2, 0], [1, 2]])
    x, heights = ROPE.replace(domain=mesh).solve().plot(kind="error").lines[0].get_data()
    assert x == approx([0, 0.25, 0.25, 1])
    assert heights == approx(np.repeat([0.25, 0.75], 2) ** 2 / np.sqrt(30))


def test_each_time_and_the_picked_unknown():
    problem = sf.Problem(
        ["u_t = x^2", "w_t = 3x^2"], unknowns=["u", "w"], domain=LINE, initial=["u = 0", "w = 0"]
    )
    ax = problem.solve(cells=4, times=[1, 2, 3])["w"].plot(kind="error", t=[3, 1])
    # The projection of x² on these cells errs by h²/√180.
    for line, time in zip(ax.lines, (3, 1), strict=True):
        assert line.get_ydata() == approx(3 * time / 16 / np.sqrt(180), rel=1e-4)


def test_an_ordinary_equation_has_its_error_over_time():
    decay = sf.Problem("u' = -u", initial="u = 1").solve(until=1, steps=4, theta=1)
    t, errors = decay.plot(kind="error").lines[0].get_data()
    assert errors == approx(1.25 ** -np.arange(5) - np.exp(-t), abs=1e-5)


def test_a_mode_is_compared_with_its_own_kind():
    mode = STRING.modes(3, cells=30)[2]
    true = min(mode.error("sin(3x)"), mode.error("-sin(3x)"))
    heights = mode.plot(kind="error").lines[0].get_ydata()
    assert np.sqrt(np.pi * np.mean(heights**2)) == approx(mode.estimate())
    assert true / 3 < mode.estimate() <= true  # the better mode is scaled to fit


@pytest.mark.parametrize("domain", [sf.Rectangle(), sf.Box()], ids=["plane", "solid"])
def test_the_colours_reach_the_largest_error(domain):
    solution = sf.Problem("u = x^2", domain=domain).solve(cells=2)
    bar = solution.plot(kind="error").figure.axes[-1]
    assert bar.get_ylabel().startswith("error of u")
    assert bar.get_ylim() == approx((0, solution.error("x^2")), rel=0.3)


def test_refusals(tmp_path):
    with pytest.raises(sf.ProblemError, match="unknowns"):
        ROPE.solve(cells=2).plot("u_x", kind="error")
    with pytest.raises(sf.ProblemError, match="result of solve"):
        ROPE.discretize(cells=2).basis(1).plot(kind="error")
    decay = sf.Problem("u' = -u", initial="u = 1").solve(until=1, steps=2)
    with pytest.raises(sf.ProblemError, match="no film"):
        decay.animate(tmp_path / "a.gif", kind="error")


def test_printing_gives_the_estimate_and_never_solves(monkeypatch):
    checked, plain = (ROPE.solve(cells=10, check=check) for check in (True, False))
    known, unknown = (STRING.modes(1, cells=10, check=check) for check in (True, False))
    monkeypatch.setattr("symfem.api.running.PipelineJob.solve", None)
    assert repr(checked).endswith("Estimated relative error: 1%")  # it is h²
    assert f"{known.eigenvalues[0] - 1:.1e}" in repr(known)
    assert f"{known.eigenvalues[0] - 1:.1e}" in known._repr_html_()
    for result in plain, unknown:
        assert "not estimated" in repr(result) and "not estimated" in result._repr_html_()
    assert "estimate" not in repr(ROPE.discretize(cells=2).basis(1))
