"""A whole run on simulated data: simulate, fit, predict, and compare with the truth."""

import numpy as np
import pandas as pd

import gspsx as gx

_RESPONSES = ("zinc", "lead")
_TRAINING_SITES = 300
_TEST_SITES = 1000
_Z_95 = 1.96  # a normal variable is within this many standard deviations of its mean 95% of the time


def run(seed: int = 0) -> str:
    """Return the report of one run."""
    rng = np.random.default_rng(seed)
    truth = gx.Model(
        kernel=gx.Matern(range=8.0, nu=1.5),
        gamma=[[1.0, 0.7], [0.7, 0.8]],
        nugget=[[0.02, 0.01], [0.01, 0.02]],
        coords=("x", "y"),
        responses=_RESPONSES,
    )
    sites = pd.DataFrame(rng.uniform(0, 100, (_TRAINING_SITES + _TEST_SITES, 2)), columns=["x", "y"])
    table = truth.simulate(sites, rng=rng).isel(sample=0, drop=True).to_dataframe()
    train, test = table[:_TRAINING_SITES], table[_TRAINING_SITES:]
    field = gx.fit(train)
    return "\n\n".join(
        [
            f"Simulated {' and '.join(_RESPONSES)} from {truth.kernel!r}, and fitted on {len(train)} sites.",
            _what_was_chosen(field),
            _compare_parameters(truth, field).round(3).to_string(),
            f"Held-out error at {len(test)} other sites:",
            _held_out_scores({"true model": truth.condition(train), "fitted model": field}, test).round(3).to_string(),
        ]
    )


def _what_was_chosen(field: gx.Field) -> str:
    """Return the paragraph of the field's summary that explains the automatic choices."""
    summary = field.summary()
    return summary[summary.index("What was chosen") :].split("\n\n")[0]


def _compare_parameters(truth: gx.Model, field: gx.Field) -> pd.DataFrame:
    """Return the true parameters beside their estimates and standard errors."""
    true_values = {"range": truth.kernel.range}
    for label, matrix in (("gamma", truth.gamma.values), ("nugget", truth.nugget.values)):
        true_values[f"{label} [zinc]"] = matrix[0, 0]
        true_values[f"{label} [zinc, lead]"] = matrix[0, 1]
        true_values[f"{label} [lead]"] = matrix[1, 1]
    parameters = field.parameters
    assert parameters is not None
    table = pd.DataFrame({"estimated": parameters.estimate, "standard error": parameters.std_error})
    table.insert(0, "true", pd.Series(true_values))
    return table.rename_axis(None)


def _held_out_scores(fields: dict[str, gx.Field], test: pd.DataFrame) -> pd.DataFrame:
    """Return each field's error and coverage at the test sites, for each response."""
    scores = {}
    for label, field in fields.items():
        prediction = field.predict(test)
        for name in _RESPONSES:
            error = prediction[name].values - test[name].to_numpy()
            inside = np.abs(error) <= _Z_95 * prediction[f"{name}_std"].values
            scores[f"{name}, {label}"] = {"RMSE": np.sqrt(np.mean(error**2)), "95% coverage": inside.mean()}
    return pd.DataFrame(scores).T.sort_index()
