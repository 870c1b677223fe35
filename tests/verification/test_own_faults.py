"""Faults planted in symfem's own weak form and time stepping are caught."""

from dataclasses import replace

import pytest
import sympy
from problems import rate

import symfem as sf
from symfem import pipeline
from symfem.forms import weak_form
from symfem.language.symbols import TIME, jets_in, real_symbol
from symfem.solvers import transient

ROD = sf.Interval(0, 1)
ONE_PERCENT = sympy.Rational(101, 100)


def robin():
    return sf.Problem(
        "-(k*u')' + u' + 2u = 1",
        domain=ROD,
        boundary={"left": "u = 0", "right": "k*u' + u = 1"},
        given={"k": "2 + sin(x)"},
    )


def nonlinear():
    return sf.Problem("-((1 + u^2)*u')' = 1", domain=ROD, boundary={"left": "u = 1"})


def heat():
    return sf.Problem("u_t = ((1 + t)*u_x)_x", domain=ROD, boundary={"left": "u = 0"})


def layers():
    return sf.Problem(
        "-(k*u')' = 1", domain=ROD, boundary={"all": "u = 0"}, given={"k": "if(x < 1/2, 1, 3)"}
    )


def sphere():
    return sf.Problem("-lap(u) = 1", domain=ROD, symmetry="spherical", boundary={"right": "u = 0"})


def plate():
    return sf.Problem("-lap(u) + u = 1", domain=sf.Rectangle(), boundary={"left": "u = 0"})


def plant(monkeypatch, kind, change):
    """`change` takes a test function and its coefficient in the integrals of this kind."""
    right = pipeline.weak_residual

    def wrong(weak):
        residual = right(weak)
        integrals = (
            replace(part, terms=tuple((v, change(v, term)) for v, term in part.terms))
            if part.measure.kind == kind
            else part
            for part in residual.integrals
        )
        return replace(residual, integrals=tuple(integrals))

    monkeypatch.setattr(pipeline, "weak_residual", wrong)


def without(term, along):
    return term.xreplace({jet: 0 for jet in jets_in(term) if jet.along == along})


FAULTS = {
    "flipped flux": (robin, "boundary", lambda v, term: -term),
    "flipped flux in the plane": (plate, "boundary", lambda v, term: -term),
    "dropped Robin term": (robin, "boundary", lambda v, term: without(term, "")),
    "dropped advection": (robin, "cells", lambda v, term: term if v.along else without(term, "x")),
    "flux off by 1%": (robin, "cells", lambda v, term: term * (ONE_PERCENT if v.along else 1)),
    "frozen in u": (nonlinear, "cells", lambda v, term: without(term, "") if v.along else term),
    "frozen in t": (heat, "cells", lambda v, term: term.subs(TIME, 0) if v.along else term),
    "lost metric": (sphere, "cells", lambda v, term: term / real_symbol("r")),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_in_the_weak_form_is_caught(monkeypatch, name):
    problem, kind, change = FAULTS[name]
    assert problem().verify().verdict == "pass"
    plant(monkeypatch, kind, change)
    assert problem().verify().verdict == "fail"


def test_a_fault_too_small_for_rates_is_caught_in_the_element_space(monkeypatch):
    plant(monkeypatch, "boundary", lambda v, term: term * (1 + sympy.Rational(1, 10**5)))
    report = plate().verify()
    assert report.verdict == "fail"
    assert "element space" in report.reason


def test_lost_interface_data_are_caught(monkeypatch):
    assert layers().verify("sin(3x + 1)").verdict == "pass"
    plant(monkeypatch, "interface", lambda v, term: -term)
    assert layers().verify("sin(3x + 1)").verdict == "fail"


def test_a_forgotten_product_rule_is_caught(monkeypatch):
    monkeypatch.setattr(weak_form._ByParts, "product_rule", lambda self, term: sympy.S.Zero)
    problem = sf.Problem("-(1 + x)*u'' = 1", domain=ROD, boundary={"all": "u = 0"})
    assert problem.verify().verdict == "fail"


def test_a_scheme_of_the_wrong_order_is_caught(monkeypatch):
    right = transient.ThetaScheme
    monkeypatch.setattr(transient, "ThetaScheme", lambda a, theta, *rest: right(a, 0.6, *rest))
    report = heat().verify()
    assert report.verdict == "fail"
    assert "in time" in report.reason


def off(where):
    return lambda v, term: term * (ONE_PERCENT if where(v) else 1)


def posed(equation, boundary, given=None, **more):
    unknowns = "u" if more.pop("is_scalar", False) else {"u": "vector"}
    more = {"domain": sf.Rectangle(), **more}
    return sf.Problem(equation, unknowns=unknowns, boundary=boundary, given=given, **more)


RUBBER = {"F": "Id + grad(u)", "W": "inner(F, F)/2 - log(det(F)) + log(det(F))^2"}
BENDING = {"M": "0.7grad(grad(u)) + 0.3lap(u)*Id"}
# The problem, its options, the order in L2, and a fault with the kind of integral that has it.
KINDS = {
    "energy": (
        lambda: posed("minimize integrate(W)", {"left": "u = 0"}, RUBBER),
        {},
        2,
        ("cells", off(lambda v: v.along == "y")),
    ),
    "curl": (
        lambda: posed("curl(curl(u)) + u = 0", {"left": "cross(n, u) = 0"}),
        {"degree": 2},
        2,
        ("boundary", lambda v, term: -term),
    ),
    "plate": (
        lambda: posed("div(div(M)) = 1", {"all": ["u = 0", "dn(u) = 0"]}, BENDING, is_scalar=True),
        {},
        4,
        ("cells", off(lambda v: v.along == "xy")),
    ),
    "transport": (
        lambda: posed("u_x + u_y - lap(u) = 1", {"left": "u = 0"}, is_scalar=True),
        {"element": "discontinuous"},
        2,
        ("cells", off(lambda v: v.along == "x")),
    ),
    "revolution": (
        lambda: posed(
            "div(2sym(grad(u)) + div(u)*Id) = 0",
            {"z = r - 1": "dot(u, n) = 0"},
            domain=sf.Polygon([(1, 0), (2, 1), (2, 2), (1, 2)]),
            symmetry="cylindrical",
        ),
        {"degree": 2},
        3,
        ("cells", lambda v, term: term if v.along else without(term, "")),
    ),
}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow
def test_each_kind_of_equation_has_its_order_its_estimate_and_its_faults_caught(monkeypatch, name):
    problem, options, order, fault = KINDS[name]
    assert problem().verify(**options).verdict == "pass"
    exact = "sin(2x + y)/10" if name in ("plate", "transport") else "[sin(2x + y), cos(x*y)]/10"
    exact = exact.replace("x", "r").replace("y", "z") if name == "revolution" else exact
    made = problem().manufacture(exact + "/3")
    coarse, fine = (made.solve(cells=6, refine=k, **options) for k in (0, 1))
    assert rate(coarse.error(), fine.error()) > order - 0.25
    assert 0.5 < coarse.estimate() / coarse.error() < 2
    plant(monkeypatch, *fault)
    assert problem().verify(**options).verdict == "fail"
