"""Runs of small computer models."""

import numpy as np
import pandas as pd
from scipy.stats import qmc


def design(count, inputs="abc", seed=0):
    """Return a Latin hypercube in the unit box, with a column for each letter."""
    return pd.DataFrame(qmc.LatinHypercube(len(inputs), seed=seed).random(count), columns=list(inputs))


def relative_error(predicted, truth):
    """Return the root mean square error over the truth's standard deviation."""
    return np.sqrt(np.mean(np.square(np.asarray(predicted) - np.asarray(truth)))) / np.std(truth)


def product(runs):
    """Return a product of powers of a, b and c, which spans three orders of magnitude."""
    return (0.3 + runs.a) ** 3 * (0.5 + runs.b) / (0.3 + runs.c) ** 2


def forrester(a):
    """Return Forrester's costly function."""
    return (6 * a - 2) ** 2 * np.sin(12 * a - 4)


def two_fidelities(costly_at):
    """Return 11 runs of Forrester's cheap function, and the costly one at some inputs."""
    a, costly_at = np.arange(11) / 10, np.array(costly_at)
    cheap = pd.DataFrame({"a": a, "cheap": 0.5 * forrester(a) + 10 * (a - 0.5) - 5})
    return cheap.merge(pd.DataFrame({"a": costly_at, "costly": forrester(costly_at)}), how="outer")
