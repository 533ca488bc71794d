"""Notes as a referee reads them: without advice on what to type, and under the labels."""

from __future__ import annotations

import re
from collections.abc import Mapping

from robustquant.output.tables.escapes import joined

# Advice is a sentence or a clause in the imperative, or one with code after the finding.
_VERBS = (
    "Absorb|Add|Call|Check|Choose|Compare|Convert|Difference|Drop|Fit|Give|Keep|Leave|Lower|Merge|"
    "Name|Pass|Raise|Refit|Say|See|Set|Sort|Subtract|Test for|Then|Try|Use|Write"
)
_ADVICE = re.compile(rf"(?:(?:For|If|To|With)\b[^.:]*, (?i:{_VERBS})|{_VERBS})\b")
# A note may open with a variable called Name or Set, so its first sentence is advice only if so.
_OPENS_WITH_ADVICE = re.compile(r"For\b[^.:]*, write |\w+=\S")
_CODE = r"\w\(\)|\.\w+\(|\w=['\"]"
_CLAUSE_OF_ADVICE = re.compile(
    rf"(?:[;:]|, so) (?:{_VERBS.lower()})\b.*|; (?=.*(?:{_CODE}|write)).*"
)
_PLACE = re.compile(r"(?:(?:At q=|Horizon )[^:]*: )+")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z]|\w+=)")
_IN_PLAIN_WORDS = {" (max_rows)": "", "'nid'": "these", "rows a level": "rows a category"}
_BEFORE_TERMS = re.compile(r"((?:errors|intervals|coefficients?) of |Effects on )")


def without_advice(note: str) -> str:
    """Return what a note says of the figures; nothing, if it is all advice."""
    place = _PLACE.match(note)
    opening = place[0] if place else ""
    first, *others = _SENTENCE_END.split(note.removeprefix(opening))
    kept = [] if _OPENS_WITH_ADVICE.match(first) else [first]
    kept += [one for one in others if not (_ADVICE.match(one) or re.search(_CODE, one))]
    plain = " ".join(_CLAUSE_OF_ADVICE.sub(".", sentence) for sentence in kept)
    for code, words in _IN_PLAIN_WORDS.items():
        plain = plain.replace(code, words)
    return plain and opening + plain


def under_labels(note: str, labels: Mapping[str, str]) -> str:
    """Rename the terms that a note lists. A variable may be called ``rows``, so prose is spared."""
    names = sorted((name for name in labels if name in note), key=len, reverse=True)
    if not names:
        return note
    listed = re.compile(rf"({'|'.join(map(re.escape, names))})(?=[,.]? |\.?$)")
    parts = _BEFORE_TERMS.split(note)
    for k in range(2, len(parts), 2):
        terms = []
        rest = parts[k]
        while found := listed.match(rest):
            terms.append(labels[found[1]])
            rest = rest[found.end(1) :]
            if not listed.match(rest.removeprefix(", ")):
                break
            rest = rest.removeprefix(", ")
        separator = "; " if any("," in term for term in terms) else ", "
        parts[k] = joined(separator, terms) + rest
    return joined("", parts)
