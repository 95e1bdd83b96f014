"""What the default fit takes on, and what it leaves, on fields whose truth is known."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._covariance.geometry import Space
from gspsx._likelihood.selection.candidates import anisotropies
from gspsx._likelihood.selection.evidence import weigh

SEEDS = range(4)
FRAME = {"coords": ("x", "y"), "responses": "u"}


def sites(n, seed):
    return pd.DataFrame(np.random.default_rng(seed).uniform(0, 10, (n, 2)), columns=["x", "y"])


def draw(kernel, n, seed, size=1, nugget=0.01, persistent=None):
    return gx.Model(kernel, 1.0, nugget=nugget, persistent=persistent, **FRAME).simulate(
        sites(n, seed), size=size, rng=seed
    )


def held_out_error(data, n, **options):
    test = data.isel(site=slice(n, None))
    field = gx.fit(data.isel(site=slice(n)), **options)
    return field, float(np.sqrt(np.square(field.predict(test).u - test.u).mean()))


def kernels(field):
    models = [field.model] if field.model.persistent is None else [field.model, field.model.persistent]
    return [structure.kernel for model in models for structure in model.structures]


def test_a_smooth_field_is_recognised():
    ratios = []
    for seed in range(6):
        data = draw(gx.Matern(range=1.0, nu=2.5), 600, seed, nugget=1e-3)
        field, error = held_out_error(data, 150)
        assert type(kernels(field)[0]) is not gx.Exponential
        assert "The kernel is smoother" in field.summary()
        ratios.append(error / held_out_error(data, 150, kernel=gx.Exponential())[1])
    assert np.median(ratios) < 0.8


@pytest.mark.parametrize("seed", SEEDS)
def test_a_banded_field_is_recognised(seed):
    angle = 20 + 40 * seed
    kernel = kernels(gx.fit(draw(gx.Exponential(range=(8.0, 0.8), angle=angle), 200, seed)))[0]
    assert 5 < kernel.range[0] / kernel.range[1] < 25
    assert kernel.angle == pytest.approx(angle, abs=6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("n", "size", "gaps"), [(150, 1, 0.0), (40, 60, 0.0), (60, 12, 0.3)])
def test_a_plain_field_gets_the_plain_model(n, size, gaps, seed):
    data = draw(gx.Exponential(range=3.0), n, seed, size, nugget=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        field = gx.fit(data.where(np.random.default_rng(seed).uniform(size=data.u.shape) >= gaps))
    assert [(type(kernel), kernel.anisotropy) for kernel in kernels(field)] == [(gx.Exponential, "isotropic")]
    assert "Variance" not in repr(field.model)
    assert "one isotropic exponential" in field.summary()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("n", [12, 40])
@pytest.mark.parametrize("persistent", ["auto", False])
def test_station_offsets_buy_no_anisotropy(persistent, n, seed):
    data = draw(gx.Exponential(range=8.0), n, seed, size=300)
    data["u"] += xr.DataArray(np.random.default_rng(seed).normal(0, 0.7, n), dims="site")
    field = gx.fit(data, persistent=persistent)
    assert {kernel.anisotropy for kernel in kernels(field)} == {"isotropic"}
    assert (field.model.persistent is not None) == bool(persistent)


def test_copies_of_a_day_are_no_new_evidence():
    day = draw(gx.Exponential(range=3.0), 80, 0, nugget=0.1)
    once, often = (gx.fit(xr.concat([day] * count, "sample"), persistent=False) for count in (1, 40))
    assert_allclose(often.parameters.estimate, once.parameters.estimate, rtol=0.01)
    assert_allclose(often.parameters.std_error, once.parameters.std_error, rtol=0.02)
    assert "Standard errors are 6.3 times" in often.summary()


@pytest.mark.parametrize("seed", SEEDS)
def test_one_outlier_is_named_and_does_not_choose(seed):
    table = sites(100, seed)
    table["v"] = np.sin(table.x) + np.cos(table.y / 2) + 0.1 * np.random.default_rng(seed).normal(size=100)
    clean = gx.fit(table.drop(index=5))
    table.loc[5, "v"] = 30
    with pytest.warns(gx.DataWarning, match=r"1 value\(s\) look like outliers: 'v' is 30 at site=5 "):
        field = gx.fit(table)
    for found, expected in zip(kernels(field), kernels(clean), strict=True):
        assert type(found) is type(expected)
        assert_allclose(found.range, expected.range, rtol=0.01)
    maps = field.predict(gx.grid(table, 0.2))
    assert maps.v.where(np.hypot(maps.x - table.x[5], maps.y - table.y[5]) > 3).max() < 5
    assert field.predict(table[5:6]).v.item() == 30


@pytest.mark.parametrize("options", [{}, {"neighbors": 10}], ids=str)
def test_an_outlier_among_many_days_is_named_but_a_stormy_day_is_not(options):
    data = draw(gx.Exponential(range=8.0), 50, 0, size=40)
    data["u"][3] *= 8
    data["u"][7, 11] += 9
    with pytest.warns(gx.DataWarning, match=r"1 value\(s\) look like outliers: .* site=11 .*sample=7"):
        gx.fit(data, **options)


def test_two_structures_can_share_a_rotation():
    truth = [gx.Matern(range=(0.3, 0.1), nu=1.5, angle=40), gx.Exponential(range=(15.0, 5.0), angle=40)]
    data = gx.Model(truth, [0.3, 1.0], nugget=1e-3, **FRAME).simulate(sites(1500, 0), size=3, rng=0)
    first, second = kernels(gx.fit(data))
    assert first.angle == second.angle == pytest.approx(40, abs=3)
    assert first.range[0] / first.range[1] == pytest.approx(second.range[0] / second.range[1])
    assert first.range[0] / first.range[1] == pytest.approx(3, rel=0.2)


def test_evidence_is_a_t_statistic_that_one_site_cannot_make():
    gains = np.tile([1.5, -0.5], 50)
    assert weigh(gains) == pytest.approx((0.5 / gains.std(ddof=1) * 10, 1.984), abs=1e-3)
    needed = weigh(gains, fitted=6).needed
    assert needed - 6 / (2 * needed) == pytest.approx(1.984, abs=1e-3)
    assert not weigh(np.append(gains - 0.5, 1e6)).holds


@pytest.mark.parametrize("fit", [gx.fit, gx.gsps])
def test_sites_millimetres_apart_do_not_stall_stage_one(fit):
    apart = sites(30, 0) * 1e4
    table = pd.concat([apart, apart[:10] + 0.003, apart[:10] - 0.002], ignore_index=True)
    data = gx.Model(gx.Exponential(range=3e4), 1.0, **FRAME).simulate(table, size=2, rng=0)
    options = {"alpha": 1e-6} if fit is gx.gsps else {}  # the paper's penalty has the units of distance
    assert fit(data, kernel=gx.Exponential(), **options).stage1.record.status == "optimal"


def test_an_unfinished_stage_one_advises_what_the_caller_can_do(monkeypatch):
    monkeypatch.setattr("gspsx._gsps.algorithm.MOST_ITERATIONS", 1)
    monkeypatch.setattr("gspsx._gsps.algorithm._SEED_ITERATIONS", 1)
    data = draw(gx.Exponential(range=3.0), 40, 0)
    with pytest.warns(gx.ConvergenceWarning, match="Use a larger alpha") as caught:
        gx.gsps(data)
    assert not any("max_iter" in str(each.message) for each in caught)
    assert "user_limit" in gx.fit(data).summary()  # a seed's accuracy does not reach the result


def test_two_sites_are_never_evidence():
    assert not weigh(np.array([1.0, 1.001])).holds


def test_no_rotation_is_tried_in_four_dimensions():
    assert anisotropies(Space((0.0,) * 3), np.eye(3)) == ["axes", "rotated"]
    assert anisotropies(Space((0.0,) * 4), np.eye(4)) == ["axes"]
