"""The package's layout keeps to docs/architecture.md."""

import ast
from collections import Counter

import pytest

from adareg.storage.provenance import PACKAGE

LAYERS = [
    ["errors"],
    ["geometry"],
    ["settings"],
    ["storage"],
    ["inputs"],
    ["fem"],
    ["linear"],
    ["method"],
    ["run"],
    ["report"],
    ["conditioning", "plots", "plan"],
    ["cli"],
    ["api"],
    ["__init__", "__main__"],
]
HEIGHTS = {name: height for height, names in enumerate(LAYERS) for name in names}
TREES = {
    path.relative_to(PACKAGE).with_suffix(""): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}


def imports(tree):
    """Those inside functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def imported_by(folder):
    trees = [tree for path, tree in TREES.items() if path.is_relative_to(folder)]
    assert trees
    return {name for tree in trees for name in imports(tree)}


@pytest.mark.parametrize("package", sorted({path.parts[0] for path in TREES}))
def test_a_package_imports_only_those_below_it(package):
    own = {name.split(".")[1] for name in imported_by(package) if name.startswith("pipeline_src.")}
    assert {other for other in own - {package} if HEIGHTS[other] >= HEIGHTS[package]} == set()


@pytest.mark.parametrize(
    "package", ["geometry", "settings", "storage", "inputs", "plots", "report", "plan"]
)
def test_short_jobs_need_no_finite_elements(package):
    heavy = (
        "dolfinx",
        "petsc4py",
        *(f"pipeline_src.{n}" for n in ("fem", "linear", "method", "run")),
    )
    assert {name for name in imported_by(package) if name.startswith(heavy)} == set()


def test_the_paper_knows_nothing_of_the_other_formulations():
    others = ("adareg.general", "adareg.energy")
    assert {name for name in imported_by("method/paper") if name.startswith(others)} == set()


def test_only_their_list_names_the_terms():
    terms = "adareg.general.terms."
    for path, tree in TREES.items():
        named = {name.removeprefix(terms) for name in imports(tree) if name.startswith(terms)}
        if path.parts[-2:] == ("tuning", "penalty"):  # γ is a parameter of these terms alone
            named = {name for name in named if not name.startswith("limits.")}
        if path.parts[-2:] == ("tuning", "noise"):  # it measures any term of this kind
            named.discard("misfit.Misfit")
        assert "terms" in path.parts or named <= {"TERMS"}


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []
