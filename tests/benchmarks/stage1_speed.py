"""Time Stage I beside QUIC, R's glasso, GGLasso, skglm and SCS, each to a gap of 1e-6 a variable.

    python tests/benchmarks/stage1_speed.py [ordinary] [design] [stations] [ours] [--limit 60]

Our times include building the problem, and leave out compilation. Every solver may use all the cores.
"""

import argparse

import numpy as np
import real_data
import stage1_peers
from graphical_lassos import chain, correlation, random_graph
from measure import timed
from paper_design import distance_weights, paper_design

import gspsx as gx

REPEATS = 5
LEAST_LIMIT = 2.0  # seconds. Otherwise a peer is stopped once it has taken twice as long as the fastest.


def ours(S, W, method="gspsx", tol=1e-6, repeats=REPEATS):
    """Return the median seconds, and the solved problem."""

    def solve():
        problem = gx.LogDetProblem(S, W)
        problem.solve(method=method, tol=tol)
        assert problem.status == "optimal"
        return problem

    return float(np.median([timed(solve)[0] for _ in range(repeats)])), solve()


def race(label, S, W, peers, limit):
    optimum, seconds = ours(S, W, tol=1e-9, repeats=1)[1].value, ours(S, W)[0]
    S, W, cells, fastest = (S + S.T) / 2, np.full(S.shape, W), [], np.inf
    for peer in peers:
        allowed = min(limit, max(2 * fastest, LEAST_LIMIT))
        theirs = stage1_peers.seconds_to_arrive(peer, S, W, optimum, allowed)
        cells.append(f"{peer} {theirs:.3g}" if theirs < np.inf else f"{peer} over {allowed:.3g}")
        fastest = min(fastest, theirs)
    ratio = f"{fastest / seconds:.1f}" if fastest < np.inf else f"over {limit / seconds:.0f}"
    print(f"{label}: gspsx {seconds:.3g}, {', '.join(cells)}; {ratio} times the fastest", flush=True)


def ordinary(limit):
    peers = ["QUIC", "R glasso", "GGLasso", "skglm"]
    for graph, size, weight in [
        (chain, 1000, 0.2),
        (chain, 4000, 0.2),
        (random_graph, 1000, 0.1),
        (random_graph, 4000, 0.3),
    ]:
        race(f"{graph.__name__}, m={size}, weight {weight}", correlation(graph, size), weight, peers, limit)


def design(limit):
    for n in (15, 40, 100):
        problem = paper_design(n=n)
        race(f"the paper's design, d=2, n={n}, N=10", problem.S, problem.W, stage1_peers.PEERS, limit)


def stations(limit):
    """The correlations of NOAA's complete series, under the weights that gx.fit gives Stage I."""
    records = real_data.station_records("noaa").to_dataarray().stack(series=["station", "variable"]).dropna("series")
    sites, site = np.unique(np.c_[records.lon, records.lat], axis=0, return_inverse=True)
    G, (N, m) = distance_weights(sites)[np.ix_(site, site)], records.shape
    W = 0.1 * np.sqrt(np.log(m) / N) * G / G.max()
    race(f"NOAA, m={m}", np.corrcoef(records.values.T), W, ["QUIC", "R glasso", "GGLasso", "skglm"], limit)


def our_back_ends(_):
    for d, n, N in [(1, 100, 10), (2, 100, 1), (2, 100, 10), (2, 100, 40), (10, 100, 10), (2, 500, 10)]:
        problem = paper_design(d, n, 2, N)
        for method in ["gspsx", "gspsx-admm"] if (d, n, N) == (2, 100, 10) else ["gspsx"]:
            seconds, solved = ours(problem.S, problem.W, method, repeats=1 if n > 100 else 3)
            print(f"d={d}, n={n}, N={N}, {method}: {seconds:.3g} s, {solved.record.iterations} iterations", flush=True)


PARTS = {"ordinary": ordinary, "design": design, "stations": stations, "ours": our_back_ends}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--limit", type=float, default=60, help="the most seconds for one run of a peer")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    stage1_peers.compile_peers()
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.limit)


if __name__ == "__main__":
    main()
