"""Directions are filled round the circle, by networks and by fields."""

import numpy as np
import pytest
import xarray as xr

import gspsx as gx
from gspsx._labels.cf.directions import Direction, find_directions
from tests.helpers.networks import weather, with_gaps

QUICK = {"lags": 1, "alpha": 0.05}
DECLARED = {"standard_name": "wind_from_direction", "units": "degrees"}


def winds(sites=8, steps=150, spread=40):
    """Directions about north, beside a temperature."""
    data = weather(sites, steps, responses=("wind", "t"))
    return data.assign(wind=(spread * data.wind % 360).drop_attrs().assign_attrs(DECLARED))


def errors_of(estimate, truth, turn=360):
    return (estimate - truth + turn / 2) % turn - turn / 2


def check_fill(filled, gappy, truth, most=25):
    errors = errors_of(filled.wind, truth.wind).where(gappy.wind.isnull())
    assert abs(errors).mean() < most  # as plain numbers, over 60
    assert 0.85 < (abs(errors) < 1.96 * filled.wind_std).sum() / errors.count() <= 1
    assert 0.6 < np.sqrt(((errors / filled.wind_std) ** 2).mean()) < 1.4
    assert filled.wind.min() >= 0
    assert filled.wind.max() <= 360
    xr.testing.assert_equal(filled.wind.where(gappy.wind.notnull()), gappy.wind)
    assert set(filled.data_vars) == {"wind", "wind_std", "t", "t_std"}


@pytest.fixture(scope="module")
def network():
    return gx.fit_network(with_gaps(winds()), **QUICK)


@pytest.mark.parametrize(
    ("sites", "steps", "options"),
    [(8, 150, QUICK), (30, 6, {}), (30, 6, {"kernel": gx.Exponential(), "errors": 0.01})],
    ids=["network", "short record", "field"],
)
def test_every_route_fills_round_the_circle(sites, steps, options):
    truth = winds(sites, steps)
    gappy = with_gaps(truth, share=0.2, length=1)
    check_fill(gx.fill(gappy, **options), gappy, truth)


def test_a_long_dataset_keeps_its_declaration():
    truth = winds(steps=60).stack(row=("time", "station")).reset_index("row")
    gappy = with_gaps(truth, length=1)
    check_fill(gx.fill(gappy, **QUICK), gappy, truth)


def test_a_fill_follows_the_unit_and_the_convention(network):
    gappy = network.data
    radians = np.radians(errors_of(gappy.wind, 0)).drop_attrs().assign_attrs(DECLARED, units="rad")
    filled, in_degrees = gx.fill(gappy.assign(wind=radians), **QUICK), network.fill()
    assert -np.pi <= filled.wind.min() < 0
    assert abs(errors_of(np.degrees(filled.wind), in_degrees.wind)).max() < 0.01
    np.testing.assert_allclose(np.degrees(filled.wind_std), in_degrees.wind_std, atol=0.01)


def test_a_network_gives_every_result_as_a_direction(network):
    truth, filled = winds(), network.fill(quantiles=[0.025, 0.975])
    assert network.responses == ("wind", "t")
    assert set(network.data) == {"wind", "t"}
    check_fill(filled.drop_dims("quantile"), network.data, truth)
    widths = (filled.wind_quantile[1] - filled.wind_quantile[0]) % 360
    np.testing.assert_allclose(widths, 3.92 * filled.wind_std, rtol=1e-3)

    draws = network.sample(20, rng=0)
    assert set(draws) == {"wind", "t"}
    assert 0.7 < (errors_of(draws.wind, filled.wind) / filled.wind_std).std() < 1.3

    ahead = network.forecast(1, network.data.isel(time=slice(100)))
    assert (abs(errors_of(ahead.wind, truth.wind)) < 3 * ahead.wind_std).all()
    assert ahead.wind_std.max() < 50

    beside = truth.drop_dims("time").assign_coords(x=truth.x + 0.01)
    assert abs(errors_of(network.predict(beside).wind, truth.wind)).mean() < 12

    held_out = network.cross_validate()
    errors = errors_of(held_out.wind_observed, held_out.wind)
    assert held_out.response.values.tolist() == ["wind", "t"]
    assert held_out.rmse.sel(response="wind") == pytest.approx(np.sqrt((errors**2).mean()))
    xr.testing.assert_allclose(held_out.wind_score, errors / held_out.wind_std)
    assert 0.9 < held_out.coverage.sel(response="wind") < 0.99


def test_a_saved_network_keeps_its_directions(network, tmp_path):
    network.save(tmp_path / "network.nc")
    xr.testing.assert_identical(gx.load(tmp_path / "network.nc").fill(), network.fill())


def test_a_field_warns_of_a_direction():
    with pytest.warns(gx.DataWarning, match="'wind' is a direction.*sine"):
        gx.fit(winds(20, 2)[["wind"]], kernel=gx.Exponential())


@pytest.mark.parametrize(
    ("name", "values", "attrs", "circle"),
    [
        ("wind_dir", [20, 90, 300], {}, (360, 0)),
        ("WD", [0, 45, 180, 315], {}, (360, 0)),
        ("wdir", [-3.1, 0.5, 2.9], {}, (2 * np.pi, -np.pi)),
        ("Wind Direction (deg)", [-170, 0, 120], {}, (360, -180)),
        ("waves", [10, 20], {"standard_name": "sea_surface_wave_from_direction"}, (360, 0)),
        ("wd", [20, 90, 250], {}, None),
        ("wd", [0, 90, 350], {"units": "cm"}, None),
        ("wind_dir", [0, 90, 500], {}, None),
        ("direct_radiation", [0, 90, 350], {}, None),
        ("spread", [0, 350], {"standard_name": "wind_from_direction standard_error"}, None),
    ],
)
def test_names_propose_and_values_verify(name, values, attrs, circle):
    found = find_directions(xr.Dataset({name: ("row", values, attrs)}), [name])
    assert found == ((Direction(name, *circle),) if circle else ())


def test_a_code_among_the_angles_is_named_and_fills_nothing():
    data = xr.Dataset({"wd": ("row", [*range(0, 360, 3), 999])})
    with pytest.warns(gx.DataWarning, match="no angles, first 999"):
        (direction,) = find_directions(data, ["wd"])
    assert all(component[-1].isnull() for component in direction.split(data.wd.variable).values())
