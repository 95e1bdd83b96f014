"""Split a program into independent pieces, and put their solutions together.

If ``|S| <= W`` between two sets of variables, a dual matrix may be zero between them, and then so is its inverse.
So the program splits exactly over the connected components of ``|S| > W`` (Witten, Friedman and Simon; Mazumder and
Hastie). Spectral bounds split with it, as a block-diagonal matrix has the eigenvalues of its blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._logdet.backends.choice import solve_whole
from gspsx._logdet.gap import primal_value
from gspsx._logdet.program import Program
from gspsx._logdet.record import Iterate, Progress

_BUNDLE = 128  # variables. Smaller components are solved together, since starting a solve costs more than they do.
_MOST_LINKED = 0.7  # of the entries. With more, one component has nearly all the variables, and none is sought.
_THREADS_FROM = 300  # variables in the second largest piece. Smaller solves would only queue for the interpreter.


@dataclass(frozen=True, eq=False)
class Piece:
    """Some variables, and what a back end made of their program."""

    variables: Array
    backend: str
    iterate: Iterate


@dataclass(frozen=True, eq=False)
class Solved:
    """A program's solution. A variable that is in no piece stands alone, and its precision is one over its variance."""

    backend: str
    variances: Array
    pieces: Sequence[Piece]

    @property
    def gap(self) -> float:
        """The duality gap per variable."""
        return sum(len(piece.variables) * piece.iterate.gap for piece in self.pieces) / len(self.variances)

    @property
    def objective(self) -> float:
        """The objective at the precision matrix."""
        alone = np.ones(len(self.variances), dtype=bool)
        for piece in self.pieces:
            alone[piece.variables] = False
        return float(np.sum(1 + np.log(self.variances[alone]))) + sum(each.iterate.objective for each in self.pieces)

    @property
    def sparsity(self) -> float:
        """The share of the entries off the diagonal that are exactly zero (0 for a 1 x 1 matrix)."""
        pairs = len(self.variances) * (len(self.variances) - 1)
        links = sum(np.count_nonzero(each.iterate.precision != 0) - len(each.variables) for each in self.pieces)
        return float((pairs - links) / max(pairs, 1))

    def precision(self) -> Array:
        """Return the whole precision matrix."""
        with np.errstate(divide="ignore"):  # a variance of zero is in a piece, which overwrites it
            return self._joined(1 / self.variances, [piece.iterate.precision for piece in self.pieces])

    def dual(self) -> Array:
        """Return the whole dual matrix."""
        return self._joined(self.variances, [piece.iterate.dual for piece in self.pieces])

    def _joined(self, diagonal: Array, blocks: Sequence[Array]) -> Array:
        if len(blocks) == 1 and len(blocks[0]) == len(diagonal):
            return blocks[0]
        whole = np.diag(diagonal)
        for piece, block in zip(self.pieces, blocks, strict=True):
            whole[np.ix_(piece.variables, piece.variables)] = block
        return whole


def solve_program(program: Program, backend: str, progress: Progress, start: Iterate | None = None) -> Solved:
    """Solve each piece with one of the names in ``backends.METHODS``. The iterations are the most that any takes."""
    sets = split(program)
    if len(sets) == 1 and len(sets[0]) == program.size:
        piece = _solve_piece(program, sets[0], backend, progress, start)
        return Solved(piece.backend, program.variances, [piece])

    def solve(variables: Array) -> tuple[Piece, int]:
        own, block = replace(progress, verbose=False, history=[]), np.ix_(variables, variables)
        own_start = None if start is None else Iterate(start.precision[block], start.dual[block], np.inf)
        return _solve_piece(program.among(variables), variables, backend, own, own_start), own.iterations

    side_by_side = len(sets) > 1 and len(sets[1]) >= _THREADS_FROM
    outcomes = tasks.run(solve, sets) if side_by_side else [*map(solve, sets)]
    pieces = [piece for piece, _ in outcomes]
    first_choice = "activeset" if backend == "auto" else backend
    last_backend = next((piece.backend for piece in pieces if piece.backend != first_choice), first_choice)
    solved = Solved(last_backend, program.variances, pieces)
    progress.iterations = max((iterations for _, iterations in outcomes), default=0)
    progress.report(solved.backend, solved.gap)
    return solved


def _solve_piece(program: Program, variables: Array, backend: str, progress: Progress, start: Iterate | None) -> Piece:
    backend, iterate = solve_whole(program, backend, progress, start)
    if np.isnan(iterate.objective):
        iterate = iterate._replace(objective=primal_value(program, iterate.precision))
    return Piece(variables, backend, iterate)


def split(program: Program) -> list[Array]:
    """Return the variables of each piece, the largest first. Those that stand alone are in none."""
    if program.size <= _BUNDLE or program.linked_share > _MOST_LINKED:
        return [np.arange(program.size)]
    _, component = connected_components(program.thresholded, directed=False)
    sizes, variances = np.bincount(component), program.variances
    inside_bounds = (variances > 0) & (program.lower * variances <= 1) & (variances >= 1 / program.upper)
    variables: Array = np.flatnonzero((sizes[component] > 1) | ~inside_bounds)
    variables = variables[np.lexsort((component[variables], -sizes[component[variables]]))]
    cuts = [0]
    for end in np.flatnonzero(np.diff(component[variables], append=-1)) + 1:
        if end - cuts[-1] >= _BUNDLE or end == len(variables):
            cuts.append(int(end))
    return [np.sort(bundle) for bundle in np.split(variables, cuts[1:])[:-1]]
