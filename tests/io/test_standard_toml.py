"""Valid TOML means what it means to `tomllib`."""

import os
import random
import tomllib

import pytest

import symfem as sf
from symfem.io.typed_toml import nested, read_entries

MESH = "*Node\n1, 0\n2, 3\n*Element, type=T2D2\n1, 1, 2\n"
# None of these add up to a LaTeX command such as \tau, which is kept as typed.
PIECES = [*"cd #=,[]{}é'.\t", *(f"\\{sign}" for sign in 'ntrbf\\"'), "sin", "u_xx "]
PIECES += [r"\u00e9", r"\U0001F600"]
NUMBERS = ["1", "-0", "+1_000", "0x1F", "0o7", "0b11", "1e3", "-1.5E-2", "inf", "true"]
NUMBERS += ["1979-05-27", "07:32:00", "1979-05-27 07:32:00Z"]


def string(rng, is_key=False):
    quote = rng.choice(['"', "'"] if is_key else ['"', '"', "'", '"""', "'''"])
    pieces = PIECES + ["\n", "\\\n  ", '"', "''"] * (len(quote) == 3)
    body = "".join(rng.choices(pieces, k=rng.randrange(5)))
    if is_key:  # no key may start or end with a space, which is trimmed
        body = "k" + body.replace("'", "") + "k"
    return quote + body + quote


def key(rng):
    parts = (rng.choice([*"abc1", "a-b", string(rng, True)]) for _ in range(rng.choice([1, 1, 2])))
    return rng.choice([".", " . "]).join(parts)


def value(rng, depth=0):
    kind, count = rng.randrange(4 if depth < 3 else 2), rng.randrange(3)
    if kind == 2:
        gaps = [",", ", ", ",\n", ", # ] '\n"]
        return f"[{''.join(value(rng, depth + 1) + rng.choice(gaps) for _ in range(count))}]"
    if kind == 3:
        return f"{{{', '.join(f'{key(rng)} = {value(rng, depth + 1)}' for _ in range(count))} }}"
    return string(rng) if kind else rng.choice(NUMBERS)


def document(rng):
    lines = []
    for section in range(rng.randint(1, 4)):
        name = ".".join(rng.choices("pq", k=rng.randint(1, 2)))
        header = rng.choice([f"[{name}]", f"[[{name}]]", f"[[ {name} ]] # [x]"])
        lines += [header] * bool(section)
        count = rng.randint(0 if header.startswith("[[") else 1, 2)
        lines += [f"{key(rng)} = {value(rng)}" for _ in range(count)]
    return "\n".join(lines)


def test_random_documents():
    trials, valid = int(os.environ.get("SYMFEM_TRIALS", 600)), 0
    for seed in range(trials):
        text = document(random.Random(seed))
        try:
            expected = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            continue
        valid += 1
        assert nested(read_entries(text)) == expected, text
    assert valid > trials / 4


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        (r"caf\u00e9.msh", "café.msh"),
        (r"parts\\caf\U000000e9.msh", "parts/café.msh"),
        (r"parts\new.msh", "parts/new.msh"),
        (r"parts\u2001.msh", "parts/u2001.msh"),
        (r"parts\small.msh", "parts/small.msh"),
    ],
)
def test_a_path_is_taken_as_typed_only_where_the_standard_finds_no_file(tmp_path, typed, name):
    (tmp_path / "parts").mkdir()
    (tmp_path / name).write_text(MESH)
    (tmp_path / "p.toml").write_text(f'equation = "u = 1"\ndomain.mesh = "{typed}"')
    assert sf.load(tmp_path / "p.toml").solve().integrate("u") == pytest.approx(3)


def test_a_line_break_before_a_name(tmp_path):
    (tmp_path / "p.toml").write_text(
        'equation = "2 +\\nu_xx =\\tu_xx + u"\ndomain.interval = [0, 1]'
    )
    assert sf.load(tmp_path / "p.toml").solve()(0.5) == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("boundary = [{ left = 'u = 0' }]", "line 3: boundary must be a dict"),
        ("[[boundary]]\nleft = 'u = 0'", "line 3: boundary must be a dict"),
        ("[[solve]]\ncells = 3", "solve is a table"),
        ("given.k = [{ a = 1 }]", 'line 3: .*given "k"'),
        ("initial = [{ u = 1 }]", "line 3: .*initial"),
        ("unknowns = [{ u = 'vector' }]", "An unknown's name"),
        ("boundary.left = [{ u = 1 }]", 'line 3: .*"left"'),
        ("solve.cells = [{ x = 1 }]", "line 3: .*cells"),
    ],
)
def test_tables_within_arrays_are_judged_by_their_meaning(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(f'equation = "u = 1"\ndomain.interval = [0, 1]\n{text}')
    with pytest.raises(sf.ProblemError, match=message):
        sf.load(tmp_path / "p.toml")
