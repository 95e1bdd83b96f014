"""The regularised fit of many responses."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.fields import survey
from helpers.reference import stacked
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._likelihood.refinement.scoring import evaluate
from gspsx._likelihood.regularised import ascent, patches

PLAIN = {"kernel": gx.Exponential(), "variance": "constant"}


def scores(field, test):
    """Return the root mean square error, and the coverage of 95% intervals."""
    names, result = field.model.responses, field.predict(test)
    errors = stacked(result, names) - stacked(test, names)
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) < 1.96 * stacked(result, names, "_std"))


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({"p": 14, "n": 120}, {}),
        ({"p": 14, "n": 120, "gaps": 0.3}, PLAIN),
        ({"p": 45, "n": 40}, PLAIN),
        ({"p": 12, "n": 30, "days": 6, "gaps": 0.1}, PLAIN),
        ({"p": 12, "n": 30, "days": 6}, PLAIN | {"shared_trend": True}),
        ({"p": 12, "n": 80, "noise": 0}, PLAIN | {"nugget": False}),
        ({"p": 12, "n": 80}, PLAIN | {"trend": "linear", "robust": True, "errors": {"e03": 0.05}}),
    ],
)
def test_the_fit_predicts_nearly_as_well_as_the_true_model(design, options):
    model, known, test = survey(**design)
    error, coverage = scores(gx.fit(known, **options), test)
    assert error < 1.06 * scores(model.condition(known), test)[0]
    assert 0.88 < coverage < 0.98


def test_a_hidden_response_is_predicted_from_the_others():
    model, known, _ = survey(20, 200)
    hidden = known.assign(e00=known.e00.where(known.site >= 60))
    field = gx.fit(hidden, **PLAIN)
    ours, best = (
        (each.predict(known).e00 - known.e00)[:, :60].std().item() for each in (field, model.condition(hidden))
    )
    assert ours < 1.15 * best
    links = np.abs(np.linalg.inv(field.model.nugget)) > 1e-6
    assert 0.1 < links.mean() < 0.9
    assert "regularised" in field.summary()
    assert list(field.parameters.index) == ["range"]
    assert abs(field.parameters.estimate.item() - 3) < 3 * field.parameters.std_error.item()


def test_a_smooth_field_is_recognised():
    """One exponential takes two of these records for outliers."""
    model, known, test = survey(12, 90, kernel=gx.SquaredExponential(range=4), noise=0.01)
    assert scores(gx.fit(known), test)[0] < 1.3 * scores(model.condition(known), test)[0]


def test_what_the_sites_keep_from_day_to_day_is_found():
    _, known, _ = survey(11, 25, days=8)
    field = gx.fit(known + survey(11, 25, seed=1)[1].squeeze(drop=True).reset_coords(drop=True), **PLAIN)
    assert field.model.persistent is not None


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(ascent, "MAX_ITERATIONS", 1)
    with pytest.warns(gx.ConvergenceWarning, match="stopped early"):
        gx.fit(survey(12, 40)[1], **PLAIN)


def test_a_patch_has_the_restricted_likelihood_and_its_slope():
    model, known, _ = survey(12, 30, gaps=0.1, kernel=gx.Matern(nu=1.5, range=(2, 3), angle=20))
    posterior = model.condition(known)._conditioned.posterior
    data, space = posterior.data, posterior.covariance.space
    chart = Parameterisation([gx.Matern(nu=1.5, anisotropy="rotated")], space, RangeLimits.of(data.points, space))
    here = chart.read(posterior.covariance.kernels)

    def value(patch, covariance, shift):
        return patches.Rotated.of(patch, replace(covariance, kernels=chart.write(here + shift))).log_likelihood

    (patch,) = patches.patches_of(data)
    moved = replace(posterior.covariance, kernels=chart.write(here + 0.3))
    gain = evaluate(posterior.algebra, moved).trend.log_likelihood() - posterior.log_likelihood
    assert value(patch, moved, 0.3) - value(patch, moved, 0.0) == pytest.approx(gain, abs=1e-3)

    complete = replace(patch, further=0 * patch.further)
    gamma, nugget = (np.diag(matrix.diagonal()) for matrix in (moved.gammas[0], moved.nugget))
    separate = replace(posterior.covariance, gammas=gamma[None], nugget=nugget)
    score = patches.Rotated.of(complete, separate).separate_score(separate, chart.directions(separate.kernels))
    slopes = [(value(complete, separate, h) - value(complete, separate, -h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert_allclose(-score.gradient[:, :3].sum(axis=0), slopes, rtol=1e-5)
