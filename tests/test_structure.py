import ast
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import epifront

grimp = pytest.importorskip("grimp")


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("epifront", cache_dir=None)
    names = sorted(graph.modules)
    imports = [graph.find_modules_directly_imported_by(name) for name in names]
    labels = connected_components(
        np.array([[other in used for other in names] for used in imports]), connection="strong"
    )[1]
    assert [name for name, label in zip(names, labels, strict=True) if (labels == label).sum() > 1] == []


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def private_members(tree):
    """Those that its classes declare, and those that it assigns to any object."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            targets = getattr(member, "targets", [getattr(member, "target", member)])
            yield from (getattr(target, "id", getattr(target, "name", "")) for target in targets)


def attribute_read(node):
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr"):
        return getattr(node.args[1], "value", None)
    return getattr(node, "attr", None)


def trespasses(sources):
    """`sources` maps each path below epifront to its text. Private names of other libraries are not our concern."""
    trees, owners = {path: ast.parse(text) for path, text in sources.items()}, defaultdict(set)
    package = {path: Path(path).parts[0].removesuffix(".py") for path in sources}
    for path, tree in trees.items():
        for name in filter(is_private, private_members(tree)):
            owners[name].add(package[path])
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("epifront."):
                if node.module.split(".")[1] != package[path]:
                    yield from ((path, alias.name) for alias in node.names if is_private(alias.name))
            elif (name := attribute_read(node)) in owners and package[path] not in owners[name]:
                yield path, name


def test_no_private_name_is_used_outside_its_package():
    root = Path(epifront.__file__).parent
    assert list(trespasses({path.relative_to(root): path.read_text("utf-8") for path in root.rglob("*.py")})) == []


@pytest.mark.parametrize("use", ["front._wave", "getattr(front, '_wave')", "from epifront.waves.result import _wave"])
def test_a_use_of_a_private_name_is_seen(use):
    sources = {"waves/result.py": "class Front:\n    _wave: int", "waves/front.py": use, "studies/axis.py": use}
    assert list(trespasses(sources)) == [("studies/axis.py", "_wave")]
