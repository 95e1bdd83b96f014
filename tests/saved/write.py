"""Write a format version's test files, with the values that each gave when it was saved.

    python tests/saved/write.py

It writes the folder of the current version, which holds the things of ``kinds.py``, and under ``paths`` those of
``paths.py``, compressed. Run it again whenever that version changes. Once it is released, its folder stays for ever.
"""

import json
import lzma
from pathlib import Path

import kinds
import paths

from gspsx._io.saved.schema import VERSION


def write_kinds(folder):
    expected = {}
    for name, thing in kinds.things():
        thing.save(folder / f"{name}.nc")
        expected[name] = kinds.values(thing)
    (folder / "values.json").write_text(json.dumps(expected))


def write_paths(folder):
    expected = {}
    for make, takes_its_path in paths.PATHS.items():
        name, thing = make.__name__, make()
        assert takes_its_path(thing), name
        file = folder / f"{name}.nc"
        thing.save(file)
        file.with_suffix(".nc.xz").write_bytes(lzma.compress(file.read_bytes()))
        file.unlink()
        expected[name] = paths.values(name, thing)
    (folder / "values.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    destination = Path(__file__).parent / f"version{VERSION}"
    (destination / "paths").mkdir(parents=True, exist_ok=True)
    write_kinds(destination)
    write_paths(destination / "paths")
