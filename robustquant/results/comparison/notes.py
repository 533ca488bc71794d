"""The notes of a comparison: those for the screen, and those for a referee."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from robustquant.exceptions import listing
from robustquant.output.tables.escapes import joined
from robustquant.output.tables.notes import without_advice
from robustquant.results.comparison.columns import Column, name_columns
from robustquant.results.comparison.fits import Fit, shared_response


def _grouped(
    columns: list[Column], texts: Callable[[Fit], Iterable[str]]
) -> dict[str, list[Column]]:
    """Return the columns of which each text is said."""
    found: dict[str, list[Column]] = {}
    for column in columns:
        for text in dict.fromkeys(filter(None, texts(column.fit))):
            found.setdefault(text, []).append(column)
    return found


def _places(fit: Fit, shown: Collection[str]) -> list[int]:
    return [j for j, name in enumerate(fit.estimates.index) if name in shown]


def _warnings(columns: list[Column], shown: Collection[str]) -> list[str]:
    """Return what each of our fits warned of, under its heading."""
    found = _grouped(columns, lambda fit: fit.warnings(_places(fit, shown)))
    return [f"{', '.join(one.heading for one in own)}: {text}" for text, own in found.items()]


def _doubts(columns: list[Column], shown: Collection[str]) -> list[str]:
    """Return the same without advice, and only of the terms that are shown."""
    found = _grouped(columns, lambda fit: map(without_advice, fit.doubts(_places(fit, shown))))
    return [
        text if len(own) == len(columns) else name_columns(own, columns) + ": " + text
        for text, own in found.items()
    ]


def _methods(columns: list[Column], label: Callable[[str], str]) -> list[str]:
    """Say how the estimates and their errors were found: once, where all columns agree."""

    def errors(fit: Fit) -> str:
        return fit.errors.predicate(label) if fit.errors else ""

    first = columns[0].fit
    one_method = all(column.fit.method == first.method for column in columns)
    one_kind = all(errors(column.fit) == errors(first) for column in columns)
    said = [f"Estimation is by {first.method}."] if one_method else []
    if one_kind and errors(first):
        said.append("Standard errors " + errors(first) + ".")

    def own_part(fit: Fit) -> list[str]:
        clauses = [] if one_method else [fit.method]
        if errors(fit) and not one_kind:
            clauses.append("standard errors " + errors(fit))
        return [joined("; ", [*clauses, *instruments(fit)])]

    def instruments(fit: Fit) -> list[str]:
        instrumented, by = (
            joined(", ", map(label, own)) for own in (fit.instrumented, fit.instruments)
        )
        return [instrumented + " instrumented by " + by] if by else []

    for text, own in _grouped(columns, own_part).items():
        heading = name_columns(own, columns)
        method = own[0].fit.method
        unsaid = text.removeprefix(method).lstrip("; ") if method in heading.lower() else text
        if unsaid:
            said.append(heading + ": " + unsaid + ".")
    return said


def _references(fit: Fit) -> dict[str, str]:
    """Return the category that each factor's coefficients are measured from."""
    names = ":".join(fit.terms.names if fit.terms else fit.estimates.index)
    references = {}
    for factor, own in fit.categories.items():
        unlisted = [category for category in own if f"{factor}[T.{category}]" not in names]
        if len(unlisted) == 1 and f"{factor}[T." in names:
            references[factor] = str(unlisted[0])
    return references


def _other_references(columns: list[Column]) -> list[str]:
    """Say where coefficients of one name are measured from different categories."""
    headings: dict[str, dict[str, list[str]]] = {}
    for column in columns:
        for factor, category in _references(column.fit).items():
            headings.setdefault(factor, {}).setdefault(category, []).append(column.heading)
    notes = []
    for factor, by_category in headings.items():
        if len(by_category) > 1:
            places = [f"{category} in {listing(names)}" for category, names in by_category.items()]
            notes.append(
                f"The coefficients of {factor} do not compare between columns: they are measured "
                f"from {', and from '.join(places)}."
            )
    return notes


@dataclass(frozen=True)
class Notes:
    """What the notes of a comparison are made from."""

    columns: list[Column]
    #: The names of the coefficients that are shown.
    shown: Collection[str]
    #: What stands under the estimates, and what the stars mean.
    below: str
    stars: str
    of_tests: list[str]
    #: On the terms that the user has dropped.
    dropped: list[str]
    users: list[str]

    @property
    def _legend(self) -> str:
        return f"{self.below} {self.stars}".strip()

    def printed(self) -> list[str]:
        """Return those for the screen."""
        cautions = [*_other_references(self.columns), *_warnings(self.columns, self.shown)]
        return [self._legend, *cautions, *self.of_tests, *self.dropped, *self.users]

    def exported(self, controls: list[str], label: Callable[[str], str]) -> dict[str, list[str]]:
        """Return what replaces some of those in a file; ``controls`` are not shown."""
        response = shared_response([column.fit for column in self.columns])
        opening = ["The dependent variable is " + label(response) + "."] if response else []
        opening += [self.below, *([f"{self.stars}."] if self.stars else [])]
        opening += [*_methods(self.columns, label), *_doubts(self.columns, self.shown)]
        if controls:
            opening.append("Fitted but not shown: " + joined("; ", controls) + ".")
        replaced = [*_warnings(self.columns, self.shown), *self.dropped]
        found: dict[str, list[str]] = {note: [] for note in replaced}
        return found | {self._legend: opening} | {note: [note] for note in self.users}
