"""Draw the README's picture from simulated data, with every default: python docs/images/overview.py."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gspsx as gx

SITES, WITH_LEAD = 400, 50
STATIONS, DAYS = 20, 400
OUTAGE = slice(300, 335)


def draw_survey(panels):
    """Lead is measured at few sites and zinc at many. Co-kriging maps the lead from both."""
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (SITES, 2)), columns=["x", "y"])
    grid = gx.grid(sites, 0.15)
    cells = grid.coords.to_index().to_frame(index=False)
    model = gx.Model(
        gx.Matern(range=0.9, nu=1.5), [[1, 0.9], [0.9, 1]], nugget=1e-4, coords=("x", "y"), responses=["zinc", "lead"]
    )
    truth = model.simulate(pd.concat([sites, cells], ignore_index=True), rng=3).isel(sample=0, drop=True).to_dataframe()
    survey = truth[:SITES].assign(lead=truth.lead[:WITH_LEAD])
    true_map = truth[SITES:].set_index(["y", "x"]).lead.to_xarray()
    maps = {
        "lead, as it is": true_map,
        f"from {WITH_LEAD} samples of lead": gx.fit(survey, responses="lead").predict(grid).lead,
        f"with {SITES} samples of zinc too": gx.fit(survey).predict(grid).lead,
    }
    for panel, (title, values) in zip(panels, maps.items(), strict=True):
        panel.pcolormesh(values.x, values.y, values.transpose("y", "x"), vmin=true_map.min(), vmax=true_map.max())
        panel.set(title=title, aspect="equal", xticks=[], yticks=[])
    panels[2].plot(*sites.T.values, "k.", markersize=1.5)
    for panel in panels[1:]:
        panel.plot(*sites[:WITH_LEAD].T.values, "wo", markersize=3.5, markeredgecolor="k", markeredgewidth=0.5)


def draw_outage(panel):
    """One station of a network is down for five weeks."""
    rng = np.random.default_rng(0)
    stations = pd.DataFrame(rng.uniform(0, 10, (STATIONS, 2)), columns=["x", "y"])
    model = gx.Model(gx.Exponential(range=25), 5.0, nugget=0.1, coords=("x", "y"), responses="temperature")
    truth = model.simulate(stations, size=DAYS, rng=rng).rename(sample="time")
    values = truth.temperature.values
    for day in range(1, DAYS):  # the weather lasts a few days
        values[day] += 0.75 * values[day - 1]
    values += rng.normal(10, 3, STATIONS)
    record = truth.assign_coords(time=pd.date_range("2024-01-01", periods=DAYS)).copy(deep=True)
    record.temperature[OUTAGE, 0] = np.nan
    filled = gx.fill(record).isel(site=0)

    day, mean, reach = np.arange(DAYS), filled.temperature.values, 1.96 * filled.temperature_std.values
    panel.plot(day, record.temperature[:, 0], color="0.3", label="recorded")
    panel.plot(day[OUTAGE], mean[OUTAGE], label="filled, with its 95% band")
    panel.fill_between(day[OUTAGE], (mean - reach)[OUTAGE], (mean + reach)[OUTAGE], alpha=0.3)
    panel.plot(day[OUTAGE], values[OUTAGE, 0], "k.", markersize=4, label="true")
    panel.set(title=f"a station's outage, from {STATIONS - 1} others", xlim=(285, 350), xticks=[], yticks=[])
    panel.margins(y=0.1)
    panel.legend(fontsize="small", frameon=False, ncols=3, loc="upper center", columnspacing=1, handlelength=1.2)


if __name__ == "__main__":
    figure = Figure(figsize=(12, 2.9), layout="constrained")
    *survey_panels, outage_panel = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.6])
    draw_survey(survey_panels)
    draw_outage(outage_panel)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
