"""gx.fit finds the model that made the data, whatever their units, order and gaps."""

import numpy as np
import pandas as pd
import pytest
from helpers.cases import GAMMA, PSI, Cauchy
from helpers.fields import simulated, table_of
from numpy.testing import assert_allclose

import gspsx as gx

XY = {"coords": ("x", "y")}


@pytest.fixture(scope="module")
def baseline():
    table = table_of(simulated(gx.Matern(range=(2.0, 0.7), nu=1.5, angle=30), n=140)[1])
    table.loc[::3, "v"] = np.nan
    train, targets = table[:120], table[120:]
    return train, targets, gx.fit(train, **XY).predict(targets)


CHANGES = {
    "kilometres": lambda t: t.assign(x=t.x / 1000, y=t.y / 1000),
    "shifted": lambda t: t.assign(x=t.x + 5e6, y=t.y - 5e6),
    "rescaled": lambda t: t.assign(u=t.u * -1e6 + 3e8),
    "columns": lambda t: t[["v", "y", "u", "x"]],
    "renamed": lambda t: t.rename(columns={"u": "w"}),
    "rows": lambda t: t.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("change", CHANGES)
def test_invariance(baseline, change):
    train, targets, expected = baseline
    result = gx.fit(CHANGES[change](train), **XY).predict(CHANGES[change](targets)).sel(site=expected.site)
    if change == "rescaled":
        result = result.assign(u=(result.u - 3e8) / -1e6, u_std=result.u_std / 1e6)
    if change == "renamed":
        result = result.rename(w="u", w_std="u_std")
    for name in ("u", "v", "u_std", "v_std"):
        assert np.abs((result[name].values - expected[name].values) / expected[f"{name[0]}_std"].values).max() < 1e-4


@pytest.mark.parametrize(
    ("truth", "template"),
    [
        (gx.Exponential(range=2.0), gx.Exponential()),
        (gx.Spherical(range=4.0), gx.Spherical()),
        (Cauchy(range=1.0), Cauchy()),
        (gx.Matern(range=1.0, nu=1.2), gx.Matern()),
        (gx.PoweredExponential(range=2.0, power=1.5), gx.PoweredExponential()),
        (gx.SquaredExponential(range=(1.0, 3.0)), gx.SquaredExponential(anisotropy="axes")),
        (gx.Exponential(range=(4.0, 1.0), angle=120), gx.Exponential(anisotropy="rotated")),
        (gx.Exponential(range=(4.0, 1.0), angle=20), gx.Exponential(range=(4.0, None), angle=20)),
        (
            gx.Matern(range=(5.0, 2.0, 1.0), nu=1.5, angle=(50, 25, -30)),
            gx.Matern(nu=1.5, anisotropy="rotated"),
        ),
    ],
    ids=repr,
)
def test_parameters_are_recovered_within_their_standard_errors(truth, template):
    coords = "xyz" if np.size(truth.range) == 3 else "xy"
    model, data = simulated(truth, n=90, size=25, coords=coords)
    field = gx.fit(data, kernel=template)
    found, true = field.parameters, {"gamma [u]": 1.0, "gamma [u, v]": 0.5, "nugget [v]": 0.15}
    for name in ("range", "angle", "nu", "power"):
        rows = [row for row in found.index if row.split()[0] == name]
        given = np.broadcast_to(getattr(template, name, None), np.size(getattr(truth, name, None)))
        true.update(zip(rows, np.atleast_1d(getattr(truth, name, None))[pd.isna(given)], strict=False))
    errors = (found.estimate - pd.Series(true)).dropna() / found.std_error
    assert errors.count() == len(true) > 3
    assert errors.abs().max() < 3.5
    assert (found.std_error / found.estimate.abs())[list(true)].max() < 0.35
    assert field.log_likelihood > max(model.log_likelihood(data), field.gsps_model.log_likelihood(data))


def test_given_values_are_held():
    data = simulated(gx.Exponential(range=2.0))[1]
    field = gx.fit(data, kernel=[gx.Matern(range=0.7, nu=1.5), gx.Exponential(range=(5, None), angle=10)], nugget=False)
    first, second = (structure.kernel for structure in field.model.structures)
    assert first == gx.Matern(range=0.7, nu=1.5)
    assert (second.range[0], second.angle) == (5, 10)
    assert not field.model.nugget.any()


@pytest.mark.parametrize(
    ("kernels", "expected"),
    [
        (gx.Exponential(range=2.0), "Exponential"),
        (gx.SquaredExponential(range=2.0), "SquaredExponential"),
        (gx.Matern(range=(2.0, 0.5), nu=1.5), "Matern 1.5 (axes)"),
        (gx.Matern(range=(2.0, 0.5), nu=1.5, angle=140), "Matern 1.5 (rotated)"),
    ],
)
def test_auto_finds_the_model(kernels, expected):
    summary = gx.fit(simulated(kernels, nugget=0.02, n=100, size=15)[1]).summary()
    assert summary.split("the first was chosen)\n")[1].splitlines()[1].strip().split("  ")[0] == expected


def test_auto_finds_two_structures():
    gammas = [[[1, 0.9], [0.9, 1]], [[1, -0.9], [-0.9, 1]]]
    data = simulated([gx.Exponential(range=0.7), gx.Matern(range=3.0, nu=1.5)], gammas, 0.02, n=90, size=15)[1]
    signs = sorted(np.sign(s.gamma[0, 1].item()) for s in gx.fit(data).model.structures)
    assert signs == [-1, 1]


def test_coordinates_in_unlike_units():
    data = simulated(gx.Matern(range=(1.0, 2.0), nu=1.5), nugget=0.01, size=5)[1]
    ranges = gx.fit(data.assign_coords(y=data.y * 1e4)).model.structures[0].kernel.range
    assert 1e4 < max(ranges) / min(ranges) < 4e4


def test_intervals_are_honest_with_gaps():
    inside = []
    for seed in range(6):
        table = table_of(simulated(gx.Exponential(range=2.0), n=550, seed=seed)[1])
        train, test = table[:150].copy(), table[150:]
        train[["u", "v"]] = train[["u", "v"]].mask(np.random.default_rng(seed).uniform(size=(150, 2)) < 0.25)
        result = gx.fit(train, **XY).predict(test, quantiles=[0.025, 0.975])
        for name in "uv":
            lower, upper = result[f"{name}_quantile"].values
            inside.append(np.mean((lower < test[name]) & (test[name] < upper)))
    assert 0.93 <= np.mean(inside) <= 0.97


@pytest.mark.parametrize("form", ["kronecker", "full"])
@pytest.mark.parametrize("kernel", ["auto", gx.Exponential()])
def test_without_refinement_stage_two_is_the_model(form, kernel):
    data = simulated(gx.Exponential(range=2.0), n=50, size=200)[1]
    field = gx.fit(data.assign(u=data.u * 100), kernel=kernel, form=form, refine=False, trend="zero")
    assert field.parameters is None
    assert_allclose(field.model.gamma, field.gsps_model.gamma)
    assert_allclose(field.stage1.gamma, (GAMMA + PSI)[:2, :2] * np.outer([100, 1], [100, 1]), rtol=0.1)
    assert_allclose(field.model.gamma + field.model.nugget, field.stage1.gamma, rtol=0.05)
    assert_allclose(np.einsum("iaib->ab", field.stage1.covariance()) / 50, field.stage1.gamma, rtol=0.02)


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_the_box_cox_power_is_found(power):
    data = simulated(gx.Exponential(range=2.0), n=150, size=10)[1]
    data["u"] = np.exp(data.u) if power == 0 else (1 + power * (data.u + 5)) ** (1 / power)
    found = gx.fit(data, kernel=gx.Exponential(), transform={"u": "boxcox"}).model.transform
    assert list(found) == ["u"]
    assert (0 if found["u"] == "log" else found["u"]) == pytest.approx(power, abs=0.2)


@pytest.mark.parametrize("form", ["kronecker", "full"])
def test_responses_that_never_share_a_site(form):
    table = table_of(simulated(gx.Matern(range=1.0, nu=1.5), [[1, 0.9], [0.9, 1]], 0.05, n=200)[1])
    table.loc[::2, "u"], table.loc[1::2, "v"] = np.nan, np.nan
    with pytest.warns(gx.DataWarning, match="'u' and 'v' never share a record"):
        field = gx.fit(table, kernel=gx.Matern(nu=1.5), form=form)
    gamma = field.model.gamma.values
    assert gamma[0, 1] / np.sqrt(gamma[0, 0] * gamma[1, 1]) > 0.7
    assert np.isnan(field.parameters.std_error["nugget [u, v]"])
    assert "cannot identify" in field.summary()


def test_responses_that_never_share_a_realization():
    data = simulated(gx.Exponential(range=2.0), n=40, size=2)[1]
    data["u"].values[0] = data["v"].values[1] = np.nan
    with pytest.warns(gx.DataWarning, match="never in one realization"):
        assert abs(gx.fit(data, kernel=gx.Exponential()).model.gamma[0, 1]) < 1e-3


def test_an_empty_realization_changes_nothing():
    data = simulated(gx.Exponential(range=2.0), n=40, size=3)[1]
    first, second = (gx.fit(d, kernel=gx.Exponential()) for d in (data, data.reindex(sample=range(4))))
    assert_allclose(first.parameters.estimate, second.parameters.estimate, rtol=1e-6)


@pytest.mark.parametrize("nugget", [True, False])
@pytest.mark.parametrize("digits", [3, 15])
def test_a_redundant_response_leaves_the_fit_as_it_was(nugget, digits):
    table = table_of(simulated(gx.Exponential(range=2.0), n=70)[1])
    wider = table.assign(w=(32 + 1.8 * table.u - table.v).round(digits).where(table.index % 9 > 0))
    plain, field = (gx.fit(t[:60], nugget=nugget, kernel=gx.Exponential()) for t in (table, wider))
    assert "'w' is a linear function" in field.summary()
    assert_allclose(field.parameters.loc[plain.parameters.index].iloc[:, :2], plain.parameters.iloc[:, :2], rtol=0.02)
    result, expected = field.predict(table[60:]), plain.predict(table[60:])
    assert_allclose(result.w, 32 + 1.8 * result.u - result.v, atol=2e-3)
    assert_allclose([result.u, result.u_std], [expected.u, expected.u_std], atol=0.01)


def test_a_copied_row_does_not_collapse_the_nugget():
    table = table_of(simulated(gx.Exponential(range=2.0), n=70)[1])
    plain, field = (gx.fit(t, kernel=gx.Exponential()) for t in (table, pd.concat([table, table[:3]])))
    assert_allclose(field.model.nugget, plain.model.nugget, rtol=1e-3)
    assert "6 value(s) repeat" in field.summary()


def test_a_zero_mean_that_is_plainly_wrong_warns():
    with pytest.warns(gx.DataWarning, match="that of 'u' is far from it"):
        gx.gsps(simulated(gx.Exponential(range=2.0), n=20)[1].assign(u=lambda d: d.u + 9))


def test_a_smooth_function_without_noise():
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (260, 2)), columns=["x", "y"])
    table = table.assign(u=np.sin(table.x / 2) * np.cos(table.y / 3), v=table.x * table.y)
    result = gx.fit(table[:200]).predict(table[200:])
    assert np.abs(result.u - table.u[200:]).max() < 0.02
    assert np.abs(result.v - table.v[200:]).max() < 0.05


def test_white_noise_is_predicted_by_its_mean():
    table = table_of(simulated(gx.Exponential(range=1e-6), n=120)[1])
    result = gx.fit(table[:100]).predict(table[100:])
    assert np.abs(result.u - table.u[:100].mean()).mean() < 0.2
    assert result.u_std.mean() == pytest.approx(table.u[:100].std(), rel=0.05)
