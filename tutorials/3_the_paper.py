"""
The paper, step by step
=======================

Simulate the paper's model, run its two stages, and then see what the likelihood adds.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gspsx as gx

theta = np.array([0.8, 0.6])
truth = gx.Model(
    gx.SquaredExponential(range=theta**-0.5),
    [[2.0, 1.2], [1.2, 1.5]],
    coords=("x", "y"),
    responses=["u", "v"],
)
sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (100, 2)), columns=["x", "y"])
data = truth.simulate(sites, size=10, rng=0)

# %%
# Stage I selects a sparse precision matrix. Its penalty grows with distance, so far sites are seldom linked.

stage1 = gx.select_precision(data)
gx.plot.sparsity(stage1)
stage1

# %%
# Stage II fits the correlation function to the inverse of that matrix. ``gx.gsps`` runs both stages.

model = gx.fit_correlation(stage1, gx.SquaredExponential(anisotropy="axes"))
refined = gx.fit(data, kernel=gx.SquaredExponential(anisotropy="axes"), trend="zero", nugget=False)
pd.DataFrame({"true": theta, "Stage II": model.theta, "refined": refined.model.theta}, index=["x", "y"])

# %%
# The paper chose alpha by cross-validation. The error is flat until the penalty is far too large.

scores = gx.cross_validate_alpha(data, np.geomspace(0.003, 3, 7), folds=4)
plt.figure()
plt.errorbar(scores.alpha, scores.mspe, scores.std_error, marker="o")
plt.gca().set(xscale="log", xlabel="alpha", ylabel="held-out mean squared error")

# %%
# The paper's predictor is for the mean over the realizations.

field = model.condition(data)
gx.plot.maps(field.predict(gx.grid(field, 0.2), average=True), field, responses="u")
plt.show()
