"""A whole run on simulated data: simulate, fit, predict, and compare with the truth."""

import numpy as np
import pandas as pd

import gspsx as gx


def run(seed: int = 0) -> str:
    """Return the report of one run."""
    rng, names = np.random.default_rng(seed), ["zinc", "lead"]
    truth = gx.Model(
        kernel=gx.Matern(range=8.0, nu=1.5),
        gamma=[[1.0, 0.7], [0.7, 0.8]],
        nugget=[[0.02, 0.01], [0.01, 0.02]],
        coords=("x", "y"),
        responses=names,
    )
    sites = pd.DataFrame(rng.uniform(0, 100, (1300, 2)), columns=["x", "y"])
    table = truth.simulate(sites, rng=rng).isel(sample=0, drop=True).to_dataframe()
    train, test = table[:300], table[300:]
    field = gx.fit(train)

    parameters = field.parameters
    assert parameters is not None
    true = {"range": truth.kernel.range}
    for label, matrix in (("gamma", truth.gamma.values), ("nugget", truth.nugget.values)):
        true |= {
            f"{label} [zinc]": matrix[0, 0],
            f"{label} [zinc, lead]": matrix[0, 1],
            f"{label} [lead]": matrix[1, 1],
        }
    compared = pd.DataFrame({"estimated": parameters.estimate, "standard error": parameters.std_error})
    compared.insert(0, "true", pd.Series(true))
    summary = field.summary()
    reasons = summary[summary.index("What was chosen") :].split("\n\n")[0]

    scores = {}
    for label, each in (("true model", truth.condition(train)), ("fitted model", field)):
        maps = each.predict(test)
        for name in names:
            error = maps[name].values - test[name].to_numpy()
            inside = np.abs(error) <= 1.96 * maps[f"{name}_std"].values
            scores[f"{name}, {label}"] = {"RMSE": np.sqrt(np.mean(error**2)), "95% coverage": inside.mean()}
    return "\n\n".join(
        [
            f"Simulated {' and '.join(names)} from {truth.kernel!r}, and fitted on {len(train)} sites.",
            reasons,
            compared.rename_axis(None).round(3).to_string(),
            f"Held-out error at {len(test)} other sites:",
            pd.DataFrame(scores).T.sort_index().round(3).to_string(),
        ]
    )
