"""Evaluating exported data at one point with the library or parser that they were written for."""

import inspect
import re
import subprocess

import numpy as np
import pytest
from output.exported import Call, load, printed, run

# As libMesh sets fparser up for MOOSE. It reads the variables, an expression and the values.
_FPARSER = r"""
#include <cmath>
#include <cstdio>
#include <fstream>
#include <fparser.hh>
int main()
{
    std::ifstream in("input");
    std::string names, expression;
    while (std::getline(in, names, '@') && std::getline(in, expression, '@')) {
        double values[99];
        int count;
        in >> count;
        for (int k = 0; k < count; k++) in >> values[k];
        in.get();
        FunctionParser parser;
        parser.AddConstant("NaN", NAN);
        parser.AddConstant("pi", M_PI);
        parser.AddConstant("e", M_E);
        if (parser.Parse(expression, names) != -1) return std::fputs(parser.ErrorMsg(), stderr), 1;
        parser.Optimize();
        std::printf("%.17g\n", parser.Eval(values));
        if (parser.EvalError()) return 2;
    }
}
"""


def parsed_functions(source):
    """By name, the parameters of each block. Nothing else may stand in the file."""
    code = re.sub(r"(?m)^ *#.*\n", "", source)
    inside = re.fullmatch(r"(?s)\s*\[Functions\]\n(.*)\[\]\n", code)[1]
    pattern = r" *\[(\w+)\]\n +type = ParsedFunction\n((?: +\w+ = '[^'\"$]*'\n)+) +\[\]\n"
    assert not re.sub(pattern, "", inside)
    blocks = re.findall(pattern, inside)
    assert len(dict(blocks)) == len(blocks)
    return {name: dict(re.findall(r"(\w+) = '([^']*)'", text)) for name, text in blocks}


def _moose(source, names, point, known, folder, program):
    blocks, records, counts = parsed_functions(source), [], []
    for name in names:
        own = [name] if name in blocks else [n for n in blocks if re.fullmatch(rf"{name}_.", n)]
        counts.append(len(own))
        for block in map(blocks.get, own):
            symbols = ["x", "y", "z", "t", *block.get("symbol_names", "").split()]
            values = [*(*point, 9, 9)[:3], known["t"], *block.get("symbol_values", "").split()]
            numbers = " ".join(map(str, [len(values), *values]))
            records.append(f"{','.join(symbols)}@{block['expression']}@{numbers}\n")
    commands = [[_fparser_driver(folder.parent, program)]]
    numbers = printed({"input": "".join(records)}, commands, folder, program)
    return np.split(numbers, np.cumsum(counts)[:-1])


def _fparser_driver(folder, program):
    """Compiled once for all tests."""
    if not (driver := folder / "fparser").exists():
        command = [program("g++"), "-x", "c++", "-", "-o", driver, "-lfparser"]
        done = subprocess.run(command, input=_FPARSER, capture_output=True, text=True)
        if "fparser.hh: No such file" in done.stderr:
            program("libfparser-dev")
        assert done.returncode == 0, done.stderr
    return driver


def _called(function, known):
    return function(*(known[name] for name in inspect.signature(function).parameters))


def ufl_mesh(dim):
    import basix.ufl
    import ufl

    cell = ["interval", "triangle", "tetrahedron"][dim - 1]
    return ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))


def _ufl(source, names, point, known, *_):
    ufl, functions, mesh = pytest.importorskip("ufl"), load(source), ufl_mesh(len(point))
    normal = {ufl.FacetNormal(mesh): tuple(known[f"n_{x}"] for x in "xyz"[: len(point)])}
    for name in names:
        value = _called(functions[name], known | {"mesh": mesh})
        yield [entry(tuple(point), normal) for entry in (value if value.ufl_shape else [value])]


def ngsolve_mesh(dim, cells=1):
    from ngsolve import meshes

    if dim == 1:
        return meshes.Make1DMesh(cells)
    if dim == 2:
        return meshes.MakeStructured2DMesh(quads=False, nx=cells, ny=cells)
    return meshes.MakeStructured3DMesh(hexes=False, nx=cells)


def _ngsolve(source, names, point, known, *_):
    ngs, functions, mesh = pytest.importorskip("ngsolve"), load(source), ngsolve_mesh(len(point))
    for name in names:
        where = ngs.BND if name.startswith("boundary") and len(point) > 1 else ngs.VOL
        yield _called(functions[name], known)(mesh(*point, VOL_or_BND=where))


def data_at(language, made, names, point, folder, program, **known):
    """Each named function's components. A normal is that of the side x = 1."""
    source = made.export(language, part="data")
    known = {"t": 0.0, "n_x": 1.0, "n_y": 0.0, "n_z": 0.0} | known
    if evaluate := {"moose": _moose, "ufl": _ufl, "ngsolve": _ngsolve}.get(language):
        return list(map(np.ravel, evaluate(source, names, point, known, folder, program)))
    functions, calls = load(made.export("numpy", part="data")), []
    for name in names:
        parameters = list(inspect.signature(functions[name]).parameters)
        arguments = [*point, *(known[parameter] for parameter in parameters[len(point) :])]
        value = np.asarray(functions[name](*arguments))
        calls.append(Call(name, arguments, value.shape, np.iscomplexobj(value)))
    return list(map(np.ravel, run(language, source, calls, folder, program)))
