"""The picture of the effects shows those that the data were made with."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import gspsx as gx

SOIL, PEAT = r"$\nope$ soil", r"$\peat$"  # bad mathematics to Matplotlib
BY_SOIL = {"clay": 0.0, "sand": -1.0, PEAT: 1.0}
PLAIN = {"coords": ("x", "y"), "kernel": gx.Exponential(), "persistent": False}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def hump(height):
    return 4 * np.sin(np.pi * height / 1000)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 1000, (160, 3)), columns=["x", "y", "height"])
    table[SOIL], table["flat"] = rng.choice(list(BY_SOIL), len(table)), 1.0
    table["z"] = hump(table.height) + table[SOIL].map(BY_SOIL) + rng.normal(0, 0.1, len(table))
    table.loc[(table.height - 500).abs().nsmallest(3).index, "height"] = np.nan  # near the mean, which stands in
    data = table.to_xarray()
    return data.assign(height=data.height.assign_attrs(units="m"), z=data.z.assign_attrs(units="mm"))


@pytest.fixture(scope="module")
def field(data):
    return gx.fit(data, responses="z", covariates=[SOIL, "flat", "height"], **PLAIN)


def test_the_main_effects_come_first_and_follow_the_truth(field, data):
    figure = gx.plot.effects(field)
    figure.savefig(io.BytesIO(), dpi=20)  # would raise on mathematics that it cannot parse
    of_height, of_soil = figure.axes
    assert (of_height.get_xlabel(), of_height.get_ylabel()) == ("height [m]", "effect on z [mm]")
    assert of_height.get_ylim() == of_soil.get_ylim()

    heights, curve = of_height.lines[0].get_data()
    centre = hump(data.height).mean().item()
    assert_allclose(curve, hump(heights) - centre, atol=0.5)
    heights, partial_residuals = of_height.collections[0].get_offsets().T
    assert_allclose(np.sort(heights), np.sort(data.height.dropna("index")))
    assert np.std(partial_residuals - hump(heights)) < 0.3

    levels = [label.get_text().replace(r"\$", "$") for label in of_soil.get_xticklabels()]
    bars = np.array([segment[0, 1] for segment in of_soil.collections[0].get_segments()])
    assert_allclose(bars - bars.mean(), [BY_SOIL[level] for level in levels], atol=0.15)


def test_chosen_covariates_are_drawn_in_their_order_even_if_unused(field):
    unused, used = gx.plot.effects(field, responses="Z", covariates=["flat", "height"]).axes
    assert unused.get_title() == "not used"
    assert_allclose(unused.lines[0].get_ydata(), 0, atol=1e-12)
    assert used.get_title() == f"importance {field.importance().sel(covariate='height').item():.2g}"


def test_a_transformed_response_against_dates(data):
    days = np.random.default_rng(1).integers(0, 100, data.sizes["index"])
    dates = np.datetime64("2020-01-01") + days.astype("timedelta64[D]")
    grown = data.assign(z=np.exp(days / 50 + data.z / 50), date=("index", dates))
    field = gx.fit(grown, responses="z", transform="log", covariates="date", learner=Ridge(), **PLAIN)
    (panel,) = gx.plot.effects(field).axes
    drawn, curve = panel.lines[0].get_data()
    assert (panel.get_ylabel(), drawn[0], drawn[-1]) == ("effect on z (log)", dates.min(), dates.max())
    assert_allclose(np.ptp(curve), np.ptp(days) / 50, rtol=0.03)


def test_a_slope_that_changes_by_day_has_a_band():
    rng = np.random.default_rng(0)
    places = {name: ("site", rng.uniform(0, 1, 30)) for name in ("x", "y", "height")}
    height, slopes = places["height"][1], rng.normal(-5, 2, (20, 1))
    data = xr.Dataset({"z": (("day", "site"), slopes * height + rng.normal(0, 0.1, (20, 30)))}, places)
    (panel,) = gx.plot.effects(gx.fit(data, covariates="height", learner=Ridge(), **PLAIN)).axes
    heights, curve = panel.lines[0].get_data()
    assert_allclose(np.polyfit(heights, curve, 1)[0], slopes.mean(), rtol=0.1)
    outline = panel.collections[1].get_paths()[0].vertices
    half_width = np.ptp(outline[outline[:, 0] == height.max(), 1]) / 2
    assert_allclose(half_width, slopes.std() * (height.max() - height.mean()), rtol=0.15)


def test_a_field_that_uses_no_covariate_says_so(data):
    field = gx.fit(data.assign(empty=np.nan * data.flat), responses="z", covariates=["flat", "empty"], **PLAIN)
    (panel,) = gx.plot.effects(field).axes
    assert panel.texts[0].get_text().startswith("No covariate is used")
    assert [panel.get_title() for panel in gx.plot.effects(field, covariates=["flat", "empty"]).axes] == [
        "not used"
    ] * 2


def test_what_cannot_be_drawn_is_named(field, data):
    with pytest.raises(gx.DataError, match=r"no covariate 'depth'\. It has .*'height'"):
        gx.plot.effects(field, covariates="depth")
    with pytest.raises(gx.DataError, match="no response 'height'"):
        gx.plot.effects(field, responses="height")
    with pytest.raises(gx.DataError, match="not a Model"):
        gx.plot.effects(field.model)
    with pytest.raises(gx.ModelError, match="without covariates="):
        gx.plot.effects(gx.fit(data.isel(index=slice(30)), responses="z", **PLAIN))
