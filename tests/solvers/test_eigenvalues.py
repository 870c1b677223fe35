from math import pi

import pytest
from problems import ends, line, square

import symfem as sf
from symfem.solvers import pencil, stability

HALF_WAVE = sf.Interval(0, "pi")
HINGED = {"all": ["u = 0", "u'' = 0"]}


@pytest.mark.parametrize("cells", [30, 100])
@pytest.mark.parametrize("part", [0.9, 1e-9])
def test_imaginary_parts_are_kept(cells, part):
    problem = line(f"-u'' + {part}i*u = lambda*u", domain=HALF_WAVE)
    found = problem.modes(2, cells=cells, degree=3).eigenvalues
    assert found.real == pytest.approx([1, 4], rel=1e-7)
    assert found.imag == pytest.approx([part, part], rel=1e-3, abs=0)


@pytest.mark.parametrize("cells", [40, 100])
def test_an_indefinite_right_side_with_a_positive_diagonal(cells):
    problem = line("u'''' = lambda*(-u'' - 3u)", HINGED, domain=HALF_WAVE)
    assert problem.modes(3, cells=cells).eigenvalues == pytest.approx([-0.5, 13.5, 16], rel=1e-4)


@pytest.mark.parametrize("cells", [100, 450])
def test_stability_under_an_indefinite_mass(cells):
    """The rates are k²/(k² - 3): -1/2, 4, 3/2 and on down to 1."""
    problem = line("-u_xxt - 3u_t - u_xx = 0", domain=HALF_WAVE)
    system = problem.discretize(cells=cells)
    assert system.stable_step() == pytest.approx(2 / 4, rel=2e-3)
    assert system.spectral_radius(0.1, 0) == pytest.approx(1.05, rel=1e-4)


def test_the_fastest_growth_of_a_large_system_is_found():
    system = line("u_t = u_xx + 100u", domain=HALF_WAVE).discretize(cells=500)
    assert system.spectral_radius(1e-6, 0) - 1 == pytest.approx(99e-6, rel=1e-6)
    assert system.spectral_radius(1 / 74, 1) == pytest.approx(74, rel=1e-2)  # 5² - 100 = -75


def test_an_estimate_says_so_and_its_advice_works(monkeypatch):
    monkeypatch.setattr(stability, "_LARGEST_DENSE", 50)
    monkeypatch.setattr(stability, "_LARGEST_EXACT", 80)
    problem = line("u_t + u_x = u_xx")
    with pytest.warns(sf.SymfemWarning, match="estimate.*at most 80 unknowns"):
        assert problem.discretize(cells=100).stable_step() == pytest.approx(1e-4 / 6, rel=1e-2)
    assert problem.discretize(cells=79).stable_step() == pytest.approx(79**-2 / 6, rel=1e-2)


def test_a_free_beam():
    found = line("u'''' = lambda*u", {}).modes(5, cells=5).eigenvalues
    assert found == pytest.approx([0, 0, 501.05, 3827.8, 14900.9], rel=2e-5, abs=1e-7)


def test_the_six_rigid_motions_of_a_solid():
    body = sf.Problem(
        "-div(2sym(grad(u)) + div(u)*Id) = lambda*u", domain=sf.Box(), unknowns={"u": "vector"}
    )
    found = body.modes(7, cells=4).eigenvalues
    assert abs(found[:6]).max() < 1e-9 * found[6]


def test_an_eigenvalue_in_a_condition_has_few_modes_on_any_mesh():
    problem = line("-u'' = 0", ends("-u' = lambda*u", "u' = lambda*u"))
    assert problem.modes(2, cells=1000).eigenvalues == pytest.approx([0, 2], abs=1e-8)
    with pytest.raises(sf.ProblemError, match="only 2 mode"):
        problem.modes(3, cells=1000)


@pytest.mark.parametrize("count", [10**5, 2 * 10**4, 10**9])
def test_modes_that_cannot_be_stored_are_refused(count, monkeypatch):
    monkeypatch.setattr("symfem.base.limits.available_memory", lambda: 16 * 2**30)
    with pytest.raises(sf.ProblemError, match="GB of memory"):
        line("-u'' = lambda*u").modes(count, cells=10**5)


def test_eigenvalues_that_rounding_spoils_are_doubted():
    cantilever = line("u'''' = lambda*u", {"left": ["u = 0", "u' = 0"]})
    with pytest.warns(sf.SymfemWarning, match="fewer cells"):
        cantilever.modes(1, cells=4000)
    assert cantilever.modes(1, cells=200).eigenvalues == pytest.approx([1.875104069**4], rel=1e-5)


@pytest.mark.parametrize("cells", [20, 200])
def test_a_pair_with_a_residual_is_not_returned(cells, monkeypatch):
    right = pencil.ShiftInvert._ritz_pairs

    def wrong(*arguments):
        pairs = right(*arguments)
        return pairs._replace(values=pairs.values * (1 + 1e-6))

    monkeypatch.setattr(pencil.ShiftInvert, "_ritz_pairs", wrong)
    with pytest.raises(sf.SolveError, match="satisfy the assembled"):
        line("-u'' = lambda*u").modes(2, cells=cells)


@pytest.mark.parametrize("cells", [140, 1000])
def test_ill_conditioned_eigenvalues_are_doubted_and_the_advice_works(cells):
    with pytest.warns(sf.SymfemWarning, match="ill conditioned"):
        line("-u'' + 120u' = lambda*u").modes(2, cells=cells)
    substituted = line("-u'' + 3600u = lambda*u")  # with g = 60x
    assert substituted.modes(1, cells=cells).eigenvalues == pytest.approx([3600 + pi**2])


def test_a_first_derivative_alone():
    ring = line("-i*u' = lambda*u", {"left, right": "periodic"})
    assert ring.modes(1, cells=301).eigenvalues == pytest.approx([0], abs=1e-9)
    assert ring.modes(1, near=6.3, cells=301).eigenvalues == pytest.approx([2 * pi])


def test_an_eigenvalue_that_is_repeated_without_end(monkeypatch):
    monkeypatch.setattr("symfem.solvers.eigenvalues._LARGEST_FALLBACK", 0)
    curl = square("-div(grad(u) - transpose(grad(u))) = lambda*u", {}, unknowns={"u": "vector"})
    with pytest.warns(sf.SymfemWarning, match="spurious"):
        assert curl.modes(4, cells=12).eigenvalues == pytest.approx([0] * 4, abs=1e-9)


def test_no_copy_of_a_repeated_eigenvalue_is_missed():
    names = [f"u{k}" for k in range(12)]
    strings = line(
        [f"-{u}'' = lambda*{u}" for u in names],
        {"all": [f"{u} = 0" for u in names]},
        unknowns=names,
    )
    found = strings.modes(13, cells=30, degree=2).eigenvalues
    assert found == pytest.approx([pi**2] * 12 + [4 * pi**2], rel=1e-4)
