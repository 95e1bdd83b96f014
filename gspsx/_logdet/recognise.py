"""Read the numbers of a graphical lasso out of a problem that was written in plain CVXPY.

The objective is walked from the top, carrying the weight of each entry of each subexpression. Atoms that only
move entries around (transposes, slices, reshapes, diagonals) are understood by evaluating them.
"""

from __future__ import annotations

from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import PSD, Equality, Inequality

from gspsx._common.errors import SolverError, listing
from gspsx._common.typing import Array
from gspsx._logdet.program import Program, checked_program


def recognise(problem: cp.Problem) -> tuple[cp.Variable, Program]:
    """Return the problem's variable and its program, at the parameters' present values."""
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
    reader.pull(problem.objective.expr, np.array(-1.0 if isinstance(problem.objective, cp.Maximize) else 1.0))
    if not reader.log_det > 0:
        _refuse("it must minimise -log_det of the variable, or maximise log_det")
    S, W = ((matrix + matrix.T) / (2 * reader.log_det) for matrix in (reader.S, reader.W))
    if (-1e-12 * np.abs(W).max() > W).any():
        _refuse("an absolute value has a negative weight, which is not convex")
    return P, checked_program(S, np.maximum(W, 0), (reader.lower, reader.upper))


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


def _selection(function: Any, codes: Array, probe: Array) -> tuple[Array, Array] | None:
    """If each output is a multiple of one input entry, return the multiples and the entries' flat numbers."""
    factors = np.ravel(function(np.ones(codes.shape)))
    numbers = np.rint(np.ravel(function(codes.astype(float))) / np.where(factors != 0, factors, 1.0))
    numbers = np.clip(numbers, 0, codes.size - 1).astype(np.intp)
    exact = np.allclose(np.ravel(function(probe)), factors * probe.ravel()[numbers], rtol=1e-9, atol=0)
    return (factors, numbers) if exact else None


class _Reader:
    """Collects <S, P> - log_det * log det P + <W, |P|>, and the spectral bounds."""

    def __init__(self, size: int) -> None:
        self.S, self.W, self.log_det = np.zeros((size, size)), np.zeros((size, size)), 0.0
        self.lower, self.upper, self.symmetric = 0.0, np.inf, False
        self.rng, codes = np.random.default_rng(0), np.arange(size * size).reshape(size, size)
        self.skew = self.rng.uniform(1, 2, (size, size))
        self.codes, self.probe = np.minimum(codes, codes.T), self.skew + self.skew.T

    def pull(self, node: Any, weight: Array) -> None:
        """Add <weight, node> to the objective."""
        if not node.variables():
            return
        extra = np.ndim(weight) - node.ndim
        if extra >= 0 and np.size(weight) > node.size:  # the node was broadcast
            weight = weight.sum(axis=tuple(range(extra)))
            weight = weight.sum(axis=tuple(i for i, n in enumerate(node.shape) if n == 1), keepdims=True)
        weight = weight.reshape(node.shape) if np.size(weight) == node.size else np.broadcast_to(weight, node.shape)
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
            if not np.allclose(_at(args[0], self.probe), self.probe, rtol=1e-12, atol=0):
                _refuse("log_det must be of the variable itself")
            self.log_det -= float(weight)
        elif isinstance(node, Sum | cp.norm1) or (isinstance(node, cp.Pnorm) and node.p == 1):
            if node.axis is not None and not node.keepdims:
                weight = np.expand_dims(weight, node.axis)
            (self.pull if isinstance(node, Sum) else self._absolute)(args[0], np.broadcast_to(weight, args[0].shape))
        elif isinstance(node, cp.abs):
            self._absolute(args[0], weight)
        else:
            self._rearranged(node, weight)

    def _product(self, node: Any, weight: Array) -> None:
        left, right = node.args
        if right.variables() and (left.variables() or isinstance(node, DivExpression)):
            _refuse("it multiplies or divides by the variable, which is not linear")
        varying, fixed = (left, _at(right, self.probe)) if left.variables() else (right, _at(left, self.probe))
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
        found, inner = None, node.args[0]
        if len(node.args) == 1 and node.is_atom_affine():
            codes = np.arange(inner.size).reshape(inner.shape)
            found = _selection(lambda x: _dense(node.numeric([x])), codes, self.rng.uniform(1, 2, inner.shape))
        if found is None:
            hint = ". cp.norm(P, 1) is a column's sum; the entrywise norm is cp.norm1(P)" * (
                type(node).__name__ == "max"
            )
            _refuse(f"its objective uses {type(node).__name__}{hint}")
        self.pull(inner, np.bincount(found[1], found[0] * weight.ravel(), inner.size).reshape(inner.shape))

    def _absolute(self, inner: Any, weight: Array) -> None:
        found = _selection(lambda P: _at(inner, P), self.codes, self.probe) if inner.is_affine() else None
        if found is None:
            _refuse("an absolute value must be of multiples of single entries of the variable")
        self.W += np.bincount(found[1], np.abs(found[0]) * weight.ravel(), self.W.size).reshape(self.W.shape)

    def constrain(self, constraint: Any) -> None:
        """Take a spectral bound, or symmetry."""
        if isinstance(constraint, PSD) and constraint.expr.shape == self.S.shape and constraint.expr.is_affine():
            offset = _at(constraint.expr, 0 * self.probe)
            slope = _at(constraint.expr, self.probe) - offset
            factor = slope[0, 0] / self.probe[0, 0]
            plain = np.array_equal(offset, offset[0, 0] * np.eye(len(offset)))
            if plain and factor and np.allclose(slope, factor * self.probe, rtol=1e-9, atol=1e-15 * abs(offset[0, 0])):
                factor = slope[0, -1] / self.probe[0, -1]  # off the diagonal no offset has rounded it
                return self._bound(-offset[0, 0] / factor, lower=factor > 0)
        if isinstance(constraint, Inequality):
            less, more = constraint.args
            for atom, limit, lower in ((less, more, False), (more, less, True)):
                # lambda_min(P) is declared as -lambda_max(-P).
                eigenvalue = atom.args[0] if lower and isinstance(atom, NegExpression) else atom
                if isinstance(eigenvalue, cp.lambda_max) and (eigenvalue is not atom) == lower and limit.is_constant():
                    own = _at(eigenvalue.args[0], self.probe)
                    if limit.size == 1 and np.array_equal(own, -self.probe if lower else self.probe):
                        return self._bound(_at(limit, self.probe).item(), lower)
        if isinstance(constraint, Equality) and constraint.expr.shape == self.S.shape and constraint.expr.is_affine():
            difference, skew = _at(constraint.expr, self.skew), self.skew - self.skew.T
            if np.array_equal(difference, skew) or np.array_equal(difference, -skew):
                self.symmetric = True
                return None
        _refuse(f"its {type(constraint).__name__} constraint is not a bound on the variable's eigenvalues")

    def _bound(self, value: float, lower: bool) -> None:
        if lower:
            self.lower = max(self.lower, value)
        else:
            self.upper = min(self.upper, value)
