"""What a fit found, as tables and as text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gspsx._base.geometry import entries
from gspsx._base.kernels import Kernel
from gspsx._base.typing import Array
from gspsx._labelled.display import table
from gspsx._numerics.likelihood.scoring import Refined
from gspsx._numerics.likelihood.search import Trial

if TYPE_CHECKING:
    from gspsx._labelled.field import Field
    from gspsx._labelled.model import Model
    from gspsx._labelled.stage1 import Stage1, Units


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


def parameter_table(refined: Refined, errors: Array, model: Model, units: Units) -> pd.DataFrame:
    """Return each free parameter's estimate and standard error, in the user's units."""
    chart, rows = refined.chart, {}
    kernels, names, p = refined.covariance.kernels, model.responses, len(model.responses)
    suffixes = [f" {k + 1}" for k in range(len(kernels))] if len(kernels) > 1 else [""]
    bound = chart.at_bound(chart.read(kernels))
    for j, (k, name, axis) in enumerate(chart.parameters):
        value = entries(getattr(kernels[k], name))[axis or 0]
        index = "" if axis is None else f" [{model.coords[axis] if kernels[k].anisotropy == 'axes' else axis + 1}]"
        error = math.degrees(errors[j]) if name == "angle" else value * errors[j]
        rows[name + suffixes[k] + index] = value, error, bound[j]
    matrices = [*refined.covariance.gammas, refined.covariance.nugget]
    labels = [*(f"gamma{suffix}" for suffix in suffixes), "nugget"]
    for label, matrix, own in zip(labels, matrices, errors[len(bound) :].reshape(-1, p * (p + 1) // 2), strict=False):
        square = np.zeros((p, p))
        square[np.tril_indices(p)] = square.T[np.tril_indices(p)] = own
        # On the edge of the cone: some combination of the responses has no variance in this term.
        eigenvalues, vectors = np.linalg.eigh(matrix)
        noise = np.sqrt(np.square(np.nan_to_num(square)).diagonal() @ np.square(vectors))
        edge = bool((eigenvalues <= 1e-3 * np.minimum(noise, 1)).any())
        values, square = units.matrix(matrix), units.matrix(square)
        for a, b in zip(*np.triu_indices(p), strict=True):
            rows[f"{label} [{names[a]}{f', {names[b]}' * int(a != b)}]"] = values[a, b], square[a, b], edge
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_error", "at_bound"])
    return frame.rename_axis("parameter")


def candidate_table(trials: Sequence[Trial]) -> pd.DataFrame:
    """Return the models that were tried, best first."""
    least = min(trial.criterion for trial in trials)
    rows = [
        (
            " + ".join(map(_family, t.refined.chart.templates)),
            t.parameters,
            round(t.criterion - least, 1),
            t.refined.status,
        )
        for t in sorted(trials, key=lambda trial: trial.criterion)
    ]
    return pd.DataFrame(rows, columns=["kernel", "parameters", "criterion above best", "status"]).set_index("kernel")


def _family(kernel: Kernel) -> str:
    nu = f" {kernel.nu:g}" if hasattr(kernel, "nu") else ""
    return type(kernel).__name__ + nu + ("" if kernel.anisotropy == "isotropic" else f" ({kernel.anisotropy})")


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
    return result


def matrices(model: Model) -> list[tuple[str, pd.DataFrame]]:
    """Return each structure's title and gamma, then the nugget if there is one."""
    result = [(f"Structure {k + 1}: {s.kernel!r}", s.gamma.to_pandas()) for k, s in enumerate(model.structures)]
    return result + [("Nugget", model.nugget.to_pandas())] * bool(model.nugget.any())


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
        if report.parameters is not None:
            shown = report.parameters.rename(columns={"std_error": "standard error", "at_bound": "at a bound"})
            shown["at a bound"] = np.where(shown["at a bound"], "yes", "")
            lines += ["", "Parameters", *table(shown)]
        if report.candidates is not None:
            lines += ["", "Models tried (the first was chosen)", *table(report.candidates)]
        lines += ["", *(f"Note: {note}" for note in report.notes)] if report.notes else []
    return Summary("\n".join(lines))
