"""The reproduction's tables, as CSV files, with the figures that the paper prints beside ours."""

import itertools

import pandas as pd
import paper_theory
from paper_experiments import REPLICATES, Cell, Job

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


PRINTED_AS = {"Algorithm 1": "GSPS", "CMGP, Q=1": "CMGP", "CMGP, Q=p": "CMGP"}  # the paper does not give its Q

# Each experiment's file, and the columns that name a design.
TABLES = {
    "estimation": ("parameters.csv", ["p", "d", "n", "N"]),
    "prediction": ("prediction.csv", ["p", "d", "n", "N"]),
    "scan": ("scan.csv", ["size"]),
}
SCORES = ("theta", "gamma", "mspe")


def printed(cell, score):
    """Return the paper's figure for a cell, or None if it has none."""
    if cell.experiment == "scan":
        sizes = dict(zip((100, 500, 1000), PRINTED_SCAN.get(cell.method, ()), strict=False))
        return sizes.get(cell.design[0])
    p, *design = cell.design
    text = PRINTED.get((p, PRINTED_AS.get(cell.method, cell.method), score))
    rows = list(itertools.product((2, 5, 10), (100, 400) if score == "mspe" else (100, 500, 1000), (1, 10, 40)))
    return text and int(text.split()[rows.index(tuple(design))]) / 100


def read(folder, experiment):
    """Return an experiment's table, which may be empty."""
    name, design = TABLES[experiment]
    if (folder / name).exists():
        return pd.read_csv(folder / name)
    return pd.DataFrame(columns=["score", *design, "method", "mean", "standard_error", "paper", "seconds"])


def cells_in(folder):
    """Return the cells that the tables hold."""
    cells = set()
    for experiment, (_, design) in TABLES.items():
        whole_scan = (1,) * (experiment == "scan")
        for row in read(folder, experiment).to_dict("records"):
            cells.add(Cell(experiment, row["method"], (*(row[name] for name in design), *whole_scan)))
    return cells


def _rows(cell, results):
    """Yield a row for each score of a cell, if all its replicates have run and converged."""
    keys = [Job(cell, replicate).key for replicate in range(REPLICATES)]
    if not all(key in results for key in keys):
        return
    replicates = pd.DataFrame([results[key] for key in keys])
    if not replicates.converged.all():
        print(f"Left out, since {(~replicates.converged).sum()} of its fits did not converge: {cell}")
        return
    for score in replicates.columns.intersection(SCORES):
        yield {
            "score": score,
            **dict(zip(TABLES[cell.experiment][1], cell.design, strict=False)),
            "method": cell.method,
            "mean": replicates[score].mean(),
            "standard_error": replicates[score].sem(),
            "paper": printed(cell, score),
            "seconds": replicates.seconds.mean(),
        }


def update(folder, cells, results):
    """Put every finished cell into its table, and keep the rows of the others."""
    for experiment, (name, design) in TABLES.items():
        new = [row for cell in cells if cell.experiment == experiment for row in _rows(cell, results)]
        keys = ["score", *design, "method"]
        rows = pd.DataFrame([*read(folder, experiment).to_dict("records"), *new])
        if len(rows):
            rows = rows.drop_duplicates(keys, keep="last").sort_values(keys)
            rows.to_csv(folder / name, index=False, float_format="%.3g")
    if not (folder / "theorems.csv").exists():
        paper_theory.errors().to_csv(folder / "theorems.csv", float_format="%.3g")
