"""Imports run only towards `schemas`, and every folder is installed."""

import ast
import tomllib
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


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for layer in MAY_IMPORT for path in (ROOT / layer).rglob("*.py")}
    names = {".".join(("marginwatch", *folder.relative_to(ROOT).parts)) for folder in folders}
    assert names | {"marginwatch"} == set(listed)
