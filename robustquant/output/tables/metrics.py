"""How wide a table's text is in print, and how its columns can be narrowed."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from robustquant.output.tables.layout import width

if TYPE_CHECKING:
    from robustquant.output.tables.table import Table

# In ems of Computer Modern, which is a little wider than Times.
_WIDTHS = {
    **dict.fromkeys(".,:;'![]il", 0.28),
    **dict.fromkeys("()fjrstI", 0.39),
    **dict.fromkeys("-=+<>%&×≥≤mwHNOQ", 0.8),
    **dict.fromkeys("MW", 1.0),
    **dict.fromkeys("0123456789*/ ", 0.5),
}
_NUMBER = re.compile(r"[(\[]?-?[\d,.]+(e[+-]\d+)?(, -?[\d.]+)?[)\]]?\** *")
# Room that the labels keep, beyond their longest word, before headings are left unfolded.
_LABEL = 3.0
#: That of the later lines of a label.
INDENT = 0.8
#: A line may break at a space, and within a name after these.
BREAKS = ":,(_"


def ems(text: str) -> float:
    """Return about the width of a cell; spaces at its end are room for stars."""
    sizes = (_WIDTHS.get(char, 0.74 if char.isupper() else 0.53 * width(char)) for char in text)
    return sum(sizes) + 1.6 * len(re.findall(r"\de[+-]\d", text))  # printed as a power of ten


def _least_ems(text: str, indent: float) -> float:
    """Return the width to which a cell can be folded, if its later lines are indented."""
    if _NUMBER.fullmatch(text):
        return ems(text)
    first, *others = re.split(rf" +|(?<=[{BREAKS}])", text.strip())
    return min(max([ems(first), *(ems(word) + indent for word in others)]), ems(text))


def folds(text: str, room: float) -> int:
    """Count the lines of a cell that is folded at its spaces, and indented after the first."""
    if ems(text.strip()) <= room + 1e-6:
        return 1
    lines = [""]
    for word in text.split():
        if lines[-1] and ems(f"{lines[-1]} {word}") > room:
            lines.append(" ")
        lines[-1] = f"{lines[-1]} {word}" if lines[-1] else word
    return len(lines) + any(ems(line) > room + 0.2 for line in lines)


def natural_widths(table: Table) -> list[float]:
    """Return the width of each column if no cell is folded."""
    return [max(map(ems, cells)) for cells in zip(*table.under_spans, strict=True)]


def folded_widths(table: Table, room: float) -> list[float]:
    """Return widths that add up to ``room``, or else to as little more as is readable."""
    natural = natural_widths(table)
    least = [
        max(_least_ems(cell, INDENT if table.is_label(k) else 0) for cell in cells)
        for k, cells in enumerate(zip(*table.under_spans, strict=True))
    ]
    # Headings over figures are folded all or none, so that they look alike.
    unfolded = [own if table.is_label(k) else natural[k] for k, own in enumerate(least)]
    widths = unfolded if sum(unfolded) + _LABEL <= room or sum(natural) <= room else least
    spare = max(room - sum(widths), 0)
    for k in filter(table.is_label, range(len(widths))):
        given = min(spare, natural[k] - widths[k])
        widths[k] += given
        spare -= given
    return widths
