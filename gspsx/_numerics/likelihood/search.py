"""Choose smoothness, anisotropy and the number of structures by a greedy search on penalised likelihood.

The criterion is -2 log L plus log(records) for each kernel parameter, as in BIC, and 2 for each entry of a
matrix, as in AIC. Ranges and angles are picked from many local maxima and need the heavier penalty. Matrices
enter linearly and are held inside a cone, so they overfit less than their number suggests.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._base import tasks
from gspsx._base.geometry import EARTH_RADIUS, Space
from gspsx._base.kernels import Exponential, Kernel, Matern, Spherical, SquaredExponential, reach
from gspsx._numerics.algebra.interface import Algebra
from gspsx._numerics.covariance import Covariance
from gspsx._numerics.likelihood.scoring import Refined, evaluate, refine
from gspsx._numerics.parameters import Chart, Limits

FAMILIES = (Exponential(), Matern(nu=1.5), Matern(nu=2.5), SquaredExponential())  # from rough to smooth
MAX_STRUCTURES = 3
# The tolerance in log likelihood, and the most steps. A sample of large data ranks models by wider margins.
_EXACT_EFFORT, _SAMPLED_EFFORT = (0.03, 40), (0.15, 15)
_CLOSE = 10.0  # in the criterion: a new structure that loses by less may still win once its kernels are tuned


class Trial(NamedTuple):
    """A model that was tried."""

    refined: Refined
    parameters: int
    criterion: float


class Candidate(NamedTuple):
    """A model to try, from the best of some starts."""

    chart: Chart
    starts: Sequence[Covariance]


@dataclass
class Search:
    """The state of one search. Each round's candidates are fitted side by side."""

    space: Space
    limits: Limits
    nugget: bool
    seeds: Callable[[Chart], list[Covariance]]  # Stage II's estimate, then starts from the design alone
    algebra_for: Callable[[Covariance | None], Algebra]  # its neighbours may follow an anisotropy

    def __post_init__(self) -> None:
        self.algebra = self.algebra_for(None)
        self.trials: list[Trial] = []

    @property
    def best(self) -> Trial:
        """The model with the least criterion so far."""
        return min(self.trials, key=lambda trial: trial.criterion)

    def given(self, chart: Chart) -> Trial:
        """Fit one model, from Stage II and from the design: Stage II may end where the likelihood is flat."""
        first, *others = self.seeds(chart)
        if any(kernel.anisotropy != "isotropic" for kernel in chart.templates):
            self.algebra = self.algebra_for(first)
        winner = self._round([Candidate(chart, [first]), Candidate(chart, others)])
        self.trials = [winner]
        return winner

    def unrefined(self) -> Trial:
        """Choose among the isotropic kernels at their Stage-II estimates."""
        for chart in self._isotropic():
            estimate = self.seeds(chart)[0]
            value = evaluate(self.algebra, estimate).log_likelihood
            self.trials.append(self._scored(Refined(estimate, chart, value, "not refined")))
        return self.best

    def automatic(self) -> Trial:
        """Search: the family, then anisotropy, then one more structure at a time."""
        self._round([Candidate(chart, self.seeds(chart)) for chart in self._isotropic()])
        if not math.isfinite(self.best.criterion):
            return self.best
        first = self.best.refined
        self._round([self._turned(first, 0, kind, afresh=True) for kind in self._anisotropies()])
        if self.best.refined is not first:
            self._follow(self.best)
            shaped = self.best.refined
            others = [family for family in FAMILIES if family != _family(shaped.chart.templates[0])]
            self._round([self._swapped(shaped, 0, family) for family in others])
        for structures in range(2, MAX_STRUCTURES + 1):
            before = self.best
            if self._values() < 10 * self._count(before.refined.chart) * 2:
                break  # too few values to support more parameters
            margin = _CLOSE * (structures < MAX_STRUCTURES)  # the last structure is too dear to tune
            grown = self._round(self._additions(before.refined), margin=margin)
            if margin and grown.criterion < before.criterion + margin:
                self._tune(grown)
            if self.best is before:
                break
        return self.best

    def _tune(self, trial: Trial) -> None:
        """Try each structure's nearest alternatives, then all those that helped together."""
        refined, moves = trial.refined, []
        for k, template in enumerate(refined.chart.templates):
            place = FAMILIES.index(_family(template)) if _family(template) in FAMILIES else 0
            nearest = [f for f in FAMILIES[max(place - 1, 0) : place + 2] if f != _family(template)]
            moves += [(k, self._swapped(refined, k, family)) for family in nearest]
            kinds = self._anisotropies()[-1:] if template.anisotropy == "isotropic" else ["isotropic"]
            moves += [(k, self._turned(refined, k, kind)) for kind in kinds]
        self._round([candidate for _, candidate in moves], against=trial)
        tried = sorted(zip(moves, self.trials[-len(moves) :], strict=True), key=lambda pair: -pair[1].criterion)
        helped = [(k, result.refined) for (k, _), result in tried if result.criterion < trial.criterion]
        if len(helped) < 2:
            return
        merged = helped[-1][1]
        templates, kernels = list(refined.chart.templates), list(refined.covariance.kernels)
        for k, result in helped:
            template, kernel, old = (
                result.chart.templates[k],
                result.covariance.kernels[k],
                refined.chart.templates[k],
            )
            family = _family(templates[k] if _family(template) == _family(old) else template)
            shape = kernels[k] if template.anisotropy == old.anisotropy else kernel
            kernels[k] = _resized(family, shape, _length(kernel))
            templates[k] = family._replace(anisotropy=shape.anisotropy)
        chart = self._chart(templates)
        if chart.templates != merged.chart.templates:
            self._round([Candidate(chart, [replace(merged.covariance, kernels=tuple(kernels))])])

    def _round(self, candidates: list[Candidate], against: Trial | None = None, margin: float = 0.0) -> Trial:
        """Fit candidates, and return the best of them."""
        limit = (against or self.best).criterion + margin if self.trials else math.inf

        tolerance, steps = _EXACT_EFFORT if self.algebra.description == "exact" else _SAMPLED_EFFORT

        def fit(candidate: Candidate) -> Trial:
            to_beat = (self._penalty(candidate.chart) - limit) / 2
            starts, chart = candidate.starts, candidate.chart
            return self._scored(refine(self.algebra, starts, chart, self.nugget, tolerance, to_beat, steps))

        results = tasks.run(fit, candidates, label="Comparing models")
        self.trials += results
        return min(results, key=lambda trial: trial.criterion) if results else self.best

    def _follow(self, trial: Trial) -> None:
        """Choose neighbours anew in the winner's metric, and shift earlier scores to stay comparable."""
        algebra = self.algebra_for(trial.refined.covariance)
        if algebra is not self.algebra:
            self.algebra = algebra
            shift = evaluate(algebra, trial.refined.covariance).log_likelihood - trial.refined.log_likelihood
            moved = (replace(t.refined, log_likelihood=t.refined.log_likelihood + shift) for t in self.trials)
            self.trials = list(map(self._scored, moved))

    def _isotropic(self) -> list[Chart]:
        spherical = [Spherical()] if self.space.dimensions <= Spherical.max_dimensions else []
        return [self._chart([family]) for family in (*FAMILIES, *spherical)]

    def _anisotropies(self) -> list[str]:
        if len(self.algebra.data.site_rows) < 5 * self.space.count:
            return []  # a direction would be fitted to chance
        if self.space.sphere is not None and self.algebra.data.points[:, -1].min() < -EARTH_RADIUS:
            return ["axes"]  # around the globe, east and north stay apart but an angle has no one meaning
        return ["axes"] * (self.space.count > 1) + ["rotated"] * (self.space.count in (2, 3))

    def _swapped(self, refined: Refined, k: int, family: Kernel) -> Candidate:
        """Return the model with another family in one structure. Smoother ones want shorter lengths."""
        covariance, old = refined.covariance, refined.covariance.kernels[k]
        chart = self._chart(_put(refined.chart.templates, k, family._replace(anisotropy=old.anisotropy)))
        kernels = [_resized(family, old, _length(old) * factor) for factor in (0.3, 1.0, 3.0)]
        softened = _softened(covariance, self.nugget)
        return Candidate(chart, [replace(softened, kernels=_put(covariance.kernels, k, new)) for new in kernels])

    def _turned(self, refined: Refined, k: int, anisotropy: str, afresh: bool = False) -> Candidate:
        """Return the model with another kind of anisotropy in one structure."""
        covariance = refined.covariance
        template = _family(covariance.kernels[k])._replace(anisotropy=anisotropy)
        alone, chart = self._chart([template]), self._chart(_put(refined.chart.templates, k, template))
        kernels = [alone.write(alone.guess([_length(covariance.kernels[k])], turn))[0] for turn in alone.turns]
        starts = [replace(covariance, kernels=_put(covariance.kernels, k, new)) for new in kernels]
        unlike = self.limits.sides.max() > 3 * self.limits.sides.min() or self.space.count > 2
        return Candidate(chart, starts + (self.seeds(chart) if afresh and unlike else []))

    def _additions(self, refined: Refined) -> list[Candidate]:
        """Return the model with one more structure, rough or smooth, shorter or longer than the others."""
        covariance, candidates = refined.covariance, []
        lengths = [_length(kernel) for kernel in covariance.kernels]
        for k, factors in ((np.argmin(lengths), (0.05, 0.2)), (np.argmax(lengths), (3.0, 10.0))):
            old, gammas = covariance.kernels[k], covariance.gammas
            for family in FAMILIES[:2]:
                chart = self._chart([*refined.chart.templates, family._replace(anisotropy=old.anisotropy)])
                starts = []
                for factor in factors:
                    # The newcomer takes a fifth of the old structure's variogram at its own length.
                    share = 0.2 * (1 - float(old.correlation(np.array([reach(old) * factor]))[0]))
                    taken = 0.3 * covariance.nugget * (factor < 1)
                    starts.append(
                        replace(
                            covariance,
                            kernels=(*covariance.kernels, _resized(family, old, _length(old) * factor)),
                            gammas=np.array([*gammas, share * gammas[k] + taken]),
                            nugget=covariance.nugget - taken,
                        )
                    )
                candidates.append(Candidate(chart, starts))
        return candidates

    def _chart(self, templates: Sequence[Kernel]) -> Chart:
        return Chart(templates, self.space, self.limits)

    def _values(self) -> int:
        return self.algebra.count[1]

    def _penalty(self, chart: Chart) -> float:
        shapes = len(chart.parameters)
        return shapes * math.log(self.algebra.count[0]) + 2.0 * (self._count(chart) - shapes)

    def _count(self, chart: Chart) -> int:
        p = self.algebra.data.responses
        return len(chart.parameters) + (len(chart.templates) + self.nugget) * p * (p + 1) // 2

    def _scored(self, refined: Refined) -> Trial:
        count = self._count(refined.chart)
        return Trial(refined, count, self._penalty(refined.chart) - 2 * refined.log_likelihood)


def _family(kernel: Kernel) -> Kernel:
    return kernel._replace(range=None, anisotropy="isotropic", angle=None)


def _length(kernel: Kernel) -> float:
    """Return the geometric mean of a kernel's 1/e lengths."""
    return reach(kernel) * float(np.exp(np.log(kernel.range).mean()))


def _resized(family: Kernel, shape: Kernel, length: float) -> Kernel:
    """Return a kernel of one family, with another's anisotropy, at a given length."""
    ranges = np.multiply(shape.range, length / _length(shape) * reach(shape) / reach(family)).tolist()
    ranges = tuple(ranges) if isinstance(ranges, list) else ranges
    return family._replace(range=ranges, anisotropy=shape.anisotropy, angle=shape.angle)


def _softened(covariance: Covariance, nugget: bool) -> Covariance:
    """Return the covariance with a nugget that is not singular, which a smoother kernel may need."""
    if not nugget:
        return covariance
    return replace(covariance, nugget=covariance.nugget + np.diag(0.05 * covariance.nugget.diagonal() + 1e-5))


def _put(items: Sequence[Kernel], k: int, item: Kernel) -> tuple[Kernel, ...]:
    return (*items[:k], item, *items[k + 1 :])
