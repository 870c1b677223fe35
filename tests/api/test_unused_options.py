"""An option that has no effect on its call warns. Elsewhere in the tests, a warning is an error."""

import pytest

import symfem as sf
from symfem.cli import main

ENDS = {"domain": sf.Interval(0, 1), "boundary": {"all": "u = 0"}}
PROBLEMS = {
    "steady": lambda: sf.Problem("-k*u'' = 2", given={"k": 1}, **ENDS),
    "nonlinear": lambda: sf.Problem("-u'' = exp(u)", **ENDS),
    "heat": lambda: sf.Problem("u_t = u_xx", initial="u = x*(1 - x)", **ENDS),
    "string": lambda: sf.Problem("-u'' = lambda*u", **ENDS),
    "decay": lambda: sf.Problem("u' = -u", initial="u = 1"),
    "beam": lambda: sf.Problem(
        "u'''' = 1", domain=sf.Interval(0, 1), boundary={"all": ["u = 0", "u' = 0"]}
    ),
}
IN_TIME = {"until": 1, "times": [1], "steps": 2, "dt": 0.5, "rtol": 1e-10, "atol": 1e-10}
IN_TIME |= {"theta": 1, "time_data": "sampled", "scheme": "BDF"}


@pytest.mark.parametrize(
    ("problem", "call", "used", "unused"),
    [
        *(("steady", "solve", {"cells": 2}, {name: value}) for name, value in IN_TIME.items()),
        ("steady", "solve", {"cells": 2}, {"mass": "lumped"}),
        ("steady", "solve", {"cells": 2}, {"guess": "x"}),
        ("steady", "solve", {"method": "fd"}, {"quadrature": 3}),
        ("steady", "solve", {"method": "shooting", "guess": "x"}, {"rtol": 1e-3}),
        ("steady", "sweep", {"given": {"k": [1, 2]}}, {"rtol": 1e-3}),
        ("steady", "convergence", {"exact": "x*(1 - x)", "cells": [2, 4]}, {"until": 1}),
        ("steady", "verify", {"cells": [4, 8]}, {"guess": "x"}),
        ("steady", "element_matrices", {"degree": 2}, {"cells": 3}),
        ("steady", "global_matrices", {"cells": 2}, {"until": 3}),
        ("steady", "export", {"language": "c", "degree": 2}, {"refine": 1}),
        ("steady", "derive", {"degree": 1}, {"cells": 3}),
        ("nonlinear", "solve", {"guess": "x*(1 - x)/2"}, {"atol": 1e-3}),
        ("heat", "solve", {"until": 0.1, "steps": 2, "mass": "lumped"}, {"guess": "x"}),
        ("heat", "solve", {"until": 0.1, "cells": 4, "rtol": 1e-3}, {"time_data": "sampled"}),
        ("heat", "discretize", {"mass": "lumped"}, {"steps": 3}),
        ("heat", "modes", {"count": 1}, {"until": 3}),
        ("string", "modes", {"count": 1, "mass": "lumped"}, {"rtol": 1e-3}),
        ("decay", "solve", {"until": 1}, {"degree": 2}),
        ("beam", "solve", {"cells": 2}, {"degree": 2}),
    ],
)
def test_an_option_without_effect_warns_once(problem, call, used, unused):
    method, (name,) = getattr(PROBLEMS[problem](), call), unused
    method(**used)
    with pytest.warns(sf.SymfemWarning, match=f", so {name} had no effect") as caught:
        method(**used, **unused)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_files_defaults_serve_all_calls_in_silence(tmp_path, capsys):
    path = tmp_path / "rope.toml"
    path.write_text(
        """equation = "-u'' = 2"\ndomain.interval = [0, 1]\nboundary.all = "u = 0"\n"""
        'solve = { cells = 2, until = 1, rtol = 1e-3, guess = "x", mass = "lumped" }'
    )
    assert sf.load(path).solve()(0.5) == pytest.approx(1 / 4)
    assert main(["export", str(path), "--to", "c"]) == 0
    assert capsys.readouterr().err == ""
    assert main(["solve", str(path), "--atol", "1e-3"]) == 0
    assert "so atol had no effect" in capsys.readouterr().err
    assert main(["testgen", str(path), "-o", str(tmp_path / "test_rope.py")]) == 0
    assert "lumped" not in (tmp_path / "test_rope.py").read_text()
