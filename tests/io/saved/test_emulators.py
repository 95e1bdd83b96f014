"""A saved emulator keeps its logs, its parts, its helpers and its low floor."""

import numpy as np
import pytest
import xarray as xr

import gspsx as gx
from tests.helpers.emulators import design, product, two_fidelities


@pytest.mark.parametrize(
    ("runs", "inputs", "phrases"),
    [
        (design(40).assign(u=product, v=lambda runs: np.sin(9 * runs.b)), "abc", ["log of the distance", "in 2 parts"]),
        (two_fidelities([0, 0.4, 0.6, 1]), "a", ["leans on"]),
    ],
    ids=["logs and parts", "a helper"],
)
def test_a_loaded_emulator_gives_the_same_bits(runs, inputs, phrases, tmp_path):
    field, new = gx.fit(runs, coords=list(inputs)), design(30, inputs, seed=1)
    field.save(tmp_path / "emulator.nc")
    loaded = gx.load(tmp_path / "emulator.nc")
    for phrase in phrases:
        assert phrase in " ".join(str(loaded.summary()).split())
    for result in (
        lambda each: each.predict(new, quantiles=0.9),
        lambda each: each.sample(new, size=2, rng=0),
        lambda each: each.cross_validate(),
        lambda each: each.importance(),
    ):
        xr.testing.assert_identical(result(loaded), result(field))
