"""Run any solver on a Stage-I problem, and keep what it produced and when.

A thread cannot be stopped, so under a time limit an outside solver runs in a process of its own.
"""

from __future__ import annotations

import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gspsx._common.typing import Array
from gspsx._logdet.backends.choice import METHODS
from gspsx._logdet.gap import into_bounds, primal_value
from gspsx._logdet.problem import Declaration

_GRACE = 1.0  # seconds after the limit, for a result that is on its way
_POLL_INTERVAL = 0.1  # seconds between looks at the solver's process


@dataclass
class Outcome:
    """What a solver did. ``history`` holds (seconds, gap) pairs."""

    status: str = "time limit"
    message: str = ""
    seconds: float = np.nan
    iterations: float = np.nan
    precision: Array | None = None
    history: list[tuple[float, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Contest:
    """A problem, and the one lower bound against which every solver's gap is taken."""

    declared: Declaration
    bound: float  # NaN if none is known
    tol: float
    time_limit: float | None

    def objective(self, P: Array) -> float:
        """Return the objective of a candidate, once it is inside the spectral bounds."""
        return primal_value(self.declared.program, into_bounds(self.declared.program, P))

    def gap(self, P: Array) -> float:
        """Return the duality gap a variable."""
        return float(np.maximum(self.objective(P) - self.bound, 0.0)) / len(P)

    def run(self, solver: Any) -> Outcome:
        """Run a name, a dictionary of ``solve``'s keywords, or a callable."""
        if isinstance(solver, str):
            solver = _keywords(solver)
        if isinstance(solver, dict) and solver.get("method") in METHODS.values():
            solver = {"tol": self.tol, "time_limit": self.time_limit, **solver}
        elif self.time_limit is not None:
            return self._run_in_subprocess(solver)
        return self.run_here(solver, lambda outcome: None)

    def run_here(self, solver: Any, publish: Callable[[Outcome], None]) -> Outcome:
        """Run a solver in this process. ``publish`` is given the outcome so far after each iterate."""
        outcome, start = Outcome(), time.perf_counter()
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                if isinstance(solver, dict):
                    self._run_cvxpy(solver, outcome)
                else:
                    self._run_callable(solver, outcome, publish)
            if caught and not outcome.message:
                outcome.message = str(caught[-1].message)
        except Exception as error:  # whatever a solver raises is its result
            outcome.status, outcome.message = "failed", f"{type(error).__name__}: {error}"
            outcome.seconds = time.perf_counter() - start
        return outcome

    def _run_cvxpy(self, options: dict[str, Any], outcome: Outcome) -> None:
        """Call ``solve`` on a fresh copy of the problem, and fill in the outcome."""
        start = time.perf_counter()
        problem = self.declared.problem()
        problem.solve(**options)
        outcome.seconds = time.perf_counter() - start
        outcome.iterations = problem.record.iterations
        if problem.precision.value is None:
            outcome.status, outcome.message = "failed", f"The status is {problem.status}."
            return
        late = self.time_limit is not None and outcome.seconds >= self.time_limit
        outcome.precision = problem.precision.value
        outcome.status = "time limit" if late else "finished"
        outcome.history = [(check.seconds, check.gap) for check in problem.record.history[:-1]]
        outcome.history.append((outcome.seconds, self.gap(outcome.precision)))

    def _run_callable(self, solver: Any, outcome: Outcome, publish: Callable[[Outcome], None]) -> None:
        """Call ``solver(S, W)``, and fill in the outcome from its result or from each iterate that it yields."""
        outcome.seconds = 0.0
        S, W = self.declared.program.S.copy(), self.declared.program.W.copy()
        start = time.perf_counter()
        result = solver(S, W)
        for iterate in result if isinstance(result, Iterator) else [result]:
            outcome.seconds += time.perf_counter() - start  # our own checks are not on its clock
            P = np.array(iterate.toarray() if hasattr(iterate, "toarray") else iterate, dtype=float)
            if P.shape != S.shape or not np.isfinite(P).all():
                raise ValueError(f"the result must be a finite matrix of shape {S.shape}")
            outcome.precision = (P + P.T) / 2
            gap = self.gap(outcome.precision)
            outcome.history.append((outcome.seconds, gap))
            outcome.iterations = len(outcome.history) if isinstance(result, Iterator) else np.nan
            publish(outcome)
            if outcome.seconds > (self.time_limit or np.inf):
                return
            if gap <= self.tol:
                break
            start = time.perf_counter()
        outcome.status = "finished"

    def _run_in_subprocess(self, solver: Any) -> Outcome:
        """Run a solver in a process that is killed at the time limit. Files in a folder carry the job and outcome."""
        import cloudpickle

        assert self.time_limit is not None
        with tempfile.TemporaryDirectory() as name:
            folder, outcome = Path(name), Outcome()
            try:
                (folder / "job").write_bytes(cloudpickle.dumps((self, solver)))
            except Exception as error:
                return Outcome("failed", f"It cannot be sent to another process, as a time limit needs: {error}")
            script = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve({name!r})"
            with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.DEVNULL) as process:
                try:
                    late = _wait(process, folder / "outcome", self.time_limit)
                finally:
                    process.kill()
            with suppress(FileNotFoundError):
                outcome = pickle.loads((folder / "outcome").read_bytes())
        if not late and process.returncode:
            return Outcome("failed", f"Its process ended with the code {process.returncode}.")
        if outcome.status == "time limit":
            outcome.seconds = self.time_limit
        return outcome


def _keywords(name: str) -> dict[str, str]:
    """Return the keywords for ``solve`` that select one of our back ends, or else a CVXPY solver."""
    if name in METHODS:
        return {"method": METHODS[name]}
    if name in METHODS.values():
        return {"method": name}
    return {"solver": name.upper()}


def _wait(process: subprocess.Popen, path: Path, limit: float) -> bool:
    """Wait, and return whether the solver's own time ran out. Its clock starts at its first report."""
    deadline, last_stamp = np.inf, None
    while process.poll() is None:
        if path.exists() and (stamp := path.stat().st_mtime_ns) != last_stamp:
            last_stamp = stamp
            used = np.nan_to_num(pickle.loads(path.read_bytes()).seconds)
            deadline = time.monotonic() + max(limit - used, 0) + _GRACE
        if time.monotonic() > deadline:
            return True
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_INTERVAL)
    return False


def serve(name: str) -> None:
    """Run the job in a folder of the parent's, and leave each outcome there."""
    folder = Path(name)
    contest, solver = pickle.loads((folder / "job").read_bytes())

    def publish(outcome: Outcome) -> None:
        # Written aside and then renamed, so that the parent never reads half a file.
        (folder / "next").write_bytes(pickle.dumps(outcome))
        (folder / "next").replace(folder / "outcome")

    publish(Outcome())
    publish(contest.run_here(solver, publish))
