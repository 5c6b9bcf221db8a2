"""The layout of the two packages keeps to docs/architecture.md."""

import ast
from graphlib import TopologicalSorter
import re
import sys

from helpers import ROOT
import pytest

import adareg
import pipeline_src
from pipeline_src._forwarding import MOVED

pytestmark = pytest.mark.quick

CORE_LAYERS = [
    ["errors"],
    ["geometry"],
    ["storage"],
    ["parallel"],
    ["fem"],
    ["step"],
    ["marking"],
    ["regularisation"],
    ["parameters"],
    ["linear"],
    ["exact"],
    ["target"],
    ["problem"],
    ["iteration"],
    ["loop"],
    ["paper", "run"],
    ["conditioning"],
]
TOOL_LAYERS = [
    ["shadowing"],
    ["dolfinx_check", "errors", "interpolant", "launch"],
    ["geometry", "settings"],
    ["readers"],
    ["storage"],
    ["case"],
    ["quadrature"],
    ["problems"],
    ["run", "report"],
    ["plots", "workflow"],
    ["cli", "api"],
    ["__init__", "__main__"],
]
HEIGHTS = {
    f"{package}.{name}": (package == "adareg", height)
    for package, layers in (("pipeline_src", CORE_LAYERS), ("adareg", TOOL_LAYERS))
    for height, names in enumerate(layers)
    for name in names
}
CORE_LIBRARIES = "basix dolfinx ffcx h5py isal mpi4py netCDF4 numpy petsc4py psutil slepc4py ufl"
TEXTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text()
    for package in ("pipeline_src", "adareg")
    for path in (ROOT / package).rglob("*.py")
}
TREES = {name: ast.parse(text) for name, text in TEXTS.items()}
FORWARDING = [
    name
    for name in TREES
    for part in ("__init__", "__main__", "_forwarding")
    if name.startswith(f"pipeline_src.{part}")
]
CORE = [name for name in TREES if name.startswith("pipeline_src.") and name not in FORWARDING]


def imports(module):
    """Those inside functions too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def layer_of(name):
    return ".".join(name.split(".")[:2])


def imported_by(layer):
    modules = [name for name in TREES if layer_of(name) == layer and name not in FORWARDING]
    assert modules
    return {name for module in modules for name in imports(module)}


@pytest.mark.parametrize("layer", sorted({layer_of(n) for n in TREES.keys() - set(FORWARDING)}))
def test_a_layer_imports_only_those_below_it(layer):
    own = {layer_of(n) for n in imported_by(layer) if n.startswith(("pipeline_src.", "adareg."))}
    assert {other for other in own - {layer} if HEIGHTS[other] >= HEIGHTS[layer]} == set()


def test_the_core_imports_only_itself_and_its_libraries():
    imported = {name.partition(".")[0] for module in CORE for name in imports(module)}
    assert imported - sys.stdlib_module_names == {"pipeline_src", *CORE_LIBRARIES.split()}
    forwarded = tuple(MOVED)
    for module in TREES.keys() - set(FORWARDING):
        assert [name for name in imports(module) if name.startswith(forwarded)] == []


def test_the_tool_has_all_that_the_core_forwards():
    assert set(pipeline_src.__all__) <= set(adareg.__all__)
    for name in pipeline_src.__all__:
        assert getattr(pipeline_src, name) is getattr(adareg, name)


CLASSES = {
    node.name: node for tree in TREES.values() for node in tree.body if type(node) is ast.ClassDef
}


def inherited(node):
    """The names of all that a class's bases in our packages define."""
    for base in node.bases:
        if parent := CLASSES.get(ast.unparse(base).partition("[")[0]):
            yield from (getattr(child, "name", "") for child in parent.body)
            yield from inherited(parent)


def public_definitions(node, overriding=()):
    for child in node.body:
        is_definition = isinstance(child, ast.ClassDef | ast.FunctionDef)
        if is_definition and not child.name.startswith("_") and child.name not in overriding:
            yield child
            if isinstance(child, ast.ClassDef):
                yield from public_definitions(child, set(inherited(child)))


def test_all_that_is_public_has_a_docstring():
    definitions = ((name, node) for name in TREES for node in public_definitions(TREES[name]))
    assert [
        f"{name}.{node.name}" for name, node in definitions if not ast.get_docstring(node)
    ] == []


@pytest.mark.parametrize(
    "package", ["geometry", "settings", "readers", "storage", "plots", "report", "workflow"]
)
def test_short_jobs_need_no_finite_elements(package):
    heavy = (
        "dolfinx",
        "petsc4py",
        *(f"pipeline_src.{name}." for name in ("fem", "linear", "paper", "problem", "loop")),
        *(f"adareg.{name}." for name in ("case", "quadrature", "problems", "run")),
    )
    assert {name for name in imported_by(f"adareg.{package}") if name.startswith(heavy)} == set()


def test_only_their_list_names_the_terms():
    terms = "adareg.problems.general.terms."
    for module in TREES:
        named = {name.removeprefix(terms) for name in imports(module) if name.startswith(terms)}
        if module.endswith(("tuning.excess", "tuning.feasibility")):  # they are about these terms
            named = {name for name in named if not name.startswith("limits.")}
        if module.endswith("tuning.noise"):  # it measures any term of this kind
            named.discard("misfit.Misfit")
        assert module.startswith(terms) or named <= {"TERMS", "Term"}


def file_of(name):
    """The module that has to be loaded for an imported name, if it is one of ours."""
    while name and name not in TREES and f"{name}.__init__" not in TREES:
        name = name.rpartition(".")[0]
    return name if name in TREES or not name else f"{name}.__init__"


def test_no_files_import_each_other():
    graph = {module: set(map(file_of, imports(module))) - {"", module} for module in TREES}
    assert "pipeline_src.problem" in graph["pipeline_src.loop"]
    TopologicalSorter(graph).prepare()  # it raises for a cycle


def test_only_the_reader_of_earlier_files_goes_by_the_formulations_name():
    reading = re.compile(r"""\.formulation\b|["']formulation["']""")
    assert sorted(module for module, text in TEXTS.items() if reading.search(text)) == [
        "pipeline_src.run.recorder",  # which only stores it
        "pipeline_src.storage.traits",
    ]


def test_no_packages_init_holds_an_algorithm():
    for module, tree in TREES.items():
        if module.endswith("__init__"):
            defined = [node for node in tree.body if type(node) in (ast.ClassDef, ast.FunctionDef)]
            assert {node.name for node in defined} <= {"__getattr__", "__dir__"}, module


def test_each_folder_of_tests_stands_for_one_of_the_source():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (ROOT / folder).is_dir()} == {"end_to_end"}
