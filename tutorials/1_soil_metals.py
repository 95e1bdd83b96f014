"""
Soil metals, with one undersampled
==================================

Lead was measured at 155 sites on the flood plain of the Meuse (Rikken and Van Rijn, 1993), and so was zinc.
Suppose that the budget had allowed lead at only one site in four. Can zinc make up for the rest?
"""

from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree

import gspsx as gx

survey = gx.read_table(files("skgstat") / "data/samples/meuse.txt", columns=["x", "y", "zinc", "lead"])
table = survey.assign(lead=survey.lead.where(survey.index % 4 == 0))
table.head()

# %%
# A gap is NaN, and needs nothing more. Concentrations are skewed, so the model is for their logs.

field = gx.fit(table, transform="log")
field

# %%
# Compare with kriging lead alone, at the sites where it was withheld.

withheld = survey[table.lead.isna()]
alone = gx.fit(table, responses="lead", transform="log")
for label, each in [("lead alone", alone), ("with zinc", field)]:
    error = each.predict(withheld).lead.values - withheld.lead
    print(f"{label}: mean absolute error {error.abs().mean():.1f} mg/kg")

# %%
# The maps are in mg/kg. Cells far from any site are masked.

maps = field.predict(gx.grid(field, 30))
cells = np.stack(np.meshgrid(maps.x, maps.y), axis=-1)
near = KDTree(survey[["x", "y"]]).query(cells)[0] < 130
gx.plot.maps(maps.where(near), field)

# %%
# The likelihood fits the short lags, which decide the predictions, and leaves the sill loose. Cross-validation
# is the better check: the intervals cover what they should.

gx.plot.variogram(field)
gx.plot.cross_validation(field.cross_validate())
plt.show()
