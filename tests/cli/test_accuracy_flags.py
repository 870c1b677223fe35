"""`--tolerance` and `--check`, and the same in a problem file."""

import json
from pathlib import Path

import pytest
from pytest import approx

from symfem.cli import main

# Linear elements err by h² of the norm of x(1 - x).
ROPE = """\
equation = "-u'' = 2"
domain = { interval = [0, 1] }
boundary = { all = "u = 0" }
[solve]
cells = 10
"""


@pytest.fixture
def symfem(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(words, text=ROPE):
        Path("p.toml").write_text(text)
        return main([*words.split(), "p.toml", "--json"]), json.loads(capfd.readouterr().out)

    return call


@pytest.mark.parametrize(
    ("flags", "line", "estimate"),
    [
        ("", "", approx(0.01)),
        ("--check false", "", None),
        ("", "check = false", None),
        ("--check true", "check = false", approx(0.01)),
        ("--tolerance 1e-6", "", approx(0, abs=1e-6)),
        ("", "tolerance = 1e-6", approx(0, abs=1e-6)),
    ],
)
def test_solve_checks_unless_told_not_to(symfem, flags, line, estimate):
    status, found = symfem(f"solve {flags}", ROPE + line)
    assert (status, found["estimate"], found["warnings"]) == (0, estimate, [])


def test_eigenvalues_have_estimates(symfem):
    _, found = symfem("solve --count 1", ROPE.replace("= 2", "= pi^2*lambda*u"))
    assert found["eigenvalue_estimates"] == approx([found["eigenvalues"][0] - 1], rel=1e-3)


def test_a_missed_tolerance_is_a_failure(symfem):
    decay = 'equation = "u\' = -u"\ninitial = "u = 1"\n'
    status, found = symfem("solve --until 1 --steps 4 --tolerance 1e-6", decay)
    assert status == 1 and "was not reached" in found["error"]["message"]
    assert "`solution`" not in found["error"]["message"]


@pytest.mark.parametrize("command", ["verify", "derive", "export --to c", "testgen -o t.py"])
def test_other_commands_pass_them_over(symfem, command):
    def result(text):
        return symfem(command, text), "t.py" in command and Path("t.py").read_text()

    plain = result(ROPE)
    assert plain[0][0] == 0 and result(ROPE + "tolerance = 1e-6\ncheck = true") == plain
