"""
Where is the limit exceeded?
============================

A simulated site has been sampled for arsenic. The laboratory reports a third of the samples as ``<5``, and the soil
must be removed wherever it holds more than 20 mg/kg. Which ground inside the fence needs digging?
"""

import tempfile
from pathlib import Path

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely

import gspsx as gx

fence = shapely.Polygon([(0, 0), (300, 20), (340, 160), (200, 170), (170, 260), (10, 230)])
fence = fence.difference(shapely.Point(90, 170).buffer(28))  # a pond
rng = np.random.default_rng(5)
places = pd.DataFrame(rng.uniform(0, 340, (260, 2)).round(), columns=["x", "y"])
places = places[shapely.contains_xy(fence, places.x, places.y)]
model = gx.Model(gx.Exponential(range=110.0), 1.0, nugget=0.05, coords=("x", "y"), responses="As", transform="log")
arsenic = model.simulate(places, rng=rng).As.values[0]
arsenic *= 5 / np.quantile(arsenic, 1 / 3)

report = Path(tempfile.mkdtemp()) / "laboratory.csv"
places.assign(As=[f"{value:.1f}" if value >= 5 else "<5" for value in arsenic]).to_csv(report, index=False)
print(*report.read_text().splitlines()[:8], sep="\n")

# %%
# ``<5`` is neither 5 nor 2.5. Read as a bound, it gets a mark in the column ``As_censored``, which the fit finds.

table = gx.read_table(report, below_limit="censored")
field = gx.fit(table, transform="log")
field

# %%
# The grid is masked by the fence, and ``thresholds=`` adds the probability of passing the limit.

maps = field.predict(gx.grid(field, 3, mask=fence), thresholds=20)
figure, panel = plt.subplots(figsize=(7, 4.8), layout="constrained")
maps.As_above.sel(threshold=20).plot(ax=panel, cmap="YlOrRd", vmin=0, vmax=1, cbar_kwargs={"label": "probability"})
geopandas.GeoSeries(fence).boundary.plot(ax=panel, color="black", linewidth=1)
below = table.As_censored < 0
panel.scatter(table.x[below], table.y[below], c="white", edgecolors="black", s=14, label="not detected")
panel.scatter(table.x[~below], table.y[~below], c="black", s=8, label="measured")
panel.set(title="Arsenic above 20 mg/kg", aspect=1)
panel.legend(loc="upper right")
plt.show()

# %%
# A rule may be about the mean over a plot instead. Polygons are targets too.

halves = [fence.intersection(shapely.box(west, 0, west + 170, 260)) for west in (0, 170)]
plots = geopandas.GeoDataFrame(geometry=halves, index=["west", "east"])
means = field.predict(plots, thresholds=20).sel(threshold=20)
means[["As_mean", "As_std", "As_above"]].to_dataframe().round(2)
