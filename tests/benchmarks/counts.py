"""Log scores and times on counts, presence and classes, beside GPBoost: python tests/benchmarks/counts.py [task ...].

GPBoost fits an exponential kernel and a trend that is linear in the covariates. It takes minutes on cod.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import real_data
from measure import timed
from scipy import special, stats
from scipy.interpolate import make_interp_spline

import gspsx as gx

QUANTILE_SCORES, FINE_SCORES = np.linspace(-5, 5, 41), np.linspace(-12, 12, 6001)  # of a standard normal
LINKS = {"poisson": (np.log, np.exp), "binomial": (special.logit, special.expit)}
KM_A_DEGREE = 111.2


def _table(path):
    return pd.read_csv(real_data.FOLDER / path)


def _five_folds(path):
    table = _table(path)
    return [(table[table.index % 5 != fold], table[table.index % 5 == fold]) for fold in range(5)]


TASKS = {
    "loaloa": lambda: (
        _five_folds("loaloa/villages.csv"),
        {"coords": ["lon", "lat"], "responses": "positive", "family": "binomial", "trials": "examined"}
        | {"covariates": ["elev", "ndvi_mean", "ndvi_max", "ndvi_min", "ndvi_sd"]},
    ),
    "rongelap": lambda: (
        _five_folds("rongelap/counts.csv"),
        {"coords": ["x", "y"], "responses": "count", "family": "poisson", "exposure": "seconds"},
    ),
    "cod": lambda: (
        _five_folds("pcod/tows.csv"),
        {"coords": ["x", "y"], "responses": "present", "family": "binomial", "covariates": ["depth"]},
    ),
    "rocks": lambda: (
        [(_table("jura/prediction.csv"), _table("jura/validation.csv"))],
        {"coords": ["Xloc", "Yloc"], "responses": "Rock", "family": "classes"},
    ),
}


def _sizes(table, options):
    name = options.get("exposure") or options.get("trials")
    return table[name].to_numpy(float) if name else np.ones(len(table))


def _chances(latent, test, options):
    """Return each count's probability, given its latent value at each of the fine scores, (rows, scores)."""
    counts, sizes = test[[options["responses"]]].to_numpy(), _sizes(test, options)[:, None]
    rates = LINKS[options["family"]][1](latent)
    is_poisson = options["family"] == "poisson"
    each = stats.poisson.pmf(counts, sizes * rates) if is_poisson else stats.binom.pmf(counts, sizes, rates)
    return each @ special.softmax(-np.square(FINE_SCORES) / 2)


def _ours(train, test, options):
    """Return the seconds of a fit and its prediction, and each held-out row's probability."""
    name, family = options["responses"], options["family"]
    asked = {} if family == "classes" else {"quantiles": special.ndtr(QUANTILE_SCORES)}
    seconds, found = timed(lambda: gx.fit(train, **options).predict(test.drop(columns=name), **asked))
    if family == "classes":
        table = found[f"{name}_probability"].transpose(..., f"{name}_class").to_pandas()
        return seconds, table.to_numpy()[np.arange(len(test)), table.columns.get_indexer(test[name])]
    rates = found[f"{name}_quantile"].transpose(..., "quantile").values
    latent = LINKS[family][0](rates.clip(1e-12, None if family == "poisson" else 1 - 1e-12))
    return seconds, _chances(make_interp_spline(QUANTILE_SCORES, latent, k=1, axis=1)(FINE_SCORES), test, options)


def _gpboost(train, test, options):
    """Return the same of GPBoost. Where there are sizes, each row has a random effect of its own, as our nugget is."""
    import gpboost

    coords, covariates = options["coords"], options.get("covariates", [])
    counts, sizes = train[options["responses"]].to_numpy(float), _sizes(train, options)
    unit = KM_A_DEGREE * np.array([np.cos(np.radians(train.lat.mean())), 1]) if coords == ["lon", "lat"] else 1
    likelihood, values, own, given = "bernoulli_logit", counts, {}, {}
    if "trials" in options:
        likelihood, values, own = "binomial_logit", counts / sizes, {"weights": sizes}
    elif options["family"] == "poisson":
        likelihood, given = "poisson", {"offset": np.log(sizes)}
    groups = {"group_data": np.arange(len(train))} if own or given else {}
    new = {"group_data_pred": len(train) + np.arange(len(test))} if groups else {}
    new |= {"offset_pred": np.zeros(len(test))} if given else {}

    def design(table):
        standardised = (table[covariates] - train[covariates].mean()) / train[covariates].std()
        return np.column_stack([np.ones(len(table)), standardised])

    def fit_and_predict():
        places, targets = (table[coords].to_numpy(float) * unit for table in (train, test))
        model = gpboost.GPModel(gp_coords=places, cov_function="exponential", likelihood=likelihood, **own, **groups)
        model.fit(y=values, X=design(train), **given)
        return model.predict(
            gp_coords_pred=targets, X_pred=design(test), predict_var=True, predict_response=False, **given, **new
        )

    seconds, found = timed(fit_and_predict)
    return seconds, _chances(found["mu"][:, None] + np.sqrt(found["var"])[:, None] * FINE_SCORES, test, options)


def score(method, splits, options):
    """Return minus the mean log probability of the held-out rows, and the seconds of all the folds."""
    seconds, chances = zip(*(method(*split, options) for split in splits), strict=True)
    return -np.log(np.concatenate(chances)).mean(), sum(seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gx.DataWarning)
    splits, options = TASKS["loaloa"]()
    for method in _ours, _gpboost:  # imports and compiles
        method(*splits[0], options)
    print("| task | gspsx | seconds | GPBoost | seconds |\n|---|---|---|---|---|")
    totals = np.zeros(2)
    for name in sys.argv[1:] or TASKS:
        splits, options = TASKS[name]()
        methods = [_ours] if options["family"] == "classes" else [_ours, _gpboost]
        found = [score(method, splits, options) for method in methods]
        cells = [f"{log_score:.4g} | {seconds:.1f}" for log_score, seconds in found]
        print("|", " | ".join([name, *cells, " | "][:3]), "|", flush=True)
        if len(found) == 2:
            totals += [seconds for _, seconds in found]
    print(f"On the tasks that both can do, gspsx takes {totals[0]:.0f} s and GPBoost {totals[1]:.0f} s.")
