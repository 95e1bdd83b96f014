"""Chunked data with more realizations than are read at once."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._common import memory
from gspsx._io.saved import read
from gspsx._labels.data import records, stream

SITES, DAYS, SAMPLED = 25, 200, 20
ROLES = {"coords": ("x", "y"), "responses": "v"}
OFFSETS = gx.Model(gx.Exponential(range=5), 1.0, nugget=0.3, **ROLES)
MODEL = gx.Model(gx.Exponential(range=3), 1.0, nugget=0.1, trend="constant", persistent=OFFSETS, **ROLES)
TARGETS = pd.DataFrame({"x": [1.0, 5.0, 8.0], "y": [2.0, 5.0, 9.0]})


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(stream, "_SAMPLE_VALUES", SAMPLED * SITES)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, 10, (SITES, 2)), columns=["x", "y"])
    days = MODEL.simulate(sites, size=DAYS, rng=0).rename(sample="day")
    days.v[60:140, 0] = np.nan
    return days.assign_coords(day=pd.date_range("2020", periods=DAYS))


@pytest.fixture
def most_read(monkeypatch):
    """The numbers of realizations that have been put in memory together."""
    counts, original = [], records.SortedRecords.__init__

    def counted(self, *arguments):
        original(self, *arguments)
        counts.append(len(self.values))

    monkeypatch.setattr(records.SortedRecords, "__init__", counted)
    return counts


@given(st.integers(1, 500), st.integers(0, 500))
def test_a_sample_has_one_from_each_stretch(length, count):
    count = min(count, length)
    positions = stream.spread(length, count)
    assert len(positions) == count
    for number, position in enumerate(positions):
        assert number * length // count <= position < (number + 1) * length // count


def test_a_sample_meets_every_hour_of_the_day():
    assert len(set(stream.spread(24 * 100, 100) % 24)) == 24


def test_a_fit_and_its_maps_never_hold_all_the_realizations(data, most_read, tmp_path):
    field = gx.fit(data.chunk(day=10), kernel=gx.Exponential())
    assert field.model.persistent is not None
    assert f"read {SAMPLED} of the {DAYS} realizations" in field.summary()
    gx.write(field.predict(TARGETS), tmp_path / "maps.zarr")
    field.predict(TARGETS, average=True).compute()
    assert max(most_read) <= 2 * SAMPLED
    found, best = xr.open_zarr(tmp_path / "maps.zarr").compute(), MODEL.condition(data).predict(TARGETS)
    assert ((found.v - best.v) / best.v_std).std() < 0.2


def test_each_batch_is_conditioned_on_with_the_sample(data):
    targets = pd.concat([TARGETS, data[["x", "y"]].to_dataframe()[:1]], ignore_index=True)
    lazy = MODEL.condition(data.chunk(day=7)).predict(targets)
    assert set(lazy.chunks["day"][:-1]) == {7}
    batch = np.arange(84, 105)  # three chunks, inside the first site's gap
    together = data.isel(day=np.union1d(batch, stream.spread(DAYS, SAMPLED)))
    expected = MODEL.condition(together).predict(targets).sel(day=data.day[batch])
    xr.testing.assert_allclose(lazy.isel(day=batch).compute(), expected, atol=1e-9)


def test_an_average_keeps_the_error_that_persists(data):
    found, exact = (MODEL.condition(each).predict(TARGETS, average=True) for each in (data.chunk(day=10), data))
    assert_allclose(found.v_std, exact.v_std, rtol=0.03)
    assert (abs(found.v - exact.v) < 0.1 * exact.v_std).all()


def test_independent_realizations_give_what_they_give_in_memory(data):
    members = data.drop_vars("day").expand_dims(member=2).chunk(day=30, member=1)
    xr.testing.assert_allclose(*(OFFSETS.condition(each).predict(TARGETS) for each in (members, members.compute())))
    assert MODEL.condition(members).predict(TARGETS).v.notnull().all()


@pytest.mark.filterwarnings("ignore::gspsx.DataWarning")
def test_a_response_that_the_sample_lacks_is_found(data):
    days = np.setdiff1d(np.arange(DAYS), stream.spread(DAYS, stream._LEAST_SAMPLED))[::40]
    rare = data.assign(w=(data.v + data.v.roll(day=1)).where(data.day.isin(data.day[days])))
    field = gx.fit(rare.chunk(day=50), kernel=gx.Exponential(), persistent=False, variance="constant")
    assert field.model.gamma.sel(response="v", response_2="w") > 0


@pytest.mark.parametrize("read_whole", [0, 1e9])
def test_a_loaded_stream_predicts_the_same_bits(data, tmp_path, monkeypatch, read_whole):
    monkeypatch.setattr(read, "_READ_WHOLE", read_whole)
    field = MODEL.condition(data.chunk(day=30))
    field.save(tmp_path / "field.nc")
    loaded = gx.load(tmp_path / "field.nc")
    if read_whole:
        (tmp_path / "field.nc").unlink()
    xr.testing.assert_identical(loaded.predict(TARGETS).compute(), field.predict(TARGETS).compute())


def test_what_needs_everything_is_refused_before_it_is_read(data, monkeypatch):
    monkeypatch.setattr(memory, "installed", lambda: 8 * SITES * DAYS)
    with pytest.raises(gx.ModelError, match=r"all 200 realizations.*isel\(day="):
        MODEL.condition(data.chunk(day=10)).cross_validate()


def test_the_next_sites_come_from_the_sample(data, most_read):
    found = MODEL.condition(data.chunk(day=10)).next_sites(TARGETS, 2)
    assert max(most_read) < DAYS / 2
    expected = MODEL.condition(data).next_sites(TARGETS, 2)
    assert found.site.values.tolist() == expected.site.values.tolist()
    assert_allclose(found.gain, expected.gain, rtol=0.1)
