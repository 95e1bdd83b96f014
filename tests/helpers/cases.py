"""Small problems that cross every model option with every shape of data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import gspsx as gx

NAMES = ["b", "a", "c"]
GAMMA = np.array([[1.0, 0.5, -0.3], [0.5, 2.0, 0.2], [-0.3, 0.2, 0.7]])
OTHER = np.array([[0.4, -0.1, 0.1], [-0.1, 0.3, 0.0], [0.1, 0.0, 0.5]])
PSI = np.array([[0.2, 0.08, 0.02], [0.08, 0.15, -0.03], [0.02, -0.03, 0.1]])
ALGEBRAS = {"exact": {"algebra": "exact"}, "spectral": {"algebra": "exact"}, "all neighbours": {"neighbors": 200}}


class Cauchy(gx.Kernel):
    def correlation(self, h):
        return 1 / (1 + h**2)


@dataclass(frozen=True)
class Case:
    kernels: tuple = (gx.Exponential(range=3.0),)
    p: int = 2
    d: int = 2
    days: int = 1
    gaps: str = "none"
    repeats: bool = False
    nugget: bool = True
    trend: object = "constant"
    shared: bool = False
    sphere: bool = False
    varying: bool = False  # whether the covariate changes from day to day
    persistent: bool = False
    errors: str = ""  # "alike", "by site", "all differ" or "a few"
    touches: tuple = ()  # the responses of each structure, if not all. The nugget joins no others.

    def build(self, seed=0, n=22):
        """Return a model, a long table, and targets of which the first four are sites of the data."""
        rng, p = np.random.default_rng(seed), self.p
        coords = ["lon", "lat"] if self.sphere else ["x", "y", "z"][: self.d]
        frame = {
            "coords": coords,
            "responses": NAMES[:p],
            "geographic": self.sphere,
            "centre": (178.0, 55.0) if self.sphere else None,
        }
        kernel = gx.Matern(range=200.0 if self.sphere else 2.0, nu=1.5)
        gammas, nugget = [g[:p, :p] for g in (GAMMA, OTHER, GAMMA)[: len(self.kernels)]], PSI[:p, :p] * self.nugget
        if self.touches:
            touched = np.array([np.isin(np.arange(p), responses) for responses in self.touches])
            gammas = [gamma * np.outer(own, own) for gamma, own in zip(gammas, touched, strict=True)]
            nugget = nugget * (touched.T @ touched | np.eye(p, dtype=bool))
        model = gx.Model(
            kernel=list(self.kernels),
            gamma=gammas,
            nugget=nugget,
            trend=self.trend,
            shared_trend=self.shared,
            persistent=gx.Model(kernel, OTHER[:p, :p], nugget=PSI[:p, :p] / 2, **frame) if self.persistent else None,
            **frame,
        )

        def places(count):
            x = rng.uniform(0, 10, (count, self.d)).round(6) + (np.array([175, 50]) if self.sphere else 0)
            table = pd.DataFrame(x, columns=coords).assign(height=rng.normal(5, 2, count))
            return table.assign(soil=np.array(["clay", "sand", "peat"])[np.arange(count) % 3])

        sites = places(n)
        rows = pd.concat([sites, sites[:2], sites[:1]]) if self.repeats else sites
        data = pd.concat([rows.assign(day=day) for day in range(self.days)], ignore_index=True)
        if self.gaps == "moving":
            data = pd.concat([data[: len(rows)], *(places(n).assign(day=k) for k in range(1, self.days))])
            data = data.reset_index(drop=True)
        if self.varying:
            data["height"] += rng.normal(size=len(data))
        values = rng.normal(size=(len(data), p)) + 3 * np.arange(1, p + 1)
        if self.gaps == "scattered":
            values[rng.uniform(size=values.shape) < 0.2] = np.nan
        elif self.gaps == "rows":
            values[rng.uniform(size=len(data)) < 0.2] = np.nan
        elif self.gaps == "disjoint":
            values[np.arange(len(data))[:, None] % p != np.arange(p)] = np.nan
        data[NAMES[:p]] = values
        if self.errors:
            by_site = np.abs(np.sin(data[[coords[0]]].to_numpy() * np.arange(1, p + 1)))
            differing = rng.uniform(0.1, 2, values.shape)
            few = by_site * (by_site > 0.5) + differing * (rng.uniform(size=values.shape) < 0.1)
            sizes = {"alike": 0.4, "by site": by_site * (by_site > 0.3), "all differ": differing, "a few": few}
            data[[f"{name}_error" for name in NAMES[:p]]] = sizes[self.errors] * np.ones(values.shape)
        return (
            model,
            data.sample(frac=1, random_state=seed, ignore_index=True),
            pd.concat([sites[:4], places(6)], ignore_index=True),
        )


TWO = (gx.Matern(range=1.0, nu=1.5), gx.Exponential(range=(6.0, 2.0), angle=35.0))
CASES = {
    "one response": Case(p=1),
    "separable": Case(p=3, days=3),
    "zero mean, no nugget": Case(trend="zero", nugget=False, days=2),
    "one coordinate": Case(d=1, kernels=(gx.Spherical(range=4.0),)),
    "axes": Case(kernels=(gx.SquaredExponential(range=(1.0, 2.5)),), trend="linear"),
    "general Matern": Case(kernels=(gx.Matern(range=2.0, nu=0.8),), gaps="scattered"),
    "powered": Case(kernels=(gx.PoweredExponential(range=2.0, power=1.4),), days=2, gaps="rows"),
    "a user's kernel": Case(kernels=(Cauchy(range=2.0),), p=3, gaps="scattered"),
    "rotated in 3-D": Case(d=3, kernels=(gx.Matern(range=(6.0, 3.0, 2.0), nu=2.5, angle=(30, 20, 50)),)),
    "two structures": Case(kernels=TWO, p=3),
    "many days with gaps": Case(kernels=TWO, days=7, gaps="scattered", trend="linear"),
    "no nugget, gaps": Case(nugget=False, days=4, gaps="scattered"),
    "disjoint": Case(gaps="disjoint", days=2),
    "moving sites": Case(days=3, gaps="moving"),
    "moving sites, shared trend": Case(days=3, gaps="moving", shared=True, trend="linear"),
    "repeats": Case(repeats=True),
    "repeats with gaps": Case(repeats=True, days=5, gaps="rows", p=3),
    "covariates": Case(trend=("height", "soil"), days=2, gaps="scattered"),
    "a varying covariate": Case(trend=("height",), days=3, varying=True),
    "shared trend": Case(trend=("height",), days=4, shared=True, gaps="scattered", varying=True),
    "sphere": Case(sphere=True, kernels=(gx.Exponential(range=300.0),), trend="linear", gaps="scattered"),
    "sphere, axes": Case(sphere=True, kernels=(gx.Exponential(range=(400.0, 150.0)),)),
    "sphere, rotated": Case(sphere=True, kernels=(gx.Matern(range=(300.0, 90.0), nu=1.5, angle=70),), days=2),
}
PERSISTENT = (
    "one response",
    "separable",
    "zero mean, no nugget",
    "many days with gaps",
    "no nugget, gaps",
    "disjoint",
    "moving sites",
    "moving sites, shared trend",
    "repeats with gaps",
    "covariates",
    "a varying covariate",
    "shared trend",
    "sphere, rotated",
)
CASES |= {f"persistent, {name}": replace(CASES[name], persistent=True) for name in PERSISTENT}
ERRORS = {
    "one response": "all differ",
    "separable": "alike",
    "two structures": "by site",
    "many days with gaps": "a few",
    "no nugget, gaps": "by site",
    "zero mean, no nugget": "all differ",
    "repeats with gaps": "all differ",
    "moving sites": "all differ",
    "shared trend": "a few",
    "persistent, separable": "a few",
    "persistent, covariates": "all differ",
    "persistent, shared trend": "all differ",
    "persistent, no nugget, gaps": "by site",
}
WITH_ERRORS = {f"{name}, errors {kind}": replace(CASES[name], errors=kind) for name, kind in ERRORS.items()}

# Responses in independent sets. No fit starts from these, so they have no derivatives.
PAIR = Case(kernels=TWO, p=3, touches=((0, 2), (1,)))
IN_SETS = {
    "each alone": Case(kernels=(*TWO, gx.Spherical(range=4.0)), p=3, touches=((2,), (0,), (1,)), nugget=False),
    "a pair, gaps": replace(PAIR, days=4, gaps="scattered", trend="linear"),
    "pure noise, disjoint": Case(kernels=TWO, touches=((1,), (1,)), gaps="disjoint", days=2),
    "repeats with gaps": replace(PAIR, repeats=True, days=3, gaps="scattered"),
    "shared trend, errors": replace(CASES["shared trend"], kernels=TWO, touches=((0,), (1,)), errors="a few"),
    "persistent, moving sites": replace(PAIR, persistent=True, days=3, gaps="moving"),
    "persistent, gaps, errors": replace(PAIR, persistent=True, days=3, gaps="scattered", errors="by site"),
}
IN_SETS = {f"sets, {name}": case for name, case in IN_SETS.items()}


def options_for(algebra, monkeypatch):
    """Return the options that choose one of ``ALGEBRAS``, for as long as the patch lasts."""
    if algebra == "spectral":  # which then takes every model of one structure
        monkeypatch.setattr("gspsx._algebra.choice.MANY_RESPONSES", 1)
    return ALGEBRAS[algebra]


def errors_in(data):
    """The option errors= of a case's table."""
    return {name: f"{name}_error" for name in NAMES if f"{name}_error" in data}
