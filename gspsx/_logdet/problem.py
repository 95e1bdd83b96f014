"""The Stage-I program as a CVXPY problem, with the back ends registered as solve methods."""

from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral, Real
from time import perf_counter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from gspsx._common.errors import ConvergenceWarning, ModelError, SolverError, listing, warn
from gspsx._common.typing import Array
from gspsx._logdet.backends.choice import METHODS
from gspsx._logdet.backends.pieces import Solved, solve_program
from gspsx._logdet.checks import checked_program
from gspsx._logdet.gap import duality_gap, into_box
from gspsx._logdet.multipliers import SpectralBound, dual_values
from gspsx._logdet.program import Program, inverse, log_det
from gspsx._logdet.recognise import Formulation, recognise
from gspsx._logdet.record import Check, Iterate, Progress, SolverRecord, sparsity
from gspsx._logdet.results import forget_last_solve, store_solution, unsolved_on_failure

_BACKEND_OF = {method: name for name, method in METHODS.items()}
MOST_ITERATIONS = 20_000


class Declaration(NamedTuple):
    """What a problem was declared with."""

    program: Program
    constraints: Callable[[cp.Variable], Iterable[cp.Constraint]] | None

    def problem(self) -> "LogDetProblem":
        """Return the problem anew, unsolved."""
        S, weights, bounds = self.program.S, self.program.W, (self.program.lower, self.program.upper)
        return LogDetProblem(S, weights, bounds=bounds, constraints=self.constraints)


class LogDetProblem(cp.Problem):
    """The weighted graphical lasso with spectral bounds, as a `cvxpy.Problem`.

    ::

        minimise    <S, P> - log det P + <weights, |P|>
        subject to  a I <= P <= b I,  constraints(P)

    Parameters
    ----------
    S : array_like of shape (size, size)
        A symmetric matrix, usually a sample covariance. It may be singular or indefinite.
    weights : float or array_like of shape (size, size)
        Symmetric and not negative. One number weighs every entry, those on the diagonal too.
    bounds : (float, float), default (0, inf)
        The least and the greatest eigenvalue that ``P`` may have.
    constraints : callable, optional
        Takes the variable ``P`` and returns a list of CVXPY constraints. These need a conic solver.

    Attributes
    ----------
    precision : cvxpy.Variable
        The symmetric variable ``P``.

    Raises
    ------
    DataError
        If ``S`` is not a finite, symmetric matrix of numbers.
    ModelError
        If the weights, bounds or constraints are not valid.

    Examples
    --------
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.6], [0.3, 0.6, 1.0]]
    >>> problem = LogDetProblem(S, 0.1)
    >>> round(problem.solve(method="gspsx", tol=1e-10), 4)
    2.823
    >>> problem.precision.value.round(2)
    array([[ 1.15, -0.52,  0.  ],
           [-0.52,  1.38, -0.52],
           [ 0.  , -0.52,  1.15]])
    >>> problem.status, problem.record.backend
    ('optimal', 'activeset')
    """

    def __init__(
        self,
        S: Any,
        weights: Any,
        *,
        bounds: tuple[float, float] = (0, np.inf),
        constraints: Callable[[cp.Variable], Iterable[cp.Constraint]] | None = None,
    ) -> None:
        program = self._program = checked_program(S, weights, bounds)
        P = self.precision = cp.Variable(program.S.shape, symmetric=True, name="P")
        objective = cp.sum(cp.multiply(_constant(program.S), P)) - cp.log_det(P)
        W = program.W[0, 0] if program.has_one_weight else _constant(program.W)
        objective += cp.sum(cp.multiply(W, cp.abs(P)))
        self._bounds: list[SpectralBound] = []
        if program.lower > 0:
            self._bounds.append(SpectralBound(P >> program.lower * np.eye(program.size), program.lower, is_lower=True))
        if program.upper < np.inf:
            self._bounds.append(SpectralBound(P << program.upper * np.eye(program.size), program.upper, is_lower=False))
        self._extra = _user_constraints(constraints, P)
        self._declaration = Declaration(program, constraints if self._extra else None)
        self._record: SolverRecord | None = None
        self._solved: Solved | None = None
        super().__init__(cp.Minimize(objective), [bound.constraint for bound in self._bounds] + self._extra)

    @property
    def record(self) -> SolverRecord:
        """How the last solve went: its back end, status, iterations, gap, time and sparsity."""
        if self._record is None:
            raise SolverError("The problem has no record, because no solve has finished. Call solve() first.")
        return self._record

    @property
    def covariance(self) -> Array:
        """The inverse of the estimated precision matrix, computed on each access."""
        P = self.precision.value
        if P is None:
            raise SolverError(f"The problem has no solution (its status is {self.status}). Call solve() first.")
        if log_det(P) == -np.inf:
            raise SolverError(
                "The solver's precision matrix is not positive definite, so it gives no covariance. "
                'Tighten the solver\'s tolerance, or use method="gspsx".'
            )
        return inverse(P)

    def duality_gap(self, precision: Any) -> float:
        """Bound how far any candidate's objective is above the optimum, per variable.

        The bound comes from the candidate alone, so it can be loose, above all where a spectral bound
        binds. It is inf for a candidate that is not positive definite, and NaN with a user's constraints.

        Examples
        --------
        >>> round(LogDetProblem(np.eye(2), 1.0).duality_gap(np.eye(2)), 3)
        0.307
        """
        P = np.asarray(precision, dtype=float)
        if P.shape != self.precision.shape or not np.isfinite(P).all():
            raise ModelError(f"The candidate must be a finite matrix of shape {self.precision.shape}.")
        return np.nan if self._extra else duality_gap(self._program, (P + P.T) / 2)

    def solve(self, *args: Any, **kwargs: Any) -> float:
        """Solve the problem, and return the objective.

        Without ``method`` this is `cvxpy.Problem.solve`, and takes its arguments. The parameters below are
        those of this package's back ends. The status, the values, the constraints' dual values and ``solver_stats``
        are those of this solve, or None if it fails or is interrupted.

        Parameters
        ----------
        method : {"gspsx", "gspsx-activeset", "gspsx-admm"}
            ``"gspsx"`` chooses. The active-set back end refuses a problem in which a bound binds.
        tol : float, default 1e-6
            The duality gap over the size of the matrix at which to stop.
        max_iter : int, default 20000
            The most sweeps and ADMM steps, together.
        time_limit : float, optional
            The most seconds. At either limit the solve warns, and its status is ``"user_limit"``.
        warm_start : bool or array_like, default False
            Go on from this problem's last solution, or from a given precision matrix.
        verbose : bool, default False
            Print the gap each time that it is evaluated.

        Raises
        ------
        SolverError
            If the program is unbounded, or the back end cannot honour its constraints.
        """
        method = kwargs.get("method")
        if method is not None and method not in self.REGISTERED_SOLVE_METHODS:
            raise ModelError(f"Unknown method {method!r}. Use one of {listing(_BACKEND_OF)}, or solver=.")
        started, self._record = perf_counter(), None
        forget_last_solve(self)
        # A back end is called directly, so that its warnings point at the caller and not into CVXPY.
        if method in _BACKEND_OF:
            with unsolved_on_failure(self):
                options = _checked_options(kwargs.pop("method"), *args, **kwargs)
                self._record = self._solve_with_backend(options)
            _warn_unless_optimal(self._record, options.tol)
            return float(self.value)
        with unsolved_on_failure(self):
            value = super().solve(*args, **kwargs)
            if self._record is None and self.solver_stats is not None:
                self._record = self._conic_record(perf_counter() - started)
        return float(value)

    def _solve_with_backend(self, options: "_Options") -> SolverRecord:
        if self._extra:
            raise SolverError(
                f"method={options.method!r} cannot honour constraints other than the spectral bounds. "
                'Use a conic solver, such as solve(solver="CLARABEL") or solve(solver="SCS").'
            )
        start = options.start(self._program, self._last_iterate)
        formulation = Formulation(self._program, self.precision, self._bounds)
        self._solved, record = _run_backend(self, formulation, options, start)
        return record

    def _last_iterate(self) -> Iterate | None:
        if self._solved is None:
            return None
        P = self._solved.precision()  # the caller has held this array, and may have changed it
        return Iterate((P + P.T) / 2, self._solved.dual(), np.inf)

    def _conic_record(self, seconds: float) -> SolverRecord:
        P, gap = self.precision.value, np.nan
        if P is not None and not self._extra:
            multiplier = np.zeros(P.shape)
            for bound in self._bounds:
                dual = bound.constraint.dual_value
                if dual is not None:
                    multiplier += dual if bound.is_lower else -dual
            gap = duality_gap(self._program, P, (multiplier + multiplier.T) / 2)
        iterations = int(self.solver_stats.num_iters or 0)
        zeros = np.nan if P is None else sparsity(P)
        history = (Check(iterations, seconds, gap),)
        return SolverRecord(self.solver_stats.solver_name, self.status, iterations, gap, seconds, zeros, history)


def declaration_of(problem: LogDetProblem) -> Declaration:
    """Return what a problem was declared with."""
    return problem._declaration  # noqa: SLF001  (this module's own, kept off the public class)


def _constant(matrix: Array) -> cp.Constant:
    """Return a read-only matrix as a constant. CVXPY would copy an array, but takes a buffer as it is."""
    return cp.Constant(matrix.data)


def _user_constraints(constraints: Any, P: cp.Variable) -> list[cp.Constraint]:
    if constraints is None:
        return []
    usage = "constraints must be a function of P that returns a list of CVXPY constraints"
    if not callable(constraints):
        raise ModelError(f"{usage}, such as lambda P: [P[0, 1] == 0], not a {type(constraints).__name__}.")
    result = constraints(P)
    items = list(result) if isinstance(result, Iterable) else [result]
    for item in items:
        if not isinstance(item, cp.Constraint):
            raise ModelError(f"{usage}, but it gave a {type(item).__name__}.")
    return items


class _Options(NamedTuple):
    """The checked arguments of a solve with one of our back ends."""

    method: str
    tol: float
    max_iter: int
    time_limit: float | None
    warm_start: Any
    verbose: bool

    def start(self, program: Program, last: Callable[[], Iterate | None]) -> Iterate | None:
        """Return where to start: at a given precision, at the ``last`` solution, or nowhere in particular."""
        if not isinstance(self.warm_start, bool | np.bool_):
            return _start_at(program, self.warm_start)
        return last() if self.warm_start else None


def _checked_options(
    method: str,
    *args: Any,
    tol: float = 1e-6,
    max_iter: int = MOST_ITERATIONS,
    time_limit: float | None = None,
    warm_start: Any = False,
    verbose: bool = False,
    **unknown: Any,
) -> _Options:
    if args or unknown:
        raise ModelError(
            f"method={method!r} does not take {listing([*args, *unknown])}. "
            "Its options are the keywords tol, max_iter, time_limit, warm_start and verbose."
        )
    if not (isinstance(tol, Real) and 0 < tol < np.inf):
        raise ModelError(f"tol must be a positive number, not {tol!r}.")
    if not (isinstance(max_iter, Integral) and max_iter > 0):
        raise ModelError(f"max_iter must be a positive integer, not {max_iter!r}.")
    if not (time_limit is None or (isinstance(time_limit, Real) and time_limit > 0)):
        raise ModelError(f"time_limit must be a positive number of seconds or None, not {time_limit!r}.")
    return _Options(method, tol, max_iter, time_limit, warm_start, verbose)


def _solve_any_problem(method: str, problem: cp.Problem, *args: Any, **kwargs: Any) -> float:
    """Solve a plain CVXPY problem that is a log-det program. CVXPY calls this for the registered methods."""
    if isinstance(problem, LogDetProblem):
        return problem.solve(*args, method=method, **kwargs)
    forget_last_solve(problem)
    options = _checked_options(method, *args, **kwargs)
    formulation = recognise(problem)
    program, variable = formulation.program, formulation.variable
    start = options.start(program, lambda: None if variable.value is None else _start_at(program, variable.value))
    with unsolved_on_failure(problem):
        _, record = _run_backend(problem, formulation, options, start)
    _warn_unless_optimal(record, options.tol)
    return float(problem.value)


def _run_backend(
    problem: cp.Problem, formulation: Formulation, options: _Options, start: Iterate | None
) -> tuple[Solved, SolverRecord]:
    """Run a back end on the problem's own numbers, with nothing canonicalised, and hand CVXPY the solution."""
    program, variable, bounds = formulation
    progress = Progress(options.tol, options.max_iter, options.time_limit or np.inf, options.verbose)
    result = solve_program(program, _BACKEND_OF[options.method], progress, start)
    status = cp.OPTIMAL_INACCURATE
    if result.gap <= options.tol:
        status = cp.OPTIMAL
    elif progress.exhausted:
        status = cp.USER_LIMIT
    duals = dual_values(program, bounds, result.dual()) if bounds else {}
    P, history = result.precision(), tuple(progress.history)
    seconds = progress.seconds
    record = SolverRecord(result.backend, status, progress.iterations, result.gap, seconds, result.sparsity, history)
    # A plain problem's objective may be a multiple of the program's, plus a constant, so CVXPY must evaluate it.
    value = result.objective if isinstance(problem, LogDetProblem) else None
    store_solution(problem, variable, P, duals, value, record)
    return result, record


def _warn_unless_optimal(record: SolverRecord, tol: float) -> None:
    if record.status != cp.OPTIMAL:
        remedy = "Raise max_iter or time_limit" if record.status == cp.USER_LIMIT else "It has stalled. Raise tol"
        warn(
            f"The {record.backend} back end stopped after {record.iterations} iterations and {record.time:.3g} s with "
            f"a duality gap of {record.gap:.2g} a variable, above tol = {tol:g}. {remedy}, or use larger weights.",
            ConvergenceWarning,
        )


def _start_at(program: Program, precision: Any) -> Iterate:
    """Return a start from a precision matrix, which may solve a program with other numbers."""
    P = np.asarray(precision)
    if P.shape != program.S.shape or P.dtype.kind not in "fiu" or log_det(P := (P + P.T) / 2) == -np.inf:
        raise ModelError(f"warm_start must be True, False or a positive definite matrix of shape {program.S.shape}.")
    # Shrinking towards S keeps the dual point definite, which clipping its entries would not.
    change = inverse(P) - program.S
    ratios = program.W / np.maximum(np.abs(change), program.W + 1e-300)
    return Iterate(P, into_box(program, program.S + change * min(1.0, ratios[program.W > 0].min(initial=1.0))), np.inf)


for _method in _BACKEND_OF:
    cp.Problem.register_solve(_method, partial(_solve_any_problem, _method))
