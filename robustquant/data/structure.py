"""What the columns of a design have to do with its variables, and with another design."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from robustquant.arrays import (
    FloatArray,
)
from robustquant.data.columns import is_numeric
from robustquant.data.design import Design
from robustquant.data.formulas.encoder import FormulaEncoder
from robustquant.exceptions import DataError


def sole_predictor(
    design: Design,
) -> tuple[str, FloatArray, Callable[[FloatArray], FloatArray]] | None:
    """If one numeric variable drives the design: its name, values, and rows for a grid."""
    encoder = design.encoder
    if isinstance(encoder, FormulaEncoder):
        names = encoder.predictors
        if len(names) == 1 and is_numeric(encoder.columns[names[0]]) and encoder.is_smooth:
            values = encoder.columns[names[0]].to_numpy(float, na_value=np.nan)
            values = values if design.complete is None else values[design.complete]
            values = values if design.idle is None else values[~design.idle.mask]
            return str(names[0]), values, lambda grid: encoder.encode({names[0]: grid})[0]
    varying = [j for j in range(len(design.names)) if j != design.constant]
    if len(varying) != 1:
        return None
    is_varying = np.arange(len(design.names)) == varying[0]
    return (
        design.names[varying[0]],
        design.X[:, varying[0]],
        lambda grid: np.where(is_varying, grid[:, None], design.X[0]),
    )


def nesting_restrictions(larger: Design, smaller: Design) -> FloatArray:
    """Return the rows ``R`` for which ``R @ coef = 0`` reduces ``larger`` to ``smaller``."""
    same_weights = np.array_equal(larger.row_weights, smaller.row_weights)
    if not (np.array_equal(larger.y, smaller.y) and same_weights):
        raise DataError(
            f"Nested models need the same response, rows and weights; these have "
            f"{len(larger.y):,} and {len(smaller.y):,} rows. Drop incomplete rows first."
        )
    white = np.linalg.qr(larger.Z)[0]
    coordinates = white.T @ smaller.Z
    outside = np.linalg.norm(smaller.Z - white @ coordinates, axis=0)
    k = len(smaller.names)
    if k >= len(larger.names) or (outside > 1e-6 * np.linalg.norm(smaller.Z, axis=0)).any():
        raise DataError(
            "The models are not nested: call the test on the larger one, and pass one "
            "whose terms it contains."
        )
    return np.asarray(np.linalg.qr(coordinates, "complete")[0][:, k:].T @ (white.T @ larger.Z))
