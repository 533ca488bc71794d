"""What every result has: its model, its file, and one error for what it does not offer."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from robustquant.arrays import FloatArray
from robustquant.data import Design
from robustquant.exceptions import DataWarning, NotOfferedError, warn
from robustquant.output.tables.summary import no_such_member
from robustquant.storage import files

# Members that many results have, and what they need.
_OF_DISTRIBUTIONS = (
    *("quantile", "cdf", "density", "distribution", "centiles"),
    *("plot_calibration", "prediction_interval"),
)
_ACROSS_LEVELS = ("contrast", "test_equal_slopes", "test_symmetry", "plot_fan")
_OF_TABLES = (".tex", ".docx", ".xlsx", ".html", ".md", ".csv")
_NEEDS = {
    **dict.fromkeys(
        _OF_DISTRIBUTIONS,
        "It needs conditional quantiles at several levels, as from QuantReg(...).fit(q=[...]).",
    ),
    **dict.fromkeys(
        _ACROSS_LEVELS, "It needs unpenalised linear fits at several levels, as from QuantReg."
    ),
    "crossings": "It needs fits at several levels, as from fit(q=[...]).",
}


class ModelLike(Protocol):
    """What results know of their model."""

    design: Design

    @property
    def endog(self) -> FloatArray: ...
    @property
    def exog(self) -> FloatArray: ...
    @property
    def weights(self) -> FloatArray | None: ...
    @property
    def endog_names(self) -> str: ...
    @property
    def exog_names(self) -> list[str]: ...
    @property
    def formula(self) -> str | None: ...
    def _state(self) -> dict[str, Any]: ...


class Result(ABC):
    """Anything that a model's ``fit`` methods return."""

    #: The model that was fitted.
    model: ModelLike

    #: Why the family lacks some members, by name; and why it lacks any other shared one.
    _reasons: ClassVar[Mapping[str, str]] = {}
    _reason: ClassVar[str] = ""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with the data it was fitted on, for :func:`robustquant.load`.

        An existing file is replaced only once the new one is complete, and keeps its permissions.
        """
        if os.fspath(path).lower().endswith(_OF_TABLES):
            warn(
                "This saves the fit itself. For its table, write summary().save(path).", DataWarning
            )
        files.save(self._contents(), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return files.reduce(self._contents())

    def _contents(self) -> files.Contents:
        kind, state = self._state()
        return {"kind": kind, "model": self.model._state(), "result": state}

    @abstractmethod
    def _state(self) -> tuple[str, dict[str, Any]]:
        """Return a kind and plain values, from which the model's ``_restore`` rebuilds it."""

    def _not_offered(self, member: str, reason: str = "") -> NotOfferedError:
        reason = reason or self._reasons.get(member, self._reason)
        name = type(self.model).__name__
        return NotOfferedError(f"This {name} result does not offer {member}. {reason}")

    def _why_absent(self, member: str) -> str | None:
        """Explain a member that other results have, and this class has not."""
        return self._reasons.get(member, _NEEDS.get(member))

    if not TYPE_CHECKING:  # a type checker would let it answer for any misspelt name

        def __getattr__(self, name: str) -> object:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # a property has raised: let it again
            reason = self._why_absent(name)
            if reason is not None:
                raise self._not_offered(name, reason)
            raise no_such_member(self, name, "summary().")
