"""What a fit found, as tables and as text."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gspsx._api.result import table

if TYPE_CHECKING:
    from gspsx._api.field import Field
    from gspsx._api.model import Model
    from gspsx._api.stage1 import Stage1

_WIDTH = 110  # characters, at which sentences wrap


class Summary(str):
    """Text that a prompt or a notebook shows as it is."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, eq=False)
class Report:
    """What a fit knows beyond its model."""

    parameters: pd.DataFrame | None
    candidates: pd.DataFrame | None
    refinement: str
    notes: tuple[str, ...]
    reasons: tuple[str, ...] = ()  # what was chosen and why, in plain words


def settings(model: Model) -> dict[str, str]:
    """Return what a model is, besides its covariance."""
    geometry = (
        "geographic: degrees on the sphere, ranges in km" if model.geographic else "planar: ranges in their units"
    )
    trend = model.trend if isinstance(model.trend, str) else " + ".join(["intercept", *model.trend])
    result = {
        "Responses": ", ".join(model.responses),
        "Coordinates": f"{', '.join(model.coords)} ({geometry})",
        "Trend": trend + ", shared by the realizations" * model.shared_trend,
    }
    if model.transform:
        kinds = {name: kind if kind == "log" else f"Box-Cox {kind:g}" for name, kind in model.transform.items()}
        result["Transform"] = ", ".join(f"{name}: {kind}" for name, kind in kinds.items())
    scale = model._process.scale
    if scale is not None:
        by = {"place": scale.place_prior, "realization": scale.realization_prior}
        result["Variance"] = "varies by " + " and by ".join(key for key, prior in by.items() if prior is not None)
    return result


def matrices(model: Model) -> list[tuple[str, pd.DataFrame]]:
    """Return each structure's title and gamma, then the nugget if there is one."""
    result = [(f"Structure {k + 1}: {s.kernel!r}", s.gamma.to_pandas()) for k, s in enumerate(model.structures)]
    if model.nugget.any():
        result.append(("Nugget", model.nugget.to_pandas()))
    if model.persistent is not None:
        result += [(f"Persistent {title[0].lower()}{title[1:]}", frame) for title, frame in matrices(model.persistent)]
    return result


def describe_stage1(stage1: Stage1) -> str:
    """Return one line on Stage I."""
    record = stage1.record
    return (
        f"{stage1.form} form, {stage1.records.sites.sum():,} sites in {stage1.n_blocks} block(s), "
        f"alpha {stage1.alpha:.3g}; {record.backend}, {record.status}, {record.iterations} iterations, "
        f"gap {record.gap:.1e}, {record.sparsity:.0%} zeros"
    )


def describe_field(field: Field) -> Summary:
    """Return the summary of a field."""
    own, report = field._conditioned, field._report
    data = own.data
    counts = ", ".join(
        f"{name} {n:,}" for name, n in zip(own.frame.responses, data.observed.sum(axis=(0, 1)), strict=True)
    )
    lines = [f"Data: {len(data.site_rows):,} sites, {len(data.values):,} realization(s); values of {counts}"]
    lines += field.model._lines()
    lines += [
        f"Algebra: {own.posterior.algebra.description}",
        f"Log likelihood (REML): {field.log_likelihood:.2f}",
    ]
    if field.stage1 is not None:
        lines.append(f"Stage I: {describe_stage1(field.stage1)}")
    if report is not None:
        lines.append(f"Refinement: {report.refinement}")
        if report.reasons:
            lines += ["", "What was chosen, and why"]
            for reason in report.reasons:
                lines += textwrap.wrap(reason, _WIDTH, initial_indent="  - ", subsequent_indent="    ")
        if report.parameters is not None:
            shown = report.parameters.rename(columns={"std_error": "standard error", "at_bound": "at a bound"})
            shown["at a bound"] = np.where(shown["at a bound"], "yes", "")
            lines += ["", "Parameters", *table(shown)]
        if report.candidates is not None:
            lines += ["", "Models tried (the first was chosen)", *table(report.candidates)]
        lines += ["", *(f"Note: {note}" for note in report.notes)] if report.notes else []
    return Summary("\n".join(lines))
