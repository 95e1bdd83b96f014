"""Textbook dense formulas, one value at a time, which share no algebra with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import gspsx as gx

FLOOR = 1e-10


def unit_vectors(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def points_of(model, table):
    x = table[list(model.coords)].to_numpy(float)
    if not model.geographic:
        return x
    lon, lat = model.centre or (0.0, 0.0)
    frame = np.array([unit_vectors(lon + 90, 0), unit_vectors(lon, lat + 90), unit_vectors(lon, lat)])
    return 6371.0 * unit_vectors(*x.T) @ frame.T


def axes_of(angle):
    """The principal directions as rows, from the words of the documented convention."""
    yaw, dip, roll = np.radians([*np.atleast_1d(angle), 0, 0][:3])
    first = np.array([np.cos(yaw) * np.cos(dip), np.sin(yaw) * np.cos(dip), np.sin(dip)])
    level = np.array([-np.sin(yaw), np.cos(yaw), 0])
    second = np.cos(roll) * level + np.sin(roll) * np.cross(first, level)
    return np.array([first, second, np.cross(first, second)])


def correlation(kernel, first, second, geographic=False):
    lags, size = first[:, None] - second[None], first.shape[1]
    if kernel.anisotropy == "rotated":
        lags = lags @ axes_of(kernel.angle)[:size, :size].T
    ranges = np.array(kernel.range)
    if geographic and ranges.ndim:
        ranges = np.append(ranges, np.sqrt(ranges.prod()) if kernel.anisotropy == "rotated" else ranges[0])
    return kernel.correlation(np.linalg.norm(lags / ranges, axis=-1))


def smooth_covariance(model, first, second):
    """Site-major covariance of the structures between two tables."""
    a, b = points_of(model, first), points_of(model, second)
    return sum(np.kron(correlation(k, a, b, model.geographic), g.values) for k, g in model.structures)


def basis(model, table, data):
    if model.trend == "zero":
        return np.zeros((len(table), 0))
    columns = [np.ones(len(table))]
    if model.trend == "linear":
        columns += list(points_of(model, table).T[: len(model.coords)])
    elif model.trend != "constant":
        for name in model.trend:
            if pd.api.types.is_numeric_dtype(data[name]):
                columns.append(table[name].to_numpy(float))
            else:
                columns += [(table[name] == level).to_numpy(float) for level in sorted(set(data[name]))[1:]]
    return np.column_stack(columns)


@dataclass
class Dense:
    """Universal co-kriging of a long table, all its realizations ("day") in one system."""

    model: gx.Model
    data: pd.DataFrame

    def __post_init__(self):
        model, data = self.model, self.data
        self.p, self.days = len(model.responses), sorted(set(data.day))
        self.noise = model.nugget.values + FLOOR * np.diag(np.diag(model.gamma + model.nugget))
        y = data[list(model.responses)].to_numpy(float).ravel()
        self.seen = ~np.isnan(y)
        C = self.between(data, data) + np.kron(np.eye(len(data)), self.noise)
        own = data.reindex(columns=[f"{name}_error" for name in model.responses], fill_value=0.0)
        C += np.diag(own.to_numpy(float).ravel() ** 2)
        self.y, self.C, self.X = y[self.seen], C[np.ix_(self.seen, self.seen)], self.design(data)[self.seen]

    def between(self, first, second, nugget=True):
        """All but the records' nugget. ``nugget`` is that of the persistent field, which belongs to a site."""
        same = first.day.to_numpy()[:, None] == second.day.to_numpy()
        own = smooth_covariance(self.model, first, second) * np.kron(same, np.ones((self.p, self.p)))
        kept = self.model.persistent
        if kept is None:
            return own
        coords = list(self.model.coords)
        one_site = (first[coords].to_numpy(float)[:, None] == second[coords].to_numpy(float)).all(axis=2)
        return own + smooth_covariance(kept, first, second) + nugget * np.kron(one_site, kept.nugget.values)

    def design(self, table):
        X = np.kron(basis(self.model, table, self.data), np.eye(self.p))
        if self.model.shared_trend:
            return X
        return np.hstack([X * np.repeat(table.day.to_numpy() == day, self.p)[:, None] for day in self.days])

    def log_likelihood(self):
        Q = np.linalg.inv(self.C)
        A = self.X.T @ Q @ self.X
        P = Q - Q @ self.X @ np.linalg.solve(A, self.X.T @ Q)
        logs = np.linalg.slogdet(self.C)[1] + np.linalg.slogdet(A)[1]
        return -0.5 * (logs + self.y @ P @ self.y + (len(self.y) - len(A)) * np.log(2 * np.pi))

    def joint(self, targets, nugget=True, records=None):
        """Mean and covariance of a long table of targets. ``records`` gives the data row that each is."""
        cross, prior = self.between(targets, self.data, nugget), self.between(targets, targets, nugget)
        if nugget:
            if records is None:
                keys = [*self.model.coords, "day"]
                same = (targets[keys].to_numpy(float)[:, None] == self.data[keys].to_numpy(float)).all(axis=2)
                same &= self.seen.reshape(-1, self.p).any(axis=1)
                same &= same.sum(axis=1, keepdims=True) == 1
            else:
                same = np.array(records)[:, None] == np.arange(len(self.data))
            cross = cross + np.kron(same, self.noise)
            prior = prior + np.kron(np.eye(len(targets)), self.noise)
        k = self.X.shape[1]
        system = np.block([[self.C, self.X], [self.X.T, np.zeros((k, k))]])
        right = np.hstack([cross[:, self.seen], self.design(targets)])
        weights = np.linalg.solve(system, right.T).T
        return weights[:, : len(self.y)] @ self.y, prior - weights @ right.T

    def every_day(self, targets):
        return pd.concat([targets.assign(day=day) for day in self.days], ignore_index=True)

    def predict(self, targets, nugget=True):
        """Means and variances, (days, targets, p)."""
        mean, covariance = self.joint(self.every_day(targets), nugget)
        shape = (len(self.days), len(targets), self.p)
        return mean.reshape(shape), covariance.diagonal().reshape(shape)


def stacked(result, names, suffix=""):
    return np.stack([result[name + suffix].values for name in names], axis=-1)
