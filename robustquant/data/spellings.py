"""Labels that were probably meant to be the same."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import Any

_TYPOGRAPHY = str.maketrans("‘’‐‑–—", "''----")
_DIFFERENCES = {
    "spaces": (
        lambda text: "".join(
            c for c in text if not c.isspace() and unicodedata.category(c) != "Cf"
        ),
        ".str.strip(), or .str.replace() for inner spaces",
    ),
    "case": (str.casefold, ".str.lower()"),
    "a final full stop": (lambda text: text.rstrip("."), ".str.rstrip('.')"),
    "Unicode form": (
        lambda text: unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY),
        ".str.normalize('NFKC'), or .str.replace() for quotes and dashes",
    ),
}


def _core(label: Any) -> str:
    text = str(label)
    if text.isascii():
        return "".join(text.split()).casefold().rstrip(".")
    for name in ("Unicode form", "spaces", "case", "a final full stop"):
        text = _DIFFERENCES[name][0](text)
    return text


def lookalikes(name: str, labels: Iterable[Any]) -> tuple[str, ...]:
    """Describe the first two distinct labels that a reader would take for one."""
    seen: dict[str, Any] = {}
    for label in labels:
        if (other := seen.setdefault(_core(label), label)) is label:
            continue
        found = [
            (kind, remedy)
            for kind, (simplify, remedy) in _DIFFERENCES.items()
            if simplify(str(other)) == simplify(str(label))
        ]
        kind, remedy = found[0] if found else ("case and spaces", ".str.strip().str.lower()")
        if str(other) == str(label):
            kind, remedy = "type", ".astype(str)"
        shown = ascii if kind == "Unicode form" else repr
        return (
            f"{name} has the levels {shown(other)} and {shown(label)}, which differ only in {kind} "
            f"and were kept apart. If they are the same, first apply {remedy}.",
        )
    return ()
