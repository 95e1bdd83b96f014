"""Fields and networks that each take one of the paths that small, plain data never reach.

``write.py`` saves them. The data are simulated, and rounded so that the files compress well.
"""

import warnings

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from sklearn.linear_model import Ridge

import gspsx as gx

PLANE = {"coords": ("x", "y")}
KEPT = 12  # numbers of each result, from all over it


def places(count, seed):
    return pd.DataFrame(np.random.default_rng(seed).uniform(0, 10, (count, 2)).round(3), columns=["x", "y"])


def plain_model(responses="z", **options):
    """Responses that are correlated by a half."""
    gamma = (np.eye(np.size(responses)) + 1) / 2
    return gx.Model(gx.Exponential(range=2.0), gamma, nugget=0.1, responses=responses, **PLANE, **options)


def with_persistent_field():
    return plain_model(persistent=gx.Model(gx.Exponential(range=4.0), 2.0, nugget=0.3, responses="z", **PLANE))


def simulated(model, sites, days, gaps=0.0):
    data = model.simulate(places(sites, seed=0), size=days, rng=0).rename(sample="day")
    data = data.assign_coords(day=pd.date_range("2020-01-01", periods=days))
    rng = np.random.default_rng(1)
    return data.map(lambda values: values.where(rng.uniform(size=values.shape) >= gaps)).round(2)


def nearest():
    """Just too many sites for the exact algebra, with a scale that pools them at every level."""
    data = simulated(plain_model(), 4600, days=1)
    data["z"] = (data.z * (1 + data.x / 5)).round(2)
    return gx.fit(data, kernel=gx.Exponential(), variance="local")


def spectral():
    names = [f"r{number}" for number in range(12)]
    return plain_model(names).condition(simulated(plain_model(names), 30, days=2, gaps=0.1))


def sets():
    """Two independent responses, of which only the rare one is within the exact algebra's reach."""
    kernels, gammas = (
        [gx.Exponential(range=(4.0, 1.0)), gx.Matern(range=2.0, nu=1.5)],
        [np.diag([1, 0]), np.diag([0, 1])],
    )
    model = gx.Model(kernels, gammas, nugget=0.1, responses=["z", "rare"], **PLANE)
    data = simulated(model, 4600, days=1)
    return model.condition(data.assign(rare=data.rare.where(data.x < 0.2)))


def stacked():
    """Bounds on either side, and a day that has nothing else."""
    data = simulated(plain_model(), 20, days=8, gaps=0.1)
    data["z"][3] = data.z[3] - 10
    sides = (data.z > 1.2).astype(int) - (data.z < -0.5).astype(int)
    return plain_model().condition(data.assign(z=data.z.clip(-0.5, 1.2), z_censored=sides))


def bounds():
    """Rain, whose zeros are bounds, on too many sites for the stacked algebra."""
    data = simulated(plain_model(), 170, days=2)
    rain = ((data.z + 0.5).clip(0) ** 2).round(2)
    return gx.fit(data.assign(z=rain), kernel=gx.Exponential(), transform="sqrt")


def robust():
    data = simulated(plain_model(), 80, days=2)
    data["z"][0, :3] += np.array([9, -7, 4])
    return gx.fit(data, kernel=gx.Exponential(), robust=True)


def normal_scores():
    data = simulated(plain_model(), 60, days=2)
    return gx.fit(np.exp(data).round(3), kernel=gx.Exponential(), transform="normal")


def counts():
    """Cases over a population, positives among some trials, and a measurement. One day has no case."""
    names = ["cases", "positive", "z"]
    data, rng = simulated(plain_model(names), 25, days=3, gaps=0.1), np.random.default_rng(2)
    data["people"] = "site", rng.integers(1, 9, 25)
    rates, chances = np.exp(data.cases.fillna(0)) * data.people, 1 / (1 + np.exp(-data.positive.fillna(0)))
    data["cases"] = 0 * data.cases + rng.poisson(rates) * np.array([[1], [0], [1]])
    data["positive"] = 0 * data.positive + rng.binomial(6, chances)
    family = {"cases": "poisson", "positive": "binomial"}
    return plain_model(names, family=family, exposure="people", trials=6).condition(data)


def classes():
    """Three classes, by their codes, which lean on a measurement that has more sites."""
    data = simulated(plain_model(), 60, days=1).isel(day=0, drop=True)
    codes = np.digitize(data.z + np.random.default_rng(2).normal(0, 0.4, 60), data.z.quantile([0.3, 0.7]))
    data["soil"] = "site", np.where(np.arange(60) < 45, 10.0 * codes, np.nan)
    return gx.fit(data, kernel=gx.Exponential(), family={"soil": "classes"})


def scale():
    """A persistent field that is solved exactly, and a variance that changes by day and by place."""
    data = simulated(with_persistent_field(), 60, days=6, gaps=0.1)
    mean = data.z.mean("day")
    factor = (1 + data.x / 3) * xr.DataArray([1, 3, 1, 0.5, 2, 1], dims="day")
    data["z"] = ((data.z - mean) * factor + 3 * mean).round(2)
    data["z"][1, 5] += 60  # so far out that its score is capped
    with warnings.catch_warnings(action="ignore", category=gx.DataWarning):
        return gx.fit(data, kernel=gx.Exponential(), persistent=True, variance="local")


def iterative():
    """Just too many sites for an exact persistent field."""
    return with_persistent_field().condition(simulated(with_persistent_field(), 3050, days=2))


def stream():
    """Chunks of a large array, which is mostly empty so that the file is small. Its sample fixes m."""
    data = simulated(with_persistent_field(), 10, days=400).reindex(site=np.arange(1000))
    everywhere = places(1000, seed=0)
    data = data.assign_coords(x=("site", everywhere.x), y=("site", everywhere.y))
    return with_persistent_field().condition(data.chunk(day=100))


def network_blocks():
    """Just too many series for one block. One of them is empty."""
    data = simulated(plain_model(), 456, days=30, gaps=0.03).round(1)
    data["z"][:, 0] = np.nan
    return gx.fit_network(data, lags=0, alpha=0.05, transform=None)


def with_memory(data):
    """Return data in which each day keeps some of the days before."""
    return data.rolling(day=3, min_periods=1).sum() / np.sqrt(3)


def survey(count=90, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(0, 1, (count, 4)), columns=["x", "y", "height", "wet"])
    data["soil"] = rng.choice(["clay", "sand", "peat"], count)
    effect = 3 * (data.height > 0.5) * (data.soil == "clay") + 3 * data.wet + np.sin(3 * data.x)
    data = data.assign(z=effect + rng.normal(0, 0.1, count), straight=5 * data.height + rng.normal(0, 0.1, count))
    return data.assign(wet=data.wet.mask(data.index % 15 == 0))


def covariates():
    """A response for trees and one for ramps, with a class and with gaps among their covariates."""
    return gx.fit(survey(), responses=["z", "straight"], covariates=["wet", "soil", "height"], kernel=gx.Exponential())


def slopes():
    """A lapse rate that changes by day, heights that count as distance, and a drift that one day leaves open."""
    rng = np.random.default_rng(0)
    x, y, height = rng.uniform(0, 1, (3, 50))
    drift = rng.normal(size=(12, 50)) * (np.arange(12) > 0)[:, None]
    waves = np.sin(6 * height + rng.uniform(0, 7, (12, 1))) + np.sin(5 * x + rng.uniform(0, 7, (12, 1)))
    z = rng.normal(0, 3, (12, 1)) * height + waves + drift
    variables = {"z": z + rng.normal(0, 0.1, z.shape), "drift": drift}
    dataset = xr.Dataset({name: (("day", "site"), values) for name, values in variables.items()}, {"day": range(12)})
    dataset = dataset.assign_coords(x=("site", x), y=("site", y), height=("site", height))
    options = {"responses": "z", "kernel": gx.Exponential(), "persistent": False}
    return gx.fit(dataset, trend=["drift"], covariates=["height"], learner=Ridge(), **options)


def with_long_gaps(data):
    """Return data with a short, a middling and a long gap in every series."""
    place_in_cycle = (np.arange(data.sizes["day"])[:, None] + 17 * np.arange(data.sizes["site"])) % 150
    is_gap = (place_in_cycle < 20) | ((place_in_cycle >= 50) & (place_in_cycle < 56)) | (place_in_cycle % 25 == 0)
    return data.where(~xr.DataArray(is_gap, dims=("day", "site")))


def network_bounds():
    """Rain under a square root, and a second response with a detection limit."""
    data = with_long_gaps(with_memory(simulated(plain_model(["rain", "dust"]), 5, days=150)))
    data["rain"] = ((data.rain + 0.3).clip(0) ** 2).round(2)
    data = data.assign(dust=data.dust.clip(-0.7).round(2), dust_censored=data.dust < -0.7)
    return gx.fit_network(data, lags=1, alpha=0.003, transform={"rain": "sqrt"})


def network_drift():
    """Half of the sites change the sign of their links each season. The log's spells are calm and stormy."""
    data = with_memory(simulated(gx.Model(gx.Exponential(range=30.0), 1.0, responses="z", **PLANE), 6, days=480))
    day = xr.DataArray(np.arange(480), dims="day")
    sign = xr.where((day // 120 % 2 == 1) & (data.site % 2 == 1), -1, 1)
    storms = xr.where(day % 50 < 5, 4, 1) * xr.where(day == 77, 5, 1) * xr.where(abs(day - 330) < 25, 0.01, 1)
    data["z"] = np.exp(data.z * sign * storms / 4).round(4)
    return gx.fit_network(with_long_gaps(data), lags=1, alpha=0.003, transform="log")


def network_records():
    """Sunshine with its nights and a wild value, beside a level that falls and wanders."""
    data = with_memory(simulated(plain_model(["sun", "level"]), 5, days=24 * 21)).rename(day="time")
    data["time"] = pd.date_range("2024-06-03", periods=data.sizes["time"], freq="h")
    daylight = np.sin((data.time.dt.hour - 6) / 12 * np.pi).clip(0).round(6)
    data["sun"] = (daylight * 800 / (1 + np.exp(-data.sun))).round()
    data["level"] = (data.level.cumsum("time") / 10 - xr.DataArray(np.arange(24 * 21) / 20, dims="time")).round(2)
    data["level"][200, 1] = 900
    data = data.where((xr.DataArray(np.arange(24 * 21) // 10, dims="time") + 3 * data.site) % 8 != 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gx.DataWarning)
        return gx.fit_network(data.rename(time="day"), lags=1, alpha=0.003)


def algebra(field):
    return type(field._conditioned.posterior.algebra).__name__


def persistent_is_exact(field):
    return field._conditioned.posterior.persistent.exact


def scale_of(field):
    return field._conditioned.posterior.scale


def has_own_variances(field):
    return field._conditioned.posterior.data.variances is not None


def has_ramps_and_trees(field):
    stacks = field._contents.model.spec.learned.stacks
    return {type(learner.fits[0]).__name__ for stack in stacks for learner in stack.learners} == {"Ramps", "Trees"}


def has_both_laws_and_an_axis(field):
    spec = field._contents.model.spec
    return [law.least_scatter is None for law in spec.slopes] == [False, True] and spec.further_axes == 1


# Each maker, with the check that its result takes the path that it is for.
PATHS = {
    nearest: lambda field: algebra(field) == "Vecchia" and len(scale_of(field).roughness[0].levels) == 3,
    spectral: lambda field: algebra(field) == "Spectral",
    sets: lambda field: algebra(field) == "Apart" and "30 neighbours for each response; exact" in field.summary(),
    stacked: lambda field: algebra(field) == "Stacked" and field._conditioned.posterior.data.prior is not None,
    bounds: lambda field: algebra(field) == "ByCohort" and has_own_variances(field),
    robust: lambda field: has_own_variances(field) and len(field.outliers) >= 2,
    normal_scores: lambda field: field.model.transform == {"z": "normal"},
    classes: lambda field: "lean on 'z'" in field.summary(),
    counts: lambda field: has_own_variances(field) and "exposure people" in field.summary(),
    scale: lambda field: persistent_is_exact(field) and np.nanmax(scale_of(field).squares) == 50,
    iterative: lambda field: algebra(field) == "Vecchia" and not persistent_is_exact(field),
    stream: lambda field: field.summary().startswith("Sample: 250 of 400"),
    covariates: has_ramps_and_trees,
    slopes: has_both_laws_and_an_axis,
    network_blocks: lambda network: "in 5 block(s)" in network.summary() and "only be kriged" in network.summary(),
    network_bounds: lambda network: "Transform" in network.summary() and network.data.dust_censored.any(),
    network_drift: lambda network: "steps at a time" in network.summary() and "log" in network.summary(),
    network_records: lambda network: all(
        words in network.summary()
        for words in ("wild", "rest(s)", "steadily", "over the day", "at least 0", "plain way did")
    ),
}


def field_results(name, field):
    few = places(5, seed=1)
    yield "map", field.predict(places(600 if name == "nearest" else 5, seed=1), quantiles=0.9)
    if name == "stream":  # the rest would read all its data, and so would not be of the stream
        return
    yield "draws", field.sample(few, size=2, rng=0)
    yield "validation", field.cross_validate(2 if name == "iterative" else None)
    yield "likelihood", {"log": field.log_likelihood}
    if name == "scale":
        yield "folds", field.cross_validate(3)
        yield "boxes", field.predict(few, support=1.5, average=True)
        yield "polygon", field.predict(geopandas.GeoSeries([shapely.Polygon([(1, 1), (3, 1), (2, 2.5)])]))
        yield "one day", field.predict(few.assign(day=field.data.day.values[1]))
    if name == "normal_scores":
        yield "boxes", field.predict(few[:2], support=0.5, quantiles=0.9)
    if name == "counts":
        yield "polygon draws", field.sample(geopandas.GeoSeries([shapely.box(1, 1, 2, 3)]), size=2, rng=0)
    if name == "robust":  # too many targets to draw exactly
        yield "many draws", field.sample(places(5001, seed=1), rng=0)


def covariate_results(name, field):
    """Cross-validation is left out, since it fits the learners of the day."""
    new = survey(4, seed=1).assign(drift=1.0)
    new.loc[1, ["wet", "height"]] = 9.0
    new.loc[2, "soil"] = None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside the range")
        yield "map", field.predict(new, quantiles=0.9)
        yield "draws", field.sample(new, size=2, rng=0)
    yield "own sites", field.predict(field.data)
    yield "likelihood", {"log": field.log_likelihood}


def network_results(name, network):
    is_gap = network.data[list(network.responses)].isnull()
    filled, draws = network.fill(quantiles=0.9), network.sample(rng=0)
    for response in network.responses:
        yield "fill", filled[[response, f"{response}_std", f"{response}_quantile"]].where(is_gap[response])
        yield "draws", draws[[response]].where(is_gap[response])
    yield "map", network.predict(places(5, seed=1))
    yield "validation", network.cross_validate()
    if name != "network_blocks":
        yield "forecast", network.forecast(2, quantiles=0.9)
        yield "another period", network.cross_validate(network.data.isel(day=slice(20, 140)), given="past")


def values(name, saved):
    """What a user would read from one of these: some numbers of each result, and the mean of them all."""
    results = network_results if isinstance(saved, gx.Network) else field_results
    if name in ("covariates", "slopes"):
        results = covariate_results
    found = {}
    for part, result in results(name, saved):
        for variable in result:
            numbers = np.ravel(result[variable]).astype(float)
            numbers = numbers[np.isfinite(numbers)]
            some = numbers[:: max(len(numbers) // KEPT, 1)]
            found[f"{part} {variable}"] = [*some.tolist(), float(np.abs(numbers).mean())]
    return found
