from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symfem import ProblemError
from symfem.io.tables import read_table

VALUES = [[0, -1.5], [0.25, 1234.5], [1, 2.5e-5]]
ROWS = "0,-1.5\n0.25,1234.5\n1,2.5e-05\n"
CLEAN = f"x,u\n{ROWS}"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "u.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path)

    return read


SAME_TABLE = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": f"Wärme in °C\n{CLEAN}".encode("cp1252"),
    **{repr(sign): CLEAN.replace(",", sign) for sign in (", ", ";", "\t", "   ", " | ", ",\t")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n,\n\n")},
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": '"x","u"\n0,"-1,5"\n"0,25","1234,5"\n1,"2,5E-05"',
    "thousands": GERMAN.replace("1234", "1.234"),
    "thousands in quotes": CLEAN.replace("1234.5", '"1,234.5"'),
    "fortran": "  x u\n 0.0D+00 -0.15D+01\n .25d0 0.12345+004\n 1. 2.5-005",
    "minus signs": CLEAN.replace("-", "−"),
    "sep": f"sep=;\n{GERMAN}",
    "titles": f"Run 3 of 5\n2024\nSolver,results\n\n{CLEAN}",
    "units": f"x,u\nm,K\n{ROWS}",
    "savetxt": f"# made by hand\n# {CLEAN}".replace(",", " "),
    "comments": CLEAN.replace("\n1,", "\n% 7,7\n1,") + "# end",
    "margin": "".join(f",,{line}\n" for line in CLEAN.splitlines()),
    "labels": "kind,x,note,u\nend,0,,-1.5\ninner,0.25,peak,1234.5\nend,1,,2.5e-05",
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_a_table_as_programs_write_it(read, content):
    table = read(content)
    assert table.names == ("x", "u")
    assert table.values.tolist() == VALUES


@pytest.mark.parametrize("above", ["", "Results\n", "# 3 rows\n", "Results of run 3, final, ok\n"])
def test_a_table_needs_no_header(read, above):
    table = read(above + ROWS)
    assert table.names is None
    assert table.values.tolist() == VALUES


def test_names_may_hold_spaces(read):
    assert read("x (m) u [K]\n" + ROWS.replace(",", " ")).names == ("x (m)", "u [K]")
    assert read("x\tfinal value\n" + ROWS.replace(",", "\t")).names == ("x", "final value")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("1234.5", "NaN"), "Line 3 has 'NaN'"),
        (CLEAN.replace("1234.5", "1e999"), "Line 3 has '1e999'"),
        (CLEAN.replace("1234.5", "12x4"), "Line 3 has '12x4'"),
        (CLEAN.replace("1234.5", "1_0"), "Line 3 has '1_0'"),
        (CLEAN.replace("1234.5", "*****"), r"Line 3 has '\*"),
        (CLEAN.replace("0.25", "#DIV/0!"), "Line 3 has '#DIV/0!'"),
        (CLEAN.replace("0.25", ""), "Line 3 has an empty cell"),
        (CLEAN.replace("1234.5", ""), r"Line 3 has 1 value"),
        (CLEAN.replace("1234.5", "1234,5"), r"Line 3 has 3 value"),
        (CLEAN.replace("-1.5", "oops"), "Line 2 has 'oops'"),
        (CLEAN.replace("-1.5", ""), "Line 2 has only '0'"),
        (CLEAN.replace("0,-1.5", "#N/A,#N/A"), "Line 2 has '#N/A'"),
        (CLEAN.replace("0,-1.5", "***,***"), r"Line 2 has '\*"),
        (ROWS.replace("-1.5", "oops"), "Line 1 has 'oops'"),
        (ROWS.replace("0,-", "oops,-"), "Line 1 has 'oops'"),
        (CLEAN + CLEAN, "Line 5 has 'x'"),
        (CLEAN + "total,3", "Line 5 has 'total'"),
        (GERMAN.replace("-1,5", "-1.5"), "Line 2 has '-1.5'"),
        ("x;u\n0;1,234\n1;2,345", "Line 2 has '1,234', which could be 1.234 or 1234"),
        ("x\tu\n0\t1 234\n1\t2 345", "Line 2 has '1 234'"),
        ("x,u\n0,5,1,25\n0,75,2,5", "Line 2 .* semicolons"),
        ("x,y,u\n0,0.5,\n1,0.5,", "Line 2 has 2 .* 3 names"),
        ("x,u\n", "no row of numbers"),
        ("", "no row of numbers"),
        (b"PK\3\4\0\xff\x81", "not plain text"),
    ],
)
def test_no_row_is_lost_in_silence(read, content, words):
    with pytest.raises(ProblemError, match=rf'u\.csv"\. .*{words}'):
        read(content)


numbers = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(numbers, numbers, numbers), min_size=1), st.sampled_from(",; \t"))
def test_what_numpy_writes_comes_back_exactly(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "written.txt"
    np.savetxt(path, rows, delimiter=separator)
    assert np.array_equal(read_table(path).values, rows)


@settings(max_examples=300)
@given(st.text('0123456789.,;\t \n\n"e-#xD|', max_size=30))
def test_any_text_gives_a_table_or_a_refusal(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_text(text)
    with suppress(ProblemError):
        values = read_table(path).values
        assert values.ndim == 2 and np.isfinite(values).all()
