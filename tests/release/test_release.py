"""The two promises: programs written for a release keep working, and what it stored still opens.

These are the only tests whose expected values are symfem's own output.
"""

import json
import pickle
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from release import pins

import symfem as sf

RELEASE = Path(__file__).with_name("1.0.0")
PROBLEMS = pins.problems()
FILES = [
    "cantilever.toml",
    "cavity.toml",
    "cook.toml",
    "kovasznay.toml",
    "l-shape.toml",
    "rod.toml",
]
TEXTS = json.loads((RELEASE / "signatures.json").read_text(encoding="utf-8"))

# The meshes are very coarse on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::symfem.SymfemWarning")


def assert_same(found, pinned, what=""):
    assert (found.shape, found.dtype.kind) == (pinned.shape, pinned.dtype.kind), what
    if pinned.dtype.kind in "fc":
        slack = 1e-9 * abs(pinned).max(initial=0) + 1e-14
        np.testing.assert_allclose(found, pinned, rtol=0, atol=slack, err_msg=what)
    else:
        np.testing.assert_array_equal(found, pinned, err_msg=what)


def assert_pinned(found, prefix):
    assert found
    with np.load(RELEASE / "numbers.npz") as pinned:
        for key, value in found.items():
            assert_same(value, pinned[prefix + key], key)


@pytest.fixture(scope="module")
def unpickled():
    pytest.importorskip("sympy", "1.14", reason="an older SymPy cannot read a newer one's pickles")
    return pickle.loads((RELEASE / "problems.pickle").read_bytes())


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_system_is_solved_in_the_same_order(name):
    assert_pinned(pins.numbers(*PROBLEMS[name]), f"{name}: ")


def test_exact_matrices_keep_their_order():
    assert_pinned(pins.exact_matrices(), "")


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_pickled_problem_solves_and_can_be_changed(name, unpickled):
    problem, options = unpickled[name], PROBLEMS[name][1]
    assert_pinned(pins.solved(problem, options), f"{name}: ")
    copy = pickle.loads(pickle.dumps(problem.replace(title="A copy")))
    assert_pinned(pins.solved(copy, options), f"{name}: ")
    assert "derivation" in problem.graph.runs


def test_a_pickled_mesh_keeps_its_parts():
    mesh, kite = pickle.loads((RELEASE / "mesh.pickle").read_bytes()), pins.kite()
    assert isinstance(mesh, sf.Mesh)
    assert_same(mesh.points, kite.points)
    assert_same(mesh.cells, kite.cells)
    for parts in ("regions", "boundaries"):
        np.testing.assert_equal(getattr(mesh.refine(), parts), getattr(kite.refine(), parts))


@pytest.mark.parametrize("name", FILES)
def test_a_problem_file_means_the_same(name):
    assert_pinned(pins.answer_of_file(sf.load(RELEASE / name), RELEASE / name), f"{name}: ")


@pytest.mark.parametrize("name", FILES)
def test_a_pickled_problem_from_a_file_means_the_same(name, unpickled):
    assert_pinned(pins.answer_of_file(unpickled[name], RELEASE / name), f"{name}: ")


def contents(path):
    if path.suffix == ".npz":
        with np.load(path) as saved:
            return dict(saved)
    if path.suffix == ".csv":
        header, *rows = path.read_text(encoding="utf-8").splitlines()
        return {"header": np.array(header), "rows": np.loadtxt(rows, delimiter=",")}
    if path.suffix == ".pvd":
        sets = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
        series = {key: np.array([entry[key] for entry in sets]) for key in sets[0]}
        return series | contents(path.with_name(sets[-1]["file"]))
    grid = meshio.read(path)
    return {"points": grid.points, **grid.cells_dict, **grid.point_data}


@pytest.mark.parametrize(
    "file", [f"{name}.{suffix}" for name, kinds in pins.SAVED.items() for suffix in kinds.split()]
)
def test_result_files_keep_their_layout(file, tmp_path):
    problem, options = PROBLEMS[Path(file).stem]
    problem.solve(**options).save(tmp_path / file)
    found = contents(tmp_path / file)
    for key, pinned in contents(RELEASE / file).items():
        assert_same(found[key], pinned, key)


@pytest.mark.parametrize("name", pins.EXPORTED)
def test_exported_routines_keep_their_signatures(name):
    for language, heads in pins.signatures(*PROBLEMS[name]).items():
        assert TEXTS[name][language]
        assert set(TEXTS[name][language]) <= set(heads), language


def test_public_names_keep_their_parameters():
    now = pins.interface()
    for name, pinned in TEXTS["interface"].items():
        by_position = [parameter for parameter in pinned if parameter.startswith("POSITIONAL")]
        assert now[name][: len(by_position)] == by_position, name
        assert set(pinned) <= set(now[name]), name
