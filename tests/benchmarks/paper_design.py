"""The paper's simulation design, which the benchmarks share."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist


class Design(NamedTuple):
    """One draw of the design. Vectors of length n p are site-major."""

    sites: np.ndarray  # (n, d), uniform in [0, 10]^d
    theta: np.ndarray  # (d,), uniform on the unit sphere's positive orthant
    gamma: np.ndarray  # (p, p)
    realizations: np.ndarray  # (N, n, p)
    S: np.ndarray  # (n p, n p), the sample covariance about zero
    W: np.ndarray  # (n p, n p), 0.01 sqrt(log(n p) / N) (G kron 11')
    G: np.ndarray  # (n, n), distances, with that to the nearest site on the diagonal


def draw(d, n, p, N, seed):
    """Draw sites, theta, Gamma and N realizations of p responses with correlation exp(-sum_k theta_k h_k^2)."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 10, (n, d))
    theta = np.abs(rng.standard_normal(d))
    theta /= np.linalg.norm(theta)
    A = rng.standard_normal((p + 2, p))
    gamma = A.T @ A

    root = np.linalg.cholesky(np.exp(-cdist(sites, sites, "sqeuclidean", w=theta)) + 1e-10 * np.eye(n))
    return sites, theta, gamma, root @ rng.standard_normal((N, n, p)) @ np.linalg.cholesky(gamma).T


def distance_weights(sites):
    """Return the paper's G: distances, with that to the nearest site on the diagonal."""
    G = cdist(sites, sites)
    np.fill_diagonal(G, np.inf)
    np.fill_diagonal(G, G.min(axis=1))
    return G


def paper_design(d=2, n=100, p=2, N=10, seed=0):
    """Return a draw with Stage I's inputs."""
    sites, theta, gamma, realizations = draw(d, n, p, N, seed)
    flat = realizations.reshape(N, n * p)
    G = distance_weights(sites)
    W = 0.01 * np.sqrt(np.log(n * p) / N) * np.kron(G, np.ones((p, p)))
    return Design(sites, theta, gamma, realizations, flat.T @ flat / N, W, G)
