"""A case on the unit square for OpenFOAM's own solvers, with the exported blocks put into it.

It needs an activated OpenFOAM with its headers, which Debian's lacks. In conda-forge's
`openfoam=2412`, first link `src` in the prefix to `include/OpenFOAM-2412/src`.
"""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

_MESH = """
vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1));
blocks (hex (0 1 2 3 4 5 6 7) ({cells} {cells} 1) simpleGrading (1 1 1));
boundary
(
    left {{ type patch; faces ((0 4 7 3)); }}
    right {{ type patch; faces ((1 2 6 5)); }}
    bottom {{ type patch; faces ((0 1 5 4)); }}
    top {{ type patch; faces ((3 7 6 2)); }}
);
"""
_SCHEMES = """
ddtSchemes { default Euler; }
gradSchemes { default Gauss linear; }
divSchemes { default Gauss linear; }
laplacianSchemes { default Gauss linear corrected; }
interpolationSchemes { default linear; }
snGradSchemes { default corrected; }
"""
_SOLUTION = """
solvers { ".*" { solver PBiCGStab; preconditioner diagonal; tolerance 1e-12; relTol 0; } }
SIMPLE {}
PIMPLE { nOuterCorrectors 2; nCorrectors 2; pRefCell 0; pRefValue 0; }
"""


def block(source, name):
    """The braces of one block, as a user would copy them."""
    return re.search(rf"(?ms)^{name}\n(\{{$.*?^\}})$", source)[1]


class FoamCase:
    def __init__(self, folder, program):
        self.folder, self.program = folder, program
        self.write("system/fvSchemes", _SCHEMES)
        self.write("system/fvSolution", _SOLUTION)
        # conda-forge's rules name the compiler by GXX. Optimising would take most of the time.
        compiler = folder / "compiler"
        compiler.write_text(f'#!/bin/sh\nexec "{program("g++")}" "$@" -O0\n')
        compiler.chmod(0o755)
        self.variables = {"HOME": str(folder), "PWD": str(folder), "GXX": str(compiler)}

    def write(self, path, text, kind="dictionary"):
        file = self.folder / path
        file.parent.mkdir(exist_ok=True)
        head = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {file.name}; }}\n"
        file.write_text(head + text, encoding="utf-8")

    def field(self, name, kind, dimensions, inside, patches, head=""):
        sides = "\n".join(f'"({names})" {entries}' for names, entries in patches.items())
        text = (
            f"{head}\ndimensions [{dimensions} 0 0 0];\ninternalField {inside};\n"
            f"boundaryField {{\n{sides}\ndefaultFaces {{ type empty; }}\n}}\n"
        )
        self.write(f"0/{name}", text, f"vol{kind}Field")

    def errors(self, solver, cells, steps, until, functions):
        self.write("system/blockMeshDict", _MESH.format(cells=cells))
        self.write(
            "system/controlDict",
            f"startFrom startTime; startTime 0; stopAt endTime; endTime {until};\n"
            f"deltaT {until / steps}; writeControl timeStep; writeInterval {steps};\n"
            f"functions {{\n{functions}\n}}\n",
        )
        self._run("blockMesh")
        return [float(e) for e in re.findall(r"L2 error of \w+: (\S+)", self._run(solver))]

    def _run(self, name):
        """OpenFOAM compiles coded blocks only for a user who is not root."""
        user = {"user": "nobody"} if os.geteuid() == 0 else {}
        for path in (self.folder, *self.folder.rglob("*")) if user else ():
            shutil.chown(path, **user)
        done = subprocess.run(
            [self.program(name)],
            cwd=self.folder,
            env=os.environ | self.variables,
            capture_output=True,
            text=True,
            timeout=600,
            **user,
        )
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout


@contextmanager
def foam_case(program):
    """Not in pytest's own folder, which no other user may enter."""
    program("wmake")
    with tempfile.TemporaryDirectory() as folder:
        yield FoamCase(Path(folder), program)
