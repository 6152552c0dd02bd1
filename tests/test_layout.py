"""Imports run only towards `schemas`, and every folder is installed."""

import ast
import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "schemas": set(),
    "core": {"schemas"},
    "agents": {"core", "schemas"},
    "files": {"core", "schemas"},
    "stream": {"agents", "core", "schemas"},
    "api": {"files", "core", "schemas"},
    "demo": {"stream", "agents", "core", "schemas"},
    "cli": {"demo", "stream", "agents", "files", "core", "schemas"},
}
# Each may import only those before it.
CORE_ORDER = [
    "pricing",
    "products",
    "market",
    "ledger",
    "engine",
    "methods",
    "margin",
    "validation",
]
BANNED = {
    "core": {"asyncio", "time", "socket", "aiokafka", "faust", "logging"},
    "agents": {"aiokafka", "faust"},
}


def imports(layer):
    """The layer or library behind every import in a layer, with its file."""
    for path in (ROOT / layer).rglob("*.py"):
        package = path.relative_to(ROOT).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((alias.name.split(".")[0], path) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                above = package[: len(package) - node.level + 1] if node.level else ()
                yield (*above, *(node.module or node.names[0].name).split("."))[0], path


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_towards_schemas(layer):
    forbidden = MAY_IMPORT.keys() - MAY_IMPORT[layer] - {layer} | BANNED.get(layer, set())
    found = list(imports(layer))
    assert found
    assert [(name, path.name) for name, path in found if name in forbidden | {"marginwatch"}] == []


@pytest.mark.parametrize("folder", CORE_ORDER)
def test_imports_within_core_run_one_way(folder):
    above = set(CORE_ORDER[CORE_ORDER.index(folder) + 1 :])
    depth = len((ROOT / "core").parts)
    found = [
        (path.name, node.module)
        for path in (ROOT / "core" / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.level == len(path.parts) - depth
    ]
    assert found
    assert [(file, module) for file, module in found if module.split(".")[0] in above] == []


def test_the_engine_names_no_margin_method():
    text = "".join(path.read_text() for path in (ROOT / "core/engine").rglob("*.py"))
    assert "Portfolio" in text
    assert re.findall(r"(?i)\bstans\b|\bspan\b|liquidat|add-?on", text) == []


def test_no_class_name_is_used_twice():
    names = Counter(
        node.name
        for layer in MAY_IMPORT
        for path in (ROOT / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for layer in MAY_IMPORT for path in (ROOT / layer).rglob("*.py")}
    names = {".".join(("marginwatch", *folder.relative_to(ROOT).parts)) for folder in folders}
    assert names | {"marginwatch"} == set(listed)
