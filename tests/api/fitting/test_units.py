"""A fit does not depend on the units of its coordinates, and shows everything in the user's own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._api.result import contents_of

pytestmark = pytest.mark.filterwarnings("ignore::gspsx.DataWarning")
AXES = gx.Exponential(anisotropy="axes")
MAPS = {"x": (0, 5000), "y": (0, 4000), "lon": (10, 12), "lat": (45, 46)}


def survey(coords, count, seed):
    """Return a wavy, noisy response that bends across the axes, at sites in the unit box or on a map."""
    rng = np.random.default_rng(seed)
    box = rng.uniform(size=(count, len(coords)))
    value = np.sin(4 * box[:, 0] + 3 * box[:, -1]) + np.square(box).sum(axis=1) + 0.05 * rng.normal(size=count)
    table = pd.DataFrame(box, columns=list(coords)).assign(value=value)
    for name in set(coords) & set(MAPS):
        table[name] = np.interp(table[name], (0, 1), MAPS[name])
    return table


def assert_alike(found, expected, share):
    for name in ("value", "value_std"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=share * float(expected.value.std()))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("coords", "options"),
    [
        (("a",), {}),
        (("a", "b"), {}),
        (("a", "b", "c", "d", "e"), {}),
        (("lon", "lat", "t"), {}),
        (("x", "y", "depth"), {}),
        (("a", "b"), {"trend": "linear", "kernel": AXES}),
    ],
)
def test_predictions_follow_any_unit_and_origin(coords, options, seed):
    rng = np.random.default_rng(seed)
    table, moved = survey(coords, 90, seed), {}
    for name in [*(name for name in coords if name not in MAPS), "value"]:
        factor = 10 ** rng.uniform(-12, 12)
        shift = factor * rng.choice([-1, 1]) * (1e12 if seed else 10 ** rng.uniform(0, 12))
        moved[name] = table[name] * factor + shift
        table[name] = (moved[name] - shift) / factor  # both fits get the digits that the shift has left
    plain, other = (
        gx.fit(each[:60], coords=coords, **options).predict(each[60:]) for each in (table, table.assign(**moved))
    )
    assert_alike(other.assign(value=other.value - shift) / factor, plain, 1e-3)


def test_time_counts_the_same_in_days_hours_seconds_and_dates():
    stations = survey(("lon", "lat", "elev"), 12, 0).drop(columns="value")
    table = stations.merge(pd.DataFrame({"t": np.arange(8.0)}), how="cross")
    noise = np.random.default_rng(0).normal(0, 0.1, len(table))
    table["value"] = np.sin(table.lon + table.t / 2) + table.lat - 3 * table.elev + noise
    dates = pd.Timestamp("2001-03-01") + pd.to_timedelta(table.t, "D")
    found = []
    for times in (table.t, table.t * 24, table.t * 86400, dates):
        data = table.assign(t=times)
        found.append(gx.fit(data[24:], coords=("lon", "lat", "t"), trend=["elev"]).predict(data[:24]))
    for other in found[1:]:
        assert_alike(other, found[0], 1e-3)


def test_a_learned_trend_tells_sites_apart_in_any_units():
    rng = np.random.default_rng(0)
    table = survey(("a", "b"), 100, 0).assign(soil=rng.normal(size=100))
    table = table.assign(a=(table.a * 4).round(), value=table.value + 2 * table.soil)
    plain, other = (
        gx.fit(each[:70], coords=("a", "b"), covariates=["soil"], kernel=AXES, variance="constant").predict(each[70:])
        for each in (table, table.assign(a=table.a * 1e12, b=table.b * 1e-12))
    )
    assert_alike(other, plain, 1e-3)


@pytest.fixture(scope="module", params=[("x", "y", "depth"), ("a", "b")], ids=["map", "inputs"])
def fitted(request):
    """A field with a linear trend, its data, and targets. The last coordinate is in a tiny unit."""
    coords = request.param
    table = survey(coords, 170, 1)
    table[coords[-1]] = 7e6 + 3e5 * table[coords[-1]]
    return gx.fit(table[:150], coords=coords, trend="linear"), table[:150], table[150:]


def rebuilt(model):
    kernels, gammas = map(list, zip(*model.structures, strict=True))
    roles = {key: getattr(model, key) for key in ("coords", "responses", "trend", "geographic", "centre", "nugget")}
    return gx.Model(kernels, gammas, **roles)


def test_a_model_written_from_the_structures_is_the_same(fitted):
    field, data, targets = fitted
    own, written = field.model.condition(data), rebuilt(field.model).condition(data)
    box = {field.model.coords[-1]: 5e4}
    assert_alike(written.predict(targets), own.predict(targets), 1e-6)
    assert_alike(written.predict(targets, support=box), own.predict(targets, support=box), 1e-6)
    xr.testing.assert_allclose(written.coefficients, own.coefficients, rtol=1e-5, atol=0)
    xr.testing.assert_allclose(written.variogram(), own.variogram(), rtol=1e-6)
    assert written.log_likelihood == pytest.approx(own.log_likelihood, abs=1e-4)
    stage2 = field.gsps_model
    assert_alike(rebuilt(stage2).condition(data).predict(targets), stage2.condition(data).predict(targets), 1e-6)


def test_a_turned_kernel_on_the_sphere_is_written_nearly_the_same():
    table = survey(("lon", "lat", "t"), 170, 1)
    moving_front = np.sin(5 * (table.lon - 10) + 9 * table.t)
    table = table.assign(value=moving_front + 0.1 * table.value, t=86400 * table.t)
    model = gx.fit(table[:150], coords=("lon", "lat", "t")).model
    assert model.structures[0].kernel.anisotropy == "rotated"
    own, written = (each.condition(table[:150]).predict(table[150:]) for each in (model, rebuilt(model)))
    (widening,) = contents_of(model).process.widening  # a fit to so few values has one, and a written model has none
    assert_alike(written.assign(value_std=widening * written.value_std), own, 1e-3)


def test_what_is_shown_is_in_the_users_units(fitted):
    field, data, _ = fitted
    kernel, coords = field.model.structures[0].kernel, field.model.coords
    assert repr(kernel) in field.summary()
    assert ("depth brought to the map's scale" if "depth" in coords else "inputs, and no map") in field.summary()
    np.testing.assert_allclose(field.parameters.estimate[: len(coords)], kernel.range)
    xr.testing.assert_allclose(field.variogram().drop_vars("model"), gx.variogram(data, coords=coords, trend="linear"))


def test_a_saved_field_keeps_its_units(fitted, tmp_path):
    field, _, targets = fitted
    field.save(tmp_path / "field.nc")
    loaded = gx.load(tmp_path / "field.nc")
    xr.testing.assert_equal(loaded.predict(targets), field.predict(targets))
    assert loaded.summary() == field.summary()
    assert gx.fit_correlation(loaded.stage1, AXES).kernel == gx.fit_correlation(field.stage1, AXES).kernel


def test_ranges_and_their_errors_follow_the_unit():
    table = survey(("a", "b"), 60, 0)
    table["value"] += np.sin(15 * table.a) * np.sin(12 * table.b)  # so that neither range is at a bound
    plain, other = (
        gx.fit(each, coords=("a", "b"), kernel=AXES, variance="constant")
        for each in (table, table.assign(b=table.b * 1e6))
    )
    ratios = (other.parameters.iloc[:2, :2] / plain.parameters.iloc[:2, :2]).to_numpy(float)
    np.testing.assert_allclose(ratios, [[1, 1], [1e6, 1e6]], rtol=1e-4)
    np.testing.assert_allclose(other.model.theta / plain.model.theta, [1, 1e-12], rtol=1e-4)
    stage2 = [gx.fit_correlation(field.stage1, AXES).kernel.range for field in (other, plain)]
    np.testing.assert_allclose(np.divide(*stage2), [1, 1e6], rtol=0.05)


def test_given_kernels_are_in_the_users_units():
    table = survey(("a", "b"), 40, 0).eval("b = 300 * b")
    field = gx.fit(table, coords=("a", "b"), kernel=gx.Exponential(range=[None, 70.1]), variance="constant")
    assert field.model.kernel.range[1] == 70.1
    assert "range [b]" not in field.parameters.index
    assert (
        gx.fit(table, coords=("a", "b"), kernel=gx.Exponential(), variance="constant").model.kernel.anisotropy
        == "isotropic"
    )


def test_a_fitted_model_serves_the_theory_and_as_a_persistent_field():
    table = survey(("a", "b"), 30, 0).eval("b = 300 * b")
    model = gx.fit(table, coords=("a", "b"), kernel=AXES, nugget=False).model
    own, written = (gx.theory.identifiability(each, table).hessian for each in (model, rebuilt(model)))
    xr.testing.assert_allclose(own, written, atol=0)
    roles = {"coords": ("a", "b"), "responses": "value"}
    joined = [gx.Model(gx.Exponential(range=9), 1.0, persistent=each, **roles) for each in (model, rebuilt(model))]
    assert joined[0].log_likelihood(table) == pytest.approx(joined[1].log_likelihood(table))


def test_a_map_in_two_lengths_is_converted():
    data = survey(("x", "y"), 50, 0).to_xarray()
    mixed = data.assign(x=data.x.assign_attrs(units="m"), y=(data.y / 1000).assign_attrs(units="km"))
    plain, other = (
        gx.fit(each.isel(index=slice(40))).predict(each.isel(index=slice(40, 50))) for each in (data, mixed)
    )
    assert_alike(other, plain, 1e-4)


def test_describe_says_which_coordinates_are_rescaled():
    on_map = gx.describe(survey(("x", "y", "depth"), 20, 0), coords=("x", "y", "depth")).columns
    assert "map's scale" in on_map["depth"].reason
    assert "scale" not in on_map["x"].reason
    assert "is an input" in gx.describe(survey(("a", "b"), 20, 0), coords=("a", "b")).columns["a"].reason
