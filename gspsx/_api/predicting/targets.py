"""Prediction at every kind of target: points and boxes, the cells of a masked grid, and polygons."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from gspsx._api.predicting.predictor import Predictor, expand
from gspsx._common import tasks
from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._covariance.geometry import canonical
from gspsx._io.stacks import is_stack, offered_in
from gspsx._kriging.area_draws import draw_means
from gspsx._kriging.dated_draws import Carryover
from gspsx._kriging.polygon_nodes import polygon_area
from gspsx._kriging.posterior import Prediction, Targets
from gspsx._kriging.support import Nodes, positions_around
from gspsx._kriging.transformed_means import Question, describe_mean
from gspsx._labels.cf.discover import axes_of, map_axes
from gspsx._labels.contents import FieldContents
from gspsx._labels.data.dates import dates_of
from gspsx._labels.targets.outputs import Distribution
from gspsx._labels.targets.places import Places, shaped
from gspsx._labels.targets.polygons import has_polygons, polygon_dataset, read_polygons
from gspsx._labels.targets.stacks import Stack, stacks_as_targets


def read_places(targets: Any, field: FieldContents) -> Places:
    """Return the targets, checked against the data's CRS and units."""
    spec, survey = field.model.spec, field.survey
    if has_polygons(targets):
        places = _polygon_places(targets, field)
    else:
        axes = axes_of(survey.dataset, survey.coords, spec.sphere)
        places = Places(_from_stacks(targets, field), spec.coords, spec.covariates, axes)
    places.reconcile(survey, spec.sphere)
    return places


def _from_stacks(targets: Any, field: FieldContents) -> Any:
    """Return a stack, the path of one, or a list of those as one dataset, and any other targets as they are."""
    given = list(targets) if isinstance(targets, list | tuple) else [targets]
    if not given or not all(map(is_stack, given)):
        return targets
    of_files = not all(isinstance(each, Stack) for each in given)
    if isinstance(targets, Stack) and (not field.survey.covariates or "band" in field.survey.dataset.dims):
        return targets
    return stacks_as_targets(offered_in(given).stacks, field.survey, field.model.spec.sphere, of_files)


def _polygon_places(table: Any, field: FieldContents) -> Places:
    """Return the polygons' centres, each with the rule for its mean."""
    spec, survey, covariance = field.model.spec, field.survey, field.model.process.total
    if len(spec.coords) != 2:
        raise DataError(f"Polygons need a field with exactly two coordinates, and this one has {listing(spec.coords)}.")
    geographic = spec.sphere is not None
    axes = map_axes(survey.dataset, survey.coords, spec.sphere)
    polygons = read_polygons(table, survey.dataset, [survey.coords[index] for index in axes], geographic)
    areas = [polygon_area(polygon, row, covariance, axes, field.numerics.quadrature) for row, polygon in polygons]
    dataset = polygon_dataset(table, spec.coords, axes, np.array([area.centre for area in areas]), geographic)
    places = Places(dataset, spec.coords, spec.covariates)
    places.rules = [area.nodes for area in areas]
    return places


def predict(predictor: Predictor, places: Places, **options: Any) -> Prediction:
    """Return normal distributions on the model's scale, with NaN outside a mask."""
    if places.rules is not None:
        return _over_polygons(predictor, places, places.rules, options)
    wanted, inside = places.within_mask()
    return Prediction(*(expand(array, inside, axis=1) for array in predictor.predict(wanted, **options)))


def sample(predictor: Predictor, places: Places, size: int, rng: np.random.Generator, nugget: bool) -> Array:
    """Return conditional simulations in the data's units, (size, N, t, p), with NaN outside a mask."""
    wanted, inside = places.within_mask()
    targets, usable = predictor.targets(wanted)
    posterior, models = predictor.posterior, predictor.spec.observation
    carryover = _carryover(predictor)
    if places.rules is None or not usable.any():
        draws = posterior.sample(targets, size, rng, nugget, carryover)
        for a, model in enumerate(models):
            draws[..., a] = model.quantity(draws[..., a])
    else:
        rules = [places.rules[index] for index in np.flatnonzero(usable)]
        areas = [
            (_at_nodes(predictor, targets.take(np.array([index])), rule), rule.weights)
            for index, rule in enumerate(rules)
        ]
        draws = draw_means(posterior, areas, models, size, rng, nugget, predictor.quadrature, carryover)
    predictor.warn_of_gaps(draws[0], targets, usable)
    return expand(expand(draws, usable, axis=2), inside, axis=2)


def _carryover(predictor: Predictor) -> Carryover | None:
    """Return what ties the draws together in time, if the model has a memory and the realizations have dates."""
    memories = predictor.process.memories
    if memories is None or (dates := dates_of(predictor.survey)) is None:
        return None
    return Carryover(dates, memories)


def _over_polygons(predictor: Predictor, places: Places, rules: list[Nodes], options: dict[str, Any]) -> Prediction:
    """Predict one polygon at a time, since each has its own rule."""
    targets, usable = predictor.targets(places)
    rules = [rules[index] for index in np.flatnonzero(usable)]
    if not rules:
        return predictor.predict(places, **options)  # all NaN, with the warning that says why
    posterior = predictor.posterior
    _ = posterior.scale  # computed here, once, and not by each task

    def work(index: int) -> Prediction:
        target, rule = targets.take(np.array([index])), rules[index]
        mean_design = rule.weights @ _at_nodes(predictor, target, rule).design
        return posterior.predict(target._replace(design=mean_design[:, None]), **{**options, "support": rule})

    means, spreads = zip(*tasks.run(work, range(len(rules)), label="Polygons"), strict=True)
    mean, spread = np.concatenate(means, axis=1), np.concatenate(spreads, axis=1)
    predictor.warn_of_gaps(mean, targets, usable)
    return Prediction(expand(mean, usable, axis=1), expand(spread, usable, axis=1))


def transformed_means(
    predictor: Predictor,
    places: Places,
    sizes: Mapping[Hashable, int],
    levels: Array | None,
    thresholds: Array | None,
    *,
    nugget: bool,
    average: bool,
    support: Nodes | None,
) -> dict[str, Distribution]:
    """Return the distribution of each transformed response's mean in the data's units, over ``sizes``."""
    spec = predictor.spec
    question = Question(
        models={a: model for a, model in enumerate(spec.observation) if not model.is_linear},
        levels=np.empty(0) if levels is None else levels,
        thresholds=np.empty(0) if thresholds is None else thresholds,
        nugget=nugget,
        over_area=support is not None or places.rules is not None,
        average=average,
    )
    result = {}
    for a, answers in zip(question.models, _simulated(predictor, places, support, question), strict=True):
        mean, std, median = (shaped(array, sizes) for array in answers[:3])
        quantiles, above = np.split(answers[3:], [len(question.levels)])
        found = Distribution(
            median,
            mean,
            std,
            quantiles=None if levels is None else shaped(quantiles, {"quantile": len(levels), **sizes}),
            above=None if thresholds is None else shaped(above, {"threshold": len(thresholds), **sizes}),
        )
        result[spec.responses[a]] = found.as_mean() if spec.observation[a].estimates_mean else found
    return result


def _simulated(predictor: Predictor, places: Places, box: Nodes | None, question: Question) -> Array:
    """Return the answers, (transformed responses, answers, 1 or N, t), one target at a time."""
    wanted, inside = places.within_mask()
    targets, usable = predictor.targets(wanted)
    numbers = np.flatnonzero(usable)
    posterior = predictor.posterior
    means = 1 if question.average else len(predictor.data.values)
    answers = np.empty((len(question.models), question.answers, means, len(numbers)))

    def work(index: int) -> None:
        rule = box if places.rules is None else places.rules[numbers[index]]
        nodes, weights = targets.take(np.array([index])), np.ones(1)
        if rule is not None:
            nodes, weights = _at_nodes(predictor, nodes, rule), rule.weights
        answers[..., index] = describe_mean(posterior, nodes, weights, question, predictor.quadrature)

    tasks.run(work, range(len(numbers)), label="Simulating means")
    return expand(expand(answers, usable, axis=3), inside, axis=3)


def _at_nodes(predictor: Predictor, target: Targets, rule: Nodes) -> Targets:
    """Return the nodes about one target. They have its covariates, but the trend's terms in the coordinates move."""
    spec, space, basis = predictor.spec, predictor.model_data.space, predictor.model_data.basis
    offsets = np.pad(rule.offsets, ((0, 0), (0, spec.further_axes)))
    positions = positions_around(target.positions[0], offsets, spec.sphere)
    # A linear trend is in the space's own axes, which on the sphere are km and not degrees.
    if spec.trend == "linear":
        moves = (space.embed(positions) - space.embed(target.positions)) * space.divisors
    else:
        moves = positions - target.positions
    nodes = target.take(np.zeros(len(positions), dtype=int))
    for term, name in enumerate(basis.names[: basis.given_terms]):
        if name in spec.coords:
            nodes.design[..., term] += moves[:, spec.coords.index(name)] / basis.scale[term]
    return nodes._replace(positions=canonical(positions, spec.sphere))
