import json
import pickle
import tomllib
import warnings
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symfem as sf
from symfem.io.problem_file import LARGEST_FILE
from symfem.io.typed_toml import nested, read_entries

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1.toml"
# The solution is u = 1 - x², which quadratic elements hold exactly.
ROD = """\
title = "Wärme"
equation = "-(k*u')' = 5"
domain = { interval = [-1, 2] }
exact = "1 - x^2"

[given]
k = 2.5

[boundary]
left = "u = 0"
right = "-4 = u'"

[solve]
cells = 3
degree = 2
time_data = "weighted"
"""
SQUARE_MESH = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "Wall"
1 2 "symmetry"
2 3 "plate"
$EndPhysicalNames
$Nodes
4
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
$EndNodes
$Elements
4
1 1 2 1 1 4 1
2 1 2 2 2 2 3
3 2 2 3 1 1 2 3
4 2 2 3 1 1 3 4
$EndElements
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "rod.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sf.load(path)

    return load


def changed(*pairs):
    text = ROD
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


SAME_PROBLEM = {
    "clean": ROD,
    **{
        encoding: ROD.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "stray byte": b"# caf\xe9\n" + ROD.encode(),
    "crlf": changed("\n", "\r\n"),
    "cr": changed("\n", "\r"),
    "no last line end": ROD.rstrip(),
    "fenced": f"```toml\n{ROD}```\n",
    "typographic": changed(' "', " “", '"\n', "”\n", "'", "’", "-", "−"),
    "typographic in cp1252": changed(' "', " “", '"\n', "”\n", "'", "’", "-", "–").encode("cp1252"),
    "one quote retyped": changed('0"', "0”"),
    "german quotes": changed(' "', " „", '"\n', "“\n"),
    "double prime as a quote": changed("\"-(k*u')' = 5\"", "“-u” k = 5”", "-4 = u'", "-4 = u_x"),
    "single quotes around primes": changed('"', "'"),
    "long string": changed("\"-(k*u')' = 5\"", '"""\n-(k*u\')\'\n  = 5"""'),
    "no-break spaces": changed(" ", "\xa0"),
    "case": changed(
        *("equation", "Equation", "[given]", "[ GIVEN ]", "interval", "Interval"),
        *("left", "Left", "cells", "CELLS", "time_data", "Time Data"),
    ),
    "spaces in keys": changed("left", '" left "', "k =", '"k " =', "cells", '" cells"'),
    "numbers in quotes": changed("2.5", '"2.5"', "= 3", '= "3"', "[-1, 2]", '["-1", "2"]'),
    "loose numbers": changed("2.5", ".25e1", "2]", "2.]", "= 3", "= 03"),
    "domain as a table": changed("domain = { interval = [-1, 2] }\n", "")
    + "[domain]\ninterval = [-1, 2]",
    "inline table over lines": changed("{ interval = [-1, 2] }", "{\n interval = [-1, 2], # m\n}"),
    "format": f"format = 1\n{ROD}",
    **{
        f"{line.split()[0]} under {table}": changed(line, "", table, f"{table}\n{line}")
        for table in ("[given]", "[boundary]", "[solve]")
        for line in ROD.splitlines()[:4]
    },
}


@pytest.mark.parametrize("content", SAME_PROBLEM.values(), ids=SAME_PROBLEM)
def test_a_file_as_people_save_and_type_it(load, content):
    problem = load(content)
    solution = problem.solve()
    assert solution(0.3) == pytest.approx(0.91, abs=1e-12)
    assert len(solution.points) == 7
    assert solution.error() < 1e-12
    assert problem._pipeline.title == "Wärme"


def test_the_first_format_still_opens():
    solution = sf.load(FORMAT_1).solve()
    assert solution.times == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 0.5])
    assert solution["u"](0.7, 0.2) == pytest.approx(1.2)
    assert solution["w"](1.9, 0.4) == pytest.approx(2.4)
    assert [len(solution[name].points) for name in "uw"] == [9 * 5, 5 * 3]


def test_the_solve_table_holds_defaults(load):
    problem = pickle.loads(pickle.dumps(load(ROD))).replace(given={"k": 5})
    assert len(problem.solve().points) == 7
    assert len(problem.solve(cells=5).points) == 11


def test_given_names_keep_their_case_and_need_no_quotes(load):
    problem = load(changed("k = 2.5", 'K = 2\nμ = 0.5\na(s) = "s + μ"\nk = "a(K)"'))
    assert problem.solve().error() < 1e-12


def test_a_given_name_that_is_also_a_key_stays_given(load):
    problem = load(changed("k = 2.5", 'initial = 2.5\nk = "initial"'))
    assert problem.solve().error() < 1e-12


def test_an_option_under_given_warns(load):
    with pytest.warns(sf.SymfemWarning, match=r"refine of line 8.*\[solve\]"):
        load(changed("k = 2.5", "k = 2.5\nrefine = 2"))


def test_another_code_page_warns(load):
    with pytest.warns(sf.SymfemWarning, match="line 1 .* save the file in UTF-8"):
        load(changed("Wärme", "Стержень").encode("cp1251"))


@pytest.mark.parametrize(
    ("typed", "shape"),
    [
        ('interval = [0, "pi"]', sf.Interval(0, "pi")),
        ("interval = { a = 1, b = 2 }", sf.Interval(1, 2)),
        ("rectangle = [[0, 1], [0, 2]]", sf.Rectangle((0, 1), (0, 2))),
        ("rectangle = { y = [0, 2], X = [0, 1] }", sf.Rectangle((0, 1), (0, 2))),
        ("box = [[0, 1], [0, 2], [0, 3]]", sf.Box((0, 1), (0, 2), (0, 3))),
        ("polygon = [[0, 0], [1, 0], [0, 1]]", sf.Polygon([(0, 0), (1, 0), (0, 1)])),
        ("disk = 2", sf.Disk(2)),
        ("disk = [2]", sf.Disk(2)),
        ("disk = { radius = 2 }", sf.Disk(2)),
        ("disk = { radius = 2, center = [1, 3] }", sf.Disk(2, (1, 3))),
        ("disk = { centre = [1, 3], radius = 2 }", sf.Disk(2, (1, 3))),
        ("disk = [2, [1, 3]]", sf.Disk(2, (1, 3))),
    ],
)
def test_shapes(load, typed, shape):
    assert load(f'equation = "-lap(u) = 1"\ndomain = {{ {typed} }}')._pipeline.domain == shape


@pytest.mark.parametrize(
    "path",
    ['"new/t-1.msh"', r'"new\t-1.msh"', r'"new\\t-1.msh"', r"'new\t-1.msh'", r'".\new\t-1.msh"'],
)
def test_a_mesh_lies_beside_its_problem_file(load, tmp_path, path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "t-1.msh").write_text(SQUARE_MESH)
    problem = load(
        f'equation = "-lap(u) = 0"\ndomain = {{ mesh = {path} }}\n'
        '[boundary]\nWall = "u = 1"\nsymmetry = "dn(u) = 2"\nexact = "1 + 2*x"'
    )
    assert problem.solve().error() < 1e-12


REFUSED = [
    (changed("equation", "equaton"), 2, 'Did you mean "equation"'),
    (changed("[boundary]", "[boundaries]"), 10, 'Did you mean "boundary"'),
    (changed("cells", "cels"), 14, 'Did you mean "cells"'),
    (changed("interval", "intervall"), 3, 'Did you mean "interval"'),
    (changed("= 3", "= 2.5"), 14, "whole number"),
    (changed("= 3", "= 3\nsteps = 2\ndt = 1"), 16, "steps or dt"),
    (changed("2.5", "2,5"), 7, "0.5"),
    (changed("2.5", "2*pi"), 7, "in quotes"),
    (changed("2.5", '"2 +* x"'), 7, 'given "k"'),
    (changed("2.5", "nan"), 7, 'given "k"'),
    (changed("2.5", "true"), 7, 'given "k"'),
    (changed("2.5", "2020-01-01"), 7, 'given "k"'),
    (changed("2.5", ""), 7, "value is missing"),
    (changed("k*u", r"\nu*u"), 2, "LaTeX"),
    (changed("k*u", r"\theta*u"), 2, "LaTeX"),
    (changed('= 5"', "= 5"), 2, "closing quote"),
    (changed('"u = 0"', '"u = (0"'), 10, '"left"'),
    (changed("right", "LEFT"), 11, "twice: see also line 10"),
    (changed("left", "x = -1"), 10, "in quotes"),
    (changed("[-1, 2]", "[2, -1]"), 3, "ascend"),
    (changed("[-1, 2]", "[-1, 2,5]"), 3, r"interval = \[0, 1\]"),
    (changed("[-1, 2]", "[-1, 2"), 3, "not closed"),
    (changed("2] }", "2], disk = 1 }"), 3, "one shape"),
    (changed("interval = [-1, 2]", "disk = { radios = 1 }"), 3, 'Did you mean "radius"'),
    (changed("interval = [-1, 2]", 'mesh = "none.msh"'), 3, "does not exist"),
    (changed("[solve]\n", ""), 13, r"\[solve\]"),
    (f"cells = 4\n{ROD}", 1, r"\[solve\]"),
    (f"k = 4\n{ROD}", 1, r"\[given\]"),
    (f"{ROD}exact = 'x'", 17, "twice"),
    (f"format = 2\nlater = 1\n{ROD}", 1, "format 2.*later release"),
    (changed("2.5", "[" * 10_000), 7, "too deeply"),
    (changed("2.5", "{a=" * 10_000), 7, "too deeply"),
    (changed("2.5", "9" * 10_000), 7, "not a number"),
]


@pytest.mark.parametrize(("content", "line", "words"), REFUSED, ids=range(len(REFUSED)))
def test_an_error_names_the_file_and_the_line(load, content, line, words):
    with pytest.raises(sf.ProblemError, match=rf"rod\.toml, line {line}: .*{words}"):
        load(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "no equation"), (b"PK\3\4\0\xff\x81", "not plain text"), (None, "limit")],
)
def test_a_file_that_is_no_problem(load, content, words):
    with pytest.raises(sf.ProblemError, match=rf"rod\.toml: .*{words}"):
        load(ROD + "#" * LARGEST_FILE if content is None else content)


def test_a_path_that_is_no_file(tmp_path):
    for path in tmp_path, tmp_path / "none.toml", "a\0b", "a" * 5000, 3:
        with pytest.raises(sf.ProblemError):
            sf.load(path)


texts = st.text(st.characters(codec="utf-8", max_codepoint=0xFFFF, min_codepoint=32), max_size=8)
scalars = texts | st.integers(-(2**63), 2**63 - 1) | st.floats(-1e300, 1e300) | st.booleans()
values = st.recursive(scalars, st.lists, max_leaves=5)


@settings(max_examples=200)
@given(st.dictionaries(texts.map(str.strip), values, min_size=1, max_size=3), st.booleans())
def test_sound_toml_means_what_it_means_to_tomllib(table, in_ascii):
    def typed(value):
        return json.dumps(value, ensure_ascii=in_ascii).replace("\x7f", "\\u007f")

    pairs = [f"{typed(key)} = {typed(value)}" for key, value in table.items()]
    text = f"c.d = {{ {', '.join(pairs)} }} # 'e\"\n[a.'b']\n" + "\n".join(pairs)
    assert nested(read_entries(text)) == tomllib.loads(text)


PIECES = [*"[]{}=,.\"'\n#\\“’−\0", "[solve]\n", "[given]\n", "domain", "mesh", "{}", "[]", '"""']
PIECES += ["given = 1\n", "solve = 1\n", "solve.solve = {}\n", "\\ud800", "1e999"]
edits = st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES) | texts)


@settings(max_examples=300)
@given(
    st.sampled_from([ROD, FORMAT_1.read_text()]), st.lists(edits, max_size=3), st.binary(max_size=2)
)
def test_any_bytes_give_a_problem_or_a_refusal(tmp_path_factory, text, changes, tail):
    for share, length, piece in changes:
        start = int(share * len(text))
        text = text[:start] + piece + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    path.write_bytes(text.encode() + b"#" + tail)
    with warnings.catch_warnings(), suppress(sf.ProblemError):
        warnings.simplefilter("ignore", sf.SymfemWarning)
        assert isinstance(sf.load(path), sf.Problem)
