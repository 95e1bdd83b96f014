"""Turn what a fit found into tables and plain sentences."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gspsx._api.fitting.kernel_rows import Rows, kernel_rows
from gspsx._common.errors import listing
from gspsx._common.typing import Array
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.parameters import Parameterisation
from gspsx._kriging.scale_choice import ScaleChoice
from gspsx._labels.contents import Recipe, Report, Standardisation
from gspsx._labels.data.model_data import Specification
from gspsx._likelihood.estimate import Estimate
from gspsx._likelihood.fitter import Fitted
from gspsx._likelihood.refinement.scoring import Refined
from gspsx._likelihood.selection.evidence import Evidence
from gspsx._likelihood.selection.search import Challenge
from gspsx._likelihood.sharing import Part, Parts
from gspsx._observation.classes import class_sets

_MOST_NAMED = 3  # responses, in the name of a part
_NOTABLE_EFFECT = 1.2  # on standard errors. Less is within the noise of its estimate.
_NEGLIGIBLE_EIGENVALUE = 1e-3  # as a share of its standard error, or of the unit variance if that is less


def report_on(
    found: Parts,
    scale: ScaleChoice | None,
    recipe: Recipe,
    spec: Specification,
    units: Standardisation,
    notes: Sequence[str],
) -> Report:
    """Return the report of a fit."""
    if len(found.parts) == 1 and not found.parts[0].has_copies:
        report = _report_on_part(found.parts[0].estimate, recipe, spec, units)
    else:
        report = _joined(dict(_named_report(part, recipe, spec, units) for part in found.parts))
    shared = *_sharing_reasons(found, spec, units), *_class_reasons(found, spec, units)
    reasons = (*shared, *report.reasons, *_scale_reasons(scale, recipe))
    return replace(report, notes=(*notes, *report.notes), reasons=reasons)


def _named_report(part: Part, recipe: Recipe, spec: Specification, units: Standardisation) -> tuple[str, Report]:
    """Return the names of a part's responses, and the report on it alone."""
    numbers = units.order[part.responses]
    names = tuple(spec.responses[number] for number in numbers)
    if part.has_copies:
        names, numbers = (_class_response(part, spec, units),), numbers[:1]
    own_spec = replace(spec, responses=names)
    own_units = Standardisation(np.arange(len(numbers)), units.scale[numbers])
    return _names(own_spec.responses), _report_on_part(part.estimate, recipe, own_spec, own_units)


def _class_response(part: Part, spec: Specification, units: Standardisation) -> str:
    """Return the name of the response whose classes a part holds."""
    number = units.order[part.responses[0]]
    return next(name for name, indicators in class_sets(spec.observation).items() if number in indicators)


def _class_reasons(found: Parts, spec: Specification, units: Standardisation) -> list[str]:
    classes = [part for part in found.parts if part.has_copies]
    reasons = []
    for part in classes:
        name = _class_response(part, spec, units)
        reasons.append(
            f"Each of the {len(part.responses)} classes of {name!r} has a field of its own, for its log odds. They "
            "share one kernel and one sill."
        )
        if helpers := [spec.responses[units.order[helper.response]] for helper in part.helpers]:
            reasons.append(f"The classes of {name!r} lean on {listing(helpers)}: each adds its own multiple of them.")
        elif len(found.parts) > len(classes):
            reasons.append(f"No other response tells the classes of {name!r} apart, so they lean on none.")
    return reasons


def _names(responses: Sequence[str]) -> str:
    more = len(responses) - _MOST_NAMED
    return ", ".join(responses[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _joined(reports: dict[str, Report]) -> Report:
    """Return the parts' reports as one, in which each row and each sentence starts with its part's name."""

    def table(tables: dict[str, pd.DataFrame | None]) -> pd.DataFrame | None:
        named = [own.set_axis(f"{name}: " + own.index) for name, own in tables.items() if own is not None]
        return pd.concat(named) if named else None

    def sentences(by_part: dict[str, Sequence[str]]) -> tuple[str, ...]:
        """Say once what holds for several parts."""
        parts_of: dict[str, list[str]] = {}
        for name, own in by_part.items():
            for sentence in own:
                parts_of.setdefault(sentence, []).append(name)
        return tuple(f"{_names(names)}: {sentence}" for sentence, names in parts_of.items())

    return Report(
        table({name: report.parameters for name, report in reports.items()}),
        table({name: report.candidates for name, report in reports.items()}),
        "; ".join(sentences({name: [report.refinement] for name, report in reports.items()})),
        sentences({name: report.notes for name, report in reports.items()}),
        sentences({name: report.reasons for name, report in reports.items()}),
    )


def _sharing_reasons(found: Parts, spec: Specification, units: Standardisation) -> list[str]:
    if found.error_ratio is None:
        return []
    ratio = f"held-out errors are {found.error_ratio:.2g} times those of one joint fit"
    if len(found.parts) == 1:
        return [f"The responses share their kernels. Fitting some apart was not clearly better: its {ratio}."]
    reasons = [
        f"The responses are fitted in {len(found.parts)} parts, each with its own kernel: their {ratio}. One part's "
        "values do not help another, and their draws are independent, unless it leans on the other."
    ]
    for responses, _, helpers in found.parts:
        for helper in helpers:
            own, other = units.order[responses[0]], units.order[helper.response]
            slope = helper.slopes[0] * units.scale[own] / units.scale[other]
            reasons.append(
                f"{spec.responses[own]!r} leans on {spec.responses[other]!r}, which has more values: it is {slope:.4g} "
                "times that on the model's scale, plus a field of its own."
            )
    return reasons


def _report_on_part(estimate: Estimate, recipe: Recipe, spec: Specification, units: Standardisation) -> Report:
    """Return the report on responses that share their kernels."""
    fitted, persistent = estimate.own, estimate.persistent
    parameters, refinement = None, "none"
    if fitted.errors is not None:
        parameters = parameter_table(fitted.refined, fitted.errors, spec, units)
        refinement = f"{fitted.refined.status}, {fitted.refined.iterations} step(s) on all the data"
    if persistent is not None and persistent.errors is not None:
        persistent_parameters = parameter_table(persistent.refined, persistent.errors, spec, units)
        parameters = pd.concat([parameters, persistent_parameters.rename(index="persistent {}".format)])

    reasons = []
    if recipe.kernels is None and recipe.refine:
        reasons += _kernel_reasons(fitted, "The kernel")
    elif recipe.kernels is None:
        reasons.append("The kernel is the likeliest of Stage II's.")
    if estimate.is_regularised:
        reasons.append(
            "There are many responses, so they share one structure, and its matrices are regularised: the nugget has a "
            "sparse inverse, and both are drawn towards what each response gets alone. They have no standard errors."
        )
    reasons += _persistence_reasons(estimate, recipe)

    candidates = _candidate_table(fitted) if fitted.challenges else None
    return Report(parameters, candidates, refinement, tuple(_notes(estimate, spec, units)), tuple(reasons))


def _notes(estimate: Estimate, spec: Specification, units: Standardisation) -> list[str]:
    """Return what a reader should know before trusting the parameters and their standard errors."""
    fitted, notes = estimate.own, []
    for name in (spec.responses[units.order[a]] for a in estimate.redundant):
        notes.append(f"{name!r} is a linear function of other responses, and its parameters follow from theirs.")
    parameterisation = fitted.refined.parameterisation
    if parameterisation.at_bound(parameterisation.read(fitted.refined.covariance.kernels)).any():
        notes.append("A kernel's parameter is at a bound, so the data do not determine it.")
    if fitted.set_aside:
        notes.append(
            f"The kernel was fitted without {fitted.set_aside} outlying record(s), and the nugget widened for them."
        )
    if math.sqrt(estimate.design_effect) > _NOTABLE_EFFECT:
        notes.append(
            f"Standard errors are {math.sqrt(estimate.design_effect):.1f} times those of independent realizations, "
            "because each site misfits alike in all of them."
        )
    if fitted.challenges and fitted.compared_on != "exact":
        notes.append(f"The models were compared with this algebra: {fitted.compared_on}.")
    if fitted.errors is not None and fitted.estimated_on != "exact":
        notes.append(f"The parameters were estimated with this algebra: {fitted.estimated_on}.")
    return notes


def _kernel_reasons(fitted: Fitted, subject: str) -> list[str]:
    adopted = [challenge for challenge in fitted.challenges if challenge.adopted]
    if not adopted:
        # A kernel that is isotropic in rescaled coordinates is shown with a range for each, in their own units.
        simplest = "exponential" if fitted.refined.covariance.space.units else "isotropic exponential"
        return [
            f"{subject} is one {simplest}, the simplest. None of the {len(fitted.challenges)} other models "
            "that were tried predicted held-out sites clearly better."
        ]
    reasons = []
    for challenge in adopted:
        if challenge.evidence is None:
            reasons.append(f"{subject} is {_name(challenge.challenger)}, the likeliest of those for a computer model.")
            continue
        reasons.append(
            f"{subject} {_change(challenge)}: {_name(challenge.challenger)} predicts held-out sites better than "
            f"{_name(challenge.incumbent)} {_strength(challenge.evidence)}."
        )
    return reasons


def _change(challenge: Challenge) -> str:
    """Say how the challenger differs from the model that it replaced."""
    old, new = challenge.incumbent.templates, challenge.challenger.templates
    if len(new) > len(old):
        return "has a second structure"
    if new[0].anisotropy != old[0].anisotropy:
        return "has ranges that differ by direction"
    return "is smoother" if len(new) == 1 else "has an anisotropy for each structure"


def _persistence_reasons(estimate: Estimate, recipe: Recipe) -> list[str]:
    evidence = estimate.persistence
    if estimate.persistent is None:
        if evidence is None:
            return []
        return [
            f"There is no persistent field: a site's errors do not repeat between realizations {_strength(evidence)}."
        ]
    if evidence is None:
        why = "it was asked for"
    else:
        why = f"a site's errors repeat between realizations {_strength(evidence)}"
    reasons = [f"There is a persistent field, which all the realizations share: {why}."]
    if recipe.kernels is None:
        reasons += _kernel_reasons(estimate.persistent, "Its kernel")
    return reasons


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
    rows = [[_name(fitted.challenges[0].incumbent), "", "", "", "", "the start"]]
    chosen = 0
    for challenge in fitted.challenges:
        if challenge.adopted:
            chosen = len(rows)
        rows.append(_candidate_row(challenge))
    rows.insert(0, rows.pop(chosen))
    columns = ["kernel", "against", "likelihood gain", "held-out gain (s.e.)", "needed", "verdict"]
    return pd.DataFrame(rows, columns=columns).set_index("kernel")


def _candidate_row(challenge: Challenge) -> list[str]:
    held_out_gain = needed = ""
    if challenge.evidence is not None:
        held_out_gain, needed = (f"{value:.1f}" for value in challenge.evidence)
    gain = f"{challenge.likelihood_gain:.1f}"
    return [_name(challenge.challenger), _name(challenge.incumbent), gain, held_out_gain, needed, _verdict(challenge)]


def _verdict(challenge: Challenge) -> str:
    """Say that a challenger was adopted, or why it was not."""
    if challenge.adopted:
        return "adopted"
    evidence = challenge.evidence
    if challenge.likelihood_gain > 0 and (evidence is None or evidence.holds):
        return "another was likelier"
    return "no likelier" if evidence is None else "not proven"


def _name(model: Parameterisation) -> str:
    """Return a candidate's name, such as "Exponential + Matern 1.5 (axes)"."""
    kernels = model.templates
    if model.shared_anisotropy:
        return f"{' + '.join(map(_family, kernels))} ({kernels[0].anisotropy}, shared)"
    kinds = ["" if kernel.anisotropy == "isotropic" else f" ({kernel.anisotropy})" for kernel in kernels]
    return " + ".join(_family(kernel) + kind for kernel, kind in zip(kernels, kinds, strict=True))


def _family(kernel: Kernel) -> str:
    return type(kernel).__name__ + (f" {kernel.nu:g}" if hasattr(kernel, "nu") else "")


def parameter_table(refined: Refined, errors: Array, spec: Specification, units: Standardisation) -> pd.DataFrame:
    """Return each free parameter's estimate and standard error, in the user's units."""
    parameterisation, covariance = refined.parameterisation, refined.covariance
    structures = len(covariance.kernels)
    suffixes = [f" {k + 1}" for k in range(structures)] if structures > 1 else [""]
    at_bound = parameterisation.at_bound(parameterisation.read(covariance.kernels))
    rows = kernel_rows(refined, errors, at_bound, suffixes, spec.coords)

    # The kernels' errors are followed by each matrix's lower triangle. The nugget's is absent if it was not fitted.
    p = len(spec.responses)
    triangles = errors[len(at_bound) :].reshape(-1, p * (p + 1) // 2)
    matrices = [*covariance.gammas, covariance.nugget]
    labels = [*(f"gamma{suffix}" for suffix in suffixes), "nugget"]
    for label, matrix, triangle in zip(labels, matrices, triangles, strict=False):
        rows.update(_matrix_rows(label, matrix, triangle, spec.responses, units))
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_error", "at_bound"])
    return table.rename_axis("parameter")


def _matrix_rows(label: str, matrix: Array, triangle: Array, names: Sequence[str], units: Standardisation) -> Rows:
    """Return a row for each distinct entry of a gamma or the nugget, given the errors of its lower triangle."""
    p = len(names)
    errors = np.zeros((p, p))
    errors[np.tril_indices(p)] = errors.T[np.tril_indices(p)] = triangle
    at_bound = _is_singular(matrix, errors)
    matrix, errors = units.matrix(matrix), units.matrix(errors)
    rows = {}
    for a, b in itertools.combinations_with_replacement(range(p), 2):
        entry = names[a] if a == b else f"{names[a]}, {names[b]}"
        rows[f"{label} [{entry}]"] = matrix[a, b], errors[a, b], at_bound
    return rows


def _is_singular(matrix: Array, errors: Array) -> bool:
    """Tell whether some combination of the responses has no variance in this term, to within the errors."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    eigenvalue_errors = np.sqrt(np.square(np.nan_to_num(errors)).diagonal() @ np.square(vectors))
    return bool((eigenvalues <= _NEGLIGIBLE_EIGENVALUE * np.minimum(eigenvalue_errors, 1)).any())
