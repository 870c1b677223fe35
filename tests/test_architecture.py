"""What each folder may import, and what is written in one place only."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import symfem as sf

PACKAGE = Path(sf.__file__).parent
BELOW_OUTPUT = "language elements linalg mesh forms kernels fem evaluation exact io"
# Every folder may import `base` too.
MAY_IMPORT = {
    "base": "",
    "language": "",
    "elements": "",
    "linalg": "",
    "mesh": "elements language",
    "forms": "language elements",
    "kernels": "forms language elements",
    "fem": "elements mesh kernels linalg",
    "solvers": "linalg",
    "adaptivity": "elements mesh kernels fem solvers evaluation",
    "exact": "forms language elements",
    "evaluation": "language elements mesh kernels fem",
    "io": "language elements mesh fem evaluation",
    "output": BELOW_OUTPUT,
    "runs": f"{BELOW_OUTPUT} solvers",
    "pipeline": f"{BELOW_OUTPUT} solvers output runs",
    "verification": f"{BELOW_OUTPUT} solvers output pipeline",
    "api": f"{BELOW_OUTPUT} solvers output pipeline verification adaptivity",
    "cli": f"{BELOW_OUTPUT} solvers output pipeline verification adaptivity api",
}
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
}


def folder(module):
    return module.partition(".")[0]


def imports(module):
    """All that a module imports, late or only for types too. Our own names lose their `symfem.`."""
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = module.split(".")[: -node.level] if node.level else []
            base = [*parents, *filter(None, (node.module or "").split("."))]
            for alias in node.names:
                whole = ".".join([*base, alias.name])
                yield ("." if node.level else "") + (whole if whole in SOURCES else ".".join(base))


IMPORTS = {module: set(imports(module)) for module in SOURCES}
OWN = {
    m: {name[1:] for name in names if name[0] == "." and name[1:]} for m, names in IMPORTS.items()
}


def test_the_folders_are_those_of_the_manual():
    assert set(map(folder, SOURCES)) == {*MAY_IMPORT, "__init__", "__main__"}
    manual = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert [name for name in MAY_IMPORT if not re.search(rf"`{name}(/|\.py)`", manual)] == []


@pytest.mark.parametrize("name", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(name):
    allowed = {name, "base", *MAY_IMPORT[name].split()}
    used = {(m, other) for m in SOURCES if folder(m) == name for other in OWN[m]}
    assert used
    assert {(m, other) for m, other in used if folder(other) not in allowed} == set()


def test_no_module_imports_itself_in_a_circle():
    TopologicalSorter(OWN).prepare()
    assert sum(map(len, OWN.values())) > len(SOURCES)


def test_the_numerical_folders_name_no_sympy():
    users = {folder(m) for m, names in IMPORTS.items() if "sympy" in map(folder, names)}
    assert "forms" in users
    assert not users & {"base", "linalg", "solvers", "fem", "io"}


def test_solvers_and_meshes_load_no_sympy_even_indirectly():
    plain = [m for m in SOURCES if folder(m) in ("base", "linalg", "solvers")]
    modules = [f"symfem.{m}" for m in (*plain, "mesh.mesh", "io.mesh_files")]
    program = f"import sys, {', '.join(modules)}; print('sympy' in sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == "False"


@pytest.mark.parametrize(
    ("pattern", "homes"),
    [
        (r"lambdify\(", {"kernels.printer", "kernels.poles"}),
        (r"_sparsetools|amg_core", {"linalg.compressed", "linalg.coarsening", "linalg.multigrid"}),
        (
            r"[Hh]ermite",
            {
                "elements.families",
                "forms.element_choice",
                "io.saved_runs",
                "output.derivation.basis",
            },
        ),
    ],
)
def test_what_is_named_in_few_places(pattern, homes):
    assert {m for m, source in SOURCES.items() if re.search(pattern, source)} == homes


def test_a_class_name_has_one_meaning():
    names = Counter(re.findall(r"^class ([A-Z]\w*)", "\n".join(SOURCES.values()), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_nothing_decides_by_the_wording_of_a_message():
    """But for SuperLU's, which is all that it gives."""
    pattern = r'" (not )?in (str\(\w+\)|\w*\.?message|doubt|d\b)'
    assert {m for m, source in SOURCES.items() if re.search(pattern, source)} == {"linalg.factors"}
