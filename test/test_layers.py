"""The package's structure: imports point down the layers, and each class name is used once."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = (
    "cli",
    "nodes",
    "learning",
    "view",
    "files",
    "simulation",
    "control",
    "synthesis",  # only its public names: the layers inside it follow
    "synthesis.planning",
    "synthesis.identification",
    "synthesis.solvers",
    "synthesis.core",
    "errors",
)
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "ddcs_ros").rglob("*.py")
    if path.relative_to(ROOT).parts[1] not in ("__init__.py", "action", "msg")
}


def imported(node, *, for_types):
    """Our modules that are imported under `node`, inside functions too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names if alias.name in TREES)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "Imports are absolute."
        for alias in node.names:
            names = (f"{node.module}.{alias.name}", node.module)
            yield from [name for name in names if name in TREES][:1]
    elif for_types or not (isinstance(node, ast.If) and "TYPE_CHECKING" in ast.dump(node.test)):
        for child in ast.iter_child_nodes(node):
            yield from imported(child, for_types=for_types)


def depth(module):
    found = [i for i, layer in enumerate(LAYERS) if f"{module}.".startswith(f"ddcs_ros.{layer}.")]
    assert found, f"{module} is in no layer."
    return max(found)


def test_imports_point_down_the_layers():
    upwards = [
        (module, other)
        for module, tree in TREES.items()
        for other in imported(tree, for_types=True)
        if depth(other) < depth(module)
    ]
    assert not upwards


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imported(tree, for_types=False)) for module, tree in TREES.items()}
    assert "ddcs_ros.synthesis.planning.methods" in graph["ddcs_ros.synthesis"]
    TopologicalSorter(graph).prepare()  # Its CycleError lists the circle.


def test_solvers_know_nothing_of_data_models_or_schedules():
    values = {f"ddcs_ros.synthesis.core.{n}" for n in ("dataset", "model", "problem", "schedule")}
    for module, tree in TREES.items():
        if module.startswith("ddcs_ros.synthesis.solvers"):
            assert not values & set(imported(tree, for_types=True)), module


def test_no_two_public_classes_share_a_name():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert not [name for name, count in names.items() if count > 1]
