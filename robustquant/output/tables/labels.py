"""What tables and plots call a coefficient: by the user's labels, and in words in place of code."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from robustquant.data.terms import squeezed
from robustquant.output.tables.escapes import joined

_POWERS = {"2": " squared", "3": " cubed"}
_IN_TIME = {"L": ", lag {}", "F": " at t+{}", "sum": ", {}-period sum", "mean": ", {}-period mean"}
_VARIABLE = re.compile(r"""(Q\(['"].*?['"]\)|(?<![\w.'"])[^\W\d]\w*(?![\w('"]|\s*=[^=]))""")
_CATEGORY = re.compile(r"\[(.*?)\](?=:|$)")


def _factors_of(name: str) -> list[tuple[str, str | None]]:
    """Split a coefficient's name into its factors, each with its category if it has one."""
    name = re.sub(r"(\w+)::([^:]+)", r"\1[\2]", name)  # as pyfixest spells a category
    found: list[tuple[str, str | None]] = []
    start = depth = k = 0
    while k < len(name):
        depth += (name[k] == "(") - (name[k] == ")")
        category = None if depth else _CATEGORY.match(name, k)
        if category or (name[k] == ":" and not depth and name[k + 1 : k + 2].strip()):
            found.append((name[start:k], category and category[1]))
            k = category.end() if category else k
            start = k + 1
        k += 1
    return [*found, (name[start:], None)] if start < len(name) or not found else found


def term_of(name: str) -> str:
    """Return a coefficient's name without its categories."""
    return ":".join(code for code, _ in _factors_of(name))


def is_dummy(name: str, variable: str) -> bool:
    """Say whether a coefficient is that of one category of a variable, however it is spelt."""
    (code, category), *others = _factors_of(name)
    plain = re.fullmatch(r"[Ci]\(([^,]*?)(,.*)?\)", code)
    return category is not None and not others and variable == (plain[1] if plain else code)


def variables_in(code: str) -> list[str]:
    """Return the names that an expression reads."""
    return [_unquoted(name) for name in _VARIABLE.findall(code)]


def _unquoted(name: str) -> str:
    return name[3:-2] if re.fullmatch(r"""Q\(['"].*['"]\)""", name) else name


def _first_argument(arguments: str) -> str:
    depth = 0
    for k, char in enumerate(arguments):
        depth += (char in "([") - (char in ")]")
        if char == "," and not depth:
            return arguments[:k]
    return arguments


class Labels:
    """The labels of coefficients, terms and variables; and of categories, as ``region[1]``."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self._given = {squeezed(name): label for name, label in given.items()}
        if "Intercept" in given:  # its name for arrays, and in a QAR
            self._given.setdefault("const", given["Intercept"])

    def of_labelled(self, names: Iterable[str]) -> dict[str, str]:
        """Return ``in_words`` of those names that some label bears on."""
        if not self._given:
            return {}
        plain = Labels({})
        each = {name: self.in_words(name) for name in names}
        return {
            name: label
            for name, label in each.items()
            if squeezed(name) in self._given or label != plain.in_words(name)
        }

    def in_words(self, name: str) -> str:
        """Return, say, ``Region: South × Experience squared``."""
        own = self._given.get(squeezed(name))
        if own is not None:
            return own
        return joined(" × ", [self._factor(*factor) for factor in _factors_of(name)])

    def _factor(self, code: str, category: str | None) -> str:
        if category is None:
            return self._expression(code)
        own = self._given.get(squeezed(f"{code}[{category}]"))
        if own is not None:
            return own
        label = self._expression(code)
        if category in ("T.True", "True"):
            return label
        if category.isdigit() and re.match(r"(?![CQi]\()[\w.]+\(", code):  # a spline's column
            return label + f" [{category}]"
        category = category.removeprefix("T.")
        keys = (squeezed(f"{variable}[{category}]") for variable in variables_in(code)[:1])
        return label + ": " + next((self._given[k] for k in keys if k in self._given), category)

    def _expression(self, code: str) -> str:
        code = _unquoted(code.strip())
        if squeezed(code) in self._given:
            return self._given[squeezed(code)]
        if found := re.fullmatch(r"C\((.*)\)", code):
            return self._expression(_first_argument(found[1]))
        if found := re.fullmatch(r"I\((\w+|[\w.]+\(\w+\)) ?\*\* ?([23])\)", code):
            return self._expression(found[1]) + _POWERS[found[2]]
        if found := re.fullmatch(r"(.+)\.(L|F|sum|mean)(\d+|h)", code):
            shift = " at t" if found[3] == "0" else _IN_TIME[found[2]].format(found[3])
            return self._expression(found[1]) + shift
        if "(" not in code:
            return code
        if found := re.fullmatch(r"I\((.*)\)", code):
            code = found[1]
        parts = _VARIABLE.split(re.sub(r"\b(np|numpy)\.", "", code))
        parts[1::2] = [self._expression(name) for name in parts[1::2]]
        return joined("", parts)
