"""Time Stage I on the paper's design, beside GGLasso, R's glasso and SCS, and beside numpy.linalg.eigh.

    python tests/benchmarks/stage1_speed.py [gglasso] [all] [large] [designs] [--threads 1] [--limit 300]

Times include building the problem, and leave out compilation. The exit status is 1 if a target is missed.
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tempfile
from time import perf_counter

import numpy as np
from paper_design import paper_design
from threadpoolctl import threadpool_limits

from gspsx import LogDetProblem, compare_solvers


def timed(function, repeats=1):
    """Return the median time of a call, and its result."""
    times = []
    for _ in range(repeats):
        started = perf_counter()
        result = function()
        times.append(perf_counter() - started)
    return float(np.median(times)), result


def ours(S, W, method="gspsx", tol=1e-6, repeats=1):
    def solve():
        problem = LogDetProblem(S, W)
        problem.solve(method=method, tol=tol)
        assert problem.status == "optimal"
        return problem

    return timed(solve, repeats)


def objective(S, W, P):
    spectrum = np.linalg.eigvalsh(P)
    return np.sum(S * P + W * np.abs(P)) - np.log(spectrum).sum() if spectrum[0] > 0 else np.inf


def gglasso(S, W, max_iter=3000):
    """Run GGLasso's ADMM at its default tolerances; return its two iterates and its status."""
    from gglasso.solver.single_admm_solver import ADMM_SGL

    # GGLasso does not penalise the diagonal, where the penalty is linear and can be moved into S.
    with contextlib.redirect_stdout(io.StringIO()):
        result, info = ADMM_SGL(S + np.diag(np.diag(W)), 1.0, np.eye(len(S)), lambda1_mask=W, max_iter=max_iter)
    return (result["Theta"], result["Omega"]), info["status"]


def against_gglasso(seeds):
    print("\nd=2, n=100, p=2, N=10. Excess: objective above the optimum, a variable.")
    print(f"{'seed':>4} {'solver':<12} {'seconds':>8} {'excess':>8} {'speed-up':>8}  status")
    gglasso(*paper_design(n=5)[4:6], max_iter=2)
    met = True
    for seed in range(seeds):
        design = paper_design(seed=seed)
        S, W = design.S, design.W
        optimum = ours(S, W, tol=1e-10)[1].value
        theirs, (iterates, status) = timed(lambda S=S, W=W: gglasso(S, W))
        their_excess = (min(objective(S, W, P) for P in iterates) - optimum) / len(S)
        print(f"{seed:4} {'GGLasso':<12} {theirs:8.3f} {their_excess:8.0e} {1:8.0f}  {status}")
        for method, repeats, target in [("gspsx", 5, 30), ("gspsx-admm", 1, 3)]:
            seconds, problem = ours(S, W, method, repeats=repeats)
            excess = (objective(S, W, problem.precision.value) - optimum) / len(S)
            ratio = theirs / seconds
            print(f"{seed:4} {method:<12} {seconds:8.3f} {excess:8.0e} {ratio:8.1f}  {problem.status}")
            met &= ratio >= target and excess <= their_excess
    return met


def _gglasso_to(tolerance):
    import gglasso.solver.single_admm_solver as solver  # imported here, so that it is not on the clock

    def solve(S, W, solver=solver):
        with contextlib.redirect_stdout(io.StringIO()):
            options = {"lambda1_mask": W, "max_iter": 10**6, "tol": tolerance, "rtol": tolerance}
            return solver.ADMM_SGL(S + np.diag(np.diag(W)), 1.0, np.eye(len(S)), **options)[0]["Theta"]

    return solve


def _r_glasso(problem, S, W, tolerance, limit):
    """Return the status and the seconds that R itself measures."""
    script = (
        f'x <- array(readBin("in", "double", {2 * S.size}), c({len(S)}, {len(S)}, 2)); t <- Sys.time();'
        f"P <- glasso::glasso(x[, , 1], x[, , 2], thr = {tolerance}, maxit = 1e6)$wi;"
        'writeBin(c(as.numeric(Sys.time() - t, units = "secs"), P), "out")'
    )
    with tempfile.TemporaryDirectory() as folder:
        np.stack([S, W]).tofile(f"{folder}/in")
        try:
            subprocess.run(
                ["Rscript", "-e", "library(glasso)", "-e", script], cwd=folder, check=True, timeout=limit + 1
            )
        except subprocess.TimeoutExpired:
            return "time limit", limit
        result = np.fromfile(f"{folder}/out")
    return compare_solvers(problem, [lambda *_: result[1:].reshape(S.shape)]).status.item(), result[0]


def against_all(seeds):
    """Each outside solver runs from cold at ever tighter settings. Only the run that arrives is on its clock."""
    print("\nSeconds to a gap of 1e-6 a variable, p=2, first seed. A solver that is stopped counts as its limit.")
    met = True
    for d, n, N in [
        (2, 15, 10),
        (2, 40, 10),
        (2, 100, 10),
        (2, 100, 40),
        (5, 100, 10),
        (2, 250, 10),
        (2, 500, 10),
    ]:
        S, W = paper_design(d, n, 2, N)[4:6]
        seconds, problem = ours(S, W, repeats=5 if n <= 100 else 1)
        limit, times = min(300, max(LIMIT[0], 15 * seconds)), {}
        for name in ("GGLasso", "R glasso", "SCS"):
            times[name] = limit
            for tolerance in 10.0 ** -np.arange(4 if name == "R glasso" else 6, 12):
                if name == "R glasso":
                    status, taken = _r_glasso(problem, S, W, tolerance, limit)
                else:
                    solver = (
                        _gglasso_to(tolerance)
                        if name == "GGLasso"
                        else {"solver": "SCS", "eps": tolerance, "max_iters": 10**7}
                    )
                    row = compare_solvers(problem, {name: solver}, time_limit=limit).squeeze()
                    status, taken = row.status.item(), row.time.item()
                if status == "optimal":
                    times[name] = min(taken, limit)
                if status in ("optimal", "time limit") or taken > limit:
                    break
        ratio = min(times.values()) / seconds
        cells = ", ".join(f"{name} {'over ' * bool(t == limit)}{t:.3g}" for name, t in times.items())
        print(f"d={d} n={n} N={N}: gspsx {seconds:.3g}, {cells}; {ratio:.0f} times", flush=True)
        met &= ratio >= (50 if (d, n, N) == (2, 100, 10) else 10)
    return met


def against_eigh(seeds):
    print("\nd=2, n=500, p=2, N=10: a matrix of 1,000 x 1,000.")
    print(f"{'seed':>4} {'seconds':>8} {'sweeps':>6} {'gap':>8} {'eigh calls':>10}")
    met = True
    for seed in range(seeds):
        design = paper_design(n=500, seed=seed)
        seconds, problem = ours(design.S, design.W)
        unit, _ = timed(lambda C=problem.covariance: np.linalg.eigh(C), 3)
        record = problem.record
        print(f"{seed:4} {seconds:8.2f} {record.iterations:6} {record.gap:8.0e} {seconds / unit:10.1f}")
        met &= seconds < 100 * unit
    return met


def over_designs(seeds):
    print(f"\np=2, method 'gspsx', medians over {seeds} seeds.")
    print(f"{'d':>2} {'n':>4} {'N':>4} {'seconds':>8} {'iterations':>10} {'zeros':>6}")
    for d, n, N in [
        (1, 100, 10),
        (2, 15, 10),
        (2, 100, 1),
        (2, 100, 10),
        (2, 100, 40),
        (5, 100, 10),
        (10, 100, 10),
        (2, 250, 10),
    ]:
        runs = [ours(*paper_design(d, n, 2, N, seed)[4:6]) for seed in range(seeds)]
        seconds, steps, zeros = np.median([(t, p.record.iterations, p.record.sparsity) for t, p in runs], axis=0)
        print(f"{d:2} {n:4} {N:4} {seconds:8.3f} {steps:10.0f} {zeros:6.0%}")
    return True


LIMIT = [300.0]
PARTS = {"gglasso": against_gglasso, "all": against_all, "large": against_eigh, "designs": over_designs}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=1, help="BLAS threads, for every solver")
    parser.add_argument(
        "--limit", type=float, default=300, help="seconds for an outside solver; at least 15 times ours"
    )
    arguments = parser.parse_args()
    LIMIT[0] = arguments.limit
    os.environ.update(OPENBLAS_NUM_THREADS=str(arguments.threads), OMP_NUM_THREADS=str(arguments.threads))
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    ours(*paper_design(n=5)[4:6])
    with threadpool_limits(arguments.threads):
        met = [PARTS[name](arguments.seeds) for name in arguments.parts or PARTS]
    print("\nAll targets met." if all(met) else "\nA target was missed.")
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
