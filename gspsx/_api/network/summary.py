"""What a network's fit found, as tables and as text."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gspsx._api.field.summary import Summary, bullets, transform_facts
from gspsx._api.result import Overview
from gspsx._labels.contents import NetworkContents


def network_overview(contents: NetworkContents) -> Overview:
    """Return what a network is, and its errors in the cut-out gaps."""
    series, model = contents.series, contents.model
    roles, (steps, count), choice = series.roles, series.values.shape, model.choice
    when = f"{steps:,} realizations in no order"
    if series.timeline is not None:
        labels = series.timeline.labels
        when = f"{steps:,} steps of {series.timeline.describe_step()}, from {labels[0]} to {labels[-1]}"
    facts = {
        "Data": f"{count // len(roles.responses):,} sites, {when}; {np.isnan(series.values).mean():.1%} gaps",
        "Responses": ", ".join(roles.responses),
        "Coordinates": ", ".join(roles.coords) or "none, so sites count as near if their series are alike",
        "Setting": f"{choice.setting.lags} lag(s), alpha {choice.setting.alpha:.2g}, blend {choice.setting.blend:.2g}",
    }
    facts |= transform_facts(roles.responses, model.observation)
    rmse, mae, scored = choice.expected
    errors = pd.DataFrame({"RMSE": rmse, "MAE": mae, "values": scored}, list(roles.responses))
    return Overview(
        facts, [("Error to expect, from gaps like the real ones that were cut out of the known values", errors)]
    )


def describe_network(contents: NetworkContents) -> Summary:
    """Return the summary of a network."""
    model, choice = contents.model, contents.model.choice
    zeros = np.mean([np.mean(block.process.precision == 0) for block in model.models])
    cycles = " and ".join(f"{harmonics} harmonic(s) of the {name}" for name, harmonics in contents.cycles.items())
    reasons = [
        f"Each series has its own mean, with {cycles}." if cycles else "Each series has its own mean, and no cycle.",
        f"The covariance is the record's own, blended with {choice.setting.blend:.0%} of a kernel model's.",
        f"Stage I's precision has {zeros:.0%} zeros, in {len(model.blocks)} block(s).",
        "The variance follows each step's own reports"
        + (", and those around it." if contents.series.timeline else "."),
    ]
    if choice.drift is not None:
        reasons.append(
            f"Gaps are filled {choice.drift.steps} steps at a time, with the covariance drawn towards theirs."
        )
    factors = choice.calibration.factors
    reasons.append(
        f"Standard deviations are multiplied by {factors.min():.2f} to {factors.max():.2f}, so that 95% intervals "
        "cover 95% of the cut-out values."
    )
    if constant := np.sum(~np.isnan(model.constants)):
        reasons.append(f"{constant:,} series never change(s), and keep(s) that value.")
    if empty := np.sum(model.counts == 0):
        reasons.append(f"{empty:,} series has or have no value, and can only be kriged from the others.")
    return Summary("\n".join([*network_overview(contents).lines(), "", "What was chosen", *bullets(reasons)]))
