"""The tests mirror the package, and share code through ``helpers`` alone."""

import ast
from pathlib import Path

TESTS = Path(__file__).parent
PACKAGE = TESTS.parent / "gspsx"


def imported_names(path):
    """Yield each part of every dotted name that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module or "").split(".")
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                yield from alias.name.split(".")


def test_no_file_imports_a_test():
    test_modules = {path.stem for path in TESTS.rglob("test_*.py")} | {"conftest"}
    importers = [path for path in TESTS.rglob("*.py") if test_modules.intersection(imported_names(path))]
    assert importers == []


def test_each_folder_of_tests_is_named_for_a_part_of_the_package():
    parts = {path.relative_to(PACKAGE).with_suffix("").as_posix().lstrip("_") for path in PACKAGE.rglob("*")}
    folders = {path.parent.relative_to(TESTS).as_posix() for path in TESTS.glob("*/**/test_*.py")}
    assert folders - parts <= {"saved"}  # which holds the files of earlier releases
