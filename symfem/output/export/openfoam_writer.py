"""An OpenFOAM dictionary of coded blocks, each of which carries its own C++."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from .cpp_writer import NAMESPACE, CppWriter
from .data import DataSubject, data_program, vocabulary_for
from .openfoam_blocks import FoamBlock, foam_blocks
from .program import Program, Routine, variables_read
from .writer import Lines

# The options stand on the right of a solver's equation, and a matrix stands for A*u - source.
_SOURCE = """
    type {type}CodedSource;
    name {name};
    selectionMode all;
    fields ({field});
    codeCorrect #{{ #}};
    codeConstrain #{{ #}};
    codeAddSup
    #{{
        const scalar t = mesh().time().value();
        for (const label i : cells())
        {{
            const vector& p = mesh().C()[i];
            eqn.source()[i] {sign}= mesh().V()[i] * {0};
        }}
    #}};
    codeAddSupRho $codeAddSup;"""
# With no entry `value`, the code also gives the values at the start.
_VALUE = """
    type codedFixedValue;
    name {name};
    code
    #{{
        const scalar t = db().time().value();
        const vectorField normals(patch().nf());
        forAll(normals, i)
        {{
            const vector& p = patch().Cf()[i];
            (*this)[i] = {0};
        }}
    #}};"""
# The face's value is f*refValue + (1 - f)*(the cell's value + refGrad/deltaCoeffs).
_MIXED = """
    type codedMixed;
    name {name};
    refValue uniform {zero};
    refGradient uniform {zero};
    valueFraction uniform 0;
    code
    #{{
        const scalar t = db().time().value();
        const vectorField normals(patch().nf());
        forAll(normals, i)
        {{
            const vector& p = patch().Cf()[i];
            refGrad()[i] = {0};
            const scalar ratio = {1};
            valueFraction()[i] = ratio / (ratio + patch().deltaCoeffs()[i]);
        }}
    #}};"""
_INITIAL = """
    codeOptions #{{ -I$(LIB_SRC)/finiteVolume/lnInclude -I$(LIB_SRC)/meshTools/lnInclude #}};
    codeLibs #{{ -lfiniteVolume -lmeshTools #}};
    code
    #{{
        const auto& file = static_cast<const baseIOdictionary&>(dict);
        const fvMesh& mesh = refCast<const fvMesh>(file.db());
        {type}Field values(mesh.nCells());
        forAll(values, i)
        {{
            const vector& p = mesh.C()[i];
            values[i] = {0};
        }}
        values.writeEntry("", os);
    #}};"""
_EXACT = """
    type coded;
    libs ("libutilityFunctionObjects.so");
    name {name};
    writeControl writeTime;
    codeWrite
    #{{
        const scalar t = mesh().time().value();
        const auto& field = mesh().lookupObject<vol{Type}Field>("{field}");
        vol{Type}Field exact
        (
            IOobject("{field}Exact", mesh().time().timeName(), mesh()),
            mesh(),
            dimensioned<{type}>(field.dimensions(), Zero)
        );
        forAll(exact, i)
        {{
            const vector& p = mesh().C()[i];
            exact[i] = {0};
        }}
        exact.write();
        const scalarField squares(magSqr(field.primitiveField() - exact.primitiveField()));
        Info<< "L2 error of {field}: " << Foam::sqrt(gSum(squares * mesh().V().field())) << endl;
    #}};"""
_TEMPLATES = {
    **{"source": _SOURCE, "sink": _SOURCE, "value": _VALUE, "mixed": _MIXED},
    **{"initial": _INITIAL, "exact": _EXACT},
}


class OpenFoamWriter(CppWriter):
    language, axis_names = "OpenFOAM", "xyz"
    usage = (
        "Each block stands alone. Paste it, or #include this file and refer to it as $name:",
        "  source: an entry of constant/fvOptions. The solver's equation must be the one shown, "
        "with the same factors.",
        "  boundary: the entries of each patch of that place, in the field's file.",
        "  initial: the braces after `internalField #codeStream`, in the field's file.",
        "  exact: an entry of `functions` in system/controlDict. It writes the solution at the "
        "cells' centres, and prints the L2 error.",
        "Fields are named as the unknowns. A wedge has its axis along y, and z = 0 in its middle.",
    )
    # OpenFOAM's macros, which would replace a name wherever it stands.
    keywords = (
        f"{CppWriter.keywords} Foam Log Debug DebugInfo DebugPout NotImplemented FUNCTION_NAME "
        "FatalErrorInFunction WarningInFunction InfoInFunction forAll OPENFOAM NoRepository"
    )

    def __init__(self, program: Program, blocks: Sequence[FoamBlock] = ()) -> None:
        super().__init__(program)
        self.require_closed()
        self._blocks = blocks

    @classmethod
    def of(cls, subject: DataSubject) -> OpenFoamWriter:
        words = vocabulary_for(subject, cls)
        blocks = list(foam_blocks(subject, words))
        routines = [routine for block in blocks for routine in block.routines]
        return cls(data_program(subject, words, routines, cls), blocks)

    def routine(self, routine: Routine) -> Lines:
        """Blocks write their own."""
        return []

    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        yield self.comment(*self.program.header)
        yield from map(self._block, self._blocks)

    def _block(self, block: FoamBlock) -> Lines:
        first, *others = block.routines
        kind = "vector" if block.is_vector else "scalar"
        entries = _TEMPLATES[block.kind].format(
            self._evaluation(first, block.is_vector),
            *(self._evaluation(routine, is_vector=False) for routine in others),
            name=first.name,
            field=block.field,
            type=kind,
            Type=kind.title(),
            zero="(0 0 0)" if block.is_vector else "0",
            sign="+" if block.kind == "sink" else "-",
        )
        lines = entries.splitlines()[1:]
        if self.program.time not in first.arguments:
            lines = [line for line in lines if "const scalar t =" not in line]
        include = ["codeInclude", "#{", *self.indented(self._definitions(block)), "#};"]
        return [
            *self.comment(*block.remarks),
            first.name,
            "{",
            *self.indented(include),
            *lines,
            "}",
        ]

    def _definitions(self, block: FoamBlock) -> Lines:
        used = variables_read(step for routine in block.routines for step in routine.body)
        constants = tuple(c for c in self.program.constants if c.variable in used)
        printer = OpenFoamWriter(replace(self.program, constants=constants))
        parts = printer.in_namespace([*map(printer.definition, block.routines)])
        code = [line for part in parts for line in part]
        mesh = ['#include "fvMesh.H"', '#include "volFields.H"'] * (block.kind == "initial")
        return [*self.includes(code), *mesh, *code]

    def _evaluation(self, routine: Routine, is_vector: bool) -> str:
        """At the point p. A vector of OpenFOAM's has three components in any dimension."""
        program = self.program
        supplied = {x: f"p[{k}]" for k, x in enumerate(program.coordinates)}
        supplied |= {n: f"normals[i][{k}]" for k, n in enumerate(program.normal)}
        arguments = ", ".join(supplied.get(variable, "t") for variable in routine.arguments)
        call = f"::{NAMESPACE}::{routine.name}({arguments})"
        if not is_vector:
            return call
        if not routine.result.shape:
            return f"vector({call}, 0, 0)"
        last = "v[2]" if routine.result.shape == (3,) else "0"
        return f"[](const auto& v) {{ return vector(v[0], v[1], {last}); }}({call})"
