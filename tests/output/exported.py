"""Running exported routines in each language, through a small driver that prints their results."""

import inspect
import subprocess
from typing import NamedTuple

import numpy as np


class Call(NamedTuple):
    """An int is a facet, a bool a region, and a str the name of a function of one real number."""

    routine: str
    arguments: list
    shape: tuple
    is_complex: bool = False


def load(source):
    namespace = {}
    exec(compile(source.encode(), "exported.py", "exec"), namespace)
    return namespace


def call_of(namespace, routine, known):
    """A call with its arguments picked by name; the NumPy version says which it takes."""
    arguments = [known[name] for name in inspect.signature(namespace[routine]).parameters]
    result = np.asarray(_in_numpy(namespace, Call(routine, arguments, ())))
    return Call(routine, arguments, result.shape, np.iscomplexobj(result))


def _in_numpy(namespace, call):
    arguments = (getattr(np, a) if isinstance(a, str) else a for a in call.arguments)
    return namespace[call.routine](*arguments)


def run(language, source, calls, folder, program):
    if language == "numpy":
        namespace = load(source)
        return [np.asarray(_in_numpy(namespace, call)) for call in calls]
    drivers = {"c": _c, "cpp": _cpp, "fortran": _fortran, "matlab": _matlab}
    numbers = iter(printed(*drivers[language](source, calls), folder, program).view(complex))
    results = [
        np.reshape([next(numbers) for _ in range(int(np.prod(call.shape)))], call.shape)
        for call in calls
    ]
    assert next(numbers, None) is None
    return results


def printed(files, commands, folder, program):
    """The numbers that the last command prints."""
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    for first, *rest in commands:
        path = folder / first if first == "driver" else program(first)
        done = subprocess.run([path, *rest], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    return np.array(done.stdout.split(), float)


def _c(source, calls):
    def literal(value):
        if isinstance(value, str | int):
            return value if isinstance(value, str) else str(int(value))
        array = np.asarray(value)
        kind = "double complex" if np.iscomplexobj(array) else "double"
        text = repr(array.tolist()).replace("[", "{").replace("]", "}").replace("j", "*I")
        return f"(const {kind}{_brackets(array.shape)}){text}" if array.shape else text

    lines = []
    for call in calls:
        kind = "double complex" if call.is_complex else "double"
        arguments = ", ".join([*map(literal, call.arguments), *["out"] * bool(call.shape)])
        lines.append(
            f"{{ {kind} out{_brackets(call.shape)}; {'' if call.shape else 'out = '}"
            f"{call.routine}({arguments}); {kind} *flat = ({kind} *)&out;"
            f"for (int k = 0; k < {int(np.prod(call.shape))}; k++)"
            ' printf("%.17g %.17g\\n", creal(flat[k]), cimag(flat[k])); }'
        )
    head = [
        '#include "routines.c"',
        "#include <complex.h>",
        "#include <stdio.h>",
        "int main(void) {",
    ]
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    return {"routines.c": source, "driver.c": "\n".join([*head, *lines, "}\n"])}, [
        ["gcc", *flags, "driver.c", "-o", "driver", "-lm"],
        ["driver"],
    ]


def _cpp(source, calls):
    def literal(value):
        if isinstance(value, str):
            return f"[](double a) {{ return std::{value}(a); }}"
        if np.ndim(value):
            return f"{{{{{', '.join(map(literal, np.asarray(value).tolist()))}}}}}"
        if isinstance(value, complex):
            return f"std::complex<double>({value.real!r}, {value.imag!r})"
        return repr(value).lower()

    head = """
        #include "routines.hpp"
        #include "routines.hpp"
        #include <array>
        #include <cstdio>
        void show(double a, double b = 0) { std::printf("%.17g %.17g\\n", a, b); }
        template <class T> void show(const T& z) { show(z.real(), z.imag()); }
        template <class T, std::size_t n> void show(const std::array<T, n>& entries)
        { for (const T& entry : entries) show(entry); }
        int main() {
    """
    lines = [f"show(symfem::{c.routine}({', '.join(map(literal, c.arguments))}));" for c in calls]
    flags = ["-std=c++17", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    return {"routines.hpp": source, "driver.cpp": "\n".join([head, *lines, "}\n"])}, [
        ["g++", *flags, "driver.cpp", "-o", "driver"],
        ["driver"],
    ]


def _brackets(shape):
    return "".join(f"[{n}]" for n in shape)


def _fortran(source, calls):
    def literal(value):
        if isinstance(value, bool):
            return f".{value}."
        if isinstance(value, str | int):
            return f"d{value}" if isinstance(value, str) else str(value + 1)
        if np.ndim(value):
            entries = ", &\n".join(map(literal, np.ravel(value, order="F").tolist()))
            return f"reshape([{entries}], {list(np.shape(value))})"
        return f"({value.real!r}_8, {value.imag!r}_8)" if type(value) is complex else f"{value!r}_8"

    lines = ["use symfem_element", "implicit none", "intrinsic dsin, dcos, dexp"]
    for call in calls:
        arguments = ", &\n".join([*map(literal, call.arguments), *["out"] * bool(call.shape)])
        shape = f"({', '.join(map(str, call.shape))})" * bool(call.shape)
        lines += [
            "block",
            f"{'complex' if call.is_complex else 'real'}(8) :: out{shape}",
            f"{'call' if call.shape else 'out ='} {call.routine}({arguments})",
            f"print '(2es28.17e3)', cmplx({'transpose' * (len(call.shape) == 2)}(out), kind=8)",
            "end block",
        ]
    flags = ["-std=f2008", "-Wall", "-Werror", "-Wno-unused-dummy-argument", "-fcheck=all"]
    return {"routines.f90": source, "driver.f90": "\n".join([*lines, "end\n"])}, [
        ["gfortran", *flags, "routines.f90", "driver.f90", "-o", "driver"],
        ["driver"],
    ]


def _matlab(source, calls):
    def literal(value):
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, str | int):
            return f"@{value}" if isinstance(value, str) else str(value + 1)
        return repr(np.asarray(value).tolist()).replace("], [", "; ")

    # The warning turns whatever only Octave understands into an error.
    lines = ["warning('error', 'Octave:language-extension');", "routines = symfem_element();"]
    for call in calls:
        lines += [
            f"out = routines.{call.routine}({', '.join(map(literal, call.arguments))}).';",
            "fprintf('%.17g %.17g\\n', [real(out(:)), imag(out(:))].');",
        ]
    lines.append("warning('off', 'Octave:language-extension');")
    return {"symfem_element.m": source, "driver.m": "\n".join(lines)}, [
        ["octave", "--no-gui", "--norc", "--quiet", "driver.m"]
    ]
