"""The code in the README and the manual runs as it is written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in path.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    """Python blocks share a namespace. Shell blocks that start with gspsx run in the same folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), flags=re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif code.startswith("gspsx "):
            subprocess.run(["bash", "-ec", code], check=True)


def test_the_reference_lists_every_public_name():
    import gspsx

    page = (ROOT / "docs/api.rst").read_text()
    assert [name for name in gspsx.__all__ if not re.search(rf"(^ +|gspsx\.){name}$", page, flags=re.MULTILINE)] == []


def test_the_baselines_export_nothing_private():
    from gspsx import baselines

    assert [
        name for name in baselines.__all__ if not getattr(baselines, name).__module__.startswith("gspsx.baselines")
    ] == []
