"""Write and read the effects of a network's covariates that change in time."""

from __future__ import annotations

import numpy as np

from gspsx._common.typing import Array
from gspsx._io.saved import schema
from gspsx._io.saved.archive import Archive
from gspsx._io.saved.trend import get_kind, put_kind
from gspsx._labels.networks.covariates import Kinds
from gspsx._network.covariates.effects import Effects, Term
from gspsx._network.covariates.signals import Driver, Usual


def put_effects(archive: Archive, effects: Effects, kinds: Kinds) -> schema.Effects:
    """Store them, with what each covariate is."""
    terms = enumerate(effects.terms.items())
    return {
        "terms": [_put_term(archive, number, term, put_kind(name, kinds[name])) for number, (name, term) in terms],
        "spans": list(effects.spans),
        "trials": effects.trials,
        "rmse_without": effects.rmse_without.tolist(),
    }


def get_effects(archive: Archive, saved: schema.Effects) -> tuple[Effects, Kinds]:
    """Invert :func:`put_effects`."""
    terms, kinds = {}, {}
    for term in saved["terms"]:
        name = term["covariate"]["name"]
        parts = (archive.get_array(term["usual"][key]) for key in Usual._fields)
        usual = tuple(map(Usual._make, zip(*parts, strict=True)))
        driver = Driver(archive.get_array(term["centre"]), archive.get_array(term["scale"]), usual)
        terms[name], kinds[name] = Term(driver, archive.get_array(term["slopes"])), get_kind(term["covariate"])
    return Effects(terms, tuple(saved["spans"]), saved["trials"], np.array(saved["rmse_without"], dtype=float)), kinds


def _put_term(archive: Archive, number: int, term: Term, covariate: schema.Covariate) -> schema.Term:
    def put(key: str, array: Array) -> schema.ArrayName:
        name = f"network_covariate_{number}_{key}"
        return archive.put_array(name, array, tuple(f"{name}_{axis}" for axis in range(array.ndim)), "of a covariate")

    centre, scale, usual = term.driver
    return {
        "covariate": covariate,
        "centre": put("centre", centre),
        "scale": put("scale", scale),
        "usual": {key: put(key, np.stack([getattr(each, key) for each in usual])) for key in Usual._fields},
        "slopes": put("slopes", term.slopes),
    }
