"""The next sites: labels, kinds of candidates and of fields, and refusals."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.cases import CASES, Case
from helpers.persistent import TRUTH, network
from numpy.testing import assert_allclose

import gspsx as gx


@pytest.fixture(scope="module")
def case():
    model, data, candidates = Case().build()
    return model.condition(data), data, candidates


def test_a_table_keeps_its_labels_and_covariates_and_can_be_predicted():
    model, data, candidates = CASES["covariates"].build()
    field = model.condition(data, "day")
    candidates = candidates.assign(name=list("abcdefghij")).set_axis(range(100, 110))
    chosen = field.next_sites(candidates, 3)
    rows = candidates.loc[chosen.site.values]
    for column in ("x", "y", "height", "soil", "name"):
        assert chosen[column].values.tolist() == rows[column].tolist()
    assert_allclose(field.predict(chosen).a, field.predict(rows).a)


def test_a_masked_grid_is_the_table_of_its_cells_inside(case, tmp_path):
    field, _, _ = case
    grid = gx.grid(field, 1.0, mask="hull")
    cells = grid.reset_coords().to_dataframe().query("inside").index.to_frame(index=False)
    chosen, expected = field.next_sites(grid, 4), field.next_sites(cells, 4)
    assert chosen.sizes == {"site": 4}
    assert_allclose([chosen.x, chosen.y, chosen.gain], [expected.x, expected.y, expected.gain])
    assert field.predict(chosen).a.notnull().all()
    for other in (grid.chunk(x=3).assign_coords(site="farm"), xr.DataArray(0.0, grid.coords, grid.inside.dims)):
        assert_allclose(field.next_sites(other, 4).gain, chosen.gain)
    stacked = field.next_sites(grid.stack(cell=("x", "y")), 4)
    gx.write(stacked, tmp_path / "next.nc")
    assert_allclose(xr.load_dataset(tmp_path / "next.nc").x, chosen.x)


def test_a_place_that_is_listed_twice_is_chosen_once(case):
    field, _, candidates = case
    twice = pd.concat([candidates, candidates], ignore_index=True)
    xr.testing.assert_allclose(field.next_sites(twice, 10), field.next_sites(candidates, 10))


def test_the_responses_units_do_not_matter(case):
    field, data, candidates = case
    model, factors = field.model, np.outer([1e-9, 1e9], [1e-9, 1e9])
    frame = {"coords": model.coords, "responses": model.responses}
    other = gx.Model(model.kernel, model.gamma.values * factors, nugget=model.nugget.values * factors, **frame)
    rescaled = other.condition(data.assign(b=data.b * 1e-9, a=data.a * 1e9))
    xr.testing.assert_allclose(rescaled.next_sites(candidates, 4), field.next_sites(candidates, 4))
    expected = field.next_sites(candidates, 4, threshold=[3, 6])
    by_name = pd.Series({"a": 6e9, "b": 3e-9})
    for threshold in (by_name.to_dict(), by_name, by_name.to_xarray()):
        xr.testing.assert_allclose(rescaled.next_sites(candidates, 4, threshold=threshold), expected)


def test_a_threshold_is_in_the_datas_units():
    plain, data, candidates = Case(p=1).build()
    logged = gx.Model(plain.kernel, 1.0, nugget=0.2, coords=plain.coords, responses="b", transform="log")
    field = logged.condition(data.assign(b=np.exp(data.b)))
    expected = plain.condition(data).next_sites(candidates, 3, threshold=3.5)
    xr.testing.assert_allclose(field.next_sites(candidates, 3, threshold=np.exp(3.5)), expected)
    with pytest.raises(gx.DataError, match="none comes near the threshold"):
        field.next_sites(candidates, threshold=-1)


def test_labels_select_the_realizations():
    model, data, candidates = CASES["moving sites"].build()
    field, expected = model.condition(data, "day"), model.condition(data[data.day == 2]).next_sites(candidates, 3)
    that_day = xr.Dataset.from_dataframe(candidates.rename_axis("site")).assign_coords(day=2)
    assert_allclose(field.next_sites(that_day, 3).gain, expected.gain)
    assert_allclose(field.next_sites(candidates, 3, targets=that_day).gain, expected.gain)
    with pytest.raises(gx.DataError, match="different realizations"):
        field.next_sites(that_day, targets=that_day.assign_coords(day=1))


def test_a_covariate_that_changes_keeps_its_days():
    model, data, table = CASES["shared trend"].build()
    field = model.condition(data, "day")
    candidates = xr.Dataset.from_dataframe(table.rename_axis("site"))
    candidates["height"] = candidates.height + xr.DataArray([3.0, -2.0], {"day": [3, 1]})
    chosen = field.next_sites(candidates, 2)
    xr.testing.assert_allclose(field.predict(chosen).a, field.predict(candidates).a.sel(site=chosen.site.values))


def test_lazy_and_loaded_fields_choose_alike(case, tmp_path):
    data, candidates = network(15, 12, gaps=0.1), case[2]
    field = TRUTH.condition(data)
    field.save(tmp_path / "field.nc")
    for other in (TRUTH.condition(data.chunk(day=5)), gx.load(tmp_path / "field.nc")):
        xr.testing.assert_allclose(other.next_sites(candidates, 3), field.next_sites(candidates, 3))


@pytest.mark.filterwarnings("ignore:.*outside the range")
def test_a_learned_trend_places_the_threshold():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 10, (250, 3)), columns=["x", "y", "height"])
    table["z"] = table.height**2 / 3 + np.sin(table.x) + rng.normal(0, 0.1, 250)
    field = gx.fit(table[:100], responses="z", covariates=["height"], kernel=gx.Exponential())
    candidates = table[100:].assign(height=table.height.mask(table.index == 100))
    doubtful = candidates[abs(candidates.z - 12) < 2]
    everywhere, nearby = (field.next_sites(candidates, 3, threshold=12, targets=each) for each in (None, doubtful))
    assert everywhere.site[0] == nearby.site[0]
    assert field.predict(everywhere).z.notnull().all()


def test_what_cannot_be_predicted_is_left_out():
    model, data, candidates = CASES["a varying covariate"].build()
    data.loc[data.day == 1, ["a", "b"]] = np.nan
    with pytest.warns(gx.DataWarning, match="1 of the candidates lack"):
        chosen = model.condition(data, "day").next_sites(candidates.assign(height=candidates.height[:9]), 3)
    xr.testing.assert_allclose(chosen, model.condition(data[data.day != 1], "day").next_sites(candidates[:9], 3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "count must be a whole number"),
        ({"count": 2.5}, "count must be a whole number"),
        ({"count": 11}, "only 10 distinct"),
        ({"responses": "zinc"}, "names 'zinc', but the responses are"),
        ({"responses": ["a", "A"]}, "twice"),
        ({"responses": []}, "names no variable"),
        ({"threshold": np.nan}, "finite number"),
        ({"threshold": "high"}, "finite number"),
        ({"threshold": [1, 2, 3]}, "one for each of"),
        ({"threshold": {"zinc": 1}}, "names 'zinc'"),
        ({"threshold": {"a": 1}, "responses": "b"}, "leaves out"),
        ({"threshold": 1e6}, "none comes near"),
        ({"targets": pd.DataFrame({"x": [], "y": []})}, "no targets"),
        ({"targets": pd.DataFrame({"x": [1.0]})}, "'y'"),
    ],
)
def test_bad_input_is_refused(case, options, message):
    with pytest.raises((gx.DataError, gx.ModelError), match=message):
        case[0].next_sites(case[2], **options)


def test_polygons_are_refused(case):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    with pytest.raises(gx.DataError, match="not polygons"):
        case[0].next_sites(geopandas.GeoSeries([shapely.box(0, 0, 2, 2)]))
