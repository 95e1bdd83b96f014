"""Gaps in counts and presence, which a field fills with expected values."""

import numpy as np
import pandas as pd
import pytest
from helpers.surveys import SIZES, counted_days, counted_table
from numpy.testing import assert_allclose

import gspsx as gx

QUICK = {"kernel": gx.Exponential()}


def with_gaps(table, name="n"):
    return table.assign(**{name: table[name].mask(table.index % 7 == 0)})


def stations(days=14):
    """A long table, which is long enough for a network."""
    data = counted_days("poisson", sites=8, days=days).assign_coords(day=pd.date_range("2024-01-01", periods=days))
    table = data.to_dataframe().reset_index()
    return with_gaps(table.assign(station="S" + table.pop("site").astype(str)))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_fill_has_the_mean_and_the_spread_of_a_new_count(family):
    table, options = with_gaps(counted_table(family)), {"family": family, **SIZES[family], **QUICK}
    filled, is_gap = gx.fill(table, **options), table.n.isna()
    pd.testing.assert_frame_equal(filled[~is_gap], table.assign(n_std=0.0)[~is_gap])
    rng, sizes = np.random.default_rng(0), table["size"][is_gap].values
    rates = gx.fit(table, **options).sample(table[is_gap][["x", "y"]], size=40_000, rng=rng).n.values
    counts = rng.poisson(sizes * rates) if family == "poisson" else rng.binomial(sizes, rates)
    assert_allclose(filled.n[is_gap], counts.mean(axis=0), rtol=0.02)
    assert_allclose(filled.n_std[is_gap], counts.std(axis=0), rtol=0.04)


def test_a_gap_needs_its_size():
    table = with_gaps(counted_table("poisson")).astype(float)
    table.loc[[0, 7], "size"] = np.nan, 0.0
    with pytest.warns(gx.DataWarning, match="1 gap.* stay empty, since their exposure"):
        filled = gx.fill(table, family="poisson", exposure="size", **QUICK)
    assert_allclose(filled.n[[0, 7]], [np.nan, 0.0])


@pytest.mark.parametrize("in_time", [False, True])
def test_presence_is_filled_with_probabilities(in_time):
    table = stations(days=4) if in_time else with_gaps(counted_table("poisson"))
    table = table.assign(seen=(table.n > table["size"]).astype("boolean").mask(table.n.isna()))
    table = table.drop(columns=["n", "size"])
    filled, is_gap = gx.fill(table, family="binomial"), table.seen.isna()
    chances = filled.seen[is_gap].to_numpy(float)
    assert (filled.seen[~is_gap] == table.seen[~is_gap]).all()
    assert ((chances > 0) & (chances < 1)).all()
    assert_allclose(filled.seen_std[is_gap], np.sqrt(chances * (1 - chances)))


def test_station_records_of_counts_are_filled_alike_in_any_layout():
    table, options = stations(), {"family": "poisson", "exposure": "size"}
    sites = table.groupby("station")[["x", "y", "size"]].first()
    wide = table.pivot(index="day", columns="station", values="n")
    dataset = sites.to_xarray().assign(n=wide.stack().to_xarray())
    expected = gx.fill(dataset, **options).n
    assert expected.notnull().all()
    assert_allclose(gx.fill(table, **options).pivot(index="day", columns="station", values="n"), expected, rtol=1e-4)
    assert_allclose(gx.fill(wide, sites=sites.reset_index(), **options), expected, rtol=1e-4)
    assert_allclose(gx.fill(dataset.chunk(day=7), **options).n, expected, rtol=1e-4)
    assert gx.describe(table, **options).columns["size"].role != "response"


def test_counts_at_one_place_are_filled_along_time():
    cases = np.random.default_rng(0).poisson(np.exp(2 * np.sin(np.arange(60) / 6))).astype(float)
    table = with_gaps(pd.DataFrame({"date": pd.date_range("2024-01-01", periods=60), "cases": cases}), "cases")
    filled = gx.fill(table, family="poisson").cases
    assert filled[7] > 3 > 0.7 > filled[28] > 0
    assert_allclose(gx.fill(table.set_index("date").cases, family="poisson"), filled, rtol=1e-4)


def test_the_gaussian_family_keeps_the_network():
    wide = stations().pivot(index="day", columns="station", values="n")
    pd.testing.assert_frame_equal(gx.fill(wide, family="gaussian", lags=0), gx.fill(wide, lags=0))


def test_counts_take_no_limits_and_no_network():
    with pytest.raises(gx.ModelError, match="family sets its limits"):
        gx.fill(stations(), family="poisson", exposure="size", limits=(0, 5))
    with pytest.raises(gx.ModelError, match="only a field takes 'family'"):
        gx.fill(stations(), family="poisson", lags=1)
