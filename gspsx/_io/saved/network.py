"""Write and read a network's own parts of the ``schema``."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gspsx._common.typing import Array
from gspsx._io.saved import schema
from gspsx._io.saved.archive import Archive
from gspsx._io.saved.numerics import get_rule, put_rule
from gspsx._io.saved.observation import get_observation, put_observation
from gspsx._labels.cf.directions import Direction
from gspsx._labels.cf.timeline import Timeline, as_times
from gspsx._labels.data.trend.basis import as_trend
from gspsx._labels.names.lookup import as_names
from gspsx._labels.networks.roles import SeriesRoles
from gspsx._labels.networks.series import Series
from gspsx._labels.stations.declared import TableRoles
from gspsx._network.absences import Rest
from gspsx._network.block import BlockModel, Drift, Extras
from gspsx._network.blocks import Members
from gspsx._network.calibration import Calibration
from gspsx._network.climatology import Climatology
from gspsx._network.model import Expected, NetworkModel, Setting
from gspsx._network.plain import Fallback, PlainWays, Regression
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.level import Level
from gspsx._network.smoothing.readings import Passes
from gspsx._network.smoothing.volatility import Volatility
from gspsx._network.wild import Wildness


def put_series(archive: Archive, series: Series) -> schema.Series:
    """Store a network's data."""
    roles, timeline, dataset = series.roles, series.timeline, series.dataset
    if roles.time is not None and isinstance(times := dataset[roles.time].to_index(), pd.PeriodIndex):
        dataset = dataset.assign_coords({roles.time: (roles.step_dims[0], as_times(times))})
    return {
        "data": archive.put_dataset(dataset.drop_vars(set(roles.responses) - set(roles.named))),
        "coords": list(roles.coords),
        "responses": list(roles.responses),
        "sphere": None if roles.sphere is None else list(roles.sphere),
        "time": roles.time,
        "step_dims": list(roles.step_dims),
        "site_dims": list(roles.site_dims),
        "step": None if timeline is None else timeline.step,
        "monthly": timeline is not None and timeline.monthly,
        "from_first": timeline is not None and timeline.from_first,
        "censored": dict(roles.censored),
        "trend": roles.trend if isinstance(roles.trend, str) else list(roles.trend),
        "directions": [direction._asdict() for direction in roles.directions],
        "fixed": list(roles.fixed),
        "changing": list(roles.changing),
        "table": {
            key: names if isinstance(names, str) else list(as_names(names, key))
            for key, names in roles.of_table.declared().items()
        },
    }


def get_series(archive: Archive, saved: schema.Series) -> Series:
    """Return a network's data."""
    dataset, sphere, time = archive.get_dataset(saved["data"]), saved["sphere"], saved["time"]
    roles = SeriesRoles(
        coords=tuple(saved["coords"]),
        responses=tuple(saved["responses"]),
        sphere=None if sphere is None else (sphere[0], sphere[1]),
        time=time,
        step_dims=tuple(saved["step_dims"]),
        site_dims=tuple(saved["site_dims"]),
        censored=saved.get("censored", {}),
        trend=as_trend(saved.get("trend", "constant")),
        directions=tuple(Direction(**each) for each in saved.get("directions", [])),
        of_table=TableRoles(**saved.get("table", {})),
        fixed=tuple(saved.get("fixed", ())),
        changing=tuple(saved.get("changing", ())),
    )
    step, from_first = saved["step"], saved.get("from_first", True)
    like = None if step is None else Timeline(as_times(dataset[time].to_index()), step, saved["monthly"], from_first)
    return Series.of(dataset, roles, like)


def put_model(archive: Archive, model: NetworkModel) -> schema.NetworkModel:
    """Store a network's model."""
    models, (level, drift) = model.models, model.models[0].extras
    entries = [np.flatnonzero(each.process.precision) for each in models]

    def joined(name: str, parts: list[Array], dims: tuple[str, ...], meaning: str) -> schema.ArrayName:
        return archive.put_array(f"network_{name}", np.concatenate(parts), dims, f"{meaning} of each block in turn")

    return {
        "lags": model.setting.lags,
        "alpha": model.setting.alpha,
        "blend": model.setting.blend,
        "observation": put_observation(model.observation),
        "wanders": model.setting.wanders,
        "level": None if level is None else put_rule(level),
        "drift": None if drift is None else put_rule(drift),
        "rest": None if model.rest is None else _put_rest(archive, model.rest),
        "wildness": None if model.wildness is None else put_rule(model.wildness),
        "calibration": model.calibration.factors.tolist(),
        "calibration_edges": list(model.calibration.edges),
        "calibration_by_series": model.calibration.by_series.tolist(),
        "most_doubt": model.calibration.most_doubt,
        "rmse": model.expected.rmse.tolist(),
        "mae": model.expected.mae.tolist(),
        "scored": model.expected.scored.tolist(),
        "plain_rmse": model.expected.plain_rmse.tolist(),
        "counts": archive.put_array("network_counts", model.counts, ("series",), "the number of values of each series"),
        "constants": archive.put_array("network_constants", model.constants, ("series",), "a constant series' value"),
        "blocks": [_put_block(archive, k, each, len(entries[k])) for k, each in enumerate(models)],
        "members": joined("members", [block.series for block in model.blocks], ("member",), "the series"),
        "is_core": joined("is_core", [block.is_core for block in model.blocks], ("member",), "the core"),
        "coefficients": joined(
            "mean", [each.climatology.coefficients.T for each in models], ("member", "term"), "the cycles"
        ),
        "spreads": joined(
            "spread", [each.climatology.spread for each in models], ("member",), "the anomalies' spreads"
        ),
        "places": joined("place", entries, ("link",), "the flat positions of the precision's entries"),
        "precision": joined(
            "precision",
            [each.process.precision.ravel()[places] for each, places in zip(models, entries, strict=True)],
            ("link",),
            "the precision's entries",
        ),
    }


def get_model(archive: Archive, saved: schema.NetworkModel) -> NetworkModel:
    """Return a network's model."""
    drift = None if saved["drift"] is None else get_rule(Drift, saved["drift"])
    level = None if saved["level"] is None else get_rule(Level, saved["level"])
    sizes, entries = [block["series"] for block in saved["blocks"]], [block["entries"] for block in saved["blocks"]]
    members, is_core = (archive.get_parts(name, sizes) for name in (saved["members"], saved["is_core"]))
    coefficients, spreads = (archive.get_parts(name, sizes) for name in (saved["coefficients"], saved["spreads"]))
    places, values = (archive.get_parts(name, entries) for name in (saved["places"], saved["precision"]))
    blocks, models = [], []
    for i, block in enumerate(saved["blocks"]):
        precision = np.zeros(((saved["lags"] + 1) * sizes[i],) * 2)
        precision.ravel()[places[i]] = values[i]
        shapes = tuple(archive.get_array(name) for name in block["shapes"])
        by_slot = None if block["spread_by_slot"] is None else archive.get_array(block["spread_by_slot"])
        blocks.append(Members(members[i], is_core[i]))
        models.append(
            BlockModel(
                Climatology(np.ascontiguousarray(coefficients[i].T), spreads[i], shapes, by_slot),
                Autoregression(precision, sizes[i]),
                get_rule(Volatility, block["volatility"]),
                get_rule(Passes, block["passes"]),
                Extras(level, drift),
                None if block["fallback"] is None else _get_fallback(archive, block["fallback"]),
            )
        )
    counts, observation, rest = archive.get_array(saved["counts"]), get_observation(saved["observation"]), saved["rest"]
    by_series = np.array(saved["calibration_by_series"] or np.ones(len(counts)))
    errors = saved["rmse"], saved["mae"], saved["scored"], saved["plain_rmse"]
    return NetworkModel(
        response=np.arange(len(counts)) % len(observation),
        counts=counts,
        constants=archive.get_array(saved["constants"]),
        blocks=blocks,
        models=models,
        setting=Setting(saved["lags"], saved["alpha"], saved["blend"], saved["wanders"]),
        observation=observation,
        calibration=Calibration(
            np.array(saved["calibration"]), tuple(saved["calibration_edges"]), by_series, saved["most_doubt"]
        ),
        expected=Expected(*map(np.array, errors)),
        rest=None if rest is None else Rest(archive.get_array(rest["always"]), rest["days"], rest["least"]),
        wildness=None if saved["wildness"] is None else get_rule(Wildness, saved["wildness"]),
    )


def _put_rest(archive: Archive, rest: Rest) -> schema.Rest:
    meaning = "the times of day at which each series rests at its floor"
    always = archive.put_array("network_rest", rest.always, ("slot", "series"), meaning)
    return {"always": always, "days": rest.days, "least": rest.least}


def _put_block(archive: Archive, number: int, block: BlockModel, entries: int) -> schema.NetworkBlock:
    """Store what not every block has."""

    def put(name: str, array: Array, meaning: str) -> schema.ArrayName:
        name = f"network_block_{number}_{name}"
        return archive.put_array(name, array, tuple(f"{name}_{axis}" for axis in range(array.ndim)), meaning)

    def put_regression(name: str, regression: Regression) -> schema.Regression:
        spans, *arrays = regression
        centres, neighbours, slopes = (
            put(f"{name}_{key}", array, "of a regression")
            for key, array in zip(Regression._fields[1:], arrays, strict=True)
        )
        return {"spans": list(spans), "centres": centres, "neighbours": neighbours, "slopes": slopes}

    climatology, fallback = block.climatology, None
    if block.fallback is not None:
        shares, (on_values, intercepts, on_changes), reach = block.fallback
        fallback = schema.Fallback(
            shares=put("shares", shares, "each way's share in a series' fill"),
            reach=put("reach", reach, "the depth in a gap to which they hold"),
            on_values=put_regression("on_values", on_values),
            intercepts=put("intercepts", intercepts, "of the regression on values"),
            on_changes=None if on_changes is None else put_regression("on_changes", on_changes),
        )
    by_slot = climatology.spread_by_slot
    return {
        "series": block.process.series,
        "entries": entries,
        "volatility": put_rule(block.volatility),
        "passes": put_rule(block.passes),
        "shapes": [put(f"shape_{k}", shape, "a cycle's shape") for k, shape in enumerate(climatology.shapes)],
        "spread_by_slot": None if by_slot is None else put("spread", by_slot, "the spread's factor by the time of day"),
        "fallback": fallback,
    }


def _get_fallback(archive: Archive, saved: schema.Fallback) -> Fallback:
    def regression(own: schema.Regression) -> Regression:
        return Regression(
            tuple(own["spans"]), *map(archive.get_array, (own["centres"], own["neighbours"], own["slopes"]))
        )

    on_changes = None if saved["on_changes"] is None else regression(saved["on_changes"])
    ways = PlainWays(regression(saved["on_values"]), archive.get_array(saved["intercepts"]), on_changes)
    return Fallback(archive.get_array(saved["shares"]), ways, archive.get_array(saved["reach"]))
