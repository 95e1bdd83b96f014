"""Stations whose names differ only in case, in the width of their letters, or in a mark at their end."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gspsx._common.errors import DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._labels.stations.columns import Labels
from gspsx._labels.stations.facts import SiteTable
from gspsx._labels.stations.layout.regularity import count


def with_one_spelling(stations: Labels, times: Array, places: Array | None, sites: SiteTable | None) -> Labels:
    """Return each row's station, with like names merged if they share no time, have one place, and are listed once.

    Some codes do tell the cases apart, so like names alone are not enough.
    """
    listed = None if sites is None else sites.identifier(stations.keys)
    is_listed = np.isin(stations.keys, [] if listed is None else listed.labels.keys)
    rows_of = np.bincount(stations.codes, minlength=len(stations.keys))
    names, merged = np.array(stations.spellings, dtype=object), []
    for group in _alike(stations.spellings):
        rows = np.isin(stations.codes, group)
        share_a_time = count(times[rows], stations.codes[rows]) > count(times[rows])
        has_two_places = places is not None and len(np.unique(places[rows & (places >= 0)])) > 1
        if not (share_a_time or has_two_places or is_listed[group].sum() > 1):
            usual = max(group, key=lambda code: (is_listed[code], rows_of[code]))
            merged += [f"{names[code]!r} is taken for {names[usual]!r}" for code in group if code != usual]
            names[group] = names[usual]
    if not merged:
        return stations
    warn(f"The station {', and '.join(merged)}, since they share no time. If they differ, rename one.", DataWarning)
    return Labels.of(pd.Series(names[stations.codes]))


def warn_of_like_names(stations: Sequence[Any]) -> None:
    """Warn of stations that stay apart although their names are nearly the same."""
    if clashes := [stations[code] for group in _alike(stations) for code in group]:
        warn(
            f"The stations {listing(clashes)} have names that differ only in case or in punctuation, and are taken as "
            "separate stations. If they are the same, spell them alike.",
            DataWarning,
        )


def _alike(stations: Sequence[Any]) -> list[list[int]]:
    groups: dict[str, list[int]] = {}
    for code, name in enumerate(stations):
        groups.setdefault(unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".,;: "), []).append(code)
    return [group for group in groups.values() if len(group) > 1]
