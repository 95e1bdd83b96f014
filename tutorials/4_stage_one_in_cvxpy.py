"""
Stage I in CVXPY
================

Stage I is a weighted graphical lasso, and ``gx.LogDetProblem`` is a real ``cvxpy.Problem``.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from sklearn.covariance import graphical_lasso

import gspsx as gx

rng = np.random.default_rng(0)
places = np.arange(20)
S = np.cov(rng.multivariate_normal(np.zeros(20), 0.8 ** np.abs(places[:, None] - places), 40).T)
weights = 0.1 * (1 - np.eye(20))

problem = gx.LogDetProblem(S, weights)
problem.solve(method="gspsx")
problem.record

# %%
# Add a constraint of your own: no partial correlation may be negative. That needs a conic solver.

positive = gx.LogDetProblem(S, weights, constraints=lambda P: [cp.upper_tri(P) <= 0])
positive.solve(solver="SCS")
figure, panels = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for panel, title, each in zip(panels, ["free", "constrained"], [problem, positive], strict=True):
    drawn = panel.imshow(each.precision.value, cmap="RdBu_r", vmin=-1, vmax=1)
    panel.set_title(title)
figure.colorbar(drawn, ax=panels)

# %%
# The fast methods also take the problem as you would write it yourself.

P = cp.Variable((20, 20), PSD=True)
plain = cp.Problem(cp.Maximize(cp.log_det(P) - cp.trace(S @ P) - cp.sum(cp.multiply(weights, cp.abs(P)))))
print(plain.solve(method="gspsx"), problem.value)

# %%
# Any callable can join a comparison. All are judged by the same duality gap.

solvers = {
    "active set": "activeset",
    "ADMM": "admm",
    "SCS": "SCS",
    "scikit-learn": lambda S, W: graphical_lasso(S, W.max())[1],
}
comparison = gx.compare_solvers(problem, solvers)
print(comparison[["status", "time", "gap", "sparsity"]].to_dataframe())
gx.plot.convergence(comparison)
plt.show()
