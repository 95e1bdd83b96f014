"""Open a saved result."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from gspsx._api.field.model import Field, model_of
from gspsx._api.field.stage1 import Stage1
from gspsx._api.network.network import Network
from gspsx._common.errors import ModelError
from gspsx._covariance.kernels import Kernel
from gspsx._io.saved.read import read_saved
from gspsx._labels.contents import FieldContents, ModelContents, NetworkContents


def load(path: str | os.PathLike, *, kernels: Iterable[type[Kernel]] = ()) -> Any:
    """Return the :class:`Field`, :class:`Model`, :class:`Network` or :class:`Stage1` that ``save`` wrote.

    No code is read from the file, so ``kernels`` must list the classes of any kernels of your own.
    """
    own: dict[str, type[Kernel]] = {}
    families: Any = [kernels] if isinstance(kernels, type) else kernels
    for family in families:
        if not (isinstance(family, type) and issubclass(family, Kernel)):
            raise ModelError(f"kernels must list subclasses of gx.Kernel, not {family!r}.")
        own[family.__name__] = family
    contents = read_saved(path, own)
    if isinstance(contents, FieldContents):
        return Field(contents)
    if isinstance(contents, NetworkContents):
        return Network(contents)
    return model_of(contents) if isinstance(contents, ModelContents) else Stage1(contents)
