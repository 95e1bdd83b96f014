"""One small thing of each kind that can be saved. ``write.py`` saves them."""

import numpy as np
import pandas as pd

import gspsx as gx

FRAME = {"coords": ("lon", "lat"), "responses": ["zinc", "lead"]}
KERNELS = [gx.Matern(range=(90.0, 30.0), nu=1.2, angle=40), gx.Spherical(range=400.0)]
GAMMAS = [[[0.2, 0.1], [0.1, 0.3]], [[0.3, -0.1], [-0.1, 0.2]]]


def places(count, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"lon": rng.uniform(5, 9, count), "lat": rng.uniform(44, 47, count)})
    return table.assign(height=rng.normal(size=count), soil=np.array(["clay", "sand"])[np.arange(count) % 2])


def observations(model):
    """A long table of four days, with gaps."""
    sites = places(24, seed=0)
    table = model.simulate(sites, size=4, rng=0).to_dataframe().reset_index()
    table = table.join(sites[["height", "soil"]], on="site").drop(columns="site")
    table["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table.pop("sample"), "D")
    return table.assign(lead=table.lead.mask(table.index % 7 == 0))


def values(saved):
    """What a user would read from a saved thing."""
    targets = places(5, seed=1)
    if isinstance(saved, gx.Stage1):
        results = {"precision": saved.precision(1)[:3, :, :3], "gamma": saved.gamma, "gap": saved.record.gap}
    elif isinstance(saved, gx.Network):
        parts = {"fill": saved.fill(), "forecast": saved.forecast(2), "map": saved.predict(targets)}
        results = {f"{part} {name}": result[name][-2:, :4] for part, result in parts.items() for name in result}
    elif isinstance(saved, gx.Model):
        results = dict(saved.condition(observations(saved), "day").predict(targets))
    else:
        results = {**saved.predict(targets, quantiles=0.9), "log likelihood": saved.log_likelihood}
        if saved.parameters is not None:
            results["parameters"] = saved.parameters.astype(float)
    return {name: np.ravel(value).tolist() for name, value in results.items()}


def things():
    model = gx.Model(KERNELS, GAMMAS, nugget=0.05, geographic=True, trend="linear", transform="log", **FRAME)
    data = observations(model)
    options = {"realization": "day", "trend": ["height", "soil"], "transform": {"zinc": "log", "lead": "boxcox"}}
    logs = data.assign(zinc=np.log(data.zinc), lead=np.log(data.lead))
    yield "model", model
    yield "dense", gx.fit(data, **options, **FRAME)
    yield "vecchia", gx.fit(data, neighbors=5, shared_trend=True, kernel=gx.Exponential(), **options, **FRAME)
    whole = logs.fillna(0.0).set_index(["day", logs.groupby("day").cumcount().rename("station")]).to_xarray()
    whole = whole.assign_coords(lon=whole.lon[0].variable, lat=whole.lat[0].variable)
    yield "kronecker", gx.gsps(whole, kernel=gx.Exponential(), alpha=1e-3, **FRAME)
    yield "given", model.condition(data, "day")
    yield "stage1", gx.select_precision(logs, realization="day", alpha=1e-3, blocks=gx.SpatialBlocks(count=2), **FRAME)
    yield "persistent", gx.fit(data, persistent=True, variance="local", **options, **FRAME)
    marked = data.assign(zinc=data.zinc.clip(0.7), zinc_censored=data.zinc < 0.7, error=0.1 * data.lead)
    quality = {"errors": {"lead": "error"}, "robust": True, "transform": {"zinc": "log", "lead": "normal"}}
    yield "measurements", gx.fit(marked, realization="day", kernel=gx.Exponential(), **quality, **FRAME)
    days = model.simulate(places(8, seed=0), size=250, rng=0).rename(sample="day")
    days = days.assign_coords(day=pd.date_range("2020-01-01", periods=250, freq="3D"))
    days = days.where((days.day.dt.day + days.site) % 5 > 0).assign(lead=lambda d: d.lead.where(d.site > 0))
    yield "network", gx.fit_network(days, transform={"zinc": "log"}, lags=2)
