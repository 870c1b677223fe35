"""Run each course example, and hold its results to values that were computed independently.

In course_values.json, "is" must be equal (text is a rational), and "near" must hold entry by
entry to `atol + rtol*|value|`. Each `measure_*` function gets its example's names, and returns a
result for every value.
"""

import json
import runpy
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from matplotlib import pyplot
from PIL import Image

import symfem as sf
from examples import measures_in_space, measures_in_time

EXAMPLES = Path(__file__).parents[2] / "examples"
VALUES = json.loads(Path(__file__).with_name("course_values.json").read_text())
MEASURES = vars(measures_in_space) | vars(measures_in_time)
WARNINGS = {
    "composite-rod-stability": ["unstable"] * 3,
    "heat-linear": ["unstable"] * 3,
    "heat-tent": ["unstable"],
    "zombies": ["unstable"],
}
FILMS = {"burgers", "composite-rod", "wave-travelling"}
TABLES_ALONE = {"composite-rod-stability", "p2-convergence", "quadrature", "triangle-element"}


def run(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sf.SymfemWarning)
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    pyplot.close("all")
    messages = [str(w.message) for w in caught if w.category is sf.SymfemWarning]
    assert len(messages) == len(WARNINGS.get(name, [])), messages
    assert all(map(str.__contains__, messages, WARNINGS.get(name, [])))
    return SimpleNamespace(**names)


def rationals(value):
    if isinstance(value, list):
        return [rationals(entry) for entry in value]
    return sympy.Rational(value) if isinstance(value, str) else value


def test_there_are_27():
    assert len(VALUES) == 27


@pytest.mark.checked
@pytest.mark.parametrize("name", VALUES)
def test_example(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    example = run(name)
    assert capsys.readouterr().out.strip()
    pictures = list(tmp_path.iterdir())
    assert bool(pictures) != (name in TABLES_ALONE)
    assert (tmp_path / f"{name}.gif" in pictures) == (name in FILMS)
    for path in pictures:
        with Image.open(path) as image:
            assert np.ptp(image.convert("L")) > 100

    # The measurements repeat the runs on coarse meshes, whose errors are what is measured.
    monkeypatch.setattr("symfem.adaptivity.policy.budget_of", lambda *_: -1)
    with warnings.catch_warnings():
        if name in WARNINGS:
            warnings.simplefilter("ignore", sf.SymfemWarning)
        results = MEASURES["measure_" + name.replace("-", "_")](example)
    for key, wanted in VALUES[name].items():
        if "is" in wanted:
            assert results[key] == rationals(wanted["is"]), key
        else:
            result = np.array(results[key], float)
            assert result.shape == np.shape(wanted["near"]), key
            np.testing.assert_allclose(
                result, wanted["near"], wanted["rtol"], wanted["atol"], err_msg=key
            )
