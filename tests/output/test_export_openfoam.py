import re

import numpy as np
import pytest
from output.foam_case import block, foam_case

import symfem as sf


def plate(equation="T_t = k*lap(T)", **boundary):
    given = {"k": 0.5, "h": 3}
    return sf.Problem(equation, unknowns="T", domain=sf.Rectangle(), given=given, boundary=boundary)


@pytest.mark.slow
def test_laplacian_foam_converges_with_the_blocks(program):
    problem = plate(left="2*T = 0", rest="-k*dn(T) = h*(1 + x)*(T - 300)")
    problem = problem.replace(title='*/ #} $x ${y} #include "z" \\')
    source = problem.manufacture("sin(x + 2y)*exp(-t) + x*y").export("openfoam")
    assert "STAND-IN" not in source
    with foam_case(program) as case:
        (case.folder / "data").write_text(source, encoding="utf-8")
        case.write("constant/transportProperties", "DT 0.5;")
        case.write("constant/fvOptions", f"source {block(source, 'source')}")
        patches = {"left": "{ $boundary_left; }", "right|top|bottom": "{ $boundary_rest; }"}
        start = f"#codeStream {block(source, 'initial')}"
        case.field("T", "Scalar", "0 0 0 1", start, patches, head='#include "<case>/data"')
        exact = f"exact {block(source, 'exact')}"
        errors = [case.errors("laplacianFoam", n, n * n // 4, 0.125, exact)[0] for n in (8, 16, 32)]
        written = (case.folder / "0.125" / "T").read_text().partition("(")[2].partition(")")[0]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx([2, 2], abs=0.1)
    x, y = np.meshgrid(*[(np.arange(32) + 0.5) / 32] * 2)
    difference = np.array(written.split(), float) - np.ravel(
        np.sin(x + 2 * y) / np.e**0.125 + x * y
    )
    assert np.sqrt(np.mean(difference**2)) == pytest.approx(errors[-1], rel=0.02)


@pytest.mark.parametrize(
    ("equation", "sign"),
    [
        ("T_t = k*lap(T)", "-"),
        ("k*lap(T) = T_t", "+"),
        ("-lap(T) = 1", "-"),
        ("div((k + T^2)*grad(T)) = 1", "+"),
        ("div(if(x < 2, k, h)*grad(T)) = 1", "+"),
    ],
)
def test_the_source_has_the_sign_of_openfoams_equation(equation, sign):
    source = plate(equation, all="T = 0").manufacture("x^2").export("openfoam")
    assert re.findall(r"eqn.source\(\)\[i\] (.)=", source) == [sign]


def test_a_condition_of_another_form_is_marked_as_a_stand_in():
    source = plate(left="dn(T) = -T^4", rest="T = 0").manufacture("x^2 + 5x").export("openfoam")
    assert source.count("STAND-IN") == 1
    gradient = re.search(r"value = (.*);", block(source, "boundary_left"))[1]
    assert eval(gradient, {"x": 0}) == -5
