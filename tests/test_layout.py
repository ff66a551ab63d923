"""The source tree keeps the shape that the manual's page on the architecture describes."""

import ast
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("planning", "relaxations", "reductions", "banditplan_base")
SOURCES = [path.relative_to(ROOT) for package in PACKAGES for path in (ROOT / package).rglob("*.py")]


def test_a_folder_holds_at_most_twenty_modules():
    sizes = Counter(path.parent for path in SOURCES)
    assert len(sizes) > len(PACKAGES)
    assert {folder: size for folder, size in sizes.items() if size > 20} == {}


@pytest.mark.slow
def test_no_package_imports_a_private_module_or_name_of_another():
    def private_imports(path):
        for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module:
                package, *modules = node.module.split(".")
                names = [*modules, *(alias.name for alias in node.names)]
                if package in PACKAGES and package != path.parts[0]:
                    yield from (f"{path}: {name}" for name in names if name.startswith("_"))

    assert [found for path in SOURCES for found in private_imports(path)] == []
