"""``gx.describe`` tells what a fill or a fit takes the data for."""

from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._api.describing import lazy

DAYS = pd.date_range("2021-01-01", periods=20).delete(5)
SITES = pd.DataFrame({"station": ["007", "B", "C"], "x": [0.5, 3.0, 4.0], "y": [1.0, 5.5, 2.0]})


@pytest.fixture
def wide():
    """Three stations, with one absent day and three gaps: 6 of 60 values are missing."""
    values = np.random.default_rng(0).normal(size=(len(DAYS), 3)).round(2)
    values[[1, 2, 9], [0, 0, 2]] = np.nan
    return pd.DataFrame(values, DAYS.rename("date"), SITES.station.tolist())


@pytest.fixture
def long(wide):
    return wide.melt(var_name="station", value_name="temp (degC)", ignore_index=False).reset_index().merge(SITES)


@pytest.fixture
def samples():
    x, y, zinc = np.random.default_rng(0).uniform(1, 9, (3, 20)).round(2)
    return pd.DataFrame({"id": range(20), "x": x, "y": y, "zinc": np.append(zinc[1:], np.nan), "soil": "clay"})


def roles_of(description):
    return {name: column.role for name, column in description.columns.items()}


def ragged(long):
    rows = long.dropna()
    variables = {
        "temp": ("obs", rows["temp (degC)"]),
        "size": ("station", rows.groupby("station").size(), {"sample_dimension": "obs"}),
    }
    coords = {"time": ("obs", rows.date), "station": SITES.station.tolist()}
    coords |= {name: ("station", SITES[name]) for name in "xy"}
    return xr.Dataset(variables, coords, {"featureType": "timeSeries"})


FORMS = {
    "wide": lambda wide, long: wide,
    "transposed": lambda wide, long: wide.T,
    "long": lambda wide, long: long,
    "long without its empty rows": lambda wide, long: long.dropna(),
    "series": lambda wide, long: long.set_index(["station", "date"])["temp (degC)"],
    "dataset": lambda wide, long: gx.join_sites(long),
    "array": lambda wide, long: gx.join_sites(long)["temp (degC)"],
    "ragged": lambda wide, long: ragged(long),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_record_is_described_alike_in_any_form(wide, long, form):
    description = gx.describe(FORMS[form](wide, long))
    assert description.refusal is None
    assert description.times[1:] == (DAYS[0], DAYS[-1], "1 day(s)", 20, 1)
    assert description.stations[:2] == (3, ("007", "B", "C"))
    assert description.missing == pytest.approx(0.1)
    assert "10.0% missing" in repr(description)


def test_each_column_has_its_role_its_unit_and_the_reason(long):
    description = gx.describe(long.assign(temp_qc=np.arange(len(long)) % 2), time="date")
    assert roles_of(description) == {
        "date": "time",
        "station": "station",
        "temp (degC)": "response",
        "x": "coordinate",
        "y": "coordinate",
        "temp_qc": "flag",
    }
    assert description.columns["temp (degC)"].unit == description.variables["temp (degC)"].unit == "degC"
    assert description.columns["date"].reason == "is named in time="
    assert description.brief().splitlines()[3] == "Left out: 'temp_qc' (flag)"


def test_samples_are_described_as_a_fit_takes_them(samples):
    description = gx.describe(samples)
    with pytest.warns(gx.DataWarning) as warned:
        field = gx.fit(samples, kernel=gx.Exponential(), refine=False)
    assert tuple(description.variables) == field.model.responses
    assert description.notes == (str(warned[0].message),)
    assert list(description.columns) == list(samples)
    assert (description.times, description.stations.number) == (None, 20)
    assert description.missing == pytest.approx(0.05)


def test_realizations_and_covariates_are_shown(long):
    description = gx.describe(long.assign(rain=np.arange(len(long)) % 7), realization="date", trend=["rain"])
    assert {"date": "realization", "rain": "covariate"}.items() <= roles_of(description).items()
    assert (description.stations.number, description.times.steps) == (3, 20)


def test_one_place_has_no_stations(wide):
    table = gx.describe(wide.set_axis(["temp", "rain", "wind"], axis=1))
    assert table.stations is None
    assert [each.missing for each in table.variables.values()] == pytest.approx([0.15, 0.05, 0.1])
    assert gx.describe(wide.B).columns["date"] == ("time", None, "holds the times")


def test_irregular_times_have_no_step(wide):
    hours = np.random.default_rng(0).uniform(0, 20, len(wide))
    description = gx.describe(wide.set_axis(wide.index + pd.to_timedelta(hours, "h")))
    assert (description.times.step, description.times.absent, description.refusal) == (None, 0, None)
    assert "not regular" in description.notes[0]


def test_a_code_for_missing_is_noted(wide):
    assert "-999" in gx.describe(wide.fillna(-999)).notes[0]


def test_hundreds_of_like_columns_are_one_row():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(len(DAYS), 300)), DAYS).add_prefix("S")
    description = gx.describe(table)
    assert len(description.columns) == 301
    assert "S0 ... S299 (300 alike)" in repr(description)
    assert repr(description).count("\n") < 15 > description._repr_html_().count("<tr>")


def test_users_text_is_escaped(long):
    table = long.rename(columns={"temp (degC)": "<i>t"}).replace("B", "<script>")
    for description in (gx.describe(table), gx.describe(table, time="<script>")):
        page = description._repr_html_()
        assert "&lt;script&gt;" in page
        assert "<script>" not in page
        assert "<i>" not in page


def test_it_cannot_be_changed(wide):
    description = gx.describe(wide)
    with pytest.raises(FrozenInstanceError):
        description.layout = "other"
    with pytest.raises(TypeError):
        description.columns["B"] = None


@pytest.mark.parametrize(
    ("spoil", "sites"),
    [
        (lambda long: long.drop(columns=["x", "y"]), SITES[:2]),
        (lambda long: long.fillna(np.inf), None),
        (lambda long: long.assign(date=long.date.where(long.index != 3)), None),
        (lambda long: pd.concat([long, long[:1].assign(**{"temp (degC)": 9.0})]), None),
    ],
)
def test_a_refusal_is_that_of_a_fill_and_the_columns_are_still_shown(long, spoil, sites):
    table = spoil(long)
    with pytest.raises(gx.DataError) as refused:
        gx.fill(table, sites=sites)
    description = gx.describe(table, sites)
    assert description.refusal == str(refused.value)
    assert repr(description).endswith(f"Refused: {refused.value}")
    assert list(description.columns) == list(table)
    assert (description.columns["date"].role, description.columns["station"].role) == ("time", "station")


def test_paths_are_read(tmp_path, wide, long):
    wide.fillna(-999).to_csv(tmp_path / "values.csv")
    SITES.to_csv(tmp_path / "sites.csv", index=False)
    gx.join_sites(long).to_netcdf(tmp_path / "values.nc")
    refused = gx.describe(tmp_path / "values.csv")
    assert "missing=[-999]" in refused.refusal
    assert list(refused.columns) == ["date", *wide]
    mended = gx.describe(str(tmp_path / "values.csv"), tmp_path / "sites.csv", missing=[-999])
    for description in (mended, gx.describe(tmp_path / "values.nc")):
        assert (description.missing, description.stations.coords) == (pytest.approx(0.1), ("x", "y"))


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ([1, 2], {}, gx.DataError, "not list"),
        ("absent.csv", {}, gx.DataError, "no such file"),
        (SITES, {"decimal": ","}, gx.DataError, "only applies to the path"),
        (SITES, {"times": "date"}, TypeError, "'times'"),
    ],
)
def test_a_wrong_call_is_an_error(data, options, error, message):
    with pytest.raises(error, match=message):
        gx.describe(data, **options)


@pytest.mark.parametrize("first", ["time", "y"])
def test_a_large_dask_array_is_not_computed_whole(monkeypatch, first):
    array = pytest.importorskip("dask.array")
    monkeypatch.setattr(lazy, "MOST_READ", 2000)
    read = set()

    def chunk(block, block_id=None):
        read.add(block_id)
        values = np.random.default_rng(block_id[0]).random(block.shape)
        return np.where(values < 0.25, np.nan, values)

    values = array.zeros((400, 50), chunks=(10, 50)).map_blocks(chunk, meta=np.empty((0, 0)))
    labels = pd.date_range("2001", periods=400) if first == "time" else np.arange(400.0)
    variables = {"a": ((first, "x"), values), "b": ((first, "x"), 2 * values)}
    description = gx.describe(xr.Dataset(variables, {first: labels, "x": np.arange(50.0)}))
    assert description.missing == pytest.approx(0.25, abs=0.03)
    assert 0 < len(read) <= 8  # of 40
    assert description.is_sampled or "only the first 40 of 400" in description.notes[0]


def test_clocks_that_differ_are_described_on_their_common_steps(long):
    late = long.assign(date=long.date.mask(long.station == "B", long.date + pd.Timedelta("3h")))
    description = gx.describe(late)
    assert (description.times.steps, description.missing) == (20, pytest.approx(0.1))


def test_a_time_in_parts_and_a_column_of_parameters(long):
    parts = {"year": long.date.dt.year, "month": long.date.dt.month, "day": long.date.dt.day}
    rows = long.assign(**parts).drop(columns="date").rename(columns={"temp (degC)": "value"})
    table = pd.concat([rows.assign(parameter="no2", unit="ppb"), rows.dropna().assign(parameter="pm25", unit="ug/m3")])
    description = gx.describe(table)
    assert description.times.columns == tuple(parts)
    assert description.columns["parameter"].role == "variable"
    assert description.variables == {"no2": ("ppb", pytest.approx(0.1)), "pm25": ("ug/m3", pytest.approx(0.1))}


def test_samples_without_a_value_are_refused_as_by_a_fit(samples):
    table = samples[["x", "y", "zinc"]].assign(zinc=np.nan)
    with pytest.raises(gx.DataError) as refused:
        gx.fit(table)
    assert gx.describe(table).refusal == str(refused.value)


def test_a_step_is_given_in_the_unit_that_it_fills():
    series = pd.Series(np.arange(9.0), pd.date_range("2021", periods=9, freq="10min"))
    assert gx.describe(series).times.step == "10 minute(s)"


def test_a_long_table_that_was_filled_is_described(wide):
    filled = pd.DataFrame({"station": "A", "day": DAYS, "rain": wide.iloc[:, -1].to_numpy(), "rain_std": 0.0})
    description = gx.describe(filled)
    assert description.refusal is None
    assert list(description.variables) == ["rain"]
    assert description.columns["rain_std"].role == "error"
