"""From Stage I's solution to a fitted covariance: Stage II, the choice of a model, and the refinement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gspsx._base import tasks
from gspsx._base.errors import ConvergenceWarning, ModelError, warn
from gspsx._base.geometry import Space
from gspsx._base.kernels import Kernel
from gspsx._base.typing import Array
from gspsx._numerics.algebra.choice import Method
from gspsx._numerics.covariance import Covariance, clip_spectrum
from gspsx._numerics.likelihood.degenerate import Reduction, dithered
from gspsx._numerics.likelihood.scoring import Refined, refine, standard_errors
from gspsx._numerics.likelihood.search import Search, Trial
from gspsx._numerics.observations import Observations
from gspsx._numerics.parameters import Chart, Limits
from gspsx._numerics.stage1.forms import Solution
from gspsx._numerics.stage2 import Target, fit_stage2

_SEED_BLOCKS = 8  # the most that Stage II reads while it only seeds


@dataclass(frozen=True)
class Estimate:
    """What a fit found."""

    stage2: Covariance
    chart: Chart
    refined: Refined | None = None
    trials: Sequence[Trial] = ()
    searched_on: str = ""
    errors: Array | None = None  # of the kernels' parameters and the matrices' lower triangles
    redundant: Sequence[int] = ()  # the responses that others determine

    @property
    def covariance(self) -> Covariance:
        """The final estimate."""
        return self.stage2 if self.refined is None else self.refined.covariance


def targets_of(solution: Solution) -> list[Target]:
    """Return what Stage II fits."""

    def target(block: int) -> Target:
        return Target(solution.points[solution.blocks[block].sites], *solution.correlation(block))

    return tasks.run(target, range(len(solution.blocks)))


def estimate(
    data: Observations,
    space: Space,
    limits: Limits,
    solution: Solution,
    kernels: Sequence[Kernel] | None,
    *,
    nugget: bool,
    refined: bool,
    method: Method,
) -> Estimate:
    """Estimate the covariance. ``kernels=None`` chooses them."""
    targets = targets_of(solution)

    def stage2(chart: Chart) -> Covariance:
        return fit_stage2(targets, solution.gamma, chart, nugget=nugget, profile=False, rough=refined)

    if kernels is not None and not refined:
        chart = Chart(kernels, space, limits)
        return Estimate(stage2(chart), chart)

    reduction, gamma = Reduction.of(data) if refined else None, solution.gamma
    if reduction is not None and len(reduction.kept) < data.responses:
        data, gamma = replace(data, values=data.values[..., reduction.kept]), gamma[reduction.kept][:, reduction.kept]

    def seeds(chart: Chart) -> list[Covariance]:
        if not refined:
            return [stage2(chart)]
        few = targets[:: len(targets) // _SEED_BLOCKS + 1]
        first = fit_stage2(few, gamma, chart, nugget=nugget, profile=False, rough=True)
        return _starts(first, gamma, chart, nugget)

    if nugget and refined:
        data = dithered(data, space)
    structures = 2 if kernels is None else len(kernels)
    search = Search(space, limits, nugget, seeds, method.for_search(data, structures))
    if not refined:
        winner = search.unrefined()
    else:
        winner = search.automatic() if kernels is None else search.given(Chart(kernels, space, limits))
    if not np.isfinite(winner.criterion):
        raise ModelError("No covariance of this kernel is positive definite on these sites. Use another kernel.")
    chart, start, searched_on = winner.refined.chart, winner.refined.covariance, search.algebra.description
    if reduction is None:
        return Estimate(start, chart, None, search.trials, searched_on)

    # A thousandth of a standard error on small data, rising to half of one where steps are dear and errors tiny.
    tolerance = float(np.clip(1e-10 * float(data.observed.sum()) ** 2, 1e-6, 0.1))
    start = replace(start, kernels=chart.tidy(start.kernels))
    final = refine(method.choose(data, start), [start], chart, nugget, tolerance, label="Likelihood")
    if final.status == "failed":
        raise ModelError("The fitted covariance is not positive definite on all the sites. Use another kernel.")
    if final.status != "converged":
        warn(
            f"The likelihood refinement stopped early ({final.status}, after {final.iterations} steps). "
            f"The model is the best that it reached. Try a simpler kernel{'' if nugget else ', or nugget=True'}.",
            ConvergenceWarning,
        )
    errors = standard_errors(final, reduction.loadings)
    final = replace(final, covariance=reduction.extend(final.covariance, nugget))
    redundant = np.setdiff1d(np.arange(len(solution.gamma)), reduction.kept).tolist()
    return Estimate(stage2(chart), chart, final, search.trials, searched_on, errors, redundant)


def _starts(stage2: Covariance, gamma: Array, chart: Chart, nugget: bool) -> list[Covariance]:
    """Return Stage II's estimate moved off the boundary, then starts that rest on the design alone."""
    gamma, count = clip_spectrum(gamma, 0.01), len(chart.templates)
    shares = np.append(stage2.gammas[:, 0, 0], stage2.nugget[0, 0]) / gamma[0, 0]
    shares = np.maximum(shares, 0.05)
    first = replace(stage2, gammas=shares[:-1, None, None] * gamma, nugget=nugget * shares[-1] * gamma)
    even = replace(first, gammas=np.array([0.9 / count * gamma] * count), nugget=nugget * 0.1 * gamma)
    return [first, *(replace(even, kernels=chart.write(vector)) for vector in chart.guesses(3))]
