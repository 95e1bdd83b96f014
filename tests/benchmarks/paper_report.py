"""The reproduction's tables and figure, beside the figures that the paper prints."""

import itertools
import re

import numpy as np
import pandas as pd
import paper_experiments
import paper_theory
from scipy.spatial.distance import cdist

import gspsx as gx

# The paper's figures, in the order of its rows: d, then n, then N = 1, 10, 40. By p, then method and score.
PRINTED = {
    (2, "GSPS", "theta"): "43 34 21 39 29 13 33 23 8 49 38 26 44 33 29 40 30 29 55 39 35 47 35 31 41 31 29",
    (2, "GSPS", "gamma"): "89 66 53 81 60 43 73 57 34 96 71 56 88 69 53 81 62 50 105 82 58 99 73 49 89 71 43",
    (2, "MLE", "theta"): "38 36 26 37 32 19 32 28 11 46 42 36 46 38 34 43 35 34 57 56 53 54 53 50 51 49 47",
    (2, "MLE", "gamma"): "78 70 61 83 62 50 74 58 40 93 71 61 89 67 59 92 66 56 102 89 69 100 81 58 97 76 50",
    (5, "GSPS", "theta"): "66 38 30 58 35 27 49 31 24 73 50 39 60 44 36 54 39 31 77 59 52 65 54 46 59 49 42",
    (
        5,
        "GSPS",
        "gamma",
    ): "143 91 76 135 87 73 124 82 70 149 92 79 141 100 75 132 106 74 157 98 85 147 103 81 139 108 75",
    (5, "MLE", "theta"): "62 57 41 57 51 39 49 42 33 71 62 49 64 54 44 63 47 38 79 67 61 74 60 52 66 53 45",
    (
        5,
        "MLE",
        "gamma",
    ): "140 130 128 132 124 115 122 119 110 147 136 135 143 126 124 136 120 117 160 139 143 156 131 137 148 127 129",
    (2, "mSPS", "mspe"): "702 268 208 676 222 187 712 309 239 734 304 224 783 415 323 765 353 265",
    (2, "GSPS", "mspe"): "671 212 144 553 189 91 698 245 152 588 245 105 711 334 202 613 296 122",
    (2, "CMGP", "mspe"): "640 239 161 516 204 133 674 295 199 632 289 173 697 367 239 663 332 228",
    (5, "mSPS", "mspe"): "783 442 308 751 378 218 854 530 332 822 415 263 923 567 343 854 424 294",
    (5, "GSPS", "mspe"): "705 389 211 681 296 132 719 443 201 700 310 145 723 468 219 708 323 163",
    (5, "CMGP", "mspe"): "674 371 249 623 336 203 710 497 286 745 404 265 853 525 324 782 420 287",
}  # in hundredths
PRINTED_SCAN = {
    "mSPS": (0.0932, 0.0621, 0.0842),
    "Algorithm 1": (0.0525, 0.0167, 0.0285),
    "FITC": (0.0551, 0.0463, 0.0174),
    "PITC": (0.0698, 0.0421, 0.0197),
}


def markdown(header, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def _mean(values):
    """A mean over the replicates, with their number where it is below the paper's ten."""
    if not len(values):
        return "not run"
    mean = float(np.mean(values))
    return (f"{mean:.2g}" if mean < 10 else f"{mean:.0f}") + (f" ({len(values)})" if len(values) < 10 else "")


def tables(finished):
    """Return Markdown by name."""
    scores = {}
    for job, row in finished:
        for score in ("theta", "gamma", "mspe"):
            if score in row:
                scores.setdefault((job.method, job.cell, score), []).append(row[score])
    result, wins = {}, []
    for number, p in enumerate((2, 5), 1):
        for score in ("theta", "gamma", "mspe"):
            predicting = score == "mspe"
            methods = paper_experiments.PREDICTORS if predicting else paper_experiments.ESTIMATORS
            printed = {
                m: [int(x) / 100 for x in text.split()]
                for (own, m, s), text in PRINTED.items()
                if (own, s) == (p, score)
            }
            rows = []
            for i, cell in enumerate(
                itertools.product([p], (2, 5, 10), (100, 400) if predicting else (100, 500, 1000), (1, 10, 40))
            ):
                ours = [scores.get((method, cell, score), []) for method in methods]
                if any(ours):
                    rows.append([*cell[1:], *(f"{values[i]:.2f}" for values in printed.values()), *map(_mean, ours)])
                if score == "theta" and cell[1] < 10 and cell[2] >= 500 and ("refined", cell, score) in scores:
                    wins.append(np.mean(scores["refined", cell, score]) / printed["GSPS"][i])
            name = f"table {number + 2}" if predicting else f"table {number} {score}"
            result[name] = markdown(["d", "n", "N", *(f"paper: {m}" for m in printed), *methods], rows)
    if wins:
        result["refined"] = (
            f"The refined fit's error in theta is below the paper's GSPS figure in {sum(w < 1 for w in wins)} of the "
            f"{len(wins)} cells with d = 2 or 5 and n of 500 or more. At worst it is {max(wins):.2f} times that figure."
        )
    rows = []
    for (method, (size, *_), _), values in sorted(item for item in scores.items() if len(item[0][1]) == 2):
        paper = PRINTED_SCAN[method][(100, 500, 1000).index(size)] if method in PRINTED_SCAN else ""
        error = f"{pd.Series(values).sem():.2g}" if len(values) > 1 else ""
        rows.append([method, size or "", paper, f"{np.mean(values):.3g}", error, len(values)])
    result["tables 5 and 6"] = markdown(
        ["method", "sites a block, or K", "paper's MSPE", "MSPE, mm^2", "standard error", "folds run"], rows
    )
    return result


def theory_table():
    header = [
        "N",
        "error in P",
        "Theorem 2",
        "error in C",
        "error in Gamma",
        "Theorem 3",
        "theta, theorems' alpha",
        "theta, c = 0.01",
    ]
    return markdown(header, [[f"{N:,}", *(f"{x:.2g}" for x in row)] for N, row in paper_theory.errors().iterrows()])


def figure(path):
    """Figure 1: the 1,000 largest entries off the diagonal, over the largest."""
    from matplotlib.figure import Figure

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
    canvas.savefig(path, dpi=90)


def write(docs, found):
    """Replace what stands between each pair of markers in the page."""
    figure(docs / "images/decay.png")
    page = (docs / "paper.md").read_text()
    for name, table in {**found, "theory": theory_table()}.items():
        page = re.sub(rf"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\n\2", page, flags=re.DOTALL)
    (docs / "paper.md").write_text(page)
