"""Whatever the header of a table of results, each column is taken for what it is."""

import os
import random

import numpy as np
import pytest

import symfem as sf
from symfem.cli import main
from symfem.verification.result_tables import read_result_file

SQUARE = sf.Rectangle()
MESH = SQUARE.mesh(3)
X, Y = MESH.points.T
DATA = {"x": X, "y": Y, "u": 2 + X + 3 * Y, "w": 7 + X * Y, "k": np.arange(16), "0": 0 * X}
DATA |= {"t": 0 * X + 0.5, "e": np.sin(X + 2 * Y)}
PROBLEMS = {
    "u": sf.Problem("lap(u) = 0", domain=SQUARE),
    "T": sf.Problem("T_t = lap(T)", domain=SQUARE, unknowns="T"),
    "vector": sf.Problem("lap(u) = u", domain=SQUARE, unknowns={"u": "vector"}),
    "complex": sf.Problem("lap(u) = 2i*u", domain=SQUARE),
    "pair": sf.Problem(["lap(a) = b", "lap(b) = a"], domain=SQUARE, unknowns="a, b"),
}


def read(tmp_path, problem, header, columns, separator=","):
    table = np.column_stack([DATA[column] for column in columns])
    np.savetxt(tmp_path / "t.csv", table, delimiter=separator, header=header, comments="")
    strong = PROBLEMS[problem]._pipeline.strong
    result = read_result_file(tmp_path / "t.csv", strong, MESH, problem == "T")
    values = np.hstack([sample.values for sample in result.samples.values()])
    points = next(iter(result.samples.values())).points
    wanted = [DATA[column] for column in "xyuw" if column in columns]
    assert np.hstack([points, values.view(float)]).tolist() == np.column_stack(wanted).tolist()
    assert result.time == (0.5 if "t" in columns else None)


@pytest.mark.parametrize(
    ("problem", "header", "columns"),
    [
        ("u", "", "xyu"),
        ("u", "", "kxyu"),
        ("u", "a,b,c", "xyu"),
        ("u", "y,z,u", "xyu"),
        ("u", "y,x,value", "yxu"),
        ("u", "Y,X,U", "yxu"),
        ("u", "# y,x,T", "yxu"),
        ("u", "phi,y,x", "uyx"),
        ("u", ",y,x,T", "kyxu"),
        ("u", "y,x,z,phi", "yx0u"),
        ("u", "y,x,error,value", "yxeu"),
        ("u", "u,Points:1,Points:0,Points:2", "uyx0"),
        ("u", "y [m],x [m],u [K]", "yxu"),
        ("u", "Y Location (m),X Location (m),u", "yxu"),
        ("u", "yc,xc,u", "yxu"),
        ("T", "Y,X,t", "yxu"),
        ("T", "T,t,y,x", "utyx"),
        ("T", "Time (s),y,x,temperature", "tyxu"),
        ("vector", "y,x,u[1],u[0]", "yxwu"),
        ("vector", "y,x,Uy [m],Ux [m]", "yxwu"),
        ("vector", "y,x,u[1],u[2]", "yxuw"),
        ("vector", "y,x,u1,u2", "yxuw"),
        ("complex", "y,x,u.imag,u.real", "yxwu"),
        ("complex", "id,y,x,Im(u),Re(u)", "kyxwu"),
        ("complex", "y,x,a,b", "yxuw"),
        ("complex", "id,y,x,u", "kyxu"),
        ("pair", "B,y,x,first", "wyxu"),
    ],
)
def test_headers(tmp_path, problem, header, columns):
    read(tmp_path, problem, header, columns)


def test_random_headers(tmp_path):
    for seed in range(int(os.environ.get("SYMFEM_TRIALS", 100))):
        rng = random.Random(seed)
        problem, separator = rng.choice("uT"), rng.choice(",;\t ")
        names = {"x": "x", "y": "y", "u": rng.choice([problem, "value", "phi"])}
        names |= {"k": rng.choice(["index", "node", "i"])} if rng.random() < 0.5 else {}
        names |= {"t": "time"} if problem == "T" and rng.random() < 0.5 else {}
        names |= {"e": "error"} if names["u"] != "phi" and rng.random() < 0.5 else {}
        columns = rng.sample(list(names), len(names))
        header = separator.join(
            rng.choice([str.lower, str.upper, str.title])(names[column])
            + rng.choice(["", " [m]", "(mm)", " (W/m)", "/K"]) * (column != "k")
            for column in columns
        )
        read(tmp_path, problem, rng.choice(["", "# "]) + header, columns, separator)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("x,y,first,second", "xyue", "4 column.*needs 3: x, y and u"),
        ("index,x,y", "kxy", "needs 3"),
        ("x [m],x [mm],u", "xyu", "several columns that could be x"),
    ],
)
def test_a_header_that_leaves_doubt_is_refused(tmp_path, header, columns, message):
    with pytest.raises(sf.ProblemError, match=message):
        read(tmp_path, "u", header, columns)


def test_the_verdict_on_swapped_columns(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(
        'equation = "-lap(u) = 1"\ndomain.rectangle = [[0, 1], [0, 1]]'
    )
    for cells in 4, 8, 16:
        x, y = SQUARE.mesh(cells).points.T
        table = np.column_stack([y, x, np.sin(x) * np.exp(2 * y) + (1 + x) / cells**2])
        np.savetxt(f"{cells}.csv", table, delimiter=",", header="y,x,value", comments="")
    words = "verify p.toml --exact sin(x)*exp(2*y) --results 4.csv 8.csv 16.csv"
    assert main(words.split()) == 0
    assert main([*words.split(), "--cells", "4"]) == 0
    assert "so cells had no effect" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "status", "message"),
    [
        ('VARIABLES = "Y" "Z" "X" "U"\nZONE T="a"', 2, "in the order y, z, x"),
        ("x2 x3 x1 u", 2, "in the order y, z, x"),
        ("x y z u", 1, "named x, y, z hold y, z, x"),
    ],
)
def test_another_order_that_fits_is_named(tmp_path, monkeypatch, capsys, header, status, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(
        'equation = "-lap(u) = 1"\ndomain.box = [[0, 1], [0, 1], [0, 1]]\nboundary.all = "u = 0"'
    )
    for cells in 2, 4, 8:
        x, y, z = sf.Box().mesh(cells).points.T
        table = np.column_stack([y, z, x, x + 2 * y + z**2 + 0.1 / cells**2])
        np.savetxt(f"{cells}.csv", table, header=header, comments="")
    words = "verify p.toml --exact x+2*y+z^2 --results 2.csv 4.csv 8.csv"
    assert main(words.split()) == status
    assert message in " ".join("".join(capsys.readouterr()).split())
