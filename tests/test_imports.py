"""The package's imports form no circle.

The contracts in pyproject.toml compare sibling modules, and so miss a circle that runs through an ``__init__.py``.
"""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gspsx"


def circle_among(sources):
    """Return a circle among modules, given their code by name, or None. Imports count wherever they stand."""
    graph = {name: set() for name in sources}
    for name, source in sources.items():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                graph[name].update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                members = [f"{node.module}.{alias.name}" for alias in node.names]
                graph[name].update(member if member in sources else node.module for member in members)
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_import_closes_a_circle():
    sources = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        sources[name] = path.read_text(encoding="utf-8")
    assert "gspsx" in sources
    assert circle_among(sources) is None


@pytest.mark.parametrize("back", ["import a", "def f():\n    from a import name", "if TYPE_CHECKING:\n    import a"])
def test_a_circle_through_a_package_is_seen(back):
    assert set(circle_among({"a": "from a import b", "a.b": back})) == {"a", "a.b"}
