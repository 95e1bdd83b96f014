"""Read the numbers of a graphical lasso out of a problem that was written in plain CVXPY.

The objective is walked from the top, carrying the weight of each entry of each subexpression. Atoms that only
move entries around (transposes, slices, reshapes, diagonals) are understood by evaluating them.
"""

from __future__ import annotations

from typing import Any, NamedTuple, NoReturn

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import PSD, Equality, Inequality

from gspsx._common.errors import SolverError, listing
from gspsx._common.typing import Array
from gspsx._logdet.checks import checked_program
from gspsx._logdet.multipliers import SpectralBound
from gspsx._logdet.program import Program

_ROUNDING = 1e-12  # a relative difference that is put down to rounding


class Formulation(NamedTuple):
    """A program, with the variable and the constraints that stand for it in a CVXPY problem."""

    program: Program
    variable: cp.Variable
    bounds: list[SpectralBound]


def recognise(problem: cp.Problem) -> Formulation:
    """Return the problem as a log-det program, at the parameters' present values."""
    variables = problem.variables()
    if len(variables) != 1 or variables[0].ndim != 2 or variables[0].shape[0] != variables[0].shape[1]:
        _refuse("it must have one variable, a square matrix")
    unset = [parameter.name() for parameter in problem.parameters() if parameter.value is None]
    if unset:
        _refuse(f"the parameter {listing(unset)} has no value")
    P = variables[0]
    attributes = {key for key, value in P.attributes.items() if value is not None and value is not False}
    if attributes - {"symmetric", "PSD"}:
        _refuse(f"its variable is declared {listing(sorted(attributes - {'symmetric', 'PSD'}))}")
    reader = _Reader(P.shape[0])
    for constraint in problem.constraints:
        reader.constrain(constraint)
    if not (attributes or reader.symmetric or P.size == 1):
        _refuse("its variable is not symmetric. Declare it with symmetric=True or PSD=True")
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    reader.pull(problem.objective.expr, np.array(sign))
    if not reader.log_det > 0:
        _refuse("it must minimise -log_det of the variable, or maximise log_det")
    S, W = ((matrix + matrix.T) / (2 * reader.log_det) for matrix in (reader.S, reader.W))
    if (-_ROUNDING * np.abs(W).max() > W).any():
        _refuse("an absolute value has a negative weight, which is not convex")
    lower = max([0.0, *(bound.limit for bound in reader.bounds if bound.is_lower)])
    upper = min([np.inf, *(bound.limit for bound in reader.bounds if not bound.is_lower)])
    # The program is the objective over the factor of its log-determinant, and so are the program's multipliers.
    bounds = [bound._replace(scale=bound.scale * reader.log_det) for bound in reader.bounds]
    return Formulation(checked_program(S, np.maximum(W, 0), (lower, upper)), P, bounds)


def _refuse(reason: str) -> NoReturn:
    raise SolverError(
        f"gspsx solves a weighted graphical lasso, and cannot take this problem: {reason}. "
        'A conic solver, such as solve(solver="SCS"), takes any convex problem.'
    )


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _at(expression: Any, P: Array) -> Array:
    """Evaluate at a value of the variable, which is left as it is."""
    if isinstance(expression, cp.Variable):
        return P
    if not expression.variables():
        value = _dense(expression.value)
        if np.iscomplexobj(value):
            _refuse("it holds complex numbers")
        return value.astype(float)
    return _dense(expression.numeric([_at(argument, P) for argument in expression.args])).reshape(expression.shape)


class _Selection(NamedTuple):
    """A map whose output i is ``factors[i]`` times the input's entry at the flat position ``numbers[i]``."""

    factors: Array
    numbers: Array


def _selection(function: Any, codes: Array, probe: Array) -> _Selection | None:
    """Return the function as a selection, if it is one.

    Ones in give the factors, ``codes`` (each entry's flat position) give the numbers, and a random probe tests both.
    """
    factors = np.ravel(function(np.ones(codes.shape)))
    numbers = np.rint(np.ravel(function(codes.astype(float))) / np.where(factors != 0, factors, 1.0))
    numbers = np.clip(numbers, 0, codes.size - 1).astype(np.intp)
    exact = np.allclose(np.ravel(function(probe)), factors * probe.ravel()[numbers], rtol=1e-9, atol=0)
    return _Selection(factors, numbers) if exact else None


def _in_shape_of(node: Any, weight: Array) -> Array:
    """Return a weight for each entry of a node. If the node was broadcast, its copies' weights add up."""
    extra_axes = np.ndim(weight) - node.ndim
    if extra_axes >= 0 and np.size(weight) > node.size:
        weight = weight.sum(axis=tuple(range(extra_axes)))
        weight = weight.sum(axis=tuple(i for i, n in enumerate(node.shape) if n == 1), keepdims=True)
    if np.size(weight) == node.size:
        return weight.reshape(node.shape)
    return np.broadcast_to(weight, node.shape)


class _Reader:
    """Collects <S, P> - log_det * log det P + <W, |P|>, and the spectral bounds."""

    def __init__(self, size: int) -> None:
        self.S = np.zeros((size, size))
        self.W = np.zeros((size, size))
        self.log_det = 0.0
        self.bounds: list[SpectralBound] = []
        self.symmetric = False
        # Values of the variable at which expressions are evaluated, to learn what they do.
        self.rng = np.random.default_rng(0)
        self.asymmetric_probe = self.rng.uniform(1, 2, (size, size))
        self.probe = self.asymmetric_probe + self.asymmetric_probe.T
        positions = np.arange(size * size).reshape(size, size)
        self.codes = np.minimum(positions, positions.T)  # an entry and its mirror image share a code

    def pull(self, node: Any, weight: Array) -> None:
        """Add <weight, node> to the objective."""
        if not node.variables():
            return
        weight = _in_shape_of(node, weight)
        args, name = node.args, type(node).__name__
        if isinstance(node, cp.Variable):
            self.S += weight
        elif isinstance(node, AddExpression):
            for argument in args:
                self.pull(argument, weight)
        elif isinstance(node, NegExpression):
            self.pull(args[0], -weight)
        elif isinstance(node, MulExpression | DivExpression):
            self._product(node, weight)
        elif name.lower() == "trace":
            self.pull(args[0], weight * np.eye(args[0].shape[0]))
        elif isinstance(node, cp.log_det):
            if not np.allclose(_at(args[0], self.probe), self.probe, rtol=_ROUNDING, atol=0):
                _refuse("log_det must be of the variable itself")
            self.log_det -= float(weight)
        elif isinstance(node, Sum | cp.norm1) or (isinstance(node, cp.Pnorm) and node.p == 1):
            if node.axis is not None and not node.keepdims:
                weight = np.expand_dims(weight, node.axis)
            weight = np.broadcast_to(weight, args[0].shape)
            if isinstance(node, Sum):
                self.pull(args[0], weight)
            else:
                self._absolute(args[0], weight)
        elif isinstance(node, cp.abs):
            self._absolute(args[0], weight)
        else:
            self._rearranged(node, weight)

    def _product(self, node: Any, weight: Array) -> None:
        """Add a product or a quotient, by moving its constant into the weight."""
        left, right = node.args
        if right.variables() and (left.variables() or isinstance(node, DivExpression)):
            _refuse("it multiplies or divides by the variable, which is not linear")
        varying, constant = (left, right) if left.variables() else (right, left)
        fixed = _at(constant, self.probe)
        if isinstance(node, DivExpression):
            self.pull(varying, weight / fixed)
        elif isinstance(node, cp.multiply) or left.ndim == 0 or right.ndim == 0:
            self.pull(varying, weight * fixed)
        elif varying is left:
            fixed = fixed.reshape(len(fixed), -1)
            self.pull(left, weight.reshape(-1, fixed.shape[1]) @ fixed.T)
        else:
            fixed = np.atleast_2d(fixed)
            self.pull(right, fixed.T @ weight.reshape(len(fixed), -1))

    def _rearranged(self, node: Any, weight: Array) -> None:
        """Add an atom that only moves entries around, by moving their weights back."""
        inner, name = node.args[0], type(node).__name__
        selection = None
        if len(node.args) == 1 and node.is_atom_affine():
            codes = np.arange(inner.size).reshape(inner.shape)
            selection = _selection(lambda x: _dense(node.numeric([x])), codes, self.rng.uniform(1, 2, inner.shape))
        if selection is None:
            reason = f"its objective uses {name}"
            if name == "max":
                reason += ". cp.norm(P, 1) is a column's sum; the entrywise norm is cp.norm1(P)"
            _refuse(reason)
        inner_weight = np.bincount(selection.numbers, selection.factors * weight.ravel(), inner.size)
        self.pull(inner, inner_weight.reshape(inner.shape))

    def _absolute(self, inner: Any, weight: Array) -> None:
        """Add <weight, |inner|> to the penalty."""
        selection = _selection(lambda P: _at(inner, P), self.codes, self.probe) if inner.is_affine() else None
        if selection is None:
            _refuse("an absolute value must be of multiples of single entries of the variable")
        penalty = np.bincount(selection.numbers, np.abs(selection.factors) * weight.ravel(), self.W.size)
        self.W += penalty.reshape(self.W.shape)

    def constrain(self, constraint: Any) -> None:
        """Take a spectral bound, or symmetry."""
        if isinstance(constraint, PSD) and self._take_semidefinite(constraint):
            return
        if isinstance(constraint, Inequality) and self._take_eigenvalue_bound(constraint):
            return
        if isinstance(constraint, Equality) and self._take_symmetry(constraint.expr):
            return
        _refuse(f"its {type(constraint).__name__} constraint is not a bound on the variable's eigenvalues")

    def _take_semidefinite(self, constraint: Any) -> bool:
        """Take ``factor * P + offset * I >> 0``. Return whether the constraint has that form."""
        expression = constraint.expr
        if expression.shape != self.S.shape or not expression.is_affine():
            return False
        constant = _at(expression, 0 * self.probe)
        linear = _at(expression, self.probe) - constant
        offset, factor = constant[0, 0], linear[0, 0] / self.probe[0, 0]
        if not factor or not np.array_equal(constant, offset * np.eye(len(constant))):
            return False
        if not np.allclose(linear, factor * self.probe, rtol=1e-9, atol=1e-15 * abs(offset)):
            return False
        factor = linear[0, -1] / self.probe[0, -1]  # off the diagonal no offset has rounded it
        self.bounds.append(SpectralBound(constraint, -offset / factor, is_lower=factor > 0, scale=1 / abs(factor)))
        return True

    def _take_eigenvalue_bound(self, constraint: Any) -> bool:
        """Take ``lambda_max(P) <= b`` or ``a <= lambda_min(P)``. Return whether the inequality is either."""
        less, more = constraint.args
        if self._is_lambda_max(less, of=self.probe, limit=more):
            self.bounds.append(SpectralBound(constraint, _at(more, self.probe).item(), is_lower=False))
            return True
        # CVXPY declares lambda_min(P) as -lambda_max(-P).
        if isinstance(more, NegExpression) and self._is_lambda_max(more.args[0], of=-self.probe, limit=less):
            self.bounds.append(SpectralBound(constraint, _at(less, self.probe).item(), is_lower=True))
            return True
        return False

    def _is_lambda_max(self, atom: Any, of: Array, limit: Any) -> bool:
        """Tell whether the atom is the largest eigenvalue of ``of`` at the probe, and the limit is one number."""
        if not (isinstance(atom, cp.lambda_max) and limit.is_constant()):
            return False
        argument = _at(atom.args[0], self.probe)
        return limit.size == 1 and np.array_equal(argument, of)

    def _take_symmetry(self, expression: Any) -> bool:
        """Take ``P - P.T == 0``, either way round. Return whether the expression has that form."""
        if expression.shape != self.S.shape or not expression.is_affine():
            return False
        difference = _at(expression, self.asymmetric_probe)
        skew = self.asymmetric_probe - self.asymmetric_probe.T
        if not (np.array_equal(difference, skew) or np.array_equal(difference, -skew)):
            return False
        self.symmetric = True
        return True
