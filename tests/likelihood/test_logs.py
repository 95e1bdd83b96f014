"""The logs that a fit chooses for a computer model's output."""

import numpy as np
import pytest
from scipy import integrate, stats

import gspsx as gx
from gspsx._observation.transforms import ShiftedLog
from gspsx.sklearn import CokrigingRegressor
from tests.helpers.emulators import design, product, relative_error

INPUTS = list("abc")
RUNS, NEW = design(40).assign(out=product), design(200, seed=1)


def logs_of(field):
    transform = field.model.transform
    return transform["out"] if isinstance(transform, dict) else transform


@pytest.fixture(scope="module")
def emulator():
    return gx.fit(RUNS, coords=INPUTS)


def test_a_product_gets_logs_with_an_origin_near_zero(emulator):
    assert logs_of(emulator).sign == 1
    assert abs(logs_of(emulator).origin) < RUNS.out.min()


def test_transform_none_keeps_the_values_as_they_are(emulator):
    plain = gx.fit(RUNS, coords=INPUTS, transform="none", variance="constant")
    assert logs_of(plain) is None
    errors = [relative_error(field.predict(NEW).out, product(NEW)) for field in (emulator, plain)]
    assert errors[0] < errors[1] / 3


def test_a_sum_gets_no_logs():
    runs = RUNS.assign(out=5 + np.sin(4 * RUNS.a) + RUNS.b - RUNS.c**2)
    assert logs_of(gx.fit(runs, coords=INPUTS, variance="constant")) is None


@pytest.mark.parametrize(("sign", "shift"), [(-1, 0), (1, -273.15)])
def test_the_logs_follow_a_sign_and_a_shift(emulator, sign, shift):
    field = gx.fit(RUNS.assign(out=sign * RUNS.out + shift), coords=INPUTS)
    assert logs_of(field).sign == sign
    assert logs_of(field).origin == pytest.approx(sign * logs_of(emulator).origin + shift, abs=1e-3)
    assert relative_error(sign * (field.predict(NEW).out - shift), emulator.predict(NEW).out) < 1e-3
    beyond_the_origin = field.predict(NEW, thresholds=shift - sign).out_above
    assert (beyond_the_origin == (1 if sign > 0 else 0)).all()


def test_the_prediction_is_the_mean(emulator):
    """Outside the runs the spread is wide enough to tell the mean from the median."""
    outside, logs = NEW[:20] + 1.2, logs_of(emulator)
    predicted = emulator.predict(outside, quantiles=[0.5, stats.norm.cdf(1)])
    median, upper = logs.forward(predicted.out_quantile.transpose("quantile", ...).values)
    mean, std = logs.moments(median, upper - median)
    assert "out_mean" not in predicted
    assert (mean > 1.001 * logs.backward(median)).any()
    np.testing.assert_allclose([predicted.out, predicted.out_std], [mean, std], rtol=1e-6)

    regressor = CokrigingRegressor().fit(RUNS[INPUTS], RUNS.out)
    np.testing.assert_allclose(regressor.predict(outside, return_std=True), [mean, std], rtol=1e-3)


def test_a_box_has_the_mean_of_its_points(emulator):
    centre = NEW[:1] * 0 + 0.5
    box = emulator.predict(centre, support=0.4)
    assert "out_mean" not in box
    assert box.out.item() == pytest.approx(product(0.3 + 0.4 * design(20_000)).mean(), rel=0.02)


def test_cross_validation_scores_the_mean(emulator):
    held_out = emulator.cross_validate()
    assert "out_mean" not in held_out
    assert held_out.rmse.item() == pytest.approx(np.sqrt(np.mean(np.square(held_out.out.values - RUNS.out))))
    worst = int(held_out.out_std.argmax(...)[held_out.out.dims[0]])
    alone = emulator.model.condition(RUNS.drop(index=worst)).predict(RUNS.loc[[worst], INPUTS])
    assert held_out.out.values[worst] == pytest.approx(alone.out.item(), rel=1e-3)


def test_predictions_far_outside_the_runs_are_finite(emulator):
    far = emulator.predict(1000 * (NEW - 0.5), quantiles=[0.01, 0.99])
    assert all(np.isfinite(variable).all() for variable in far.data_vars.values())


def test_new_data_beyond_the_origin_are_refused(emulator):
    with pytest.raises(gx.DataError, match="fitted in logs, and needs values above"):
        emulator.model.condition(RUNS.assign(out=RUNS.out - 1))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("centre", "std"), [(-1, 0.3), (3, 0.5), (4.6, 1), (9, 0.5), (0, 3), (0, 30)])
def test_moments_agree_with_quadrature_on_both_sides_of_the_knee(sign, centre, std):
    logs, knee = ShiftedLog(2.0, sign, 100.0), (np.log(100) - centre) / std

    def expected(function):
        def weighted(score):
            return function(logs.backward(sign * (centre + std * score))) * np.exp(-(score**2) / 2)

        return integrate.quad(weighted, -12, 12, points=[np.clip(knee, -11, 11)])[0] / np.sqrt(2 * np.pi)

    mean = expected(lambda value: value)
    spread = np.sqrt(expected(lambda value: (value - mean) ** 2))
    found = logs.moments(np.array([sign * centre], dtype=float), np.array([std], dtype=float))
    np.testing.assert_allclose(np.ravel(found), [mean, spread], atol=0.01 * spread)
