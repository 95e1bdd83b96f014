"""
A station network with gaps
===========================

Thirty simulated stations report a daily temperature for three years. They break down for weeks at a time, one opens
late, and one reading is mistyped. The table is as a logger would export it: a column for each station.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gspsx as gx

rng = np.random.default_rng(3)
stations = pd.DataFrame({"station": [f"S{i:02}" for i in range(30)]})
stations[["lon", "lat"]] = rng.uniform([8, 45], [13, 48], (30, 2))
days = pd.date_range("2021-01-01", "2023-12-31", name="date")

model = gx.Model(gx.Exponential(range=900.0), 5.0, nugget=0.1, coords=("lon", "lat"), responses="t", geographic=True)
weather = model.simulate(stations, size=len(days), rng=rng).t.values
for day in range(1, len(days)):  # the weather lasts a few days
    weather[day] += 0.75 * weather[day - 1]
seasons = -np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)[:, None] * rng.uniform(8, 11, 30)
truth = pd.DataFrame(weather + seasons + rng.normal(10, 3, 30), days, stations.station).round(1)

outages = np.repeat(rng.random((len(days) // 15, 30)) < 0.12, 15, axis=0)
table = truth.mask(outages)
table.loc[:"2022-06", "S07"] = np.nan
table.loc["2023-03-14", "S12"] = truth.loc["2023-03-14", "S12"] + 10
table.iloc[:5, :10]

# %%
# One line gives the same table with no gaps. The coordinates help, but are not needed.

filled = gx.fill(table, sites=stations)
print(f"mean absolute error in the gaps: {(filled - truth).abs().where(table.isna()).stack().mean():.2f} degrees")

# %%
# The network behind that line can do more. Its summary has the error to expect, which it found without the truth.

data = gx.join_sites(table, stations).rename(value="temperature")
network = gx.fit_network(data)
network.summary()

# %%
# Each filled value has a band. Here is the station that opened late, in the summer when it did.

result = network.fill(quantiles=[0.025, 0.975]).sel(station="S07", date=slice("2022-05", "2022-08"))
figure, panel = plt.subplots(figsize=(9, 3.2), layout="constrained")
panel.fill_between(result.date, *result.temperature_quantile, alpha=0.3, label="95% band")
panel.plot(result.date, result.temperature, label="known or filled")
panel.plot(truth.loc["2022-05":"2022-06", "S07"], "k.", markersize=4, label="the truth, which it never saw")
panel.set(ylabel="degrees")
panel.legend()

# %%
# The precision is sparse: given a few neighbours, the other stations add nothing.

gx.plot.graph(network)

# %%
# Predicting each known value from all the others finds the mistyped one.

checked = network.cross_validate()[["temperature_observed", "temperature", "temperature_score"]].to_dataframe()
checked.loc[checked.temperature_score.abs().nlargest(3).index].round(1)

# %%
# A forecast starts from the last days, and fades to the season's mean.

ahead = network.forecast(21, quantiles=[0.025, 0.975]).sel(station="S00")
figure, panel = plt.subplots(figsize=(9, 3.2), layout="constrained")
panel.plot(filled.loc["2023-11-15":, "S00"], label="record")
panel.fill_between(ahead.date, *ahead.temperature_quantile, color="C1", alpha=0.3)
panel.plot(ahead.date, ahead.temperature, label="forecast")
panel.set(ylabel="degrees")
panel.legend()
plt.show()
