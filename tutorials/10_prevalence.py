"""
Where is prevalence above 20%?
==============================

A simulated survey has tested between 5 and 80 people in each of 150 villages for a parasite. A district is treated
wherever more than a fifth of its people carry it. Where is that certain, and where is it still in doubt?
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

import gspsx as gx

rng = np.random.default_rng(3)
land = xr.Dataset(coords={"y": np.arange(0.0, 81, 2), "x": np.arange(0.0, 121, 2)})
model = gx.Model(gx.Matern(range=14.0, nu=1.5), 1.3, coords=("x", "y"), responses="log_odds")
truth = special.expit(model.simulate(land, rng=rng).log_odds.isel(sample=0, drop=True) - 2.4)

villages = pd.DataFrame(rng.uniform(0, (120, 80), (150, 2)), columns=["x", "y"])
villages["examined"] = rng.integers(5, 81, 150)
local = truth.interp(x=xr.DataArray(villages.x), y=xr.DataArray(villages.y))
villages["positive"] = rng.binomial(villages.examined, local)
villages.head()

# %%
# One positive among 5 people says far less than 16 among 80, and none among 5 does not mean that nobody carries it. So
# the fit takes the counts themselves, and what they are out of.

field = gx.fit(villages, responses="positive", family="binomial", trials="examined")
field

# %%
# ``positive`` is now the prevalence. ``filter_nugget=True`` asks for the smooth map, without the peculiarities of a
# single village, and ``thresholds=`` adds the probability of passing 20%. The black line is where the truth does.

maps = field.predict(land, thresholds=0.2, filter_nugget=True).sel(threshold=0.2, drop=True)
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
colours = {"cmap": "YlOrRd", "vmin": 0, "vmax": 0.8}
maps.positive.plot(ax=left, cbar_kwargs={"label": "prevalence"}, **colours)
shares = villages.positive / villages.examined
left.scatter(villages.x, villages.y, villages.examined / 2, shares, edgecolors="black", linewidths=0.4, **colours)
left.set(title="Prevalence, and each village's share", aspect=1)
maps.positive_above.plot(ax=right, cmap="RdBu_r", vmin=0, vmax=1, cbar_kwargs={"label": "probability"})
truth.plot.contour(ax=right, levels=[0.2], colors="black", linewidths=1)
right.set(title="Chance of passing 20%", aspect=1)
plt.show()

# %%
# A programme might treat where that chance is above 90%, leave what is below 10%, and survey the rest again. Since the
# truth is known here, each decision can be checked.

decision = pd.cut(maps.positive_above.values.ravel(), [-1, 0.1, 0.9, 1], labels=["leave", "survey again", "treat"])
is_above = pd.Series((truth > 0.2).transpose(*maps.positive_above.dims).values.ravel())
is_above.groupby(decision, observed=True).agg(cells="size", truly_above="mean").round(3)

# %%
# A real survey has no truth to check against, but each village can be predicted from the others. Of the people who
# were given a chance of 30%, about 30% should be positive.

held_out = field.cross_validate()
gx.plot.reliability(held_out)
plt.show()
held_out[["log_score", "brier", "coverage"]].to_dataframe().round(3)
