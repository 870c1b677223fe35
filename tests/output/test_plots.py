"""What a picture holds: its curves, colours, labels and ranges."""

import base64
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.quiver import Quiver
from PIL import Image

import symfem as sf
from symfem.output.sampling import over_sheet

LINE, SQUARE = sf.Interval(0, 1), sf.Rectangle()
ROD = sf.Problem("u_t = u_xx + x", domain=LINE, boundary={"all": "u = x*t"}, initial="u = 0")
SPRING = sf.Problem(["a' = b", "b' = -2"], unknowns=["a", "b"], initial=["a = 0", "b = 0"])


@pytest.fixture(autouse=True)
def every_figure_can_be_drawn():
    pyplot.close("all")
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


def holding(formula, domain=LINE, unknowns="u", **options):
    """A solution that is the formula, if its elements can hold it."""
    return sf.Problem(f"u = {formula}", domain=domain, unknowns=unknowns).solve(**options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def colour_bars(ax):
    return [other.get_ylabel() for other in ax.figure.axes if other.get_label() == "<colorbar>"]


def assert_colours(ax, points, values):
    """The pixels at the points have the colours that the bar gives to the values."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    columns, rows = ax.transData.transform(points).astype(int).T
    assert pixels[rows, columns] / 255 == pytest.approx(
        ax.collections[0].to_rgba(np.array(values)), abs=0.04
    )


def images(html):
    found = re.findall(r'src="data:image/png;base64,(.*?)"', html)
    return [Image.open(io.BytesIO(base64.b64decode(data))) for data in found]


def test_curves_at_several_times_beside_the_true_solution():
    solution = ROD.replace(exact="x*t + 1").solve(cells=4, until=1, steps=4)
    ax = solution.plot(t=[0.25, 1])
    assert legend(ax) == ["t = 0.25", "t = 1", "exact"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "u")
    for line, (t, lift) in zip(ax.lines, [(0.25, 0), (0.25, 1), (1, 0), (1, 1)], strict=True):
        x, y = line.get_data()
        assert y == pytest.approx(x * t + lift)
    assert solution.plot().get_title() == "t = 1"


@settings(max_examples=8)
@given(degree=st.integers(1, 4), cells=st.integers(1, 9))
def test_a_curve_follows_the_elements_and_marks_their_nodes(degree, cells):
    ax = holding(f"x^{degree}", cells=cells, degree=degree).plot()
    pyplot.close(ax.figure)
    (line,) = ax.lines
    (x, y), between = line.get_data(), np.linspace(0, 1, 57)
    assert np.interp(between, x, y) == pytest.approx(between**degree, abs=1e-5)
    assert x[line.get_markevery()] == pytest.approx(np.linspace(0, 1, cells * degree + 1))


def test_a_slope_jumps_at_a_node():
    x, y = holding("abs(x - 1/2)", cells=2).plot("u'").lines[0].get_data()
    assert y[x == 0.5] == pytest.approx([-1, 1])
    assert y[x != 0.5] == pytest.approx(np.sign(x[x != 0.5] - 0.5))


def test_a_mesh_in_any_order_and_with_a_gap():
    mesh = sf.Mesh([[3], [0], [2], [1], [4]], [[4, 0], [1, 3], [0, 2]])
    x, y = holding("x", mesh).plot().lines[0].get_data()
    assert x == pytest.approx([0, 1, 2, 2, 3, 4])
    assert y == pytest.approx([0, 1, np.nan, 2, 3, 4], nan_ok=True)


def test_plots_in_one_ax_say_how_they_differ():
    problem = sf.Problem("u = k*x", domain=LINE, given={"k": 1}, exact="k*x", title="Ramp")
    ax = problem.solve(cells=3).plot(ax=problem.solve(cells=200).plot())
    fine, _, coarse = ax.lines
    assert legend(ax) == ["200 cells", "3 cells", "exact"]
    assert (fine.get_marker(), coarse.get_marker()) == ("None", "o")
    assert fine.get_color() != coarse.get_color()
    fine.set_label("mine")
    problem.replace(given={"k": 2}).solve(cells=3).plot(ax=ax)
    assert legend(ax) == ["mine", "k = 1, 3 cells", "k = 2, 3 cells", "exact"]
    assert ax.get_title() == "Ramp"


def test_a_title_keeps_only_what_holds_for_every_curve():
    solution = ROD.replace(title="Rod").solve(cells=2, until=1, steps=2)
    ax = solution.plot()
    assert ax.get_title() == "Rod, t = 1"
    assert solution.plot(t=0.5, ax=ax).get_title() == "Rod"
    ax.set_title("Mine")
    assert solution.plot(t=0, ax=ax).get_title() == "Mine"


def test_a_dollar_starts_no_mathematics():
    title = r"_costs $\nonsense{$ a lot"
    solution = ROD.replace(title=title).solve(cells=2, until=1, steps=2)
    assert solution.plot(t=[0, 1]).get_title() == title
    ROD.replace(title="Other").solve(cells=2, until=1, steps=2).plot(ax=solution.plot())
    assert images(solution._repr_html_())


def test_basis_functions_and_their_slopes():
    system = ROD.discretize(cells=4, degree=2)
    ax = system.basis(4).plot("u_x", ax=system.basis(3).plot("u_x"))
    assert legend(ax) == ["basis function 3", "basis function 4"]
    assert [np.interp(0.4, *line.get_data()) for line in ax.lines] == pytest.approx([-3.2, 5.6])


def test_a_basis_function_is_not_held_against_the_true_solution():
    assert len(ROD.replace(exact="x*t").discretize(cells=4).basis(1).plot().lines) == 1


def test_ordinary_differential_equations_run_over_time():
    solution = SPRING.replace(exact={"a": "-t^2"}).solve(until=2, steps=4)
    ax = solution.plot()
    assert (ax.get_xlabel(), legend(ax)) == ("t", ["a", "b", "exact"])
    for line in ax.lines[:2]:
        assert line.get_ydata() == pytest.approx(-(line.get_xdata() ** 2))
    assert solution.plot("a - b").lines[0].get_ydata() == pytest.approx([0, 0.75, 1, 0.75, 0])


def test_complex_values_show_their_real_part_and_modulus():
    ax = holding("(3 + 4i)*x", cells=2).plot()
    assert legend(ax) == ["Re u", "|u|"]
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([3, 5])
    plane = holding("(3 + 4i)*x", SQUARE, cells=2)
    assert colour_bars(plane.plot()) == ["Re u", "|u|"]
    assert_colours(plane.plot("im(u)"), [(0.25, 0.5), (0.5, 0.1)], [1, 2])


def test_colours_follow_a_high_degree_and_a_jump():
    assert_colours(holding("x*y", SQUARE, cells=1, degree=2).plot(), [(0.5, 0.5)], [0.25])
    ax = holding("abs(x - 1/2)", SQUARE, cells=2).plot("u_x")
    assert_colours(ax, [(0.48, 0.3), (0.52, 0.3)], [-1, 1])
    assert (ax.get_xlabel(), ax.get_ylabel(), colour_bars(ax)) == ("x", "y", ["u_x"])


def test_times_in_the_plane_get_a_panel_each_and_one_scale():
    solution = sf.Problem("u_t = 1", domain=SQUARE, initial="u = x").solve(
        cells=1, until=1, steps=1
    )
    panels = solution.plot(t=[0, 1]).figure.axes[:2]
    assert [ax.get_title() for ax in panels] == ["t = 0", "t = 1"]
    for t, ax in enumerate(panels):
        assert ax.collections[0].get_clim() == pytest.approx((0, 2))
        assert_colours(ax, [(0.5, 0.5)], [0.5 + t])


def test_vectors_are_arrows_over_their_length():
    ax = holding("[-y, x]", SQUARE, {"u": "vector"}, cells=2).plot()
    (arrows,) = (artist for artist in ax.collections if isinstance(artist, Quiver))
    assert np.sqrt(2) * (arrows.U + 1j * arrows.V) == pytest.approx(-arrows.Y + 1j * arrows.X)
    assert colour_bars(ax) == ["|u|"]
    assert ax.collections[0].get_clim() == pytest.approx((0, np.sqrt(2)))


def test_a_deformed_shape_says_how_far_it_is_magnified():
    solution = holding("[x/1000, 0]", SQUARE, {"u": "vector"}, cells=2)
    ax = solution.plot("x", kind="deformed")
    assert colour_bars(ax) == ["x  (displacement × 200)"]
    assert_colours(ax, [(1.14, 0.5)], [0.95])
    assert len(colour_bars(solution.plot("grad(u)"))) == 4


def test_surfaces():
    ax = ROD.solve(cells=3, until=2, steps=5).plot(kind="surface")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()) == ("x", "t", "u")
    assert (*ax.get_ylim(), *ax.get_zlim()) == pytest.approx((0, 2, 0, 2))
    ax = holding("x - 3y", SQUARE, cells=2).plot(kind="surface")
    assert ax.get_zlim() == pytest.approx((-3, 1))


def test_a_solid_is_cut_open_where_its_boundary_shows_nothing():
    def colour_range(solution):
        return solution.plot().figure.axes[1].get_ylim()

    assert colour_range(holding("x + y + z", sf.Box(), cells=2)) == pytest.approx((0, 3))
    cube = sf.Problem("-lap(u) = 1", domain=sf.Box(), boundary={"all": "u = 0"})
    assert colour_range(cube.solve(cells=4, degree=2)) == pytest.approx((0, 0.0562), abs=1e-3)


@pytest.mark.parametrize("size", [1e11, 1e262, 1e305])
def test_a_run_that_blew_up_can_be_looked_at(size):
    arguments = {"given": {"c": size}, "initial": "u = x"}
    line = sf.Problem("u_t = c*(x - 1/2)", domain=LINE, **arguments).solve(
        cells=2, until=1, steps=1
    )
    assert line.plot(t=[0, 1]).get_yscale() == "symlog"
    assert line.plot().get_yscale() == "linear"
    line.plot(kind="surface")
    plane = sf.Problem("u_t = c*(x - 1/2)", domain=SQUARE, **arguments)
    plane.solve(cells=2, until=1, steps=1).plot("grad(u)")


@pytest.mark.parametrize("value", [0, 7])
def test_rounding_is_not_magnified(value):
    assert np.ptp(holding(value, cells=7, degree=3).plot().get_ylim()) > 0.1
    assert np.ptp(holding(value, SQUARE, cells=3).plot().collections[0].get_clim()) > 0.1
    assert np.ptp(holding(value, SQUARE, cells=3).plot(kind="surface").get_zlim()) > 0.1


def test_the_true_solution_has_a_gap_where_it_has_no_value():
    ax = sf.Problem("u = x", domain=LINE, exact="log(x)").solve().plot()
    assert np.isnan(ax.lines[1].get_ydata()).sum() == 1


def test_a_fine_mesh_is_thinned_without_holes():
    lattice = over_sheet(SQUARE.mesh(150), 100, 2000)
    corners = lattice.drawn_at[lattice.pieces]
    assert len(corners) < 4000
    assert abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 > 0.96
    assert abs(lattice.drawn_at - lattice.points).max() < 1 / 30


def test_a_page_has_a_picture_of_each_unknown_and_leaves_no_figure():
    pair = sf.Problem(["a = x", "b = y"], unknowns=["a", "b"], domain=SQUARE).solve(cells=2)
    assert len(images(pair._repr_html_())) == 2
    for solution in pair["b"], SPRING.solve(until=1), ROD.discretize().basis(3):
        assert len(images(solution._repr_html_())) == 1
    assert not pyplot.get_fignums()


@pytest.mark.slow
def test_pages_and_films_do_without_pyplot(tmp_path):
    script = """
import sys, symfem as sf
solution = sf.Problem("u_t = u_xx", domain=sf.Interval(), initial="u = x").solve(until=1, steps=2)
solution._repr_html_()
solution.animate("film.gif")
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "surfce"}, 'Did you mean "surface"'),
        ({"kind": "deformed"}, "2D or 3D"),
        ({"kind": "surface", "t": 1}, "two times"),
        ({"t": []}, "empty"),
        ({"t": 0.3}, "not kept"),
        ({"formula": "w"}, "w"),
        ({"ax": 3}, "Matplotlib axes"),
    ],
)
def test_refusals_leave_no_figure(arguments, message):
    with pytest.raises(sf.ProblemError, match=message):
        ROD.solve(cells=2, until=1, steps=2).plot(**arguments)
    assert not pyplot.get_fignums()


def test_refusals_in_the_plane():
    pair = sf.Problem(["a = x", "b = y"], unknowns=["a", "b"], domain=SQUARE).solve(cells=2)
    with pytest.raises(sf.ProblemError, match="Pick one"):
        pair.plot(ax=pyplot.gca())
    with pytest.raises(sf.ProblemError, match='projection="3d"'):
        pair["a"].plot(kind="surface", ax=pyplot.gca())
    with pytest.raises(sf.ProblemError, match="no vector unknown"):
        pair["a"].plot(kind="deformed")


def test_a_curve_has_a_gap_where_its_formula_is_singular():
    ball = sf.Problem("u = r^2", domain=LINE, symmetry="spherical").solve(cells=4, degree=2)
    r, values = ball.plot("lap(u)").lines[0].get_data()
    assert np.array_equal(np.isnan(values), r == 0)
    assert values[r > 0] == pytest.approx(6)
    t, values = SPRING.solve(until=1, steps=4).plot("b/t").lines[0].get_data()
    assert np.isnan(values[t == 0]).all() and values[t > 0] == pytest.approx(-2)


def test_colours_have_a_gap_where_their_formula_is_singular():
    ax = holding("x*y", SQUARE, cells=2, degree=2).plot("u/x")
    assert ax.collections[0].get_clim() == pytest.approx((0, 1), abs=1e-9)
    points = np.array([(0.1, 0.3), (0.6, 0.8)])
    assert_colours(ax, points, points[:, 1])


@pytest.mark.parametrize(
    ("domain", "formula", "kind"),
    [
        (SQUARE, "u/x", "surface"),
        (SQUARE, "grad(u)/x", None),
        (SQUARE, "grad(u)/x", "deformed"),
        (sf.Box(), "u/x", None),
    ],
)
def test_every_kind_of_picture_takes_a_gap(domain, formula, kind):
    ax = holding("x*y", domain, cells=2, degree=2).plot(formula, kind=kind)
    (bar,) = (other for other in ax.figure.axes if other is not ax)
    assert np.isfinite(bar.get_ylim()).all()


def test_a_gap_at_one_time_leaves_the_rest_of_a_surface():
    ax = ROD.solve(cells=4, until=1, steps=4).plot("u/t", kind="surface")
    assert ax.get_zlim() == pytest.approx((0, 1), abs=1e-9)


def test_a_formula_with_no_value_anywhere_is_refused():
    with pytest.raises(sf.SymfemError, match="no finite value"):
        holding("1 + x").plot("log(-u)")
