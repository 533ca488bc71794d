"""The labels of variables and categories that a frame carries in its ``attrs``."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real

# The keys of maketables, and of pyreadstat as pandas passes them on.
_OF_VARIABLES = ("column_names_to_labels", "variable_labels")
_OF_CATEGORIES = "variable_value_labels"


def _items(found: object) -> list[tuple[object, object]]:
    return list(found.items()) if isinstance(found, Mapping) else []


def stored_labels(frame: object) -> dict[str, str]:
    """Return the labels by name; that of a category is under ``region[1]``."""
    attrs = getattr(frame, "attrs", None) or {}
    found = {str(name): label for key in _OF_VARIABLES for name, label in _items(attrs.get(key))}
    for name, categories in _items(attrs.get(_OF_CATEGORIES)):
        for value, label in _items(categories):
            whole = isinstance(value, Real) and float(value).is_integer()
            spellings = (int(value), float(value)) if whole else (value,)  # type: ignore[call-overload, arg-type]
            found |= {f"{name}[{spelling}]": label for spelling in spellings}
    return {name: str(label) for name, label in found.items() if isinstance(label, str) and label}
