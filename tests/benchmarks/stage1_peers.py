"""Other solvers of the graphical lasso, each timed to the same objective.

A peer runs from cold at ever tighter settings, and only the run that arrives is on its clock. Each run is a function of
(S, W) that returns its seconds and its precision matrix.
"""

import contextlib
import importlib.util
import io
import multiprocessing
import os
import signal
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import timed

import gspsx as gx

GAP = 1e-6  # a variable
_START_UP = 3.0  # seconds that a run may take beyond the limit, to start and to check its result


def objective(S, W, P):
    P = (P + P.T) / 2
    try:
        return np.sum(S * P + W * np.abs(P)) - 2 * np.log(np.linalg.cholesky(P).diagonal()).sum()
    except np.linalg.LinAlgError:
        return np.inf


def _quic(S, W, steps):
    """skggm's compiled module, loaded by its path, since the package does not import beside current scikit-learn."""
    package = Path(importlib.util.find_spec("inverse_covariance").origin).parent
    spec = importlib.util.spec_from_file_location("pyquic", next(package.glob("pyquic/pyquic*.so")))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    P, C, objectives = np.eye(len(S)), np.eye(len(S)), np.zeros(1)
    others = np.zeros(1), np.zeros(1, np.uint32), np.zeros(1)
    seconds, _ = timed(
        module.quic, b"default", len(S), S, W, 1, np.empty(1), 1e-14, 0, steps, P, C, objectives, *others
    )
    return seconds, P


def quic():
    """With just as many Newton steps as it needs, which spares it the last one that its own test would take."""
    return (partial(_quic, steps=steps) for steps in (*range(2, 9), 10, 15, 30, 100, 1000))


def _r_glasso(S, W, tolerance):
    """The seconds are those that R itself measures."""
    script = (
        f'x <- array(readBin("in", "double", {2 * S.size}), c({len(S)}, {len(S)}, 2)); S <- x[, , 1]; W <- x[, , 2];'
        f"t <- Sys.time(); P <- glasso::glasso(S, W, thr = {tolerance}, maxit = 1e6)$wi;"
        'writeBin(c(as.numeric(Sys.time() - t, units = "secs"), P), "out")'
    )
    with tempfile.TemporaryDirectory() as folder:
        np.stack([S, W]).tofile(f"{folder}/in")
        subprocess.run(["Rscript", "-e", "library(glasso)", "-e", script], cwd=folder, check=True)
        result = np.fromfile(f"{folder}/out")
    return result[0], result[1:].reshape(S.shape)


def r_glasso():
    return (partial(_r_glasso, tolerance=10.0**-k) for k in range(1, 12))


def _with_diagonal(S, W):
    """For a peer that leaves the diagonal unpenalised. There the penalty is linear, and can be moved into S."""
    return S + np.diag(np.diag(W))


def _skglm(S, W, tolerance):
    from skglm.covariance import GraphicalLasso

    estimator = GraphicalLasso(weights=W, max_iter=10_000, tol=tolerance, inner_tol=tolerance / 1000)
    return timed(estimator.fit, _with_diagonal(S, W), mode="precomputed")[0], estimator.precision_


def skglm():
    return (partial(_skglm, tolerance=10.0**-k) for k in range(9))


def _gglasso(S, W, tolerance):
    """Its solver that splits over the connected components."""
    from gglasso.solver.single_admm_solver import block_SGL

    options = {"lambda1_mask": W, "max_iter": 10**6, "tol": tolerance, "rtol": tolerance}
    with contextlib.redirect_stdout(io.StringIO()):
        seconds, result = timed(block_SGL, _with_diagonal(S, W), 1.0, np.eye(len(S)), **options)
    return seconds, result["Theta"]


def gglasso():
    return (partial(_gglasso, tolerance=10.0**-k) for k in range(3, 12))


def _scs(S, W, tolerance):
    problem = gx.LogDetProblem(S, W)
    return timed(problem.solve, solver="SCS", eps=tolerance, max_iters=10**7)[0], problem.precision.value


def scs():
    return (partial(_scs, tolerance=10.0**-k) for k in range(6, 12))


PEERS = {"QUIC": quic, "R glasso": r_glasso, "GGLasso": gglasso, "skglm": skglm, "SCS": scs}


def compile_peers():
    S = np.array([[1.0, 0.5, 0.2], [0.5, 1.0, 0.5], [0.2, 0.5, 1.0]])
    for peer in (gglasso, skglm):
        next(peer())(S, np.full((3, 3), 0.1))


def _run_and_send(run, S, W, connection):
    os.setsid()  # so that R is stopped with this process
    seconds, P = run(S, W)
    connection.send((seconds, objective(S, W, P)))


def seconds_to_arrive(peer, S, W, optimum, limit):
    """Return the seconds of the first run whose objective is within the gap, or inf if one passes the limit."""
    context = multiprocessing.get_context("fork")  # which keeps what has been compiled
    for run in PEERS[peer]():
        ours, theirs = context.Pipe()
        process = context.Process(target=_run_and_send, args=(run, S, W, theirs))
        process.start()
        theirs.close()
        seconds, value = ours.recv() if ours.poll(limit + _START_UP) else (np.inf, np.inf)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.join()
        if seconds > limit:
            break
        if value - optimum <= GAP * len(S):
            return seconds
    return np.inf
