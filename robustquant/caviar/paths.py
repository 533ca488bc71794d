"""A fitted recursion carried into the future, and the backtest that does so at every origin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.backtesting import Forecasts
from robustquant.exceptions import DataError
from robustquant.solvers.caviar import Recursion, minimise
from robustquant.solvers.shortfall import tail_means


@dataclass(frozen=True, eq=False)
class Filtered:
    """A recursion, with its values in units of their own quantiles: the shocks to draw from."""

    recursion: Recursion
    coef: FloatArray
    shocks: FloatArray
    #: The least size of a quantile as a unit, lest one near zero make a shock huge.
    floor: float

    @classmethod
    def of(
        cls, recursion: Recursion, coef: FloatArray, y: FloatArray, quantiles: FloatArray
    ) -> Filtered:
        """Take each value's distance from its quantile, in units of that quantile's size."""
        sizes = np.sign(recursion.q - 0.5) * quantiles
        if not np.mean(sizes > 0) > 0.95:
            raise DataError(
                f"At q={recursion.q:g} the fitted quantile does not stay on one side of zero, so "
                "it cannot stand for the spread of the values. Shortfalls and later steps need a "
                "level in a tail, and a series centred near zero, such as returns."
            )
        floor = 0.1 * float(np.median(sizes))
        return cls(recursion, coef, np.sort((y - quantiles) / np.maximum(sizes, floor)), floor)

    def _values(self, states: FloatArray, shocks: FloatArray) -> FloatArray:
        quantiles = self.recursion.quantiles(states)
        return quantiles + shocks * np.maximum(
            np.sign(self.recursion.q - 0.5) * quantiles, self.floor
        )

    def shortfall(self, states: FloatArray) -> FloatArray:
        """Return the mean beyond the quantile of each of these states."""
        return self._values(states, tail_means(self.shocks, [self.recursion.q]))

    def simulate(self, state: float, steps: int, paths: int, seed: int) -> FloatArray:
        """Return a row a step; each step's shocks cover the sample evenly, in a fresh order."""
        generator, states = np.random.default_rng(seed), np.full(paths, state)
        values = np.empty((steps, paths))
        for row in values:
            levels = (generator.permutation(paths) + generator.random(paths)) / paths
            row[:] = self._values(states, self.shocks[(levels * len(self.shocks)).astype(int)])
            states = self.recursion.step(self.coef, states, row)
        return values


def summed(values: FloatArray, horizon: int) -> FloatArray:
    """Return the sum of each run of so many values."""
    return np.convolve(values, np.ones(horizon), "valid")


@dataclass(frozen=True, eq=False)
class CaviarForecaster:
    """A ``Forecaster`` for the values from number ``horizon - 1`` on, or the sums that end there.

    Its baseline is historical simulation: the quantiles of the latest ``window`` such targets.
    """

    recursions: list[Recursion]
    y: FloatArray
    weights: FloatArray
    horizon: int
    target: str
    shortfall: bool
    paths: int

    @property
    def actual(self) -> FloatArray:
        """The targets."""
        return summed(self.y, self.horizon) if self.target == "sum" else self.y[self.horizon - 1 :]

    def _of_model(self, recursion: Recursion, training: slice, rows: slice) -> FloatArray:
        """Return the quantiles and the shortfalls."""
        # Target k has its origin after value k - 1.
        start, stop = training.start, training.stop + self.horizon - 1
        y, q = self.y[start:stop], recursion.q
        coef = minimise(recursion, y, self.weights[start:stop])[0]
        states = recursion.states(coef, self.y[start : rows.stop - 1], recursion.first_state(y))
        ahead = states[rows.start - start :]
        if self.horizon == 1 and not self.shortfall:
            return np.array([recursion.quantiles(ahead)] * 2)
        model = Filtered.of(recursion, coef, y, recursion.quantiles(states[: len(y)]))
        if self.horizon == 1:
            return np.array([recursion.quantiles(ahead), model.shortfall(ahead)])
        paths = (model.simulate(state, self.horizon, self.paths, 0) for state in ahead)
        draws = (one.sum(axis=0) if self.target == "sum" else one[-1] for one in paths)
        return np.array([(np.quantile(one, q), tail_means(one, [q])[0]) for one in draws]).T

    def __call__(self, training: slice, rows: slice) -> Forecasts:
        own = np.stack([self._of_model(one, training, rows) for one in self.recursions], axis=-1)
        levels, actual = [one.q for one in self.recursions], self.actual
        moved = range(rows.stop - rows.start)
        windows = np.array([actual[training.start + k : training.stop + k] for k in moved])
        plain = np.quantile(windows, levels, axis=1).T
        if not self.shortfall:
            return Forecasts(own[0], plain)
        return Forecasts(own[0], plain, own[1], tail_means(windows, levels))
