"""What a fit found, as tables and as text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gspsx._api.field.inputs import input_sentences
from gspsx._api.field.stage1 import Stage1, describe_stage1
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.result import Overview, table
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.memory import Memory
from gspsx._covariance.own_units import without_units
from gspsx._covariance.process import Process
from gspsx._covariance.sets import independent_sets, touched
from gspsx._labels.containers import is_whole
from gspsx._labels.contents import ModelContents, Report
from gspsx._labels.data.model_data import Specification
from gspsx._labels.data.observation.indicators import labels_by_response
from gspsx._observation.model import ObservationModels

_WIDTH = 110  # characters, at which sentences wrap
_SMALL_COUNT = 10  # a Poisson count with a larger mean is close to normal


class Summary(str):
    """Text that a prompt or a notebook shows as it is."""

    def __repr__(self) -> str:
        return str(self)


def model_overview(model: ModelContents) -> Overview:
    """Return what a model is, and its matrices."""
    tables = _matrices(model.process.covariance, model.spec.responses)
    if model.process.persistent is not None:
        for title, matrix in _matrices(model.process.persistent, model.spec.responses):
            tables.append((f"Persistent {title[0].lower()}{title[1:]}", matrix))
    return Overview(_facts(model.spec, model.process), tables)


def _facts(spec: Specification, process: Process) -> dict[str, str]:
    geometry = "planar: ranges in their units"
    if spec.sphere is not None:
        geometry = "geographic: degrees on the sphere, ranges in km"
    if spec.of_inputs and len(spec.coords) > 1:
        geometry = "inputs, and no map: each measured by its own span, ranges in their units"
    if spec.rescaled:
        geometry += f"; {', '.join(spec.rescaled)} brought to the map's scale, ranges in their own units"
    trend = spec.trend if isinstance(spec.trend, str) else " + ".join(["intercept", *spec.trend])
    if spec.shared_trend:
        trend += ", shared by the realizations"
    if spec.learned is not None and spec.learned.used:
        trend += f" + learned from {len(spec.learned.used)} covariate(s)"
    facts = {
        "Responses": ", ".join(spec.as_given),
        "Coordinates": f"{', '.join(spec.coords)} ({geometry})",
        "Trend": trend,
    }
    facts |= transform_facts(list(spec.as_given), ObservationModels(tuple(spec.as_given.values())))
    for name, labels in labels_by_response(spec.observation.models).items():
        facts[f"Classes of {name}"] = ", ".join(map(str, labels))
    if (scale := process.scale) is not None:
        priors = {"place": scale.place_prior, "realization": scale.realization_prior}
        facts["Variance"] = "varies by " + " and by ".join(key for key, prior in priors.items() if prior is not None)
    if process.widening is not None:
        factors = zip(spec.responses, process.widening, strict=True)
        widened = ", ".join(f"{name} by {factor:.2f}" for name, factor in factors if factor > 1)
        facts["Standard deviations"] = f"widened, since the covariance was fitted to few values: {widened}"
    for name, memory in zip(spec.responses, process.memories or (), strict=False):
        facts[f"Memory of {name}"] = _memory_in_words(memory)
    return facts


def _memory_in_words(memory: Memory) -> str:
    parts = [f"{share:.0%} fades over {days:.3g} day(s)" for share, days in zip(*memory, strict=True) if share]
    return f"of the variance in draws, {' and '.join(parts)}" if parts else "none"


def transform_facts(responses: Sequence[str], observation: ObservationModels) -> dict[str, str]:
    """Return the lines of an overview that name the transforms and the families, if there are any."""
    facts: dict[str, list[str]] = {}
    for name, model in zip(responses, observation, strict=True):
        if not model.is_linear:
            facts.setdefault("Family" if "family" in model.options else "Transform", []).append(f"{name}: {model.name}")
    return {fact: ", ".join(named) for fact, named in facts.items()}


def _matrices(covariance: Covariance, responses: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    """Return each structure's title and gamma, then any nugget, each with only the responses that it concerns.

    The responses that share nothing with the others come last, in one table with a line for each structure.
    """
    kernels, names = without_units(covariance).kernels, np.array(responses, dtype=object)
    sets, touches = independent_sets(covariance), touched(covariance)
    is_alone = np.zeros(len(names), dtype=bool)
    for members, own in sets:
        is_alone[members] = len(sets) > 1 and len(members) == 1 and own.gammas.any()

    def block(matrix: Array, chosen: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix[np.ix_(chosen, chosen)], list(names[chosen]), list(names[chosen]))

    tables = []
    for k, kernel in enumerate(kernels):
        shown = touches[k] if touches[k].any() else np.ones_like(is_alone)  # a gamma of zeros is shown whole
        if not (touches[k] & is_alone).any():
            tables.append((f"Structure {k + 1}: {kernel!r}", block(covariance.gammas[k], shown)))
    for members, own in sets:
        if own.nugget.any() and not is_alone[members].any():
            tables.append(("Nugget", block(covariance.nugget, members)))
    lines = [
        (names[a], k + 1, covariance.gammas[k, a, a], covariance.nugget[a, a], repr(kernels[k]))
        for a, k in np.argwhere((touches & is_alone).T)
    ]
    if lines:
        frame = pd.DataFrame(lines, columns=["response", "structure", "gamma", "nugget", "kernel"])
        tables.append(("Responses that share nothing with the others", frame.set_index("response")))
    return tables


def describe_field(conditioned: Conditioned, stage1: Stage1 | None, report: Report | None) -> Summary:
    """Return the summary of a field."""
    data = conditioned.data
    by_response = data.observed.sum(axis=(0, 1))
    spec = conditioned.spec
    counts = ", ".join(f"{name} {by_response[spec.numbers_of(name)[0]]:,}" for name in spec.as_given)
    lines = [f"Data: {len(data.site_rows):,} sites, {len(data.values):,} realization(s); values of {counts}"]
    lines += [*_quality_lines(conditioned), *model_overview(conditioned.model).lines()]
    lines += [
        f"Algebra: {conditioned.posterior.algebra.description}",
        f"Log likelihood (REML): {conditioned.log_likelihood():.2f}",
    ]
    if stage1 is not None:
        lines.append(f"Stage I: {describe_stage1(stage1)}")
    if report is not None:
        lines.append(f"Refinement: {report.refinement}")
    if conditioned.spec.of_inputs and len(conditioned.spec.coords) > 1:
        lines += ["", "Inputs, by the rise in held-out error without each", *bullets(input_sentences(conditioned))]
    if report is not None:
        lines += _report_lines(replace(report, notes=(*report.notes, *_hints_of_family(conditioned))))
    return Summary("\n".join(lines))


def bullets(sentences: Sequence[str]) -> list[str]:
    """Return the lines of a list."""
    wrapper = textwrap.TextWrapper(_WIDTH, initial_indent="  - ", subsequent_indent="    ")
    return [line for sentence in sentences for line in wrapper.wrap(sentence)]


def _quality_lines(conditioned: Conditioned) -> list[str]:
    """Say which values are not taken as they stand."""
    quality, sides, lines = conditioned.survey.quality, conditioned.model_data.sides, []
    if quality.errors:
        lines.append("Known errors: " + ", ".join(f"{name}: {error}" for name, error in quality.errors.items()))
    if sides.any():
        lines.append(f"Bounds: {np.sum(sides < 0):,} value(s) have their truth below, and {np.sum(sides > 0):,} above")
    if quality.robust:
        lines.append(f"Robust: {conditioned.outlying.sum():,} value(s) have a wide error. See field.outliers.")
    return lines


def _hints_of_family(conditioned: Conditioned) -> list[str]:
    """Say which responses were fitted as measurements, and look like presence or small counts."""
    hints, spec = [], conditioned.spec
    for response, model in zip(conditioned.records.responses(), spec.observation, strict=True):
        values = response.values[~np.isnan(response.values)]
        if "family" in model.options or not len(values) or values.min() < 0 or not is_whole(values):
            continue
        if values.max() == 1:
            hints.append(
                f"{response.name!r} holds only 0 and 1. For a map of its probability, fit it with family='binomial'."
            )
        elif np.median(values) < _SMALL_COUNT:
            hints.append(
                f"{response.name!r} holds small whole numbers. If they are counts, fit it with family='poisson' and "
                "any exposure=, or with family='binomial' and trials=."
            )
    return hints


def _report_lines(report: Report) -> list[str]:
    """Return the part of a summary that only a fitted field has."""
    lines = []
    if report.reasons:
        lines += ["", "What was chosen, and why", *bullets(report.reasons)]
    if report.parameters is not None:
        shown = report.parameters.rename(columns={"std_error": "standard error", "at_bound": "at a bound"})
        shown["at a bound"] = np.where(shown["at a bound"], "yes", "")
        lines += ["", "Parameters", *table(shown)]
    if report.candidates is not None:
        lines += ["", "Models tried (the first was chosen)", *table(report.candidates)]
    if report.notes:
        lines += ["", *(f"Note: {note}" for note in report.notes)]
    return lines
