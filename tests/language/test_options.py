import pytest

from symfem.language.options import merged

FILE = {"cells": 8, "degree": 2, "until": 1, "times": [0.5, 1], "steps": 10, "theta": 1}


@pytest.mark.parametrize(
    ("given", "dropped"),
    [
        ({"cells": 4}, set()),
        ({"dt": 0.1}, {"steps"}),
        ({"scheme": "crank-nicolson"}, {"theta"}),
        ({"scheme": "BDF"}, {"steps", "theta"}),
        ({"rtol": 1e-3}, {"steps", "theta"}),
        ({"until": 2}, {"times"}),
        ({"times": [3]}, {"until"}),
        ({"method": "fd"}, {"degree"}),
    ],
)
def test_a_files_default_gives_way_to_what_it_contradicts(given, dropped):
    assert merged(given, FILE) == {k: v for k, v in FILE.items() if k not in dropped} | given
