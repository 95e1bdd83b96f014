"""A fit does not pool the variables of a column of parameters in silence."""

import re

import numpy as np
import pandas as pd
import pytest

import gspsx as gx

QUICK = {"kernel": gx.Exponential(), "refine": False}


def table(days, heading="parameter"):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame({"station": list("ABCDEFGH"), "x": rng.uniform(0, 9, 8), "y": rng.uniform(0, 9, 8)})
    rows = sites.merge(pd.DataFrame({"date": pd.date_range("2021", periods=days)}), how="cross")
    rows = rows.merge(pd.DataFrame({heading: ["no2", "pm25"]}), how="cross")
    return rows.assign(value=rng.normal(20, 2, len(rows)))


def follow(advice, rows):
    """Return the table as the advice says to lay it out."""
    if call := re.search(r"table\.pivot_table\(.*?\)", advice):
        return eval(call[0], {"table": rows})
    return gx.join_sites(rows, **dict(re.findall(r"(\w+)='(\w+)'", advice)))


@pytest.mark.parametrize(
    ("rows", "realization"),
    [(table(6), "date"), (table(6, "qq"), "date"), (table(1).drop(columns="date"), None)],
)
def test_a_fit_warns_and_the_advice_works(rows, realization):
    with pytest.warns(gx.DataWarning, match="'no2', 'pm25' are pooled in 'value'") as warned:
        gx.fit(rows, realization=realization, kernel=gx.Exponential(range=3.0), persistent=False)
    assert gx.fit(follow(str(warned[0].message), rows), **QUICK).model.responses == ("no2", "pm25")


@pytest.mark.parametrize(
    ("rows", "options"), [(table(6).query("parameter == 'no2'"), {}), (table(6), {"trend": ["parameter"]})]
)
def test_one_parameter_or_one_that_the_model_uses_is_no_surprise(rows, options):
    assert gx.describe(rows, realization="date", **options).notes == ()
