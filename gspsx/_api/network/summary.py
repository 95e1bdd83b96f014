"""What a network's fit found, as tables and as text."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gspsx._api.field.summary import Summary, bullets, transform_facts
from gspsx._api.network.wild import name_wild
from gspsx._api.result import Overview
from gspsx._common.errors import listing
from gspsx._labels.contents import BetweenSites, NetworkContents
from gspsx._network.block import BlockModel
from gspsx._network.model import NetworkModel
from gspsx._network.plain import WAYS

_MARKED = 0.25  # of the spread, that a cycle's shape reaches if it is worth a mention
_LEANING = 0.5  # the network's share in a fill, at or below which the summary says so


def network_overview(contents: NetworkContents) -> Overview:
    """Return what a network is, and its errors in the cut-out gaps."""
    series, model = contents.series, contents.model
    roles, (steps, count), setting = series.roles, series.values.shape, model.setting
    when = f"{steps:,} realizations in no order"
    if series.timeline is not None:
        labels = series.timeline.labels
        when = f"{steps:,} steps of {series.timeline.describe_step()}, from {labels[0]} to {labels[-1]}"
    facts = {
        "Data": f"{count // len(roles.responses):,} sites, {when}; {np.isnan(series.values).mean():.1%} gaps",
        "Responses": ", ".join(roles.named),
        "Coordinates": ", ".join(roles.coords) or "none, so sites count as near if their series are alike",
        "Setting": f"{setting.lags} lag(s), alpha {setting.alpha:.2g}, blend {setting.blend:.2g}",
    }
    if roles.trend != "constant":
        facts["Trend"] = ", ".join(roles.covariates) or str(roles.trend)
    if roles.fixed or roles.changing:
        facts["Covariates"] = listing([*roles.changing, *roles.fixed])
    facts |= transform_facts(roles.responses, model.observation)
    rmse, mae, scored, plain = model.expected
    errors = pd.DataFrame({"RMSE": rmse, "MAE": mae, "values": scored}, list(roles.responses))
    tables = [
        ("Error to expect, from gaps like the real ones that were cut out of the known values", errors[scored > 0])
    ]
    if plain.size:
        plain_errors = pd.DataFrame(np.column_stack([rmse, plain]), errors.index, ["this fit", *WAYS[1:]])
        if series.timeline is None:
            plain_errors = plain_errors[["this fit", "regression"]]
        elif count == 1:
            plain_errors = plain_errors[["this fit", "straight line"]]
        tables.append(("RMSE of the plain ways in the same gaps", plain_errors[scored > 0]))
    return Overview(facts, tables)


def describe_network(contents: NetworkContents, for_maps: BetweenSites | None) -> Summary:
    """Return the summary of a network. Its field for maps is needed only if it has fixed covariates."""
    model = contents.model
    zeros = np.mean([np.mean(block.process.precision == 0) for block in model.models])
    reasons = [
        *_means(contents),
        *_changing_covariates(contents),
        *_fixed_covariates(contents, for_maps),
        f"The covariance is the record's own, blended with {model.setting.blend:.0%} of a kernel model's.",
        f"Stage I's precision has {zeros:.0%} zeros, in {len(model.blocks)} block(s).",
        "The variance follows each step's own reports"
        + (", and those around it." if contents.series.timeline else "."),
    ]
    level, drift = model.models[0].extras
    if model.setting.wanders:
        reasons.append("Series with a long memory wander, and the links are between their changes.")
    if level is not None:
        reasons.append(f"Each series also has a level of its own, which changes over about {level.steps:g} steps.")
    if drift is not None:
        reasons.append(f"Gaps are filled {drift.steps} steps at a time, with the covariance drawn towards theirs.")
    if leaning := _count(model, lambda block: block.fallback is not None and block.fallback.shares[:, 0] <= _LEANING):
        reasons.append(f"In {leaning:,} series a plain way did so well that it has half of the fill, or more.")
    factors = model.calibration.factors
    reasons.append(
        f"Standard deviations are multiplied by {factors.min():.2f} to {factors.max():.2f}, so that 95% intervals "
        "cover 95% of the cut-out values."
    )
    if len(contents.wild):
        reasons.append(
            f"{len(contents.wild):,} wild value(s) fill no gap: {name_wild(contents.series, contents.wild)}."
        )
    if constant := np.sum(~np.isnan(model.constants)):
        reasons.append(f"{constant:,} series never change(s), and keep(s) that value.")
    if empty := np.sum(model.counts == 0):
        reasons.append(f"{empty:,} series has or have no value, and can only be kriged from the others.")
    reasons += _borrowing(contents)
    for direction in contents.series.roles.directions:
        reasons.append(f"{direction.name!r} is a direction, and is filled round the circle by its sine and its cosine.")
    return Summary("\n".join([*network_overview(contents).lines(), "", "What was chosen", *bullets(reasons)]))


def _changing_covariates(contents: NetworkContents) -> list[str]:
    """Say which of the covariates that change in time are used, and what they gained."""
    roles, model = contents.series.roles, contents.model
    if model.effects is None:
        unused = f"No use is made of {listing(roles.changing)}: no clear gain showed in the cut-out gaps."
        return [unused] if roles.changing else []
    sentences = []
    for a, response in enumerate(roles.responses):
        used = []
        for name in [name for name in roles.changing if name in model.effects.terms]:
            slopes = model.effects.terms[name].slopes[model.response == a]
            if slopes.any():
                used.append(f"{name!r} (with a delay)" if slopes[..., 1:].any() else repr(name))
        before, after = model.effects.rmse_without[a], model.expected.rmse[a]
        if used:
            gain = f" That takes the RMSE in the cut-out gaps from {before:.4g} to {after:.4g}." if before > 0 else ""
            sentences.append(f"The mean of {response!r} follows {', '.join(used)}.{gain}")
    if unused_names := [name for name in roles.changing if name not in model.effects.terms]:
        sentences.append(f"No use is made of {listing(unused_names)}, which add(s) nothing to those.")
    return sentences


def _fixed_covariates(contents: NetworkContents, for_maps: BetweenSites | None) -> list[str]:
    """Say which of the covariates with one value for each site serve the maps."""
    fixed = contents.series.roles.fixed
    if not fixed:
        return []
    if for_maps is None:
        return [f"No use is made of {listing(fixed)}: what never changes serves only a field between the sites."]
    used = [name for name in fixed if name in for_maps.model.spec.covariates]
    if not used:
        return [f"Maps make no use of {listing(fixed)}: held-out sites were predicted as well without."]
    return [f"Maps use {listing(used, len(used))}, which help(s) at held-out sites, and which their targets need."]


def _borrowing(contents: NetworkContents) -> list[str]:
    """Say how covariates serve the series with little or no record."""
    borrowing, sentences = contents.borrowing, []
    if len(borrowing.short):
        sentences.append(f"{len(borrowing.short):,} series has or have so few values that the gaps are kriged too.")
    if borrowing.error_ratio is not None:
        sentences.append(
            f"Kriging has a slope in {borrowing.covariates[0]!r}, which cuts the error in held-out sites' means by "
            f"{1 - borrowing.error_ratio:.0%}. For maps to have it too, give trend={list(borrowing.covariates)}."
        )
    return sentences


def _means(contents: NetworkContents) -> list[str]:
    """Say what the series' means follow."""
    model, rhythm = contents.model, contents.rhythm
    cycles = [f"{count} harmonic(s) of the {name}" for name, count in rhythm.harmonics.items()]
    names = ["day and the week" if rhythm.day_slots > 1 else "week"] * bool(rhythm.day_slots) + ["year"]
    for number, name in enumerate(names[: len(model.models[0].climatology.shapes)]):
        if any(
            (abs(block.climatology.shapes[number]) > _MARKED * block.climatology.spread).any() for block in model.models
        ):
            cycles.append(f"the shape that it shows over the {name}")
    sentences = [f"Each series has its own mean, with {' and '.join(cycles) or 'no cycle'}."]
    if rhythm.trend and (trending := _count(model, lambda block: block.climatology.coefficients[-1] != 0)):
        sentences.append(f"{trending:,} series rise(s) or fall(s) steadily, and forecasts carry that on.")
    if _count(model, lambda block: block.climatology.spread_by_slot is not None):
        sentences.append("The spread follows the time of day.")
    if model.rest is not None:
        sentences.append(f"{model.rest.always.any(axis=0).sum():,} series rest(s) at the floor at some times of day.")
    return sentences


def _count(model: NetworkModel, marked: Callable[[BlockModel], Any]) -> int:
    """Return the number of series that their own block marks."""
    return sum(
        int(np.sum(np.logical_and(block.is_core, marked(each))))
        for block, each in zip(model.blocks, model.models, strict=True)
    )
