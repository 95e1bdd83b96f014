"""Write and read a network's own parts of the ``schema``."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gspsx._common.typing import Array
from gspsx._io.saved import schema
from gspsx._io.saved.archive import Archive
from gspsx._io.saved.numerics import get_rule, put_rule
from gspsx._io.saved.observation import get_observation, put_observation
from gspsx._labels.cf.timeline import Timeline, as_times
from gspsx._labels.data.series import Series, SeriesRoles
from gspsx._network.block import BlockModel, Drift
from gspsx._network.blocks import Members
from gspsx._network.calibration import Calibration
from gspsx._network.climatology import Climatology
from gspsx._network.fitting.estimate import Setting
from gspsx._network.fitting.search import Choice
from gspsx._network.fitting.trials import Expected
from gspsx._network.model import NetworkModel
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.readings import Passes
from gspsx._network.smoothing.volatility import Volatility


def put_series(archive: Archive, series: Series) -> schema.Series:
    """Store a network's data."""
    roles, timeline, dataset = series.roles, series.timeline, series.dataset
    if roles.time is not None and isinstance(times := dataset[roles.time].to_index(), pd.PeriodIndex):
        dataset = dataset.assign_coords({roles.time: (roles.step_dims[0], as_times(times))})
    return {
        "data": archive.put_dataset(dataset),
        "coords": list(roles.coords),
        "responses": list(roles.responses),
        "sphere": None if roles.sphere is None else list(roles.sphere),
        "time": roles.time,
        "step_dims": list(roles.step_dims),
        "site_dims": list(roles.site_dims),
        "step": None if timeline is None else timeline.step,
        "monthly": timeline is not None and timeline.monthly,
        "censored": dict(roles.censored),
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
    )
    step = saved["step"]
    like = None if step is None else Timeline(as_times(dataset[time].to_index()), step, saved["monthly"])
    return Series.of(dataset, roles, like)


def put_model(archive: Archive, model: NetworkModel) -> schema.NetworkModel:
    """Store a network's model."""
    choice, models = model.choice, model.models
    entries = [np.flatnonzero(each.process.precision) for each in models]

    def joined(name: str, parts: list[Array], dims: tuple[str, ...], meaning: str) -> schema.ArrayName:
        return archive.put_array(f"network_{name}", np.concatenate(parts), dims, f"{meaning} of each block in turn")

    return {
        "lags": choice.setting.lags,
        "alpha": choice.setting.alpha,
        "blend": choice.setting.blend,
        "observation": put_observation(choice.observation),
        "drift_steps": None if choice.drift is None else choice.drift.steps,
        "drift_share": 0.0 if choice.drift is None else choice.drift.share,
        "calibration": choice.calibration.factors.tolist(),
        "calibration_edges": list(choice.calibration.edges),
        "rmse": choice.expected.rmse.tolist(),
        "mae": choice.expected.mae.tolist(),
        "scored": choice.expected.scored.tolist(),
        "counts": archive.put_array("network_counts", model.counts, ("series",), "the number of values of each series"),
        "constants": archive.put_array("network_constants", model.constants, ("series",), "a constant series' value"),
        "blocks": [
            {
                "series": len(block.series),
                "entries": len(places),
                "volatility": put_rule(each.volatility),
                "passes": put_rule(each.passes),
            }
            for block, each, places in zip(model.blocks, models, entries, strict=True)
        ],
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
    choice = Choice(
        Setting(saved["lags"], saved["alpha"], saved["blend"]),
        get_observation(saved["observation"]),
        None if saved["drift_steps"] is None else Drift(saved["drift_steps"], saved["drift_share"]),
        Calibration(np.array(saved["calibration"]), tuple(saved["calibration_edges"])),
        Expected(np.array(saved["rmse"]), np.array(saved["mae"]), np.array(saved["scored"])),
    )
    sizes, entries = [block["series"] for block in saved["blocks"]], [block["entries"] for block in saved["blocks"]]
    members, is_core = (archive.get_parts(name, sizes) for name in (saved["members"], saved["is_core"]))
    coefficients, spreads = (archive.get_parts(name, sizes) for name in (saved["coefficients"], saved["spreads"]))
    places, values = (archive.get_parts(name, entries) for name in (saved["places"], saved["precision"]))
    blocks, models = [], []
    for i, block in enumerate(saved["blocks"]):
        precision = np.zeros(((saved["lags"] + 1) * sizes[i],) * 2)
        precision.ravel()[places[i]] = values[i]
        climatology = Climatology(np.ascontiguousarray(coefficients[i].T), spreads[i])
        volatility, passes = get_rule(Volatility, block["volatility"]), get_rule(Passes, block["passes"])
        blocks.append(Members(members[i], is_core[i]))
        models.append(BlockModel(climatology, Autoregression(precision, sizes[i]), volatility, passes, choice.drift))
    counts = archive.get_array(saved["counts"])
    response = np.arange(len(counts)) % len(choice.observation)
    return NetworkModel(response, counts, archive.get_array(saved["constants"]), blocks, models, choice)
