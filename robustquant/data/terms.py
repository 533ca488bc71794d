"""Which term and which variables each coefficient belongs to, and choices of them by name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from robustquant.data.design import Design
from robustquant.data.formulas.encoding import FormulaEncoder
from robustquant.exceptions import DataError, listing
from robustquant.options import suggestion

#: Names of coefficients, of terms such as ``C(id)``, or of variables.
Names: TypeAlias = str | Iterable[str] | None


def squeezed(name: object) -> str:
    """Return a name without its spaces, which patsy adds to ``I(x**2)``."""
    return "".join(str(name).split())


def formula_of(design: Design) -> FormulaEncoder | None:
    """Return the formula behind some or all of the design's columns."""
    return design.encoder.formula_encoder


@dataclass(frozen=True, eq=False)
class Terms:
    """The name of each coefficient, its term, and the variables that the term reads."""

    names: list[str]
    terms: list[str]
    variables: list[frozenset[str]]

    @classmethod
    def plain(cls, names: list[str]) -> Terms:
        """Make each coefficient a term of its own."""
        return cls(names, names, [frozenset()] * len(names))

    @classmethod
    def of(cls, design: Design) -> Terms:
        """Group the design's columns as its formula does."""
        formula = formula_of(design)
        try:
            if formula is None or formula.coding is None:
                return cls.plain(design.names)
        except DataError:  # a loaded formula whose function is gone
            return cls.plain(design.names)
        sources = dict(zip(formula.coding.names, formula.coding.sources, strict=True))
        terms = dict(zip(formula.coding.names, formula.coding.terms, strict=True))
        reads = {
            name: {str(column) for column in factor.names if column in formula.columns}
            for name, factor in formula.factors.items()
        }
        return cls(
            design.names,
            [terms.get(name, name) for name in design.names],
            [frozenset().union(*(reads[f] for f in sources.get(n, ()))) for n in design.names],
        )

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The positions of each term's coefficients."""
        found: dict[str, list[int]] = {}
        for j, term in enumerate(self.terms):
            found.setdefault(term, []).append(j)
        return found

    def find(self, name: str) -> list[int]:
        """Return the coefficient of that name; or else those of that term; or of that variable."""
        if name in self.names:
            return [self.names.index(name)]
        if name == "Intercept" and "const" in self.names:  # its name for arrays, and in a QAR
            return [self.names.index("const")]
        found = self.groups.get(name) or [j for j, own in enumerate(self.variables) if name in own]
        if found:
            return found
        spellings = (own for own in (*self.names, *self.groups) if squeezed(own) == squeezed(name))
        return next(map(self.find, spellings), [])

    def renamed(self, labels: Mapping[str, str]) -> dict[str, str]:
        """Rename coefficients; the label of a term with several goes before each one's category."""
        found: dict[str, str] = {}
        for name, label in labels.items():
            places = self.find(name)
            for j in places:
                own = self.names[j]
                spellings = map(squeezed, (own, self.terms[j], "Intercept"))
                if len(places) == 1 and squeezed(name) in spellings:
                    found[own] = label
                elif own not in found:
                    found[own] = own.replace(name, label, 1)
        return found

    def named(self, argument: str, names: str | Iterable[str]) -> list[int]:
        """Return the positions that an argument names; an unknown name is an error."""
        if isinstance(names, str) or not isinstance(names, Iterable):
            names = [names]
        places = []
        for name in names:
            found = self.find(name) if isinstance(name, str) else []
            if not found:
                raise _unknown(argument, name, list(self.groups), self.names)
            places += found
        return list(dict.fromkeys(places))

    def choose(self, terms: Names = None, drop: Names = None) -> list[int]:
        """Return the positions of ``terms``, in the order given, less those of ``drop``."""
        wanted = range(len(self.names)) if terms is None else self.named("terms", terms)
        dropped = set() if drop is None else set(self.named("drop", drop))
        chosen = [j for j in wanted if j not in dropped]
        if not chosen and self.names:
            raise ValueError("terms and drop leave no coefficient.")
        return chosen

    def few(self, most: int, among: list[int] | None = None) -> list[int]:
        """Return at most so many positions: whole terms, those with the fewest columns first."""
        chosen: list[int] = []
        allowed = set(range(len(self.names)) if among is None else among)
        groups = [[j for j in own if j in allowed] for own in self.groups.values()]
        for places in sorted(groups, key=len):
            if len(chosen) + len(places) <= most or len(chosen) < 2:
                chosen += places[: most - len(chosen)]
        return sorted(chosen)

    def note(self, chosen: list[int]) -> list[str]:
        """Say which terms are in the model but are not shown, or not all of them."""
        hidden = sorted(set(range(len(self.names))).difference(chosen))
        if not hidden:
            return []
        terms = listing(list(dict.fromkeys(self.terms[j] for j in hidden)))
        noun = "coefficient" if len(hidden) == 1 else "coefficients"
        return [f"Fitted but not shown: {len(hidden):,} {noun} of {terms}."]


def shown_terms(design: Design, terms: Names, drop: Names) -> tuple[list[int], list[str]]:
    """Return the positions that a table lists, and any note on the others."""
    if terms is None and drop is None:
        return list(range(len(design.names))), []
    known = Terms.of(design)
    chosen = known.choose(terms, drop)
    return chosen, known.note(chosen)


def shown_names(
    design: Design, terms: Names, drop: Names, among: Iterable[str]
) -> tuple[list[str], list[str]]:
    """Do the same for a table that has only some of the coefficients, and return names."""
    known = Terms.of(design)
    among = set(among)
    chosen = known.choose(terms, drop)
    absent = [j for j, name in enumerate(known.names) if name not in among]
    return [known.names[j] for j in chosen if known.names[j] in among], known.note(chosen + absent)


def _unknown(argument: str, name: object, terms: list[str], names: list[str]) -> ValueError:
    """Return the error for a name that the model lacks."""
    return ValueError(
        f"{argument} must be one of the model's terms, coefficients or variables; got {name!r}. "
        f"The terms are {listing(terms, 12)}.{suggestion(name, [*names, *terms])}"
    )
