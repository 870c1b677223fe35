import subprocess
import sys
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import UNIT, line

import symfem as sf

CHAIN = {f"a{k}": f"a{k + 1} + x" for k in range(200)}
DOUBLING = {f"a{k}": f"sin(a{k + 1})*cos(a{k + 1})" for k in range(30)}
FUNCTIONS = {f"a{k}(s)": f"a{k + 1}(s + 1) + a{k + 1}(2s)" for k in range(30)}
POWERS = {"a0": "a1^1000", "a1": "a2^1000", "a2": "(2x)^1000"}

BEYOND = [
    ("x+" * 20_000 + "x", {}),
    ("(" * 500 + "x" + ")" * 500, {}),
    ("x(" * 500 + "x" + ")" * 500, {}),
    ("-" * 500 + "x", {}),
    ("x^" * 500 + "x", {}),
    ("9^9^9^9", {}),
    ("1e999999999", {}),
    ("9" * 5000, {}),
    ("(1 + x)^100000", {}),
    ("exp(exp(exp(10)))", {}),
    ("exp(1e9*log(3))", {}),
    ("diff(sin(x), x, 1000000000)", {}),
    ("x" + "'" * 300, {}),
    ("diff(" + "*".join(f"sin({k}x)" for k in range(1, 200)) + ", x, 6)", {}),
    ("a0", CHAIN),
    ("a0", DOUBLING),
    ("a0(x)", FUNCTIONS),
    ("a0", POWERS),
]


@pytest.mark.parametrize(("source", "names"), BEYOND, ids=range(len(BEYOND)))
def test_formulas_beyond_a_limit_are_refused(source, names):
    with pytest.raises(sf.ProblemError, match="limit"):
        line(f"-u'' = {source}", given=names).solve()


def test_a_cycle_in_given_is_shown():
    with pytest.raises(sf.ProblemError, match="a -> b -> a"):
        line("-u'' = a", given={"a": "1 + b", "b": "2a"})


def test_long_formulas_within_the_limits_work():
    series = " + ".join(f"sin({k}*pi*x)/{k}^2" for k in range(1, 301))
    expected = sum((-1) ** j / (2 * j + 1) ** 4 for j in range(150)) / 3.141592653589793**2
    assert line(f"-u'' = {series}").solve(cells=200)(0.5) == pytest.approx(expected)


UNDER_A_CAP = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
import symfem as sf
rod = sf.Problem("u_t = lap(u)", domain=sf.Interval(), initial="u = 0")
runs = [
    (rod, dict(cells=10**9)),
    (rod, dict(refine=1000)),
    (rod, dict(steps=10**12)),
    (rod, dict(dt=1e-15)),
    (rod, dict(degree=1000)),
    (rod, dict(cells=10**5, times=[k / 10**4 for k in range(10**4)])),
    (rod.replace(domain=sf.Box()), dict(cells=30, degree=6)),
]
for problem, options in runs:
    try:
        problem.solve(until=1, **options)
    except sf.ProblemError as error:
        print("refused" if "does not fit" not in str(error) else "ran out")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_what_cannot_fit_is_refused_before_it_is_allocated():
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True, timeout=300
    )
    assert run.stdout.split() == ["refused"] * 7, run.stdout + run.stderr


WORDS = (
    "u u u x y t n k f e i pi Id u_x u_t u_xx 0 1 2 0.5 1e3 + - * / ^ ( ) ( ) [ ] , = < ' _x "
    "∇ ∇· Δ ∂ ² · √ and or not grad( div( lap( dn( dot( sym( if( delta( abs( max( mod( log( "
    "floor( diff( k( sqrt( re( conj( besselj( atan2( sign( [1,x] [0]"
)
LEAVES = "u x t n k f i 0 1 -1 1/2 u_x u_t grad(u) Id [x,1] u[0] delta(x)"
BRANCHES = (
    "({}+{}) ({}*{}) ({}/{}) ({})^({}) ({})_x ({})_t div({}) lap({}) grad({}) dot({},{}) abs({}) "
    "max({},{}) mod({},{}) if({}<1,{},0) sqrt({}) log({}) floor({}) sign({}) conj({}) arg({}) "
    "k({}) dn({}) besselj({},{}) atan2({},{}) heaviside({}) [{},{}] tr({})"
)
soups = st.lists(st.sampled_from([*WORDS.split(), " "]), max_size=9).map("".join) | st.text(
    max_size=12
)
formulas = st.recursive(
    st.sampled_from(LEAVES.split()),
    lambda parts: st.builds(str.format, st.sampled_from(BRANCHES.split()), parts, parts),
    max_leaves=5,
)


@settings(max_examples=300)
@given(soups | formulas, st.sampled_from(range(6)), st.sampled_from([1, 2]))
def test_any_text_gives_a_result_or_an_error_of_ours(text, slot, dim):
    parts = ["1", "0", "0", "2", "all", "0"]
    parts[slot] = text
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SymfemWarning)
        try:
            problem = sf.Problem(
                f"u_t - div(k*grad(u)) = {parts[0]}",
                domain=UNIT[dim],
                boundary={parts[4]: f"dn(u) + u = {parts[1]}"},
                initial=f"u = {parts[2]}",
                given={"k": parts[3], "f": 3},
                exact=parts[5],
            )
            outcome = problem.solve(cells=2, until=1, steps=1).error()
        except sf.SymfemError as error:
            assert str(error)
        else:
            assert outcome >= 0
