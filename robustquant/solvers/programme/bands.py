"""The optimum for fixed columns, by descent on the rows near the fit.

The other rows enter through their summed pull. Descent stops when the fit moves as far as they lie,
and a new band is laid around it; so the loss falls throughout, however poor the start.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustquant.arrays import FloatArray, IntArray
from robustquant.progress import stage
from robustquant.solvers.programme.pivots import EXHAUSTED, OPTIMAL, pivot
from robustquant.solvers.programme.rows import Block, Extras, Packed

# Beyond this many columns a basis with few non-zeros is factorised as sparse.
_DENSE_COLUMNS = 150


class Vertex(NamedTuple):
    """Rows are numbered through the observations of each level in turn, and then the extras."""

    basis: IntArray
    coef: FloatArray
    #: Every row's multiplier, and its side: 1 above, -1 below, 0 in the basis.
    duals: FloatArray
    sides: FloatArray
    edges: FloatArray
    optimal: bool


@dataclass
class Effort:
    """What one solve has learnt of how wide bands must be, and its count of pivots."""

    width: float = 1.0
    pivots: int = 0


def _edges(rows: sparse.csr_array) -> FloatArray:
    """Return the transposed inverse."""
    p = rows.shape[0]
    if p < _DENSE_COLUMNS or 6 * rows.nnz > p * p:
        return np.linalg.inv(rows.toarray().T)
    from scipy.sparse.linalg import splu

    columns = sparse.csc_matrix(
        (rows.data, rows.indices.astype(np.intc), rows.indptr.astype(np.intc)), (p, p)
    )
    try:
        return np.ascontiguousarray(splu(columns).solve(np.eye(p, order="F"), "T").T)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None


class Programme:
    """Blocks side by side, each with all observations, and extras that may span them."""

    def __init__(
        self,
        blocks: list[Block],
        levels: list[float],
        weights: FloatArray,
        extras: Extras,
        steep: float,
    ) -> None:
        self.blocks, self.extras, self.n, self.weights = blocks, extras, len(weights), weights
        self.offsets = np.cumsum([0, *(block.X.shape[1] for block in blocks)])
        self.p, self.observed = int(self.offsets[-1]), len(blocks) * self.n
        self._others = extras.rows.matrix(self.p)
        self.above, self.below = (
            np.concatenate([*(share * weights for share in shares), np.minimum(own, steep)])
            for shares, own in ((levels, extras.above), ([1 - q for q in levels], extras.below))
        )

    def fits(self, coef: FloatArray) -> FloatArray:
        """Return every row's fitted value."""
        spans = zip(self.blocks, pairwise(self.offsets), strict=True)
        return np.concatenate(
            [*(block.X @ coef[a:b] for block, (a, b) in spans), self._others @ coef]
        )

    def _pull(self, scores: FloatArray) -> FloatArray:
        own = [
            scores[k * self.n : (k + 1) * self.n] @ block.X for k, block in enumerate(self.blocks)
        ]
        return np.asarray(np.concatenate(own) + self._others.T @ scores[self.observed :])

    def _take(self, rows: IntArray) -> sparse.csr_array:
        """Return these ascending rows, which include all extras."""
        ends = np.searchsorted(rows, self.n * np.arange(len(self.blocks) + 1))
        parts = [
            Packed.of(block.X, rows[ends[k] : ends[k + 1]] - k * self.n)
            for k, block in enumerate(self.blocks)
        ]
        return Packed.stack([*parts, self.extras.rows], [*self.offsets[:-1], 0]).matrix(self.p)

    def _basis_rows(self, basis: IntArray) -> sparse.csr_array:
        rows = np.concatenate(
            [basis[basis < self.observed], np.arange(self.observed, len(self.above))]
        )
        return self._take(rows)[np.searchsorted(rows, basis)]

    def _room(self, sizes: FloatArray, width: float) -> FloatArray:
        """Return how far from the fit a row is still in the band; infinite where all rows are."""
        room = np.full(len(sizes), np.inf)
        for k, block in enumerate(self.blocks):
            own, counts = slice(k * self.n, (k + 1) * self.n), np.diff(block.bounds)
            # A fit to so many rows is uncertain by about the root of their number.
            kept = (width * (np.sqrt(counts * block.width) + block.width + 4)).astype(int)
            margins, cutoffs = sizes[own] / block.reach, np.full(len(counts), np.inf)
            for run in np.flatnonzero(2 * kept < counts).tolist():
                step = kept[run] // 64 | 1
                few = margins[block.bounds[run] : block.bounds[run + 1] : step]
                cutoffs[run] = np.partition(few, kept[run] // step)[kept[run] // step]
            room[own] = np.repeat(cutoffs, counts) * block.reach
        return room

    def through(self, targets: FloatArray, basis: IntArray, edges: FloatArray) -> FloatArray:
        """Return the coefficients that fit the basis rows, refined once."""
        coef = targets[basis] @ edges
        return np.asarray(coef + (targets[basis] - self._basis_rows(basis) @ coef) @ edges)

    def descend(self, targets: FloatArray, basis: IntArray, effort: Effort) -> Vertex:
        """Go from a basis to the optimum, which is confirmed on a fresh inverse and all rows."""
        sizes = np.concatenate([block.sizes for block in self.blocks]) * self.weights.mean()
        sides, limit = None, effort.pivots + 2000 + 500 * self.p
        while True:
            basis = np.sort(basis)
            square = self._basis_rows(basis)
            edges = _edges(square)
            coef = targets[basis] @ edges
            coef += (targets[basis] - square @ coef) @ edges
            residuals = targets - self.fits(coef)
            gaps, found = np.abs(residuals), np.where(residuals > 0, 1.0, -1.0)
            # A row that is on the fit up to rounding stays on the side that descent gave it.
            sides = (
                found if sides is None else np.where((gaps < 1e-14) & (sides != 0), sides, found)
            )
            sides[basis] = gaps[basis] = 0.0
            duals = np.where(sides > 0, self.above, sides * self.below)
            gradient = self._pull(duals)
            magnitude = sizes + abs(self._others).T @ np.abs(duals[self.observed :])
            pulls = edges @ gradient
            falls = np.maximum(pulls - self.below[basis], -pulls - self.above[basis])
            optimal = bool((falls <= 1e-13 * (np.abs(edges) @ magnitude)).all())
            if (
                optimal
                or effort.pivots > limit
                or not self._improve(gaps, sides, basis, edges, gradient, magnitude, effort)
            ):
                duals[basis] = -pulls
                return Vertex(basis, coef, duals, sides, edges, optimal)

    def _improve(
        self,
        gaps: FloatArray,
        sides: FloatArray,
        basis: IntArray,
        edges: FloatArray,
        gradient: FloatArray,
        magnitude: FloatArray,
        effort: Effort,
    ) -> bool:
        """Pivot in a band, as wide as it takes to move at all; return whether that could be done."""
        while True:
            room = self._room(gaps, effort.width)
            rows = np.flatnonzero(gaps <= room)
            band, own, inner = self._take(rows), sides[rows], np.searchsorted(rows, basis)
            parts = band.indptr, band.indices, band.data, self.above[rows], self.below[rows]
            state = 3 * room[rows], gaps[rows], own, inner, edges, gradient, magnitude
            most = max(min(4 * self.p + 100, 10**9 // (band.nnz + self.p**2)), 20)
            status, made = pivot(*parts, *state, most)
            effort.pivots += made
            stage(f"pivot {effort.pivots:,}")
            whole = len(rows) == len(gaps)
            if status == EXHAUSTED and not whole:
                effort.width *= 1.5 if made else 3
            elif status == OPTIMAL:
                effort.width = max(effort.width * 0.8, 1.0)
            if made:
                sides[rows], basis[:] = own, rows[inner]
                return True
            if whole or status == OPTIMAL:
                return False
