"""Compiling LaTeX in tests, and reading its formulas back."""

import re
import subprocess

import sympy


def assert_compiles(pdflatex, source, folder):
    (folder / "test.tex").write_text(source, encoding="ascii")
    command = [pdflatex, "-no-shell-escape", "-interaction=nonstopmode", "-draftmode", "test.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
    log = (folder / "test.log").read_text(errors="replace")
    assert re.findall(r"^(?:!|Overfull|Missing character).*", log, re.MULTILINE) == []
    assert run.returncode == 0


_PLAIN = {
    r"\\(?:left|right|biggl|biggr)": "",
    r"\\thinspace|\\,|\\times": "*",
    r"\\mathrm\{e\}": "E",
    r"\\mathrm\{ln\}": "log",
    r"\\mathrm\{(\w+)\}": r"\1",
    r"(sin|cos)\^\{(\d+)\}": r"Lambda(z, \1(z)**\2)",
    r"\\pi": "pi",
    r"\\dot\{u\}": "rate",
    r"_\{i - 1\}": "_behind",
    r"_\{i \+ 1\}": "_ahead",
    r"_\{(\w)\}": r"_\1",
    r"\\begin\{bmatrix\}": "Matrix([[",
    r"\\end\{bmatrix\}": "]])",
    r"\\cr": "], [",
    "&": ",",
}
_NESTED = {
    r"\^\{([^{}]*)\}": r"**(\1)",
    r"\\sqrt\{([^{}]*)\}": r"sqrt(\1)",
    r"\\frac\{([^{}]*)\}\{([^{}]*)\}": r"((\1)/(\2))",
}


def read_latex(source):
    """What a reader would take the formula to mean, independently of how it was made."""
    for pattern, replacement in _PLAIN.items():
        source = re.sub(pattern, replacement, source)
    while "{" in source:
        before = source
        for pattern, replacement in _NESTED.items():
            source = re.sub(pattern, replacement, source)
        assert source != before, source
    return sympy.sympify(source)
