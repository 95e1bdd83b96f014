"""Saved files that reach each algebra and each rule give what they gave when they were written."""

import json
import lzma
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from saved import paths

import gspsx as gx

FILES = sorted(Path(__file__).parent.glob("version*/paths/*.nc.xz"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parents[1].name} {file.name.split('.')[0]}")
def test_each_path_gives_what_it_gave(file, tmp_path):
    name = file.name.split(".")[0]
    expected = json.loads((file.parent / "values.json").read_text())[name]
    (tmp_path / "old.nc").write_bytes(lzma.decompress(file.read_bytes()))
    found = paths.values(name, gx.load(tmp_path / "old.nc"))
    assert found.keys() == expected.keys()
    for result in expected:
        assert_allclose(found[result], expected[result], rtol=1e-7, atol=1e-9, err_msg=result)
