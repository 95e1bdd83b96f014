"""Each test builds a small package around a copy of the module, and runs it in new processes."""

import os
import shutil
import subprocess
import sys

import pytest

from gspsx._common import compiling

CALLEE = "from toy._common.compiling import compiled\n@compiled\ndef inner(x):\n    return x + {}\n"
CALLER = """
from toy._common.compiling import compiled
from toy.callee import inner
@compiled
def outer(x):
    return 10 * inner(x)
"""


@pytest.fixture
def toy(tmp_path):
    package = tmp_path / "toy"
    (package / "_common").mkdir(parents=True)
    shutil.copy(compiling.__file__, package / "_common")
    (package / "callee.py").write_text(CALLEE.format(1))
    (package / "caller.py").write_text(CALLER)
    return package


def run(package, **environment):
    """Return the result, and the number of loads from the cache."""
    code = "from toy.caller import outer; print(outer(1), sum(outer.stats.cache_hits.values()))"
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=package.parent, env=inherited | environment, text=True).split()


def test_an_edit_reaches_cached_callers_in_other_files(toy):
    assert [run(toy), run(toy)] == [["20", "0"], ["20", "1"]]
    (toy / "callee.py").write_text(CALLEE.format(2))
    assert run(toy) == ["30", "0"]


def test_it_works_where_nothing_can_be_written(toy):
    blocked = toy / "__pycache__"
    blocked.touch()  # a file in the place of each folder stops even root, as permissions would not
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked / "home"))
    assert [run(toy, **homes), run(toy, **homes)] == [["20", "0"], ["20", "0"]]
