"""The default fit of a computer model's runs."""

import numpy as np
import pandas as pd
import pytest

import gspsx as gx
from tests.helpers.emulators import design, relative_error

MEANS_ONLY = {"variance": "constant"}  # spares the work on the standard deviations, where a test reads none


def smooth(runs):
    return np.sin(4 * runs.a) + runs.a * np.cos(3 * runs.b)


@pytest.fixture(scope="module")
def emulator():
    return gx.fit(design(50, "abcd").assign(out=smooth), coords=list("abcd"))


def test_a_smooth_output_is_interpolated(emulator):
    runs, new = design(50, "abcd"), design(300, "abcd", seed=1)
    assert relative_error(emulator.predict(runs, filter_nugget=True).out, smooth(runs)) < 1e-3
    assert relative_error(emulator.predict(new).out, smooth(new)) < 5e-3


def test_idle_inputs_are_switched_off(emulator):
    new = design(20, "abcd", seed=1)
    moved = new.assign(c=1 - new.c, d=1 - new.d)
    np.testing.assert_allclose(emulator.predict(moved).out, emulator.predict(new).out, atol=1e-5)
    assert "Switched off: c, d." in " ".join(str(emulator.summary()).split())
    assert (emulator.importance().sel(covariate=["c", "d"]) == 0).all()


def test_many_targets_can_be_sampled_at_the_low_floor(emulator):
    new = design(1000, "abcd", seed=1)
    predicted, draws = emulator.predict(new), emulator.sample(new, size=200, rng=0).out
    typical_std = np.sqrt(np.square(predicted.out_std).mean())  # a single one can be lost in rounding
    scores = (draws - predicted.out) / typical_std
    assert np.isfinite(draws).all()
    assert abs(scores.mean()) < 0.2
    assert 0.8 < scores.std() < 1.2


def test_an_input_that_acts_only_in_wiggles_is_found():
    def wiggly(runs):
        return 3 * runs.a + np.square(runs.b) + 0.3 * np.cos(6 * np.pi * runs.c)

    field = gx.fit(design(80, "abcd").assign(out=wiggly), coords=list("abcd"), **MEANS_ONLY)
    new = design(300, "abcd", seed=1)
    # Taking the wiggles for noise would leave 0.23.
    assert relative_error(field.predict(new).out, wiggly(new)) < 0.05


def test_noise_is_not_interpolated():
    runs = design(80)
    noisy = smooth(runs) + np.random.default_rng(0).normal(0, 0.1, len(runs))
    smoothed = gx.fit(runs.assign(out=noisy), coords=list("abc"), **MEANS_ONLY).predict(runs, filter_nugget=True).out
    assert relative_error(smoothed, smooth(runs)) < 0.7 * relative_error(noisy, smooth(runs))


def test_too_few_runs_are_warned_of_and_switch_no_input_off():
    runs = pd.DataFrame(np.random.default_rng(0).random((5, 3)), columns=list("abc"))
    with pytest.warns(gx.DataWarning, match="5 runs are too few to tell how 3 inputs act"):
        field = gx.fit(runs.assign(f=np.sin(3 * runs.a) + runs.b * runs.c), coords=list("abc"))
    assert "Switched off" not in field.summary()
