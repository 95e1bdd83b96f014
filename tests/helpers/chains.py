"""The law of the latent values behind counts, by Markov chains that share no numerics with the package."""

import numpy as np
from scipy import optimize, special

from helpers.reference import Dense


def counted_draws(model, data, families, sizes, chains=1500, sweeps=40):
    """Return a dense model of the latent values, and draws of them, (draws, values), with a flat prior on the trend.

    ``model`` is Gaussian, ``families`` maps the counted responses to their families, and ``sizes`` has one for each
    row.
    """
    dense = Dense(model, data)
    family = np.tile([families.get(name, "gaussian") for name in model.responses], len(data))[dense.seen]
    counted = family != "gaussian"
    counts, sizes = dense.y[counted], np.repeat(sizes, dense.p)[dense.seen][counted]
    is_poisson = family[counted] == "poisson"

    Q = np.linalg.inv(dense.C)
    P = Q - Q @ dense.X @ np.linalg.solve(dense.X.T @ Q @ dense.X, dense.X.T @ Q)
    own, pull = P[np.ix_(counted, counted)], P[np.ix_(counted, ~counted)] @ dense.y[~counted]

    def energy(latent):
        """Return minus the log density, and its gradient."""
        rate = np.exp(np.minimum(latent, 50))
        cumulant = np.where(is_poisson, rate, np.logaddexp(0, latent))
        expected = sizes * np.where(is_poisson, rate, special.expit(latent))
        of_field = latent @ own
        value = (latent * (of_field / 2 + pull - counts) + sizes * cumulant).sum(axis=-1)
        return value, of_field + pull - counts + expected

    mode = optimize.minimize(energy, np.log((counts + 0.5) / sizes), jac=True).x
    curvature = own + np.diag(sizes * np.exp(mode) / np.where(is_poisson, 1, (1 + np.exp(mode)) ** 2))
    latent = hamiltonian(energy, mode, np.linalg.cholesky(np.linalg.inv(curvature)), chains, sweeps)
    draws = np.tile(dense.y, (len(latent), 1))
    draws[:, counted] = latent
    return dense, draws


def hamiltonian(energy, centre, root, chains, sweeps, leaps=5, step=0.35):
    """Return the later states of Hamiltonian Monte Carlo (Neal 2011). ``centre`` and ``root`` only speed it up."""
    rng = np.random.default_rng(0)
    state, draws = np.tile(centre, (chains, 1)), []
    for sweep in range(sweeps):
        momentum, length = rng.normal(size=state.shape), step * rng.uniform(0.3, 1.3, (chains, 1))
        trial, (value, gradient) = state, energy(state)
        before = value + np.square(momentum).sum(axis=1) / 2
        for _ in range(leaps):
            momentum = momentum - length / 2 * gradient @ root
            trial = trial + length * momentum @ root.T
            value, gradient = energy(trial)
            momentum = momentum - length / 2 * gradient @ root
        is_accepted = np.log(rng.random(chains)) < before - value - np.square(momentum).sum(axis=1) / 2
        state = np.where(is_accepted[:, None], trial, state)
        if sweep >= sweeps // 3:
            draws.append(state)
    return np.concatenate(draws)
