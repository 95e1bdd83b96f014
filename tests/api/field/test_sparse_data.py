"""What a field says where its data, or its fit, leave something open."""

import numpy as np
import pandas as pd
import pytest

import gspsx as gx
from gspsx._common.errors import warn

TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4)), columns=["x", "y", "a", "b"])
KERNEL = gx.Exponential(range=2.0)


def test_a_response_with_one_value_is_not_scored():
    model = gx.Model(KERNEL, np.eye(2), coords=("x", "y"), responses=("a", "b"))
    with pytest.warns(gx.DataWarning, match=r"1 value\(s\) are not scored"):
        scores = model.condition(TABLE.assign(b=TABLE.b[:1])).cross_validate()
    assert scores["count"].values.tolist() == [20, 0]
    assert scores.rmse.isnull().values.tolist() == [False, True]


def test_one_warning_covers_the_folds_whose_fits_did_not_converge(monkeypatch):
    field = gx.fit(TABLE, responses="a", kernel=KERNEL, refine=False)

    def refit(survey, **options):
        warn("It stopped early.", gx.ConvergenceWarning)
        return field._contents.model

    monkeypatch.setattr("gspsx._api.field.model.refit_model", refit)
    with pytest.warns(gx.ConvergenceWarning, match="In 3 of the folds' fits: It stopped early") as caught:
        field.cross_validate(3, refit=True)
    assert len(caught) == 1


def test_known_errors_without_the_refinement_draw_a_note():
    with pytest.warns(gx.DataWarning, match="Without the refinement"):
        field = gx.fit(TABLE, responses="a", kernel=KERNEL, errors=0.1, refine=False)
    assert "Note: Without the refinement" in field.summary()
    assert repr(field.summary()) == str(field.summary())
    assert field.model.transform is None


def test_polygons_that_all_lack_a_covariate_are_nan():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    field = gx.Model(KERNEL, 1.0, coords=("x", "y"), responses="a", trend=["b"]).condition(TABLE)
    with pytest.warns(gx.DataWarning, match="lack a value of 'b'"):
        result = field.predict(geopandas.GeoDataFrame({"b": [np.nan]}, geometry=[shapely.box(0, 0, 1, 1)]))
    assert result.a.isnull().all()
