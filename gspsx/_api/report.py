"""Turn what a fit found into tables and plain sentences."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gspsx._common.typing import Array
from gspsx._covariance.geometry import entries
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.parameters import Parameterisation
from gspsx._kriging.scale_choice import ScaleChoice
from gspsx._labels.contents import Recipe, Report, Standardisation
from gspsx._labels.model_data import Specification
from gspsx._likelihood.estimate import Estimate, Fitted
from gspsx._likelihood.evidence import Evidence
from gspsx._likelihood.scoring import Refined
from gspsx._likelihood.search import Challenge

_NOTABLE_EFFECT = 1.2  # on standard errors. Less is within the noise of its estimate.


def report_on(
    found: Estimate,
    scale: ScaleChoice | None,
    recipe: Recipe,
    spec: Specification,
    units: Standardisation,
    notes: Sequence[str],
) -> Report:
    """Return the report of a fit."""
    own, parameters, refinement = found.own, None, "none"
    if own.errors is not None:
        parameters = parameter_table(own.refined, own.errors, spec, units)
        refinement = f"{own.refined.status}, {own.refined.iterations} step(s) on all the data"
    if found.persistent is not None and found.persistent.errors is not None:
        more = parameter_table(found.persistent.refined, found.persistent.errors, spec, units)
        parameters = pd.concat([parameters, more.rename(index="persistent {}".format)])
    reasons = []
    if recipe.kernels is None:
        reasons += (
            _kernel_reasons(own, "The kernel") if recipe.refine else ["The kernel is the likeliest of Stage II's."]
        )
    reasons += _persistence_reasons(found, recipe) + _scale_reasons(scale, recipe)
    candidates = _candidate_table(own) if own.challenges else None
    return Report(parameters, candidates, refinement, (*notes, *_notes(found, spec, units)), tuple(reasons))


def _notes(found: Estimate, spec: Specification, units: Standardisation) -> list[str]:
    own, notes = found.own, []
    for name in (spec.responses[units.order[a]] for a in found.redundant):
        notes.append(f"{name!r} is a linear function of other responses, and its parameters follow from theirs.")
    parameterisation = own.refined.parameterisation
    if parameterisation.at_bound(parameterisation.read(own.refined.covariance.kernels)).any():
        notes.append("A kernel's parameter is at a bound, so the data do not determine it.")
    if own.set_aside:
        notes.append(
            f"The kernel was fitted without {own.set_aside} outlying record(s), and the nugget widened for them."
        )
    if math.sqrt(found.design_effect) > _NOTABLE_EFFECT:
        notes.append(
            f"Standard errors are {math.sqrt(found.design_effect):.1f} times those of independent realizations, "
            "because each site misfits alike in all of them."
        )
    if own.challenges and own.compared_on != "exact":
        notes.append(f"The models were compared with this algebra: {own.compared_on}.")
    if own.errors is not None and own.estimated_on != "exact":
        notes.append(f"The parameters were estimated with this algebra: {own.estimated_on}.")
    return notes


def _kernel_reasons(fitted: Fitted, subject: str) -> list[str]:
    adopted = [challenge for challenge in fitted.challenges if challenge.adopted]
    if not adopted:
        return [
            f"{subject} is one isotropic exponential, the simplest. None of the {len(fitted.challenges)} other models "
            "that were tried predicted held-out sites clearly better."
        ]
    reasons = []
    for challenge in adopted:
        assert challenge.evidence is not None
        reasons.append(
            f"{subject} {_change(challenge)}: {_name(challenge.challenger)} predicts held-out sites better than "
            f"{_name(challenge.incumbent)} {_strength(challenge.evidence)}."
        )
    return reasons


def _change(challenge: Challenge) -> str:
    old, new = challenge.incumbent.templates, challenge.challenger.templates
    if len(new) > len(old):
        return "has a second structure"
    if new[0].anisotropy != old[0].anisotropy:
        return "has ranges that differ by direction"
    return "is smoother" if len(new) == 1 else "has an anisotropy for each structure"


def _persistence_reasons(found: Estimate, recipe: Recipe) -> list[str]:
    evidence = found.persistence
    if found.persistent is None:
        if evidence is None:
            return []
        return [
            f"There is no persistent field: a site's errors do not repeat between realizations {_strength(evidence)}."
        ]
    why = (
        "it was asked for" if evidence is None else f"a site's errors repeat between realizations {_strength(evidence)}"
    )
    reasons = [f"There is a persistent field, which all the realizations share: {why}."]
    return reasons + _kernel_reasons(found.persistent, "Its kernel") if recipe.kernels is None else reasons


def _scale_reasons(scale: ScaleChoice | None, recipe: Recipe) -> list[str]:
    if scale is None:
        return []
    reasons = []
    for what, evidence in (("place", scale.by_place), ("realization", scale.by_realization)):
        if evidence is None:
            continue
        if recipe.local_variance:
            reasons.append(f"The variance varies by {what}, as was asked for.")
        elif evidence.holds:
            reasons.append(f"The variance varies by {what}: held-out sites score better for it {_strength(evidence)}.")
        else:
            reasons.append(
                f"The variance does not vary by {what}: held-out sites do not score clearly better for it "
                f"{_strength(evidence)}."
            )
    return reasons


def _strength(evidence: Evidence) -> str:
    return f"({evidence.found:.1f} standard errors, where {evidence.needed:.1f} are needed)"


def _candidate_table(fitted: Fitted) -> pd.DataFrame:
    """Return each challenge, the last adopted one first. If none was adopted, the plain model leads."""
    rows = []
    for challenge in reversed(fitted.challenges):
        evidence, verdict = challenge.evidence, "adopted"
        if not challenge.adopted:
            believed = challenge.likelihood_gain > 0 and (evidence is None or evidence.holds)
            verdict = "another was likelier" if believed else "no likelier" if evidence is None else "not proven"
        strength = ["", ""] if evidence is None else [f"{value:.1f}" for value in evidence]
        against, gain = _name(challenge.incumbent), f"{challenge.likelihood_gain:.1f}"
        rows.append([_name(challenge.challenger), against, gain, *strength, verdict])
    rows.append([_name(fitted.challenges[0].incumbent), "", "", "", "", "the start"])
    chosen = next(row for row in rows if row[-1] in ("adopted", "the start"))
    rows = [chosen, *(row for row in reversed(rows) if row is not chosen)]
    columns = ["kernel", "against", "likelihood gain", "held-out gain (s.e.)", "needed", "verdict"]
    return pd.DataFrame(rows, columns=columns).set_index("kernel")


def _name(model: Parameterisation) -> str:
    kernels = model.templates
    if model.shared_anisotropy:
        return f"{' + '.join(map(_family, kernels))} ({kernels[0].anisotropy}, shared)"
    kinds = ["" if kernel.anisotropy == "isotropic" else f" ({kernel.anisotropy})" for kernel in kernels]
    return " + ".join(_family(kernel) + kind for kernel, kind in zip(kernels, kinds, strict=True))


def _family(kernel: Kernel) -> str:
    return type(kernel).__name__ + (f" {kernel.nu:g}" if hasattr(kernel, "nu") else "")


def parameter_table(refined: Refined, errors: Array, spec: Specification, units: Standardisation) -> pd.DataFrame:
    """Return each free parameter's estimate and standard error, in the user's units."""
    parameterisation, rows = refined.parameterisation, {}
    kernels, names, p = refined.covariance.kernels, spec.responses, len(spec.responses)
    suffixes = [f" {k + 1}" for k in range(len(kernels))] if len(kernels) > 1 else [""]
    bound = parameterisation.at_bound(parameterisation.read(kernels))
    for j, (k, name, axis) in enumerate(parameterisation.parameters):
        values = entries(getattr(kernels[k], name))
        value = float(np.exp(np.log(values).mean())) if parameterisation.follows_first(k) else values[axis or 0]
        index = "" if axis is None else f" [{spec.coords[axis] if kernels[k].anisotropy == 'axes' else axis + 1}]"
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
        estimate, square = units.matrix(matrix), units.matrix(square)
        for a, b in zip(*np.triu_indices(p), strict=True):
            rows[f"{label} [{names[a]}{f', {names[b]}' * int(a != b)}]"] = estimate[a, b], square[a, b], edge
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_error", "at_bound"])
    return frame.rename_axis("parameter")
