"""Imports go one way."""

import ast
from pathlib import Path

import pytest

import biasmap

ROOT = Path(biasmap.__file__).parent
ORDER = [
    "core",
    "ingest",
    "rf",
    "devices",
    "extraction",
    "storage",
    "demo",
    "laws",
    "exports",
    "models",
    "dashboards",
    "pipeline",
    "tasks",
    "flows",
    "commands",
]


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("package", ORDER)
def test_a_package_imports_only_those_before_it(package):
    later = ORDER[ORDER.index(package) + 1 :]
    assert [name for name in imports(package) if name[0] == "biasmap" and set(name[1:2]) & set(later)] == []


def test_only_flows_and_tasks_import_prefect():
    assert {p for p in ORDER if any(name[0].startswith("prefect") for name in imports(p))} == {
        "flows",
        "tasks",
    }
