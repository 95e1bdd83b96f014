"""The code in the README and the manual runs as it is written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from gspsx._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in path.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    """Python blocks share a namespace. Shell blocks that start with gspsx run in the same folder.

    A page's first command goes through the installed script. The others run here, since a new process starts slowly.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace, has_run_script = {}, False
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), flags=re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif code.startswith("gspsx "):
            lines = code.splitlines()
            if not has_run_script:
                subprocess.run(["bash", "-ec", lines.pop(0)], check=True)
                has_run_script = True
            for line in lines:
                program, *words = shlex.split(line, comments=True)
                assert (program, main(words)) == ("gspsx", 0), line


def test_the_reference_lists_every_public_name():
    import gspsx

    page = (ROOT / "docs/api.rst").read_text()
    assert [name for name in gspsx.__all__ if not re.search(rf"(^ +|gspsx\.){name}$", page, flags=re.MULTILINE)] == []


def test_the_baselines_export_nothing_private():
    from gspsx import baselines

    assert baselines.__all__
    for name in baselines.__all__:
        assert not name.startswith("_")
        assert getattr(baselines, name).__module__.startswith("gspsx.baselines")
