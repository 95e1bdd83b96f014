"""Pictures of checks: held-out predictions, and the solvers' convergence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from gspsx._common.errors import DataError
from gspsx._common.options import count
from gspsx._common.typing import Array
from gspsx.plot._panels import escaped, label_of, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALLEST_GAP = 1e-14  # a logarithmic axis cannot show a duality gap of zero
_BINS = 10
_DOT, _LARGEST_DOT = 8, 10  # a dot's area in square points, and how many times that a large count's may be


def cross_validation(result: xr.Dataset) -> Figure:
    """Draw held-out predictions against the data, and the coverage of their intervals at every level.

    A count is drawn over its exposure or its trials, in a dot whose area grows with those. Presence and classes get
    the diagram of :func:`reliability` instead.
    """
    has_intervals = any(f"{name}_score" in result for name in result.response.values)  # classes have none
    figure, panels = new_figure(result.sizes["response"], 2 if has_intervals else 1)
    for left, right, name in zip(panels[:, 0], panels[:, -1], result.response.values, strict=True):
        scores, forecasts = result.sel(response=name), _forecasts(result, name)
        if forecasts and all((each.trials == 1).all() for each in forecasts.values()):
            _draw_reliability(left, scores, forecasts, _BINS)
        else:
            sizes = result.get(f"{name}_trials", result.get(f"{name}_exposure"))
            _draw_against_observed(left, result[f"{name}_observed"], result[name], sizes)
            left.set_title(f"{label_of(result[name])}: RMSE {scores.rmse.item():.3g}")
        if f"{name}_score" in result:
            _draw_coverage(right, result[f"{name}_score"])
            right.set_title(f"95% intervals cover {scores.coverage.item():.0%}")
        elif has_intervals:
            right.set_axis_off()
    return figure


def reliability(result: xr.Dataset, *, bins: int = _BINS) -> Figure:
    """Draw how often an outcome happened against its held-out probability, from :meth:`gspsx.Field.cross_validate`.

    Each binomial response gets a panel, and so does one of classes, with a line for each class. The records are sorted
    by their probability into ``bins`` of equal numbers. A bar reaches two standard errors each way, and should
    mostly cross the diagonal.
    """
    bins = count(bins, "bins")
    by_name = {name: found for name in result.response.values if (found := _forecasts(result, name))}
    if not by_name:
        raise DataError(
            "A reliability diagram needs the cross-validation of a response with family='binomial' or 'classes'. "
            "Use gx.plot.cross_validation for the others."
        )
    figure, panels = new_figure(1, len(by_name), height=4.2)
    for panel, (name, forecasts) in zip(panels[0], by_name.items(), strict=True):
        _draw_reliability(panel, result.sel(response=name), forecasts, bins)
    return figure


class _Forecasts(NamedTuple):
    """Records' probabilities of an outcome, the share of their trials that had it, and the number of those."""

    chance: Array
    share: Array
    trials: Array

    @classmethod
    def of(cls, *variables: xr.DataArray) -> _Forecasts:
        """Return those of the records that were scored."""
        table = np.array([each.values.ravel() for each in xr.broadcast(*variables)], dtype=float)
        return cls(*table[:, ~np.isnan(table).any(axis=0)])


def _forecasts(result: xr.Dataset, name: str) -> dict[str, _Forecasts]:
    """Return the forecasts of each outcome of a response. A measurement or a rate has none."""
    observed = result[f"{name}_observed"]
    if f"{name}_trials" in result:
        return {name: _Forecasts.of(result[name], observed, result[f"{name}_trials"])}
    if f"{name}_class" not in result.dims:
        return {}
    chances, trials = result[f"{name}_probability"], xr.where(observed.notnull(), 1.0, np.nan)
    return {
        label: _Forecasts.of(chances.sel({f"{name}_class": label}), observed == label, trials)
        for label in result[f"{name}_class"].values
    }


def _draw_reliability(panel: Any, scores: xr.Dataset, forecasts: dict[str, _Forecasts], bins: int) -> None:
    lines = []
    for own in forecasts.values():
        groups = [group for group in np.array_split(np.argsort(own.chance), bins) if len(group)]
        chance, share, error = np.reshape([_pooled(*(part[group] for part in own)) for group in groups], (-1, 3)).T
        bars = np.minimum(2 * error, [share, 1 - share])
        lines.append(panel.errorbar(chance, share, bars, marker="o", markersize=4, elinewidth=0.8))
    panel.axline((0, 0), slope=1, color="grey", linewidth=0.8)
    title = f"{escaped(scores.response.item())}: Brier score {scores.brier.item():.3g}"
    panel.set(xlabel="predicted probability", ylabel="share observed", title=title)
    if len(lines) > 1:
        panel.legend(lines, map(escaped, forecasts))


def _pooled(chance: Array, share: Array, trials: Array) -> tuple[float, float, float]:
    """Return some records' mean probability, the share of all their trials, and that share's standard error.

    A record's trials err together, so the error is found from whole records. It is at least that of independent trials.
    """
    weights = trials / trials.sum()
    variance = max(np.square(weights * (share - chance)).sum(), weights**2 @ (chance * (1 - chance) / trials))
    return weights @ chance, min(weights @ share, 1.0), np.sqrt(variance)


def _draw_against_observed(
    panel: Any, observed: xr.DataArray, predicted: xr.DataArray, sizes: xr.DataArray | None
) -> None:
    areas = _DOT if sizes is None else _DOT * (sizes / sizes.median()).fillna(0).clip(max=_LARGEST_DOT).values
    panel.scatter(observed, predicted, s=areas, alpha=0.5, rasterized=True)
    mean = observed.mean().item()
    panel.axline((mean, mean), slope=1, color="grey", linewidth=0.8)
    panel.set(xlabel="observed" if sizes is None else "observed rate", ylabel="predicted")


def _draw_coverage(panel: Any, z_scores: xr.DataArray) -> None:
    """Draw the share of the standardised errors that fall inside the central normal interval of each level."""
    sizes = np.abs(z_scores.values.ravel())
    sizes = np.sort(sizes[~np.isnan(sizes)])
    levels = np.linspace(0, 1, 101)
    half_widths = special.ndtri((1 + levels) / 2)
    panel.plot(levels, np.searchsorted(sizes, half_widths) / max(len(sizes), 1))
    panel.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
    panel.set(xlabel="nominal coverage", ylabel="share inside")


def convergence(comparison: xr.Dataset) -> Figure:
    """Draw each solver's duality gap against time, from :func:`gspsx.compare_solvers`."""
    figure, panels = new_figure(1, 1, width=6.4, height=4)
    panel = panels[0, 0]
    lines, labels = [], []
    for index, name in enumerate(comparison.solver.values):
        run = comparison.isel(solver=index)
        lines += panel.plot(run.history_time, np.maximum(run.history_gap, _SMALLEST_GAP), marker="o", markersize=3)
        labels.append(f"{escaped(name)} ({run.status.item()})")
    panel.axhline(comparison.attrs["tol"], color="grey", linestyle=":")
    panel.set(xscale="log", yscale="log", xlabel="seconds", ylabel="duality gap a variable")
    panel.legend(lines, labels)
    return figure
