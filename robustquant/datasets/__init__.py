"""Small classic data sets. Each call returns a fresh DataFrame."""

from __future__ import annotations

from importlib import resources

import pandas as pd

__all__ = [
    "load_birth_rates",
    "load_engel",
    "load_hbk",
    "load_stackloss",
    "load_stars",
    "load_sunspots",
]


def _read(name: str, index: str | None = None) -> pd.DataFrame:
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, index_col=index)


def load_engel() -> pd.DataFrame:
    """Return the ``income`` and ``foodexp`` of 235 Belgian working-class households.

    From Engel (1857), as used by Koenker and Bassett (1982). Public domain.
    """
    return _read("engel")


def load_hbk() -> pd.DataFrame:
    """Return the 75 constructed rows (``x1``, ``x2``, ``x3``, ``y``), numbered from 1.

    Rows 1 to 10 are bad leverage points and rows 11 to 14 good ones. From Hawkins, Bradu
    and Kass (1984).
    """
    return _read("hbk", "obs")


def load_stars() -> pd.DataFrame:
    """Return ``log_temperature`` and ``log_light`` for 47 stars of the cluster CYG OB1.

    Four are giants, far from the main sequence. From Rousseeuw and Leroy (1987).
    """
    return _read("stars")


def load_stackloss() -> pd.DataFrame:
    """Return 21 days of a plant that oxidises ammonia.

    The response is ``stack_loss``; the predictors are ``air_flow``, ``water_temp`` and
    ``acid_conc``. From Brownlee (1965). Public domain.
    """
    return _read("stackloss")


def load_sunspots() -> pd.DataFrame:
    """Return NOAA's yearly ``sunspots`` numbers, indexed by ``year`` from 1700 to 2007."""
    return _read("sunspots", "year")


def load_birth_rates() -> pd.DataFrame:
    """Return ``birth_rate`` and ``death_rate`` by ``country``, with a ``group`` code.

    From the STAT 400 course notes (2003).
    """
    return _read("birth_rates")
