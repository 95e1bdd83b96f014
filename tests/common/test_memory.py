"""The guard on memory, under the limits of a process and of a container."""

import math
import sys

import pytest

import gspsx as gx
from gspsx._common import memory


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says how much is in use")
@pytest.mark.parametrize(("kind", "heading"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_a_limit_that_is_set_later_counts_less_what_is_in_use(monkeypatch, tmp_path, kind, heading):
    import resource

    memory.require(5e7, "This", "")
    (tmp_path / "status").write_text(f"Name:\tpython\n{heading}:\t  700000 kB\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    limits = {getattr(resource, kind): 10**9}
    monkeypatch.setattr(resource, "getrlimit", lambda which: (limits.get(which, resource.RLIM_INFINITY),) * 2)
    memory.require(2e7, "This", "")
    with pytest.raises(gx.ModelError, match="400 MB of memory, and this process's limit leaves 283 MB"):
        memory.require(5e7, "This", "")


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        ("0::/jobs/7", {"jobs/7/memory.max": "300", "jobs/memory.max": "max", "jobs/8/memory.max": "1"}, 300),
        ("0::/jobs/7", {"jobs/7/memory.max": "max", "jobs/memory.max": "200"}, 200),
        ("5:cpu:/a\n4:memory:/b", {"memory/a/memory.limit_in_bytes": "1", "memory/b/memory.limit_in_bytes": "40"}, 40),
        ("0::/as/the/host/names/it", {"memory.max": "500"}, 500),
        ("0::/", {"memory.max": "max"}, math.inf),
    ],
)
def test_the_tightest_control_group_above_the_process_counts(tmp_path, membership, files, limit):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.cgroup_limit(tmp_path / "membership", tmp_path) == limit
