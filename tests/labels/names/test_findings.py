"""The value that says what each column or variable was taken for, and why."""

import pickle

import numpy as np
import pandas as pd
import pytest

from gspsx._labels.data.survey import Survey
from gspsx._labels.names.roles import Evidence, Finding, Role, Roles
from gspsx._labels.networks.roles import SeriesRoles
from gspsx._labels.stations.table import StationTable

pytestmark = pytest.mark.filterwarnings("ignore:Left out of the responses")


def records():
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"gauge": list("ABC"), "lon": [1.0, 2, 4], "lat": [5.0, 3, 4], "elev": [10, 30, 20]})
    table = places.merge(pd.DataFrame({"date": pd.date_range("2020-01-30", periods=4)}), how="cross")
    return table.assign(
        rain=rng.random(12), rain_qc=rng.integers(0, 3, 12), rain_censored=False, k=range(12), note=list("abcd") * 3
    )


def summary(roles):
    return {name: f"{finding.role} by {finding.evidence}" for name, finding in roles.items()}


SHARED = {
    "lon": "coordinate by name",
    "lat": "coordinate by name",
    "rain": "response by default",
    "rain_qc": "flag by name",
    "rain_censored": "mark by name",
    "k": "identifier by values",
    "note": "text by values",
}


def test_a_field_accounts_for_every_column():
    roles = Survey.of(records(), None, None, ["elev"], "date").roles
    own = {"gauge": "text by values", "elev": "covariate by given", "date": "realization by given"}
    assert summary(roles) == SHARED | own | {"site": "helper by attributes"}
    given = summary(Survey.of(records(), ["lon", "lat"], "k", (), "date", errors="rain").roles)
    assert [given[name] for name in ("lon", "k", "rain", "elev")] == [
        f"{role} by given" for role in ("coordinate", "response", "error", "unused")
    ]


def test_a_long_table_accounts_for_every_column_in_order():
    table = records().assign(month=lambda rows: rows.date.dt.month)
    roles = StationTable(table).roles
    own = {"gauge": "station by name", "elev": "fact by values", "date": "time by values", "month": "design by values"}
    assert summary(roles) == SHARED | own
    assert list(roles) == list(table.columns)
    given = StationTable(table, time="date", station="gauge", responses="k").roles
    assert {given[name].evidence for name in ("date", "gauge", "k", "rain")} == {Evidence.GIVEN}


def test_columns_with_one_heading_keep_their_own_roles():
    wide = records().pivot(index="date", columns="gauge", values=["rain", "note"])
    wide = wide.astype({("rain", gauge): float for gauge in "ABC"})
    assert StationTable(wide).roles.names(Role.RESPONSE) == ("rain A", "rain B", "rain C")
    assert StationTable(wide.droplevel(0, axis=1)).roles.names(Role.TEXT) == ("A #2", "B #2", "C #2")
    assert StationTable(wide["rain"].T).roles["gauge"].role == Role.STATION


def test_a_network_accounts_for_its_variables():
    dataset = StationTable(records()).dataset
    dataset.lon.attrs["units"] = "degrees_east"
    found = summary(SeriesRoles.of(dataset, None, None, None, None, None).by_name)
    assert found.keys() == dataset.variables.keys()
    assert (found["date"], found["lon"]) == ("time by values", "coordinate by attributes")
    assert all(found[name] == SHARED[name] for name in ("rain", "rain_qc", "rain_censored"))


def test_roles_are_a_plain_value():
    roles = StationTable(records()[["gauge", "date", "rain", "rain_qc"]]).roles
    assert str(roles).splitlines() == [
        "gauge    station   is named as stations are",
        "date     time      holds dates",
        "rain     response  holds numbers, and has no other role",
        "rain_qc  flag      holds flags for 'rain'",
    ]
    assert pickle.loads(pickle.dumps(roles)) == roles
    declared = Roles({"rain": Finding.given(Role.COVARIATE, "trend")})
    assert (declared.then(roles)["rain"].role, roles["rain"].role) == (Role.COVARIATE, Role.RESPONSE)
    with pytest.raises(TypeError):
        roles["rain"] = declared["rain"]
