"""The words of names, what they propose, and the test for a date."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._cli.main import main
from gspsx._io.tables.read import read_table_file
from gspsx._labels.cf.timeline import as_times
from gspsx._labels.data.survey import Survey
from gspsx._labels.names import vocabulary
from gspsx._labels.names.dates import DateForm, date_form, holds_dates
from gspsx._labels.names.roles import Role
from gspsx._labels.names.rules import Subjects
from gspsx._labels.names.vocabulary import proposes
from gspsx._labels.stations.table import StationTable


@pytest.mark.parametrize(
    ("entry", "names", "others"),
    [
        (
            "station",
            ["station", "Station ID", "stationid", "siteName", "GAUGE-NO.", "well (code)"],
            ["station 7", "id"],
        ),
        ("identifier", ["sample_id", "SampleID", "OBJECTID_1", "Unnamed: 0", "buoy no"], ["acid", "level0", "well"]),
        ("label", ["well_id", "Town name", "code2", "Lab No."], ["NO2", "temp_obs", "humid"]),
        ("longitude", ["lon", "decimalLongitude", "LON83", "site_lng (deg)"], ["along", "x"]),
        ("x", ["x", "X (m)", "x, km", "utm_x", "Easting"], ["x1", "max", "x (m)_std"]),
        ("day of year", ["doy", "DayOfYear", "day_of_year", "julian day"], ["day"]),
        ("detection limit", ["LOD", "L.O.D.", "Method detection limit (mg/L)"], ["LOQ", "load"]),
    ],
)
def test_a_name_proposes_however_its_words_are_joined(entry, names, others):
    assert [name for name in [*names, *others] if proposes(name, entry)] == names


@pytest.mark.parametrize(
    ("name", "beside", "subjects"),
    [
        ("Pb (LOD)", ["Pb (ppm)"], ["Pb (ppm)"]),
        ("DL_Pb", ["Pb_ppm", "Pb total"], ["Pb_ppm"]),
        ("Co_DL", ["CO", "Co"], ["Co"]),
        ("PH DL", ["pH"], ["pH"]),
        ("Pb (LOD)", ["Cu"], []),
    ],
)
def test_a_qualifier_finds_its_subject(name, beside, subjects):
    assert Subjects([name, *beside]).of(name, "detection limit") == subjects


def add_spelling_of_station(monkeypatch, spelling):
    """Make the edit that a contributor would make to the vocabulary's source, and to nothing else."""
    source, edited = Path(vocabulary.__file__).read_text(encoding="utf-8"), {}
    exec(source.replace('_STATION = "', f'_STATION = "{spelling}|'), edited)
    monkeypatch.setattr(vocabulary, "VOCABULARY", edited["VOCABULARY"])


@pytest.mark.filterwarnings("ignore::gspsx.DataWarning")
@pytest.mark.parametrize("is_added", [False, True])
def test_one_edit_adds_a_spelling_of_station_everywhere(is_added, monkeypatch, tmp_path):
    if is_added:
        add_spelling_of_station(monkeypatch, "pegel")
    rng = np.random.default_rng(0)
    samples = pd.DataFrame(rng.uniform(0, 10, (12, 3)), columns=["x", "y", "v"]).assign(Pegel=7 * np.arange(12))
    assert Survey.of(samples, None, None, (), None).responses == (("v",) if is_added else ("v", "Pegel"))

    records = pd.DataFrame({"date": pd.date_range("2020", periods=4), "Pegel Nr": [7, 7, 9, 9], "v": rng.random(4)})
    assert gx.join_sites(records).sizes.keys() == {"date", "Pegel Nr" if is_added else "station"}

    (tmp_path / "sites.csv").write_text("pegel,x,y\n007,1,2\n012,3,4\n")
    sites = read_table_file(tmp_path / "sites.csv", identifiers_as_text=True)
    assert sites.values.pegel.tolist() == (["007", "012"] if is_added else [7, 12])
    assert sites.roles.names(Role.IDENTIFIER) == (("pegel",) if is_added else ())

    model = gx.Model(gx.Exponential(range=3), 1.0, coords=["x", "y"], responses="v")
    model.condition(samples).save(tmp_path / "field.nc")
    assert (
        main(["predict", str(tmp_path / "field.nc"), str(tmp_path / "sites.csv"), "-o", str(tmp_path / "o.csv")]) == 0
    )
    assert ("007" in pd.read_csv(tmp_path / "o.csv", dtype=str).to_numpy()) == is_added


CFTIME = xr.date_range("2001-02-28", periods=3, calendar="360_day", use_cftime=True)


@pytest.mark.parametrize(
    ("form", "labels"),
    [
        (DateForm.TYPED, [datetime.date(2024, 2, 1), np.datetime64("2024"), pd.Period("2024-02"), CFTIME[0]]),
        (DateForm.YEAR_FIRST, ["2024-02-01", " 2024/2/1 6:30", "2024-02-01T06", "2024-02-01T06:00+01:00"]),
        (DateForm.YEAR_MONTH, ["2024-02"]),
        (DateForm.LOCAL, ["01/02/2024", "1.2.24 06:30", "1 Feb 2024", "Thursday, February 1, 2024"]),
        (None, [2024, "2024", "20240201", "2024-02-01 B", "1.5", "May", None]),
    ],
)
def test_the_forms_of_dates(form, labels):
    assert [date_form(label) for label in labels] == [form] * len(labels)


def test_types_of_dates_are_known_in_any_container():
    for dates in (CFTIME, pd.date_range("2001", periods=3)):
        variable = xr.Variable("t", dates.values)
        assert all(map(holds_dates, (dates, dates.values, variable, variable.chunk(1))))
    assert holds_dates(np.array([np.nan, CFTIME[0]], dtype=object))
    assert not any(map(holds_dates, (np.array(["2001-01-01"], dtype=object), np.array([], dtype=object), np.ones(2))))


@pytest.mark.parametrize("spelling", ["2024/3/{}", "2024-03-0{}T00", "2024-03-0{}, 00:00", "2024-03-0{}T00:00"])
def test_files_tables_and_datasets_agree_on_dates(spelling, tmp_path):
    table = pd.DataFrame({"when": [spelling.format(day) for day in (1, 2, 3)], "A": 1.5, "B": 2.5})
    table.to_csv(tmp_path / "table.csv", index=False)
    expected = list(pd.date_range("2024-03-01", periods=3))
    assert list(gx.read_table(tmp_path / "table.csv").when) == expected
    assert list(StationTable(table).dataset.indexes["when"]) == expected
    assert list(as_times(pd.Index(table.when))) == expected
