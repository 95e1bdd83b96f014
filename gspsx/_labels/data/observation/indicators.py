"""From a variable of classes to an indicator of each, and from the classes' numbers back to their labels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.convert import describe
from gspsx._observation.classes import Indicator, Label, class_sets
from gspsx._observation.model import ObservationModel

_MOST_CLASSES = 200  # more are identifiers or measurements, and each would take a field
_GAP = -1  # in place of a class's number


def with_indicators(
    dataset: xr.Dataset, response: str, labels: Sequence[Label] | None
) -> tuple[xr.Dataset, dict[str, Indicator]]:
    """Return the dataset with indicators in place of a response, and their models. ``labels`` are a model's own."""
    variable = dataset.variables[response]
    found = _labels_in(variable, response)
    if labels is None:
        labels = _checked(found, response)
    elif unknown := [label for label in found if label not in labels]:
        where = describe(dataset, dict(variable.sizes), int(np.argmax(variable.values == unknown[0])))
        raise DataError(
            f"{response!r} has the class(es) {listing(unknown)}, first at {where}, and the model knows only "
            f"{listing(labels, 30)}. Make them gaps, or fit again."
        )
    numbers = _numbered(variable, labels)
    models = {each.title: each for each in (Indicator(response=response, label=label) for label in labels)}
    if clash := set(models) & set(dataset.variables):
        raise DataError(f"{listing(clash)} would clash with a class of {response!r}. Rename it.")
    attrs = {key: variable.attrs[key] for key in ("long_name", "grid_mapping") if key in variable.attrs}
    indicators = {
        name: xr.Variable(variable.dims, (numbers == k).where(numbers != _GAP).astype(float).data, attrs)
        for k, name in enumerate(models)
    }
    return dataset.drop_vars(response).assign(indicators), models


def without_indicators(dataset: xr.Dataset, models: Sequence[ObservationModel]) -> xr.Dataset:
    """Invert :func:`with_indicators`, for each class response among some models."""
    for response, indicators in class_sets(models).items():
        names = [each.title for each in indicators.values()]
        presence = xr.Variable.concat([dataset.variables[name] for name in names], "gspsx_class")
        classes = likeliest(presence, "gspsx_class", [each.label for each in indicators.values()])
        classes.attrs = dict(presence.attrs)
        dataset = dataset.drop_vars(names).assign({response: classes})
    return dataset


def likeliest(scores: xr.Variable, dim: str, labels: Sequence[Label | None]) -> xr.Variable:
    """Return the label with the highest score along a dimension, and NaN where the scores are.

    Labels keep their type if there is no gap. A lazy result may have one, so it holds floats or objects.
    """
    best = scores.fillna(0.0).argmax(dim)
    assert isinstance(best, xr.Variable)
    numbers = best.where(scores.notnull().all(dim), _GAP)
    choices = label_array(labels)
    if numbers.chunks is not None or (numbers.values == _GAP).any():
        choices = np.append(choices.astype(float if choices.dtype.kind in "iuf" else object), np.nan)
    return xr.apply_ufunc(
        lambda chosen: np.asarray(choices[chosen], choices.dtype),
        numbers,
        dask="parallelized",
        output_dtypes=[choices.dtype],
        keep_attrs=False,
    )


def class_dim(response: Hashable) -> str:
    """Return the dimension along which a result holds a response's classes."""
    return f"{response}_class"


def class_responses(result: xr.Dataset) -> list[str]:
    """Return the variables of a result that hold classes."""
    return [str(name) for name in result.data_vars if class_dim(name) in result.indexes]


def class_numbers(result: xr.Dataset, response: str) -> xr.Variable:
    """Return the position of each of a result's labels among its classes, with NaN in the gaps."""
    numbers = _numbered(result.variables[response], result.indexes[class_dim(response)].tolist())
    return numbers.where(numbers != _GAP)


def label_array(labels: Sequence[Label | None]) -> Array:
    """Return labels in the NumPy type that they share. Text is held as objects, as pandas holds it."""
    return np.array(labels, dtype=object if isinstance(labels[0], str) else None)


def labels_by_response(models: Sequence[ObservationModel]) -> Mapping[str, list[Label]]:
    """Return the labels of each class response whose classes are listed."""
    sets = class_sets(models).items()
    return {name: [each.label for each in own.values() if each.label is not None] for name, own in sets}


def _labels_in(variable: xr.Variable, response: str) -> list[Label]:
    """Return the distinct labels as plain values, in order. Blank text is a gap."""
    if variable.chunks is None:
        values = variable.values.ravel()
    else:
        import dask

        blocks = variable.data.to_delayed().ravel()
        values = np.concatenate(dask.compute(*(dask.delayed(pd.unique)(block.ravel()) for block in blocks)))
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in pd.Series(values).dropna().unique()]
    cells = [cell for cell in cells if not (isinstance(cell, str) and not cell.strip())]
    if all(isinstance(cell, str) for cell in cells) or all(isinstance(cell, bool) for cell in cells):
        return sorted(cells)
    if values.dtype.kind in "mM" or not all(isinstance(cell, Real) for cell in cells):
        raise DataError(
            f"The classes of {response!r} must be all text, all numbers or all booleans, and they are "
            f"{listing(cells)}. Convert them to text."
        )
    if np.isinf(np.array(cells, dtype=float)).any():
        raise DataError(f"The response {response!r} is infinite somewhere. Use NaN for a missing value.")
    are_whole = all(cell == int(cell) for cell in cells)  # gaps have made floats of integer codes
    return sorted(int(cell) if are_whole else float(cell) for cell in cells)


def _checked(labels: list[Label], response: str) -> list[Label]:
    if len(labels) < 2:
        held = f"only the class {labels[0]!r}" if labels else "no value"
        raise DataError(f"The response {response!r} has {held}, and family='classes' needs at least two classes.")
    if len(labels) > _MOST_CLASSES:
        raise DataError(
            f"{response!r} has {len(labels):,} distinct values, which are too many to be classes: at most "
            f"{_MOST_CLASSES} are taken. Merge the rare ones, or give family= by response if it is a measurement."
        )
    return labels


def _numbered(variable: xr.Variable, labels: Sequence[Label]) -> xr.Variable:
    """Return each value's position among the labels."""
    positions = {label: k for k, label in enumerate(labels)}

    def numbers(values: Array) -> Array:
        codes, distinct = pd.factorize(values.ravel())
        return np.array([*(positions.get(cell, _GAP) for cell in distinct), _GAP])[codes].reshape(values.shape)

    return xr.apply_ufunc(numbers, variable, dask="parallelized", output_dtypes=[int], keep_attrs=False)
