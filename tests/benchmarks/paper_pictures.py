"""The pictures of docs/paper.md, drawn from the tables beside it."""

import numpy as np
import paper_tables
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import gspsx as gx

DPI = 90


def decay(path):
    """Figure 1: the 1,000 largest entries off the diagonal, over the largest."""
    sites = np.random.default_rng(0).uniform(-50, 50, (100, 2))
    kernels = {
        "exponential": gx.Exponential(),
        "squared exponential": gx.SquaredExponential(),
        "Matern 3/2": gx.Matern(nu=1.5),
    }
    canvas = Figure(figsize=(10, 3), layout="constrained")
    for axes, (name, kernel) in zip(canvas.subplots(1, 3, sharey=True), kernels.items(), strict=True):
        C = kernel.correlation(cdist(sites, sites) / 10)
        for label, matrix in (("covariance", C), ("precision", np.linalg.inv(C))):
            entries = np.sort(np.abs(matrix[np.triu_indices(100, 1)]))[::-1][:1000]
            axes.plot(np.arange(1, 1001), entries / entries[0], label=label)
        axes.set(title=name, xlabel="rank")
    canvas.axes[0].set_ylabel("entry over the largest")
    canvas.axes[0].legend()
    canvas.savefig(path, dpi=DPI)


def against_realizations(table, ylabel, path, paper):
    """Draw each method's mean and standard error against N, with p = 2: a row for each n, and a column for each d."""
    table = table[table.p == 2]
    sizes, methods = sorted(set(table.n)), sorted(set(table.method))
    canvas = Figure(figsize=(10, 0.6 + 2.4 * len(sizes)), layout="constrained")
    grid = canvas.subplots(len(sizes), 3, sharex=True, sharey="row", squeeze=False)
    for (n, d), panel in table.groupby(["n", "d"]):
        axes = grid[sizes.index(n), (2, 5, 10).index(d)]
        for method, rows in panel.groupby("method"):
            k = methods.index(method)
            apart = 1.05 ** (k - len(methods) / 2)  # so that the bars do not hide one another
            axes.errorbar(rows.N * apart, rows["mean"], rows.standard_error, color=f"C{k}", marker=".", label=method)
            if paper and method == "Algorithm 1":
                axes.plot(rows.N, rows.paper, "k:", label="Algorithm 1, as printed")
        axes.set(title=f"n = {n}, d = {d}", xscale="log", yscale="log")
        axes.set_xticks([1, 10, 40], ["1", "10", "40"])
    canvas.supxlabel("realizations, N", fontsize="medium")
    canvas.supylabel(ylabel, fontsize="medium")
    canvas.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    canvas.savefig(path, dpi=DPI)


def draw_all(folder):
    decay(folder / "decay.png")
    parameters, prediction = (paper_tables.read(folder, name) for name in ("estimation", "prediction"))
    if len(parameters):
        against_realizations(parameters[parameters.score == "theta"], "error in theta", folder / "theta.png", True)
    if len(prediction):
        against_realizations(prediction, "mean squared prediction error", folder / "prediction.png", False)
